"""The smoothed path and map from a graph of scans, after Lu and Milios, "Globally Consistent Range
Scan Alignment for Environment Mapping"."""

from dataclasses import replace

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import compose_all, motions_between
from driftcore.interfaces.estimate import Smoothed
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from estimators.core import pose_graph
from estimators.frontends.scans.loop_matching import NEAR_M, rematch
from estimators.frontends.scans.mapper import LOSS, Mapper
from estimators.frontends.scans.scan_history import ScanHistory
from estimators.models.poses import adjoints, attachments

# These are empirical, from the CSAIL, ACES and Killian Court logs and the simulated building.
_SPANS = 1, 2, 4, 8  # how many keyframes back each one is matched afresh
_STEP_SHARE = 1 / 8  # of a step's information, which those matches do not repeat
_LEAST_WEIGHT = 0.5  # A closure to which the loss leaves less is taken back.
_SETTLED = 0.1  # the gain in chi-square at which a solve ends


def smooth(mapper: Mapper, times: Floats) -> Smoothed:
    graph, merged = mapper.graph, mapper.graph.merged
    solved = _solved(mapper)
    # Matches share their scans' errors, so the covariances come from the graph without them.
    poses, covariances = mapper.in_frame(replace(solved, poses=_rematched(mapper, solved)))

    nodes, scanners = np.r_[: len(graph), merged.node], np.r_[graph.nodes.scanner, merged.scanner]
    attached = compose_all(poses[merged.node], merged.measured)
    backs = motions_between(_mounts(mapper), np.zeros(3))
    robots = compose_all(np.vstack([poses, attached]), backs[scanners])
    errors = _congruent(covariances[nodes], attachments(poses[nodes], robots))
    errors[len(poses) :] += _congruent(merged.covariance, adjoints(attached * (0, 0, 1)))
    stamps = np.r_[graph.nodes.time, merged.time] + _delays(mapper)[scanners]
    order = np.argsort(stamps, kind="stable")
    path, spread = mapper.trail.spread(times, stamps[order], robots[order], errors[order])
    spread[times < graph.nodes.time[0]] = 0.0  # Until then, the noise is all that the filter had.
    return Smoothed(
        path,
        spread + mapper.trail.noise(times) + mapper.trail.doubt(times),
        scans=_map(mapper, poses),
        scans_before=ScanHistory(graph.nodes.unclosed, graph.scans),
        graph=of_robot(mapper, replace(solved, poses=poses)),
        loop_closures=len(mapper.closer.loops) if mapper.closer else 0,
    )


def constraints(mapper: Mapper) -> tuple[Floats, Edges]:
    """The times of the keyframes, and the robot's motions between them, round loops too."""
    solved, merged = _solved(mapper), mapper.graph.merged
    pairs = np.column_stack([merged.node, len(solved.poses) + np.arange(len(merged))])
    attached = Edges(pairs, merged.measured, np.linalg.inv(merged.covariance))
    edges, nodes = solved.steps.joined(solved.closures).joined(attached), mapper.graph.nodes
    scanners = np.r_[nodes.scanner, merged.scanner]
    times = np.r_[nodes.time, merged.time] + _delays(mapper)[scanners]
    return times, _between_robots(edges, _mounts(mapper)[scanners])


def placed_on(mapper: Mapper, times: Floats, poses: Floats) -> ScanHistory:
    """The keyframes, on another estimate of the robot's path."""
    nodes, parts = mapper.graph.nodes, (*poses[:, :2].T, np.unwrap(poses[:, 2]))
    stamps = nodes.time + _delays(mapper)[nodes.scanner]
    robots = np.column_stack([np.interp(stamps, times, part) for part in parts])
    return ScanHistory(compose_all(robots, _mounts(mapper)[nodes.scanner]), mapper.graph.scans)


def of_robot(mapper: Mapper, graph: PoseGraph) -> PoseGraph:
    """The same graph between the robot's poses, in place of the sensors'."""
    nodes = mapper.graph.nodes
    mounts = _mounts(mapper)[nodes.scanner]
    poses = compose_all(graph.poses, motions_between(mounts, np.zeros(3)))
    steps, closures = (_between_robots(edges, mounts) for edges in (graph.steps, graph.closures))
    return PoseGraph(poses, steps, closures, times=nodes.time + _delays(mapper)[nodes.scanner])


def _between_robots(edges: Edges, mounts: Floats) -> Edges:
    first, back = mounts[edges.pairs[:, 0]], motions_between(mounts[edges.pairs[:, 1]], np.zeros(3))
    informations = _congruent(edges.informations, adjoints(back).transpose(0, 2, 1))
    return Edges(edges.pairs, compose_all(compose_all(first, edges.measured), back), informations)


def _solved(mapper: Mapper) -> PoseGraph:
    """Without the closures that all the rest contradict."""
    graph = mapper.graph.pose_graph()
    for loss in None, LOSS:
        graph = pose_graph.solve(graph, loss=loss, tolerance=_SETTLED)
    is_kept = LOSS(pose_graph.squared_errors(graph, graph.closures)) > _LEAST_WEIGHT
    return replace(graph, closures=graph.closures.pick(is_kept))


def _rematched(mapper: Mapper, solved: PoseGraph) -> Floats:
    """The poses, with plain matches between neighbours in place of most of the filter's steps.
    Those carry the errors of wheels whose stamps or slips are not as modelled."""
    poses = solved.poses
    pairs = np.vstack([np.arange(len(poses) - span)[:, None] + (0, span) for span in _SPANS])
    guesses = motions_between(*poses[pairs.T])
    is_near = np.hypot(guesses[:, 0], guesses[:, 1]) < NEAR_M
    found = rematch(mapper.graph, pairs[is_near], guesses[is_near], mapper.biases)
    if not len(found.pairs):
        return poses
    matches = solved.closures.joined(found)
    steps = replace(solved.steps, informations=_STEP_SHARE * solved.steps.informations)
    return pose_graph.solve(PoseGraph(poses, steps, matches), loss=LOSS, tolerance=_SETTLED).poses


def _map(mapper: Mapper, poses: Floats) -> ScanHistory:
    """Parts that a kidnapping has left unconnected would spoil each other. The largest is kept."""
    parts = mapper.parts()
    kept = np.flatnonzero(parts == np.bincount(parts).argmax())
    return ScanHistory(poses[kept], [mapper.graph.scans[node] for node in kept.tolist()])


def _mounts(mapper: Mapper) -> Floats:
    return np.array([scanner.mount for scanner in mapper.scanners])


def _delays(mapper: Mapper) -> Floats:
    return np.array([scanner.delay for scanner in mapper.scanners])


def _congruent(matrices: Floats, changes: Floats) -> Floats:
    return changes @ matrices @ changes.transpose(0, 2, 1)
