"""Estimates against the truth, row by row, for scoring, the report and the viewer."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Mask
from driftcore.geometry.planar import Pose, rotation, spatial_rotation, wrap
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.prior import Prior
from driftlab.evaluation.framing import Footing, Frame, Placement, Tie
from driftlab.evaluation.track import Track

# The name and display unit of each column of the errors, for poses and for attitudes.
POSE_PARTS = (("x", "m"), ("y", "m"), ("heading", "deg"))
ATTITUDE_PARTS = (("roll", "deg"), ("pitch", "deg"), ("yaw", "deg"))


class Scored(NamedTuple):
    """A track beside the truth. What the truth does not cover or hold has NaN for errors."""

    track: Track
    frame: Pose
    parts: tuple[tuple[str, str], ...]
    errors: Floats
    covariances: Floats | None
    """None too where a fitted frame has taken out the errors that they describe."""

    @classmethod
    def of(cls, track: Track, truth: Trajectory | None, prior: Prior) -> "Scored":
        errors, frame = np.full((len(track.times), 3), np.nan), Frame(Pose(), Tie.START)
        if truth is not None and len(truth) and (rows := np.isin(track.times, truth.times)).any():
            true = truth.at(track.times[rows])
            frame, turn = placement_of(track, rows, true, prior)
            if track.poses is not None:
                errors[rows] = pose_errors(track.poses[rows], true, frame.pose)
            elif track.quaternions is not None and true.has_orientation:
                pair = track.quaternions[rows], true.quaternions
                errors[rows] = attitude_errors(*pair, np.array(turn))
        if track.poses is None:
            return cls(track, frame.pose, ATTITUDE_PARTS, errors, track.attitude_covariances)
        covariances = None if frame.tie is Tie.FIT else track.covariances
        return cls(track, frame.pose, POSE_PARTS, *in_map_axes(errors, covariances, frame.pose))

    def nees(self) -> Floats:
        if self.covariances is None:
            return np.full(len(self.errors), np.nan)
        return nees_by_row(self.errors, self.covariances)

    def columns(self) -> dict[str, NDArray[Any]]:
        """By name with its SI unit, all in the truth's frame."""
        track = self.track
        names = [name + ("_m" if unit == "m" else "_rad") for name, unit in self.parts]
        columns: dict[str, NDArray[Any]] = {"time_s": track.times}
        if track.poses is not None:
            columns["x_m"], columns["y_m"] = self.frame.to_world(track.poses[:, :2]).T
            columns["heading_rad"] = wrap(track.poses[:, 2] + self.frame.yaw)
        columns |= {f"error_{name}": self.errors[:, axis] for axis, name in enumerate(names)}
        if self.covariances is not None:
            sigmas = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2).clip(0))
            columns |= {f"sigma_{name}": sigmas[:, axis] for axis, name in enumerate(names)}
        return columns | {"nees": self.nees(), "health": track.health}


def placement_of(track: Track, rows: Mask, truth: Trajectory, prior: Prior) -> Placement:
    """The track's own, or else that which follows from its `rows` and the truth at those."""
    poses, turns = (None if a is None else a[rows] for a in (track.poses, track.quaternions))
    footing = Footing(prior, track.sensors, track.datum)
    return track.placement or footing.placement(poses, turns, truth)


def pose_errors(poses: Floats, truth: Trajectory, frame: Pose) -> Floats:
    """(n, 3) in the estimator's `frame`, as its covariances are; NaN for an unknown heading."""
    shifts = poses[:, :2] - frame.to_local(truth.positions[:, :2])
    turns = wrap(poses[:, 2] + frame.yaw - truth.poses[:, 2])
    return np.column_stack([shifts, turns if truth.has_orientation else turns * np.nan])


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
    turned = np.concatenate([errors[..., :2] @ rotation(frame.yaw).T, errors[..., 2:]], axis=-1)
    return turned, None if covariances is None else turn @ covariances @ turn.T


def attitude_errors(quaternions: Floats, true_quaternions: Floats, turn: Floats) -> Floats:
    """(n, 3) about the axes of the estimator's frame; `turn` is from `Footing.turn`."""
    from scipy.spatial.transform import Rotation

    true = Rotation.from_quat(turn) * Rotation.from_quat(true_quaternions)
    return (true * Rotation.from_quat(quaternions).inv()).as_rotvec()


def inclination_errors(quaternions: Floats, true_quaternions: Floats) -> Floats:
    """(n,) the angle between the estimated and the true vertical, which no heading changes."""
    from scipy.spatial.transform import Rotation

    x, y, z, w = (
        (Rotation.from_quat(true_quaternions) * Rotation.from_quat(quaternions).inv()).as_quat().T
    )
    return 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))


def degrees_of_freedom(errors: Floats) -> int:
    """Two where the truth has no heading, and else three."""
    return 2 if np.isnan(errors[:, 2]).all() else 3


def nees_by_row(errors: Floats, covariances: Floats) -> Floats:
    """e' inv(P) e per degree of freedom; NaN where P is not given, or not positive definite."""
    size = degrees_of_freedom(errors)
    errors, covariances = errors[:, :size], covariances[:, :size, :size]
    spectrum = np.linalg.eigvalsh(np.nan_to_num(covariances))
    rows = spectrum[:, 0] > 1e-14 * np.abs(spectrum[:, -1])
    values = np.full(len(errors), np.nan)
    weighted = np.linalg.solve(covariances[rows], errors[rows, :, None])[:, :, 0]
    values[rows] = np.mean(errors[rows] * weighted, axis=1)
    return values
