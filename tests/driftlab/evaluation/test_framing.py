"""Scores against positions alone, and in frames that are tied to north."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from driftlab import Attitude, Datum, Estimate, Landmarks, Pose, Prior, Trajectory, Truth
from driftlab.evaluation.residuals import Scored, nees_by_row
from driftlab.evaluation.scoring import score
from driftlab.running.estimate_log import EstimateLog
from hardware.logs.truth_files import read_truth

TIMES = np.arange(101) / 10
PATH = np.c_[30 * np.cos(TIMES / 3), 20 * np.sin(TIMES / 3), TIMES / 3]
POSES, POSITIONS = Trajectory.planar(TIMES, PATH), Trajectory.of_positions(TIMES, PATH[:, :2])
HERE = Datum(latitude_deg=48.0, longitude_deg=11.0)
NOTHING, TOLD = Prior(), Prior(start=Pose())
SPREAD = np.diag([0.3, 0.2, 0.1]) ** 2


def track_of(estimates, **sensors):
    estimate_log = EstimateLog()
    for time, estimate in zip(TIMES, estimates, strict=True):
        estimate_log.write(time, estimate)
    return dataclasses.replace(estimate_log.track(np.ones(1), None), sensors=sensors)


def scored(estimates, truth=POSES, prior=NOTHING, **sensors):
    metrics, notes = score(track_of(estimates, **sensors), Truth(truth), prior)
    return metrics, " ".join(notes)


def seen_from(frame):
    return np.array([frame.motion_to(Pose(*pose)) for pose in PATH])


def test_positions_alone_give_a_nees_of_two_degrees_and_no_heading():
    # Its square of 6.6 lies between the 95 % quantiles of two degrees and of three.
    offset = np.array([0.3 * math.sqrt(2.6), 0.4, 2.0])
    estimates = [Estimate(pose + offset, SPREAD) for pose in PATH]
    metrics, notes = scored(estimates, POSITIONS, TOLD)
    assert (metrics["nees"], metrics["inside_95_share"]) == (pytest.approx(3.3), 0)
    assert metrics["position_rmse_m"] == pytest.approx(math.hypot(*offset[:2]))
    assert not [key for key in metrics if key.startswith(("heading", "step_po", "final_side"))]
    assert "positions alone" in notes
    plotted = Scored.of(track_of(estimates), POSITIONS, TOLD)
    assert nees_by_row(plotted.errors, plotted.covariances) == pytest.approx(3.3)


def test_positions_alone_do_not_tie_a_frame_that_starts_anywhere():
    estimates = [Estimate(pose, SPREAD) for pose in seen_from(Pose(*PATH[0]))]
    metrics, notes = scored(estimates, POSITIONS)
    assert metrics["ate_m"] == pytest.approx(0, abs=1e-9)
    assert not {"position_rmse_m", "nees"} & set(metrics)
    assert "fitted onto it" in notes
    assert Scored.of(track_of(estimates), POSITIONS, NOTHING).frame == pytest.approx(PATH[0])


@pytest.mark.parametrize("yaw_deg", [0.0, 70.0])
def test_a_datum_ties_the_axes_whatever_the_first_heading(yaw_deg):
    poses = seen_from(Pose(107, 75, math.radians(yaw_deg)))
    poses[0, 2] += 3
    datum = HERE.model_copy(update={"yaw_deg": yaw_deg})
    metrics, notes = scored(Estimate(pose, SPREAD, datum=datum) for pose in poses)
    assert metrics["position_rmse_m"] == pytest.approx(0, abs=1e-9)
    assert metrics["heading_rmse_deg"] == pytest.approx(math.degrees(3) / math.sqrt(len(TIMES)))
    assert "shifted" in notes


def test_a_stated_datum_leaves_a_shared_offset_in_the_error():
    estimates = (Estimate(pose + np.array([3, 4, 0]), datum=HERE) for pose in PATH)
    metrics, notes = scored(estimates, gnss=driftlab.Gnss(datum=HERE))
    assert (metrics["position_rmse_m"], notes) == (pytest.approx(5), "")


def test_a_truth_whose_axes_are_not_east_and_north_is_fitted():
    metrics, _ = scored(Estimate(pose, SPREAD, datum=HERE) for pose in seen_from(Pose(5, 5, 1.5)))
    assert (metrics["ate_m"], metrics["heading_rmse_deg"]) == pytest.approx((0, 0), abs=1e-9)
    assert not {"position_rmse_m", "nees"} & set(metrics)


def test_a_compass_that_is_off_shows_in_the_errors():
    estimates = map(Estimate, seen_from(Pose(*PATH[0, :2], 0.1)))
    metrics, _ = scored(estimates, compass=driftlab.CompassSensor())
    chords = 2 * math.sin(0.05) * np.linalg.norm(PATH[:, :2] - PATH[0, :2], axis=1)
    assert metrics["heading_rmse_deg"] == pytest.approx(math.degrees(0.1))
    assert metrics["position_rmse_m"] == pytest.approx(np.sqrt(np.mean(chords**2)))


def test_a_map_does_not_place_an_estimator_that_has_only_wheels():
    mapped = Prior(landmarks=Landmarks(np.array([1]), np.zeros((1, 2)), np.eye(2)[None]))
    estimates = map(Estimate, seen_from(Pose(*PATH[0])))
    metrics, _ = scored(estimates, prior=mapped, odometry=driftlab.Odometer())
    assert (metrics["position_rmse_m"], "recovery_s" in metrics) == (pytest.approx(0), False)


@pytest.mark.parametrize("has_north", [True, False])
def test_an_attitude_from_north_is_not_aligned_and_an_inclination_never(has_north, rng):
    true = Rotation.random(len(TIMES), random_state=rng)
    error = Rotation.from_euler("xz", [3, 4], degrees=True)
    estimates = (Estimate(attitude=Attitude(q)) for q in (error * true).as_quat())
    sensors = {"mag": driftlab.Magnetometer()} if has_north else {}
    metrics, _ = scored(estimates, Trajectory(TIMES, 0 * PATH, true.as_quat()), **sensors)
    whole = math.degrees(error.magnitude()) if has_north else 0
    assert metrics["attitude_rmse_deg"] == pytest.approx(whole, abs=1e-9)
    assert metrics["inclination_rmse_deg"] == pytest.approx(3)


def test_the_nees_of_a_pose_and_an_attitude_is_the_poses():
    attitudes = (Attitude(q, np.eye(3)) for q in POSES.quaternions)
    poses = PATH + np.array([0.9, 0, 0])
    estimates = (Estimate(p, SPREAD, attitude=a) for p, a in zip(poses, attitudes, strict=True))
    assert scored(estimates, prior=TOLD)[0]["nees"] == pytest.approx(3)


def test_a_pose_or_an_attitude_may_come_late():
    both = [Estimate(p, attitude=Attitude(q)) for p, q in zip(PATH, POSES.quaternions, strict=True)]
    late_pose = track_of([Estimate(attitude=e.attitude) for e in both[:5]] + both[5:])
    assert late_pose.poses == pytest.approx(PATH[5:])
    late_attitude = track_of([Estimate(e.pose) for e in both[:5]] + both[5:])
    assert late_attitude.quaternions == pytest.approx(POSES.quaternions)
    with pytest.raises(ValueError, match="like the last"):
        track_of(both[:5] + [Estimate(e.pose) for e in both[5:]])


def test_nothing_is_scored_in_a_gap_of_the_truth():
    is_kept = (TIMES < 3) | (TIMES > 8)
    gappy = Trajectory.of_positions(TIMES[is_kept], PATH[is_kept, :2])
    metrics, _ = scored(map(Estimate, PATH), gappy, TOLD)
    assert metrics["position_rmse_m"] == pytest.approx(0)
    assert metrics["truth_coverage"] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    "text",
    [
        "1 3 4\n2 5 6\n",
        "# t,x,y\n1,3,4\n2,5,6\n",
        "time;North [m];East [m]\n1;4;3\n2;6;5\n",
        "t x y z\n1 3 4 9\n2 5 6 9\n",
        "1 3 4 0\n2 5 6 0\n",
        "1 3 4 0 0 0 0 1\n2 5 6 0 0 0 0 1\n",
        "1 3 4 0 0 0 0 0\n2 5 6 0 0 0 0 0\n",
    ],
)
def test_a_truth_of_positions_is_read_in_each_layout(write, text):
    path = read_truth(write("truth.txt", text))
    assert (path.has_orientation, path.positions[:, :2].tolist()) == (False, [[3, 4], [5, 6]])


def test_a_drive_along_x_keeps_its_heading_of_zero(write):
    assert read_truth(write("truth.txt", "1 3 4 0 0 0 0 1\n2 5 4 0 0 0 0 1\n")).has_orientation


def test_a_truth_in_degrees_becomes_metres(write):
    path = read_truth(write("rtk.csv", "t,lon,lat\n0,0,0\n1,10,0\n2,10.001,0\n3,10,0.001\n"))
    # These are a thousandth of a degree along the equator and along a meridian of WGS 84.
    metres = np.array([[0, 0], [111.319, 0], [0, 110.574]])
    assert path.positions[:, :2] == pytest.approx(metres, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,x,y\n1,2,3\n", "--map"),
        ("t,x (yd),y (yd)\n1,2,3\n", "one of m, cm"),
        ("t,lat,lon\n1,135,35\n", "swapped"),
        ("t,beacon,range\n1,2,3\n", "t, x, y"),
    ],
)
def test_other_tables_of_three_columns_are_refused(write, text, words):
    with pytest.raises(driftlab.InputError, match=rf"truth\.csv.*{words}"):
        read_truth(write("truth.csv", text))
