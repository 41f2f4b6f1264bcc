"""A fixed-lag smoother over the robot's recent path, the odometer's intrinsics and the cameras."""

from functools import partial

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.sensors import CameraPose
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.graph import Graph, Terms
from estimators.core.losses import Loss, dcs
from estimators.core.marginalization import MarginalPrior
from estimators.core.state import POSE, State, Values
from estimators.frontends.cameras.observations import CAMERA, IS_ROBOT, NODE, Observations
from estimators.frontends.cameras.path import Path
from estimators.models import blobs
from estimators.models.wheels import INTRINSICS

# These are empirical, and are tested on the simulated room and building.
_LOSS = partial(dcs, knee=3.0**2)  # a blob's weight falls beyond three sigmas
_SETTLED = 100.0  # a step that lowers chi-square by less than this is the last
_LEAST_VARIANCE = 1e-10  # m^2 or rad^2; stands for an exact start, which has no information matrix
_VAGUE = np.diag(np.repeat([1e-4, 0.1], 3))  # 1/m^2 and 1/rad^2; keeps an unseen camera solvable

_Place = tuple[int, int]  # a camera, and how often it had been moved


class Smoother:
    """It adds a block for each camera, named by its index, to the filter's `state`."""

    def __init__(
        self, state: State, cameras: int, known: dict[int, CameraPose], covariance: Floats
    ) -> None:
        """The `known` cameras have the joint `covariance`."""
        self.is_placed: Mask = np.isin(np.arange(cameras), list(known))  # These have a pose.
        self.known, self.known_covariance = known, covariance
        self.place_counts, self.earlier_places = np.zeros(cameras, np.int64), dict[_Place, Floats]()
        """How often each camera has been moved, and its blocks before that."""
        self._past: list[tuple[Floats, Ints, Ints]] = []
        self._ends = np.full(cameras, np.inf)
        state.covariance += _LEAST_VARIANCE * np.eye(len(state.mean))
        anywhere = np.tile([*state[POSE][:2], 0, 0, 0, 0], cameras)
        state.add(range(cameras), manifolds.SE3, anywhere, np.eye(6 * cameras))
        for camera, pose in known.items():
            state[camera][:] = blobs.as_block(pose)
        state.covariance[np.ix_(state.columns(*known), state.columns(*known))] = covariance

        self.state, self._values, self._shared = state, Values(), (INTRINSICS, *range(cameras))
        for name in self._shared:
            self._values.add([name], tuple(state.roles[state.spans[name]]), state[name])
        self._camera_starts = self._values.starts(range(cameras))
        self.path, self.observations = Path(self._values, state.pose), Observations()
        origin = self._values.only(self.path.name(0), *self._shared)
        information = np.asarray(np.linalg.inv(state.covariance), float)
        self._prior = MarginalPrior(origin, information, np.zeros(len(information)))

    def camera(self, camera: int) -> CameraPose:
        return blobs.as_camera(self._values[camera])

    def place(self, camera: int, pose: CameraPose, was_sure: bool) -> None:
        """Start a camera afresh from `pose`. If its last pose `was_sure`, it has been moved."""
        count = self.place_counts.item(camera)
        if self.is_placed[camera] and was_sure:
            self.earlier_places[camera, count] = self._values[camera].copy()
            self.place_counts[camera], self._ends[camera] = count + 1, np.inf
        elif self.is_placed[camera]:
            for _, keys, counts in self._past:
                keys[IS_ROBOT, (keys[CAMERA] == camera) & (counts == count)] = False
        self._values[camera][:], self.is_placed[camera] = blobs.as_block(pose), True
        self._prior.restart(camera, self._values[camera], _VAGUE)
        self.observations.release(camera)

    def associate(self, ends: Floats) -> None:
        """Decide afresh which blobs are the robot. Each camera's count up to its `ends` node."""
        (nodes, cameras, *_), self._ends = self.observations.keys, ends
        (usable,) = np.nonzero(self.is_placed[cameras] & (nodes < ends[cameras]))
        squared = np.full(len(nodes), np.inf)
        squared[usable] = self._blob_factors(usable).squared
        self.observations.choose(squared)

    def solve(self, *, robust: bool = True) -> None:
        """Optimize the window, and re-seed the filter from the last node."""
        kept = self.path.name(self.path.last), *self._shared
        graph = self._graph(self.path.last, np.inf, _LOSS if robust else None)
        self.covariance = graph.optimize(kept, _SETTLED)
        self.state.mean[:] = self._values.mean[self._values.columns(*kept)]
        self.state.covariance = self.covariance.copy()

    def marginalize_before(self, node: int) -> None:
        if node > self.path.first:
            kept = self.path.name(node), *self._shared
            self._prior = self._graph(node, node, _LOSS).marginalize(kept)
            self._past.append(self._observations_before(node))
            self.path.remove_before(node)
            self.observations.remove_before(node)

    def history(self) -> tuple[Floats, Ints, Ints]:
        """A copy of the whole run's rows and keys, and the place count of each one's camera."""
        rows, keys, counts = zip(*self._past, self._observations_before(np.inf), strict=True)
        return np.vstack(rows), np.hstack(keys), np.concatenate(counts)

    def _observations_before(self, node: float) -> tuple[Floats, Ints, Ints]:
        keys = self.observations.keys
        keys = keys[:, : np.searchsorted(keys[NODE], node)].copy()
        counts = self.place_counts[keys[CAMERA]] + (keys[NODE] >= self._ends[keys[CAMERA]])
        return self.observations.rows[: len(counts)].copy(), keys, counts

    def _graph(self, last: int, before: float, loss: Loss) -> Graph:
        """Of the path up to the node `last`, and the robot's blobs at the nodes `before`."""
        nodes, _, _, is_robot = self.observations.keys
        (used,) = np.nonzero((is_robot > 0) & (nodes < before) & (last > self.path.first))

        def terms() -> Terms:
            return [(self.path.factors(last), None), (self._blob_factors(used), loss)]

        return Graph(self._values, terms, self._prior)

    def _blob_factors(self, which: Ints) -> Factors:
        nodes, cameras = self.observations.keys[:2, which]
        starts = self.path.starts(nodes), self._camera_starts[cameras]
        return blobs.factors(self._values.mean, *starts, self.observations.rows[which])
