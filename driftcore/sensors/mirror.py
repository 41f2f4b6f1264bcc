"""A catadioptric camera: it looks up into a mirror and sees the floor all round."""

import math
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, model_validator

from driftcore.arrays import Floats
from driftcore.geometry.lens import Side
from driftcore.sensors.base import Reading
from driftcore.sensors.images import IMAGE_FORMAT, Image
from driftcore.sensors.kind import SensorKind
from driftcore.sensors.scans import RayStep, Scanner
from driftcore.settings import NonNegative, Point, Positive, Settings

Channel = Annotated[int, Field(strict=True, ge=0, le=255)]


class MirrorTable(Settings):
    """A mirror's calibration as measured pairs, with linear interpolation between them."""

    radii_px: Annotated[tuple[NonNegative, ...], Field(min_length=2)]
    """Distances from the image's centre, in rising order. Pixels outside them are not used."""
    ranges_m: tuple[NonNegative, ...]
    """The distance on the floor that belongs to each radius, in rising order."""

    @model_validator(mode="after")
    def _check(self) -> "MirrorTable":
        if len(self.radii_px) != len(self.ranges_m):
            raise ValueError(
                f"has {len(self.radii_px)} radii_px and {len(self.ranges_m)} ranges_m; pair them"
            )
        for name, values in ("radii_px", self.radii_px), ("ranges_m", self.ranges_m):
            for index in np.flatnonzero(np.diff(values) <= 0):
                raise ValueError(
                    f"{name} should rise, but {values[index + 1]:g} follows {values[index]:g}"
                )
        return self


class MirrorCurve(Settings):
    """A mirror's calibration as the curve `range = scale_m * tan(slope_per_px * radius)`."""

    scale_m: Positive
    """The factor before the tangent."""
    slope_per_px: Positive
    """The angle in radians for each pixel of distance from the image's centre."""


class MirrorCamera(Scanner):
    """An omnidirectional camera that looks into a mirror. A front end makes line scans of its
    images.

    The sensor's x axis points to the image's right, and its y axis to the image's top. So
    `mount.yaw_deg` says where the image's right points, measured from the robot's front.
    """

    emits: ClassVar[type[Reading]] = Image
    kind: Literal["mirror"] = "mirror"

    centre_px: Point
    """The column and the row of the mirror's centre. The top left pixel's middle is [0, 0]."""
    size_px: tuple[Side, Side] | None = None
    """The width and the height of the image. If given, an image of another size is refused."""
    table: MirrorTable | None = None
    """The calibration as measured pairs. Give either this or `curve`."""
    curve: MirrorCurve | None = None
    """The calibration as a formula. If the simulator is given neither this nor `table`, it uses `{
    scale_m = 1.8, slope_per_px = 0.0062 }`."""
    flipped: bool = False
    """Whether the floor appears as seen from below, with y toward the image's bottom. A field is
    its own reflection, so a fit cannot tell you. Turn the robot left, and check that the heading
    grows."""
    min_radius_px: NonNegative = 0.0
    """The inner radius of the ring of the image that is used."""
    max_radius_px: Annotated[Positive, Field(le=10_000)] = 10_000.0
    """The outer radius of the ring of the image that is used."""
    mask: str | None = None
    """An image file of the frames' size, in which the colour `mask_rgb` covers the robot's
    parts."""
    mask_rgb: tuple[Channel, Channel, Channel] = (0, 0, 0)
    """The red, green and blue of the colour that marks the robot's parts in `mask`."""

    step_deg: RayStep = 2.0
    """The angle between neighbouring rays of the line scan."""
    line_width_m: Positive = 0.125
    """The width of the painted lines to look for."""
    max_range_m: Positive = 6.0
    # These defaults stand for the errors that a tape-measure calibration typically leaves.
    range_sigma_m: Positive = 0.03
    range_sigma_per_m: NonNegative = 0.02
    range_sigma_per_m2: NonNegative = 0.004
    bias_sigma_m: NonNegative = 0.05
    bias_sigma_deg: NonNegative = 1.0

    @model_validator(mode="after")
    def _check_calibration(self) -> "MirrorCamera":
        if (self.table is None) == (self.curve is None):
            raise ValueError("needs either a table or a curve from pixels to metres")
        if len(self.radii()) < 10:
            raise ValueError(
                "its radii and ranges leave fewer than 10 pixels along a ray; check their units"
            )
        return self

    def radii(self) -> Floats:
        """The whole pixel radii that are usable, calibrated and within range."""
        radii = np.arange(math.ceil(self.min_radius_px), self.max_radius_px + 0.5)
        ranges = self.range_at(radii)
        return radii[(ranges >= self.min_range_m) & (ranges <= self.max_range_m)]

    def range_at(self, radii: Floats) -> Floats:
        """The distance along the floor at each image radius; NaN where it is not known."""
        if self.table:
            return np.interp(radii, self.table.radii_px, self.table.ranges_m, np.nan, np.nan)
        assert self.curve
        angles = self.curve.slope_per_px * radii
        return np.where(angles < math.pi / 2, self.curve.scale_m * np.tan(angles), np.nan)

    def to_pixels(self, points: Floats) -> Floats:
        """Column and row (n, 2) of floor points in the sensor's frame; NaN where not known."""
        ranges, bearings = (
            np.hypot(points[:, 0], points[:, 1]),
            np.arctan2(points[:, 1], points[:, 0]),
        )
        if self.table:
            radii = np.interp(ranges, self.table.ranges_m, self.table.radii_px, np.nan, np.nan)
        else:
            assert self.curve
            radii = np.arctan(ranges / self.curve.scale_m) / self.curve.slope_per_px
        return np.stack(self.pixel_at(radii, bearings), axis=-1)

    def pixel_at(self, radii: Floats, bearings: Floats) -> tuple[Floats, Floats]:
        column, row = self.centre_px
        down = 1.0 if self.flipped else -1.0
        return column + radii * np.cos(bearings), row + down * radii * np.sin(bearings)


KIND = SensorKind(MirrorCamera, (IMAGE_FORMAT,))
