"""The offset between two paths' clocks, by cross-correlation of how they move.

Speed, rate of turn and acceleration are compared. No frame, scale or slow drift changes their
correlation, so the offset is not bent towards a low ATE.
"""

from collections.abc import Callable

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.trajectory import Trajectory
from driftlab.evaluation.relative_errors import angles_between

# All of these are chosen.
_WINDOWS_S = 0.5, 2.0
"""Motion is taken over at least this long. The second is for a path with much jitter."""
_MOST_SAMPLES = 200_000
_LEAST_OVERLAP = 0.25
"""Of the shorter path. Less of it agrees by chance."""
_CANDIDATES = 5
"""The peaks that are refined, since laps of one course give several."""
_STEADY = 0.01
"""A signal that varies by less than this share of its size shows nothing."""
_UNEXPLAINED = 1e-3
"""No signal counts as explained to less than this share, so a longer overlap wins among laps."""
_LEAST_CORRELATION = 0.7


def find_time_offset(path: Trajectory, truth: Trajectory) -> float | None:
    """The seconds to add to the stamps of `path`; None if the motion does not show them."""
    spacing = max(float(np.median(np.diff(one.times))) for one in (path, truth))
    offsets = (_best_offset(path, truth, max(window, 2 * spacing)) for window in _WINDOWS_S)
    return next((offset for offset in offsets if offset is not None), None)


def _best_offset(path: Trajectory, truth: Trajectory, window: float) -> float | None:
    from scipy.optimize import minimize_scalar
    from scipy.signal import correlate, find_peaks

    step = max(window / 4, *(float(np.ptp(p.times)) / _MOST_SAMPLES for p in (path, truth)))
    times, true_times = (np.arange(p.times[0], p.times[-1], step) for p in (path, truth))
    ours, theirs = _motion(path, times, window), _motion(truth, true_times, window)
    least = max(_LEAST_OVERLAP * min(np.isfinite(one[0]).sum() for one in (ours, theirs)), 8)

    def at_every_lag(a: Floats, b: Floats) -> Floats:
        return np.array([correlate(y, x, method="fft") for x, y in zip(a, b, strict=True)])

    def at_offset(offset: float) -> tuple[Floats, Floats]:
        moved = _motion(truth, times + offset, window)
        return _correlations(ours, moved, lambda a, b: np.sum(a * b, axis=1))

    correlations, counts = _correlations(ours, theirs, at_every_lag)
    evidence = _information(correlations) * np.where(counts >= least, counts, 0)
    peaks = find_peaks(evidence)[0]
    found = []
    for peak in peaks[np.argsort(-evidence[peaks])[:_CANDIDATES]]:
        coarse = true_times[0] - times[0] + step * (peak - len(times) + 1)
        fine = minimize_scalar(
            lambda shift, coarse=coarse: -_information(at_offset(coarse + shift)[0]),
            bounds=(-step, step),
            method="bounded",
        )
        found.append((-fine.fun * counts[peak], float(coarse + fine.x)))
    if not found or at_offset(max(found)[1])[0].max() < _LEAST_CORRELATION:
        return None
    return max(found)[1]


def _motion(path: Trajectory, times: Floats, window: float) -> Floats:
    """(3, n) the travel, the turn and the change of travel around each time; NaN off the path."""
    stamps = times + window * np.array([[-0.5], [0], [0.5]])
    is_covered = np.all([path.covers(row) for row in stamps], axis=0)
    before, now, after = (path.at(row[is_covered]) for row in stamps)
    signals = np.full((3, len(times)), np.nan)
    signals[:, is_covered] = (
        np.linalg.norm(after.positions - before.positions, axis=1),
        angles_between(before.quaternions, after.quaternions),
        np.linalg.norm(after.positions - 2 * now.positions + before.positions, axis=1),
    )
    # A leap, as when a loop is closed, would outweigh all the rest.
    tops = np.percentile(signals[:, is_covered], 99, axis=1) if is_covered.any() else np.zeros(3)
    return np.minimum(signals, 2 * tops[:, None])


def _correlations(
    ours: Floats, theirs: Floats, summed: Callable[[Floats, Floats], Floats]
) -> tuple[Floats, Floats]:
    """Pearson's, for each signal where both are known, and the number of those samples.

    `summed` gives the sums of two arrays' products.
    """
    has_ours, has_theirs = (np.isfinite(one).astype(float) for one in (ours, theirs))
    x, y = np.nan_to_num(ours), np.nan_to_num(theirs)
    counts = summed(has_ours, has_theirs).round().clip(1)
    mean_x, mean_y = summed(x, has_theirs) / counts, summed(has_ours, y) / counts
    spread_x = summed(x**2, has_theirs) / counts - (1 - _STEADY**2) * mean_x**2
    spread_y = summed(has_ours, y**2) / counts - (1 - _STEADY**2) * mean_y**2
    # The floor is above the rounding of an FFT, which is all that a stretch at rest leaves.
    floor = 1e-12 * np.mean(x**2) * np.mean(y**2) + 1e-300
    spreads = np.sqrt((spread_x * spread_y).clip(floor))
    return ((summed(x, y) / counts - mean_x * mean_y) / spreads).clip(0, 1), counts[0]


def _information(correlations: Floats) -> Floats:
    """The log likelihood ratio of a sample, of Gaussian signals that are so correlated."""
    return -np.log1p((_UNEXPLAINED - 1) * correlations**2).sum(axis=0) / 2
