"""A true path is read the same, whatever its columns, their order and their units."""

import numpy as np
import pytest
from evo.tools import file_interface
from scipy.spatial.transform import Rotation

from driftlab import InputError
from hardware.logs.truth_files import read_truth
from tests.support.drives import Drive, rigid, save, tum_rows

DRIVE = Drive.winding(0, 40)
POSES = DRIVE.matrices @ rigid(Rotation.from_euler("xy", (0.1, 0.05)))
ROWS = tum_rows(DRIVE.times, POSES)
W_FIRST = [0, 1, 2, 3, 7, 4, 5, 6]


def assert_is_the_drive(path, times=DRIVE.times):
    assert path.times == pytest.approx(times, rel=0, abs=1e-5)
    assert rigid(Rotation.from_quat(path.quaternions), path.positions) == pytest.approx(POSES)


@pytest.mark.parametrize(
    "header",
    [
        "t,x,y,z,qx,qy,qz,qw",
        "Timestamp,TX,TY,TZ,q1,q2,q3,q0",
        "time,gt_x,gt_y,gt_z,gt_qx,gt_qy,gt_qz,gt_qw",
        "time,east,north,up,quat_x,quat_y,quat_z,quat_w",
        "Time,X Position,Y Position,Z Position,X Rotation,Y Rotation,Z Rotation,W Rotation",
        "field.header.stamp,"
        + ",".join(f"field.pose.position.{a}" for a in "xyz")
        + "".join(f",field.pose.orientation.{a}" for a in "xyzw"),
    ],
)
def test_named_columns_in_any_order_and_unit_among_others(header):
    rng = np.random.default_rng(len(header))
    for _ in range(4):
        names, rows = header.split(","), np.c_[ROWS, rng.normal(size=(len(ROWS), 3))]
        unit, per_metre = [("m", 1), ("cm", 100), ("mm", 1000)][rng.integers(3)]
        names[1:4] = (f"{name} [{unit}]" for name in names[1:4])
        rows[:, 0] *= 1000.0 ** rng.integers(4)
        rows[:, 1:4] *= per_metre
        rows[3, -1] = np.nan
        order, names = rng.permutation(11), np.array([*names, "vx", "vy", "quality"])
        assert_is_the_drive(read_truth(save("truth.csv", rows[:, order], ",".join(names[order]))))


def test_roll_pitch_and_yaw():
    angles = Rotation.from_quat(ROWS[:, 4:]).as_euler("xyz", degrees=True)
    header = "t,x,y,z,roll_deg,pitch_deg,yaw_deg"
    assert_is_the_drive(read_truth(save("truth.csv", np.c_[ROWS[:, :4], angles], header)))


def test_north_east_and_down_are_known_by_their_headers(write):
    path = read_truth(write("truth.csv", "t,north,east,down,yaw_deg\n1,2,3,-4,0\n2,3,3,-4,30\n"))
    assert path.positions[0] == pytest.approx([3, 2, 4])
    assert np.degrees(path.poses[:, 2]) == pytest.approx([90, 60])


def test_seconds_and_nanoseconds_in_two_columns(write):
    assert read_truth(write("a.csv", "sec,nanosec,x,y\n5,250000000,1,2\n")).times == [5.25]


@pytest.mark.parametrize("separator", " ,")
@pytest.mark.parametrize("per_second", [1, 1e9])
@pytest.mark.parametrize("order", [range(8), W_FIRST])
def test_with_no_header_the_motion_shows_the_quaternions_order(order, per_second, separator):
    rows = ROWS[:, order] * (per_second, *[1] * 7)
    assert_is_the_drive(read_truth(save("truth.txt", rows, separator=separator)))


def test_orb_slam3s_layout_is_tums_where_the_motion_shows_nothing(write, caplog):
    path = read_truth(write("f_run.txt", "1403636579763555584.000000 0 0 0 0 0 0.6 0.8\n"))
    assert (path.times[0], *path.quaternions[0]) == pytest.approx((1403636579.76, 0, 0, 0.6, 0.8))
    assert "source.truth_columns" in caplog.text


def test_stated_columns_stand_for_a_header():
    rows = np.c_[np.arange(40), ROWS[:, ::-1]] * (1, 1, 1, 1, 1, 1, 100, 1, 1)
    rows[:, -1] = 100 * np.arange(40)
    path = read_truth(save("a.txt", rows), "frame qw qz qy qx z y [cm] x t[ms]")
    assert_is_the_drive(path, np.arange(40) / 10)
    with pytest.raises(InputError, match=r"has 9 columns .* names 10"):
        read_truth(save("a.txt", rows), "a b c d e f g h i j")


@pytest.mark.parametrize("times", ["poses/times.txt", "sequences/04/times.txt"])
def test_kitti_poses_are_read_with_their_times_as_evo_reads_them(times):
    poses = save("poses/04.txt", POSES[:, :3].reshape(-1, 12), separator=" ")
    with pytest.raises(InputError, match=r"04\.txt: is a KITTI pose file.*times\.txt"):
        read_truth(poses)
    save(times, DRIVE.times[1:])
    with pytest.raises(InputError, match=r"40 KITTI poses.*39 times"):
        read_truth(poses)
    save(times, DRIVE.times)
    assert_is_the_drive(read_truth(poses))
    theirs = file_interface.read_kitti_poses_file(poses)
    assert read_truth(poses).positions == pytest.approx(theirs.positions_xyz)


@pytest.mark.parametrize("rows", [3, 4])
def test_a_matrix_may_follow_its_stamp(rows):
    assert_is_the_drive(
        read_truth(save("a.txt", np.c_[DRIVE.times, POSES[:, :rows].reshape(40, -1)]))
    )


def test_kittis_dates_serve_as_times(write):
    write("timestamps.txt", "2011-09-26 13:04:32.250000000\n2011-09-26 13:04:32.350000000\n")
    path = read_truth(save("poses.txt", POSES[:2, :3].reshape(-1, 12)))
    assert path.times == pytest.approx([1317042272.25, 1317042272.35], rel=0, abs=1e-6)
