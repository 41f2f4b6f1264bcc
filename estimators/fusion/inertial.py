"""The IMUs and magnetometers of a robot on the ground, reduced to what a planar filter takes."""

import math
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Imu, ImuSensor, MagneticField, Magnetometer, Reading
from driftcore.sensors.rig import Rig
from estimators.frontends.absolute.compass import MagneticBearing
from estimators.frontends.inertial.magnetic_heading import MagneticHeading
from estimators.frontends.relative.gyro import Levelling, TurnIntegrator, upright
from estimators.fusion.attitude import AttitudeFusion

_HEADING_PERIOD_S = 0.19  # the least; chosen, since a magnetometer's errors change more slowly
_LONGEST_WAIT_S = 0.06  # since the gyro's last sample; chosen, as over the period of a slow IMU
_LEVEL, _NO_BIAS = (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)


class Inertial:
    """An attitude filter on the first IMU gives roll and pitch. It takes nothing from the planar
    filter and gives it only the vertical, so no reading counts twice."""

    def __init__(self, rig: Rig) -> None:
        self._imus = rig.of_type(ImuSensor)
        self._first = next(iter(self._imus), None)
        self.turns = {
            name: TurnIntegrator(name, sensor, self._level if name == self._first else self._flat)
            for name, sensor in self._imus.items()
        }
        self._compasses = {n: MagneticHeading(s) for n, s in rig.of_type(Magnetometer).items()}
        self._heading_times = dict.fromkeys(self._compasses, -math.inf)
        self._held: list[Reading] = []
        self._sampled_at = -math.inf
        self._uprights: dict[str, Floats | None] = {}
        self.has_imu, self._has_gravity = bool(self._imus), False
        self.tilt: AttitudeFusion | None = None
        if self._first:
            rig = Rig(sensors={self._first: self._imus[self._first]})
            self.tilt = AttitudeFusion(rig, Prior())

    def reduce(self, reading: Reading) -> list[Reading]:
        """The readings that are due, with headings in place of IMU and magnetometer samples.

        A frame waits for the gyro's next sample, so that it meets a heading that the gyro has
        brought up to its stamp. Otherwise the gyro would be blamed for the wheels' errors.
        """
        taken: Reading | None = reading
        if isinstance(reading, Imu):
            taken = self._integrate(reading)
        elif isinstance(reading, MagneticField):
            taken = self._heading(reading)
        if not (self._held or reading.is_frame):
            return [taken] if taken else []
        self._held += [taken] if taken else []
        frames = [one.time for one in self._held if one.is_frame]
        if self._sampled_at < frames[0] and reading.time - self._sampled_at < _LONGEST_WAIT_S:
            return []
        held, self._held, due = self._held, [], list[Reading]()
        for one in held:
            if self._first and one.is_frame and one.time <= self._sampled_at:
                due += filter(None, [self.turns[self._first].at(one.time)])
            due.append(one)
        return due

    def _integrate(self, reading: Imu) -> Reading | None:
        if reading.sensor not in self._uprights:
            self._begin(reading)
        if (rotation := self._uprights[reading.sensor]) is not None:
            reading = Imu(
                reading.time, reading.sensor, rotation @ reading.rate, rotation @ reading.force
            )
        if self.tilt and reading.sensor == self._first:
            self.tilt.update(reading)
            self._sampled_at = reading.time
        return self.turns[reading.sensor].add(reading)

    def parts(self, yaw: float, yaw_variance: float) -> dict[str, Any]:
        """Those of an `Estimate`."""
        assert self.tilt
        return {"attitude": self.tilt.attitude_with_yaw(yaw, yaw_variance)}

    def learned(self) -> dict[str, Parameter]:
        return dict(self.tilt.monitor.diagnostics.states) if self.tilt else {}

    def notes(self) -> list[str]:
        notes = []
        for name, rotation in self._uprights.items():
            if rotation is not None:
                axis = int(np.abs(rotation[2]).argmax())
                up = "-+"[int(rotation[2, axis] > 0)] + "xyz"[axis]
                notes.append(
                    f"{name!r} feels gravity along {up}, which is taken to be up; if it is not, "
                    f"set rig.{name}.mount"
                )
        return notes

    def _begin(self, first: Imu) -> None:
        self._uprights[first.sensor] = upright(first.force)
        if first.sensor == self._first:
            self._has_gravity = bool(np.isfinite(first.force).all())

    def _level(self) -> Levelling:
        if not (self.tilt and self._has_gravity):
            return self._flat()
        return self.tilt.rotation()[2].tolist(), self.tilt.strapdown.bias().gyro.tolist()

    def _flat(self) -> Levelling:
        return _LEVEL, _NO_BIAS

    def _heading(self, reading: MagneticField) -> MagneticBearing | None:
        name, time = reading.sensor, reading.time
        if self._first and (upright := self._uprights.get(self._first)) is not None:
            reading = MagneticField(time, name, upright @ reading.field)
        rotation = self.tilt.rotation() if self.tilt and self._has_gravity else np.eye(3)
        heading = self._compasses[name].measure(reading, rotation)
        if not heading or time - self._heading_times[name] < _HEADING_PERIOD_S:
            return None
        self._heading_times[name] = time
        return MagneticBearing(time, name, *heading)
