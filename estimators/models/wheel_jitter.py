"""Tells the jitter of a wheel's samples from the robot's motion, while the speed is steady.

A robot has inertia, so samples that scatter about a constant speed are noise. The part of it that
no sensor has corrected yet is taken out of the estimate. The filter's state is left as it is.
"""

import math

# These are chosen.
_MEAN_S = 2.0  # the longest over which the speed is averaged
_FADING_S = 0.5  # for which a departure from that mean still counts as noise
_CHANGE_SIGMAS = 3.5  # of one sample, or of the last few together, that show a change of speed
_RECENT = 0.8  # the weight that a sample keeps among those few, from one to the next
_JITTER_GAIN = 0.02  # of one sample in the jitter's variance
_SAFE_SHARE = 0.9  # of the noise's variance that is taken out of the covariance


class WheelJitter:
    def __init__(self) -> None:
        self.speed = self._last_speed = self._count = self._recent = self._jitter = 0.0
        self.error = self._variance = 0.0
        """By how much the wheels have overstated the last moments' travel."""

    @property
    def variance(self) -> float:
        """By how much less uncertain the travel is without `error`."""
        return _SAFE_SHARE * self._variance

    def add(self, travel: float, duration: float, noise: float) -> None:
        """Take a sample, for which the filter allows the variance `noise`."""
        speed, residual = travel / duration, travel - self.speed * duration
        change, self._last_speed = (speed - self._last_speed) * duration, speed
        self._jitter += _JITTER_GAIN * (min(change**2 / 2, 9 * noise) - self._jitter)
        jitter, self._recent = min(self._jitter, noise), _RECENT * self._recent + residual
        if max(residual**2, self._recent**2 * (1 - _RECENT**2)) >= _CHANGE_SIGMAS**2 * jitter:
            self.speed, self._count, self._recent = speed, 1.0, 0.0
            self.keep(0.0)
            return
        self._count = min(self._count + 1, _MEAN_S / duration + 1)
        self.speed += (speed - self.speed) / self._count
        self.keep(math.exp(-duration / _FADING_S))
        share = 1 - 1 / self._count
        self.error, self._variance = (
            self.error + share * residual,
            self._variance + share**2 * jitter,
        )

    def keep(self, share: float) -> None:
        """A sensor has corrected all of the travel's error but that share."""
        self.error, self._variance = share * self.error, share**2 * self._variance
