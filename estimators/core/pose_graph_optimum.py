"""The best fit of a whole pose graph, whatever its given vertices, by Levenberg-Marquardt from a
chordal start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from driftcore.geometry.planar import Pose, compose_all, fit_rigid
from driftcore.interfaces.pose_graph import PoseGraph
from estimators.core.pose_graph import chi_square, solve

_ITERATIONS = 200  # Gauss-Newton converges slowly on long, loose loops; chosen.
_SETTLED = 1e-9  # a step's gain, as a share of the start's chi-square; chosen


def find_optimum(given: PoseGraph, start: PoseGraph, fixed: Sequence[int]) -> PoseGraph:
    """`start` has the same edges, and vertices in any frame. Those `fixed` stay as `given`.

    If the given vertices fit better than the start, they are tried too.
    """
    start = _holding(_moved(start, _frame(start, given, fixed)), given, fixed)
    misfit = chi_square(start)
    starts = [start, given] if chi_square(given) < misfit else [start]
    tolerance = _SETTLED * (misfit + _SETTLED)
    ends = (solve(one, fixed=fixed, iterations=_ITERATIONS, tolerance=tolerance) for one in starts)
    return _holding(min(ends, key=chi_square), given, fixed)


def _frame(start: PoseGraph, given: PoseGraph, fixed: Sequence[int]) -> Pose:
    """The motion that lays a fixed pose of `start` on the given one, or else its fixed points."""
    if (first := min(fixed)) < len(given.poses):
        return Pose(*given.poses[first]).compose(Pose(*start.poses[first]).inverse())
    rows = np.subtract(fixed, len(given.poses))
    return fit_rigid(start.points[rows], given.points[rows])


def _moved(graph: PoseGraph, motion: Pose) -> PoseGraph:
    poses = compose_all(np.array(motion), graph.poses)
    return replace(graph, poses=poses, points=motion.to_world(graph.points))


def _holding(graph: PoseGraph, given: PoseGraph, fixed: Sequence[int]) -> PoseGraph:
    is_fixed = np.isin(np.arange(len(graph.poses) + len(graph.points)), fixed)[:, None]
    poses = np.where(is_fixed[: len(graph.poses)], given.poses, graph.poses)
    points = np.where(is_fixed[len(graph.poses) :], given.points, graph.points)
    return replace(graph, poses=poses, points=points)
