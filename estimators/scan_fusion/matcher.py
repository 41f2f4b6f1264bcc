"""Finds where a new outline lies among the keyframes': a coarse search, then a robust fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry import Pose, wrap
from estimators.scan_fusion import match_kernels
from estimators.scan_fusion.jacobians import axes
from estimators.scan_fusion.outline import Outline

_BLURS_M = (0.15, 0.08, 0.04, 0.02, 0.0, 0.0, 0.0)
_SETTLED = 50.0  # a step this small, in chi-square summed over the keyframes, ends the fit
_COARSE_KEYS = 2  # the newest keyframes, which alone are used until the blur is gone
_COARSE_PROBES = 48
_MOST_STEPS = (11, 61)  # of the search, along each axis and in heading
_OVER_NOISE = 6.0  # a direction is seen if it has this many times the information that noise gives
_UNSEEN_M = 0.3  # and if it is fixed to better than this
_TO_METRES = np.array([1.0, 1.0, match_kernels.LEVER_M])  # a turn counts by that lever

Keys = Sequence[tuple[Floats, Outline]]
"""Each keyframe's pose and outline, oldest first."""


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


def match(outline: Outline, keys: Keys, guess: Floats, covariance: Floats) -> Match:
    """Search three sigmas round `guess`, and refine the best under that same Gaussian."""
    pose, precision = _search(outline, keys[-1], guess, covariance), np.linalg.inv(covariance)
    # No more blur than the doubt calls for, or a person who has walked on would still seem to fit.
    doubt = 3 * math.sqrt(np.max(np.diag(covariance) * _TO_METRES**2) / 2)
    for blur in (blur for blur in _BLURS_M if blur <= doubt):
        fits = np.zeros(len(outline.probes))
        terms = [
            match_kernels.linearize(
                pose, outline.probes, key, other.pieces, other.piece_at, blur, fits
            )
            for key, other in (keys[-_COARSE_KEYS:] if blur else keys)
        ]
        gradients, informations, spurious = (np.array(part) for part in zip(*terms, strict=True))
        seen = seen_part(informations.sum(axis=0), spurious.sum(axis=0))
        gradients, informations = gradients @ seen, seen.T @ informations @ seen
        offset = pose - guess
        step = np.linalg.solve(
            informations.sum(axis=0) + precision, gradients.sum(axis=0) - precision @ offset
        )
        gradients, pose = gradients - informations @ step, pose + step
        if not blur and step @ informations.sum(axis=0) @ step < _SETTLED:
            break
    pose[2] = wrap(pose[2])
    points = float(fits @ outline.probes[:, 7])
    return Match(
        pose, gradients, informations, float(fits.mean()), points, bool(np.trace(seen) < 2.5)
    )


def without_movers(outline: Outline, keys: Keys, guess: Floats, covariance: Floats) -> Outline:
    """Without the probes that stand where a keyframe's rays went through, if `guess` is right."""
    doubt = 3 * np.sqrt([covariance[0, 0] + covariance[1, 1], covariance[2, 2]])
    has_moved = np.zeros(len(outline.probes), dtype=bool)
    for key, other in keys:
        relative = np.array(Pose(*key.tolist()).motion_to(Pose(*guess.tolist())))
        match_kernels.mark_seen_through(
            relative, outline.probes, other.pieces, other.piece_at, doubt, has_moved
        )
    # If that is most of them, it is the guess that has moved.
    return (
        outline if has_moved.mean() > 0.4 else outline._replace(probes=outline.probes[~has_moved])
    )


def seen_part(information: Floats, spurious: Floats) -> Floats:
    """The projection that removes from a change of pose what the scans cannot really see.

    Along a bare corridor, noise in the walls' directions looks like information, and is none.
    """
    scale = np.outer(_TO_METRES, _TO_METRES)
    strengths, directions = np.linalg.eigh(information / scale)
    noise = np.sum(directions * (spurious / scale @ directions), axis=0)
    kept = directions[:, strengths > _OVER_NOISE * noise + _UNSEEN_M**-2]
    return kept @ kept.T * _TO_METRES / _TO_METRES[:, None]


def own_error(outline: Outline) -> Floats:
    """The covariance of the shift that a scan's own noise gives it, in its own axes."""
    origin, fits = np.zeros(3), np.zeros(len(outline.probes))
    _, twice_over, spurious = match_kernels.linearize(
        origin, outline.probes, origin, outline.pieces, outline.piece_at, 0.0, fits
    )
    seen = seen_part(twice_over, spurious)  # matched with itself, its noise is counted twice
    return np.asarray(np.linalg.pinv(2 * seen.T @ twice_over @ seen, 1e-9, hermitian=True), float)


def _search(
    outline: Outline, key: tuple[Floats, Outline], guess: Floats, covariance: Floats
) -> Floats:
    key_pose, other = Pose(*key[0].tolist()), key[1]
    variances, directions = np.linalg.eigh(covariance[:2, :2])
    reaches = 3 * np.sqrt([*variances, covariance[2, 2]])
    spacings, most = (0.25, 0.25, 0.03), (_MOST_STEPS[0], *_MOST_STEPS)
    lines = [
        np.linspace(-reach, reach, count)
        if (count := min(2 * round(reach / spacing) + 1, limit)) > 1
        else [0.0]
        for reach, spacing, limit in zip(
            np.minimum(reaches, (9, 9, math.pi)).tolist(), spacings, most, strict=True
        )
    ]
    offsets = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3)
    if len(offsets) == 1:
        return guess.copy()
    cost = np.sum((offsets / reaches) ** 2, axis=1)  # settles ties in favour of the guess
    offsets[:, :2] = offsets[:, :2] @ directions.T
    poses = key_pose.motion_to(Pose(*guess.tolist())) + offsets @ axes(key_pose.yaw)
    probes = np.ascontiguousarray(
        outline.probes[:: math.ceil(len(outline.probes) / _COARSE_PROBES)]
    )
    scores = match_kernels.score_poses(poses, probes, other.pieces, other.piece_at, 0.12)
    return guess + offsets[np.argmax(scores - 2 * cost)]
