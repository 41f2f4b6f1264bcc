"""A live robot, over a real pseudo-terminal."""

import json
import math
import resource
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab import Twist
from hardware.live.velocity_limiter import DriveConfig, VelocityLimiter
from hardware.rigs import rig_file
from scenarios.assembly import suited_to
from tests.support.live import ONWARD, RIG, Board, same_estimates, stand_in, started, wait_until

LIMITS = DriveConfig(max_speed_m_s=0.3, max_turn_deg_s=45)


@pytest.fixture
def board(write):
    write("rig.toml", RIG)
    write("onward.toml", ONWARD)
    made = Board()
    yield made
    made.unplug()


def follow(robot, until, twist=None):
    for count, _ in enumerate(robot.readings()):
        if twist:
            robot.drive(twist)
        if until():
            return
        assert count < 3000


def test_a_twist_is_slowed_along_its_curve():
    assert LIMITS.limited(Twist(0.6, 1, 0.5)) == pytest.approx((0.3, 0, 0.25))
    assert LIMITS.limited(Twist(-0.1, 0, -math.pi)) == pytest.approx((-0.025, 0, -math.pi / 4))
    assert LIMITS.limited(Twist(0.1, 0, 0.1)) == (0.1, 0, 0.1)


@pytest.mark.parametrize(
    ("requested", "informed", "laser", "reason"),
    [
        (9.9, 9.9, 9.9, None),
        (9.4, 9.4, 9.9, "no command came"),
        (9.9, 9.0, 9.9, "the estimators lag behind the readings"),
        (9.9, 9.9, 9.4, "laser is silent"),
    ],
)
def test_the_velocity_limiter_stops_for_each_kind_of_stall(requested, informed, laser, reason):
    limiter = VelocityLimiter(LIMITS, ["wheels", "laser"])
    limiter.request(Twist(0.1), requested, informed)
    assert limiter.output(10) == (Twist(), "wheels is silent")
    limiter.mark_alive("wheels", 9.99)
    limiter.mark_alive("laser", laser)
    assert limiter.output(10) == (Twist(0 if reason else 0.1), reason)


def test_nothing_is_sent_without_drive_and_the_run_is_recorded(board, cli):
    assert cli("onward.toml", "--set", "duration_s=0.5", "--out", "out").status == 0
    assert board.speeds == board.poses == []
    assert cli("run", "out", "--out", "again").status == 0
    first, again = (Path(name, "dead-reckoning.tum").read_text() for name in ("out", "again"))
    assert (first, len(first.splitlines())) == (again, pytest.approx(51, abs=1))
    with driftlab.connect("rig.toml") as robot, pytest.raises(driftlab.InputError, match="--drive"):
        robot.drive(Twist(0.1))
    with pytest.raises(driftlab.InputError, match="used up"):
        driftlab.replay(robot, "dead-reckoning")


def test_it_keeps_the_rigs_limit_and_is_stopped_at_the_end(board, cli):
    assert cli("onward.toml", "--drive", "--set", "duration_s=2").status == 0
    assert max(board.speeds) == 0.3
    assert board.was_stopped()


def test_an_exception_in_ones_own_loop_stops_it(board):
    def fail_on_the_move():
        with driftlab.connect("rig.toml", drive=True, out="out") as robot:
            follow(robot, board.is_moving, Twist(0.2))
            raise KeyError

    with pytest.raises(KeyError):
        fail_on_the_move()
    assert board.was_stopped()
    assert len(driftlab.replay("out", "dead-reckoning").tracks["dead-reckoning"].times)


def test_an_estimator_that_fails_stops_it(board, caplog):
    class Fragile(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            assert not board.is_moving()

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose())

    result = driftlab.run(
        "onward.toml", estimators=Fragile, drive=True, overrides={"duration_s": 3}
    )
    assert not result.passed
    assert board.speeds[-10:] == [0] * 10
    assert "told to stop: Fragile has failed" in caplog.text


def test_it_is_stopped_when_commands_stall_and_when_readings_do(board, caplog):
    with driftlab.connect("rig.toml", drive=True) as robot:
        follow(robot, board.is_moving, Twist(0.2))
        assert board.was_stopped()
        follow(robot, board.is_moving, Twist(0.2))
        board.is_mute = True
        wait_until(lambda: robot.drive(Twist(0.2)) or "is silent" in caplog.text, 10)
        assert board.was_stopped()
    assert "no command came" in caplog.text


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGTSTP])
def test_a_signal_stops_it_and_keeps_the_results(board, number):
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with started("onward.toml", "--drive", "--out", "out", **default) as process:
        wait_until(lambda: sum(map(bool, board.speeds)) > 5)
        process.send_signal(number)
        out, err = process.communicate(timeout=30)
    assert (process.returncode, "Traceback" in err, "cut short" in out) == (130, False, True)
    assert board.was_stopped()
    driftlab.replay("out", out="again")
    assert len({Path(name, "dead-reckoning.tum").read_text() for name in ("out", "again")}) == 1


def test_after_kill_9_the_recording_replays_up_to_its_last_second(board, caplog):
    with started("onward.toml", "--drive", "--out", "out") as process:
        wait_until(lambda: sum(map(bool, board.speeds)) > 40)
        last = board.stamp
        process.kill()
    times = driftlab.replay("out/recording.mcap").tracks["dead-reckoning"].times
    assert times[-1] > last - 1
    assert np.diff(times) == pytest.approx(0.01)
    assert "was cut off" in caplog.text


def test_stamps_that_stand_still_stop_it(board, cli):
    board.tick = 0
    status, _, err = cli("onward.toml", "--drive", "--set", "source.devices.base.patience_s=1.5")
    assert (status, "stamps stand still" in err, "equal stamps" in err) == (3, True, True)
    assert board.speeds[-10:] == [0] * 10


def test_a_stall_does_not_use_up_the_commands(board):
    class Sleepy(driftlab.Estimator):
        consumes, nap = (driftlab.Odometry,), 2

        def update(self, reading):
            time.sleep(self.nap)
            self.nap = 0

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose())

    keys = {"duration_s": 3.5, "robot.commands.0.duration_s": 1.5}
    driftlab.run("onward.toml", estimators=Sleepy, drive=True, overrides=keys)
    assert sum(map(bool, board.speeds)) > 8


def test_a_cable_that_comes_back_loses_no_motion(board):
    with driftlab.connect("rig.toml") as robot:
        steps = [next(robot.readings()) for _ in range(10)]
        board.unplug()
        board.stamp += 1
        board.plug_in()
        while steps[-1].time < steps[0].time + 1.5:
            steps.append(next(robot.readings()))
    assert sum(step.motion.x for step in steps) == pytest.approx(steps[-1].time - steps[0].time)
    assert "devices.base had disconnections: 1" in robot.notes()


def test_a_pulled_cable_is_exit_3_and_all_is_kept(board):
    patience = "--set", "source.devices.base.patience_s=2"
    with started("onward.toml", "--drive", "--out", "out", *patience) as process:
        wait_until(lambda: sum(map(bool, board.speeds)) > 5)
        board.unplug()
        _, err = process.communicate(timeout=30)
    assert (process.returncode, "Traceback" in err) == (3, False)
    assert "was disconnected" in err.splitlines()[-1]
    assert not json.loads(Path("out/metrics.json").read_text())["passed"]
    driftlab.replay("out", out="again")
    assert len({Path(name, "dead-reckoning.tum").read_text() for name in ("out", "again")}) == 1


def test_a_disk_that_takes_no_more_stops_the_robot_and_is_named(board):
    small = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))}
    driftlab.run("slam-loop", estimators="dead-reckoning", overrides={"duration_s": 3})  # compiles
    with started("onward.toml", "--drive", "--out", "out", **small) as process:
        _, err = process.communicate(timeout=90)
    assert (process.returncode, "Traceback" in err) == (3, False)
    assert "recording.mcap: cannot be written (File too large)" in err.splitlines()[-1]
    assert board.was_stopped()
    assert len(driftlab.replay("out/recording.mcap").tracks["dead-reckoning"].times) > 20


def test_a_port_that_is_missing_busy_or_silent_is_exit_3(board, cli):
    def failure(*keys):
        status, out, err = cli("inspect", "rig.toml", *(f"--set=source.devices.{k}" for k in keys))
        assert (status, out, len(err.splitlines())) == (3, "", 1)
        return err

    assert "nowhere cannot be opened (No such file" in failure("base.port=nowhere")
    with driftlab.connect("rig.toml"):
        assert "close the program" in failure()
    board.is_mute = True
    assert "is silent" in failure("base.patience_s=0.2")


def test_inspect_listens_to_a_live_rig_and_sends_nothing(board, cli):
    stream = json.loads(cli("inspect", "rig.toml", "--seconds", 0.5, "--json").out)["streams"]
    assert stream["odometry"]["rate_hz"] == pytest.approx(100)
    assert stream["odometry"]["ranges"]["forward m/s"] == pytest.approx([1, 1])
    assert (board.speeds, Path("runs").exists()) == ([], False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('"serial"', '"cereal"'), ["devices.base", "did you mean 'serial'"]),
        (("patience_s", "patients_s"), ["patience_s"]),
        (("patience_s = 20", 'sensors = ["wheels"]'), ["unknown sensor 'wheels'"]),
        (("= 0.3", "= nan"), ["drive.max_speed_m_s"]),
        (("[drive]", '[drive]\ndevice = "arm"'), ["drive.device"]),
        (("[sensors.odometry]", "[sensors.wheels]"), ["sensors.wheels", "unknown kind"]),
        (("[sensors.odometry]", "[sensors.laser]\nmax_range = 3"), ["max_range_m"]),
        (("[drive]", '[devices.b]\nkind = "serial"\nport = "b"\n[drive]'), ["fed by base and b"]),
        (("[drive]", '[devices.b]\nkind = "bag"\npath = "b"\n[drive]'), ["cannot join live"]),
        (("\n[devices.base]", "format = 2\n[devices.base]"), ["format 2"]),
    ],
)
def test_a_mistake_in_a_rig_file_is_told_before_a_device_is_opened(cli, write, change, words):
    assert cli("inspect", write("rig.toml", RIG.replace(*change))).is_refusal("rig.toml", *words)


def test_what_cannot_be_driven_or_swept_is_refused(board, cli, write):
    write("imu.csv", "t,v,w\n1,0,0\n2,0,0\n")
    assert cli("onward.toml", "--source", "imu.csv", "--drive").is_refusal("cannot be driven")
    assert cli("onward.toml", "--drive", "--set", "robot.commands=[]").is_refusal("robot.commands")
    assert cli("sweep", "onward.toml", "--seeds", 2, "--out", "out").is_refusal("live robot")
    write("rig.toml", RIG.partition("[drive]")[0] + "[sensors.odometry]")
    assert cli("onward.toml", "--drive").is_refusal("[drive]")
    assert board.speeds == []


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("landmark-robot", "ekf-slam"),
        ("soccer-robot", "mcl"),
        ("laser-robot", "scan-fusion"),
        ("ceiling-cameras", "camera-network"),
        ("gyro-camera", "gyro-vision"),
    ],
)
def test_each_method_has_a_bundled_rig(name, method):
    path = rig_file.BUNDLED / f"{name}.toml"
    assert rig_file.load_rig_file(path).is_live
    assert method in suited_to(driftlab.load_rig(path))


def test_a_bundled_rig_goes_by_its_name(board, cli):
    words = "--set", "source.devices.base.port=port", "--set", "duration_s=0.3"
    assert cli("replay", "landmark-robot", "--estimator", "ekf-slam", *words).status == 0


def test_the_stand_in_stands_until_driven_and_stops_when_orders_cease():
    with stand_in("laser-office") as rig:
        with driftlab.connect(rig, drive=True) as robot:
            for _ in range(30):
                next(robot.readings())
            assert np.ptp(robot.truth().trajectory.poses, axis=0).max() == 0
            follow(robot, lambda: robot.truth().trajectory.poses[-1, 1] > 2.6, Twist(0.5))
            robot._drive[0].send = lambda *order: None  # as if the cable let nothing through
            until = robot.truth().trajectory.times[-1] + 1.5
            follow(robot, lambda: robot.truth().trajectory.times[-1] > until, Twist(0.5))
        assert np.ptp(robot.truth().trajectory.poses[-10:], axis=0).max() == 0
        time.sleep(1)
        with driftlab.connect(rig) as robot:  # a new client finds it at its start
            follow(robot, lambda: robot.truth().trajectory)
            assert robot.truth().trajectory.poses[0, :2].tolist() == [3, 2.5]


def test_the_stand_in_writes_over_no_other_file(cli, write):
    mine = write("mine.toml", RIG)
    with started("stand-in", "slam-loop", "--rig", mine) as process:
        assert "is there already" in process.communicate(timeout=60)[1]
    assert (process.returncode, mine.read_text()) == (2, RIG)


@pytest.mark.slow
def test_one_scenario_meets_its_limits_in_process_and_over_a_pseudo_terminal():
    results = [driftlab.run("laser-office")]
    with stand_in("laser-office", "--speed", 2) as rig:
        results.append(driftlab.run("laser-office", source=rig, drive=True))
    for result in results:
        assert [verdict.passed for verdict in result.verdicts] == [True, True, None, None]
        assert result.truth.trajectory.poses[:, 0].max() > 6
    assert same_estimates(results[1], driftlab.replay(results[1].folder))
