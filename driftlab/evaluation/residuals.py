"""Estimates against the truth, row by row, for scoring, the report and the viewer."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, spatial_rotation, wrap
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.prior import Prior
from driftlab.evaluation.results import Track

# The name and display unit of each column of the errors, for poses and for attitudes.
POSE_PARTS = (("x", "m"), ("y", "m"), ("heading", "deg"))
ATTITUDE_PARTS = (("roll", "deg"), ("pitch", "deg"), ("yaw", "deg"))


class Scored(NamedTuple):
    """A track beside the truth. Rows that the truth does not cover have NaN for errors."""

    track: Track
    frame: Pose
    parts: tuple[tuple[str, str], ...]
    errors: Floats
    covariances: Floats | None

    @classmethod
    def of(cls, track: Track, truth: Trajectory | None, prior: Prior) -> "Scored":
        errors, frame = np.full((len(track.times), 3), np.nan), Pose()
        if truth is not None and len(truth) and (rows := np.isin(track.times, truth.times)).any():
            true = truth.at(track.times[rows])
            if track.poses is not None:
                frame = start_to_truth(track.poses[rows], true.poses, prior)
                errors[rows] = pose_errors(track.poses[rows], true.poses, frame)
            elif track.quaternions is not None:
                pair = track.quaternions[rows], true.quaternions
                errors[rows] = attitude_errors(*pair, truth_to_start(*pair, prior))
        if track.poses is None:
            return cls(track, frame, ATTITUDE_PARTS, errors, track.attitude_covariances)
        return cls(
            track,
            frame,
            POSE_PARTS,
            *in_map_axes(errors, track.covariances, frame),
        )


def start_to_truth(poses: Floats, true_poses: Floats, prior: Prior) -> Pose:
    """The estimator's frame in the truth's: the same, unless it was not told where it began."""
    return Pose() if prior.fixes_frame else Pose(*true_poses[0]).compose(Pose(*poses[0]).inverse())


def pose_errors(poses: Floats, true_poses: Floats, frame: Pose) -> Floats:
    """(n, 3) in the estimator's `frame`, as its covariances are."""
    shifts = poses[:, :2] - frame.to_local(true_poses[:, :2])
    return np.column_stack([shifts, wrap(poses[:, 2] + frame.yaw - true_poses[:, 2])])


def steps_of(poses: Floats) -> Floats:
    """Each pose in the frame of the one before."""
    (dx, dy, turn), yaws = np.diff(poses, axis=0).T, poses[:-1, 2]
    cos, sin = np.cos(yaws), np.sin(yaws)
    return np.column_stack([cos * dx + sin * dy, cos * dy - sin * dx, turn])


def in_map_axes(
    errors: Floats, covariances: Floats | None, frame: Pose
) -> tuple[Floats, Floats | None]:
    """From the estimator's `frame`, so that a chart's x is the map's."""
    turn = spatial_rotation(frame.yaw, 0, 0)
    return errors @ turn.T, None if covariances is None else turn @ covariances @ turn.T


def truth_to_start(quaternions: Floats, true_quaternions: Floats, prior: Prior) -> Floats:
    """The quaternion that takes true attitudes into the estimator's frame."""
    from scipy.spatial.transform import Rotation

    starts_level = np.hypot(*true_quaternions[0, :2]) < 1e-9
    if prior.attitude is not None or (prior.fixes_frame and starts_level):
        return np.array([0.0, 0.0, 0.0, 1.0])
    first, true = Rotation.from_quat(quaternions[0]), Rotation.from_quat(true_quaternions[0])
    return (first * true.inv()).as_quat()


def attitude_errors(quaternions: Floats, true_quaternions: Floats, turn: Floats) -> Floats:
    """(n, 3) about the axes of the estimator's frame; `turn` is from `truth_to_start`."""
    from scipy.spatial.transform import Rotation

    true = Rotation.from_quat(turn) * Rotation.from_quat(true_quaternions)
    return (true * Rotation.from_quat(quaternions).inv()).as_rotvec()


def nees_by_row(errors: Floats, covariances: Floats) -> Floats:
    """e' inv(P) e per degree of freedom; NaN where P is not given, or not positive definite."""
    spectrum = np.linalg.eigvalsh(np.nan_to_num(covariances))
    rows = spectrum[:, 0] > 1e-14 * np.abs(spectrum[:, -1])
    values = np.full(len(errors), np.nan)
    weighted = np.linalg.solve(covariances[rows], errors[rows, :, None])[:, :, 0]
    values[rows] = np.mean(errors[rows] * weighted, axis=1)
    return values
