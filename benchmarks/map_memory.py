"""What a cell of an occupancy map adds to the peak memory of a whole command, with its report."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import driftlab
from benchmarks.measure import Row, command
from worlds.map_server import save_occupancy_map

# The side of the large map, which is 250 m at 5 cm a cell.
_SIDE_CELLS = 5000


def rows() -> Iterator[Row]:
    office = driftlab.load_map("office", resolution_m=0.05).occupancy
    assert office is not None
    widths = [(0, _SIDE_CELLS - size) for size in office.cells.shape]
    site = replace(office, cells=np.pad(office.cells, widths, mode="wrap"))
    with tempfile.TemporaryDirectory() as scratch:
        save_occupancy_map(small := Path(scratch, "office.yaml"), office)
        save_occupancy_map(large := Path(scratch, "site.yaml"), site)
        for estimator in "mcl", "fusion":
            keys = "--estimator", estimator, "--set", "duration_s=10", "--set", "limits=[]"
            # The first run may compile.
            _, base, peak = (
                command("laser-office", *keys, "--map", path, "--out", "out").peak_mb
                for path in (small, small, large)
            )
            each = 1e6 * (peak - base) / (site.cells.size - office.cells.size)
            what = f"{estimator} on a map of 250 x 250 m, peak memory a cell, against its budget"
            yield Row(what, each, 12, "bytes")
