from dataclasses import replace

import numpy as np
import pytest

from driftcore.geometry.planar import arcs_of, chained
from driftlab import Trajectory
from driftlab.evaluation.time_offset import find_time_offset

TIMES = np.arange(6001) / 50


def driven(speeds, turn_rates):
    travels = np.c_[speeds, 0 * TIMES, turn_rates][:-1] / 50
    return Trajectory.planar(TIMES, chained(arcs_of(travels)))


def wandering(rng):
    return np.interp(TIMES, np.arange(0, 121, 2), rng.normal(0, 0.4, 61))


@pytest.mark.parametrize("offset", [0.0, -0.237, 1.7e9 + 31.04])
@pytest.mark.parametrize("has_headings", [True, False])
def test_it_is_found_through_drift_scale_jitter_and_another_rate(rng, offset, has_headings):
    speeds, turn_rates = 1 + wandering(rng), wandering(rng)
    truth = driven(speeds, turn_rates)
    path = driven(3 * speeds, turn_rates + 0.02).rows(slice(1500, 4500, 7))
    path = replace(path, positions=path.positions + rng.normal(0, 0.01, path.positions.shape))
    path = path if has_headings else Trajectory.of_positions(path.times, path.positions)
    found = find_time_offset(path, replace(truth, times=TIMES + offset))
    assert found == pytest.approx(offset, abs=0.02)


def test_of_equal_laps_the_whole_overlap_wins():
    truth = driven(1 + 0 * TIMES, (TIMES % 10 > 8) * np.pi / 4)
    assert find_time_offset(replace(truth, times=TIMES - 23.31), truth) == pytest.approx(
        23.31, 1e-4
    )


def test_a_steady_circle_another_drive_or_a_moment_shows_none(rng):
    circle, still = driven(1 + 0 * TIMES, 0.3 + 0 * TIMES), driven(0 * TIMES, 0 * TIMES)
    one, other = (driven(1 + wandering(rng), wandering(rng)) for _ in range(2))
    pairs = (circle, circle), (still, still), (one, other), (one.rows(slice(2)), one)
    assert [find_time_offset(*pair) for pair in pairs] == [None] * 4
