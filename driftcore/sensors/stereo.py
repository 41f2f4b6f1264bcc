"""Omnidirectional stereo: two mirror cameras, one above the other, that give ranges all round."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from driftcore.arrays import Floats, Mask
from driftcore.sensors.base import Picture, Reading
from driftcore.sensors.images import share_arrays
from driftcore.sensors.kind import ReadingFormat, SensorKind
from driftcore.sensors.laser import RANGE_SCAN_FORMAT, RangeScan
from driftcore.sensors.scans import Scanner
from driftcore.settings import Count, NonNegative, Point, Positive, Real


@dataclass(frozen=True, slots=True, eq=False)
class ImagePair(Picture):
    """The two mirror images of an omnidirectional stereo sensor, in grey or as in an `Image`."""

    lower: NDArray[np.uint8]
    """The pixels of the lower camera."""
    upper: NDArray[np.uint8]
    """The pixels of the upper camera."""

    label: ClassVar[str] = "image pairs"

    def __post_init__(self) -> None:
        share_arrays(self, "lower", "upper")


@dataclass(frozen=True, slots=True, eq=False)
class DisparityImage(Picture):
    """The result of stereo matching between the panoramas of an omnidirectional stereo sensor."""

    disparities: Floats
    """(rows, columns) The disparities of the lower panorama in pixels, or NaN for no match."""

    label: ClassVar[str] = "disparity images"

    def __post_init__(self) -> None:
        share_arrays(self, "disparities")


class OmniStereo(Scanner):
    """Omnidirectional stereo: two mirror cameras, one above the other.

    Their images are unwrapped to panoramas on a cylinder. Columns run counter-clockwise from
    straight ahead, and rows run downward. A point lies lower in the upper camera's panorama than in
    the lower camera's, by a number of rows that is its *disparity*. The noise of the disparities is
    added to the noise that the `range_sigma` keys state.
    """

    sees_walls: ClassVar[bool] = True
    kind: Literal["stereo"] = "stereo"
    output: Literal["profile", "disparity", "images"] = "profile"
    """What the sensor sends: the nearest obstacle in each column, a disparity image, or the two
    mirror images. Front ends do the remaining steps. The simulator renders the images, and takes
    the other two straight from the world."""

    height_m: Positive = 0.8
    """The height of the lower camera above the floor."""
    baseline_m: Positive = 0.3
    """The distance from the lower camera up to the upper one."""
    focal_px: Positive = 400 / 3
    """The focal length of the panorama, which is the radius of its cylinder."""
    columns: Annotated[Count, Field(ge=36, le=7200)] = 720
    """The width of the panorama in pixels."""
    rows: Annotated[Count, Field(ge=16, le=1000)] = 100
    """The height of the panorama in pixels."""
    horizon_row: Real = 33.0
    """The row of the panorama that is level with the camera."""
    disparities: Annotated[Count, Field(le=512, multiple_of=16)] = 80
    """The number of disparities that are searched. It must be a multiple of 16."""
    blind_deg: tuple[Real, Real] = (288.0, 300.0)
    """The mast hides the bearings from the first, counter-clockwise, to the second."""
    disparity_sigma_px: Positive = 0.5
    """The standard deviation of the noise of a disparity."""
    whole_disparities: bool = True
    """Whether disparities are rounded to whole pixels, which adds to their noise."""
    floor_margin_m: NonNegative = 0.15
    """Points that are lower than this count as floor, and not as obstacles."""

    centre_px: Point = (239.5, 239.5)
    """The column and the row of the mirror's centre. Ahead is to its right, and left is up."""
    mirror_focal_px: Positive = 170.0
    """The f of the hyperbolic mirror, in whose image a ray at the elevation e lies f cos(e) / (xi -
    sin(e)) from the centre."""
    mirror_xi: Annotated[Positive, Field(le=2)] = 0.95
    """The xi in the formula of `mirror_focal_px`, which describes the mirror's shape."""

    min_range_m: NonNegative = 0.5
    max_range_m: Positive = 40.0
    range_sigma_m: Positive = 0.002

    @model_validator(mode="after")
    def _check_mirror(self) -> "OmniStereo":
        if math.sin(math.atan(self.horizon_row / self.focal_px)) > 0.9 * self.mirror_xi:
            raise ValueError("the panorama reaches above the mirror's rim; lower horizon_row")
        if (
            not -360 < self.blind_deg[1] - self.blind_deg[0] < 360
            or self.is_blind(self.bearings()).mean() > 0.75
        ):
            raise ValueError(
                "blind_deg hides nearly everything; give the hidden sector, as [288, 300]"
            )
        return self

    @property
    def gives(self) -> type[Reading]:
        return {"profile": RangeScan, "disparity": DisparityImage, "images": ImagePair}[self.output]

    @property
    def depth_gain(self) -> float:
        """Range times disparity, in pixel metres."""
        return self.baseline_m * self.focal_px

    def bearings(self) -> Floats:
        return np.arange(self.columns) * math.tau / self.columns

    def slopes(self) -> Floats:
        """For each row, the rise of its rays per metre of range."""
        return (self.horizon_row - np.arange(self.rows)) / self.focal_px

    def is_blind(self, bearings: Floats) -> Mask:
        start, end = self.blind_deg
        return (np.degrees(bearings) - start) % 360 < (end - start) % 360

    def mirror_radii(self, slopes: Floats) -> Floats:
        elevations = np.arctan(slopes)
        return self.mirror_focal_px * np.cos(elevations) / (self.mirror_xi - np.sin(elevations))

    @property
    def hidden_share(self) -> float:
        """Neighbours share their rounding, and in images the blocks that were matched."""
        rounding = self.whole_disparities / (12 * self.disparity_sigma_px**2 + 1)
        return max(super().hidden_share, rounding, self.output == "images")

    @property
    def range_noise(self) -> tuple[float, float, float]:
        sigma = math.sqrt(self.disparity_sigma_px**2 + self.whole_disparities / 12)
        a, b, c = super().range_noise
        return a, b, c + sigma / self.depth_gain


KIND = SensorKind(
    OmniStereo, (RANGE_SCAN_FORMAT, ReadingFormat(DisparityImage), ReadingFormat(ImagePair))
)
