"""Lays an estimator's frame on the truth's as scoring does, but by the run so far."""

from dataclasses import replace

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Estimate
from driftlab.evaluation.framing import Footing, Frame, Tie

# These are chosen.
_MOST_PAIRS = 1000  # A frame is fitted to no more poses than this.
_REFIT_GROWTH = 1.1  # It is fitted again when the run has grown by this factor.


class Alignment:
    def __init__(self, footing: Footing) -> None:
        self.frame = Frame(Pose(), Tie.START)
        self.turn: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0)
        """The quaternion that takes true attitudes into the estimator's frame."""
        self._footing = footing
        self._first_attitudes: tuple[Floats, Floats] | None = None
        self._pairs: list[tuple[float, ...]] = []
        """Its pose beside the true one, at every `_stride`th of the `_count` calls."""
        self._count, self._stride, self._next_fit = 0, 1, 0.0

    def add(self, estimate: Estimate, truth: Trajectory) -> None:
        self._count += 1
        if estimate.pose is not None and (not self._pairs or self._count % self._stride == 0):
            self._pairs.append((*estimate.pose, *truth.poses[0]))
            if len(self._pairs) > _MOST_PAIRS:
                self._pairs, self._stride = self._pairs[::2], 2 * self._stride
        if estimate.attitude and self._first_attitudes is None:
            self._first_attitudes = np.array([estimate.attitude.quaternion]), truth.quaternions
        if self._count < self._next_fit:
            return
        self._next_fit = _REFIT_GROWTH * self._count
        footing = self._footing._replace(datum=estimate.datum)
        if pairs := self._pairs:
            poses, true_poses = np.hsplit(np.array(pairs), 2)
            path = Trajectory.planar(np.arange(len(pairs), dtype=float), true_poses)
            self.frame = footing.frame(poses, replace(path, has_orientation=truth.has_orientation))
        if self._first_attitudes and truth.has_orientation:
            turn = footing.turn(*self._first_attitudes, self.frame if pairs else None)
            self.turn = tuple(turn.tolist())
