"""Finds where a new outline lies among the keyframes': a coarse search, then a robust fit."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from estimators.frontends.scans import match_kernels
from estimators.frontends.scans.match_kernels import Keys
from estimators.frontends.scans.outline import Outline


class Match(NamedTuple):
    pose: Floats
    gradients: Floats
    """(k, 3) of each keyframe's log likelihood, by the pose."""
    informations: Floats
    """(k, 3, 3) with nothing along the directions that the scans do not pin down."""
    share: float
    """Of the probes, those that fit some keyframe."""
    points: float
    """How many of the scan's points that is."""
    is_degenerate: bool
    surprise: float
    """The chi-square of the pose under the Gaussian that it was sought in."""


def as_keys(outlines: Sequence[Outline]) -> Keys:
    return Keys(
        np.concatenate([outline.pieces for outline in outlines]),
        np.array([0, *accumulate(len(outline.pieces) for outline in outlines[:-1])]),
        np.array([outline.piece_at for outline in outlines]),
    )


def match(
    probes: Floats, keys: Keys, key_poses: Floats, guess: Floats, covariance: Floats
) -> Match:
    """Search three sigmas round `guess`, and refine the best under that same Gaussian."""
    start = match_kernels.search(probes, keys, key_poses, guess, covariance)
    return Match(*match_kernels.refine(probes, keys, key_poses, guess, covariance, start))
