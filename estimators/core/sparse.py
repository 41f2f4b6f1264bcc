"""The symbolic analysis of a sparse Cholesky factorization. After Davis, "Direct Methods for Sparse
Linear Systems", with Liu's multiple minimum degree order from SuperLU."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import spilu

from driftcore.arrays import Ints, Mask
from estimators.core.manifolds import POINT_X
from estimators.core.sparse_kernels import TILE, fill_pattern

_NARROW_BAND = 8  # tiles; within such a band a better order saves less than it costs; chosen
_HUB = 10.0  # times the root of the count: the degree from which a tile goes last, as in AMD


class Pattern(NamedTuple):
    """Which tiles a factor has, as `sparse_kernels` stores them, and where the columns are."""

    starts: Ints
    rows: Ints
    places: Ints
    """Of each column of the state, its row in the factor, or -1. Other rows only fill a tile."""

    @property
    def size(self) -> int:
        return TILE * (len(self.starts) - 1)


def analyze(roles: Ints, is_free: Mask, couplings: Sequence[Ints]) -> Pattern:
    """For the free columns of a state. Each row of each of `couplings` ties some columns together.

    A position or a rotation starts a new tile, so a tile seldom has parts of two blocks.
    """
    free = np.flatnonzero(is_free)
    index = np.arange(len(free))
    lanes = (index - np.maximum.accumulate(index * (roles[free] >= POINT_X))) % TILE
    tiles, count = np.full(len(roles), -1), np.count_nonzero(lanes == 0)
    tiles[free] = np.cumsum(lanes == 0) - 1
    links = np.hstack([np.empty((2, 0), np.int64), *(_links(tiles[each]) for each in couplings)])
    links = links.compress((np.minimum(*links) >= 0) & (links[0] != links[1]), axis=1)
    ranks, starts, rows = _eliminate(int(count), links.tobytes())
    tiles[free] = TILE * ranks[tiles[free]] + lanes
    return Pattern(starts, rows, tiles)


@functools.lru_cache(maxsize=1)  # A graph is often solved again, or asked for its marginals next.
def _eliminate(count: int, packed_links: bytes) -> tuple[Ints, Ints, Ints]:
    """Each tile's turn, and the factor's `starts` and `rows`. Callers must not change them."""
    links = np.frombuffer(packed_links, np.int64).reshape(2, -1)
    is_banded = np.abs(links[0] - links[1]).max(initial=0) <= _NARROW_BAND
    ranks = np.arange(count) if is_banded else _minimum_degree_ranks(count, links)
    ends = ranks[links]
    highs, lows = np.maximum(*ends), np.minimum(*ends)
    by_row = np.argsort(highs)
    return ranks, *fill_pattern(count, highs[by_row], lows[by_row])


def _links(tiles: Ints) -> Ints:
    """(2, n) every pair of tiles within a row of `tiles`."""
    is_new = np.ones(tiles.shape[1], bool)
    is_new[1:] = (tiles[:, 1:] != tiles[:, :-1]).any(axis=0)
    distinct = tiles.T[is_new]
    return distinct[_pairs(len(distinct))].reshape(2, -1)


@functools.cache
def _pairs(count: int) -> Ints:
    return np.array(np.triu_indices(count, 1), np.int64)


def _minimum_degree_ranks(count: int, links: Ints) -> Ints:
    """Each tile's turn to be eliminated. Hubs, such as a calibration, would slow the search."""
    is_hub = np.bincount(links.ravel(), minlength=count) > _HUB * math.sqrt(count)
    links = links.compress(~(is_hub[links[0]] | is_hub[links[1]]), axis=1)
    ordered = np.minimum(*links), np.maximum(*links)
    at = np.hstack([ordered, np.tile(np.arange(count), (2, 1))]).astype(np.int32)
    triangle = csc_array((1.0 * (at[0] == at[1]), tuple(at)), (count, count))
    # SciPy offers the order only with a factorization, and one of the identity is cheap.
    options = {"SymmetricMode": True}
    ranks = spilu(
        triangle, 1.0, 1, None, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options=options
    ).perm_c
    return np.argsort(np.argsort(ranks + count * is_hub))
