"""Sorts segments into a grid, for casting rays among many."""

import math

import numpy as np

from driftcore.arrays import Floats
from worlds.kernels import SegmentGrid, list_by_cell

_FEW = 64
"""Up to this many segments share one cell, since it is quicker to try them all. It is chosen."""


def segment_grid(segments: Floats) -> SegmentGrid:
    """With about as many cells as segments."""
    ends = segments.reshape(-1, 2) if len(segments) else np.zeros((1, 2))
    corner = ends.min(axis=0) - 1e-3
    width, height = (ends.max(axis=0) + 1e-3 - corner).tolist()
    cells = len(segments) if len(segments) > _FEW else 1
    cell = max(math.sqrt(width * height / cells), width / cells, height / cells)
    columns, rows = math.ceil(width / cell), math.ceil(height / cell)
    lists = list_by_cell((segments - np.tile(corner, 2)) / cell, columns, rows)
    x, y = corner.tolist()
    return SegmentGrid(x, y, cell, columns, rows, *lists, np.array(segments, float, order="C"))
