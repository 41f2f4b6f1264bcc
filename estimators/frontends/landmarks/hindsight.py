"""Landmarks in the batch smoother: the filter's associations first, and then nearest neighbours on
the better path, which also show duplicates."""

from array import array
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import compose_all
from driftcore.sensors import UNNAMED, Sightings
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.graph import Terms
from estimators.core.losses import GATE, Loss, chi2_gate
from estimators.frontends.landmarks.adaptive_model import AdaptiveRangeBearing
from estimators.frontends.landmarks.landmark_map import LIVES, LandmarkMap
from estimators.frontends.smoothing.batch import Batch, Evidence
from estimators.frontends.smoothing.tape import Tape, in_hindsight
from estimators.models.mounting import DELAY

NONE, UNJUDGED = -1, -2
"""In place of a landmark's key: the filter found none, or it did not look."""

_SAME = 0.9  # of the gate within which most of a duplicate's sightings fit the original; chosen


class SightingLog:
    """One sensor's frames."""

    def __init__(self, model: AdaptiveRangeBearing) -> None:
        self.model = model
        self.frames = Tape(9)
        """The time, the count of sightings, the velocity, the noise levels and their inflations."""
        self._parts: list[array[Any]] = [array(code) for code in "ddqq"]

    def add(self, seen: Sightings, keys: list[int]) -> None:
        """`keys` are those of the landmarks that the filter took the sightings for."""
        if keys:
            self.frames.add(seen.time, len(keys), *self.model.conditions())
            parts = seen.ranges.tolist(), seen.bearings.tolist(), seen.ids.tolist(), keys
            for kept, part in zip(self._parts, parts, strict=True):
                kept.fromlist(part)

    def sightings(self) -> list[np.ndarray]:
        """The ranges, bearings, ids and keys."""
        return [np.array(part) for part in self._parts]


class _Sensor:
    """One sensor's sightings, each with the index of its landmark in `targets`."""

    def __init__(self, batch: Batch, log: SightingLog) -> None:
        self._batch, self.model, frames = batch, log.model, log.frames.rows()
        self.ranges, self._bearings, self.ids, self.keys = log.sightings()
        self.frames = np.repeat(np.arange(len(frames)), frames[:, 1].astype(np.int64))
        self._frame_nodes, calibration = batch.nodes_at(frames[:, 0]), log.model.calibration
        self.nodes, self._errors_at, late = self._frame_nodes[self.frames], -1, 0.0
        if calibration.is_free:
            self._errors_at = batch.constants(calibration.block, calibration.variances).item(0)
            batch.held.append(calibration.block)  # They would take most of the work.
            late = batch.state[calibration.block].item(DELAY)
        times, velocities = frames[:, 0], frames[:, 2:5]
        travel = batch.travel(times, times + late) - late * velocities
        mounts = np.tile(log.model.sensor.mount.pose, (len(frames), 1))
        self._mountings = np.hstack([mounts, travel, velocities])
        noise = in_hindsight(frames[:, 5:])[self.frames]
        self._levels, self._inflations = noise[:, :2], noise[:, 2:]
        self.targets = np.full(len(self.ranges), NONE)
        self.is_used = self.keys != NONE

    def factors(self, rows: Ints, starts: Ints) -> Factors:
        """That those sightings are of the landmarks at `starts`, with the rig's noise."""
        frames = 3 * self._frame_nodes, self._mountings, self.frames[rows]
        measured = self.ranges[rows], self._bearings[rows]
        values, is_held = self._batch.values, self.model.calibration.block in self._batch.held
        return self.model.factors_over(values, (self._errors_at, is_held), frames, measured, starts)

    def squared(self, rows: Ints, factors: Factors) -> Floats:
        """Errors have heavy tails, so outliers are judged by no less than the rig's noise."""
        found: Floats = (np.square(factors.residuals) / self._levels[rows].clip(1)).sum(axis=1)
        return found

    def term(self, rows: Ints, starts: Ints) -> tuple[Factors, Loss]:
        factors = self.factors(rows, starts)
        robust = self._batch.robust_weights(self.squared(rows, factors), 2)
        scales = (self._levels[rows] * self._inflations[rows]) ** -0.5
        factors.jacobians[:] *= scales[..., None]
        factors.residuals[:] *= scales
        return factors, lambda _: robust

    def points(self, rows: Ints) -> Floats:
        """Roughly where those sightings put their landmarks."""
        ranges, bearings = self.ranges[rows], self._bearings[rows]
        mount = np.array(self.model.sensor.mount.pose)
        sensors = compose_all(self._batch.poses[self.nodes[rows]], mount)
        rays = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings), bearings])
        return compose_all(sensors, rays)[:, :2]


class LandmarkEvidence(Evidence):
    def __init__(self, batch: Batch, landmarks: LandmarkMap, logs: Iterable[SightingLog]) -> None:
        self._batch, survey, self._surveyed = batch, landmarks.survey, len(landmarks.survey)
        self._sensors = [_Sensor(batch, log) for log in logs if len(log.frames)]
        # The survey's come first. An earlier life of a landmark that has moved is not listed.
        found = {
            number * LIVES: (name, place)
            for number, (name, place) in enumerate(zip(survey.ids, survey.positions, strict=True))
        }
        present = {e.key: (e.id, landmarks.state[e]) for e in landmarks.by_age()[0]}
        found |= landmarks.moved | present
        earlier = [*landmarks.moved, *(e.number * LIVES for e in landmarks.entries if e.restarts)]
        self._keys = np.array(list(found), np.int64)
        self._ids = np.array([name for name, _ in found.values()], np.int64)
        self._is_listed = ~np.isin(self._keys, [key for key in earlier if key not in present])
        places = [place for _, place in found.values()]
        self._columns = batch.add("landmarks", manifolds.POINT, places)
        batch.hold(self._columns[: len(survey)], survey.positions, survey.covariances)

        index = {key: k for k, key in enumerate(found)}
        named = np.flatnonzero(self._is_listed & (self._ids != UNNAMED)).tolist()
        by_id = {self._ids.item(k): k for k in named}
        for sensor in self._sensors:
            sensor.targets = _looked_up(sensor.keys, lambda k: index.get(landmarks.heir(k), NONE))
            sensor.is_used &= ~batch.is_suspect[sensor.nodes]
            is_open = sensor.targets == NONE
            sensor.is_used &= ~is_open | (sensor.keys == UNJUDGED)
            sensor.targets[is_open] = _looked_up(sensor.ids[is_open], lambda n: by_id.get(n, NONE))

    def terms(self) -> Terms:
        picks = ((s, np.flatnonzero(s.is_used & (s.targets != NONE))) for s in self._sensors)
        return [s.term(rows, self._columns[s.targets[rows], 0]) for s, rows in picks]

    def misfits(self) -> tuple[Ints, Floats]:
        nodes, squared = super().misfits()
        for sensor in self._sensors:
            rows = np.flatnonzero(sensor.targets != NONE)
            nodes = np.r_[nodes, sensor.nodes[rows]]
            squared = np.r_[squared, self._squared(sensor, rows, sensor.targets[rows])]
        return nodes, squared

    def revise(self) -> None:
        from scipy.spatial import KDTree

        if not len(self._keys):
            return
        tree, gate = KDTree(self._batch.values.mean[self._columns]), chi2_gate(GATE, 2)
        for sensor in self._sensors:
            sensor.is_used[:] = True
            fitting = np.flatnonzero(sensor.targets != NONE)
            fitting = fitting[self._squared(sensor, fitting, sensor.targets[fitting]) < gate]
            rows = np.delete(np.arange(len(sensor.targets)), fitting)
            nearest = tree.query(sensor.points(rows))[1]
            # A frame sees a landmark once, and a sighting that fitted before has the first claim.
            claims = sensor.frames[np.r_[fitting, rows]] * len(self._keys)
            claims += np.r_[sensor.targets[fitting], nearest]
            is_near = np.r_[np.zeros(len(fitting)), self._squared(sensor, rows, nearest)] < gate
            won = np.flatnonzero(is_near)[np.unique(claims[is_near], return_index=True)[1]]
            won = won[won >= len(fitting)] - len(fitting)
            sensor.targets[rows[won]] = nearest[won]
        self._merge_duplicates(tree)

    def sightings(self) -> list[Factors]:
        found = ((factors, loss(None)) for factors, loss in self.terms() if loss)
        return [f.weighted(weights).pick(weights > 0.5) for f, weights in found]

    def mapped(self) -> tuple[Ints, Ints]:
        listed = np.flatnonzero(self._is_listed)
        listed = listed[np.argsort(self._keys[listed])]
        return self._ids[listed], self._columns[listed]

    def returns(self) -> int:
        """Landmarks were left if the robot has since gone further than across the sensor's view."""
        poses, count = self._batch.poses, 0
        ways = np.r_[0.0, np.cumsum(np.hypot(*np.diff(poses[:, :2], axis=0).T))]
        for sensor in self._sensors:
            rows = np.flatnonzero(sensor.targets >= self._surveyed)
            rows, far = rows[sensor.targets[rows].argsort(kind="stable")], 2 * sensor.ranges.max()
            at = ways[sensor.nodes[rows]]
            is_return = (np.diff(sensor.targets[rows]) == 0) & (np.diff(at) > far)
            count += int(np.sum(np.diff(np.sort(at[1:][is_return]), prepend=-np.inf) > far / 2))
        return count

    def _squared(self, sensor: _Sensor, rows: Ints, targets: Ints) -> Floats:
        return sensor.squared(rows, sensor.factors(rows, self._columns[targets, 0]))

    def _merge_duplicates(self, tree: Any) -> None:
        """An unnamed landmark is an older one, if that explains its sightings, and no frame has
        seen both."""
        if len(self._keys) < 2 or UNNAMED not in self._ids:
            return
        others = tree.query(tree.data, 2)[1][:, 1]
        is_candidate = (self._ids == UNNAMED) & (others < np.arange(len(others)))
        is_candidate[: self._surveyed] = False
        votes, count = np.zeros(len(others)), len(others)
        for sensor in self._sensors:
            seen = np.flatnonzero(sensor.targets != NONE)
            rows = seen[is_candidate[sensor.targets[seen]]]
            own, claims = sensor.targets[rows], sensor.frames[seen] * count + sensor.targets[seen]
            is_candidate[own[np.isin(sensor.frames[rows] * count + others[own], claims)]] = False
            fits = self._squared(sensor, rows, others[own]) < chi2_gate(_SAME, 2)
            votes += np.bincount(own, 2.0 * fits - 1, count)
        is_duplicate = is_candidate & (votes > 0)
        is_duplicate &= ~is_duplicate[others]
        heirs = np.r_[np.where(is_duplicate, others, np.arange(count)), NONE]
        self._is_listed &= ~is_duplicate
        for sensor in self._sensors:
            sensor.targets = heirs[sensor.targets]


def _looked_up(keys: Ints, look_up: Callable[[int], int]) -> Ints:
    distinct, inverse = np.unique(keys, return_inverse=True)
    return np.array([look_up(key) for key in distinct.tolist()], np.int64)[inverse]
