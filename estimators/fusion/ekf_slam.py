"""Landmark SLAM by the right-invariant EKF of Barrau and Bonnabel, "An EKF-SLAM algorithm with
consistency properties", with joint-compatibility association."""

from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.interfaces.estimate import Estimate, Landmarks
from driftcore.interfaces.estimator import Options
from driftcore.sensors import UNNAMED, LandmarkSensor, Odometry, Reading, Sightings
from driftcore.settings import Count, Positive
from estimators.core import kalman, recovery
from estimators.core.consistency import Outcome
from estimators.core.losses import chi2_gate
from estimators.frontends.landmarks.association import Matches, associate
from estimators.frontends.landmarks.landmark_map import LandmarkMap
from estimators.frontends.landmarks.loop_closure import LoopCloser
from estimators.frontends.landmarks.relocalization import Relocalizer, slip_hypotheses
from estimators.fusion.dead_reckoning import WheeledFilter
from estimators.models.landmarks import RangeBearing, check_room


class EkfSlamOptions(Options):
    gate_probability: Annotated[Positive, Field(lt=1)] = 0.9999
    """The share of good sightings that the outlier gate lets through."""
    sightings_to_confirm: Annotated[Count, Field(ge=2)] = 5
    """How often an unnamed landmark is seen before it joins the map."""


class EkfSlam(WheeledFilter):
    """Landmark SLAM: a right-invariant EKF that gates outliers and needs no landmark ids."""

    consumes = (Odometry, Sightings)
    Options = EkfSlamOptions

    def start(self) -> None:
        super().start()
        sensors, options = self.rig.of_type(LandmarkSensor), self.options
        self._models = {name: RangeBearing(sensor) for name, sensor in sensors.items()}
        self._gate = chi2_gate(options.gate_probability, 2)
        self._map = LandmarkMap(self.state, self.prior.landmarks, options.sightings_to_confirm)
        self._relocalizer, self._closer = Relocalizer(self._map), LoopCloser(self._map, self._gate)
        self._landmarks: Landmarks | None = None

    def observe(self, reading: Reading) -> None:
        if not isinstance(reading, Sightings):
            return super().observe(reading)
        model, seen, landmarks = self._models[reading.sensor], reading.usable(), self._map
        check_room(len(seen.ids))
        landmarks.begin_frame(seen.sensor)
        if self.prior.landmarks is not None:
            seen = self._start_surveyed(model, seen)

        matches = associate(self.state, landmarks, model, seen, self._gate)
        matches, outcome = self._recover(model, seen, matches)
        innovation = kalman.update(self.state, matches.factors) if matches.slots else None
        landmarks.count_hits(matches.slots)
        if outcome:
            self.monitor.record(seen, outcome, innovation)
        for row in matches.unmatched:
            landmarks.initialize(model, seen, row, may_add_named=not self.monitor.is_lost)

        if not model.sensor.named or UNNAMED in seen.ids.tolist():
            landmarks.remove_expired()
            if closure := self._closer.find(model, seen):
                duplicates, originals, factors = closure
                kalman.update(self.state, factors)
                landmarks.merge(duplicates, originals)
        self._landmarks = None
        return None

    def estimate(self) -> Estimate:
        self._landmarks = self._landmarks or self._map.confirmed()
        return Estimate(*self.pose_now(), self.monitor.health(), landmarks=self._landmarks)

    def _recover(
        self, model: RangeBearing, seen: Sightings, matches: Matches
    ) -> tuple[Matches, Outcome | None]:
        """Check the pose against the confirmed landmarks, and associate again if it had jumped."""
        landmarks, rejections = self._map, self.monitor.rejections_in_a_row
        support = sum(landmarks.entries[slot].is_confirmed for slot in matches.slots)
        misfits = sum(landmarks.is_mapped(seen.ids[row]) for row in matches.unmatched)
        if misfits and misfits >= support:
            if (pose := self._relocalizer.find(model, seen, self.monitor)) is None:
                return matches, Outcome.REJECTED
            recovery.relocate(self.state, pose)
            return associate(self.state, landmarks, model, seen, self._gate), Outcome.ACCEPTED
        if not support and (fits := slip_hypotheses(landmarks, model, seen, matches, self._gate)):
            mode, _, matches = recovery.select_mode(fits)
            recovery.inflate(self.state, mode)
            return matches, Outcome.REJECTED if mode is recovery.NOMINAL else Outcome.ACCEPTED
        # Tentative landmarks cannot speak for a pose that confirmed ones have contradicted.
        return matches, Outcome.ACCEPTED if support or (matches.slots and not rejections) else None

    def _start_surveyed(self, model: RangeBearing, seen: Sightings) -> Sightings:
        """Use up the first sighting of each landmark of the prior, and return the other ones.

        A rough position is a poor place to linearize. So the landmark starts from the sighting,
        and the prior's position is fused as a measurement, which is linear.
        """
        is_left = np.ones(len(seen.ids), dtype=bool)
        for row, slot, position in self._map.first_sightings(model, seen):
            innovation = kalman.update(self.state, position, gate=self.options.gate_probability)
            self._map.judge_survey(slot, innovation.is_accepted)
            is_left[row] = False
        return seen.pick(is_left)
