"""The best fit of a whole pose graph, whatever its given vertices, by Levenberg-Marquardt from
chordal starts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from driftcore.geometry.planar import Pose, compose_all, fit_rigid, wrap
from driftcore.interfaces.pose_graph import PoseGraph
from estimators.core.pose_graph import chi_square, solve
from estimators.core.pose_graph_start import chordal_starts

_ITERATIONS = 200  # Gauss-Newton converges slowly on long, loose loops; chosen.
_TRIAL_ITERATIONS = 25  # from each start; a good one needs under ten; empirical
# Minima differ in how often the headings wind round some loop. Headings that are all within half
# a turn of each other wind alike, and this leaves a margin.
_SAME_WINDING_RAD = np.pi / 2
_HOPELESS = 100  # times the best start's chi-square; empirical
_SETTLED = 1e-7  # a step's gain, as a share of the start's chi-square; chosen


def find_optimum(given: PoseGraph, fixed: Sequence[int], *guesses: PoseGraph) -> PoseGraph:
    """The vertices `fixed` stay as given. `guesses` are more starts for the same edges.

    The given vertices are a start too, if they fit better than all the others.
    """
    starts = [
        _holding(_moved(start, _frame(start, given, fixed)), given, fixed)
        for start in (*chordal_starts(given), *guesses)
    ]
    misfits = [chi_square(start) for start in starts]
    least = min(misfits)
    best, *others = (starts[k] for k in np.argsort(misfits) if misfits[k] <= _HOPELESS * least)
    others += [given] * (chi_square(given) < least)
    best = _descend(best, fixed, _TRIAL_ITERATIONS)
    for start in others:
        if np.abs(wrap(start.poses[:, 2] - best.poses[:, 2])).max() > _SAME_WINDING_RAD:
            best = min(best, _descend(start, fixed, _TRIAL_ITERATIONS), key=chi_square)
    return _holding(_descend(best, fixed, _ITERATIONS), given, fixed)


def _descend(start: PoseGraph, fixed: Sequence[int], iterations: int) -> PoseGraph:
    tolerance = _SETTLED * (chi_square(start) + _SETTLED)
    return solve(start, fixed=fixed, iterations=iterations, tolerance=tolerance)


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
