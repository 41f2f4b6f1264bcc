"""GTSAM's Levenberg-Marquardt with its default settings, on a g2o file, from the file's start."""

import sys
import time

import gtsam
import numpy as np

# For a file without vertices, GTSAM's reader chains the edges.
graph, start = gtsam.readG2o(str(np.load(sys.argv[1])["path"]), False)
first = min(start.keys())
anchor = gtsam.noiseModel.Isotropic.Sigma(3, 1e-4)
graph.add(gtsam.PriorFactorPose2(first, start.atPose2(first), anchor))
began = time.process_time()
found = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
seconds = time.process_time() - began
np.savez(sys.argv[2], seconds=seconds, chi2=2 * graph.error(found))
