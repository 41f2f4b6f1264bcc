"""Renders what a lens sees: the textured world, the bodies in it, and pixel noise."""

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.geometry.lens import Lens
from driftcore.sensors import CameraPose
from sim.sensors import camera_kernels, texture_kernels
from worlds.sight import trace_image
from worlds.world import World

_SPARE_NOISE = 100_000
"""The noise values in the pool beyond one frame's, and so the distinct slices. It is chosen."""
_MOVER_COLOURS = np.array([(150, 70, 40), (50, 60, 150), (60, 130, 50), (140, 50, 130)])
"""Blue, green and red levels of 255. They are chosen."""


def mover_colours(count: int) -> Floats:
    return np.resize(_MOVER_COLOURS, (count, 3))


class LensRenderer:
    def __init__(self, lens: Lens, pixel_sigma: float, rng: np.random.Generator) -> None:
        self._lens, self._rng = lens, rng
        grid = lens.grid()
        self._grid, self._dark = np.nan_to_num(grid, nan=1e3), np.nonzero(np.isnan(grid[..., 0]))
        self._grain = texture_kernels.random_grain(rng)
        # Drawing a frame's noise takes longer than rendering it, so each is a slice of one pool.
        self._noise = pixel_sigma * rng.standard_normal(self._grid.size + _SPARE_NOISE, np.float32)

    def scale_noise(self, factor: float) -> None:
        self._noise *= factor

    def aim(self, world: World, pose: CameraPose) -> None:
        """Shade the world as it looks from `pose` with nobody in it."""
        import cv2

        rays = np.asarray(cv2.transform(self._grid, pose.rotation), np.float64)
        depths, faces, cosines = trace_image(world.faces, pose.position, rays)
        self._view = pose.position, rays, depths
        focal = self._lens.focal_px[0]
        self._greys = texture_kernels.shade_image(*self._view, faces, cosines, self._grain, focal)

    def take(self, bodies: Floats, colours: Floats, light: float) -> NDArray[np.uint8]:
        """`bodies` are rows x, y, radius, bottom, top, and `colours` blue, green, red."""
        import cv2

        image = np.asarray(cv2.cvtColor(self._greys, cv2.COLOR_GRAY2BGR), np.float32)
        camera_kernels.paint_bodies(image, *self._view, bodies, colours.astype(float))
        image[self._dark] = 0  # No light falls outside a fisheye's circle.
        noise = self._noise[self._rng.integers(_SPARE_NOISE) :][: image.size].reshape(image.shape)
        return np.asarray(cv2.addWeighted(image, light, noise, 1, 0, dtype=cv2.CV_8U))
