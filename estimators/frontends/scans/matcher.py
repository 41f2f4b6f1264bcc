"""Finds where a new scan lies among the keyframes: a coarse search, then a robust fit."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from estimators.frontends.scans import match_kernels
from estimators.frontends.scans.match_kernels import Keyframes
from estimators.frontends.scans.segments import SegmentedScan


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
    return Keyframes(
        np.concatenate([scan.segments for scan in scans]),
        np.array([0, *accumulate(len(scan.segments) for scan in scans[:-1])]),
        np.array([scan.segment_at for scan in scans]),
    )


def match(
    samples: Floats, keyframes: Keyframes, key_poses: Floats, guess: Floats, covariance: Floats
) -> Match:
    """Search three sigmas round `guess`, and refine the best under that same Gaussian."""
    start = match_kernels.search(samples, keyframes, key_poses, guess, covariance)
    return Match(*match_kernels.refine(samples, keyframes, key_poses, guess, covariance, start))
