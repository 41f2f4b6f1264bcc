"""An inertial measurement unit: a three-axis gyro and accelerometer."""

import math
import statistics
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats, frozen
from driftcore.errors import log
from driftcore.geometry.planar import spatial_rotation
from driftcore.sensors.base import Axes, Reading, ReadingCheck, Sensor, SpatialMount
from driftcore.sensors.kind import Column, Layout, ReadingFormat, SensorKind, TableForm
from driftcore.sensors.quantities import (
    ACCELERATION,
    ANGULAR_RATE,
    GRAVITY,
)
from driftcore.settings import MotionSigma, NonNegative, Positive


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Imu(Reading):
    """One sample of an IMU. Once it is calibrated, it is in SI units and in the body's axes."""

    rate: Floats
    """(3,) The angular velocity, in rad/s."""
    force: Floats
    """(3,) The specific force in m/s², which is 9.8 upward at rest. Leave it out if there is no
    accelerometer, and it is then NaN."""

    label: ClassVar[str] = "IMU samples"
    is_frame: ClassVar[bool] = False

    def __init__(
        self, time: float, sensor: str, rate: ArrayLike, force: ArrayLike = (np.nan,) * 3
    ) -> None:
        Reading.__init__(self, time, sensor)
        object.__setattr__(self, "rate", frozen(rate))
        object.__setattr__(self, "force", frozen(force))
        if not self.rate.shape == self.force.shape == (3,):
            raise ValueError("rate and force should each have three numbers")


class ImuSensor(Sensor):
    """A three-axis gyro and accelerometer. The defaults are generous for a cheap one.

    The true rate of turn is `gyro_scale * (reported - gyro_offset_deg_s)`, in the body's axes. The
    simulator draws each axis's bias, drift and scale error once in each run. The simulated robot
    has no inertia, so a step in its speed gives one sample of very large force.
    """

    emits: ClassVar[type[Reading]] = Imu
    kind: Literal["imu"] = "imu"

    mount: SpatialMount = SpatialMount()
    gyro_unit: Literal["rad/s", "deg/s"] = "rad/s"
    """The unit of the rates that the gyro reports. A run warns of rates over 12 rad/s."""
    accel_unit: Literal["m/s2", "g"] = "m/s2"
    """The unit that the accelerometer reports in. A run warns if gravity appears to be a third of
    its true size, or three times that size."""
    averaged: bool = False
    """Whether a sample is the mean since the one before, and not the value at its stamp."""

    gyro_offset_deg_s: Axes = Axes()
    """The known bias of the gyro, which is subtracted. It can be given in degrees only."""
    gyro_scale: Positive = 1.0
    """The true rate of turn divided by the reported one."""

    gyro_noise_deg_s: NonNegative = 0.02
    """The gyro's noise density: the standard deviation of a mean over one second, at any rate of
    sampling."""
    gyro_bias_deg_s: NonNegative = 3.0
    """The standard deviation of the gyro's unknown bias at the start."""
    gyro_walk_deg_s: NonNegative = 0.002
    """The random walk of the gyro's bias: the standard deviation of its change in one second."""
    gyro_drift_deg_s: NonNegative = 0.0
    """The standard deviation of the bias that the gyro gains in all as it warms up."""
    gyro_scale_sigma: MotionSigma = 0.005
    """The standard deviation of the gyro's remaining relative error of scale."""
    gyro_range_deg_s: Positive = 2000.0
    """The rate of turn at which the gyro saturates."""
    accel_noise_m_s2: NonNegative = 0.004
    """The accelerometer's noise density: the standard deviation of a mean over one second."""
    accel_bias_m_s2: NonNegative = 0.3
    """The standard deviation of the accelerometer's unknown bias at the start."""
    accel_walk_m_s2: NonNegative = 0.002
    """The random walk of the accelerometer's bias: the standard deviation of its change in one
    second."""
    accel_drift_m_s2: NonNegative = 0.0
    """The standard deviation of the bias that the accelerometer gains in all as it warms up."""
    warm_up_s: Positive = 300.0
    """The time constant of warming up."""

    @property
    def saturated_rad_s(self) -> float:
        """From this calibrated rate on, the gyro may be at the end of its range."""
        reach = self.gyro_range_deg_s - float(np.abs(self.gyro_offset_deg_s.vector).max())
        return 0.99 * math.radians(reach) * self.gyro_scale

    def in_si(self, raw: Imu) -> Imu:
        if (self.gyro_unit, self.accel_unit) == ("rad/s", "m/s2"):
            return raw
        rate = raw.rate * (math.pi / 180) if self.gyro_unit == "deg/s" else raw.rate
        force = raw.force * GRAVITY if self.accel_unit == "g" else raw.force
        return Imu(raw.time, raw.sensor, rate, force)

    def calibrate(self, raw: Imu) -> Reading:
        """In SI units and the body's axes."""
        imu = self.in_si(raw)
        if any(angles := self.mount.angles):
            rotation = spatial_rotation(*angles)
            imu = Imu(imu.time, imu.sensor, rotation @ imu.rate, rotation @ imu.force)
        if self.gyro_scale != 1 or self.gyro_offset_deg_s:
            rate = self.gyro_scale * (imu.rate - np.radians(self.gyro_offset_deg_s.vector))
            imu = Imu(imu.time, imu.sensor, rate, imu.force)
        return super().calibrate(imu)

    def reading_check(self, name: str) -> ReadingCheck:
        return _UnitCheck(name, self)


class _UnitCheck(ReadingCheck):
    """Warns, once each, of values that only a wrongly declared unit gives."""

    _SAMPLES = 50
    """How many samples must agree before a warning. The number is chosen."""
    _FASTEST_RAD_S = 12.0
    """A rate in rad/s, about two turns a second, chosen as more than a ground robot keeps up."""

    def __init__(self, name: str, sensor: ImuSensor) -> None:
        self._name, self._sensor = name, sensor
        self._forces: list[float] = []
        self._fast = self._unusable = 0

    def observe(self, imu: Imu) -> None:
        rate, force = math.hypot(*imu.rate.tolist()), math.hypot(*imu.force.tolist())
        self._unusable += not math.isfinite(rate)
        if rate > self._FASTEST_RAD_S and self._sensor.gyro_unit == "rad/s":
            self._fast += 1
            if self._fast == self._SAMPLES:
                self._warn(f"turns at {rate:.0f} rad/s", "gyro_unit", "deg/s")
        if len(self._forces) < self._SAMPLES and 0 < force < math.inf:
            self._forces.append(force)
            if len(self._forces) == self._SAMPLES:
                usual = statistics.median(self._forces)
                if not GRAVITY / 3 < usual < 3 * GRAVITY:
                    unit = "g" if usual < GRAVITY else "m/s2"
                    self._warn(f"feels {usual:.3g} m/s2 of gravity", "accel_unit", unit)

    def notes(self) -> list[str]:
        note = f"{self._unusable} samples of {self._name!r} had no usable rate"
        return [note] if self._unusable else []

    def _warn(self, symptom: str, key: str, unit: str) -> None:
        remedy = f'if it reports in {unit}, set rig.{self._name}.{key} = "{unit}"'
        log.warning(f"{self._name!r} {symptom}; {remedy}")


def _quantities(imu: Imu, sensor: ImuSensor) -> dict[str, ArrayLike]:
    return {"rate deg/s": math.degrees(math.hypot(*imu.rate)), "force m/s2": math.hypot(*imu.force)}


def _gyro_column(axis: str) -> Column:
    words = "gyro(scope)?|gyr|angularvel(ocity)?|angvel|angularrate|rotationrate|omega|rate"
    headers = f".*({words}){axis}|(imu)?[gw]{axis}|wrss{axis}|{axis}({words})"
    return Column(f"gyro_{axis}", ANGULAR_RATE, headers, unit_key=("gyro_unit", "rad/s"))


def _accel_column(axis: str) -> Column:
    words = "acc|accel|acceleration|accelerometer"
    headers = f"(?!.*ang).*({words}){axis}|(imu)?a{axis}|arss{axis}|{axis}({words})"
    return Column(f"accel_{axis}", ACCELERATION, headers, math.nan, unit_key=("accel_unit", "m/s2"))


_LAYOUT = Layout(
    (*map(_gyro_column, "xyz"), *map(_accel_column, "xyz")),
    lambda imu: (*imu.rate.tolist(), *imu.force.tolist()),
    lambda time, sensor, rows: Imu(time, sensor, rows[0, :3], rows[0, 3:]),
)
_TABLE = TableForm.of(_LAYOUT, lambda sample: {"kind": "imu"}, longest_period_s=1.0)
KIND = SensorKind(ImuSensor, (ReadingFormat(Imu, _LAYOUT, (_TABLE,), quantities=_quantities),))
