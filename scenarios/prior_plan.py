"""What a scenario tells its estimators about the place."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from driftcore.arrays import frozen
from driftcore.estimate import Landmarks
from driftcore.geometry import Pose
from driftcore.maps import LineMap, OccupancyMap
from driftcore.prior import Prior
from driftcore.settings import NonNegative, Placement, Positive, Settings
from driftcore.text import locate
from worlds.map_server import load_occupancy_map
from worlds.plan import Landmark, WorldPlan, check_unique_ids, load_world
from worlds.survey import line_map, occupancy_map
from worlds.world import World

OWN_WORLD = "world"


class PriorPlan(Settings):
    start: Placement | None = None
    """By default the simulated robot's start; for a log, none."""
    start_known: bool = True
    start_sigma_m: Positive = 1e-4
    start_sigma_rad: Positive = 1e-4
    landmarks: tuple[Landmark, ...] = ()
    landmark_sigma_m: Positive = 1.0
    map: Annotated[WorldPlan | str, Field(union_mode="left_to_right")] | None = None
    """A world to draw the map from, `OWN_WORLD` for the scenario's, or a map_server YAML file."""
    map_resolution_m: Annotated[Positive, Field(ge=1e-3)] = 0.05
    map_height_m: NonNegative = 0.2

    @model_validator(mode="after")
    def _check(self) -> "PriorPlan":
        check_unique_ids(self.landmarks)
        return self

    def build(self, default_start: Pose | None, own_world: WorldPlan) -> Prior:
        start = self.start.pose if self.start else default_start
        sigmas = self.start_sigma_m, self.start_sigma_m, self.start_sigma_rad
        landmarks = Landmarks(
            frozen([landmark.id for landmark in self.landmarks], int),
            frozen([(landmark.x_m, landmark.y_m) for landmark in self.landmarks]),
            frozen([np.eye(2) * self.landmark_sigma_m**2] * len(self.landmarks)),
        )
        lines, occupancy = self._maps(own_world)
        return Prior(
            start=start if self.start_known else None,
            start_covariance=frozen(np.diag(np.square(sigmas))),
            landmarks=landmarks if self.landmarks else None,
            lines=lines,
            occupancy=occupancy,
        )

    def _maps(self, own_world: WorldPlan) -> tuple[LineMap | None, OccupancyMap | None]:
        chart = own_world if self.map == OWN_WORLD else self.map
        if isinstance(chart, WorldPlan):
            world = World(chart)
            return line_map(world), occupancy_map(
                world.at_height(self.map_height_m), self.map_resolution_m
            )
        return None, None if chart is None else load_occupancy_map(Path(chart))


def resolve_map(name: str, folder: Path, origin: str) -> Any:
    """The value of `prior.map` that stands on its own: a world's keys, or an absolute path."""
    if name.lower().endswith((".yaml", ".yml")):
        return str(locate(name, folder).resolve())
    return name if name == OWN_WORLD else world_table(name, folder, origin)


def world_table(name: str, folder: Path, origin: str) -> dict[str, Any]:
    return load_world(name, folder, origin).model_dump(mode="json", exclude_none=True)
