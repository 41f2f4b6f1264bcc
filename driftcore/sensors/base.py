"""The base classes of every sensor kind: a reading, and a rig's entry for the sensor."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from driftcore.arrays import Floats, frozen
from driftcore.geometry.planar import spatial_rotation
from driftcore.settings import NonNegative, Placement, Positive, Real, Settings


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """The base class of all readings. A reading is frozen: it cannot be changed."""

    time: float
    """The time of the measurement, in seconds on the source's clock."""
    sensor: str
    """The sensor's name in the rig."""

    label: ClassVar[str] = "any reading"
    """What messages call this stream."""
    is_frame: ClassVar[bool] = True
    """Whether it is exteroceptive, and so ends a step. Odometry and the like do not."""


class Picture(Reading):
    """A reading that is too large to be queued up or sent as text."""

    __slots__ = ()


class ReadingCheck:
    """Checks one sensor's calibrated readings for faults that its user should know of."""

    def observe(self, reading: Any) -> None:
        pass

    def notes(self) -> list[str]:
        return []


class Sensor(Settings):
    """What every sensor of a rig has."""

    emits: ClassVar[type[Reading]]
    """The type of reading that this kind of sensor gives. A subclass sets it."""

    mount: Placement = Placement()
    """The position and the orientation of the sensor on the robot, in the body frame."""
    time_offset_s: Real = 0.0
    """This is added to the sensor's stamps to give the time of measurement. For a camera whose
    frames are stamped 30 ms after the exposure, it is -0.03."""
    latency_s: NonNegative = 0.0
    """The longest time from a reading's stamp to its arrival. Readings are held this long to be put
    in order, and later ones are dropped and counted. On a live robot the default is 0.3 over ROS 2,
    0.15 for a camera among other devices, and 0.1 on a serial link. It is 0 there for a rig's only
    sensor, and for odometry, an IMU, a magnetometer, a compass or GNSS on a rig's only serial
    link."""

    @property
    def gives(self) -> type[Reading]:
        """The type of its readings: `emits`, unless its settings decide."""
        return self.emits

    @property
    def sends(self) -> type[Reading]:
        """The type of its raw readings, which devices send and recordings keep."""
        return self.gives

    @property
    def measures_after_s(self) -> float:
        """From the stamp of a raw reading to the time of the calibrated one."""
        return self.time_offset_s

    def lacking(self, name: str) -> str | None:
        """A key without which its readings cannot be calibrated, and how to set it."""
        return None

    def calibrator(self, name: str) -> Callable[[Any], Reading | None]:
        """`calibrate` for one run. It may remember the readings before, and leave one out."""
        return self.calibrate

    def calibrate(self, raw: Any) -> Reading:
        """The reading as estimators get it."""
        if not self.measures_after_s:
            return raw
        return dataclasses.replace(raw, time=self._measured_at(raw.time))

    def reading_check(self, name: str) -> ReadingCheck:
        return ReadingCheck()

    def _measured_at(self, stamp: float) -> float:
        # Times are whole microseconds, so that stamps which should coincide do.
        return round(stamp + offset, 6) if (offset := self.measures_after_s) else stamp


class RangingSensor(Sensor):
    min_range_m: NonNegative = 0.0
    """The shortest range that the sensor measures."""
    max_range_m: Positive = 5.0
    """The longest range that the sensor measures."""
    roughly_calibrated: bool = False
    """Whether filters allow for small errors of the sensor's mount, delay and scale from the start.
    If not, they do so once the readings show such an error."""

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.min_range_m >= self.max_range_m:
            raise ValueError("min_range_m should be less than max_range_m")
        return self


class Axes(Settings):
    """A value for each axis of the body frame, in the unit that the table's own key names."""

    x: Real = 0.0
    """The component that points forward."""
    y: Real = 0.0
    """The component that points left."""
    z: Real = 0.0
    """The component that points up."""

    def __bool__(self) -> bool:
        return bool(self.x or self.y or self.z)

    @property
    def vector(self) -> Floats:
        return np.array([self.x, self.y, self.z])


class SpatialMount(Placement):
    """A pose in space. It is turned by the yaw, then by the pitch, then by the roll (z-y'-x'')."""

    z_m: Real = 0.0
    """The position along z, which is up."""
    pitch_deg: Real = 0.0
    """The rotation about y. A positive pitch lowers the nose."""
    roll_deg: Real = 0.0
    """The rotation about x. A positive roll lowers the right side."""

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


def set_pixels(reading: Reading, count: int, **lists: ArrayLike) -> None:
    for name, values in lists.items():
        pixels = frozen(values if np.size(values) else np.empty((0, 2)))
        if pixels.shape != (count, 2):
            raise ValueError(f"{name} should have shape ({count}, 2), not {pixels.shape}")
        object.__setattr__(reading, name, pixels)


def set_columns(reading: Reading, **columns: np.ndarray) -> None:
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise ValueError(f"{', '.join(columns)} should be flat arrays of one length")
    for name, column in columns.items():
        object.__setattr__(reading, name, column)
