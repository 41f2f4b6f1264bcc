"""Occupancy maps from scans, against the walls that the scans were cast on."""

from pathlib import Path

import numpy as np
import pytest
import shapely
import yaml
from scipy import ndimage

import driftlab
from driftcore.geometry.planar import polar_to_points
from tests.support import readings_of, simulate
from worlds.map_server import save_occupancy_map
from worlds.scan_map import occupancy_from_scans

# A corridor that is longer than the laser's reach, and slants across the grid.
SLANT = driftlab.Pose(0.013, 0.021, 0.3)
CORRIDOR = shapely.Polygon(SLANT.to_world(np.array([[-1.0, -1], [15, -1], [15, 1], [-1, 1]])))


def corridor_map(sigma_m):
    laser = {"rate_hz": 4, "beams": 121, "fov_deg": 240, "max_range_m": 4, "range_sigma_m": sigma_m}
    there, back = {"duration_s": 14, "forward_m_s": 1}, {"duration_s": 4, "turn_deg_s": 45}
    robot = simulate(
        duration_s=32,
        world={"walls": [{"points_m": list(CORRIDOR.exterior.coords)}]},
        robot={"start": {"yaw_deg": np.degrees(SLANT.yaw)}, "commands": [there, back, there]},
        sensors={"laser": laser},
    )
    scans = readings_of(robot, "laser")
    poses = robot.truth().trajectory.at(np.array([scan.time for scan in scans])).poses
    return occupancy_from_scans(
        [
            driftlab.PlacedScan(driftlab.Pose(*pose), polar_to_points(*scan.returns(0.1, 4)))
            for pose, scan in zip(poses, scans, strict=True)
        ]
    )


@pytest.mark.parametrize("sigma_m", [0.005, 0.03])
def test_walls_are_thin_closed_and_in_place_and_the_floor_is_free(sigma_m):
    grid = corridor_map(sigma_m)
    places = shapely.points(grid.centres(*np.indices(grid.cells.shape).reshape(2, -1)))
    depths = shapely.distance(places, CORRIDOR.exterior) * (2 * CORRIDOR.contains(places) - 1)
    depths, is_wall = depths.reshape(grid.cells.shape), grid.cells > 0
    assert is_wall.sum() * grid.resolution < 1.5 * CORRIDOR.length
    assert abs(depths[is_wall].mean()) < 0.01
    assert (grid.cells[depths > 0.1] == 0).all()
    assert (grid.cells[depths < -0.15] == -1).all()
    regions, _ = ndimage.label(~is_wall)
    assert regions[0, 0] not in regions[depths > 0.1]


def test_only_the_field_of_view_is_free_and_a_doorway_stays_open():
    bearings = np.radians(np.arange(-135, 136))
    points = polar_to_points(np.full(len(bearings), 2.0), bearings)[np.abs(bearings) > 0.1]
    grid = occupancy_from_scans([driftlab.PlacedScan(driftlab.Pose(), points[::-1])])

    def cell(x, y):
        column, row = (grid.origin.to_local(np.array([[x, y]]))[0] // grid.resolution).astype(int)
        return grid.cells[row, column]

    assert [cell(1.5, 0), cell(1.98, 0), cell(-1, 0), cell(0, 1.98)] == [0, -1, -1, 100]


def test_nav2_reads_the_cells_that_were_saved():
    """By the rule of nav2_map_server's map_io.cpp, for which every key but `mode` is required."""
    cells = np.array([[0, 100, -1], [-1, 0, 0]], np.int8)
    save_occupancy_map(Path("m.yaml"), driftlab.OccupancyMap(cells, 0.05, driftlab.Pose(1, 2)))
    keys = yaml.safe_load(Path("m.yaml").read_text())
    shades = np.frombuffer(Path(keys["image"]).read_bytes()[-6:], np.uint8).reshape(2, 3) / 255
    darkness = shades if keys["negate"] else 1 - shades
    read = np.select(
        [darkness > keys["occupied_thresh"], darkness < keys["free_thresh"]], [100, 0], -1
    )
    assert read[::-1].tolist() == cells.tolist()
    assert (keys["mode"], keys["resolution"], keys["origin"]) == ("trinary", 0.05, [1, 2, 0])


@pytest.mark.slow
def test_mcl_is_not_lost_on_the_map_of_a_real_building(data):
    log = data("carmen-mit-csail/mit-csail.clf")
    mapped = driftlab.replay(log, "scan-fusion", out="mapped")
    keys = {"map": "mapped/scan-fusion-map.yaml", "truth": "mapped/scan-fusion-smoothed.tum"}
    metrics = driftlab.replay(log, "mcl", **keys).metrics["mcl"]
    assert mapped.metrics["scan-fusion"]["loop_closures"] > 0
    assert metrics["lost_share"] < 0.01
    assert metrics["position_rmse_m"] < 0.1
