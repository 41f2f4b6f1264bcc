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
    """Panoramas lie on a cylinder. Columns run counter-clockwise from straight ahead, and rows
    downward; a point is `disparity` rows lower in the upper camera's than in the lower one's."""

    sees_walls: ClassVar[bool] = True
    kind: Literal["stereo"] = "stereo"
    output: Literal["profile", "disparity", "images"] = "profile"
    """How far the sensor has processed its images."""

    height_m: Positive = 0.8
    """The height of the lower camera."""
    baseline_m: Positive = 0.3
    focal_px: Positive = 400 / 3
    columns: Annotated[Count, Field(ge=36, le=7200)] = 720
    rows: Annotated[Count, Field(ge=16, le=1000)] = 100
    horizon_row: Real = 33.0
    disparities: Annotated[Count, Field(le=512, multiple_of=16)] = 80
    blind_deg: tuple[Real, Real] = (288.0, 300.0)
    """The mast hides the bearings from the first, counter-clockwise, to the second."""
    disparity_sigma_px: Positive = 0.5
    whole_disparities: bool = True
    """Whether they are rounded, which adds to that noise."""
    floor_margin_m: NonNegative = 0.15
    """What is lower than this is floor."""

    # A ray at elevation e meets the image at mirror_focal_px cos(e) / (mirror_xi - sin(e)) from the
    # centre, as in a hyperbolic mirror. Straight ahead is to the right, and left is up.
    centre_px: Point = (239.5, 239.5)
    mirror_focal_px: Positive = 170.0
    mirror_xi: Annotated[Positive, Field(le=2)] = 0.95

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
