"""Shapes that the report and the viewer draw on a map: walls, ellipses and camera frustums."""

import math
from dataclasses import dataclass

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.lens import Lens
from driftcore.interfaces.maps import FREE, OccupancyMap
from driftcore.sensors import BeaconSensor, CameraPose, LandmarkSensor
from scenarios.assembly import Assembly
from scenarios.prior_config import OWN_WORLD
from worlds.world import World

# The size of ellipses and error bands, in standard deviations; three is the convention.
SIGMAS = 3.0
# The depth in metres to which a camera's frustum is drawn; chosen for looks.
_FRUSTUM_M = 1.0
# The outline of a beacon's marker, in pixels.
BEACON_MARKER = np.array([[0.0, -7], [6, 0], [0, 7], [-6, 0]])
# Beacons' ids are written only up to this many; chosen to keep them legible.
MOST_NAMED_BEACONS = 40


@dataclass(frozen=True, eq=False)
class MapShapes:
    """The simulated world where there is one, and else the maps that the estimators were given."""

    walls: Floats
    """(n, 4) rows of x0, y0, x1, y1."""
    solids: list[Floats]
    lines: Floats
    landmarks: Floats
    occupancy: OccupancyMap | None
    beacons: dict[int, Floats]
    """Their places, by id."""

    @classmethod
    def of(cls, assembly: Assembly) -> "MapShapes":
        scenario, prior = assembly.scenario, assembly.source.prior
        is_stand_in = assembly.source.is_live and "sensors" in scenario.model_fields_set
        if not scenario.source or (is_stand_in and scenario.prior.map in (None, OWN_WORLD)):
            world = World(scenario.world)
            solids = [np.array(polygon.points_m) for polygon in scenario.world.polygons]
            beacons = dict(zip(world.beacon_ids.tolist(), world.beacons, strict=True))
            grid = world.floor_plan.grid if world.floor_plan else None
            return cls(world.listed_walls, solids, world.lines, world.landmarks, grid, beacons)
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

    def extent(self) -> Floats:
        """(n, 2) points that it all lies among."""
        points = [self.walls.reshape(-1, 2), self.lines.reshape(-1, 2), self.landmarks]
        points += self.beacons.values()
        if self.occupancy:
            points.append(self.occupancy.centres(*(self.occupancy.cells > 50).nonzero())[::7])
        return np.vstack(points)


def shades(occupancy: OccupancyMap) -> np.ndarray:
    """By cell: 0 for unknown, 1 for free and 2 for a wall."""
    return np.where(occupancy.cells > 50, 2, occupancy.cells >= FREE).astype(np.uint8)


def ellipses(centres: Floats, covariances: Floats, corners: int = 32) -> Floats:
    """(n, corners, 2) the outlines at `SIGMAS`, for (n, 2) centres and (n, 2, 2) covariances."""
    variances, axes = np.linalg.eigh(np.nan_to_num(covariances))
    angles = np.linspace(0, math.tau, corners, endpoint=False)
    circle = SIGMAS * np.array([np.cos(angles), np.sin(angles)])
    stretched = (axes * np.sqrt(variances.clip(0))[:, None, :]) @ circle
    return centres[:, None, :] + stretched.transpose(0, 2, 1)


def frustum(pose: CameraPose, lens: Lens | None) -> Floats:
    """(n, 2) one stroke round a camera's pyramid of view, seen from above."""
    half = lens.half_view if lens else (0.6, 0.45)
    corners = np.array([[-1, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1], [0, 0, 0]]) * (*half, 1)
    corners = corners / max(*half, 1)  # A wide view makes it flatter, and no larger.
    points = np.asarray(pose.position) + _FRUSTUM_M * corners @ np.transpose(pose.rotation)
    return points[[4, 0, 1, 4, 2, 1, 2, 3, 4, 3, 0], :2]


def usual_top(values: Floats, share: float) -> float:
    """The size that such a share of the finite values keep within; zero if there are none."""
    sizes = np.sort(np.abs(values[np.isfinite(values)]))
    return float(sizes[round(share * (len(sizes) - 1))]) if len(sizes) else 0.0


def round_step(least: float) -> float:
    """The next of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * m for m in (1, 2, 5, 10) if power * m >= least * (1 - 1e-9))
