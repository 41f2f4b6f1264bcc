"""Keeps what an estimator says, compactly, and refuses what makes no sense."""

import math
from array import array
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.estimate import Estimate, Health, Landmarks
from driftcore.geometry import Pose
from driftlab.results import Track

_HEALTH_CODES = {health: code for code, health in enumerate(Health)}
_NO_COVARIANCE = [math.nan] * 9


class Logbook:
    """A row for each stamp: time, health, then pose and attitude as far as the estimator has them.

    Each of those is followed by its covariance. A later estimate for one stamp replaces the row.
    """

    def __init__(self) -> None:
        self.latest: Estimate | None = None
        self._rows = array("d")
        self._width = 0

    def write(self, time: float, estimate: Estimate) -> None:
        if not isinstance(estimate, Estimate):
            raise TypeError(f"estimate() should return a driftlab.Estimate, not {estimate!r}")
        row = [time, _HEALTH_CODES[estimate.health]]
        if estimate.pose is not None:
            row += _numbers(estimate.pose, (3,), "pose")
            row += _covariance(estimate.covariance)
        if estimate.attitude is not None:
            row += _numbers(estimate.attitude.quaternion, (4,), "quaternion")
            row += _covariance(estimate.attitude.covariance)
        if len(row) == 2:  # it has nothing to say yet
            return
        if self._rows and len(row) != self._width:
            raise ValueError("each estimate needs a pose, an attitude or both, like the first")
        landmarks = estimate.landmarks
        if landmarks is not None and not (self.latest and landmarks is self.latest.landmarks):
            _check_landmarks(landmarks)

        self._width = len(row)
        if self._rows and self._rows[-self._width] == time:
            del self._rows[-self._width :]
        self._rows.fromlist(row)
        self.latest = estimate

    def track(self, step_ms: Floats, error: str | None) -> Track:
        rows = np.array(self._rows).reshape(-1, self._width or 2)
        has_pose = self.latest is not None and self.latest.pose is not None
        has_attitude = self.latest is not None and self.latest.attitude is not None
        return Track(
            times=rows[:, 0],
            poses=rows[:, 2:5] if has_pose else None,
            covariances=_matrices(rows[:, 5:14]) if has_pose else None,
            quaternions=rows[:, -13:-9] if has_attitude else None,
            attitude_covariances=_matrices(rows[:, -9:]) if has_attitude else None,
            health=np.array(list(Health), dtype=str)[rows[:, 1].astype(int)],
            step_ms=step_ms,
            final=self.latest,
            error=error,
        )


def _numbers(value: Any, shape: tuple[int, ...], meaning: str) -> Any:
    if type(value) is Pose and shape == (3,):
        flat, given = value, shape
    else:
        values = np.asarray(value, dtype=float)
        flat, given = values.ravel().tolist(), values.shape
    if given != shape:
        raise ValueError(f"the {meaning} should have shape {shape}, not {given}")
    if not math.isfinite(sum(flat)):
        raise ValueError(f"the {meaning} should be finite, but is {list(flat)}")
    return flat


def _covariance(value: Floats | None) -> list[float]:
    return _NO_COVARIANCE if value is None else _numbers(value, (3, 3), "covariance")


def _matrices(columns: Floats) -> Floats | None:
    return None if np.isnan(columns[:, 0]).all() else columns.reshape(-1, 3, 3)


def _check_landmarks(landmarks: Landmarks) -> None:
    count = len(landmarks.ids)
    shapes = np.shape(landmarks.positions), np.shape(landmarks.covariances)
    if count and shapes != ((count, 2), (count, 2, 2)):
        raise ValueError("landmarks should have shapes (n,), (n, 2) and (n, 2, 2)")
    if not np.isfinite(landmarks.positions).all():
        raise ValueError("the landmarks' positions should be finite")
