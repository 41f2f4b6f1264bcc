"""The command optimize, on closed forms, broken files and published graphs."""

import json
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from estimators.core.pose_graph import chi_square
from tests.support.fuzzing import ROUNDS, mangled
from tests.support.pose_graphs import laps, with_false_closures
from worlds.g2o_file import read_g2o, write_g2o

UNIT = "1 0 0 1 0 1"
VERTICES = "VERTEX_SE2 0 5 5 0\nVERTEX_SE2 1 9 9 2\nVERTEX_SE2 2 0 0 -2\n"
# Two steps of 1 m, and a closure that says 2.3 m. Each edge yields 0.1 m.
EDGES = f"EDGE_SE2 0 1 1 0 0 {UNIT}\nEDGE_SE2 1 2 1 0 0 {UNIT}\nEDGE_SE2 2 0 -2.3 0 0 {UNIT}\n"
BEST_KNOWN = {"intel": 45.00, "MIT": 41.16, "manhattan": 3549.04, "city10000": 511.99}


def optimize(cli, path, *options):
    outcome = cli("optimize", path, "--out", "out", "--json", *options)
    assert outcome.status == 0, outcome
    assert Path("out/metrics.json").read_text() == outcome.out
    return json.loads(outcome.out), read_g2o(Path("out/optimized.g2o")).graph


@pytest.mark.parametrize(
    ("head", "xs", "chi2"),
    [
        ("", (0, 1.1, 2.2), 0.03),
        ("FIX 1\n", (-1.1, 0, 1.1), 0.03),
        (VERTICES, (5, 6.1, 7.2), 0.03),
        ("VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 7 7 3\nVERTEX_SE2 2 2 0 0\nFIX 0 2\n", (0, 1, 2), 0.09),
    ],
)
@pytest.mark.parametrize("options", [(), ("--robust",)])
def test_a_closed_form(cli, write, head, xs, chi2, options):
    metrics, graph = optimize(cli, write("a.g2o", head + EDGES), *options)
    assert graph.poses[:, 0] == pytest.approx(xs, abs=1e-4)
    assert metrics["chi2"] == pytest.approx(chi2)
    counts = [metrics[key] for key in ("format", "poses", "edges", "loop_closures")]
    assert counts == [1, 3, 3, 1]
    assert metrics["solve_s"] > 0


@pytest.mark.parametrize("fixed", ["FIX 5 6", "FIX 5"])
def test_fixed_landmarks_give_the_frame(cli, write, fixed):
    sightings = "EDGE_SE2_XY 0 5 1 0 1 0 1\nEDGE_SE2_XY 0 6 3 0 1 0 1\n"
    text = f"VERTEX_XY 5 10 21\nVERTEX_XY 6 10 23\n{fixed}\n{sightings}"
    metrics, graph = optimize(cli, write("a.g2o", text))
    assert metrics["chi2"] == pytest.approx(0, abs=1e-12)
    assert graph.points[0].tolist() == [10, 21]
    assert fixed == "FIX 5" or graph.poses[0] == pytest.approx([10, 20, np.pi / 2])


def test_robust_names_the_lines_that_it_rejects(cli, rng):
    write_g2o(Path("<b>.g2o"), with_false_closures(laps(rng), rng, 2))
    metrics, graph = optimize(cli, "<b>.g2o", "--robust")
    assert metrics["rejected_lines"] == [140, 141]
    assert metrics["kept_chi2"] < 120 < metrics["chi2"] == pytest.approx(chi_square(graph))
    assert "<h1>&lt;b&gt;.g2o" in Path("out/report.html").read_text()


def test_robust_warns_of_ids_that_do_not_follow_the_path(cli, write):
    text = "".join(f"EDGE_SE2 {a} {b} 1 0 0 {UNIT}\n" for a, b in ((1, 3), (3, 0), (0, 2)))
    assert (
        "number the poses along the path" in cli("optimize", write("a.g2o", text), "--robust").err
    )


def test_earlier_results_move_aside_and_other_folders_are_refused(cli, write):
    write("a.g2o", EDGES)
    assert "chi2 0.03" in cli("optimize", "a.g2o", "--out", "out").out
    first = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert "earlier-1" in cli("optimize", "out/optimized.g2o", "--out", "out").err
    assert {path.name: path.read_bytes() for path in Path("out/earlier-1").iterdir()} == first
    write("mine/optimized.g2o", "mine")
    assert cli("optimize", "a.g2o", "--out", "mine").is_refusal("not Driftlab results")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"EDGE_SE2 2 9 1 0 0 {UNIT}", "vertex 9 is missing"),
        ("FIX 9", "vertex 9 is missing"),
        (f"VERTEX_SE2 8 0 0 0\nVERTEX_SE2 9 0 0 0\nEDGE_SE2 8 9 1 0 0 {UNIT}", "in 2 parts"),
        ("VERTEX_XY 8 0 0", "in 2 parts"),
        ("EDGE_SE2 0 2 1 0 0 1 2 0 1 0 1", "not positive definite"),
        ("EDGE_SE2 0 2 1 0 0 1 0 0 -1 0 1", "not positive definite"),
        ("EDGE_SE2 0 2 1 0 0 1 0 1 1 0 0", "their order, I11 I12 I13 I22 I23 I33"),
        ("EDGE_SE2 0 2 1 0 0 0 0 0 0 0 0", "not positive definite"),
        ("VERTEX_SE3:QUAT 3 0 0 0 0 0 0 1", "3D"),
        ("EDGE2 0 2 1 0 0 1 0 1 1 0 0", "TORO"),
        ("EDGE_SE 0 2", "did you mean 'EDGE_SE2'"),
        (f"EDGE_SE2 0 2 1 nan 0 {UNIT}", "y is nan"),
        ("EDGE_SE2 0 2 1 0 0 1 0 0 inf 0 1", "I22 is inf"),
        (f"EDGE_SE2 0 2 1e10 0 0 {UNIT}", "within 1e+09"),
        (f"EDGE_SE2 0 2 1.5m 0 0 {UNIT}", "'1.5m' is not a number"),
        (f"EDGE_SE2 0 2.5 1 0 0 {UNIT}", "'2.5' is not an id"),
        ("EDGE_SE2 0 2 1 0", "has 4 values, and needs 11"),
        (f"EDGE_SE2 2 2 1 0 0 {UNIT}", "to itself"),
        ("VERTEX_SE2 1 0 0 0", "already on line 2"),
        ("EDGE_SE2_XY 0 1 1 0 1 0 1", "must be a VERTEX_XY"),
    ],
)
def test_a_broken_file_gets_one_line(cli, write, line, words):
    outcome = cli("optimize", write("a.g2o", VERTICES + EDGES + line), "--out", "out")
    assert outcome.is_refusal("a.g2o, line 7:", words)
    assert not Path("out").exists()


@pytest.mark.parametrize("text", ["", "# nothing\n", VERTICES])
def test_a_file_without_edges_is_refused(cli, write, text):
    assert cli("optimize", write("a.g2o", text)).is_refusal("a.g2o", "has no EDGE_SE2")


def test_a_mangled_file_is_solved_or_refused(cli, write):
    chance, text = random.Random(0), f"{VERTICES}{EDGES}EDGE_SE2_XY 1 4 2 1 1 0 1\nFIX 1\n"
    for _ in range(ROUNDS):
        outcome = cli("optimize", write("a.g2o", mangled(text.encode(), chance)), "--robust")
        assert outcome.status == 0 or outcome.is_refusal("a.g2o")


@pytest.mark.parametrize(
    "name", ["intel", "MIT", "manhattan", pytest.param("city10000", marks=pytest.mark.slow)]
)
def test_published_graphs_reach_their_best_known_fit(cli, data, name):
    metrics, graph = optimize(cli, data(f"pose-graphs/{name}.g2o"))
    assert metrics["chi2"] == pytest.approx(BEST_KNOWN[name], rel=1e-3)
    assert chi_square(graph) == pytest.approx(metrics["chi2"])


FALSE_KINDS = {
    "none": None,
    "random": {},
    "local": {"is_local": True},
    "grouped": {"group": 10},
    "local-grouped": {"is_local": True, "group": 10},
}


@pytest.mark.parametrize("kind", FALSE_KINDS)
@pytest.mark.parametrize(
    "name",
    [
        "MIT",
        pytest.param("intel", marks=pytest.mark.slow),
        *(pytest.param(name, marks=pytest.mark.full) for name in ("manhattan", "city10000")),
    ],
)
def test_published_graphs_survive_a_tenth_of_false_closures(cli, data, rng, name, kind):
    clean = graph = read_g2o(data(f"pose-graphs/{name}.g2o")).graph
    if (options := FALSE_KINDS[kind]) is not None:
        graph = with_false_closures(clean, rng, len(clean.closures.pairs) // 10, **options)
    write_g2o(Path("a.g2o"), graph)
    _, found = optimize(cli, "a.g2o", "--robust")
    ratio = chi_square(replace(clean, poses=found.poses)) / BEST_KNOWN[name]
    assert ratio < (1.001 if kind == "none" else 2)
