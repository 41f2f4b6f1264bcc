from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest

from driftcore.interfaces.pose_graph import Edges
from tests.support.pose_graphs import laps
from worlds.g2o_file import read_g2o, write_g2o

MIXED = """\
# Ids in no order, a reversed step, a repeated one, and a landmark among the poses.
EDGE_SE2 30 7 -1 0 0 11 1 2 22 3 33
VERTEX_SE2 30 1 0 0.5
VERTEX_XY 8 4 5

VERTEX_SE2 6989586621679009792 2 0 0  # as GTSAM numbers them
VERTEX_SE2 7 0 0 0
FIX 30 8
EDGE_SE2_XY 30 8 3 5 4 1 9
EDGE_SE2\t30 6989586621679009792 1 0 0 1 0 0 1 0 1
EDGE_SE2 7 30 1.1 0 0 1 0 0 1 0 1
"""


def test_every_kind_of_line(write):
    file = read_g2o(write("a.g2o", MIXED))
    graph = file.graph
    assert (file.ids, file.fixed) == ([7, 30, 6989586621679009792, 8], [1, 3])
    assert graph.poses.tolist() == [[0, 0, 0], [1, 0, 0.5], [2, 0, 0]]
    assert graph.points.tolist() == [[4, 5]]
    assert graph.steps.pairs.tolist() == [[1, 0], [1, 2]]
    assert graph.steps.informations[0].tolist() == [[11, 1, 2], [1, 22, 3], [2, 3, 33]]
    assert (graph.closures.pairs.tolist(), file.closure_lines.tolist()) == ([[0, 1]], [11])
    assert [part.tolist() for part in astuple(graph.sightings)] == [
        [[1, 0]],
        [[3, 5]],
        [[[4, 1], [1, 9]]],
    ]


def test_a_saved_file_keeps_its_ids_and_its_edges_in_their_order(write):
    file = read_g2o(write("a.g2o", MIXED))
    file.save(Path("b.g2o"), replace(file.graph, poses=file.graph.poses + 1 / 3))
    again = read_g2o(Path("b.g2o"))
    assert (again.ids, again.fixed) == (file.ids, file.fixed)
    assert (again.graph.poses == file.graph.poses + 1 / 3).all()
    edges = [line.replace("\t", " ") for line in MIXED.splitlines() if line.startswith("EDGE")]
    assert Path("b.g2o").read_text().splitlines()[-4:] == edges


def test_a_written_graph_reads_back_even_with_a_singular_information(rng):
    sightings = Edges(np.array([[5, 1], [9, 0]]), rng.random((2, 2)), np.array([np.eye(2)] * 2))
    graph = replace(laps(rng), points=rng.random((2, 2)), sightings=sightings)
    graph.closures.informations[0] = [[1, 1, 0], [1, 1, 0], [0, 0, 5]]
    graph.closures.informations[1] = 0
    write_g2o(Path("a.g2o"), graph)
    again = read_g2o(Path("a.g2o")).graph
    assert (again.poses == graph.poses).all()
    assert (again.points == graph.points).all()
    for kind in "steps", "closures", "sightings":
        for read, given in zip(*(astuple(getattr(g, kind)) for g in (again, graph)), strict=True):
            assert read == pytest.approx(given, abs=1e-8)
