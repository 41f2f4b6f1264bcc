"""A dense path with no jumps, which fills in the poses between a graph's keyframes."""

from array import array

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, compose_all, motions_between, wrap


class Trail:
    """It may drift, since only its motion from one keyframe to the next is used."""

    def __init__(self) -> None:
        self._rows = array("d")

    @classmethod
    def of(cls, times: Floats, poses: Floats) -> "Trail":
        """Of poses that share a time, the last one counts from then on."""
        trail = cls()
        trail._rows.frombytes(np.column_stack([times, poses]).tobytes())
        return trail

    def __len__(self) -> int:
        return len(self._rows) // 4

    def add(self, time: float, pose: Pose) -> None:
        """A pose that is no later than the last one replaces it."""
        if self._rows and time <= self._rows[-4]:
            self._rows[-3:] = array("d", pose)
        else:
            self._rows.extend((time, *pose))

    def at(self, times: Floats) -> Floats:
        stamps, x, y, yaw = np.array(self._rows).reshape(-1, 4).T
        return np.column_stack([np.interp(times, stamps, part) for part in (x, y, np.unwrap(yaw))])

    def spread(
        self, times: Floats, keyframe_times: Floats, poses: Floats, covariances: Floats
    ) -> tuple[Floats, Floats]:
        """Poses and covariances at `times`. Each is a blend of the two keyframes round it, carried
        along the trail, and weighted by the way to them."""
        ours, theirs = self.at(times), self.at(keyframe_times)
        later = np.searchsorted(keyframe_times, times)
        ends = np.clip((later - 1, later), 0, len(poses) - 1)
        motions = [motions_between(theirs[end], ours) for end in ends]
        before, after = (np.linalg.norm(motion, axis=1) + 1e-9 for motion in motions)
        share = before / (before + after)
        first, second = (compose_all(poses[e], m) for e, m in zip(ends, motions, strict=True))
        gaps = second - first
        gaps[:, 2] = wrap(gaps[:, 2])
        blended, spread = first + share[:, None] * gaps, np.zeros((len(times), 3, 3))
        blended[:, 2] = wrap(blended[:, 2])
        for end, weight in zip(ends, (1 - share, share), strict=True):
            jacobians, arms = np.tile(np.eye(3), (len(times), 1, 1)), blended - poses[end]
            jacobians[:, 0, 2], jacobians[:, 1, 2] = -arms[:, 1], arms[:, 0]
            carried = jacobians @ covariances[end] @ jacobians.transpose(0, 2, 1)
            spread += weight[:, None, None] * carried
        return blended, spread
