"""What to make of keyframes that contradict the gyro."""

import math
from collections import deque

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.sensors import ImuSensor
from estimators.frontends.inertial.belief import AttitudeBelief

_LASTING = 4  # keyframes in a row
_WORTH_A_WORD = 6
_SETTLED = 5  # agreements, before which the bias may have been wrong all along
_LEAP_SIGMAS, _LEAP_RATE = 10.0, math.radians(8.0)  # no bias leaps by more than both


class Dispute:
    """Passers-by contradict the gyro now this way and now that. If keyframe after keyframe finds
    the same fault in the rate, and a bias could be so large, it is the gyro that is wrong."""

    def __init__(self, camera: str, imu: ImuSensor) -> None:
        self._camera = camera
        self._widest_leap = max(_LEAP_SIGMAS * math.radians(imu.gyro_bias_deg_s), _LEAP_RATE)
        self._faults: deque[Floats] = deque(maxlen=_LASTING)
        self._exposure = np.zeros((3, 3))
        self._agreements = self._disagreements = 0
        self._has_warned = False

    @property
    def is_lasting(self) -> bool:
        return len(self._faults) == _LASTING

    def elapse(self, duration: float, belief: AttitudeBelief) -> None:
        """Hear of the time since the last keyframe, which is endless for the first."""
        if math.isfinite(duration):
            self._exposure += duration * (belief.keyframe + belief.rotation) / 2

    def agree(self) -> None:
        self._faults.clear()
        self._agreements += 1
        if self._agreements >= _SETTLED:
            self._exposure[:] = 0

    def disagree(self, fault: Floats, belief: AttitudeBelief) -> None:
        """`fault` is the rate, in the body's axes, that would explain it."""
        self._faults.append(fault)
        self.count_against()
        leap, scatter = (math.hypot(*of(self._faults, axis=0)) for of in (np.mean, np.std))
        if self.is_lasting and 2 * scatter < leap < self._widest_leap:
            belief.reopen_bias(leap, self._exposure)

    def count_against(self) -> None:
        """Hear of a keyframe that had features enough, and was of no use."""
        self._disagreements += 1
        if not self._has_warned and self._disagreements >= max(_WORTH_A_WORD, self._agreements / 3):
            self._has_warned = True
            log.warning(
                f"{self._camera!r} has contradicted the gyro in {self._disagreements} of "
                f"{self._disagreements + self._agreements} keyframes; check its mount, its "
                "time_offset_s and the gyro's unit"
            )
