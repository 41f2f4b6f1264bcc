"""Finds the robot again after a motion that odometry missed: a slip, a bump, a kidnapping.

Without this, the gate would shut out every later sighting for good.
"""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, fit_rigid, polar_to_points
from driftcore.sensors import UNNAMED, LandmarkSensor, Sightings
from estimators.frontends.landmarks.association import Matches, associate
from estimators.frontends.landmarks.belief import MapBelief
from estimators.frontends.landmarks.roster import Roster

_FRAMES_TO_REFIT = 3
_UNSURE = (1.0, 0.5)  # m, rad: added to the pose once it is fitted afresh
_SLIP = (0.2, 0.15)  # m, rad: the largest jump that unnamed landmarks are followed through


class Recovery:
    def __init__(self, belief: MapBelief, roster: Roster, gate: float) -> None:
        self._belief, self._roster, self._gate = belief, roster, gate
        self._doubts = 0  # frames in a row that spoke against the pose
        self._sighted: dict[int, Floats] = {}  # where those frames put the named landmarks

    @property
    def is_lost(self) -> bool:
        return self._doubts >= 2

    def review(self, sensor: LandmarkSensor, seen: Sightings, matches: Matches) -> Matches:
        """`matches`, or better ones after the pose has been put right."""
        entries = self._roster.entries
        support = sum(entries[slot].is_confirmed for slot in matches.slots)
        misfits = [row for row in matches.unmatched if self._is_of_mapped(seen.ids[row])]
        if misfits and len(misfits) >= support:
            return self._refit(sensor, seen, matches)
        if support:
            self._doubts = 0
            self._sighted.clear()
        elif sum(seen.ids[row] == UNNAMED for row in matches.unmatched) >= 2:
            return self._follow_slip(seen, matches)
        return matches

    def _is_of_mapped(self, name: int) -> bool:
        slot = self._roster.slot_of.get(name)
        if slot is None:
            return False
        entry = self._roster.entries[slot]
        return entry.is_confirmed and entry.hits > 0

    def _refit(self, sensor: LandmarkSensor, seen: Sightings, matches: Matches) -> Matches:
        """Move the robot so that the named landmarks, as lately seen, lie on the map."""
        belief = self._belief
        points = belief.pose.compose(sensor.mount.pose).to_world(
            polar_to_points(seen.ranges, seen.bearings)
        )
        self._doubts += 1
        for name, point in zip(seen.ids.tolist(), points, strict=True):
            if self._is_of_mapped(name):
                self._sighted[name] = point
        if self._doubts < _FRAMES_TO_REFIT:
            return matches

        sighted = np.array(list(self._sighted.values()))
        mapped = belief.positions[[self._roster.slot_of[name] for name in self._sighted]]
        shift = fit_rigid(sighted, mapped) if len(sighted) > 1 else Pose(*(mapped - sighted)[0])
        farthest = seen.ranges.max()
        along = sensor.range_sigma_m + sensor.range_sigma_per_m * farthest
        blur = np.hypot(along, sensor.bearing_sigma_rad * farthest)
        is_rigid = np.linalg.norm(shift.to_world(sighted) - mapped, axis=1).max() <= 3 * blur
        self._sighted.clear()
        if not is_rigid:  # a landmark has moved, or an id was misread
            return matches
        belief.mean[:3] = shift.compose(belief.pose)
        belief.widen_pose(*_UNSURE)
        self._doubts = 0
        return associate(belief, self._roster, seen, self._gate)

    def _follow_slip(self, seen: Sightings, matches: Matches) -> Matches:
        """Try a wider pose, and keep it if two tracked landmarks then fit together."""
        belief, roster = self._belief, self._roster
        tracked = {
            s for s, e in enumerate(roster.entries) if e.is_confirmed and roster.is_recent(s)
        }
        if len(tracked) < 2:
            return matches
        narrow = belief.covariance[:3, :3].copy()
        belief.widen_pose(*_SLIP)
        retried = associate(belief, roster, seen, self._gate)
        if len(tracked.intersection(retried.slots)) >= 2:
            self._doubts = 0
            return retried
        belief.covariance[:3, :3] = narrow
        self._doubts += 1
        return matches
