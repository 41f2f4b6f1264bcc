"""The place of a run, as shapes to draw behind its paths."""

from dataclasses import dataclass, field, replace

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.interfaces.maps import OccupancyMap
from driftcore.sensors import BeaconSensor, LandmarkSensor
from scenarios.assembly import Assembly
from scenarios.prior_config import OWN_WORLD
from scenarios.route_file import route_corners
from sim.simulator import Simulator
from worlds.world import World


@dataclass(frozen=True, eq=False)
class MapShapes:
    """The simulated world where there is one, and else the maps that the estimators were given."""

    walls: Floats = field(default_factory=lambda: np.empty((0, 4)))
    """(n, 4) rows of x0, y0, x1, y1."""
    solids: list[Floats] = field(default_factory=list)
    lines: Floats = field(default_factory=lambda: np.empty((0, 4)))
    landmarks: Floats = field(default_factory=lambda: np.empty((0, 2)))
    occupancy: OccupancyMap | None = None
    beacons: dict[int, Floats] = field(default_factory=dict)
    """Their places, by id."""
    route: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Its corners, where the scenario says what steers along it."""

    @classmethod
    def of(cls, assembly: Assembly) -> "MapShapes":
        shapes, robot = cls._of_place(assembly), assembly.scenario.robot
        is_driven = assembly.source.is_live or not assembly.scenario.source
        if is_driven and (robot.steer_by or robot.controller):
            return replace(shapes, route=route_corners(robot))
        return shapes

    @classmethod
    def _of_place(cls, assembly: Assembly) -> "MapShapes":
        scenario, prior = assembly.scenario, assembly.source.prior
        is_stand_in = assembly.source.is_live and "sensors" in scenario.model_fields_set
        if not scenario.source or (is_stand_in and scenario.prior.map in (None, OWN_WORLD)):
            source = assembly.source
            world = source.world if isinstance(source, Simulator) else World(scenario.world)
            return cls.of_world(world)
        lines = prior.lines.segments if prior.lines else np.empty((0, 4))
        marks = [(name, np.array(at)) for name, at in assembly.source.truth().landmarks.items()]
        if not (prior.fixes_frame or assembly.truth or assembly.source.truth().trajectory):
            marks = []  # Nothing would tie them to the estimators' frame.
        if not marks and prior.landmarks:
            marks = list(zip(prior.landmarks.ids.tolist(), prior.landmarks.positions, strict=True))
        # A map does not say which of its points are beacons, but the rig may leave no doubt.
        rig, beacons = assembly.source.rig, {}
        if rig.of_type(BeaconSensor) and not rig.of_type(LandmarkSensor):
            beacons, marks = dict(marks), []
        places = np.reshape([place for _, place in marks], (-1, 2))
        return cls(np.empty((0, 4)), [], lines, places, prior.occupancy, beacons)

    @classmethod
    def of_world(cls, world: World) -> "MapShapes":
        solids = [np.array(polygon.points_m) for polygon in world.plan.polygons]
        beacons = dict(zip(world.beacon_ids.tolist(), world.beacons, strict=True))
        grid = world.floor_plan.grid if world.floor_plan else None
        return cls(world.listed_walls, solids, world.lines, world.landmarks, grid, beacons)

    def extent(self) -> Floats:
        """(n, 2) points that it all lies among."""
        points = [self.walls.reshape(-1, 2), self.lines.reshape(-1, 2), self.landmarks]
        points += self.beacons.values()
        if self.occupancy:
            points.append(self.occupancy.centres(*_outermost(self.occupancy.cells > 50)))
        return np.vstack(points)


def _outermost(mask: Mask) -> tuple[Ints, Ints]:
    """The rows and columns of the first and the last cell that is set in each row."""
    rows = np.flatnonzero(mask.any(axis=1))
    lasts = [mask.shape[1] - 1 - mask[row, ::-1].argmax() for row in rows]
    return np.tile(rows, 2), np.append(mask.argmax(axis=1)[rows], lasts).astype(int)
