"""Checks the shapes and values in an estimate, and raises a ValueError that names the fault."""

import math
import operator
from dataclasses import replace
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Estimate, Landmarks, Particles, PlacedScan, Smoothed
from driftcore.interfaces.pose_graph import PoseGraph
from driftcore.sensors import Cameras


def numbers(value: Any, shape: tuple[int, ...], meaning: str) -> Any:
    """As a flat sequence, if they are finite and of that shape."""
    if type(value) is Pose and shape == (3,):
        flat, given = value, shape
    else:
        values = np.asarray(value, dtype=float)
        flat, given = values.ravel().tolist(), values.shape
    if given != shape:
        raise ValueError(f"the {meaning} should have shape {shape}, not {given}")
    if not math.isfinite(sum(flat)):
        raise ValueError(f"the {meaning} should be finite, but is {list(flat)}")
    return flat


def check_parts(estimate: Estimate, before: Estimate) -> None:
    """The optional ones, unless they are the very same as `before`."""
    if estimate.attitude is not None and not np.count_nonzero(estimate.attitude.quaternion):
        raise ValueError("the quaternion should have unit length, but is zero")
    if estimate.landmarks is not None and estimate.landmarks is not before.landmarks:
        _check_landmarks(estimate.landmarks)
    if estimate.particles is not None and estimate.particles is not before.particles:
        _check_particles(estimate.particles)
    if estimate.scans is not before.scans and estimate.scans:
        _check_scan(estimate.scans[-1])
    if estimate.cameras is not None and estimate.cameras is not before.cameras:
        _check_cameras(estimate.cameras)
    if estimate.graph is not None and estimate.graph is not before.graph:
        _check_graph(estimate.graph)
    if estimate.datum is not before.datum and not isinstance(estimate.datum, Datum | None):
        raise ValueError(f"the datum should be a driftlab.Datum, not {estimate.datum!r}")
    if estimate.bias is not None and estimate.bias is not before.bias:
        numbers(estimate.bias.gyro, (3,), "gyro's bias")
        numbers(estimate.bias.accel, (3,), "accelerometer's bias")


def checked_smoothed(smoothed: object, count: int) -> Smoothed:
    """An answer for `count` times, with arrays for any lists in its path."""
    if not isinstance(smoothed, Smoothed):
        raise TypeError(f"it should return a driftlab.Smoothed, not a {type(smoothed).__name__}")
    poses, covariances = _rows(smoothed.poses, (count, 3), "poses"), smoothed.covariances
    if covariances is not None:
        covariances = _rows(covariances, (count, 3, 3), "covariances")
    scans, scans_before = tuple(smoothed.scans), tuple(smoothed.scans_before)
    for scan in scans + scans_before:
        _check_scan(scan)
    if smoothed.landmarks is not None:
        _check_landmarks(smoothed.landmarks)
    if smoothed.cameras is not None:
        _check_cameras(smoothed.cameras)
    if smoothed.graph is not None:
        _check_graph(smoothed.graph)
    closures = None if smoothed.loop_closures is None else operator.index(smoothed.loop_closures)
    return replace(
        smoothed,
        poses=poses,
        covariances=covariances,
        scans=scans,
        scans_before=scans_before,
        loop_closures=closures,
    )


def _rows(value: Any, shape: tuple[int, ...], meaning: str) -> Floats:
    values = np.array(value, dtype=float)
    if values.shape != shape:
        raise ValueError(f"the {meaning} should have shape {shape}, not {values.shape}")
    if not _are_finite(values):
        raise ValueError(f"the {meaning} should be finite")
    return values


def _are_finite(*arrays: Any) -> bool:
    return math.isfinite(sum(np.add.reduce(array, axis=None) for array in arrays))


def _check_landmarks(landmarks: Landmarks) -> None:
    count = len(landmarks.ids)
    shapes = np.shape(landmarks.positions), np.shape(landmarks.covariances)
    if count and shapes != ((count, 2), (count, 2, 2)):
        raise ValueError("landmarks should have shapes (n,), (n, 2) and (n, 2, 2)")
    if not _are_finite(landmarks.positions, landmarks.covariances):
        raise ValueError("the landmarks' positions and covariances should be finite")


def _check_particles(particles: Particles) -> None:
    if np.shape(particles.poses) != (*np.shape(particles.weights), 3):
        raise ValueError("particles should have shapes (n, 3) and (n,)")
    if not _are_finite(particles.poses, particles.weights):
        raise ValueError("the particles' poses and weights should be finite")


def _check_scan(scan: PlacedScan) -> None:
    is_sound = isinstance(scan.pose, Pose) and np.shape(scan.points)[1:] == (2,)
    if not (is_sound and _are_finite(scan.pose, scan.points)):
        raise ValueError("a scan needs a finite Pose, and finite points of shape (n, 2)")


def _check_graph(graph: PoseGraph) -> None:
    count, points = len(graph.poses), len(graph.points)
    is_sound = (graph.poses.shape, graph.points.shape) == ((count, 3), (points, 2))
    is_sound &= graph.times is None or graph.times.shape == (count,)
    kinds = (graph.steps, 3, count), (graph.closures, 3, count), (graph.sightings, 2, points)
    for edges, size, targets in kinds:
        pairs, m = edges.pairs, len(edges.pairs)
        shapes = pairs.shape, edges.measured.shape, edges.informations.shape
        is_sound &= shapes == ((m, 2), (m, size), (m, size, size)) and pairs.dtype.kind in "iu"
        if is_sound and m:
            is_sound = pairs.min() >= 0 and pairs[:, 0].max() < count
            is_sound &= pairs[:, 1].max() < targets
            is_sound &= _are_finite(edges.measured, edges.informations)
    if not (is_sound and _are_finite(graph.poses, graph.points)):
        raise ValueError("a graph needs finite poses (n, 3), and finite edges between its own rows")


def _check_cameras(cameras: Cameras) -> None:
    size = 6 * len(cameras.poses)
    is_sound = np.shape(cameras.joint_covariance) == (size, size) and all(
        (np.shape(position), np.shape(rotation)) == ((3,), (3, 3))
        and _are_finite(position, rotation)
        for position, rotation in cameras.poses.values()
    )
    if not is_sound or not {*cameras.calibrated} <= {*cameras.poses} <= {*cameras.states}:
        raise ValueError(
            "cameras need states, finite poses if calibrated, and a (6 n, 6 n) covariance"
        )
