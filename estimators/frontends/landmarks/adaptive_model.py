"""A landmark sensor's model that learns its noise, its errors' correlation and its calibration."""

import math

from driftcore.interfaces.diagnostics import Innovation, Parameter
from driftcore.sensors import LandmarkSensor, Sightings
from estimators.core import kalman
from estimators.core.losses import chi2_gate
from estimators.core.noise import Corrections, Correlation, NoiseLevel
from estimators.core.state import POSE, State, Values
from estimators.frontends.landmarks.association import Matches
from estimators.frontends.landmarks.weighting_kernels import weigh_sightings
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
        self._knee = chi2_gate(_KNEE, 2)
        self._gated = 1.0, 1.0  # the noise levels of its `factors`
        self.levels, self._correlations = (
            (NoiseLevel(), NoiseLevel()),
            (Correlation(), Correlation()),
        )

    def prepare(self, values: Values, time: float) -> None:
        super().prepare(values, time)
        # Errors have heavy tails, so the gate stays at least as wide as the rig's noise makes it.
        gated = max(self.levels[0].factor, 1.0), max(self.levels[1].factor, 1.0)
        if gated != self._gated:
            self._gated = gated
            self.scale_noise(*map(math.sqrt, gated))

    def fuse(
        self, seen: Sightings, matches: Matches, targets: list[int]
    ) -> tuple[list[Innovation], Corrections]:
        """Update the state, and learn from it. Gives the `corrections` of its `Residuals` too.

        Errors that repeat count for less, and so does a far sighting, as under Student's t. The
        `targets` tell the matched landmarks apart from frame to frame. The factors of `matches`
        are used up.
        """
        state, factors, correlations = self._state, matches.factors, self._correlations
        in_use = self.levels[0].factor, self.levels[1].factor
        inflations = correlations[0].inflation, correlations[1].inflation
        levels = in_use[0] / self._gated[0], in_use[1] / self._gated[1]
        at, before = state.spans[POSE].start, state.mean.copy()
        rows, corrections = weigh_sightings(
            state.covariance, *factors, at, before.item(at + 2), levels, inflations, self._knee
        )
        standardized, redundancies, whitened, densities = rows.tolist()
        innovations = self._innovations(
            seen, matches.rows, targets, whitened, densities, math.prod(in_use + inflations)
        )
        moved_at, self._moved_at = self._moved_at, self._history.moved_at
        self._frames_at_rest = self._frames_at_rest + 1 if moved_at == self._moved_at else 0
        if self.is_view_spent:
            return innovations, ((0.0, 0.0, 0.0),) * 3

        span = state.spans[self.calibration.block]
        is_repeat = self._frames_at_rest and not self.calibration.is_free
        evidence = state.covariance[span, span].copy() if is_repeat else None
        kalman.update(state, factors)
        self._placement.follow_map(state, before, self.calibration.is_free)
        if evidence is not None:
            state.mean[span], state.covariance[span, span] = before[span], evidence
        for row in 0, 1:
            self.levels[row].add_residuals(own := standardized[row::2], redundancies[row::2])
            correlations[row].add(targets, own)
        self.calibration.review(state, seen.time, self._feigned_errors)
        return innovations, corrections

    def _innovations(
        self,
        seen: Sightings,
        rows: list[int],
        targets: list[int],
        whitened: list[float],
        densities: list[float],
        gain: float,
    ) -> list[Innovation]:
        """`gain` is the determinant of the noise in use, over that of the rig's."""
        (sigma_m, sigma_per_m, sigma_rad), ranges, found = self._stated, seen.ranges.tolist(), []
        for k, row in enumerate(rows):
            a, b, distance = whitened[2 * k], whitened[2 * k + 1], ranges[row]
            determinant = gain * (sigma_rad * (sigma_m + sigma_per_m * distance)) ** 2
            density = (
                densities[2 * k] + densities[2 * k + 1] - math.log(determinant or math.nan) / 2
            )
            nis = a * a + b * b
            found.append(
                Innovation(
                    seen.time, self._name, nis, 2, True, (a, b), distance, targets[k], density
                )
            )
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

    def parameters(self) -> dict[str, Parameter]:
        learned = self.calibration.parameters(self._state)
        for part, level, correlation in zip(
            ("range", "bearing"), self.levels, self._correlations, strict=True
        ):
            learned[f"{self._name}.{part}_noise"] = level.parameter()
            learned[f"{self._name}.{part}_correlation"] = Parameter(correlation.value, stated=0.0)
        return learned
