"""GTSAM on a g2o file: Levenberg-Marquardt and Gauss-Newton, from the file's start and from LAGO's.

Each has its default settings. One that cannot solve the graph is left out.
"""

import contextlib
import sys
import time

import gtsam
import numpy as np

# For a file without vertices, GTSAM's reader chains the edges.
graph, given = gtsam.readG2o(str(np.load(sys.argv[1])["path"]), False)
first = min(given.keys())
anchor = gtsam.noiseModel.Isotropic.Sigma(3, 1e-4)
graph.add(gtsam.PriorFactorPose2(first, given.atPose2(first), anchor))
solvers = {
    "Levenberg-Marquardt": gtsam.LevenbergMarquardtOptimizer,
    "Gauss-Newton": gtsam.GaussNewtonOptimizer,
}

methods, seconds, chi2 = [], [], []
for name, solver in solvers.items():
    for has_lago in False, True:
        with contextlib.suppress(RuntimeError, ValueError):
            for _ in range(2):  # The second run is warm, as ours is.
                began = time.process_time()
                found = solver(
                    graph, gtsam.lago.initialize(graph) if has_lago else given
                ).optimize()
                methods.append(name + " from LAGO" * has_lago)
                seconds.append(time.process_time() - began)
                chi2.append(2 * graph.error(found))
np.savez(sys.argv[2], methods=methods, seconds=seconds, chi2=chi2)
