"""The scan-matching filter's own path, which fills in the poses between the graph's keyframes."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, compose_all, motions_between
from estimators.core import recovery
from estimators.core.trail import Trail
from estimators.frontends.smoothing.tape import Tape

_MOMENTS_S = np.array([1e-4, 2e-4])  # less than lies between two stamps


class FrameLoss(NamedTuple):
    """The times of a kidnapping."""

    agreed_at: float
    """The last scan that fitted the old frame."""
    noticed_at: float
    """The first that contradicted it."""
    resumed_at: float
    """The keyframe that began a new one."""


class ScanTrail(Trail):
    def __init__(self) -> None:
        super().__init__()
        self.losses: list[FrameLoss] = []
        self._noise = Tape(10)  # the time, and the covariance

    def note(self, time: float, pose: Pose, covariance: Floats) -> None:
        """The `covariance` is relative to the newest keyframe."""
        self.add(time, pose)
        self._noise.add(time, *covariance.ravel().tolist())

    def noise(self, times: Floats) -> Floats:
        """The covariances that the motion since the last matched scan has added."""
        stamps, *columns = self._noise.rows().T
        parts = [np.interp(times, stamps, column) for column in columns]
        return np.column_stack(parts).reshape(-1, 3, 3)

    def doubt(self, times: Floats) -> Floats:
        """The covariances that a kidnapping adds: it may have come at any time between two scans,
        and only the wheels lead on from there to the next keyframe."""
        added = np.zeros((len(times), 3, 3))
        for agreed_at, noticed_at, resumed_at in self.losses:
            added[(agreed_at < times) & (times < noticed_at)] = recovery.ANYWHERE.covariance
            added[(noticed_at <= times) & (times < resumed_at)] = recovery.SLIP.covariance
        return added

    def spread(
        self, times: Floats, keyframe_times: Floats, poses: Floats, covariances: Floats
    ) -> tuple[Floats, Floats]:
        """With more keyframes to either side of a kidnapping, so that none is blended across it."""
        stamps = keyframe_times
        for agreed_at, _, resumed_at in self.losses:
            later = int(
                np.searchsorted(stamps, (agreed_at + resumed_at) / 2).clip(1, len(poses) - 1)
            )
            sides, moments = [later - 1, later], max(agreed_at, stamps[later - 1]) + _MOMENTS_S
            motions = motions_between(self.at(stamps[sides]), self.at(moments))
            stamps = np.insert(stamps, later, moments)
            poses = np.insert(poses, later, compose_all(poses[sides], motions), axis=0)
            covariances = np.insert(covariances, later, covariances[sides], axis=0)
        return super().spread(times, stamps, poses, covariances)
