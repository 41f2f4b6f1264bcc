"""A simulated range-bearing sensor with a field of view, occlusion, misses and Poisson clutter."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import wrap
from driftcore.sensors import LandmarkSensor, Sightings
from driftcore.settings import NonNegative, Probability
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)
from sim.sensors.noise import NoiseShape, ShapedNoise
from worlds.world import World


@register_simulator
class LandmarkConfig(SensorConfig, LandmarkSensor, NoiseShape):
    occlusion: bool = True
    """Whether walls, polygons and movers hide landmarks."""
    miss_probability: Probability = 0.0
    """The probability that a landmark in view is not seen."""
    false_per_reading: Annotated[NonNegative, Field(le=1000)] = 0.0
    """The mean number of false sightings in a reading, spread evenly over the area in view. If the
    sensor is `named`, each has the id of some real landmark."""

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "LandmarkDetector":
        return LandmarkDetector(self, name, static.world, rng)


class LandmarkDetector(SimulatedSensor):
    def __init__(
        self, config: LandmarkConfig, name: str, world: World, rng: np.random.Generator
    ) -> None:
        self._config, self._name, self._world, self._rng = config, name, world, rng
        self._half_fov = math.radians(config.fov_deg) / 2
        self._noise = ShapedNoise(config, (2, len(world.landmark_ids)), rng)

    def measure(self, stamp: float, state: TrueState) -> Sightings:
        config, rng = self._config, self._rng
        ranges, bearings, seen = self._in_view(state)
        ids, noise = (
            self._world.landmark_ids[seen],
            config.noise_scale * self._noise.draw(stamp, seen),
        )
        ranges += noise[0] * (config.range_sigma_m + config.range_sigma_per_m * ranges)
        bearings += noise[1] * config.bearing_sigma_rad
        if config.false_per_reading and (count := rng.poisson(config.false_per_reading)):
            squares = rng.uniform(config.min_range_m**2, config.max_range_m**2, count)
            ranges = np.append(ranges, np.sqrt(squares))
            bearings = np.append(bearings, rng.uniform(-self._half_fov, self._half_fov, count))
            known = self._world.landmark_ids  # A false sighting is a misreading of some real id.
            ids = np.append(ids, rng.choice(known, count) if len(known) else np.zeros(count, int))

        if config.range_measures == "depth":
            ranges *= np.cos(bearings)
        scales = config.range_scale + config.range_scale_per_rad * bearings
        ranges = scales * ranges + config.range_offset_m
        bearings = wrap(config.bearing_scale * bearings)
        # Sorting by bearing keeps the order from telling anything about identity.
        order = np.argsort(bearings)
        names = ids[order] if config.named else None
        return Sightings(stamp, self._name, ranges[order], bearings[order], names)

    def _in_view(self, state: TrueState) -> tuple[Floats, Floats, Ints]:
        config, world = self._config, self._world
        x, y, yaw = state.pose.compose(config.mount.pose)
        dx, dy = world.landmarks[:, 0] - x, world.landmarks[:, 1] - y
        ranges, bearings = np.hypot(dx, dy), wrap(np.arctan2(dy, dx) - yaw)
        in_reach = (ranges >= config.min_range_m) & (ranges <= config.max_range_m)
        (seen,) = (in_reach & (np.abs(bearings) <= self._half_fov)).nonzero()
        if config.occlusion:
            seen = seen[world.is_visible(x, y, world.landmarks[seen], state.discs)]
        if config.miss_probability:
            seen = seen[self._rng.random(len(seen)) >= config.miss_probability]
        return ranges[seen], bearings[seen], seen
