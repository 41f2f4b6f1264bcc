"""The beam search against an enumeration of all pairings."""

import itertools

import numpy as np
import pytest

from estimators.frontends.landmarks.pairing_kernels import beam_search


def test_beam_search(rng):
    firsts, seconds = np.array([0, 0, 1, 2, 2]), np.array([0, 1, 1, 0, 2])
    root, innovation, costs = rng.normal(size=(10, 20)), rng.normal(0, 4, 10), rng.normal(-9, 2, 5)
    covariance, expected = root @ root.T, {}
    for size in range(4):
        for picks in map(list, itertools.combinations(range(5), size)):
            if len(set(firsts[picks])) == len(set(seconds[picks])) == size:
                rows = np.arange(10).reshape(5, 2)[picks].ravel()
                s, v = covariance[np.ix_(rows, rows)], innovation[rows]
                fit = v @ np.linalg.solve(s, v) + np.linalg.slogdet(s)[1]
                expected[tuple(picks)] = fit + costs[picks].sum()
    totals, chosen = beam_search(firsts, seconds, innovation, covariance, np.inf, costs, 100)
    found = {tuple(np.flatnonzero(row)): total for row, total in zip(chosen, totals, strict=True)}
    assert found == pytest.approx(expected)
    assert totals.tolist() == sorted(totals)
    _, gated = beam_search(firsts, seconds, innovation, covariance, 0.0, costs, 100)
    assert gated.tolist() == [[False] * 5]
