"""The run loop: readings go to the estimators that consume them, and each answer is kept."""

import math
from array import array
from collections.abc import Callable, Mapping
from time import perf_counter

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.estimate import Estimate, Health
from driftcore.estimator import Estimator
from driftcore.readings import Reading
from driftcore.source import Source
from driftlab.results import Track

_HEALTHS = tuple(Health)
_HEALTH_CODES = {health: code for code, health in enumerate(_HEALTHS)}


def play(
    source: Source,
    estimators: Mapping[str, Estimator],
    on_reading: Callable[[Reading], None] | None = None,
) -> dict[str, Track]:
    """An estimator that fails is stopped and reported; the others go on."""
    runners = {name: Runner(name, estimator) for name, estimator in estimators.items()}
    for reading in source.readings():
        for runner in runners.values():
            runner.feed(reading)
        if on_reading:
            on_reading(reading)
    return {name: runner.track() for name, runner in runners.items()}


class _Column:
    """Rows of one shape in a flat buffer, which stays empty while no row has a value."""

    def __init__(self, meaning: str, *shape: int) -> None:
        self._meaning, self._shape, self._size = meaning, shape, math.prod(shape)
        self._values = array("d")

    def checked(self, value: object) -> list[float] | None:
        if value is None:
            return None
        values = np.asarray(value, dtype=float)
        flat = values.ravel().tolist()
        if values.shape != self._shape or not math.isfinite(sum(flat)):
            raise ValueError(
                f"the {self._meaning} should be finite numbers of shape {self._shape}, "
                f"but is {values.tolist()}"
            )
        return flat

    def put(self, row: int, flat: list[float] | None) -> None:
        del self._values[row * self._size :]
        if flat is not None:
            if len(self._values) < row * self._size:
                self._pad(row)
            self._values.fromlist(flat)

    def to_array(self, rows: int) -> Floats | None:
        if not self._values:
            return None
        self._pad(rows)
        return np.array(self._values).reshape(rows, *self._shape)

    def _pad(self, rows: int) -> None:
        self._values.fromlist([math.nan] * (rows * self._size - len(self._values)))


class Runner:
    """One estimator in a run."""

    def __init__(self, name: str, estimator: Estimator) -> None:
        self.name = name
        self.latest: Estimate | None = None
        self._estimator = estimator
        self._streams = (*estimator.consumes, *estimator.also_consumes)
        self._error: str | None = None
        self._times, self._health, self._step_s = array("d"), array("b"), array("d")
        self._columns = (
            _Column("pose", 3),
            _Column("covariance", 3, 3),
            _Column("quaternion", 4),
            _Column("attitude's covariance", 3, 3),
        )
        self._has_frames = False
        self._busy_s = 0.0

    def feed(self, reading: Reading) -> None:
        if self._error or not isinstance(reading, self._streams):
            return
        try:
            began = perf_counter()
            self._estimator.update(reading)
            estimate = self._estimator.estimate()
            self._time_step(reading, perf_counter() - began)
            self._keep(reading.time, estimate)
        except Exception as error:
            self._error = f"{type(error).__name__} at {reading.time} s: {error}"
            log.error(f"{self.name} stopped: {self._error}", exc_info=True)

    def track(self) -> Track:
        poses, covariances, quaternions, attitude_covariances = (
            column.to_array(len(self._times)) for column in self._columns
        )
        return Track(
            times=np.array(self._times),
            poses=poses,
            covariances=covariances,
            quaternions=quaternions,
            attitude_covariances=attitude_covariances,
            health=np.array(_HEALTHS, dtype=str)[np.array(self._health, dtype=int)],
            step_ms=1e3 * np.array(self._step_s),
            final=self.latest,
            error=self._error,
        )

    def _time_step(self, reading: Reading, seconds: float) -> None:
        """A step runs from frame to frame; for an estimator that gets none, each reading is one."""
        if reading.is_frame and not self._has_frames:
            self._has_frames, self._busy_s = True, sum(self._step_s)
            del self._step_s[:]
        self._busy_s += seconds
        if reading.is_frame or not self._has_frames:
            self._step_s.append(self._busy_s)
            self._busy_s = 0.0

    def _keep(self, time: float, estimate: Estimate) -> None:
        self._check_parts(estimate)
        attitude = estimate.attitude
        parts: tuple[object, ...] = (estimate.pose, estimate.covariance)
        if attitude is not None:
            parts += (attitude.quaternion, attitude.covariance)
        rows = [column.checked(part) for column, part in zip(self._columns, parts, strict=False)]
        health = _HEALTH_CODES[estimate.health]
        if self._times and self._times[-1] == time:
            self._times.pop()
            self._health.pop()
        for column, row in zip(self._columns, rows, strict=False):
            column.put(len(self._times), row)
        self._times.append(time)
        self._health.append(health)
        self.latest = estimate

    def _check_parts(self, estimate: Estimate) -> None:
        if not isinstance(estimate, Estimate):
            raise TypeError(f"estimate() should return a driftlab.Estimate, not {estimate!r}")
        has = (estimate.pose is not None, estimate.attitude is not None)
        latest = self.latest or estimate
        if not any(has) or has != (latest.pose is not None, latest.attitude is not None):
            raise ValueError("every estimate should have a pose, an attitude or both, as the first")
        landmarks = estimate.landmarks
        if landmarks is not None and (self.latest is None or landmarks is not latest.landmarks):
            count = len(landmarks.ids)
            shapes = np.shape(landmarks.positions), np.shape(landmarks.covariances)
            if count and shapes != ((count, 2), (count, 2, 2)):
                raise ValueError("landmarks should have shapes (n,), (n, 2) and (n, 2, 2)")
