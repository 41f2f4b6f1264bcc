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
        self.error = 0.0
        """By how much the wheels have overstated the last moments' travel."""
        self.variance = 0.0
        """By how much less uncertain the travel is without `error`."""

    def add(self, travel: float, duration: float, noise: float) -> None:
        """Take a sample, for which the filter allows the variance `noise`."""
        speed, residual = travel / duration, travel - self.speed * duration
        change, self._last_speed = (speed - self._last_speed) * duration, speed
        scatter, most = change * change / 2, 9 * noise
        self._jitter += _JITTER_GAIN * ((scatter if scatter < most else most) - self._jitter)
        jitter = self._jitter if self._jitter < noise else noise
        recent = self._recent = _RECENT * self._recent + residual
        limit = _CHANGE_SIGMAS * _CHANGE_SIGMAS * jitter
        if residual * residual >= limit or recent * recent * (1 - _RECENT * _RECENT) >= limit:
            self.speed, self._count, self._recent = speed, 1.0, 0.0
            self.keep(0.0)
            return
        count = self._count = min(self._count, _MEAN_S / duration) + 1
        self.speed += (speed - self.speed) / count
        kept, share = math.exp(-duration / _FADING_S), 1 - 1 / count
        self.error = kept * self.error + share * residual
        self.variance = kept * kept * self.variance + _SAFE_SHARE * share * share * jitter

    def keep(self, share: float) -> None:
        """A sensor has corrected all of the travel's error but that share."""
        self.error, self.variance = share * self.error, share * share * self.variance
