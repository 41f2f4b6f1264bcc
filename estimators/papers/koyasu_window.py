"""The paper's Kalman filter: the last few poses, relative to the one before them (eqs. 1 to 5).

Its eqs. 3 and 4 subtract poses as vectors, which holds only in shared axes. Here they compose.
"""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, pose_offset
from estimators.papers.koyasu_jacobians import axes, between, compose


class RelativeWindow:
    """Pose 0 is the base itself, which is exact in its own frame."""

    def __init__(self, start: Pose, covariance: Floats) -> None:
        self._base, self._base_covariance = start, covariance
        self._poses, self._covariance = np.zeros((1, 3)), np.zeros((3, 3))

    def marginal(self, index: int) -> tuple[Floats, Floats]:
        span = _span(index % len(self._poses))
        return self._poses[index], self._covariance[span, span].copy()

    def newest_in_world(self) -> Pose:
        return self._base.compose(self._pose(-1))

    def covariance_in_world(self) -> Floats:
        _, by_base, by_newest = compose(self._base, self._pose(-1))
        return (
            by_base @ self._base_covariance @ by_base.T
            + by_newest @ self.marginal(-1)[1] @ by_newest.T
        )

    def move_base(self, motion: Pose, noise: Floats) -> None:
        self._base, by_base, by_motion = compose(self._base, motion)
        self._base_covariance = (
            by_base @ self._base_covariance @ by_base.T + by_motion @ noise @ by_motion.T
        )

    def predict(self, motion: Pose, noise: Floats, most: Floats) -> tuple[Pose, Floats]:
        """Where odometry puts the next pose, and how unsure that is.

        The newest pose's own doubt counts up to `most`. Flat weights return three times the
        variance that they were given, which with few matches would grow without end.
        """
        pose, by_newest, by_motion = compose(self._pose(-1), motion)
        past = by_newest @ self.marginal(-1)[1] @ by_newest.T
        sizes = np.array([[np.trace(c[:2, :2]), c[2, 2]] for c in (most, past)])
        share = np.min(sizes[0] / np.maximum(sizes[1], 1e-30), initial=1.0)
        return pose, by_motion @ noise @ by_motion.T + share * past

    def append(self, pose: Pose, covariance: Floats) -> None:
        self._poses = np.vstack([self._poses, pose])
        self._covariance = np.pad(self._covariance, (0, 3))
        self._covariance[-3:, -3:] = covariance

    def fuse(self, matches: list[tuple[Pose, Floats]]) -> None:
        """Start a new pose from its match with the base, and fuse the others as independent.

        Each match is the new pose in the base's frame, were the scan that it is with exact.
        """
        measured = [
            (self._pose(i).motion_to(pose), axes(self._pose(i).yaw))
            for i, (pose, _) in enumerate(matches)
        ]
        self.append(*matches[0])
        for index in range(1, len(matches)):
            relative, turn = measured[index]
            expected, by_earlier, by_newest = between(self._pose(index), self._pose(-1))
            jacobian = np.zeros((3, len(self._covariance)))
            jacobian[:, _span(index)], jacobian[:, -3:] = by_earlier, by_newest
            innovation = pose_offset(np.array(relative), np.array(expected))
            cross = self._covariance @ jacobian.T
            gain = np.linalg.solve(jacobian @ cross + turn.T @ matches[index][1] @ turn, cross.T).T
            self._poses += (gain @ innovation).reshape(-1, 3)
            self._covariance -= gain @ cross.T
            self._covariance = (self._covariance + self._covariance.T) / 2

    def rebase(self) -> None:
        """Let the base go, and make the pose after it the base."""
        first = self._pose(1)
        self.move_base(first, self.marginal(1)[1])
        jacobian = np.zeros((len(self._covariance) - 3, len(self._covariance)))
        poses = np.zeros((len(self._poses) - 1, 3))
        for index in range(2, len(self._poses)):
            poses[index - 1], by_first, by_own = between(first, self._pose(index))
            jacobian[_span(index - 1), _span(1)], jacobian[_span(index - 1), _span(index)] = (
                by_first,
                by_own,
            )
        self._poses, self._covariance = poses, jacobian @ self._covariance @ jacobian.T

    def _pose(self, index: int) -> Pose:
        return Pose(*self._poses[index].tolist())


def _span(index: int) -> slice:
    return slice(3 * index, 3 * index + 3)
