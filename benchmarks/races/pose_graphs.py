"""`optimize` on published pose graphs, with its initialization and without reading or writing."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks import peers
from benchmarks.measure import DATA, Row, agreement
from driftlab.running.optimize import optimize_graph
from estimators.core.pose_graph import chi_square
from worlds.g2o_file import G2oFile, read_g2o

# The lowest chi-square that is known for each graph.
_BEST_KNOWN = {"intel": 45.00, "MIT": 41.16, "manhattan": 3549.04, "city10000": 511.99}
# The share by which two chi-squares may differ and still be of one optimum; chosen.
_SAME = 1e-3


def rows() -> Iterator[Row]:
    paths = {name: DATA / "pose-graphs" / f"{name}.g2o" for name in _BEST_KNOWN}
    if not all(path.exists() for path in paths.values()):
        return
    files = {name: read_g2o(path) for name, path in paths.items()}
    # The graphs take turns, since the solver keeps the last one's order of elimination.
    passes = [{name: _solve(file) for name, file in files.items()} for _ in range(3)]
    found = []
    for name, path in paths.items():
        seconds, chi2 = min(each[name] for each in passes)
        agreement(f"{name} is off the best known by", abs(chi2 / _BEST_KNOWN[name] - 1), _SAME, "")
        theirs = peers.ask("gtsam_pose_graph.py", path=str(path.resolve()))
        is_best = theirs["chi2"] <= (1 + _SAME) * theirs["chi2"].min()
        k = np.where(is_best, theirs["seconds"], np.inf).argmin()
        check = f"chi2 {chi2:.2f}, and {theirs['chi2'][k]:.2f} by its {theirs['methods'][k]}"
        what = f"the pose graph `{name}`, against GTSAM"
        found.append(Row(what, 1e3 * seconds, 1e3 * theirs["seconds"][k], "ms", 1, check))
    yield from found
    ours, others = sum(row.measured for row in found), sum(row.against for row in found)
    yield Row("the four pose graphs together, against GTSAM", ours, others, "ms", at_most=0.7)


def _solve(file: G2oFile) -> tuple[float, float]:
    """The processor's seconds, and the chi-square."""
    began = time.thread_time()
    graph, _ = optimize_graph(file, is_robust=False)
    return time.thread_time() - began, chi_square(graph)
