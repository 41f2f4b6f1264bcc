"""Hypotheses for recovery: the pose by rigid registration of named landmarks, or a slip."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, fit_rigid, polar_to_points
from driftcore.sensors import UNNAMED, Sightings
from estimators.core import recovery
from estimators.core.consistency import ConsistencyMonitor
from estimators.frontends.landmarks.association import Matches, associate
from estimators.frontends.landmarks.landmark_map import LandmarkMap
from estimators.models.landmarks import RangeBearing

_REJECTIONS_TO_RELOCALIZE = 3  # frames in a row, since one or two may be misread ids; chosen
_LOG_ODDS_OF_A_MATCH = math.log(20)  # against chance; chosen so that a slip needs two matches


class Relocalizer:
    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map, self._since = landmarks, -math.inf
        self._sighted: dict[int, Floats] = {}  # where the rejected frames put the named landmarks

    def find(
        self, model: RangeBearing, seen: Sightings, monitor: ConsistencyMonitor
    ) -> Pose | None:
        """The pose at which a rejected frame, and those just before it, lie on the map."""
        landmarks, pose = self._map, self._map.state.pose
        points = polar_to_points(seen.ranges, seen.bearings)
        points = pose.compose(model.sensor.mount.pose).to_world(points)
        if monitor.aided_at != self._since:
            self._sighted, self._since = {}, monitor.aided_at
        for name, point in zip(seen.ids.tolist(), points, strict=True):
            if landmarks.is_mapped(name):
                self._sighted[name] = point
        if monitor.rejections_in_a_row + 1 < _REJECTIONS_TO_RELOCALIZE:
            return None

        entries = [landmarks.entries[landmarks.slot_of[name]] for name in self._sighted]
        mapped = np.array([landmarks.state[entry] for entry in entries])
        sighted, self._sighted = np.array(list(self._sighted.values())), {}
        shift = fit_rigid(sighted, mapped) if len(sighted) > 1 else Pose(*(mapped - sighted)[0])
        worst = np.linalg.norm(shift.to_world(sighted) - mapped, axis=1).max()
        # If they do not fit rigidly, a landmark has moved or an id was misread.
        is_rigid = worst <= 3 * math.hypot(*model.sigmas_m(seen.ranges.max()))
        return shift.compose(pose) if is_rigid else None


def slip_hypotheses(
    landmarks: LandmarkMap, model: RangeBearing, seen: Sightings, matches: Matches, gate: float
) -> list[tuple[recovery.MotionMode, float, Matches]]:
    """If several unnamed sightings miss several tracked landmarks: the associations with a slip
    and without, and their log evidence. Otherwise there are none."""
    if sum(seen.ids[row] == UNNAMED for row in matches.unmatched) < 2:
        return []
    confirmed = (slot for slot, entry in enumerate(landmarks.entries) if entry.is_confirmed)
    if len(tracked := set(filter(landmarks.is_tracked, confirmed))) < 2:
        return []
    slipped = landmarks.state.copy()
    recovery.inflate(slipped, recovery.SLIP)
    retried = associate(slipped, landmarks, model, seen, gate)
    evidence = _LOG_ODDS_OF_A_MATCH * len(tracked.intersection(retried.slots))
    return [(recovery.NOMINAL, 0.0, matches), (recovery.SLIP, evidence, retried)]
