"""Detection of a jump in the gyro's bias, from a run of like innovations that failed the gate."""

import math
from collections import deque

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.sensors import ImuSensor

# These are empirical, and are tested on the simulated bias steps and passers-by.
RUN = 4  # rejected keyframes in a row, which are then judged together
_LEAST_TO_WARN = 6  # rejected keyframes in all
_SETTLED = 5  # accepted keyframes, before which the bias may have been wrong from the start
_JUMP_SIGMAS, _JUMP_RATE = 10.0, math.radians(8.0)  # no bias jumps by more than both; rad/s


class BiasJumpDetector:
    """Passers-by contradict the gyro now this way and now that. If keyframe after keyframe finds
    the same error in the rate, and a bias could be so large, it is the gyro that is wrong."""

    def __init__(self, camera: str, imu: ImuSensor) -> None:
        self._camera = camera
        self._widest = max(_JUMP_SIGMAS * math.radians(imu.gyro_bias_deg_s), _JUMP_RATE)
        self._rate_errors: deque[Floats] = deque(maxlen=RUN)
        self._jac_bias = np.zeros((3, 3))  # of the attitude, since the last accepted keyframe
        self._accepted = self._rejected = 0
        self._has_warned = False

    def elapse(self, duration: float, then: Floats, now: Floats) -> None:
        """Take the time since the last keyframe, infinite for the first, and the two rotations."""
        if math.isfinite(duration):
            self._jac_bias -= duration * (then + now) / 2

    def accept(self) -> None:
        self._rate_errors.clear()
        self._accepted += 1
        if self._accepted >= _SETTLED:
            self._jac_bias[:] = 0

    def reject(self, rate_error: Floats) -> Floats | None:
        """If the bias has jumped: (6, 3) one sigma of that, in the attitude and in the bias."""
        self._rate_errors.append(rate_error)
        self.count_failure()
        jump, scatter = (math.hypot(*of(self._rate_errors, axis=0)) for of in (np.mean, np.std))
        is_jump = len(self._rate_errors) == RUN and 2 * scatter < jump < self._widest
        return jump * np.vstack([self._jac_bias, np.eye(3)]) if is_jump else None

    def count_failure(self) -> None:
        """Count a keyframe that had features enough, and was of no use."""
        self._rejected += 1
        if not self._has_warned and self._rejected >= max(_LEAST_TO_WARN, self._accepted / 3):
            self._has_warned = True
            log.warning(
                f"{self._camera!r} has contradicted the gyro in {self._rejected} of "
                f"{self._rejected + self._accepted} keyframes; check its mount, its "
                "time_offset_s and the gyro's unit"
            )
