"""What sensors report: small frozen records in SI units, shared by every estimator of a run."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftcore.arrays import Floats, Ints, Mask, frozen
from driftcore.geometry.planar import Pose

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
        ranges = self.ranges.tolist()  # for a handful, far quicker than NumPy
        if abs(sum(ranges, sum(self.bearings.tolist()))) < 1e9 and min(ranges, default=1.0) > 0:
            return self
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


class Picture(Reading):
    """A reading that is too large to be queued up or sent as text."""

    __slots__ = ()


@dataclass(frozen=True, slots=True, eq=False)
class Image(Picture):
    pixels: NDArray[np.uint8]
    """(rows, columns, 3) in OpenCV's order of blue, green, red. It is shared, and not copied."""

    label: ClassVar[str] = "images"

    def __post_init__(self) -> None:
        _share(self, "pixels")


@dataclass(frozen=True, slots=True, eq=False)
class ImagePair(Picture):
    """The two mirror images of an omni-stereo sensor: grey, or as an `Image` has them."""

    lower: NDArray[np.uint8]
    upper: NDArray[np.uint8]

    label: ClassVar[str] = "image pairs"

    def __post_init__(self) -> None:
        _share(self, "lower", "upper")


@dataclass(frozen=True, slots=True, eq=False)
class DisparityImage(Picture):
    disparities: Floats
    """(rows, columns) of the lower camera's panorama, in pixels; NaN where nothing matched."""

    label: ClassVar[str] = "disparity images"

    def __post_init__(self) -> None:
        _share(self, "disparities")


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Blobs(Reading):
    """What moves in one frame of a fixed camera: the robot, perhaps, among others."""

    pixels: Floats
    """(n, 2) the centroids' columns and rows, in the image as the lens distorts it."""
    areas: Floats
    """(n,) in pixels; ones if they are not known."""

    label: ClassVar[str] = "blobs"

    def __init__(
        self, time: float, sensor: str, pixels: ArrayLike, areas: ArrayLike | None = None
    ) -> None:
        Reading.__init__(self, time, sensor)
        _set_columns(self, areas=frozen(np.ones(np.size(pixels) // 2) if areas is None else areas))
        _set_pixels(self, len(self.areas), pixels=pixels)


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Imu(Reading):
    rate: Floats
    """(3,) rad/s about the body's axes."""
    force: Floats
    """(3,) specific force in m/s^2: at rest, 9.8 upward. NaN where there is no accelerometer."""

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


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Features(Reading):
    """The points that a tracker follows in one frame. A point keeps its id from frame to frame."""

    ids: Ints
    pixels: Floats
    """(n, 2) in the image as the lens distorts it."""

    label: ClassVar[str] = "tracked features"

    def __init__(self, time: float, sensor: str, ids: ArrayLike, pixels: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        object.__setattr__(self, "ids", frozen(ids, int))
        _set_pixels(self, len(self.ids), pixels=pixels)


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Matches(Reading):
    """The same points in the camera's frame before this one, and in this one."""

    before: Floats
    after: Floats
    """Both (n, 2), in the image as the lens distorts it."""

    label: ClassVar[str] = "feature matches"

    def __init__(self, time: float, sensor: str, before: ArrayLike, after: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        _set_pixels(self, np.size(before) // 2, before=before, after=after)


def _set_pixels(reading: Reading, count: int, **lists: ArrayLike) -> None:
    for name, values in lists.items():
        pixels = frozen(values if np.size(values) else np.empty((0, 2)))
        if pixels.shape != (count, 2):
            raise ValueError(f"{name} should have shape ({count}, 2), not {pixels.shape}")
        object.__setattr__(reading, name, pixels)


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
