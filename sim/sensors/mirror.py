"""Rendered images of a mirror camera: carpet, lines, robots, struts, uneven light and noise."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.lens import Side
from driftcore.sensors import Image, MirrorCamera, MirrorCurve
from driftcore.settings import Natural, NonNegative, Point, Positive, Probability
from sim.sensors import mirror_kernels
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)
from worlds.world import World

_TEXEL_M = 0.01
"""The side of one cell of the floor's texture. It is chosen."""
_CARPET_BORDER_M = 1.0
"""How far the carpet reaches beyond the world's bounds. It is chosen."""
_LARGEST_FLOOR_M2 = 5000
"""The largest floor that is rendered, which has 50 million texture cells. It is chosen."""
_SAMPLES = 4
"""The samples along the radius within each pixel, which far away spans more than a line's width.

The number is chosen.
"""
_SECTORS = 1440
"""The directions in which the view is checked for occlusion. The number is chosen."""


@register_simulator
class MirrorConfig(SensorConfig, MirrorCamera):
    """The simulator renders the images, in which walls and movers hide the lines."""

    centre_px: Point = (319.5, 239.5)
    max_radius_px: Annotated[Positive, Field(le=10_000)] = 235.0
    size_px: tuple[Side, Side] = (640, 480)
    struts: Annotated[Natural, Field(le=16)] = 3
    """The number of struts that hold the mirror and hide parts of the image."""
    brightness: Positive = 1.0
    """A factor on the brightness of the rendered image."""
    uneven_light: Probability = 0.35
    """The share by which the light varies across the floor."""
    pixel_sigma: NonNegative = 4.0
    """The standard deviation of the noise of rendered images, in grey levels of 255."""

    @model_validator(mode="before")
    @classmethod
    def _default_curve(cls, table: object) -> object:
        if isinstance(table, dict) and not ({"table", "curve"} & set(table)):
            return {"curve": MirrorCurve(scale_m=1.8, slope_per_px=0.0062), **table}
        return table

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "MirrorRenderer":
        return MirrorRenderer(self, name, static, rng)


class MirrorRenderer(SimulatedSensor):
    def __init__(
        self, config: MirrorConfig, name: str, static: StaticWorld, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._world, self._rng = config, name, static.world, rng
        texels, self._corner = _paint_floor(static.world, rng)
        light = _light(texels.shape, config.uneven_light, rng)
        self._floor = mirror_kernels.Floor(texels, _TEXEL_M, *light)

        width, height = config.size_px
        right, down = np.meshgrid(
            np.arange(width) - config.centre_px[0], np.arange(height) - config.centre_px[1]
        )
        radii, bearings = (
            np.hypot(right, down),
            np.arctan2(down if config.flipped else -down, right),
        )
        in_view = (radii <= config.max_radius_px) & ~_own_parts(
            config, radii, bearings, static.robot.radius_m
        )
        offsets = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5
        radii, bearings = radii[in_view], bearings[in_view]
        self._view = mirror_kernels.View(
            pixels=np.flatnonzero(in_view),
            ranges=np.nan_to_num(config.range_at(radii[:, None] + offsets), nan=1e3),
            rays=np.column_stack([np.cos(bearings), np.sin(bearings)]),
            sectors=np.round(bearings / math.tau * _SECTORS).astype(np.int64) % _SECTORS,
            exposure=config.brightness * (1 - 0.3 * (radii / config.max_radius_px) ** 2),
        )
        # Drawing a million normal numbers a frame would take longer than the picture.
        sigma = config.noise_scale * config.pixel_sigma
        self._unrounded = rng.normal(0, sigma, 2 * width * height * 3)
        self.scale_noise(1)

    def scale_noise(self, factor: float) -> None:
        self._unrounded *= factor
        self._noise = np.round(self._unrounded).astype(np.int16)

    def measure(self, stamp: float, state: TrueState) -> Image:
        config = self._config
        x, y, yaw = state.pose.compose(config.mount.pose)
        free = self._world.cast(x, y, yaw + np.arange(_SECTORS) * math.tau / _SECTORS, state.discs)
        width, height = config.size_px
        start = self._rng.integers(len(self._noise) // 2)
        pose = np.array([x - self._corner[0], y - self._corner[1], yaw])
        noise = self._noise[start : start + width * height * 3]
        pixels = mirror_kernels.render(self._view, self._floor, pose, free, noise)
        return Image(stamp, self._name, pixels.reshape(height, width, 3))


def _light(
    shape: tuple[int, ...], unevenness: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Its strength is the product of one wave along the floor's x and one along its y."""
    along, across = (
        np.sin(math.tau * (np.arange(texels) * _TEXEL_M / wavelength_m + rng.random()))
        for texels, wavelength_m in ((shape[1], 7.3), (shape[0], 5.1))
    )
    return 1 + unevenness / 2 * along, 1 + unevenness / 2 * across


def _own_parts(
    config: MirrorConfig, radii: Floats, bearings: Floats, body_radius: float
) -> NDArray[np.bool_]:
    hidden = (radii < config.min_radius_px) | (config.range_at(radii) < body_radius)
    for strut in range(config.struts):
        off = bearings - math.tau * (strut + 0.5) / config.struts
        hidden |= (np.cos(off) > 0) & (np.abs(radii * np.sin(off)) < 2 + radii / 80)
    return hidden


def _paint_floor(world: World, rng: np.random.Generator) -> tuple[NDArray[np.uint8], Floats]:
    """The carpet from above, as shades below `PAINT` with lines at it, and its lower corner."""
    bounds = world.bounds()
    low, high = (np.zeros((2, 2)) if bounds is None else bounds) + [
        [-_CARPET_BORDER_M],
        [_CARPET_BORDER_M],
    ]
    if np.prod(high - low) > _LARGEST_FLOOR_M2:
        raise InputError(
            f"a mirror camera renders floors of up to {_LARGEST_FLOOR_M2} m^2; shrink the world"
        )
    columns, rows = np.ceil((high - low) / _TEXEL_M).astype(int)
    tufts = rng.integers(0, mirror_kernels.PAINT, (rows // 4 + 1, columns // 4 + 1), dtype=np.uint8)
    floor = np.ascontiguousarray(tufts.repeat(4, axis=0).repeat(4, axis=1)[:rows, :columns])
    segments = (world.lines - np.tile(low, 2)) / _TEXEL_M
    mirror_kernels.paint_lines(floor, segments, world.line_widths.astype(float) / _TEXEL_M)
    return floor, low
