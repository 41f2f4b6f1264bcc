"""The thinned bounds, on drawn metrics: they pass what is sound, and fail what is not."""

import math

import numpy as np
import pytest

from scenarios.limits import Limit
from tests.support.thinning import ThinningExecutor, limit_for, missed

NEES = Limit(estimator="ours", metric="nees", min=0.5, max=2, seeds=20)
RATIO = Limit(estimator="ours", metric="nees", max=0.2, relative_to="other", seeds=20)
SHARE = Limit(estimator="ours", metric="nees", max=2, seeds=100, share=0.95)


def runs_of(values):
    return [{"ours": {"nees": value}, "other": {"nees": 10}} for value in values]


def failing_share(limit, mean, rng):
    """Of sets of 20 with this mean and a spread of 30 %, judged by their first five."""
    sets = rng.gamma(11, size=(300, 20))
    sets *= mean / sets.mean(axis=1, keepdims=True)
    return np.mean([bool(missed([limit], runs_of(values[:5]))) for values in sets])


@pytest.mark.parametrize(("limit", "mean"), [(NEES, 0.5), (NEES, 2), (RATIO, 2)])
def test_a_mean_that_just_meets_its_limit_seldom_fails(limit, mean, rng):
    assert failing_share(limit, mean, rng) < 0.04


@pytest.mark.parametrize(("limit", "mean"), [(NEES, 0.25), (NEES, 4), (RATIO, 4)])
def test_a_mean_that_misses_its_limit_by_a_factor_of_two_mostly_fails(limit, mean, rng):
    assert failing_share(limit, mean, rng) > 0.9


@pytest.mark.parametrize("values", [[1, 1, 1, 1, 30], [7], [0.1], [1, math.nan]])
def test_a_wild_or_absent_value_does_not_excuse_itself(values):
    assert missed([NEES], runs_of(values))


def test_a_share_allows_the_misses_that_chance_puts_among_the_first_seeds():
    """Of 5 misses in 100, two or more are in the first 10 with 7.7 %, and three with 0.7 %."""
    assert not missed([SHARE], runs_of([1] * 8 + [3] * 2))
    assert missed([SHARE], runs_of([1] * 7 + [3] * 3))


def test_with_all_its_seeds_a_limit_is_unchanged():
    assert limit_for(NEES, runs_of(range(20))) == NEES


def test_only_seeds_are_thinned():
    assert list(ThinningExecutor().map(pow, [2] * 6, range(6))) == [1, 2]
    assert list(ThinningExecutor().map(abs, (0, -50))) == [0, 50]
