"""A truth in another convention gives the scores of the plain one, and a bad run stays bad."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from driftlab.batch.calibration.drives import read_log
from tests.support.drives import START, Drive, rigid, save, tum_rows

DR = "dead-reckoning"
SCORES = "ate_m", "position_rmse_m", "heading_rmse_deg"
AT_START = {"prior.start": dict(zip(("x_m", "y_m", "yaw_rad"), START, strict=True))}


def linear(*rows):
    return np.block([[np.array(rows), np.zeros((3, 1))], [np.eye(4)[3]]])


def turned(axes, *degrees, at=(0, 0, 0)):
    return rigid(Rotation.from_euler(axes, degrees, degrees=True), at)


# Each matrix gives the other convention's coordinates from ours.
NED, FRD = linear([0, 1, 0], [1, 0, 0], [0, 0, -1]), np.diag([1.0, -1, -1, 1])
Y_UP, OPTICAL = linear([1, 0, 0], [0, 0, 1], [0, -1, 0]), linear([0, -1, 0], [0, 0, -1], [1, 0, 0])
MIRROR, UNITY = np.diag([1.0, -1, 1, 1]), linear([0, -1, 0], [0, 0, 1], [1, 0, 0])
FRAMES = {
    "ned": lambda poses: NED @ poses @ FRD,
    "y-up": lambda poses: Y_UP @ poses @ Y_UP.T,
    "optical": lambda poses: OPTICAL @ poses @ OPTICAL.T,
    "mirrored": lambda poses: MIRROR @ poses @ MIRROR,
    "ruf": lambda poses: UNITY @ poses @ UNITY.T,
}
MARKERS = {
    "on its side": lambda poses: poses @ turned("X", 90),
    "a camera's": lambda poses: poses @ OPTICAL.T,
    "askew and off centre": lambda poses: poses @ turned("ZYX", 35, 20, -50, at=(0.3, -0.2, 0)),
    "turned, in a y-up world": lambda poses: Y_UP @ poses @ turned("Z", 120),
}
ROWS = {
    "w first": lambda rows: rows[:, [0, 1, 2, 3, 7, 4, 5, 6]],
    "inverted": lambda rows: rows * (1, 1, 1, 1, -1, -1, -1, 1),
    "millimetres": lambda rows: rows * (1, 1e3, 1e3, 1e3, 1, 1, 1, 1),
    "milliseconds": lambda rows: rows * (1e3, 1, 1, 1, 1, 1, 1, 1),
    "nanoseconds": lambda rows: np.c_[np.round(rows[:, 0] * 1e9), rows[:, 1:]],
    "a compass's yaw": lambda rows: np.c_[
        rows[:, :3], np.pi / 2 - 2 * np.arctan2(*rows[:, 6:].T) % (2 * np.pi)
    ],
}


def odometry(drive, name="log/odometry.csv"):
    return save(name, np.column_stack(drive), "t,v,w")


def gyro(drive, sign=1):
    rates = np.outer(sign * drive.turn_rates, (0, 0, 1))
    forces = np.tile((0, 0, 9.81), (len(rates), 1))
    return save("log/imu.csv", np.c_[drive.times, rates, forces], "t,gx,gy,gz,ax,ay,az")


def replay(rows, estimator=DR, header="", **keys):
    truth = save("truth.txt", rows, header, " ")
    result = driftlab.replay("log", estimator, truth=truth, overrides=keys)
    return next(iter(result.metrics.values())), " ".join(result.notes)


def scores(metrics, keys=SCORES):
    return [metrics.get(key) for key in keys]


@pytest.mark.parametrize(("seed", "name"), list(enumerate([*FRAMES, *MARKERS, *ROWS])))
def test_a_truth_in_another_convention_gives_the_same_scores(seed, name):
    drive, keys = Drive.winding(seed, epoch=0.0), {} if seed % 2 else AT_START
    odometry(drive.with_errors(seed))
    plain, notes = replay(rows := tum_rows(drive.times, drive.matrices), **keys)
    assert (notes, plain["ate_m"] > 0.02) == ("", True)
    if name not in ROWS:
        rows = tum_rows(drive.times, (FRAMES | MARKERS)[name](drive.matrices))
    metrics, notes = replay(ROWS.get(name, np.array)(rows), **keys)
    # A mount that is no quarter turn is fitted to odometry, and has some of its noise.
    slack = 0.15 if name.startswith(("askew", "turned")) else 1e-6
    assert scores(metrics) == pytest.approx(scores(plain), rel=slack)
    assert "the truth" in notes or name == "w first"


@pytest.mark.parametrize("name", FRAMES)
def test_stated_axes_give_the_plain_truth(name):
    odometry(drive := Drive.winding(1, 60))
    rows = tum_rows(drive.times, FRAMES[name](drive.matrices))
    metrics, notes = replay(rows, **AT_START, **{"source.truth_axes": name.upper()})
    assert (scores(metrics), notes) == (pytest.approx([0, 0, 0], abs=1e-4), "")


@pytest.mark.parametrize("name", MARKERS)
def test_the_keys_in_the_note_state_what_was_found(name, cli):
    odometry(drive := Drive.winding(2))
    _, notes = replay(tum_rows(drive.times, MARKERS[name](drive.matrices)), **AT_START)
    keys = [f"--set={key}" for key in re.findall(r"\((source\.truth_\S+)\)", notes)]
    start = f"{START[0]},{START[1]},{np.degrees(START[2])}"
    words = "log", "--truth", "truth.txt", "--estimator", DR, "--start", start, "--out", "run"
    assert "the truth needs" not in cli("replay", *words, *keys).out
    assert np.loadtxt("run/truth.tum")[:, 1:3] == pytest.approx(drive.poses[:, :2], abs=0.005)


@pytest.mark.parametrize("name", FRAMES)
def test_positions_alone_in_other_axes(name):
    drive = Drive.winding(3)
    odometry(drive.with_errors(3))
    both = drive.matrices, FRAMES[name](drive.matrices)
    plain, other = (
        replay(tum_rows(drive.times, m)[:, :4], header="t,x,y,z", **AT_START) for m in both
    )
    assert scores(other[0], SCORES[:2]) == pytest.approx(scores(plain[0], SCORES[:2]))
    assert ("other axes" in plain[1], "other axes" in other[1]) == (False, True)


def test_other_axes_that_the_start_does_not_confirm_give_no_error_on_the_map():
    odometry(drive := Drive.winding(4))
    elsewhere = NED @ turned("Z", 50, at=(7, 1, 0)) @ drive.matrices @ FRD
    metrics, notes = replay(tum_rows(drive.times, elsewhere), **AT_START)
    assert scores(metrics) == [pytest.approx(0, abs=1e-4), None, pytest.approx(0, abs=1e-3)]
    assert "fitted onto it" in notes


def test_a_truth_that_begins_elsewhere_keeps_its_error_and_gets_a_note():
    odometry(drive := Drive.winding(4, 60))
    rows = tum_rows(drive.times, turned("Z", 0, at=(3, 4, 0)) @ drive.matrices)
    metrics, notes = replay(rows, **AT_START)
    assert (metrics["position_rmse_m"], "5.0 m and 0 deg" in notes) == (pytest.approx(5), True)


def test_a_robot_that_mostly_stands_still_shows_its_truths_axes():
    drive = Drive.winding(3, 900)
    moves = np.arange(900) < 60
    odometry(drive := Drive(drive.times, drive.speeds * moves, drive.turn_rates * moves))
    assert replay(tum_rows(drive.times, FRAMES["ned"](drive.matrices)))[0]["ate_m"] < 1e-4


def test_a_marker_off_centre_on_one_circle_is_found_from_the_start():
    drive = Drive.winding(0)._replace(speeds=np.full(200, 0.6), turn_rates=np.full(200, 0.4))
    odometry(drive)
    rows = tum_rows(drive.times, drive.matrices @ turned("ZX", 30, 20, at=(0.2, 0.1, 0)))
    metrics, notes = replay(rows, **AT_START)
    assert scores(metrics) == pytest.approx([0, 0, 0], abs=1e-3)
    assert "{x_m=0.2,y_m=0.1,yaw_deg=30,roll_deg=20}" in notes


def tumble(bias=(0, 0, 0), north=False):
    """Writes the IMU of a body that turns about all axes, and gives its times and poses."""
    times = np.arange(500) / 50

    def attitude(at):
        return Rotation.from_euler("ZYX", np.sin(np.outer(at, (0.5, 0.9, 1.3))) * (1.5, 0.5, 0.7))

    body = attitude(times)
    rates = (attitude(times - 1e-4).inv() * attitude(times + 1e-4)).as_rotvec() / 2e-4 + bias
    rows = np.c_[times, rates, body.inv().apply((0, 0, 9.81)), body.inv().apply((0, 20, -40))]
    header = "t,gx,gy,gz,ax,ay,az" + ",mx,my,mz" * north
    save("log/imu.csv", rows[:, : 10 if north else 7], header)
    return times, rigid(body)


@pytest.mark.parametrize("name", [*FRAMES, *MARKERS, "a tilted world"])
def test_an_attitude_in_another_convention_keeps_the_gyros_own_error(name):
    times, poses = tumble(bias=(0.01, -0.01, 0.005))
    keys = "attitude_rmse_deg", "inclination_rmse_deg"
    plain, notes = replay(tum_rows(times, poses), "gyro-only")
    assert (notes, plain[keys[0]] > 2) == ("", True)
    change = (FRAMES | MARKERS).get(name, lambda poses: turned("Y", 35) @ poses)
    metrics, notes = replay(tum_rows(times, change(poses)), "gyro-only")
    assert scores(metrics, keys) == pytest.approx(scores(plain, keys), abs=0.3)
    assert "to agree with 'imu'" in notes


@pytest.mark.parametrize("roll", [90, 180, -25])
def test_a_markers_roll_is_found_from_one_steady_turn(roll):
    gyro(drive := Drive.winding(0)._replace(turn_rates=np.full(200, 0.4)))
    metrics, notes = replay(tum_rows(drive.times, drive.matrices @ turned("X", roll)), "gyro-only")
    assert (metrics["attitude_rmse_deg"] < 0.01, f"{{roll_deg={roll}}}" in notes) == (True, True)


def test_a_truth_whose_x_is_not_east_is_turned_by_the_magnetometer():
    times, poses = tumble(north=True)
    metrics, notes = replay(tum_rows(times, turned("Z", 70) @ poses), "fusion")
    assert (metrics["attitude_rmse_deg"] < 2, "-70 deg" in notes) == (True, True)


def test_an_orientation_that_is_a_constant_filler_is_left_out():
    odometry(drive := Drive.winding(5))
    metrics, notes = replay(np.c_[drive.times, drive.poses[:, :2], np.full(200, 1.57)])
    assert (scores(metrics), "never changes" in notes) == (
        [pytest.approx(0, abs=1e-4), None, None],
        True,
    )


class Mirrored(driftlab.Estimator):
    consumes = (driftlab.Odometry,)
    pose = driftlab.Pose()

    def update(self, reading):
        x, y, yaw = reading.motion
        self.pose = self.pose.compose(driftlab.Pose(x, -y, -yaw))

    def estimate(self):
        return driftlab.Estimate(self.pose)


@pytest.mark.parametrize("change", [np.array, FRAMES["ned"]])
def test_an_estimator_that_mirrors_its_path_stays_bad(change):
    odometry(drive := Drive.winding(6))
    metrics, _ = replay(tum_rows(drive.times, change(drive.matrices)), Mirrored)
    assert (metrics["ate_m"] > 0.5, metrics["heading_rmse_deg"] > 60) == (True, True)


@pytest.mark.parametrize(
    ("speed", "turn", "veer"), [(1.2, 1, 0), (2, 1, 0), (1, 0.5, 0), (1, 1, 0.3), (1, 0, 0)]
)
def test_bad_odometry_is_not_blamed_on_the_truth(speed, turn, veer):
    drive = Drive.winding(7)
    odometry(Drive(drive.times, speed * drive.speeds, turn * drive.turn_rates + veer))
    metrics, notes = replay(tum_rows(drive.times, drive.matrices))
    assert (metrics["ate_m"] > 0.2, notes) == (True, "")


@pytest.mark.parametrize("columns", [3, 8])
def test_a_bend_that_odometry_missed_is_not_turned_out_of_sight(columns):
    drive = Drive.winding(0, 100)._replace(turn_rates=np.full(100, 0.1))
    odometry(drive._replace(turn_rates=np.zeros(100)))
    along_x = turned("Z", -50) @ drive.matrices
    metrics, notes = replay(tum_rows(drive.times, along_x)[:, :columns])
    assert (metrics["ate_m"] > 0.1, "needs" in notes) == (True, False)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("optiodom/tricycle-free-1", {"wheelbase_m": 0.15, "driven": "front"}),
        ("optiodom/diff-free-1", {"track_m": 0.2}),
    ],
)
def test_a_real_truth_is_left_as_it_is(data, name, keys):
    truth, keys = data(f"{name}/reference/truth.txt"), {"rig.odometry": keys, "source.until_s": 8}
    assert driftlab.replay(data(name), DR, truth=truth, overrides=keys).notes == []


def test_odometry_that_turns_the_wrong_way_is_outvoted_by_the_gyro():
    gyro(drive := Drive.winding(8))
    odometry(drive._replace(turn_rates=-drive.turn_rates))
    metrics, notes = replay(tum_rows(drive.times, drive.matrices))
    assert (metrics["heading_rmse_deg"] > 60, notes) == (True, "")


def test_wheels_that_may_be_swapped_give_no_score_until_the_axes_are_stated():
    drive, keys = Drive.winding(9), {"rig.odometry.track_m": 0.4}
    wheels = drive.speeds[:, None] + np.outer(drive.turn_rates, (0.2, -0.2))
    save("log/wheels.csv", np.c_[drive.times, wheels], "t,left_speed,right_speed")
    metrics, notes = replay(rows := tum_rows(drive.times, drive.matrices), **keys)
    assert ("ate_m" in metrics, "wheels are swapped" in notes) == (False, True)
    assert replay(rows, **keys, **{"source.truth_axes": "enu"})[0]["heading_rmse_deg"] > 60


def test_a_simulated_truth_is_never_changed_nor_that_of_its_recording():
    keys = {"duration_s": 8, "limits": [], "rig.odometry.mount.yaw_deg": 40}
    run = driftlab.run("slam-loop", estimators=DR, overrides=keys, out="a", record=True)
    for result in run, driftlab.replay("a"):
        assert (result.metrics[DR]["position_rmse_m"] > 0.1, result.notes) == (True, [])
    assert "yaw_deg=" in " ".join(driftlab.replay("a", truth="a/truth.tum").notes)


def test_unknown_axes_are_refused(cli):
    log = odometry(Drive.winding(0, 5))
    assert cli("replay", log, "--set", "source.truth_axes=ffu").is_refusal("truth_axes", "ned")


def test_calibration_wants_other_axes_stated():
    drive = Drive.winding(10)
    odometry(drive._replace(speeds=drive.speeds / 1.1))
    truth = save("ned.tum", tum_rows(drive.times, FRAMES["ned"](drive.matrices)))
    with pytest.raises(driftlab.InputError, match="truth_axes=ned"):
        read_log("log", {"source.truth": str(truth)}, takes_truth=True)
    found = read_log(
        "log", {"source.truth": str(truth), "source.truth_axes": "ned"}, takes_truth=True
    )
    assert found.drive.reference.positions[:, :2] == pytest.approx(drive.poses[:, :2])


def test_a_stated_mount_in_unstated_axes_gives_no_score():
    odometry(drive := Drive.winding(11))
    rows = tum_rows(drive.times, FRAMES["ned"](drive.matrices))
    metrics, notes = replay(rows, **{"source.truth_mount.x_m": 0.01})
    assert ("ate_m" in metrics, "truth_axes=ned" in notes) == (False, True)


def test_the_axes_of_repoimus_truth_are_not_east_and_north(data):
    file = data("repoimu/TStick_Test08_Trial1.csv")
    result = driftlab.replay(file, "fusion", overrides={"source.until_s": 30})
    assert result.metrics["fusion"]["attitude_rmse_deg"] < 5
    assert "from east" in " ".join(result.notes)
