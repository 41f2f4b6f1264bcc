"""Copies of estimates that are safe to keep, and share the parts that have not changed."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Attitude, Estimate, Landmarks, Particles, PlacedScan
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from driftlab.display.viewer.past.archive import Resident

# Scans that have left an estimator's map are kept up to so many points; chosen, for 64 MB.
_MOST_FORMER_POINTS = 4_000_000
# A larger cloud of particles is thinned; chosen to keep frames fast.
_MOST_PARTICLES = 20_000
_NO_POINTS = np.empty((0, 2))


class _Points(Resident):
    """The points of each scan, held once however many maps have it."""

    def __init__(self) -> None:
        self.by_key: dict[int, Floats] = {}

    def key_of(self, points: Floats) -> int:
        points = np.array(points, dtype=float).reshape(-1, 2)
        self.by_key.setdefault(key := hash(points.tobytes()), points)
        return key

    def forget_oldest(self, in_use: set[int]) -> None:
        former = [key for key in self.by_key if key not in in_use]
        excess = sum(len(self.by_key[key]) for key in former) - _MOST_FORMER_POINTS
        for key in former:
            if excess <= 0:
                break
            excess -= len(self.by_key.pop(key))


class ScanMap(Sequence[PlacedScan]):
    def __init__(self, poses: Floats, keys: np.ndarray, points: _Points) -> None:
        self._poses, self._keys, self._points = poses, keys, points

    def __len__(self) -> int:
        return len(self._poses)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[row] for row in range(len(self))[index])
        points = self._points.by_key.get(self._keys.item(index), _NO_POINTS)
        return PlacedScan(Pose(*self._poses[index].tolist()), points)


class Keeper:
    """For one estimator. It leaves out what is not drawn."""

    def __init__(self) -> None:
        self._given = self._kept = Estimate()
        self._points = _Points()
        self._keys: dict[int, tuple[object, int]] = {}
        """By the id of each array of points in the last map: the array itself, and its key."""

    def copy(self, estimate: Estimate) -> Estimate:
        given, kept = self._given, self._kept
        is_same_map = estimate.scans is given.scans and len(estimate.scans) == len(kept.scans)
        attitude = estimate.attitude
        self._given = estimate
        self._kept = Estimate(
            None if estimate.pose is None else Pose(*map(float, estimate.pose)),
            None if estimate.covariance is None else np.array(estimate.covariance, dtype=float),
            estimate.health,
            attitude and Attitude(np.array(attitude.quaternion, dtype=float)),
            _landmarks(estimate.landmarks, kept.landmarks),
            _particles(estimate.particles, kept.particles),
            kept.scans if is_same_map else self._scan_map(estimate.scans),
            estimate.cameras,
            datum=estimate.datum,
            graph=kept.graph if estimate.graph is given.graph else _outline(estimate.graph),
        )
        return self._kept

    def _scan_map(self, scans: Sequence[PlacedScan]) -> Sequence[PlacedScan]:
        if not (scans := list(scans)):
            return ()
        known, points = self._keys, self._points
        entries = [known.get(id(s.points)) or (s.points, points.key_of(s.points)) for s in scans]
        self._keys = {id(entry[0]): entry for entry in entries}
        keys = [key for _, key in entries]
        if len(points.by_key) > len(keys):
            points.forget_oldest(set(keys))
        return ScanMap(np.array([scan.pose for scan in scans], float), np.array(keys), points)


def _landmarks(given: Landmarks | None, kept: Landmarks | None) -> Landmarks | None:
    """A plug-in may go on to change its arrays in place."""
    if given is None:
        return None
    arrays = given.ids, given.positions, given.covariances
    if kept and all(map(np.array_equal, arrays, (kept.ids, kept.positions, kept.covariances))):
        return kept
    return Landmarks(np.array(given.ids), *(np.array(array, dtype=float) for array in arrays[1:]))


def _particles(given: Particles | None, kept: Particles | None) -> Particles | None:
    """All of its clouds as one, and without weights."""
    if given is None:
        return None
    clouds = [np.reshape(cloud, (-1, 3)) for cloud in (given.poses, *given.cameras.values())]
    poses = np.vstack(
        [cloud[:: len(cloud) // _MOST_PARTICLES + 1] for cloud in clouds], dtype=float
    )
    return kept if kept and np.array_equal(poses, kept.poses) else Particles(poses, np.empty(0), {})


def _outline(graph: PoseGraph | None) -> PoseGraph | None:
    if graph is None:
        return None
    steps, closures = (
        dataclasses.replace(Edges.none(3), pairs=np.array(edges.pairs))
        for edges in (graph.steps, graph.closures)
    )
    return PoseGraph(np.array(graph.poses), steps, closures)
