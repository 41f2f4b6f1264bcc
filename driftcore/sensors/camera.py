"""A pinhole camera on the robot, and the features that are tracked in its images."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from driftcore.arrays import Floats, Ints, frozen
from driftcore.geometry.lens import Lens
from driftcore.sensors.base import Reading, Sensor, SpatialMount, set_pixels
from driftcore.sensors.columns import ID, PIXEL_U, PIXEL_V
from driftcore.sensors.fixed_camera import optical_rotation
from driftcore.sensors.images import IMAGE_FORMAT, Image, point_quantities
from driftcore.sensors.kind import Layout, ReadingFormat, SensorKind
from driftcore.settings import Count, MotionSigma, NonNegative, Positive


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Features(Reading):
    """The points that a tracker follows in one frame. A point keeps its id from frame to frame."""

    ids: Ints
    """(n,) The id of each point."""
    pixels: Floats
    """(n, 2) The column and row of each point, in the distorted image."""

    label: ClassVar[str] = "tracked features"

    def __init__(self, time: float, sensor: str, ids: ArrayLike, pixels: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        object.__setattr__(self, "ids", frozen(ids, int))
        set_pixels(self, len(self.ids), pixels=pixels)


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Matches(Reading):
    """Points that were found both in a camera's previous frame and in its current frame."""

    before: Floats
    """(n, 2) The columns and rows in the previous frame, in the distorted image."""
    after: Floats
    """(n, 2) The columns and rows of the same points in the current frame."""

    label: ClassVar[str] = "feature matches"

    def __init__(self, time: float, sensor: str, before: ArrayLike, after: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        set_pixels(self, np.size(before) // 2, before=before, after=after)


class PinholeCamera(Lens, Sensor):
    """A camera on the robot, which looks along the x axis of its mount."""

    emits: ClassVar[type[Reading]] = Image
    kind: Literal["camera"] = "camera"
    output: Literal["frames", "features"] = "frames"
    """Whether the camera sends images, or points that are already tracked. The simulator renders
    frames, and takes features straight from the world and its movers."""

    mount: SpatialMount = SpatialMount()
    features: Annotated[Count, Field(ge=20, le=5000)] = 150
    """The number of points that are tracked at once."""
    feature_sigma_px: Positive = 0.5
    """The standard deviation of a tracked point's position in the image."""
    bias_sigma_deg: NonNegative = 0.03
    """The standard deviation of the error that calibration and tracking leave in a measured
    rotation, however many features there are."""
    turn_scale_sigma: MotionSigma = 0.003
    """The standard deviation of a further such error, as a share of the rotation."""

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


_LAYOUT = Layout(
    (PIXEL_U, PIXEL_V, ID),
    lambda features: (*features.pixels.T, features.ids),
    lambda time, sensor, rows: Features(time, sensor, rows[:, 2], rows[:, :2]),
    is_list=True,
)
KIND = SensorKind(
    PinholeCamera, (IMAGE_FORMAT, ReadingFormat(Features, _LAYOUT, quantities=point_quantities))
)
