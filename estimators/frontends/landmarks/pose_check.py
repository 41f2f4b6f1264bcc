"""The check of the pose against the trusted landmarks, and the recovery if it had jumped."""

from collections.abc import Mapping

from driftcore.geometry.planar import Pose
from driftcore.sensors import Sightings
from estimators.core import recovery
from estimators.core.calibration import Calibration
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.frontends.landmarks.association import Matches, associate
from estimators.frontends.landmarks.landmark_map import LandmarkMap
from estimators.frontends.landmarks.negative_information import MissedLandmarks
from estimators.frontends.landmarks.relocalization import Relocalizer, slip_hypotheses
from estimators.models.landmarks import RangeBearing
from estimators.models.wheels import Wheels


class PoseCheck:
    def __init__(
        self,
        landmarks: LandmarkMap,
        models: Mapping[str, RangeBearing],
        odometry: tuple[Wheels, Calibration],
        monitor: ConsistencyMonitor,
        gate: float,
    ) -> None:
        self._map, self._models, self._monitor, self._gate = landmarks, models, monitor, gate
        self._wheels, self._intrinsics = odometry
        self._missed = {name: MissedLandmarks(landmarks, model) for name, model in models.items()}
        self._relocalizer = Relocalizer(landmarks, self._wheels.history)
        self.is_doubted = False
        """Whether what is mapped from the pose now should be provisional."""

    def associate(self, seen: Sightings) -> tuple[Sightings, Matches]:
        """The sightings to use, which after a recovery are those that it rests on, and their
        matches. The monitor gets the outcome, and the sightings that are rejected."""
        seen, matches, outcome = self._recover(seen, self._matches(seen))
        if outcome:
            self._monitor.record(seen, outcome)
        for row in matches.unmatched:
            if self._map.is_mapped(name := int(seen.ids[row])) or outcome is Outcome.REJECTED:
                self._monitor.reject(seen, 2, float(seen.ranges[row]), name)
        if matches.near_misses and not matches.slots:
            self._wheels.noise.count_slip()
        self.is_doubted = bool(
            self._monitor.rejections_in_a_row or self._missed[seen.sensor].evidence
        )
        return seen, matches

    def has_lost_track(self, sensor: str) -> bool:
        """Whether the landmarks that it was following have vanished, beyond any chance."""
        return self._missed[sensor].is_decisive

    def test(self, seen: Sightings) -> None:
        """Only tell the monitor whether the sightings of an excluded sensor agree."""
        matches = self._matches(seen)
        misfits = self._misfits(seen, matches)
        if len(seen.ids):
            agrees = not misfits or 4 * misfits < len(self._map.trusted(matches.slots))
            self._monitor.record(seen, Outcome.ACCEPTED if agrees else Outcome.REJECTED)
        for distance, name in zip(seen.ranges.tolist(), seen.ids.tolist(), strict=True):
            self._monitor.reject(seen, 2, distance, name)

    def _misfits(self, seen: Sightings, matches: Matches) -> int:
        """How many sightings bear the id of a mapped landmark, and do not fit it."""
        return sum(self._map.is_mapped(seen.ids.item(row)) for row in matches.unmatched)

    def _matches(self, seen: Sightings) -> Matches:
        return associate(self._map.state, self._map, self._models[seen.sensor], seen, self._gate)

    def _recover(
        self, seen: Sightings, matches: Matches
    ) -> tuple[Sightings, Matches, Outcome | None]:
        landmarks, model, missed = self._map, self._models[seen.sensor], self._missed[seen.sensor]
        if missed.is_chance(support := landmarks.trusted(matches.slots), seen):
            by_chance = {slot for slot in matches.slots if landmarks.entries[slot] in support}
            matches, support = matches.without(by_chance), set()
        misfits = self._misfits(seen, matches) if matches.unmatched else 0
        if misfits and misfits >= len(support):
            found = self._relocalizer.find(model, seen)
            if not found or missed.rules_out(found.pose, found.view):
                return seen, matches, Outcome.REJECTED
            if not self._monitor.may_move(seen, landmarks.state.pose.motion_to(found.pose)):
                return seen, matches, Outcome.REJECTED
            landmarks.refute_pose()
            # A gross error of the wheels' intrinsics may be all that was wrong.
            self._intrinsics.distrust(landmarks.state)
            seen, matches = found.view, self._matches(found.view)
            if matches.unmatched:
                self._wheels.noise.count_slip()
                recovery.relocate(landmarks.state, found.pose, found.covariance)
                matches = self._matches(seen)
            support = landmarks.trusted(matches.slots)
        elif not support and (fits := slip_hypotheses(landmarks, model, seen, matches, self._gate)):
            mode, _, retried = recovery.select_mode(fits)
            slip = Pose(mode.sigma_m, mode.sigma_m, mode.sigma_rad)
            if any(slip) and not self._monitor.may_move(seen, slip):
                return seen, matches, Outcome.REJECTED
            recovery.inflate(landmarks.state, mode)
            matches = retried
            support = landmarks.trusted(matches.slots)
        if support:
            missed.agree(support)
            self._relocalizer.clear()
            return seen, matches, Outcome.ACCEPTED
        missed.miss()
        if missed.is_decisive and len(seen.ids):  # With no sighting, the view may just be blocked.
            return seen, matches, Outcome.REJECTED
        # Other landmarks cannot speak for a pose that trusted ones have contradicted.
        is_aided = matches.slots and not self._monitor.rejections_in_a_row
        return seen, matches, Outcome.ACCEPTED if is_aided else None
