"""Poses over time, in space: a planar run is the case with z, roll and pitch at zero."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.geometry.planar import Pose, wrap
from driftcore.sensors import CameraPose


def yaw_to_quaternion(yaws: Floats) -> Floats:
    """Rows (x, y, z, w) for turns about z."""
    zeros = np.zeros_like(yaws)
    return np.stack([zeros, zeros, np.sin(yaws / 2), np.cos(yaws / 2)], axis=-1)


def rows_around(time: float, flat: Sequence[float], width: int) -> Floats:
    """Of rows that lie end to end, each starting with its time: those next to `time`."""
    count = len(flat) // width
    after = bisect.bisect_left(range(count), time, key=lambda row: flat[row * width])
    return np.array(flat[max(after - 1, 0) * width : min(after + 1, count) * width]).reshape(
        -1, width
    )


@dataclass(frozen=True)
class Trajectory:
    """The poses of the body in the world frame, in space, at strictly increasing times."""

    times: Floats
    """(n,) The times, in seconds on the source's clock."""
    positions: Floats
    """(n, 3) The x, y and z, in metres."""
    quaternions: Floats
    """(n, 4) The orientations, as unit quaternions in the order x, y, z, w."""
    has_orientation: bool = True
    """False if only the positions are known. The quaternions are then placeholders."""
    shares_frame: bool = True
    """False for a truth whose axes are known to be others than those of the map or of north."""

    @classmethod
    def of_positions(cls, times: Floats, positions: Floats) -> "Trajectory":
        """Make a trajectory with no orientation, from rows of x, y or of x, y, z."""
        positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        return cls(times, positions, yaw_to_quaternion(np.zeros(len(times))), False)

    @classmethod
    def planar(cls, times: Floats, poses: Floats) -> "Trajectory":
        """Make a trajectory from rows of x, y and yaw."""
        positions = np.column_stack([poses[:, :2], np.zeros(len(poses))])
        return cls(times, positions, yaw_to_quaternion(poses[:, 2]))

    def __len__(self) -> int:
        return len(self.times)

    @property
    def poses(self) -> Floats:
        """(n, 3) The x, y and yaw: the trajectory as it is seen from above."""
        x, y, z, w = self.quaternions.T
        yaws = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        return np.column_stack([self.positions[:, :2], wrap(yaws)])

    def from_above(self) -> "Trajectory":
        """Without its heights, roll and pitch."""
        flat = Trajectory.planar(self.times, self.poses)
        return replace(self, positions=flat.positions, quaternions=flat.quaternions)

    def covers(self, times: Floats) -> Mask:
        """Return a mask of the `times` that are neither beyond the ends nor within a gap.

        A gap is an interval of over a second that is also over ten times the usual spacing.
        """
        if len(self) < 2:
            return np.isin(times, self.times)
        spacing = np.diff(self.times)
        is_hole = spacing > max(1.0, 10 * float(np.median(spacing)))
        inside = (times >= self.times[0]) & (times <= self.times[-1])
        return (inside & ~is_hole[self._interval(times)]) | np.isin(times, self.times)

    def at(self, times: Floats) -> "Trajectory":
        """Return the trajectory interpolated at `times`, all of which it must cover."""
        if len(times) and not self.times[0] <= np.min(times) <= np.max(times) <= self.times[-1]:
            raise ValueError("a trajectory is not extrapolated; pick the times that it covers()")
        if len(self) < 2:
            rows = np.zeros(len(times), dtype=int)
            return replace(self.rows(rows), times=times)
        before = self._interval(times)
        share = ((times - self.times[before]) / np.diff(self.times)[before])[:, None]
        positions = (1 - share) * self.positions[before] + share * self.positions[before + 1]
        first, second = self.quaternions[before], self.quaternions[before + 1]
        cosine = np.sum(first * second, axis=1, keepdims=True)
        second = np.where(cosine < 0, -second, second)
        # This is slerp, written with sinc so that equal neighbours need no branch.
        angle = np.arccos(np.minimum(np.abs(cosine), 1.0)) / np.pi
        blend = (1 - share) * np.sinc((1 - share) * angle) * first
        blend += share * np.sinc(share * angle) * second
        blend /= np.linalg.norm(blend, axis=1, keepdims=True)
        return replace(self, times=times, positions=positions, quaternions=blend)

    def of_body(self, time_offset_s: float, mount: Pose) -> "Trajectory":
        """The body's path on its own clock, if this is that of a marker at `mount` on it.

        Positions alone do not say which way the mount points, so only their stamps change.
        """
        shifted = replace(self, times=self.times + time_offset_s) if time_offset_s else self
        if not (any(mount) and self.has_orientation):
            return shifted
        body = mount.inverse()  # in the marker's frame
        (x, y, z, w), axes = self.quaternions.T, self.quaternions[:, :3]
        arm = np.array([body.x, body.y, 0.0])
        turned_arm = arm + 2 * np.cross(axes, np.cross(axes, arm) + w[:, None] * arm)
        c, s = np.cos(body.yaw / 2), np.sin(body.yaw / 2)
        turned = np.column_stack([c * x + s * y, c * y - s * x, c * z + s * w, c * w - s * z])
        return replace(shifted, positions=self.positions + turned_arm, quaternions=turned)

    def around(self, time: float) -> "Trajectory":
        """The poses on either side of `time`."""
        after = int(np.searchsorted(self.times, time))
        return self.rows(slice(max(after - 1, 0), after + 1))

    def rows(self, rows: slice | np.ndarray) -> "Trajectory":
        parts = self.times[rows], self.positions[rows], self.quaternions[rows]
        return Trajectory(*parts, self.has_orientation, self.shares_frame)

    def _interval(self, times: Floats) -> np.ndarray:
        return np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self) - 2)


@dataclass(frozen=True)
class Truth:
    """The ground truth, as far as it is known. It is used for scoring, and no estimator sees it."""

    trajectory: Trajectory | None = None
    """The true path of the robot."""
    landmarks: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The true x and y of each landmark, by id."""
    kidnaps: tuple[float, ...] = ()
    """The times at which the robot was carried to another place."""
    cameras: dict[str, CameraPose] = field(default_factory=dict)
    """Where the fixed cameras hang at the end, by sensor name."""
