"""Relative pose error (Sturm et al., 2012), and errors on relations (Kuemmerle et al., 2009).

Both compare motions from one pose to another, which no choice of the world's frame changes.
"""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.trajectory import Trajectory

# A pair's length may differ from the one asked for by this share. It is evo's default.
_TOLERANCE = 0.1
# The default lengths of a pair, in metres or seconds. They are part of the metrics' definition.
_LENGTHS = 1.0, 10.0, 100.0
# A relation's stamp needs a pose within this many seconds; chosen to admit any path of 5 Hz.
_NEAR_S = 0.1


class PairLengths(NamedTuple):
    """How far apart the poses of a pair are. None is the first default that the poses resolve."""

    distance_m: float | None = None
    interval_s: float | None = None


class Motions(NamedTuple):
    """Each is in the frame of the pose that it starts from."""

    shifts: Floats
    quaternions: Floats


def relative_pose_errors(
    path: Trajectory, truth: Trajectory, lengths: PairLengths
) -> dict[str, float]:
    """Over distance along the truth, and over time, for two paths with the same stamps."""
    if not (path.has_orientation and truth.has_orientation) or len(path) < 2:
        return {}
    # Run folders hold nanometres. Finer noise would pick other poses of a turn on the spot.
    steps = np.linalg.norm(np.diff(np.round(truth.positions, 9), axis=0), axis=1)
    metrics: dict[str, float] = {}
    if found := _rates(path, truth, np.r_[0, np.cumsum(steps)], lengths.distance_m):
        length, shift, turn = found
        metrics |= {"rpe_percent": 100 * shift, "rpe_deg_per_m": turn, "rpe_distance_m": length}
    if found := _rates(path, truth, truth.times, lengths.interval_s):
        length, shift, turn = found
        metrics |= {"rpe_m_per_s": shift, "rpe_deg_per_s": turn, "rpe_interval_s": length}
    return metrics


def relation_errors(path: Trajectory, stamps: Floats, relations: Motions) -> dict[str, float]:
    """`stamps` (n, 2) are those of each relation's two poses. Those off the path are left out."""
    gaps = np.abs(path.times[_nearest(path.times, stamps)] - stamps)
    is_on = np.all(gaps <= _NEAR_S, axis=1)
    if not (path.has_orientation and is_on.any()):
        return {}
    ends = path.at(stamps[is_on].T.ravel().clip(path.times[0], path.times[-1]))
    ours = _between(ends, *np.arange(len(ends)).reshape(2, -1))
    metres, degrees = _errors(ours, Motions(*(part[is_on] for part in relations)))
    return {
        "relations": int(is_on.sum()),
        "relation_error_m": float(metres.mean()),
        "relation_sigma_m": float(metres.std()),
        "relation_error_deg": float(degrees.mean()),
        "relation_sigma_deg": float(degrees.std()),
    }


def in_body_axes(path: Trajectory, rows: Ints, vectors: Floats) -> Floats:
    """`vectors` of the world, as the poses of those `rows` see them."""
    axes, w = -path.quaternions[rows, :3], path.quaternions[rows, 3:]
    return vectors + 2 * np.cross(axes, np.cross(axes, vectors) + w * vectors)


def angles_between(quaternions: Floats, others: Floats) -> Floats:
    """(n,) in radians."""
    turns = _turns(quaternions, others)
    return 2 * np.arctan2(np.linalg.norm(turns[:, :3], axis=1), np.abs(turns[:, 3]))


def _rates(
    path: Trajectory, truth: Trajectory, progress: Floats, length: float | None
) -> tuple[float, float, float] | None:
    """The pairs' length, and their RMS errors in metres and degrees over it; None with no pair.

    Each pose is paired with the one whose `progress` is nearest to `length` beyond its own.
    """
    length = length or _default_length(progress)
    partners = _nearest(progress, progress + length)
    (firsts,) = np.nonzero(np.abs(progress[partners] - progress - length) <= _TOLERANCE * length)
    if not len(firsts):
        return None
    metres, degrees = _errors(*(_between(one, firsts, partners[firsts]) for one in (path, truth)))
    return length, math.sqrt(np.mean(metres**2)) / length, math.sqrt(np.mean(degrees**2)) / length


def _default_length(progress: Floats) -> float:
    """The first at which the usual step gives every pose a partner, so that none is favoured."""
    steps = np.sort(np.diff(progress))
    # Half of the way is made in longer steps. A plain median would be that of a robot at rest.
    usual = steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2)]
    fitting = (length for length in _LENGTHS if round(usual / length, 3) <= 2 * _TOLERANCE)
    reached = [length for length in _LENGTHS if length <= progress[-1] - progress[0]]
    return min(next(fitting, math.inf), max(reached, default=_LENGTHS[0]))


def _nearest(ordered: Floats, wanted: Floats) -> Ints:
    """For each wanted value, the first row of those that are nearest to it."""
    after = np.searchsorted(ordered, wanted).clip(max=len(ordered) - 1)
    below, above = ordered[(after - 1).clip(0)], ordered[after]
    return np.searchsorted(ordered, np.where(wanted - below <= above - wanted, below, above))


def _between(path: Trajectory, firsts: Ints, seconds: Ints) -> Motions:
    shifts = in_body_axes(path, firsts, path.positions[seconds] - path.positions[firsts])
    return Motions(shifts, _turns(path.quaternions[firsts], path.quaternions[seconds]))


def _errors(motions: Motions, true: Motions) -> tuple[Floats, Floats]:
    """The length in metres, and the angle in degrees, of each motion's error."""
    angles = angles_between(true.quaternions, motions.quaternions)
    return np.linalg.norm(motions.shifts - true.shifts, axis=1), np.degrees(angles)


def _turns(quaternions: Floats, others: Floats) -> Floats:
    """The inverse of each, times the other. A plain run does not load scipy, which has this."""
    axes, w = quaternions[:, :3], quaternions[:, 3:]
    other_axes, other_w = others[:, :3], others[:, 3:]
    vectors = w * other_axes - other_w * axes - np.cross(axes, other_axes)
    return np.column_stack([vectors, np.sum(quaternions * others, axis=1)])
