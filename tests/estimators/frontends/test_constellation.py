"""Unnamed points are found in a map, or not at all."""

import numpy as np
import pytest

from driftlab import Pose
from estimators.frontends.landmarks.constellation import identify


def view(rng, posts, pose, reach, sigma, clutter=0):
    local = pose.to_local(posts)
    seen = rng.permutation(np.flatnonzero(np.hypot(*local.T) < reach))
    false = rng.uniform(-0.7 * reach, 0.7 * reach, (clutter, 2))
    return np.vstack([rng.normal(local[seen], sigma), false]), np.r_[seen, [-1] * clutter]


def test_a_view_with_clutter_is_found_among_hundreds_of_landmarks(rng):
    posts, found = rng.uniform(0, 100, (400, 2)), 0
    for _ in range(15):
        pose = Pose(*rng.uniform(10, 90, 2), rng.uniform(-3, 3))
        points, truth = view(rng, posts, pose, 9, 0.05, clutter=2)
        if (indices := identify(points, posts, 0.2)) is not None:
            found += 1
            assert np.sum(indices != truth) <= 1
    assert found >= 13


def test_a_place_that_the_map_lacks_is_not_found(rng):
    posts = rng.uniform(0, 100, (400, 2))
    for count in [3, 4, 5, 6, 8, 12] * 3:
        assert identify(rng.uniform(-7, 7, (count, 2)), posts, 0.2) is None


def test_three_landmarks_are_enough_unless_they_are_symmetric(rng):
    posts, pose = np.array([[0.0, 0], [4, 0], [1, 2.5]]), Pose(1, 1, 2)
    points, truth = view(rng, posts, pose, 9, 0.02)
    assert identify(points, posts, 0.1).tolist() == truth.tolist()
    even = np.array([[0.0, 0], [4, 0], [2, 12**0.5]])
    assert identify(view(rng, even, pose, 9, 0.02)[0], even, 0.1) is None


def test_a_grid_fits_in_many_places(rng):
    grid = 3.0 * np.indices((8, 8)).reshape(2, -1).T
    assert identify(view(rng, grid, Pose(10, 11, 0.4), 5, 0.02)[0], grid, 0.1) is None


@pytest.mark.parametrize("points", [np.empty((0, 2)), np.eye(2), np.zeros((4, 2))])
def test_too_few_distinct_points_give_none(rng, points):
    assert identify(points, rng.uniform(0, 5, (6, 2)), 0.1) is None
