"""Pose graphs, against SciPy's least squares and against their truth."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from driftcore.geometry.planar import Pose, motions_between, wrap
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from estimators.core import losses, pose_graph
from estimators.core.pose_graph import chi_square, initialize, solve
from estimators.core.pose_graph_checks import innovations, left_out
from estimators.core.pose_graph_optimum import find_optimum
from estimators.core.pose_graph_vetting import Vetted, _backtrack, _grow, vet_closures
from tests.support.pose_graphs import SIGMAS, joined, laps, with_false_closures


def test_the_optimum_and_the_marginals_with_a_corridor_and_any_pose_fixed(rng):
    graph = laps(rng, lap=10, count=16)
    graph.closures.informations[0, 0, 0] = 0
    edges = joined(graph.steps, graph.closures)

    def residuals(free):
        poses = np.insert(free.reshape(-1, 3), 4, graph.poses[4], axis=0)
        errors = motions_between(edges.measured, motions_between(*poses[edges.pairs.T]))
        return np.ravel(errors * np.sqrt(np.einsum("nii->ni", edges.informations)))

    found = least_squares(residuals, np.delete(graph.poses, 4, axis=0).ravel(), "3-point")
    solved = solve(graph, fixed=4)
    assert wrap(np.delete(solved.poses, 4, axis=0).ravel() - found.x) == pytest.approx(0, abs=1e-4)
    assert chi_square(solved) == pytest.approx(2 * found.cost)
    covariance = np.linalg.inv(found.jac.T @ found.jac).reshape(15, 3, 15, 3)
    expected = np.insert(np.einsum("ninj->nij", covariance), 4, 0, axis=0)
    assert pose_graph.marginals(solved, fixed=4) == pytest.approx(expected, rel=1e-3, abs=1e-6)


def test_one_pose_is_a_graph():
    graph = PoseGraph(np.array([[1.0, 2.0, 3.0]]), Edges.none(3))
    assert solve(graph).poses == pytest.approx(graph.poses)
    assert not pose_graph.marginals(graph).any()
    assert not initialize(graph).poses.any()


def test_the_loss_is_on_the_closures_alone(rng):
    clean = laps(rng)
    spoilt = with_false_closures(clean, rng, 2)
    loss = functools.partial(losses.dcs, knee=12.0)
    assert solve(spoilt, loss=loss).poses == pytest.approx(solve(clean).poses, abs=0.02)
    clean.steps.measured[5, 0] += 3
    assert pose_graph.squared_errors(solve(clean, loss=loss), clean.steps).max() < 100


def test_the_start_of_a_graph_without_loops_is_its_optimum(rng):
    chain = PoseGraph(np.zeros((60, 3)), laps(rng).steps)
    assert chi_square(initialize(chain)) == pytest.approx(0, abs=1e-6)


def test_a_wild_start_does_not_decide_the_result(rng):
    graph = laps(rng)
    wild = replace(graph, poses=rng.uniform(-3, 3, (60, 3)))
    best, found = solve(graph), find_optimum(wild, [7])
    assert chi_square(solve(wild)) > 2 * chi_square(best)
    assert chi_square(found) == pytest.approx(chi_square(best))
    assert (found.poses[7] == wild.poses[7]).all()


def test_two_paths_that_only_landmarks_join(rng):
    graph, points = laps(rng, count=20), rng.uniform(-5, 10, (4, 2))
    pairs = np.column_stack([np.arange(20), np.arange(20) % 4])
    seen = [Pose(*graph.poses[pose]).to_local(points[point]) for pose, point in pairs]
    sightings = Edges(pairs, rng.normal(seen, 0.05), np.tile(400 * np.eye(2), (20, 1, 1)))
    steps = graph.steps.pick(np.arange(19) != 9)
    found = find_optimum(
        PoseGraph(0 * graph.poses, steps, graph.closures, 0 * points, sightings), [0]
    )
    assert found.poses[:, :2] == pytest.approx(graph.poses[:, :2], abs=0.4)
    assert found.points == pytest.approx(points, abs=0.4)


def test_both_distances_are_the_rise_in_chi_square_that_a_closure_brings(rng):
    graph = solve(laps(rng))
    distances, ratios = left_out(graph).distances, []
    for k in range(0, 20, 2):
        without = solve(replace(graph, closures=graph.closures.pick(np.arange(20) != k)))
        rise = chi_square(graph) - chi_square(without)
        assert distances[k] == pytest.approx(rise, rel=0.05)
        ratios.append(innovations(without, graph.closures.pick([k]), rng)[0] / rise)
    assert 0.8 < np.mean(ratios) < 1.25


@pytest.mark.parametrize("scale", [0.01, 1, 1000])
@pytest.mark.parametrize("kind", [{}, {"is_local": True}, {"group": 5}])
def test_false_closures_are_found_even_if_the_informations_have_a_wrong_scale(rng, scale, kind):
    graph = laps(rng, lap=47, count=150)
    graph.steps.informations[:] = graph.closures.informations[0] = np.diag(scale / SIGMAS**2)
    graph.closures.informations[:] = graph.closures.informations[0]
    vetted = vet_closures(with_false_closures(graph, rng, 5, **kind))
    assert vetted.is_kept.tolist() == [True] * 52 + [False] * 5
    assert 0.5 < vetted.scale / scale < 2
    assert vet_closures(graph).is_kept.all()


def test_a_false_closure_does_not_join_two_sessions(rng):
    graph = laps(rng)
    false = Edges(np.array([[3, 50]]), np.zeros((1, 3)), graph.closures.informations[:1])
    sessions = PoseGraph(
        graph.poses, graph.steps.pick(np.arange(59) != 29), joined(false, graph.closures)
    )
    assert vet_closures(sessions).is_kept.tolist() == [False] + [True] * 20


def test_a_false_group_that_came_first_is_taken_back(rng):
    """It bends half a lap, which the loose steps allow and the true closures do not."""
    graph = laps(rng, lap=60, count=100)
    graph.steps.informations[:] /= 9
    bent = replace(graph.steps, measured=graph.steps.measured - (0, 0, 0.04))
    pairs, true = np.array([[25, 55], [26, 56]]), graph.closures.pick(np.arange(0, 20, 4))
    measured = motions_between(*initialize(PoseGraph(graph.poses, bent)).poses[pairs.T])
    false = Edges(pairs, measured, true.informations[:2])
    graph, is_false = replace(graph, closures=joined(true, false)), np.arange(7) >= 5
    misled, _ = _grow(Vetted(graph, is_false, 1.0, np.zeros(7)), np.zeros(7, bool), 1.0)
    assert misled.is_kept[is_false].all()
    assert _backtrack(misled, 1.0).is_kept.tolist() == (~is_false).tolist()
