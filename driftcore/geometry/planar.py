"""Rigid motion in the plane, SE(2), in the axes of REP 103.

That is x forward, y left and angles counter-clockwise, in metres and radians.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from driftcore.arrays import Floats

Angle = TypeVar("Angle", float, Floats)


def wrap(angle: Angle) -> Angle:
    """Return the same direction as `angle` within [-pi, pi). It also takes an array."""
    return (angle + math.pi) % math.tau - math.pi


def rotation(angle: float) -> Floats:
    """The 2 x 2 matrix that turns a column vector by `angle`."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


def spatial_rotation(yaw: float, pitch: float, roll: float) -> Floats:
    """(3, 3) a turn about z, then about the new y (nose down), then about the new x."""
    cy, sy, cp, sp = math.cos(yaw), math.sin(yaw), math.cos(pitch), math.sin(pitch)
    cr, sr = math.cos(roll), math.sin(roll)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


class Twist(NamedTuple):
    """A velocity in the robot's own frame. It is a named tuple.

    A velocity that is multiplied by a duration is also a `Twist`, called a travel, in metres and
    radians.
    """

    forward: float = 0.0
    """The speed along the robot's x axis, in m/s."""
    left: float = 0.0
    """The speed along the robot's y axis, in m/s."""
    turn: float = 0.0
    """The counter-clockwise turn rate, in rad/s."""

    def times(self, factor: float) -> "Twist":
        """Return this twist multiplied by `factor`, such as a duration."""
        return Twist(self.forward * factor, self.left * factor, self.turn * factor)

    def arc(self) -> "Pose":
        """Return the motion of one second at this velocity: the exponential map of SE(2)."""
        half = self.turn / 2
        cos, sin = math.cos(half), math.sin(half)
        chord = sin / half if half else 1.0
        return Pose(
            chord * (cos * self.forward - sin * self.left),
            chord * (sin * self.forward + cos * self.left),
            self.turn,
        )


class Pose(NamedTuple):
    """A position and a heading in the plane, or a rigid motion in SE(2). It is a named tuple."""

    x: float = 0.0
    """The position along the x axis, in metres."""
    y: float = 0.0
    """The position along the y axis, in metres."""
    yaw: float = 0.0
    """The heading in radians, counter-clockwise from the x axis."""

    def compose(self, motion: "Pose") -> "Pose":
        """Return the pose that is reached by `motion`, which is given in this pose's frame."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            self.x + cos * motion.x - sin * motion.y,
            self.y + sin * motion.x + cos * motion.y,
            wrap(self.yaw + motion.yaw),
        )

    def inverse(self) -> "Pose":
        """Return the motion that undoes this one."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(-cos * self.x - sin * self.y, sin * self.x - cos * self.y, -self.yaw)

    def motion_to(self, other: "Pose") -> "Pose":
        """Return the pose `other` as it is seen from this pose."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        dx, dy = other.x - self.x, other.y - self.y
        return Pose(cos * dx + sin * dy, cos * dy - sin * dx, wrap(other.yaw - self.yaw))

    def travel(self) -> Twist:
        """Return the travel along one arc that makes this motion: the logarithm of SE(2)."""
        half = self.yaw / 2
        cos, sin = math.cos(half), math.sin(half)
        stretch = half / sin if half else 1.0
        return Twist(
            stretch * (cos * self.x + sin * self.y),
            stretch * (cos * self.y - sin * self.x),
            self.yaw,
        )

    def to_world(self, points: Floats) -> Floats:
        """Transform (n, 2) points from this pose's own frame to the frame that it is given in."""
        return points @ rotation(self.yaw).T + (self.x, self.y)

    def to_local(self, points: Floats) -> Floats:
        """Transform (n, 2) points into this pose's own frame. It is the inverse of `to_world`."""
        return (points - (self.x, self.y)) @ rotation(self.yaw)


def pose_offset(pose: Floats, origin: Floats) -> Floats:
    """The difference of two rows x, y, yaw, in world axes."""
    offset = pose - origin
    offset[2] = wrap(offset[2])
    return offset


def compose_all(poses: Floats, motions: Floats) -> Floats:
    """`Pose.compose` for arrays whose last axis is x, y and yaw."""
    (x, y, yaw), (ahead, aside, turn) = poses.T, motions.T
    cos, sin = np.cos(yaw), np.sin(yaw)
    return _as_rows(x + cos * ahead - sin * aside, y + sin * ahead + cos * aside, wrap(yaw + turn))


def motions_between(poses: Floats, others: Floats) -> Floats:
    """`Pose.motion_to` for such arrays."""
    (x, y, turn), cos, sin = (others - poses).T, np.cos(poses.T[2]), np.sin(poses.T[2])
    return _as_rows(cos * x + sin * y, cos * y - sin * x, wrap(turn))


def _as_rows(x: Floats, y: Floats, yaw: Floats) -> Floats:
    """Several times as quick as `np.stack`, for a few poses."""
    rows = np.empty((*x.shape, 3))
    rows[..., 0], rows[..., 1], rows[..., 2] = x, y, yaw
    return rows


def arcs_of(travels: Floats) -> Floats:
    """`Twist.arc` for such arrays."""
    return _chords(travels, 1)


def travels_of(motions: Floats) -> Floats:
    """`Pose.travel` for such arrays."""
    return _chords(motions, -1)


def _chords(rows: Floats, sign: int) -> Floats:
    x, y, turn = rows.T
    chord = (x + 1j * y) * np.exp(0.5j * sign * turn) * np.sinc(turn / math.tau) ** sign
    return _as_rows(chord.real, chord.imag, turn)


def chained(motions: Floats) -> Floats:
    """The poses that those motions lead through, from the origin."""
    headings = np.zeros((len(motions), 3))
    headings[1:, 2] = np.cumsum(motions[:-1, 2])
    steps = compose_all(headings, motions)
    steps[:, 2] = motions[:, 2]
    poses = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
    poses[:, 2] = wrap(poses[:, 2])
    return poses


def pose_distance(pose: Floats, mean: Floats, covariance: Floats) -> float:
    """The squared Mahalanobis distance."""
    offset = pose_offset(pose, mean)
    return float(offset @ np.linalg.solve(covariance, offset))


def polar_to_points(ranges: Floats, bearings: Floats) -> Floats:
    points = np.empty((len(ranges), 2))
    points[:, 0] = ranges * np.cos(bearings)
    points[:, 1] = ranges * np.sin(bearings)
    return points


def fit_rigid(points: Floats, targets: Floats) -> Pose:
    """The motion whose `to_world` lays `points` (n, 2) on `targets` with least squared error.

    This is the closed form of the orthogonal Procrustes problem in the plane.
    """
    centre, target_centre = points.mean(axis=0), targets.mean(axis=0)
    moments = (points - centre).T @ (targets - target_centre)
    yaw = math.atan2(moments[0, 1] - moments[1, 0], moments[0, 0] + moments[1, 1])
    x, y = target_centre - rotation(yaw) @ centre
    return Pose(float(x), float(y), yaw)
