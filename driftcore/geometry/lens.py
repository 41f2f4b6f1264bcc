"""The pinhole camera model, with Brown-Conrady distortion in OpenCV's rational form.

Optical axes are x right, y down and z forward.
"""

from typing import Annotated

import numpy as np
from pydantic import Field, field_validator, model_validator

from driftcore.arrays import Floats, Mask
from driftcore.bounds import MAX_SIDE_PX
from driftcore.errors import InputError
from driftcore.settings import Count, Point, Positive, Real, Settings

Side = Annotated[Count, Field(ge=16, le=MAX_SIDE_PX)]
Focal = Annotated[Positive, Field(ge=1)]


class Lens(Settings):
    """A *ray* is x/z and y/z. The middle of the top left pixel is (0, 0)."""

    size_px: tuple[Side, Side]
    """Width and height."""
    focal_px: tuple[Focal, Focal]
    """Along x and y; one number stands for both."""
    centre_px: Point | None = None
    """By default the middle of the image."""
    distortion: tuple[Real, ...] = ()
    """k1, k2, p1, p2, k3, k4, k5, k6; those left off the end are zero."""

    @field_validator("focal_px", mode="before")
    @classmethod
    def _square_pixels(cls, focal: object) -> object:
        return (focal, focal) if isinstance(focal, int | float) else focal

    @model_validator(mode="after")
    def _check_distortion(self) -> "Lens":
        if len(self.distortion) > 8:
            raise ValueError("distortion takes at most k1, k2, p1, p2, k3, k4, k5, k6")
        return self

    @property
    def matrix(self) -> Floats:
        (fx, fy), (cx, cy) = self.focal_px, self._centre
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]])

    @property
    def coefficients(self) -> Floats:
        """The distortion as OpenCV and ROS store it: five terms, or eight."""
        return np.array((*self.distortion, *[0.0] * 8)[: 8 if len(self.distortion) > 5 else 5])

    @property
    def _centre(self) -> tuple[float, float]:
        return self.centre_px or ((self.size_px[0] - 1) / 2, (self.size_px[1] - 1) / 2)

    @property
    def _terms(self) -> Floats:
        return np.array((*self.focal_px, *self._centre, *self.distortion, *[0.0] * 8)[:12])

    def pixels(self, rays: Floats) -> Floats:
        """(n, 2) where rays meet the image; NaN where the distortion has folded back."""
        from driftcore.geometry.lens_kernels import distort

        return distort(np.ascontiguousarray(rays, dtype=float), self._terms)

    def rays(self, pixels: Floats) -> tuple[Floats, Floats]:
        """The inverse of `pixels`, or NaN; and (n, 2, 2) the pixels' Jacobians by the rays."""
        from driftcore.geometry.lens_kernels import undistort

        return undistort(np.array(pixels, dtype=float, order="C"), self._terms)

    def holds(self, pixels: Floats) -> Mask:
        """Which of the pixels are in the image."""
        is_within = (pixels >= -0.5) & (pixels <= np.subtract(self.size_px, 0.5))
        return is_within[:, 0] & is_within[:, 1]

    def check_frame(self, sensor: str, pixels: np.ndarray) -> None:
        """Refuse a frame that this lens was not calibrated for."""
        (rows, columns), (width, height) = pixels.shape[:2], self.size_px
        if (columns, rows) != (width, height):
            raise InputError(
                f"{sensor}: its frames are {columns} x {rows} px, and the rig's lens is for "
                f"{width} x {height}; correct size_px, and the rest of the lens"
            )

    def grid(self) -> Floats:
        """(rows, columns, 3) every pixel's direction, with z = 1."""
        columns, rows = np.meshgrid(*map(np.arange, self.size_px))
        rays, _ = self.rays(np.column_stack([columns.ravel(), rows.ravel()]))
        return np.column_stack([rays, np.ones(len(rays))]).reshape(*rows.shape, 3)
