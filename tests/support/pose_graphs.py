"""Made pose graphs, and false closures for any."""

from dataclasses import astuple, replace

import numpy as np

from driftcore.geometry.planar import compose_all, motions_between
from driftcore.interfaces.pose_graph import Edges, PoseGraph

SIGMAS = np.array([0.05, 0.03, 0.02])


def joined(*edges):
    return Edges(*map(np.concatenate, zip(*map(astuple, edges), strict=True)))


def laps(rng, lap=20, count=60):
    """At its true poses. Laps of a circle, with a closure from every other pose to the last lap."""
    angles = np.arange(count) * 2 * np.pi / lap
    poses = np.column_stack([5 * np.sin(angles), 5 - 5 * np.cos(angles), angles])

    def measure(origins, targets):
        noise = rng.normal(0, SIGMAS, (len(origins), 3))
        measured = compose_all(motions_between(poses[origins], poses[targets]), noise)
        informations = np.tile(np.diag(SIGMAS**-2), (len(origins), 1, 1))
        return Edges(np.column_stack([origins, targets]), measured, informations)

    later = np.arange(lap, count, 2)
    steps = measure(np.arange(count - 1), np.arange(1, count))
    return PoseGraph(poses, steps, measure(later, later - lap))


def with_false_closures(graph, rng, count, *, is_local=False, group=1):
    """After Suenderhauf and Protzel: each says that two poses are at nearly one place.

    They come last, and have the informations of real closures.
    """
    groups, last = -(-count // group), len(graph.poses) - group
    origins = rng.integers(last - 20, size=groups)
    reach = 21 if is_local else last - origins
    pairs = np.column_stack([origins, origins + rng.integers(2, reach, groups)])
    pairs = (pairs[:, None] + np.arange(group)[:, None]).reshape(-1, 2)[:count]
    measured = rng.normal(0, (0.3, 0.3, 0.17), (groups, 3)).repeat(group, axis=0)[:count]
    false = Edges(pairs, measured, rng.choice(graph.closures.informations, count))
    return replace(graph, closures=joined(graph.closures, false))
