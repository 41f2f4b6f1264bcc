"""The batch's edges and sightings as a plain pose graph, which a g2o file can hold."""

from functools import reduce

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import motions_between
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.motion import Motion


def as_pose_graph(batch: Batch, motion: Motion) -> PoseGraph:
    """Calibrations and velocities are held at their smoothed values. g2o has no edge for a fix, a
    range or a blob, so those are left out."""
    poses = batch.poses.copy()
    measured, informations = poses[1:].copy(), np.zeros((len(poses) - 1, 3, 3))
    for columns, jacobians, residuals in motion.factors():
        edges, slopes = columns[:, 0] // 3, jacobians[:, :3, 3:6]
        measured[edges] += np.linalg.solve(slopes, residuals[:, :3, None])[..., 0]
        informations[edges] = _information(slopes @ rotations(measured[edges, 2]))
    pairs = np.arange(len(measured))[:, None] + (0, 1)
    steps = Edges(pairs, motions_between(poses[:-1], measured), informations)

    links = reduce(Edges.joined, (evidence.links() for evidence in batch.evidence))
    seen = [factors for evidence in batch.evidence for factors in evidence.sightings()]
    if not seen:
        return PoseGraph(poses, steps, links, times=batch.times)
    nodes = np.concatenate([factors.columns[:, 0] for factors in seen]) // 3
    starts, targets = np.unique(
        np.concatenate([factors.columns[:, 3] for factors in seen]), return_inverse=True
    )
    slopes = np.concatenate([factors.jacobians[:, :, 3:5] for factors in seen])
    residuals = np.concatenate([factors.residuals for factors in seen])
    points, turns = (
        batch.values.mean[starts[:, None] + (0, 1)],
        rotations(poses[nodes, 2])[:, :2, :2],
    )
    gaps = (
        points[targets] - poses[nodes, :2] + np.linalg.solve(slopes, residuals[..., None])[..., 0]
    )
    local = np.einsum("nij,ni->nj", turns, gaps)
    sightings = Edges(np.column_stack([nodes, targets]), local, _information(slopes @ turns))
    return PoseGraph(poses, steps, links, points, sightings, batch.times)


def rotations(yaws: Floats) -> Floats:
    """(n, 3, 3) from the axes of poses with those headings to the world's."""
    turns, cos, sin = np.tile(np.eye(3), (len(yaws), 1, 1)), np.cos(yaws), np.sin(yaws)
    turns[:, 0, 0], turns[:, 0, 1], turns[:, 1, 0], turns[:, 1, 1] = cos, -sin, sin, cos
    return turns


def _information(whiteners: Floats) -> Floats:
    return whiteners.transpose(0, 2, 1) @ whiteners
