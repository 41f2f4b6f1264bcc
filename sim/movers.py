"""People and other robots: discs that move about and hide things."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from driftcore.arrays import Floats
from driftcore.bounds import MAX_MOVERS
from driftcore.geometry.planar import Pose
from driftcore.random_streams import random_stream
from driftcore.settings import Count, NonNegative, Point, Positive, Settings
from sim.body import random_spot
from worlds.world import World

_HEIGHTS_M = {"person": 1.7, "robot": 0.8}
"""The default height of each kind of mover. Both are chosen."""
_LONGEST_LEG_M, _WAYS_TRIED = 10.0, 6
"""How far a mover goes in one line on a floor plan, and how many ways it looks. Both are chosen."""


class MoverConfig(Settings):
    """A moving disc that hides things from the sensors. It steps round the robot, and never stops
    it."""

    kind: Literal["person", "robot"] = "person"
    """What the mover is, which sets its default height."""
    radius_m: Positive = 0.25
    """The radius of the disc."""
    height_m: Positive | None = None
    """The mover's height. By default it is 1.7 for a person and 0.8 for a robot."""
    speed_m_s: Annotated[NonNegative, Field(le=100)] = 1.0
    """The mover's speed."""
    waypoints_m: tuple[Point, ...] = ()
    """Points that it visits in a loop. Without them it wanders at random, clear of walls."""
    count: Annotated[Count, Field(le=MAX_MOVERS)] = 1
    """The number of such movers that wander."""

    @model_validator(mode="after")
    def _check_count(self) -> "MoverConfig":
        if self.count > 1 and self.waypoints_m:
            raise ValueError("several would walk in one another; drop count or waypoints_m")
        return self


class Mover:
    _SHORTEST_LEG_S = 0.01
    """The least time between two stops, so that time passes where they coincide. It is chosen."""
    _SHORTEST_PLAN_LEG_S = 1.0
    """The same for a wanderer on a floor plan, where one may be hemmed in and seek in vain."""

    def __init__(self, config: MoverConfig, world: World, rng: np.random.Generator) -> None:
        self.config = config
        stops = config.waypoints_m
        is_on_plan = world.floor_plan and not stops
        self._shortest_s = self._SHORTEST_PLAN_LEG_S if is_on_plan else self._SHORTEST_LEG_S
        self._stops = itertools.cycle(stops) if stops else _wander(world, config.radius_m, rng)
        self._from = self._to = next(self._stops)
        self._left = self._arrives = 0.0

    def position(self, time: float) -> Point:
        """Where it is at `time`, which must not decrease from call to call."""
        if self.config.speed_m_s == 0 or len(self.config.waypoints_m) == 1:
            return self._from
        while time >= self._arrives:
            self._from, self._to, self._left = self._to, next(self._stops), self._arrives
            leg = math.dist(self._from, self._to) / self.config.speed_m_s
            self._arrives += max(leg, self._shortest_s)
        share = (time - self._left) / (self._arrives - self._left)
        (x, y), (to_x, to_y) = self._from, self._to
        return x + share * (to_x - x), y + share * (to_y - y)


def _wander(world: World, radius: float, rng: np.random.Generator) -> Iterator[Point]:
    purpose = "a mover with no waypoints"
    here = random_spot(world, radius, rng, purpose)
    while True:
        yield here
        for tries in range(20):
            if world.floor_plan:  # Of a whole building, too little is in sight to draw from it all.
                goal = _spot_in_sight(world, here, radius, max(_WAYS_TRIED - tries, 1), rng)
            else:
                goal = random_spot(world, radius, rng, purpose)
            if world.is_passable(here, goal, radius):
                here = goal
                break


def _spot_in_sight(
    world: World, here: Point, radius: float, ways: int, rng: np.random.Generator
) -> Point:
    """Along the most open of a few random ways, so that it does not dither among clutter."""
    directions = rng.uniform(-math.pi, math.pi, ways)
    free = world.cast(*here, directions, np.empty((0, 3))).clip(max=_LONGEST_LEG_M)
    direction, reach = directions[free.argmax()], rng.random() * (free.max() - radius)
    return here[0] + reach * math.cos(direction), here[1] + reach * math.sin(direction)


class Crowd:
    def __init__(self, configs: tuple[MoverConfig, ...], world: World, seed: int) -> None:
        self.movers = [
            Mover(config, world, random_stream(seed, f"movers.{index}.{copy}"))
            for index, config in enumerate(configs)
            for copy in range(config.count)
        ]

    def discs(self, time: float, robot: Pose, robot_radius: float) -> Floats:
        """Rows x, y, radius, height. A mover whose way leads through the robot steps round it."""
        discs: list[float] = []
        for mover in self.movers:
            (x, y), config = mover.position(time), mover.config
            room = robot_radius + config.radius_m
            if math.hypot(x - robot.x, y - robot.y) < room:
                away = math.atan2(y - robot.y, x - robot.x)
                x, y = robot.x + room * math.cos(away), robot.y + room * math.sin(away)
            discs += x, y, config.radius_m, config.height_m or _HEIGHTS_M[config.kind]
        return np.array(discs).reshape(-1, 4)
