"""A sliding window of keyframes, whose poses are stochastic clones in the filter's state."""

from collections.abc import Hashable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose, motions_between
from estimators.core import manifolds
from estimators.core.state import POSE, State
from estimators.frontends.scans.match_kernels import Keyframes, find_movers, own_covariance
from estimators.frontends.scans.segments import SegmentedScan
from estimators.models.mounting import Mounting
from estimators.models.pose_match_kernels import relative_covariance, step_covariances
from estimators.models.poses import adjoints

_ZERO = np.zeros(1, np.int64)  # the first row of a lone scan's segments
_STEP_SCALES = 0.25, 3.0  # the least and the greatest factor on a step's variance; chosen
_MOST_MOVERS = 0.4  # If more samples seem to have moved, it is the pose that is wrong; empirical.
SCAN = "scan"
"""The block of the newest scan's pose: the one at which its noisy points best lie on the world.
So each scan's noise is in the state once, however many other scans it is matched with."""


class Match(NamedTuple):
    pose: Floats
    gradients: Floats
    """(k, 3) of each keyframe's log likelihood, by the pose."""
    informations: Floats
    """(k, 3, 3) with nothing along the directions that the scans do not constrain."""
    inlier_ratio: float
    """The share of the samples that fit some keyframe."""
    points: float
    """How many of the scan's points that is."""
    is_degenerate: bool
    nis: float
    """The squared Mahalanobis distance of the pose, under the Gaussian that it was sought in."""


def as_keyframes(scans: Sequence[SegmentedScan]) -> Keyframes:
    if len(scans) == 1:
        return Keyframes(scans[0].segments, _ZERO, scans[0].segment_at[None])
    return Keyframes(
        np.concatenate([scan.segments for scan in scans]),
        np.array([0, *accumulate(len(scan.segments) for scan in scans[:-1])]),
        np.array([scan.segment_at for scan in scans]),
    )


class KeyframeWindow:
    def __init__(self, state: State, size: int) -> None:
        self._state, self.size = state, size
        self._names: list[Hashable] = []
        self._scans: list[SegmentedScan] = []
        state.add([SCAN], manifolds.SE2, Pose())

    @property
    def is_empty(self) -> bool:
        return not self._names

    @property
    def starts(self) -> Ints:
        """The keyframes' first columns, oldest first."""
        return self._state.columns(*self._names)[::3].copy()

    @property
    def poses(self) -> Floats:
        return self._state.mean[self._state.columns(*self._names)].reshape(-1, 3)

    def place(self, scan: SegmentedScan, mounting: Mounting) -> None:
        """Start `SCAN` at the pose of the sensor."""
        state, own = self._state, as_keyframes([scan])
        pose, jacobian = mounting.pose(state)
        noise = own_covariance(scan.samples, own, pose.item(2))
        state.assign(SCAN, pose, noise, (state.columns(POSE, mounting.block), jacobian))

    def last_step(self) -> tuple[Pose, Pose]:
        """The poses of the newest keyframe and of `SCAN`."""
        return Pose(*self._state[self._names[-1]].tolist()), Pose(*self._state[SCAN].tolist())

    def step_covariance(self) -> Floats:
        """Of `SCAN` relative to the newest keyframe, in world axes."""
        state = self._state
        ends = state.spans[self._names[-1]].start, state.spans[SCAN].start
        return relative_covariance(state.mean, state.covariance, *ends)

    def robot_covariance(self) -> Floats:
        """In world axes, relative to the newest keyframe if there is one."""
        state = self._state
        if not self._names:
            return state.covariance_of(POSE)
        ends = state.spans[self._names[-1]].start, state.spans[POSE].start
        return relative_covariance(state.mean, state.covariance, *ends)

    def chain(self, *, do_errors_cancel: bool) -> tuple[Floats, Floats]:
        """The poses of the keyframes and of `SCAN`, and the covariance of each but the first
        relative to the one before, in its own axes.

        Neighbouring steps share the noise of their scans. If that is all their error, it cancels,
        and the covariances are scaled, axis by axis, to add up to that of the whole window.
        """
        state = self._state
        columns = state.columns(*self._names, SCAN)
        starts, poses = columns[::3].copy(), state.mean[columns].reshape(-1, 3)
        steps = step_covariances(state.mean, state.covariance, starts)
        if do_errors_cancel and len(steps) > 1:
            (whole,) = step_covariances(state.mean, state.covariance, starts[[0, -1]])
            carried = adjoints(motions_between(poses[-1], poses[1:]))
            summed = np.einsum("nij,njk,nik->i", carried, steps, carried)
            scales = np.sqrt(np.clip(whole.diagonal() / (summed + 1e-18), *_STEP_SCALES))
            steps *= np.outer(scales, scales)
        return poses, steps

    def standing(self, scan: SegmentedScan, covariance: Floats) -> Floats:
        """The samples of the scan at `SCAN`, without those of things that have moved."""
        movers = find_movers(scan.samples, self.segments, self.poses, self._state[SCAN], covariance)
        is_credible = 0 < np.count_nonzero(movers) <= _MOST_MOVERS * len(movers)
        return scan.samples.compress(~movers, axis=1) if is_credible else scan.samples

    def violation(self, scan: SegmentedScan, pose: Floats, covariance: Floats) -> float:
        """The share of its samples that stand where a keyframe's rays went through, plus that of
        the newest keyframe's which stand where its own rays did."""
        poses = self.poses
        theirs = self._scans[-1].samples, as_keyframes([scan]), pose[None], poses[-1]
        ours = scan.samples, self.segments, poses, pose
        movers = find_movers(*ours, covariance), find_movers(*theirs, covariance)
        return sum(np.count_nonzero(some) / len(some) for some in movers)

    def add(self, scan: SegmentedScan, *, is_alone: bool = False) -> None:
        """Make `SCAN` a keyframe. In a full window, it takes over the oldest one's block."""
        if is_alone:
            self._names, self._scans = [], []
        name: Hashable = SCAN, len(self._names)
        if len(self._names) == self.size:
            name, _ = self._names.pop(0), self._scans.pop(0)
        self._state.clone(SCAN, name)
        self._names.append(name)
        self._scans.append(scan)
        self.segments = as_keyframes(self._scans)
