"""What sensors report: small frozen records in SI units, shared by every estimator of a run."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftcore.arrays import Floats, Ints, Mask, frozen
from driftcore.geometry import Pose

UNNAMED = -1
"""The id of a landmark that the sensor cannot tell from others."""


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    time: float
    """When it was measured, in seconds on the source's clock."""
    sensor: str
    """The sensor's name in the rig."""

    label: ClassVar[str] = "any reading"
    """What messages call this stream."""
    is_frame: ClassVar[bool] = True
    """A look at the world, which ends a step; false for the robot's sense of its own motion."""


@dataclass(frozen=True, slots=True, eq=False)
class Odometry(Reading):
    """The robot's motion since the reading before. Exactly zero says that the wheels stood."""

    motion: Pose
    """The body frame now, in the body frame `duration` seconds ago."""
    duration: float

    label: ClassVar[str] = "odometry"
    is_frame: ClassVar[bool] = False


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Sightings(Reading):
    """The point landmarks seen at one moment, in the sensor's frame. There may be none."""

    ranges: Floats
    bearings: Floats
    ids: Ints
    """Each landmark's id, or `UNNAMED`."""

    label: ClassVar[str] = "landmark sightings"

    def __init__(
        self,
        time: float,
        sensor: str,
        ranges: ArrayLike,
        bearings: ArrayLike,
        ids: ArrayLike | None = None,
    ) -> None:
        names = np.full(np.shape(ranges), UNNAMED) if ids is None else ids
        Reading.__init__(self, time, sensor)
        _set_columns(self, ranges=frozen(ranges), bearings=frozen(bearings), ids=frozen(names, int))

    def usable(self) -> "Sightings":
        """Those with a finite, positive range and a finite bearing."""
        return self.pick((self.ranges > 0) & (self.ranges < 1e12) & np.isfinite(self.bearings))

    def pick(self, keep: Mask) -> "Sightings":
        if keep.all():
            return self
        return Sightings(
            self.time, self.sensor, self.ranges[keep], self.bearings[keep], self.ids[keep]
        )


@dataclass(frozen=True, slots=True, eq=False)
class Compass(Reading):
    heading: float
    """The robot's yaw in the map's frame."""

    label: ClassVar[str] = "compass headings"
    is_frame: ClassVar[bool] = False


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Scan(Reading):
    """Ranges along rays from the sensor, each with its own bearing. There may be none.

    A ray that met nothing may be left out, or have any range that is not within the sensor's.
    """

    ranges: Floats
    bearings: Floats

    def __init__(self, time: float, sensor: str, ranges: ArrayLike, bearings: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        _set_columns(self, ranges=frozen(ranges), bearings=frozen(bearings))

    def returns(self, min_range: float, max_range: float) -> tuple[Floats, Floats]:
        """The ranges and bearings of the rays that met something strictly within those bounds."""
        keep = (self.ranges > min_range) & (self.ranges < max_range) & np.isfinite(self.bearings)
        return self.ranges[keep], self.bearings[keep]


class LineScan(Scan):
    """Where rays cross the middle of painted lines. One ray may cross several."""

    __slots__ = ()
    label: ClassVar[str] = "line scans"


class RangeScan(Scan):
    """Where rays meet obstacles."""

    __slots__ = ()
    label: ClassVar[str] = "range scans"


@dataclass(frozen=True, slots=True, eq=False)
class Image(Reading):
    pixels: NDArray[np.uint8]
    """(rows, columns, 3) in OpenCV's order of blue, green, red. It is shared, and not copied."""

    label: ClassVar[str] = "images"

    def __post_init__(self) -> None:
        _share(self, "pixels")


@dataclass(frozen=True, slots=True, eq=False)
class ImagePair(Reading):
    """The two mirror images of an omni-stereo sensor: grey, or as an `Image` has them."""

    lower: NDArray[np.uint8]
    upper: NDArray[np.uint8]

    label: ClassVar[str] = "image pairs"

    def __post_init__(self) -> None:
        _share(self, "lower", "upper")


@dataclass(frozen=True, slots=True, eq=False)
class DisparityImage(Reading):
    disparities: Floats
    """(rows, columns) of the lower camera's panorama, in pixels; NaN where nothing matched."""

    label: ClassVar[str] = "disparity images"

    def __post_init__(self) -> None:
        _share(self, "disparities")


def _share(reading: Reading, *names: str) -> None:
    for name in names:
        view = np.asarray(getattr(reading, name)).view()
        view.flags.writeable = False
        object.__setattr__(reading, name, view)


def _set_columns(reading: Reading, **columns: np.ndarray) -> None:
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise ValueError(f"{', '.join(columns)} should be flat arrays of one length")
    for name, column in columns.items():
        object.__setattr__(reading, name, column)
