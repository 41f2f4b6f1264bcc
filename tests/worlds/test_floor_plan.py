"""A map_server map as a world, against the geometry that it was drawn from."""

import math
from pathlib import Path

import numpy as np
import pytest
import shapely

import driftlab
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose
from driftcore.interfaces.maps import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from scenarios.loading import load_scenario
from sim.body import random_spot
from sim.movers import Mover, MoverConfig
from worlds.config import WorldConfig
from worlds.map_server import save_occupancy_map
from worlds.prior_maps import occupancy_map
from worlds.sight import trace_image
from worlds.world import World

CELL = 0.05
ORIGIN = Pose(1.0, -6.0, 0.7)
ROOM = shapely.Polygon([(-2, -1.5), (2.5, -1.2), (2.2, 1.9), (-1.7, 1.4)])
NO_DISCS = np.empty((0, 3))


def save(folder: Path, cells: np.ndarray, origin: Pose = ORIGIN) -> str:
    save_occupancy_map(folder / "plan.yaml", OccupancyMap(cells.astype(np.int8), CELL, origin))
    return str(folder / "plan.yaml")


@pytest.fixture
def room(tmp_path: Path) -> str:
    """Slanted walls of the cells that they pass through, with unknown cells outside."""
    cells = np.full((200, 160), UNKNOWN)
    rows, columns = np.indices(cells.shape).reshape(2, -1)
    centres = ORIGIN.to_world((np.column_stack([columns, rows]) + 0.5) * CELL)
    cells.flat[shapely.contains_xy(ROOM, *centres.T)] = FREE
    outline = shapely.get_coordinates(ROOM.exterior.segmentize(CELL))
    columns, rows = (ORIGIN.to_local(outline) // CELL).astype(int).T
    cells[rows, columns] = OCCUPIED
    return save(tmp_path, cells)


def test_rays_end_on_the_walls_that_the_plan_was_drawn_from(room: str) -> None:
    world = World(WorldConfig(floor_plan=room))
    directions = np.linspace(0, math.tau, 3000)
    ranges = world.cast(0.3, 0.2, directions, NO_DISCS)
    ends = shapely.points(0.3 + ranges * np.cos(directions), 0.2 + ranges * np.sin(directions))
    errors = shapely.distance(ends, ROOM.exterior)
    assert errors.max() < 0.75 * CELL
    assert errors.mean() < 0.2 * CELL
    assert len(world.walls) < 40


def test_no_ray_leaves_by_diagonal_neighbours_and_a_lone_cell_is_seen(tmp_path: Path) -> None:
    rows, columns = np.indices((1201, 1201)) - 600
    cells = np.where(abs(rows) + abs(columns) == 600, OCCUPIED, FREE)
    cells[600, 620] = OCCUPIED
    world = World(WorldConfig(floor_plan=save(tmp_path, cells, Pose(-600.5 * CELL, -600.5 * CELL))))
    directions = np.linspace(0.1, 6.2, 5000)
    expected = 600 * CELL / (abs(np.cos(directions)) + abs(np.sin(directions)))
    assert world.cast(0, 0, directions, NO_DISCS) == pytest.approx(expected, abs=1e-6)
    assert world.cast(0, 0, np.array([0.01]), NO_DISCS) == pytest.approx(20 * CELL, abs=1e-3)


def test_clearance_is_the_distance_to_the_nearest_wall(tmp_path: Path) -> None:
    rng = np.random.default_rng(0)
    world = World(WorldConfig(floor_plan=save(tmp_path, OCCUPIED * (rng.random((90, 60)) < 0.1))))
    walls = shapely.multilinestrings(world.walls.reshape(-1, 2, 2))
    places = rng.normal((0, -3), 3, (300, 2))
    found = [world.clearance(x, y) for x, y in places.tolist()]
    assert found == pytest.approx(shapely.distance(shapely.points(places), walls))


def test_an_image_of_many_walls_shows_what_single_rays_meet(tmp_path: Path) -> None:
    rng = np.random.default_rng(0)
    world = World(WorldConfig(floor_plan=save(tmp_path, OCCUPIED * (rng.random((90, 60)) < 0.1))))
    eye, bearings = np.array([0.6, -3.3, 1.0]), np.linspace(-math.pi, math.pi, 4001)
    rays = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(4001)])
    reaches, faces, _ = trace_image(world.faces, eye, rays[None])
    # What is thinner than a tile of the image may be missed.
    assert np.isclose(reaches[0], world.cast(0.6, -3.3, bearings, NO_DISCS)).mean() > 0.98
    assert len(np.unique(faces)) > 30


def test_random_spots_and_movers_keep_to_free_cells(room: str) -> None:
    world, rng = World(WorldConfig(floor_plan=room)), np.random.default_rng(0)
    mover = Mover(MoverConfig(), world, rng)
    walk = np.array([mover.position(time) for time in range(100)])
    spots = [random_spot(world, 0.25, rng, "a test") for _ in range(100)]
    assert shapely.contains_xy(ROOM.buffer(-0.2), np.vstack([walk, spots])).all()
    assert np.ptp(walk, axis=0).min() > 1.5


def test_a_plan_stops_the_robot_and_is_its_own_map(room: str, tmp_path: Path) -> None:
    (tmp_path / "worlds").mkdir()
    (tmp_path / "worlds/room.toml").write_text('floor_plan = "../plan.yaml"')
    path = tmp_path / "run.toml"
    rest = '\nduration_s = 4\nprior.map = "world"\nsensors.odometry = {}\n'
    rest += "robot.commands = [{ duration_s = 4, forward_m_s = 1 }]"
    for line in (
        'world = "plan.yaml"',
        'world.floor_plan = "plan.yaml"',
        'world = "worlds/room.toml"',
    ):
        path.write_text(line + rest)
        assert load_scenario(path)[0].world.floor_plan == room
    robot = driftlab.simulate(path)
    list(robot.readings())
    end = shapely.Point(robot.truth().trajectory.positions[-1, :2])
    assert ROOM.exterior.distance(end) == pytest.approx(0.2, abs=CELL / 2)
    assert np.array_equal(robot.prior.occupancy.cells, driftlab.load_map(room).occupancy.cells)


def test_other_walls_join_the_plan_in_its_map_and_heights_count(room: str) -> None:
    wall = {"points_m": [(0, 0), (-12, 0)], "top_m": 4}
    world = World(WorldConfig.model_validate({"floor_plan": room, "walls": [wall]}))
    grid = occupancy_map(world, 0.5)
    centres = shapely.points(grid.centres(*(grid.cells == OCCUPIED).nonzero()))
    drawn = shapely.union(ROOM.exterior, shapely.LineString(wall["points_m"]))
    assert shapely.hausdorff_distance(shapely.multipoints(centres), drawn) < CELL
    assert world.at_height(3).walls.tolist() == [[0, 0, -12, 0]]


def test_plans_that_cannot_serve_are_refused(tmp_path: Path) -> None:
    board = OCCUPIED * (np.indices((1500, 1500)).sum(axis=0) % 2)
    with pytest.raises(InputError, match=r"plan\.yaml: has 1,125,000 cells .* limit of 1,000,000"):
        World(WorldConfig(floor_plan=save(tmp_path, board)))
    solid = World(WorldConfig(floor_plan=save(tmp_path, np.full((40, 40), OCCUPIED), Pose())))
    assert not solid.has_room(1, 1, 0.1)
    with pytest.raises(InputError, match="has no free cell"):
        random_spot(solid, 0.1, np.random.default_rng(0), "a test")
