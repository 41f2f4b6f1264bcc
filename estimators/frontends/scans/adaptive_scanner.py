"""What a filter learns about a scanner: the noise of its rays and of its matches, and its mount."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.diagnostics import Parameter
from driftcore.sensors import Scan, Scanner
from estimators.core import kalman
from estimators.core.factors import Factors
from estimators.core.noise import NoiseLevel, Residuals
from estimators.core.state import POSE, State
from estimators.frontends.scans.ray_kernels import roughness
from estimators.models.mounting import DELAY, Mounting, mount_errors, sensor_calibration
from estimators.models.wheels import Wheels

# Corners disturb the measure of the rays' noise by a tenth or so. With a short memory, of so many
# degrees of freedom, that is not significant.
_RAY_MEMORY = 100.0
# Errors that are free from the start have no early misfit to outgrow, and faster wandering only
# follows the jitter of stamps. It is empirical, from the MIT CSAIL log.
_SLOW_DRIFT_S = 36_000.0
_SCANS_PER_MEASURE = 4  # once the memory is full, which saves time
_TRIPLES_PER_DOF, _MOST_DOF = 4.0, 25.0  # Triples overlap, and one scene may mislead; chosen.


class AdaptiveScanner:
    def __init__(self, name: str, sensor: Scanner, state: State, wheels: Wheels) -> None:
        self.name, self.sensor, self._state, self._wheels = name, sensor, state, wheels
        self._scans, self._time = 0, -math.inf
        self.calibration = sensor_calibration(state, name, sensor, mount_errors(sensor))
        if sensor.roughly_calibrated:
            self.calibration.drift_s = _SLOW_DRIFT_S
        self.mounting = Mounting(sensor, self.calibration.block, wheels.history)
        self.range_noise = self._stated = sensor.range_noise
        """The rig's, as far as the scans bear it out."""
        self.rays = NoiseLevel(_RAY_MEMORY, least=sensor.hidden_share)
        # A match has all the noise of its rays, and more where the scene is not as modelled.
        self._matches = NoiseLevel(least=1.0)

    @property
    def match_level(self) -> float:
        """The factor on the variance that a match claims."""
        return max(self._matches.factor, 1.0)

    @property
    def mount(self) -> Pose:
        """As it has been learned so far."""
        errors = self._state[self.calibration.block][:DELAY]
        return Pose(*np.add(self.sensor.mount.pose, errors).tolist())

    @property
    def delay(self) -> float:
        """What has been learned to be missing from its stamps."""
        return 0.0 if self.sensor.sets_clock else self._state[self.calibration.block].item(DELAY)

    def prepare(self, state: State, scan: Scan) -> None:
        """Call it before a scan is used."""
        self.mounting.prepare(state, scan.time)
        self._scans, is_new, self._time = self._scans + 1, scan.time > self._time, scan.time
        if not is_new or (self.rays.is_settled and self._scans % _SCANS_PER_MEASURE):
            return
        reach = self.sensor.min_range_m, self.sensor.max_range_m
        ratio, triples = roughness(scan.ranges, scan.bearings, *reach, self.range_noise)
        self.rays.add(ratio, min(triples / _TRIPLES_PER_DOF, _MOST_DOF))
        (a, b, c), scale = self._stated, math.sqrt(self.rays.factor)
        self.range_noise = scale * a, scale * b, scale * c

    def fuse(self, state: State, factors: Factors, invariant: bool = True) -> Residuals:
        if self._matches.factor > 1:
            factors = factors.scaled(math.sqrt(1 / self._matches.factor))
        residuals, yaw = Residuals.of(state, factors), state[POSE].item(2)
        kalman.update(state, factors, invariant=invariant)
        self.mounting.follow(state, yaw)
        return residuals

    def learn(self, state: State, residuals: Residuals, time: float) -> None:
        """From a match that is beyond doubt."""
        self._matches.add_residuals(residuals.standardized, residuals.redundancies)
        history = self._wheels.history
        self.calibration.review(state, time, lambda: {DELAY: history.feigned_delay()})
        if self.sensor.sets_clock and self.calibration.is_free:
            self._wheels.clock_offset = state[self.calibration.block].item(DELAY)

    def unseen_drift(self, state: State, time: float) -> Floats | None:
        """The covariance of the wheels' errors between a scan and its stamp, if it has a delay."""
        if self.sensor.sets_clock or not self.calibration.is_free:
            return None
        late = abs(state[self.calibration.block].item(DELAY))
        travel = Twist(*self._wheels.history.travel(time - late, time))
        forward, left, turn = self._wheels.stated_noise.variances(travel, late)
        (of_travel, of_turns), drift = self._wheels.noise.levels, np.zeros((3, 3))
        drift[0, 0] = drift[1, 1] = of_travel.factor * (forward + left) / 2
        drift[2, 2] = of_turns.factor * turn
        return drift

    def parameters(self, state: State) -> dict[str, Parameter]:
        levels = {"range_noise": self.rays, "match_noise": self._matches}
        learned = {f"{self.name}.{key}": level.parameter() for key, level in levels.items()}
        return self.calibration.parameters(state) | learned
