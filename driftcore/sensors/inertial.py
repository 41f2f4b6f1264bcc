"""An inertial unit and a camera on the robot, both mounted in space."""

import math
import statistics
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.errors import log
from driftcore.geometry.lens import Lens
from driftcore.geometry.planar import spatial_rotation
from driftcore.sensors.base import Monitor, Sensor
from driftcore.sensors.fixed_camera import optical_rotation
from driftcore.sensors.readings import Features, Image, Imu, Reading
from driftcore.settings import Count, MotionSigma, NonNegative, Placement, Positive, Real

GRAVITY = 9.80665


class SpatialMount(Placement):
    """Turned by the yaw, then nose down by the pitch, then right side down by the roll."""

    z_m: Real = 0.0
    pitch_deg: Real = 0.0
    roll_deg: Real = 0.0

    @property
    def position(self) -> Floats:
        return np.array([self.x_m, self.y_m, self.z_m])

    @property
    def angles(self) -> tuple[float, float, float]:
        return math.radians(self.yaw_deg), math.radians(self.pitch_deg), math.radians(self.roll_deg)

    @classmethod
    def of(cls, rotation: Floats, position: Floats) -> "SpatialMount":
        """The roll makes up for the yaw, so a pitch of 90 degrees is no fault."""
        yaw = math.atan2(rotation[1, 0], rotation[0, 0])
        pitch = math.atan2(-rotation[2, 0], math.hypot(rotation[0, 0], rotation[1, 0]))
        rest = spatial_rotation(yaw, pitch, 0).T @ rotation
        angles = map(math.degrees, (yaw, pitch, math.atan2(rest[2, 1], rest[1, 1])))
        keys = "x_m", "y_m", "z_m", "yaw_deg", "pitch_deg", "roll_deg"
        return cls(**dict(zip(keys, (*position.tolist(), *angles), strict=True)))


class ImuSensor(Sensor):
    """A three-axis gyro and accelerometer. The defaults are generous for a cheap one.

    A *noise* is a density: the sigma of a one-second mean. A *walk* is the sigma that a bias builds
    up in one second, and a *drift* the sigma of what warming up adds to it in the end.
    """

    emits: ClassVar[type[Reading]] = Imu
    kind: Literal["imu"] = "imu"

    mount: SpatialMount = SpatialMount()
    gyro_unit: Literal["rad/s", "deg/s"] = "rad/s"
    accel_unit: Literal["m/s2", "g"] = "m/s2"
    averaged: bool = False
    """Whether a sample is the mean since the one before, and not the value at its stamp."""

    gyro_noise_deg_s: NonNegative = 0.02
    gyro_bias_deg_s: NonNegative = 3.0
    gyro_walk_deg_s: NonNegative = 0.002
    gyro_drift_deg_s: NonNegative = 0.0
    gyro_scale_sigma: MotionSigma = 0.005
    gyro_range_deg_s: Positive = 2000.0
    accel_noise_m_s2: NonNegative = 0.004
    accel_bias_m_s2: NonNegative = 0.3
    accel_walk_m_s2: NonNegative = 0.002
    accel_drift_m_s2: NonNegative = 0.0
    warm_up_s: Positive = 300.0
    """The time constant of the drifts."""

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
        return super().calibrate(imu)

    def monitor(self, name: str) -> Monitor:
        return _UnitCheck(name, self)


class _UnitCheck(Monitor):
    """Warns, once each, of values that only a wrongly declared unit gives."""

    _SAMPLES = 50
    _FASTEST = 12.0  # rad/s: two turns a second, kept up

    def __init__(self, name: str, sensor: ImuSensor) -> None:
        self._name, self._sensor = name, sensor
        self._forces: list[float] = []
        self._fast = self._unusable = 0

    def see(self, imu: Imu) -> None:
        rate, force = math.hypot(*imu.rate.tolist()), math.hypot(*imu.force.tolist())
        self._unusable += not math.isfinite(rate)
        if rate > self._FASTEST and self._sensor.gyro_unit == "rad/s":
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
        mend = f'if it reports in {unit}, set rig.{self._name}.{key} = "{unit}"'
        log.warning(f"{self._name!r} {symptom}; {mend}")


class PinholeCamera(Lens, Sensor):
    """A camera on the robot. It looks along its mount's x."""

    emits: ClassVar[type[Reading]] = Image
    kind: Literal["camera"] = "camera"
    output: Literal["frames", "features"] = "frames"

    mount: SpatialMount = SpatialMount()
    features: Annotated[Count, Field(ge=20, le=5000)] = 150
    """How many are tracked at once."""
    feature_sigma_px: Positive = 0.5
    # What calibration and tracking leave in a measured turn, however many features there are.
    bias_sigma_deg: NonNegative = 0.03
    turn_scale_sigma: MotionSigma = 0.003

    @property
    def gives(self) -> type[Reading]:
        return Image if self.output == "frames" else Features

    @property
    def to_body(self) -> Floats:
        """(3, 3) whose columns are the optical axes in the body frame."""
        return optical_rotation(*self.mount.angles)

    def directions(self, pixels: Floats) -> Floats:
        """(n, 3) unit vectors in the body frame; NaN for a pixel that the lens cannot have."""
        rays = np.column_stack([self.rays(pixels)[0], np.ones(len(pixels))])
        return rays / np.linalg.norm(rays, axis=1, keepdims=True) @ self.to_body.T
