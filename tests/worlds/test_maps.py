"""Soccer fields, map_server files and distance fields."""

import math
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest
import shapely

import driftlab
from driftlab import InputError
from driftlab.display.map_shapes import shades
from driftlab.evaluation.surroundings import MapShapes
from estimators.mcl.sensor_model import MapModel
from tests.support.simulation import load
from worlds.distance_field import of_occupancy
from worlds.floor_plan import FloorPlan
from worlds.map_server import load_occupancy_map, save_occupancy_map

SHADES = np.array([[0, 100, 205], [254, 255, 50]], dtype=np.uint8)
YAML = "image: m.png\nresolution: 0.5\norigin: [1, 2, 0]\nnegate: 0\n"
THRESHOLDS = "occupied_thresh: 0.65\nfree_thresh: 0.196\n"


def paint(world):
    lines = world.plan.painted_lines()
    return shapely.union_all(
        [p.shape.buffer(p.width_m / 2, cap_style="square", join_style="mitre") for p in lines]
    )


@pytest.mark.parametrize(
    ("name", "length", "width", "penalty_area", "goal_area", "mark"),
    [("msl-18x12", 18, 12, 6.5, 3.5, 3.0), ("msl-22x14", 22, 14, 6.9, 3.9, 3.6)],
)
def test_a_fields_sizes_run_to_the_outer_edges(name, length, width, penalty_area, goal_area, mark):
    painted, end = paint(load(name)), length / 2

    def extent(*box):
        return pytest.approx(painted.intersection(shapely.box(*box)).bounds, abs=0.003)

    assert painted.bounds == pytest.approx((-end, -width / 2, end, width / 2), abs=0.003)
    assert extent(end - 2.5, -4, end - 1, 4) == (
        end - 2.25,
        -penalty_area / 2,
        end - 1,
        penalty_area / 2,
    )
    assert extent(end - 1, -2.5, end - 0.2, 2.5) == (
        end - 0.75,
        -goal_area / 2,
        end - 0.2,
        goal_area / 2,
    )
    assert extent(0.5, -0.01, 3, 0.01) == (1.875, -0.01, 2, 0.01)
    assert painted.contains(shapely.MultiPoint([(end - mark, 0), (mark - end, 0), (0, 5)]))


def test_a_user_can_change_a_field(write):
    write("lab.toml", "[field]\nlength_m = 9\nwidth_m = 7\ncorner_radius_m = 0")
    segments = driftlab.load_map("lab.toml").lines.segments
    assert np.abs(segments).max(axis=0)[:2] == pytest.approx([4.4375, 3.4375])


def test_the_distance_field_of_lines_agrees_with_shapely():
    lines = driftlab.load_map("msl-18x12").lines
    points = np.random.default_rng(0).uniform((-9.5, -6.5), (9.5, 6.5), (3000, 2))
    exact = shapely.distance(
        shapely.points(points), shapely.multilinestrings(lines.segments.reshape(-1, 2, 2))
    )
    errors = np.abs(MapModel(lines).distances(points) - exact)
    assert np.percentile(errors[exact < 0.2], 90) < 1e-3
    assert errors.max() < 0.06


def test_a_drawn_occupancy_map_has_its_walls_within_half_a_cell():
    world, model = (
        load("office"),
        MapModel(driftlab.load_map("office", resolution_m=0.04).occupancy),
    )
    middles = (world.walls[:, :2] + world.walls[:, 2:]) / 2
    assert model.distances(middles).max() <= 0.04 * 0.71
    assert not world.is_solid(*model.places.T).any()
    assert not model.is_symmetric
    assert MapModel(driftlab.load_map("warehouse").occupancy).is_symmetric


@pytest.mark.parametrize("suffix", ["png", "pgm"])
@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        (THRESHOLDS, [[100, -1, -1], [0, 0, 100]]),
        ("occupied_thresh: 0.5\nfree_thresh: 0.25\n", [[100, 100, 0], [0, 0, 100]]),
        ("occupied_thresh: 1.0\nfree_thresh: 0.0\n", [[100, -1, -1], [-1, 0, -1]]),
        ("occupied_thresh: 0.5\nfree_thresh: 0.5\nmode: scale\n", [[100, 100, 0], [0, 0, 100]]),
        ("occupied_thresh: 0.196\nfree_thresh: 0.65\n", [[100, 0, 0], [0, 0, 100]]),
        ("occupied_thresh: '0.65'\nfree_thresh:\nmode: ''\n", [[100, -1, -1], [0, 0, 100]]),
        (THRESHOLDS + "negate: 255\n", [[0, -1, 100], [100, 100, -1]]),
        (THRESHOLDS + "negate: true\n", [[0, -1, 100], [100, 100, -1]]),
        (THRESHOLDS + "mode: Scale\n", [[100, 91, 0], [0, 0, 100]]),
        (THRESHOLDS + "mode: raw\nsome_tool: 1\n", [[0, 100, -1], [-1, -1, 50]]),
    ],
)
def test_map_server_modes(write, suffix, keys, cells):
    cv2.imwrite(f"m.{suffix}", SHADES)
    chart = driftlab.load_map(write("m.yaml", YAML.replace("png", suffix) + keys)).occupancy
    assert chart.cells[::-1].tolist() == cells


@pytest.mark.parametrize(
    "pixels",
    [
        SHADES.astype(np.uint16) * 257,
        np.dstack([SHADES] * 3),
        np.dstack([SHADES] * 3 + [SHADES | 255]),
    ],
)
def test_depth_and_colour_change_nothing(write, pixels):
    cv2.imwrite("m.png", pixels)
    assert driftlab.load_map(write("m.yaml", YAML)).occupancy.cells.tolist() == [
        [0, 0, 100],
        [100, -1, -1],
    ]


def test_the_origin_is_the_lower_left_corner_and_may_be_turned(write):
    write("maps/m.pgm", "P2\n# by hand\n3 2\n255\n255 255 0\n255 255 255\n")
    text = f"image: /home/them/m.pgm\nresolution: 5e-1\norigin: [1, 2, {math.pi / 2}]\n"
    chart = driftlab.load_map(write("maps/m.yaml", text.encode("utf-16"))).occupancy
    assert chart.centres(*np.nonzero(chart.cells == 100))[0] == pytest.approx([1 - 0.75, 2 + 1.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (YAML.replace("0.5", "-1"), "m.yaml: resolution"),
        (YAML.replace("origin", "orign"), "m.yaml: origin: is missing"),
        (YAML + "mode: ternary", "'trinary', 'scale' or 'raw'"),
        (YAML + "free_thresh: 25", "free_thresh: should be less than or equal to 1"),
        (YAML.replace("1, 2", "nan, 2"), "origin.0: should be a finite"),
        (YAML + "a: [1\nb: 2", "m.yaml, line 6"),
        (YAML.replace("m.png", "m.yaml"), "not a whole image"),
        ("", "table of keys"),
    ],
)
def test_a_bad_map_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        driftlab.load_map(write("m.yaml", text))


@pytest.mark.parametrize("origin", ["1, 2", "1, 2, -nan", "1, 2, .NaN", "'1', 2e0, -0"])
def test_an_origin_as_savers_write_it(write, origin):
    cv2.imwrite("m.png", SHADES)
    chart = driftlab.load_map(write("m.yaml", YAML.replace("1, 2, 0", origin))).occupancy
    assert chart.origin == (1, 2, 0)


@pytest.mark.parametrize(
    ("fringe", "mode"),
    [([150], "trinary"), ([205], "trinary"), ([120, 160, 200], "trinary"), ([100, 180], "scale")],
)
def test_a_grey_fringe_moves_no_wall(write, fringe, mode):
    def room(shades):
        pixels = np.full((40, 50), 254, np.uint8)
        for width, shade in reversed(list(enumerate([0, *shades]))):
            cv2.rectangle(pixels, (5 + width, 5 + width), (44 - width, 34 - width), shade)
            cv2.rectangle(pixels, (5 - width, 5 - width), (44 + width, 34 + width), shade)
        cv2.imwrite("m.png", pixels)
        path = write("m.yaml", YAML.replace("0.5", "0.05") + f"mode: {mode}")
        faces = of_occupancy(driftlab.load_map(path).occupancy).surface[:, :2]
        return shapely.multipoints(faces), shapely.multilinestrings(
            FloorPlan(path).walls.reshape(-1, 2, 2)
        )

    outline = shapely.box(1.275, 2.275, 3.225, 3.725).boundary
    for found in room(fringe):
        # A dark fringe keeps its corners, which are one cell off each way.
        assert shapely.hausdorff_distance(found, outline, 0.01) < (
            0.08 if mode == "scale" else 0.03
        )
        points = shapely.points(shapely.get_coordinates(shapely.segmentize(found, 0.05)))
        assert np.median(shapely.distance(points, outline)) < 0.01


def test_a_real_map_loads(data):
    chart = driftlab.load_map(data("map-olin-mac/mac_1st_floor_final.yaml")).occupancy
    pixels = cv2.imread(str(data("map-olin-mac/mac_1st_floor_final.pgm")), cv2.IMREAD_GRAYSCALE)
    assert np.array_equal(chart.cells[::-1] == 100, pixels == 0)
    assert (chart.resolution, chart.origin) == (0.03, (-1.12, -39.4, 0))


def test_a_map_takes_under_12_bytes_a_cell_from_its_file_to_its_picture(tmp_path):
    office = driftlab.load_map("office", resolution_m=0.05).occupancy
    MapModel(office)  # This loads the kernels.
    cells = np.tile(office.cells, (7, 4))
    save_occupancy_map(tmp_path / "site.yaml", replace(office, cells=cells))
    load_occupancy_map(tmp_path / "site.yaml")  # This loads the libraries.
    tracemalloc.start()
    try:
        site = load_occupancy_map(tmp_path / "site.yaml")
        held = MapModel(site), MapShapes(occupancy=site).extent(), shades(site)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(site.cells, cells)
    assert np.ptp(held[1], axis=0) == pytest.approx(0.05 * np.array(cells.shape[::-1]), abs=0.3)
    assert peak < 12 * cells.size
