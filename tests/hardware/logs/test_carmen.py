import gzip
import math

import numpy as np
import pytest

import driftlab
from driftlab import InputError, Odometry, RangeScan
from hardware.logs.formats import open_log
from hardware.logs.truth_files import read_truth


def flaser(stamp, x, count=181, laser_ahead=0.0):
    return f"FLASER {count} {'2.5 ' * count}{x + laser_ahead} 0 0 {x} 0 0 {stamp} host 0.1\n"


def robotlaser(stamp, x, remissions="0", axis="0"):
    tail = f"{remissions} {x + 0.2} 0 0 {x} 0 0 0 0 0 0 {axis} {stamp} host 0.1"
    return f"ROBOTLASER1 0 -1 2 1 30 0.1 0 3 1 2 3 {tail}\n"


def odom(stamp, x):
    return f"ODOM {x} 0 0 0 0 0 {stamp} host 0.1\n"


def read(write, content):
    source = open_log(write("my log", content), {}, "test")
    readings = list(source.readings())
    scans = [r for r in readings if isinstance(r, RangeScan)]
    return source.rig, scans, [(r.time, r.motion.x) for r in readings if isinstance(r, Odometry)]


@pytest.mark.parametrize(("count", "last_deg"), [(180, 89), (181, 90), (360, 89.5), (361, 90)])
def test_beams_start_at_the_right_and_step_by_a_degree_or_half_of_one(write, count, last_deg):
    _, (scan,), _ = read(write, flaser(1, 0, count))
    assert np.degrees(scan.bearings[[0, -1]]) == pytest.approx([-90, last_deg])


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda t: gzip.compress(t.encode()),
        lambda t: t.replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["plain", "gzip", "utf-16"],
)
def test_odometry_comes_from_the_laser_lines_and_the_mount_from_their_poses(write, save):
    text = (
        "# a log\nNEFF 3\n"
        + odom(0.9, 4)
        + flaser(1, 5, laser_ahead=0.1)
        + flaser(2, 5.5, laser_ahead=0.1)
    )
    rig, scans, odometry = read(write, save(text))
    assert (len(scans), odometry) == (2, [(1, 0), (2, 0.5)])
    assert rig.sensors["laser"].mount.x_m == 0.1


def test_odom_lines_and_parameters_serve_where_laser_lines_have_no_poses(write):
    text = (
        "PARAM robot_frontlaser_offset 0.25 1 host 1\n" + odom(1, 4) + flaser(1.5, 0) + odom(2, 7)
    )
    rig, _, odometry = read(write, text)
    assert (rig.sensors["laser"].mount.x_m, odometry) == (0.25, [(1, 0), (2, 3)])


@pytest.mark.parametrize("keys", [{}, {"remissions": "2 9 9"}, {"remissions": "", "axis": ""}])
def test_robotlaser_lines_carry_their_own_geometry_and_replace_their_flaser_twins(write, keys):
    rig, scans, _ = read(write, "".join(flaser(t, t) + robotlaser(t, t, **keys) for t in (1, 2)))
    assert [(s.ranges.tolist(), s.bearings.tolist()) for s in scans] == [
        ([1, 2, 3], [-1, 0, 1])
    ] * 2
    assert (rig.sensors["laser"].max_range_m, rig.sensors["laser"].mount.x_m) == (30, 0.2)


def test_where_stamps_repeat_or_step_back_the_files_order_holds(write, caplog):
    _, _, odometry = read(write, "".join(flaser(t, x) for x, t in enumerate([5, 5, 4, 6])))
    assert odometry == [(5, 0), (5.000001, 1), (5.000002, 1), (6, 1)]
    assert [record.message.split(", ", 1)[1][:35] for record in caplog.records] == [
        "line 2: 2 stamps repeat or are out "
    ]


def test_one_stamp_that_leaps_ahead_spoils_no_other(write):
    _, _, odometry = read(write, "".join(flaser(t, x) for x, t in enumerate([5, 1006, 7, 8])))
    assert [time for time, _ in odometry] == [5, 5.000001, 7, 8]


@pytest.mark.parametrize(
    ("tail", "times"),
    [("{t}", [4, 5]), ("{t} host", [4, 5]), ("0 host {t}", [4, 5]), ("", [0, 1e-6])],
)
def test_the_end_of_a_line_may_be_short(write, tail, times):
    text = "".join(f"FLASER 2 1 1 {t} 0 0 {t} 0 0 {tail.format(t=t)}\n" for t in (4, 5))
    assert [scan.time for scan in read(write, text)[1]] == times


def test_parameters_give_the_geometry_of_other_lasers(write, caplog):
    stated = "PARAM laser_front_laser_fov 270 1 h 1\nPARAM robot_front_laser_max 8 1 h 1\n"
    rig, (scan,), _ = read(write, stated + flaser(1, 0, 541))
    assert np.degrees(scan.bearings[[0, -1]]) == pytest.approx([-135, 135])
    assert (rig.sensors["laser"].max_range_m, caplog.text) == (8, "")
    read(write, flaser(1, 0, 541))
    assert "541 beams are taken to span 180 deg" in caplog.text


def test_a_common_largest_range_means_no_return(write):
    rig, (scan,), _ = read(write, flaser(1, 0).replace("2.5", "8.191", 9))
    assert len(scan.returns(0, rig.sensors["laser"].max_range_m)[0]) == 181 - 9


def test_a_stray_robotlaser_line_does_not_replace_the_log(write):
    assert len(read(write, "".join(flaser(t, t) for t in (1, 2, 3)) + robotlaser(4, 4))[1]) == 3


def test_a_bad_line_is_named_and_a_cut_one_is_skipped(write, caplog):
    with pytest.raises(InputError, match="line 2: is not a whole FLASER"):
        read(write, flaser(1, 0) + flaser(2, 1)[:99] + "\n" + flaser(3, 2))
    for cut in 8, 99, -12:
        assert len(read(write, flaser(1, 0) + flaser(2, 1)[:cut])[1]) == 1
    assert caplog.text.count("line 2: skipped 1 row cut off") == 3


def test_a_corrected_log_is_truth(write):
    corrected = "".join(f"FLASER 1 2 {x} 1 {math.pi / 2} 9 9 {x} {x} host 0\n" for x in (1, 2))
    assert read_truth(write("corrected.log", corrected)).poses[1] == pytest.approx(
        [2, 1, math.pi / 2]
    )


def test_the_log_with_ruined_stamps_keeps_every_scan(data):
    readings = open_log(data("carmen-mit-csail/csail-corrected.log.gz"), {}, "test").readings()
    assert sum(isinstance(reading, RangeScan) for reading in readings) == 406


@pytest.mark.slow
def test_the_csail_log_and_mcl_on_its_map(data):
    log, truth = (data(f"carmen-mit-csail/{name}") for name in ("mit-csail.clf", "mit-cscail.log"))
    keys = {"estimators.scan-fusion.close_loops": False}  # A closure is a jump, and no step.
    metrics = driftlab.replay(log, "scan-fusion", truth=truth, overrides=keys, out="out").metrics
    assert metrics["scan-fusion"]["ate_m"] <= 1
    assert metrics["scan-fusion"]["step_rotation_error_deg"] <= 0.35
    assert metrics["dead-reckoning"]["ate_m"] == pytest.approx(8.77, rel=0.02)
    assert metrics["dead-reckoning"]["step_rotation_error_deg"] == pytest.approx(2.88, abs=0.01)
    located = driftlab.replay(
        log, "mcl", truth=truth, map="out/scan-fusion-map.yaml", start=(0, 0, 0)
    )
    assert located.metrics["mcl"]["ate_m"] <= 1


@pytest.mark.parametrize("first", range(3))
def test_the_csail_log_with_every_third_scan(data, write, first):
    lines = data("carmen-mit-csail/mit-csail.clf").read_text().splitlines(keepends=True)
    log = write("sparse.clf", "".join([line for line in lines if line[0] != "#"][first::3]))
    result = driftlab.replay(log, "scan-fusion", truth=data("carmen-mit-csail/mit-cscail.log"))
    assert result.metrics["scan-fusion"]["ate_m"] <= 1
