"""Optimizes a g2o file, and saves the result."""

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.arrays import Mask
from driftcore.errors import log
from driftcore.interfaces.pose_graph import PoseGraph
from driftcore.jit import compile_kernels
from driftlab.display.report.graph_page import graph_page
from driftlab.running.run_folder import OPTIMIZED, check_folder, staged
from estimators.core import graph_kernels, pose_graph_kernels, sparse_kernels, state_kernels
from estimators.core.pose_graph import chi_square
from estimators.core.pose_graph_optimum import find_optimum
from estimators.core.pose_graph_vetting import vet_closures
from worlds.g2o_file import G2oFile, read_g2o

_FORMAT = 1  # of metrics.json


def optimize_file(path: Path, folder: Path, *, is_robust: bool) -> dict[str, Any]:
    """Writes optimized.g2o, report.html and metrics.json, and returns the last.

    - `format`: The version of the file's format, which is 1.
    - `graph`, `robust`: The input's name, and whether `--robust` was given.
    - `poses`, `points`, `edges`: How many of each the graph has.
    - `loop_closures`, `rejected_closures`: How many loop closures were kept, and how many were not.
    - `chi2`: The sum over all edges of the squared error, weighted by the edge's information
      matrix. The errors are defined as in g2o.
    - `initial_chi2`: The same sum at the file's own vertices, or null if it has none.
    - `kept_chi2`: The same as `chi2`, without the rejected closures.
    - `solve_s`: The seconds for initializing and solving, without reading, writing or compiling.
    - `rejected_lines`: The line number in the input of each rejected closure.
    """
    check_folder(folder)
    file = read_g2o(path)
    modules = graph_kernels, pose_graph_kernels, sparse_kernels, state_kernels
    compile_kernels(*(module.__name__ for module in modules))
    began = time.perf_counter()
    graph, is_kept = optimize_graph(file, is_robust=is_robust)
    seconds = time.perf_counter() - began
    metrics = {
        "format": _FORMAT,
        "graph": path.name,
        "robust": is_robust,
        "poses": len(graph.poses),
        "points": len(graph.points),
        "edges": len(file.edge_lines),
        "loop_closures": int(is_kept.sum()),
        "rejected_closures": int((~is_kept).sum()),
        "initial_chi2": chi_square(file.graph) if file.is_placed else None,
        "chi2": chi_square(graph),
        "kept_chi2": chi_square(replace(graph, closures=graph.closures.pick(is_kept))),
        "solve_s": seconds,
        "rejected_lines": file.closure_lines[~is_kept].tolist(),
    }
    with staged(folder, None) as stage:
        file.save(stage / OPTIMIZED, graph)
        page = graph_page(metrics, file.graph if file.is_placed else None, graph, is_kept)
        (stage / "report.html").write_text(page, "utf-8", "replace", newline="\n")
        (stage / "metrics.json").write_text(as_json(metrics) + "\n", "utf-8", newline="\n")
    return metrics


def optimize_graph(file: G2oFile, *, is_robust: bool) -> tuple[PoseGraph, Mask]:
    """The graph with its best vertices, and which of its closures they fit."""
    given, fixed = file.graph, file.fixed or [0]
    if not is_robust:
        return find_optimum(given, fixed), np.ones(len(file.closure_lines), bool)
    if 2 * len(given.steps.pairs) < len(given.poses) - 1:
        log.warning(
            "--robust trusts the edges between neighbouring ids, and most poses have none; "
            "number the poses along the path"
        )
    vetted = vet_closures(given)
    best = find_optimum(replace(given, closures=vetted.kept.closures), fixed, vetted.kept)
    return replace(best, closures=given.closures), vetted.is_kept


def as_json(metrics: dict[str, Any]) -> str:
    return json.dumps(metrics, indent=2, allow_nan=False)
