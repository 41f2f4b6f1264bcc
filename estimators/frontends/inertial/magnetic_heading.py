"""A tilt-compensated compass that knows a disturbed field by its strength and dip, after Laidig and
Seel, "VQF: Highly accurate IMU orientation estimation with bias estimation and magnetic
disturbance rejection"."""

import math
from typing import NamedTuple

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from driftcore.sensors.magnetometer import MagneticField, Magnetometer

_PATIENCE_S = 5.0, 20.0  # VQF's times for accepting a first field, and a later one

# These are chosen, and are tested on BROAD with injected disturbances.
TOLERANCE = 0.08  # of the strength; a field that departs further, in strength or dip, is disturbed
_SMOOTHING_S = 0.1  # the time constant of the field that is judged
_FOLLOWING_S = 20.0  # and that with which the reference follows an undisturbed field
_SETTLING_S = 0.5  # after a disturbance, for which the field is still not used
_LEAST_HORIZONTAL = 0.05  # of the strength; a steeper field gives no heading


def patience(held_s: float) -> float:
    """For how long a new field must hold on the move, if the old one has held for `held_s`."""
    return min(max(held_s, _PATIENCE_S[0]), _PATIENCE_S[1])


class Heading(NamedTuple):
    yaw: float
    """Of the body, counter-clockwise from east."""
    variance: float
    """Of this sample's own noise. Errors that persist, such as a tilt's, are not in it."""


class _Field:
    """The running mean of a field, as horizontal + i vertical, which holds strength and dip."""

    def __init__(self, field: complex) -> None:
        self.mean, self.count, self.held_s = field, 1, 0.0

    def follow(self, field: complex, period: float, tolerance: float, is_moving: bool) -> bool:
        """Take `field` in if it agrees."""
        if abs(field - self.mean) > tolerance * abs(self.mean):
            return False
        self.count += 1
        self.held_s += period * is_moving
        self.mean += (field - self.mean) * max(1 / self.count, min(period / _FOLLOWING_S, 1.0))
        return True


class MagneticHeading:
    """Turns one magnetometer's samples into headings in east-north-up."""

    def __init__(self, sensor: Magnetometer) -> None:
        self._north = math.pi / 2 - math.radians(sensor.declination_deg)
        self._noise = sensor.noise_share
        self._reference: _Field | None = None
        self._candidate: _Field | None = None
        self._smoothed = 0j
        self._time = self._disturbed_at = -math.inf

    def measure(
        self, reading: MagneticField, rotation: Floats, is_moving: bool = True
    ) -> Heading | None:
        """None while the field is disturbed. `rotation` takes the body into a levelled frame of any
        heading. A field that was only seen from one place does not replace the reference."""
        x, y, z = rotation.dot(reading.field).tolist()
        field = complex(math.hypot(x, y), z)
        if not _LEAST_HORIZONTAL * abs(field) < field.real < math.inf:
            return None
        period, self._time = max(reading.time - self._time, 0.0), reading.time
        gain = -math.expm1(-period / _SMOOTHING_S)
        self._smoothed += gain * (field - self._smoothed)
        tolerance = math.hypot(TOLERANCE, 4 * self._noise * math.sqrt(gain / (2 - gain)))
        if not self._is_undisturbed(min(period, 1.0), tolerance, is_moving):
            self._disturbed_at = reading.time
        is_spike = abs(field - self._smoothed) > (tolerance + 4 * self._noise) * abs(self._smoothed)
        if is_spike or reading.time - self._disturbed_at < _SETTLING_S:
            return None
        yaw = math.atan2(rotation.item(1, 0), rotation.item(0, 0)) + self._north - math.atan2(y, x)
        return Heading(wrap(yaw), (self._noise * abs(field) / field.real) ** 2)

    def _is_undisturbed(self, period: float, tolerance: float, is_moving: bool) -> bool:
        field, candidate = self._smoothed, self._candidate
        reference = self._reference = self._reference or _Field(field)
        if reference.follow(field, period, tolerance, is_moving):
            self._candidate = None
            return True
        if not (candidate and candidate.follow(field, period, tolerance, is_moving)):
            self._candidate = _Field(field)
        elif candidate.held_s >= patience(reference.held_s):
            self._reference, self._candidate = candidate, None
        return False
