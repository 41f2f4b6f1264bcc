"""The estimate in the loop, against drives whose outcome follows from plane geometry."""

import json
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab import Estimate, Health, Pose, Twist
from driftlab.batch.sweeps.study import plan_study
from driftlab.batch.sweeps.trial import run_trial
from driftlab.running.api import prepare
from driftlab.running.execution import execute
from tests.support import ROOT
from tests.support.live import stand_in

BUNDLED = "steer-by-estimate"
EXAMPLE = f"{ROOT}/examples/my_controller.py:LineKeeper"
# The odometry is exact, unless a test tells the rig otherwise.
SCENARIO = """
duration_s = 12
estimators = ["dead-reckoning"]
sensors.odometry.rate_hz = 20
[robot]
steer_by = "dead-reckoning"
start = { x_m = 1, y_m = 2, yaw_deg = 90 }
route = { waypoints_m = [[1, 4], [1, 8]], speed_m_s = 1, tolerance_m = 0.125 }
"""
WALL = {"world.walls": [{"points_m": [[-5, 6], [5, 6]]}]}


@pytest.fixture
def run(write):
    path = write("line.toml", SCENARIO)
    return lambda keys=None, **options: driftlab.run(path, overrides=keys, **options)


def end_of(result):
    return result.truth.trajectory.poses[-1, :2]


class Spy(driftlab.Controller):
    """Drives straight on, and keeps what it is shown."""

    def start(self):
        Spy.calls, Spy.readings = [], []

    def update(self, reading):
        self.readings.append(reading)

    def steer(self, time, estimate, leg):
        self.calls.append((time, estimate, leg))
        return Twist(leg.speed)


def test_the_robot_goes_where_the_estimate_leads_and_goals_are_judged_by_the_truth(run):
    # It overrates its way by 10 %, and so is 0.3 m short of one goal and 0.66 m of the other.
    keys = {"rig.odometry.distance_scale": 1.1, "robot.route.goal_radius_m": 0.4}
    result = run(keys)
    assert end_of(result) == pytest.approx([1, 2 + 5.875 / 1.1], abs=0.05)
    metrics = result.metrics["dead-reckoning"]
    assert (metrics["goals_reached"], metrics["collisions"]) == (1, 0)
    assert metrics["route_time_s"] == pytest.approx(5.875 / 1.1, abs=0.11)
    assert "steered by dead-reckoning, the robot reached 1 of 2 goals" in result.notes[0]
    assert run(keys | {"robot.steer_by": "truth"}).metrics["dead-reckoning"]["goals_reached"] == 2


def test_the_distance_from_the_route_is_that_of_a_wrong_start(run):
    # Told that it starts turned by 0.1 rad, it drives a line that is turned by as much.
    start = {"x_m": 1, "y_m": 2, "yaw_rad": math.pi / 2 + 0.1}
    metrics = run({"prior.start": start}).metrics["dead-reckoning"]
    assert metrics["route_max_m"] == pytest.approx(5.9 * math.sin(0.1), abs=0.01)
    assert metrics["route_rmse_m"] == pytest.approx(metrics["route_max_m"] / 3**0.5, rel=0.05)


def test_the_distance_is_from_the_present_leg_even_where_another_is_nearer(run):
    kidnap = {"kind": "kidnap", "at_s": 1.5, "to": {"x_m": 3, "y_m": 3.5, "yaw_deg": 90}}
    keys = {"robot.route.waypoints_m.1": [5, 4], "events": [kidnap], "duration_s": 1.7}
    assert run(keys).metrics["dead-reckoning"]["route_max_m"] == pytest.approx(2)


def test_a_route_that_repeats_counts_the_goals_of_every_lap(run):
    keys = {"robot.repeat": True, "robot.drive": "omni", "robot.route.spin_deg_s": 0}
    metrics = run(keys | {"duration_s": 19}).metrics["dead-reckoning"]
    assert (metrics["goals_reached"], "route_time_s" in metrics) == (5, False)  # at 2, 6, ... 18 m
    assert metrics["route_max_m"] < 0.15


def test_a_wall_is_one_collision_and_a_stuck_robot_is_noted_whatever_steers(run):
    result = run(WALL)
    metrics = result.metrics["dead-reckoning"]
    assert (metrics["collisions"], metrics["goals_reached"]) == (1, 1)
    assert metrics["stuck_share"] == pytest.approx(1 - 3.8 / 12, abs=0.01)
    assert "route_time_s" not in metrics

    to_and_fro = [{"duration_s": 6, "forward_m_s": 1}, {"duration_s": 1, "forward_m_s": -1}]
    keys = WALL | {"robot": {"start": {"y_m": 2, "yaw_deg": 90}, "commands": to_and_fro * 2}}
    result = run(keys)  # It pushes from 3.8 s to 6 s, and from 8 s on.
    assert "collisions" not in result.metrics["dead-reckoning"]
    assert (
        "stuck against a wall for 52% of the run, last at (0.0, 5.8) from 8.0 s" in result.notes[0]
    )
    (verdict,) = run(keys | {"limits": [{"metric": "collisions", "max": 1}]}).verdicts
    assert (verdict.passed, verdict.value) == (False, 2)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"prior.map": "world", "world": "msl-18x12"},  # a map that odometry cannot see
        {"sensors.compass": {"directions": 0, "sigma_deg": 0.5}, "robot.steer_by": "fusion"},
    ],
)
def test_an_estimator_with_a_frame_of_its_own_follows_the_route_in_the_worlds(run, keys):
    noise = {"sensors.odometry.noise_per_metre": {"forward_m": 1e-3, "turn_rad": 1e-3}}
    result = run({"prior.start_known": False, "robot.route.waypoints_m.1": [4, 4]} | noise | keys)
    guide = keys.get("robot.steer_by", "dead-reckoning")
    assert result.tracks[guide].poses[0, :2] == pytest.approx([0, 0], abs=0.01)
    assert end_of(result) == pytest.approx([4, 4], abs=0.2)


def test_a_controller_sees_the_estimate_in_the_routes_frame_and_nothing_of_a_kidnap(run):
    noise = {"forward_m": 0.02, "left_m": 1e-4}
    keys = {"prior.start_known": False, "sensors.odometry.noise_per_metre": noise}
    result = run(keys, controller=Spy)
    calls, (time, estimate, leg) = Spy.calls, Spy.calls[-1]
    assert leg == ((1, 4), (1, 8), 1)
    assert len(Spy.readings) == len(result.tracks["dead-reckoning"].times)
    assert estimate.pose == pytest.approx((1, 7.85, math.pi / 2), abs=0.05)
    # The forward error lies along the world's y.
    assert estimate.covariance[1, 1] == pytest.approx(0.02**2 * time, rel=0.05)

    kidnap = {"kind": "kidnap", "at_s": 1, "to": {"x_m": 30}}
    result = run(keys | {"events": [kidnap]}, controller=Spy)
    assert np.array([c[1].pose for c in Spy.calls]) == pytest.approx(
        np.array([c[1].pose for c in calls])
    )
    assert result.metrics["dead-reckoning"]["goals_reached"] == 0


@pytest.mark.parametrize("drive", ["differential", "omni", "steered"])
def test_estimates_twice_a_second_are_enough_for_every_drive(run, drive):
    keys = {"robot.drive": drive, "sensors.odometry.rate_hz": 2, "robot.wheelbase_m": 0.3}
    result = run(keys | {"robot.route.waypoints_m.1": [4, 4]})
    assert result.metrics["dead-reckoning"]["goals_reached"] == 2


def test_a_trajectory_file_is_followed_by_the_estimate_too(run, write):
    write("path.csv", "t,x,y\n" + "".join(f"{k / 10},1,{2 + k / 20}\n" for k in range(101)))
    result = run({"robot.route": "path.csv", "rig.odometry.distance_scale": 1.25})
    assert end_of(result) == pytest.approx([1, 2 + 5 / 1.25], abs=0.1)


def test_a_lost_estimator_stops_the_robot_until_it_is_found(run):
    class Doubter(driftlab.Estimator):
        consumes = (driftlab.Odometry,)
        pose, time = Pose(1, 2, math.pi / 2), 0

        def update(self, reading):
            self.pose, self.time = self.pose.compose(reading.motion), reading.time

        def estimate(self):
            return Estimate(
                self.pose, health=Health.LOST if 1 <= self.time < 5 else Health.TRACKING
            )

    result = run({"robot.steer_by": "Doubter"}, estimators=Doubter)
    path = result.truth.trajectory.at(np.array([1.0, 5.0, 12.0])).positions[:, 1]
    assert path == pytest.approx([3, 3, 7.9], abs=0.06)
    assert "the robot was told to stop for 4.0 s: Doubter is lost" in result.notes


def test_a_person_who_takes_over_keeps_the_robot_until_handing_it_back(write):
    assembly = prepare(write("line.toml", SCENARIO), None, (), None, {})
    acts = {1.0: lambda: assembly.source.drive(Twist()), 9.0: assembly.source.resume_scenario}
    result = execute(assembly, None, [lambda reading, _: acts.get(reading.time, int)()])
    assert end_of(result) == pytest.approx([1, 6], abs=0.06)


@pytest.mark.parametrize("answer", ["1 / 0", "driftlab.Twist(float('nan'))", "None"])
def test_a_controller_that_fails_ends_the_run_with_its_results_saved(cli, write, answer):
    code = "import driftlab\nclass Bad(driftlab.Controller):\n  def steer(self, time, *_):\n"
    write("bad.py", f"{code}    return {answer} if time >= 1 else driftlab.Twist(1)\n")
    keys = "--set", "robot.controller=bad.py:Bad", "--out", "out"
    status, _, err = cli(write("line.toml", SCENARIO), *keys)
    assert (status, len(err.splitlines())) == (1, 1)
    assert "bad.py:Bad: at 1.0 s the controller failed" + " at line 4" * ("/" in answer) in err
    assert json.loads(Path("out/metrics.json").read_text())["passed"] is False


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["robot.steer_by=fuson"], ["robot.steer_by", "did you mean 'fusion'"]),
        (["robot={steer_by='fusion'}"], ["needs a route"]),
        (["robot.controller=nobody"], ["unknown controller", "file.py:Class"]),
        (["robot.controller.gain=1"], ["should name its class"]),
        ([f"robot.controller={EXAMPLE}s"], ["did you mean 'LineKeeper'"]),
        ([f"robot.controller={ROOT}/examples/my_filter.py:Anchors"], ["driftlab.Controller"]),
        ([f"robot.controller={EXAMPLE}", "robot.controller.look_m=1"], ["look_ahead_m"]),
    ],
)
def test_bad_keys_are_refused(cli, write, keys, words):
    assert cli(write("line.toml", SCENARIO), *(f"--set={key}" for key in keys)).is_refusal(*words)


def test_a_steered_run_repeats_from_its_folder_and_its_recording_replays(cli):
    keys = "--set", f"robot.controller={EXAMPLE}", "--set", "duration_s=12"
    status, out, _ = cli(BUNDLED, *keys, "--seed", 3, "--record", "--out", "first")
    assert (status, "goals" in out, "reached 2 of 17 goals" in out) == (0, True, True)
    assert "look_ahead_m = 0.6" in Path("first/scenario.toml").read_text()
    assert "reached 2 of 17 goals" in Path("first/report.html").read_text()
    assert (
        cli("first", "--out", "again").status == cli("replay", "first", "--out", "log").status == 0
    )
    assert len({Path(name, "fusion.tum").read_bytes() for name in ("first", "again", "log")}) == 1


def test_a_clusters_worker_gets_the_controllers_file(write):
    copy = shutil.copy(EXAMPLE.rpartition(":")[0], "mine.py")
    keys = {"robot.controller": f"{copy}:LineKeeper"}
    (variant,) = plan_study(write("line.toml", SCENARIO), range(1), overrides=keys).variants
    Path(copy).unlink()
    outcome = run_trial(pickle.loads(pickle.dumps(variant.trial)), 0, is_remote=True)
    assert outcome.metrics["dead-reckoning"]["goals_reached"] == 2


@pytest.mark.slow
def test_the_same_controller_drives_a_live_robot_into_a_wall_that_is_scored(run, write):
    write("line.toml", "world.walls = [{ points_m = [[-5, 5], [5, 5]] }]" + SCENARIO)
    with stand_in("line.toml", "--speed", 3) as rig:
        result = run({"duration_s": 8}, controller=EXAMPLE, source=rig, drive=True)
    metrics = result.metrics["dead-reckoning"]
    assert (metrics["goals_reached"], metrics["collisions"]) == (1, 1)
    assert end_of(result) == pytest.approx([1, 4.8], abs=0.05)


@pytest.mark.full
def test_dead_reckoning_hits_a_wall_where_fusion_reaches_every_goal():
    def metrics(name):
        keys = {"robot.steer_by": name}
        return [driftlab.run(BUNDLED, seed=s, overrides=keys).metrics[name] for s in range(20)]

    assert sum(run["collisions"] > 0 for run in metrics("dead-reckoning")) >= 19
    assert (
        sum((run["goals_reached"], run["collisions"]) == (17, 0) for run in metrics("fusion")) >= 19
    )
