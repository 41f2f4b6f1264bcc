"""Lenses: the pinhole with Brown-Conrady distortion in OpenCV's rational form, and the
equidistant fisheye of Kannala and Brandt (2006), as in `cv2.fisheye`.

Optical axes are x right, y down and z forward.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from driftcore.arrays import Floats, Mask
from driftcore.bounds import MAX_SIDE_PX
from driftcore.errors import InputError
from driftcore.settings import Count, Point, Positive, Real, Settings

Side = Annotated[Count, Field(ge=16, le=MAX_SIDE_PX)]
Focal = Annotated[Positive, Field(ge=1)]
WIDEST_RAY = 11.43
"""A fisheye is used up to 85 deg from its axis, of which this is the tangent. It is chosen, since
a ray cannot stand for 90 deg."""
_MODEL_NAMES = {
    **dict.fromkeys(
        ("", "none", "radtan", "plumb-bob", "rational-polynomial", "brown-conrady"),
        "radial-tangential",
    ),
    **dict.fromkeys(("equi", "fisheye", "kannala-brandt", "kannala-brandt4"), "equidistant"),
}
"""What ROS, Kalibr and camera drivers call the models."""


def model_named(name: object) -> object:
    """Our name for a distortion model, if it is one of ours."""
    if not isinstance(name, str):
        return name
    word = name.strip().lower().replace("_", "-").replace(" ", "-")
    return _MODEL_NAMES.get(word, word)


DistortionModel = Annotated[
    Literal["radial-tangential", "equidistant"], BeforeValidator(model_named)
]


class Lens(Settings):
    """A camera's intrinsic calibration, in OpenCV's model.

    A *ray* is x/z and y/z. The middle of the top left pixel is (0, 0).
    """

    size_px: tuple[Side, Side]
    """The width and the height of the image."""
    focal_px: tuple[Focal, Focal]
    """The focal length along x and along y. One number stands for both."""
    centre_px: Point | None = None
    """The principal point, by default the middle of the image. The middle of the top left pixel is
    [0, 0], as in OpenCV."""
    distortion: tuple[Real, ...] = ()
    """OpenCV's coefficients k1, k2, p1, p2, k3, k4, k5, k6, or for a fisheye k1 to k4 of
    `cv2.fisheye`. Those that are left off the end are zero."""
    distortion_model: DistortionModel = "radial-tangential"
    """The model that `distortion` belongs to. `"equidistant"` is a fisheye, which is used up to 85°
    from its axis. The names of ROS and Kalibr, such as `"plumb_bob"` and `"equi"`, are accepted
    too."""

    @field_validator("focal_px", mode="before")
    @classmethod
    def _square_pixels(cls, focal: object) -> object:
        return (focal, focal) if isinstance(focal, int | float) else focal

    @model_validator(mode="after")
    def _check_distortion(self) -> "Lens":
        if len(self.distortion) > 8:
            raise ValueError("distortion takes at most k1, k2, p1, p2, k3, k4, k5, k6")
        if self.is_fisheye and any(self.distortion[4:]):
            raise ValueError("distortion takes at most k1, k2, k3, k4 for an equidistant lens")
        return self

    @property
    def is_fisheye(self) -> bool:
        return self.distortion_model == "equidistant"

    @property
    def ros_model(self) -> str:
        """The name that goes with `coefficients` in a CameraInfo."""
        return {4: "equidistant", 5: "plumb_bob", 8: "rational_polynomial"}[len(self.coefficients)]

    @property
    def half_view(self) -> Floats:
        """(2,) the rays' x and y at the image's edges, if the coefficients are left aside."""
        half = np.divide(self.size_px, self.focal_px) / 2
        return np.tan(half.clip(max=np.arctan(WIDEST_RAY))) if self.is_fisheye else half

    @property
    def matrix(self) -> Floats:
        (fx, fy), (cx, cy) = self.focal_px, self._centre
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1.0]])

    @property
    def coefficients(self) -> Floats:
        """The distortion as OpenCV and ROS store it: five terms or eight, and a fisheye's four."""
        count = 4 if self.is_fisheye else 8 if len(self.distortion) > 5 else 5
        return np.array((*self.distortion, *[0.0] * 8)[:count])

    @property
    def _centre(self) -> tuple[float, float]:
        return self.centre_px or ((self.size_px[0] - 1) / 2, (self.size_px[1] - 1) / 2)

    @property
    def _terms(self) -> Floats:
        return np.array((*self.focal_px, *self._centre, *self.distortion, *[0.0] * 8)[:12])

    def pixels(self, rays: Floats) -> Floats:
        """(n, 2) where rays meet the image; NaN where the distortion has folded back, or ends."""
        from driftcore.geometry.lens_kernels import distort, distort_fisheye

        rays = np.ascontiguousarray(rays, dtype=float)
        if self.is_fisheye:
            return distort_fisheye(rays, self._terms, WIDEST_RAY)
        return distort(rays, self._terms)

    def rays(self, pixels: Floats) -> tuple[Floats, Floats]:
        """The inverse of `pixels`, or NaN; and (n, 2, 2) the pixels' Jacobians by the rays."""
        from driftcore.geometry.lens_kernels import undistort, undistort_fisheye

        pixels = np.array(pixels, dtype=float, order="C")
        if self.is_fisheye:
            return undistort_fisheye(pixels, self._terms, WIDEST_RAY)
        return undistort(pixels, self._terms)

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
