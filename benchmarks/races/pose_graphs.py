"""`optimize` on published pose graphs, with its initialization and without reading or writing."""

from collections.abc import Iterator
from functools import partial

from benchmarks import peers
from benchmarks.measure import DATA, Row, agreement, median_ms
from driftlab.running.optimize import optimize_graph
from estimators.core.pose_graph import chi_square
from worlds.g2o_file import read_g2o

# The lowest chi-square that is known for each graph.
_BEST_KNOWN = {"intel": 45.00, "MIT": 41.16, "manhattan": 3549.04, "city10000": 511.99}


def rows() -> Iterator[Row]:
    for name, best in _BEST_KNOWN.items():
        if not (path := DATA / "pose-graphs" / f"{name}.g2o").exists():
            continue
        file = read_g2o(path)
        theirs = peers.ask("gtsam_pose_graph.py", path=str(path.resolve()))
        optimize = partial(optimize_graph, file, is_robust=False)
        chi2 = chi_square(optimize()[0])
        check = agreement("off the best known by", 100 * abs(chi2 / best - 1), 0.1, "%")
        yield Row(
            f"Pose graph `{name}`, against GTSAM's Levenberg-Marquardt",
            median_ms(optimize, repeats=1),
            1e3 * float(theirs["seconds"]),
            "ms",
            at_most=1,
            check=f"chi2 {chi2:.2f} against {theirs['chi2']:.2f}; {check}",
        )
