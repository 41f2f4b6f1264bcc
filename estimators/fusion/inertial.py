"""The IMUs and magnetometers of a robot on the ground, reduced to what a planar filter takes."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Imu, ImuSensor, MagneticField, Magnetometer, Reading
from driftcore.sensors.rig import Rig
from estimators.frontends.absolute.compass import MagneticBearing
from estimators.frontends.inertial.magnetic_heading import MagneticHeading
from estimators.frontends.relative.gyro import HeadingIntegrator, Upright
from estimators.fusion.attitude import AttitudeFusion

# These are chosen.
_HEADING_PERIOD_S = 0.19  # the least, since a magnetometer's errors change more slowly
_LONGEST_WAIT_S = 0.06  # for a gyro's next sample; over the period of a slow IMU


class Inertial:
    """An attitude filter on the first IMU gives roll and pitch. It takes nothing from the planar
    filter, and only levels the magnetometers for it, so no reading counts twice."""

    def __init__(self, rig: Rig) -> None:
        imus = rig.of_type(ImuSensor)
        self._integrators = {name: HeadingIntegrator(name, imu) for name, imu in imus.items()}
        self._first = next(iter(imus), "")
        self.gyro = self._integrators.get(self._first)
        self._tilt_rig = Rig(sensors={self._first: imus[self._first]}) if imus else None
        self.tilt = AttitudeFusion(self._tilt_rig, Prior()) if self._tilt_rig else None
        self._compasses = {n: MagneticHeading(s) for n, s in rig.of_type(Magnetometer).items()}
        self._heading_times = dict.fromkeys(self._compasses, -math.inf)
        self._uprights = {name: Upright() for name in imus}
        self._held: list[Reading] = []

    def reduce(self, reading: Reading) -> list[Reading]:
        """The readings that are due, with headings in place of IMU and magnetometer samples.

        A frame waits for the gyro's next sample, so that it meets a heading that the gyro has
        brought up to its stamp. Otherwise the gyro would be blamed for the wheels' errors.
        """
        taken: Reading | None = reading
        if isinstance(reading, Imu):
            taken = self._integrate(reading)
        elif isinstance(reading, MagneticField):
            taken = self._bearing(reading)
        if not (self._held or reading.is_frame) or not (gyro := self.gyro):
            return [taken] if taken else []
        self._held += [taken] if taken else []
        if gyro.time < self._held[0].time and reading.time - gyro.time < _LONGEST_WAIT_S:
            return []
        held, self._held, due = self._held, [], list[Reading]()
        for one in held:
            if one.is_frame and one.time <= gyro.time:
                due.append(gyro.heading(one.time))
            due.append(one)
        return due

    def learned(self) -> dict[str, Parameter]:
        return dict(self.tilt.monitor.diagnostics.states) if self.tilt else {}

    def notes(self) -> list[str]:
        notes = []
        for name, upright in self._uprights.items():
            if (rotation := upright.rotation) is not None:
                up = " ".join(f"{x:+.2g} {a}" for x, a in zip(rotation[2], "xyz", strict=True) if x)
                notes.append(
                    f"{name!r} feels gravity along {up.replace('1 ', '', up.count(' ') == 1)}, "
                    f"which is taken to be up; if it is not, set rig.{name}.mount"
                )
        return notes

    def _integrate(self, sample: Imu) -> Reading | None:
        time, name = sample.time, sample.sensor
        upright = self._uprights[name]
        if upright.revise(sample) and name == self._first and self._tilt_rig:
            self.tilt = AttitudeFusion(self._tilt_rig, Prior())
        if (rotation := upright.rotation) is not None:
            sample = Imu(time, name, rotation @ sample.rate, rotation @ sample.force)
        if self.tilt and name == self._first:
            self.tilt.update(sample)
        return self._integrators[name].add(sample)

    def _bearing(self, sample: MagneticField) -> MagneticBearing | None:
        time, name = sample.time, sample.sensor
        levelling: Floats = np.eye(3)
        if self.gyro and self.tilt:
            if self.gyro.time == -math.inf:
                return None  # Which way is up is not known yet.
            if (upright := self._uprights[self._first]).rotation is not None:
                sample = MagneticField(time, name, upright.rotation @ sample.field)
            levelling = self.tilt.rotation() if upright.has_gravity else levelling
        heading = self._compasses[name].measure(sample, levelling)
        if not heading or time - self._heading_times[name] < _HEADING_PERIOD_S:
            return None
        self._heading_times[name] = time
        return MagneticBearing(time, name, *heading)
