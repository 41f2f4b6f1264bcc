"""One drive, written as tables in equivalent ways, gives one path."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from hardware.logs.formats import open_log
from tests.support.drives import START, Drive, save

TRACK_M, TICK_M = 0.4, 1e-4
WHEELS = {"rig.odometry.track_m": TRACK_M}
TICKS = WHEELS | {"rig.odometry.metres_per_tick": TICK_M}


def reckoned(log, **keys):
    keys["prior.start"] = dict(zip(("x_m", "y_m", "yaw_rad"), START, strict=True))
    return driftlab.replay(log, "dead-reckoning", overrides=keys).tracks["dead-reckoning"]


def assert_follows(track, drive, within=1e-4):
    assert track.times == pytest.approx(drive.times, rel=0, abs=1e-5)
    assert track.poses[:, :2] == pytest.approx(drive.poses[:, :2], abs=within)
    assert np.exp(1j * track.poses[:, 2]) == pytest.approx(
        np.exp(1j * drive.poses[:, 2]), abs=within
    )


def message(drive, prefix="", joint="."):
    """The fields of a nav_msgs/Odometry, on a slight slope."""
    turns = Rotation.from_euler("ZY", np.c_[drive.poses[:, 2], np.full(len(drive.times), 0.1)])
    zeros = np.zeros(len(drive.times))
    parts = {
        "pose.pose.position": (*drive.poses[:, :2].T, zeros),
        "pose.pose.orientation": turns.as_quat().T,
        "twist.twist.linear": (drive.speeds, zeros, zeros),
        "twist.twist.angular": (zeros, zeros, drive.turn_rates),
    }
    return {
        prefix + f"{part}.{axis}".replace(".", joint): values
        for part, columns in parts.items()
        for axis, values in zip("xyzw", columns, strict=False)
    }


def rolled(drive):
    """What each wheel rolled before each row, in metres."""
    speeds = drive.speeds[:, None] + np.outer(drive.turn_rates, (-TRACK_M / 2, TRACK_M / 2))
    return np.vstack([[0, 0], speeds[:-1] * 0.1])


def named(names, values):
    return dict(zip(names.split(","), np.transpose(values), strict=True))


def shuffled(name, columns, rng):
    order = rng.permutation(list(columns))
    rows = np.column_stack([columns[header] for header in order])
    return save(name, rows, ",".join(order), rng.choice([",", ";", "\t"]))


def forms(drive):
    whole, steps = message(drive), rolled(drive)
    pose = np.column_stack(list(whole.values())[:7])
    return {
        "yaw": (named("x [mm],y [mm],theta_deg", drive.poses * (1e3, 1e3, 180 / np.pi)), {}),
        "quaternion": (named("x,y,z,qx,qy,qz,qw", pose), {}),
        "half a quaternion": (
            named(
                "x,y,qz,qw",
                np.c_[pose[:, :2], np.sin(drive.poses[:, 2] / 2), np.cos(drive.poses[:, 2] / 2)],
            ),
            {},
        ),
        "short fields": (
            {k.split(".", 2)[2].replace("position", "pose"): v for k, v in whole.items()},
            {},
        ),
        "rostopic": (message(drive, "field."), {}),
        "twist": ({k: v for k, v in whole.items() if "twist" in k}, {}),
        "speeds": (named("v (cm/s),vth", np.c_[100 * drive.speeds, drive.turn_rates]), {}),
        "summed travel": (named("left,right", steps.cumsum(axis=0)), WHEELS),
        "travel by row": (named("d_left_mm,d_right_mm", 1e3 * steps), WHEELS),
        "summed ticks": (named("left_ticks,right_ticks", steps.cumsum(axis=0) / TICK_M), TICKS),
        "ticks by row": (named("delta_ticks_left,right_ticks_delta", steps / TICK_M), TICKS),
    }


@pytest.mark.parametrize(("seed", "form"), list(enumerate(forms(Drive.winding(0, 3)))))
def test_odometry_in_any_form_order_and_unit_of_time(seed, form, caplog):
    rng, drive = np.random.default_rng(seed), Drive.winding(seed, 60)
    columns, keys = forms(drive)[form]
    for power in rng.permutation(4)[:2]:
        log = shuffled("log.csv", columns | {"time": drive.times * 1e3**power}, rng)
        assert_follows(reckoned(log, **keys), drive)
    assert not caplog.text


def test_a_pose_that_stays_zero_gives_way_to_its_twist(rng, caplog):
    drive = Drive.winding(0, 60)._replace(speeds=np.full(60, 0.5), turn_rates=np.full(60, 0.3))
    columns = {k: v * ("twist" in k) for k, v in message(drive).items()} | {"t": drive.times}
    assert_follows(reckoned(shuffled("log.csv", columns, rng)), drive)
    assert "the twist is integrated" in caplog.text


def test_plotjugglers_export_of_several_topics(rng):
    drive, other = Drive.winding(1, 40), Drive.winding(2, 40)
    gyro = {f"/imu/angular_velocity/{axis}": other.turn_rates for axis in "xyz"}
    topics = [
        message(drive, "/odom/", "/") | {"/odom/header/stamp": drive.times},
        message(other, "/odometry/filtered/", "/") | message(other, "/ground_truth/", "/"),
        gyro
        | named(
            "/imu/header/stamp,/imu/orientation/z,/imu/orientation/w,/cmd_vel/linear/x",
            np.ones((40, 4)),
        ),
    ]
    columns = {"__time": (drive.times[:, None] + (0, 0.01, 0.02)).ravel()}
    for row, topic in enumerate(topics):
        for header, values in topic.items():
            columns[header] = np.full(120, np.nan)
            columns[header][row::3] = values
    log = shuffled("export.csv", columns, rng)
    log.write_text(log.read_text().replace("nan", ""))
    assert_follows(reckoned(log), drive)
    assert open_log(log, {}, "test").truth().trajectory.positions[:, :2] == pytest.approx(
        other.poses[:, :2]
    )


def test_a_stamp_that_was_never_set_gives_way_to_the_loggers(rng):
    drive = Drive.winding(3, 20)
    columns = message(drive, "field.") | {"field.header.stamp": np.zeros(20), "time": drive.times}
    assert_follows(reckoned(shuffled("log.csv", columns, rng)), drive)


def test_ticks_by_row_under_a_counters_header_are_noticed(caplog):
    drive = Drive.winding(4, 100)
    noise = np.diff(np.random.default_rng(0).integers(0, 30, (100, 2)), axis=0, prepend=0)
    steps = np.round(rolled(drive) / TICK_M) + noise
    log = save("log.csv", np.c_[drive.times, steps][1:], "t,left_ticks,right_ticks")
    ends = reckoned(log, **TICKS).poses[[0, -1], :2]
    assert np.linalg.norm(np.diff(ends, axis=0)) == pytest.approx(
        np.linalg.norm(drive.poses[-1, :2] - drive.poses[1, :2]), abs=0.05
    )
    assert "each row's own" in caplog.text


def test_steady_ticks_by_row_are_warned_of_with_keys_that_work(cli):
    log = save(
        "log.csv", np.c_[np.arange(51) / 10, np.full((51, 2), 200)], "t,left_ticks,right_ticks"
    )
    keys = [f"--set={key}={value}" for key, value in TICKS.items()]
    words = "replay", log, "--estimator", "dead-reckoning", "--out", "run", *keys
    warning = next(line for line in cli(*words).err.splitlines() if "hardly change" in line)
    assert "hardly" not in cli(*words, *warning[warning.index("--set") :].split()).err
    assert np.loadtxt("run/dead-reckoning.tum")[-1, 1] == pytest.approx(1)


@pytest.mark.parametrize("period", [4096, 2**16])
def test_a_counter_that_wraps_or_shuttles_is_still_a_counter(period, caplog):
    counts = np.cumsum(1000 * np.sign(np.sin(np.arange(200) / 7))) % period
    open_log(
        save("log.csv", np.c_[np.arange(200) / 10, counts, counts], "t,left_ticks,right_ticks"),
        {},
        "",
    )
    assert not caplog.text


@pytest.mark.parametrize("seed", range(4))
def test_files_split_or_merged_give_the_same_readings_and_truth(seed):
    rng, drive = np.random.default_rng(seed), Drive.winding(seed, 30)
    parts = {
        "odometry": named("x,y,yaw", drive.poses),
        "gyro": named("gx,gy,gz", rng.normal(size=(30, 3))),
        "accel": named("ax,ay,az", rng.normal((0, 0, 9.8), size=(30, 3))),
        "mag": named("mx,my,mz", rng.normal(size=(30, 3))),
        "mocap": named("true_x,true_y", drive.poses[:, :2]),
    }

    def contents(folder, groups):
        for group in groups:
            columns = {k: v for name in group for k, v in parts[name].items()}
            shuffled(f"{folder}/{group[0]}.csv", columns | {"t": drive.times}, rng)
        source = open_log(Path(folder), {}, "test")
        assert [channel for channel in source.channels() if channel.use is None] == []
        return sorted(map(repr, source.readings())), source.truth().trajectory.positions.tolist()

    merged = contents("merged", [list(parts)])
    assert merged[1] == (drive.poses * (1, 1, 0)).tolist()
    assert contents("split", [[name] for name in parts]) == merged
    assert contents("mixed", np.array_split(rng.permutation(list(parts)), 3)) == merged


def test_all_that_a_folder_holds_is_used_or_named(write, caplog):
    write("run/odometry.csv", "t,v,w,volts,gx,gy,gz\n0,1,0,12,,,\n0.1,1,0,12,,,\n")
    for name in "a.csv", "b.csv":
        write(f"run/{name}", "t,true_x,true_y\n0,0,0\n0.1,0.1,0\n")
    for name in "notes.txt", "battery.csv", "frames/1.png":
        write(f"run/{name}", "t,amperes\n1,2\n")
    unused = driftlab.replay("run", "dead-reckoning").unused
    assert {"volts (column)", "notes.txt (file)", "battery.csv (file)", "frames (folder)"} <= {
        *unused
    }
    assert ("not that of b.csv" in caplog.text, "columns of 'imu'" in caplog.text) == (True, True)


def test_a_folder_of_no_use_is_refused_with_the_reason_for_each_table(cli, write):
    write("run/battery.csv", "t,volts\n1,12\n")
    write("run/bare.csv", "1,2,3\n")
    assert cli("inspect", "run").is_refusal("battery.csv", "volts", "bare.csv", "the time")
