"""Fixed cameras in the batch smoother: every blob of the run, and which of them are the robot."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose
from driftcore.sensors import Cameras
from estimators.core import frames, manifolds
from estimators.core.factors import Factors
from estimators.core.graph import Graph, Terms
from estimators.core.state import POSE, State
from estimators.frontends.cameras.camera_tracker import CameraTracker
from estimators.frontends.cameras.diagnosis import SURE_ODDS
from estimators.frontends.cameras.observations import CAMERA, FRAME, IS_ROBOT, choose_runs
from estimators.frontends.cameras.smoother import Smoother
from estimators.frontends.smoothing.batch import Batch, Evidence
from estimators.models import blobs

_VAGUE = np.diag(np.repeat([1e4, 10.0], 3))  # m^2 and rad^2; keeps an unseen camera solvable


class CameraEvidence(Evidence):
    """A camera that was moved has a block for each place that it has had."""

    def __init__(
        self,
        batch: Batch,
        smoother: Smoother,
        trackers: Sequence[CameraTracker],
        listed: Cameras | None,
        frame: Pose,
    ) -> None:
        """The `smoother` works in a `frame` of the batch's. `listed` is what the filter reports,
        if the cameras' poses are wanted."""
        self._batch, self._listed, places = batch, listed, dict(smoother.earlier_places)
        latest = {t.name: (t.index, smoother.place_counts.item(t.index)) for t in trackers}
        for tracker in trackers:
            if smoother.is_placed[tracker.index] and tracker.odds > SURE_ODDS:
                places[latest[tracker.name]] = smoother.state[tracker.index].copy()
        columns = batch.add("cameras", manifolds.SE3, _moved(list(places.values()), frame))
        batch.hold(columns, batch.values.mean[columns], _VAGUE)
        by_place = dict(zip(places, columns, strict=True))
        if smoother.known:
            given = np.concatenate([by_place[camera, 0] for camera in smoother.known])[None]
            means = [blobs.as_block(pose) for pose in smoother.known.values()]
            batch.hold(given, np.ravel(means), smoother.known_covariance)
        self._latest = {name: by_place[key] for name, key in latest.items() if key in by_place}

        rows, keys, counts = smoother.history()
        starts, times = np.full(len(rows), -1), np.zeros(len(rows))
        for (camera, count), own in by_place.items():
            starts[(keys[CAMERA] == camera) & (counts == count)] = own[0]
        for tracker in trackers:
            is_own = keys[CAMERA] == tracker.index
            times[is_own] = np.array(tracker.frame_times)[keys[FRAME, is_own] - 1]
            rows[is_own, :2] = tracker.mount[:2]
        kept = starts >= 0
        self._rows, self._keys, self._starts = rows[kept], keys[:, kept], starts[kept]
        self._nodes = batch.nodes_at(times[kept])
        self._keys[IS_ROBOT] &= ~batch.is_suspect[self._nodes]

    def terms(self) -> Terms:
        factors = self._factors(np.flatnonzero(self._keys[IS_ROBOT]))
        return [(factors, lambda squared: self._batch.robust_weights(squared, 2))]

    def misfits(self) -> tuple[Ints, Floats]:
        return self._nodes, self._factors(np.arange(len(self._nodes))).squared

    def claim(self) -> None:
        """Also believe the blobs that fit the filter's own path."""
        self._keys[IS_ROBOT] |= choose_runs(self._keys, self.misfits()[1])

    def revise(self) -> None:
        self._keys[IS_ROBOT] = choose_runs(self._keys, self.misfits()[1])

    def cameras(self, graph: Graph) -> Cameras | None:
        if not (listed := self._listed):
            return None
        own = {name: self._latest[name] for name in listed.poses if name in self._latest}
        if not own:
            return listed
        rest, mean = (
            listed.only([name for name in listed.poses if name not in own]),
            graph.values.mean,
        )
        poses = {name: blobs.as_camera(mean[columns]) for name, columns in own.items()}
        (joint,) = graph.column_marginals(np.concatenate(list(own.values()))[None])
        return Cameras(
            listed.states, poses | dict(rest.poses), block_diag(joint, rest.joint_covariance)
        )

    def _factors(self, which: Ints) -> Factors:
        starts = 3 * self._nodes[which], self._starts[which]
        return blobs.factors(self._batch.values.mean, *starts, self._rows[which])


def _moved(cameras: list[Floats], frame: Pose) -> Floats:
    """Those blocks, from a `frame` into the one that it is given in."""
    state = State()
    state.add([POSE], manifolds.SE2, Pose())
    state.add(range(len(cameras)), manifolds.SE3, np.ravel(cameras))
    frames.anchor(state, frame, np.zeros((3, 3)))
    return state.mean[3:]
