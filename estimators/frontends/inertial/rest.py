"""Zero angular rate updates: while the IMU stands still, its gyro reads its own bias."""

import math

import numpy as np

from driftcore.sensors import ImuSensor
from estimators.core import kalman, recovery
from estimators.core.factors import Factors
from estimators.core.losses import GATE
from estimators.core.state import State
from estimators.models.imu import GYRO_BIAS
from estimators.models.imu_strapdown import Stretch

# These are chosen, and are tested on BROAD, EuRoC V1_01, comma2k19 and the simulated drives.
_WINDOW_S = 1.5  # of steady samples, which make one measurement; VQF's time
_STEADY_SIGMAS = 5.0  # of the rig's noise, by which a stretch may depart from the window's mean
_STEADY_M_S2 = 0.05  # and by this much more in its force
_STEADY_RAD_S = math.radians(0.1)  # and in its rate
_INSISTING_S, _MOST_SHIFT = 10.0, math.radians(0.5)  # so long and slow a turn is a new bias; rad/s
_SUSPENDED_S = 30.0  # in which another sensor can find the bias


class RestDetector:
    """A steady turn looks like rest, so the rate must also be one that the bias could have."""

    def __init__(self, sensor: ImuSensor) -> None:
        self._gyro_noise = math.radians(sensor.gyro_noise_deg_s)
        self._accel_noise = sensor.accel_noise_m_s2
        self._sums, self._duration = [0.0] * 6, 0.0
        self._squares, self._count = 0.0, 0
        self._refused_s = self._suspended_s = 0.0
        self.is_still = False

    def suspend(self) -> None:
        """Another sensor says that the bias is wrong, so a slow turn may have passed for rest."""
        self._suspended_s, self.is_still = _SUSPENDED_S, False

    def correct(self, state: State, stretch: Stretch, has_heading: bool) -> kalman.Update | None:
        """`has_heading` says whether another sensor would notice a change of the bias."""
        self._suspended_s -= stretch.duration
        if self._suspended_s > 0:
            return None
        self._add(stretch)
        if self._duration < _WINDOW_S:
            return None
        duration, error = (
            self._duration,
            np.divide(self._sums[:3], self._duration) - state[GYRO_BIAS],
        )
        density = max(self._gyro_noise**2, self._squares / (3 * self._count), 1e-12)
        weight = math.sqrt(duration / density)
        self._sums, self._duration, self._squares, self._count = [0.0] * 6, 0.0, 0.0, 0
        factors = Factors(
            state.columns(GYRO_BIAS)[None], weight * np.eye(3)[None], weight * error[None]
        )
        update = kalman.update(state, factors, GATE)
        self.is_still = update.is_accepted
        self._refused_s = 0.0 if update.is_accepted else self._refused_s + duration
        if self._refused_s > _INSISTING_S and math.hypot(*error) < _MOST_SHIFT and not has_heading:
            recovery.inflate_along(state, [GYRO_BIAS], error[:, None])
        return update if update.is_accepted else None

    def _add(self, stretch: Stretch) -> None:
        """Lengthen the window, or start it anew."""
        sums, duration, span = stretch.rate + stretch.force, stretch.duration, self._duration
        if span:
            gaps = [new / duration - old / span for new, old in zip(sums, self._sums, strict=True)]
            weight = duration * span / (duration + span)  # A gap's variance is a density over this.
            rate, force = math.hypot(*gaps[:3]), math.hypot(*gaps[3:])
            sigmas = _STEADY_SIGMAS / math.sqrt(weight)
            if (
                rate > _STEADY_RAD_S + sigmas * self._gyro_noise
                or force > _STEADY_M_S2 + sigmas * self._accel_noise
            ):
                self._sums, self._duration, self._squares, self._count = sums, duration, 0.0, 1
                self.is_still, self._refused_s = False, 0.0
                return
            self._squares += weight * rate**2
        self._sums = [new + old for new, old in zip(sums, self._sums, strict=True)]
        self._duration += duration
        self._count += 1
