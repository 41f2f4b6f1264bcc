import numpy as np
import pytest
import shapely

from driftlab import InputError
from tests.support.simulation import load
from worlds.config import bundled_worlds


@pytest.mark.parametrize("name", bundled_worlds())
def test_bundled_worlds_load_and_have_a_description(name):
    assert load(name).plan.description


def test_rays_and_clearance_agree_with_shapely():
    world, rng = load("warehouse"), np.random.default_rng(0)
    walls = shapely.multilinestrings(world.walls.reshape(-1, 2, 2))
    disc = np.array([[8.0, 2.0, 0.5]])
    everything = shapely.union(walls, shapely.Point(8, 2).buffer(0.5, quad_segs=512).boundary)
    for x, y in rng.uniform((0, 2.6), (16, 10), (20, 2)):
        origin, directions = shapely.Point(x, y), rng.uniform(-np.pi, np.pi, 30)
        ends = np.c_[x + 50 * np.cos(directions), y + 50 * np.sin(directions)]
        hits = [shapely.LineString([(x, y), end]).intersection(everything) for end in ends]
        expected = shapely.distance(origin, hits)
        assert world.cast(x, y, directions, disc) == pytest.approx(expected, abs=1e-4)
        assert world.clearance(x, y) == pytest.approx(origin.distance(walls))


def test_no_ray_slips_through_a_corner():
    corners = np.array([(0, 0), (0, 10)]) - (1.3, 2.9)
    ranges = load("warehouse").cast(1.3, 2.9, np.arctan2(*corners.T[::-1]), np.empty((0, 3)))
    assert ranges == pytest.approx(np.hypot(*corners.T))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("polygons = [{points_m = [[0,0],[1,1],[1,0],[0,1]]}]", "polygons.0: .*Self-intersection"),
        ("walls = [{points_m = [[1,1],[1,1]]}]", "walls.0: has no length"),
        ("walls = [{points_m = [[1,1],[2]]}]", "walls.0.points_m.1.1: is missing"),
        ("lines = [{points_m = [[0,0],[1,nan]]}]", "lines.0.points_m.1.1: should be a finite"),
        ("landmarks = [{id=1,x_m=0,y_m=0},{id=1,x_m=1,y_m=0}]", "2 landmarks have the id 1"),
        (
            "polygons = [{points_m = [[0,0],[4,0],[0,4]]}]\nlandmarks = [{id=3,x_m=1,y_m=1}]",
            "landmark 3 is inside polygons.0",
        ),
        ("walls = [{points_m = [[0,0],[1,1]], bottom_m = 3}]", "bottom_m should be below top_m"),
        ("wall = []", "did you mean 'walls'"),
        ("format = 2\nmoats = []", "has format 2.*upgrade"),
    ],
)
def test_a_bad_world_is_refused_with_its_key(write, content, message):
    write("mine.toml", content)
    with pytest.raises(InputError, match=f"mine.toml: .*{message}"):
        load("mine.toml")
