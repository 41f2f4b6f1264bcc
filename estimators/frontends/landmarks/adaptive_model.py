"""A landmark sensor's model that learns its noise, its errors' correlation and its calibration."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.diagnostics import Innovation, Parameter
from driftcore.sensors import LandmarkSensor, Sightings
from estimators.core import kalman
from estimators.core.losses import chi2_gate, huber
from estimators.core.noise import Correlation, NoiseLevel, Residuals
from estimators.core.state import State, Values
from estimators.frontends.landmarks.association import Matches
from estimators.models.landmarks import RANGE_OFFSET, RANGE_SCALE, RangeBearing, sighting_errors
from estimators.models.mounting import DELAY, MOUNT_Y, Mounting, sensor_calibration
from estimators.models.wheel_history import WheelHistory

_KNEE = 0.95  # the share of sound sightings that keep their whole weight; chosen
# A view that repeats cannot tell a sensor's errors from the map's, but a filter that linearizes it
# again and again believes so. Held errors then take no evidence, and free ones this many frames.
_FRAMES_AT_REST = 5
_BEND = 8.0  # the relative error of ranges for a unit of bearing variance, at worst; empirical


class AdaptiveRangeBearing(RangeBearing):
    def __init__(
        self,
        name: str,
        sensor: LandmarkSensor,
        state: State,
        history: WheelHistory,
        sets_scale: bool,
    ) -> None:
        """If it `sets_scale`, nothing else measures lengths better than its ranges do."""
        self.calibration = sensor_calibration(
            state, name, sensor, sighting_errors(sensor, sets_scale)
        )
        self._placement = Mounting(sensor, self.calibration.block, history)
        super().__init__(sensor, self._placement, sets_scale)
        self._name, self._state, self._history = name, state, history
        self._moved_at, self._frames_at_rest = -math.inf, 0
        self._gated = [1.0, 1.0]  # the noise levels of its `factors`
        self.levels, self._correlations = (
            (NoiseLevel(), NoiseLevel()),
            (Correlation(), Correlation()),
        )

    def prepare(self, values: Values, time: float) -> None:
        super().prepare(values, time)
        # Errors have heavy tails, so the gate stays at least as wide as the rig's noise makes it.
        if (gated := [max(level.factor, 1.0) for level in self.levels]) != self._gated:
            self._gated = gated
            self.scale_noise(*map(math.sqrt, gated))

    def fuse(
        self, seen: Sightings, matches: Matches, targets: list[int]
    ) -> tuple[list[Innovation], Floats]:
        """Update the state, and learn from it. Gives the `corrections` of its `Residuals` too.

        Errors that repeat count for less, and so does a far sighting, as under Student's t. The
        `targets` tell the matched landmarks apart from frame to frame.
        """
        state, factors = self._state, matches.factors
        if (in_use := [level.factor for level in self.levels]) != self._gated:
            factors = factors.weighted(np.divide([self._gated], in_use))
        own = used = Residuals.of(state, factors)
        if (inflations := [correlation.inflation for correlation in self._correlations]) != [1, 1]:
            factors = factors.weighted(1 / np.array([inflations]))
            used = Residuals.of(state, factors)
        innovations = self._innovations(
            seen, matches.rows, targets, used, math.prod(in_use + inflations)
        )
        moved_at, self._moved_at = self._moved_at, self._history.moved_at
        self._frames_at_rest = self._frames_at_rest + 1 if moved_at == self._moved_at else 0
        if self.is_view_spent:
            return innovations, np.zeros((3, 3))

        if max(nis := [one.nis for one in innovations]) > (knee := chi2_gate(_KNEE, 2)):
            factors = factors.weighted(huber(np.array(nis), knee) ** 2)
        before, span = state.mean.copy(), state.spans[self.calibration.block]
        is_repeat = self._frames_at_rest and not self.calibration.is_free
        evidence = state.covariance[span, span].copy() if is_repeat else None
        kalman.update(state, factors)
        self._placement.follow_map(state, before, self.calibration.is_free)
        if evidence is not None:
            state.mean[span], state.covariance[span, span] = before[span], evidence
        self._learn(own, targets)
        self.calibration.review(state, seen.time, self._feigned_errors())
        return innovations, used.corrections

    def _innovations(
        self, seen: Sightings, rows: list[int], targets: list[int], used: Residuals, gain: float
    ) -> list[Innovation]:
        """`gain` is the determinant of the noise in use, over that of the rig's."""
        sensor, ranges, found = self.sensor, seen.ranges.tolist(), []
        gain *= sensor.bearing_sigma_rad**2
        parts = used.whitened.tolist(), used.log_likelihoods.tolist(), rows, targets
        for (a, b), (of_a, of_b), row, target in zip(*parts, strict=True):
            sigma = sensor.range_sigma_m + sensor.range_sigma_per_m * ranges[row]
            about = ranges[row], target, of_a + of_b - math.log(gain * sigma**2 or math.nan) / 2
            found.append(Innovation(seen.time, self._name, a * a + b * b, 2, True, (a, b), *about))
        return found

    @property
    def is_view_spent(self) -> bool:
        """Whether the robot has stood for so long that its last frame was passed over."""
        return self._frames_at_rest > _FRAMES_AT_REST and self.calibration.is_free

    def conditions(self) -> list[float]:
        """The velocity that the delay acts on, the two noise levels, and their inflations."""
        (a, b), (c, d) = self.levels, self._correlations
        return [*self._numbers[6:].tolist(), a.factor, b.factor, c.inflation, d.inflation]

    def count_near_misses(self, count: int) -> None:
        for level in self.levels * count:
            level.add_outlier()

    def _feigned_errors(self) -> dict[int, float]:
        """By index, the errors that noise could give. The wheels' jitter looks like a delay and a
        scale, and a vague bearing bends a sighting's ellipse, which shortens its range."""
        bend = _BEND * self.levels[1].factor * self.sensor.bearing_sigma_rad**2
        scale = self._history.feigned_scale_errors()[0] / 2 + bend
        return {
            # In a wide curve, a slight error of scale looks like a mount far to one side.
            MOUNT_Y: 2 * scale * self._history.turning_radius(),
            DELAY: self._history.feigned_delay(),
            RANGE_SCALE: scale,
            RANGE_OFFSET: bend * self.sensor.max_range_m / 2,
        }

    def _learn(self, residuals: Residuals, targets: list[int]) -> None:
        columns = zip(
            residuals.standardized.T.tolist(), residuals.redundancies.T.tolist(), strict=True
        )
        for level, correlation, column in zip(
            self.levels, self._correlations, columns, strict=True
        ):
            level.add_residuals(*column)
            correlation.add(targets, column[0])

    def parameters(self) -> dict[str, Parameter]:
        learned = self.calibration.parameters(self._state)
        for part, level, correlation in zip(
            ("range", "bearing"), self.levels, self._correlations, strict=True
        ):
            learned[f"{self._name}.{part}_noise"] = level.parameter()
            learned[f"{self._name}.{part}_correlation"] = Parameter(correlation.value, stated=0.0)
        return learned
