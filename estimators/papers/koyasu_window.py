"""The Kalman filter of Koyasu et al.: the last few poses, relative to a base (eqs. 1 to 5).

Its eqs. 3 and 4 subtract poses as vectors, which holds only in shared axes. Here they compose.
"""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, pose_offset
from estimators.models.poses import attachment, axes, between, compose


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
        _, jac_base, jac_newest = compose(self._base, self._pose(-1))
        own = jac_newest @ self.marginal(-1)[1] @ jac_newest.T
        return jac_base @ self._base_covariance @ jac_base.T + own

    def newest_step(self) -> tuple[Pose, Floats]:
        """The newest pose in the frame of the one before, as both are known now."""
        step, *jacobians = between(self._pose(-2), self._pose(-1))
        jacobian = np.hstack(jacobians)
        return step, jacobian @ self._covariance[-6:, -6:] @ jacobian.T

    def move_base(self, motion: Pose, noise: Floats) -> None:
        self._base, jac_base, jac_motion = compose(self._base, motion)
        own = jac_motion @ noise @ jac_motion.T
        self._base_covariance = jac_base @ self._base_covariance @ jac_base.T + own

    def predict(self, motion: Pose, noise: Floats, most: Floats) -> tuple[Pose, Floats]:
        """Where odometry puts the next pose, and how unsure that is.

        The newest pose's own covariance counts up to `most`. Flat weights return three times the
        variance that they were given, which with few matches would grow without end.
        """
        pose, jac_newest, jac_motion = compose(self._pose(-1), motion)
        past = jac_newest @ self.marginal(-1)[1] @ jac_newest.T
        sizes = np.array([[np.trace(c[:2, :2]), c[2, 2]] for c in (most, past)])
        share = np.min(sizes[0] / np.maximum(sizes[1], 1e-30), initial=1.0)
        return pose, jac_motion @ noise @ jac_motion.T + share * past

    def append(self, pose: Pose, covariance: Floats) -> None:
        self._poses = np.vstack([self._poses, pose])
        self._covariance = np.pad(self._covariance, (0, 3))
        self._covariance[-3:, -3:] = covariance

    def extend(self, pose: Pose, covariance: Floats) -> None:
        """Add a pose that was matched as if the past were exact, and so inherits its error."""
        carried = attachment(self._pose(-1), pose) @ self._covariance[-3:]
        self.append(pose, covariance + carried[:, -3:] @ attachment(self._pose(-1), pose).T)
        self._covariance[-3:, :-3], self._covariance[:-3, -3:] = carried, carried.T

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
            expected, jac_earlier, jac_newest = between(self._pose(index), self._pose(-1))
            jacobian = np.zeros((3, len(self._covariance)))
            jacobian[:, _span(index)], jacobian[:, -3:] = jac_earlier, jac_newest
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
            poses[index - 1], jac_first, jac_own = between(first, self._pose(index))
            jacobian[_span(index - 1), _span(1)] = jac_first
            jacobian[_span(index - 1), _span(index)] = jac_own
        self._poses, self._covariance = poses, jacobian @ self._covariance @ jacobian.T

    def _pose(self, index: int) -> Pose:
        return Pose(*self._poses[index].tolist())


def _span(index: int) -> slice:
    return slice(3 * index, 3 * index + 3)
