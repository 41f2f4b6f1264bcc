"""The best landmark filter that we can make."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.interfaces.estimate import Estimate, Health, Landmarks
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.sensors import UNNAMED, LandmarkSensor, Odometry, Reading, Sightings
from driftcore.settings import Count, Positive
from estimators.core.timeline import Move, Timeline
from estimators.frontends.landmarks.association import associate
from estimators.frontends.landmarks.belief import MapBelief, check_room
from estimators.frontends.landmarks.closure import merge_twins
from estimators.frontends.landmarks.recovery import Recovery
from estimators.frontends.landmarks.roster import Roster

_STRIKES = 10  # misfits in a row after which a confirmed landmark is taken to have been moved
_SURVEY_STRIKES = 2  # sightings that are taken for misreads before a guess is taken for wrong
_UNAIDED_S = 5.0  # time with no landmark after which health is `degenerate`
_CLOSURE_PERIOD = 3  # frames


class EkfSlamOptions(Options):
    gate_probability: Annotated[Positive, Field(lt=1)] = 0.9999
    """The share of good sightings that the outlier gate lets through."""
    sightings_to_confirm: Annotated[Count, Field(ge=2)] = 5
    """How often an unnamed landmark is seen before it joins the map."""


class EkfSlam(Estimator):
    """Landmark SLAM: a right-invariant EKF that gates outliers and needs no landmark ids."""

    consumes = (Odometry, Sightings)
    Options = EkfSlamOptions

    def start(self) -> None:
        self._sensors = self.rig.of_type(LandmarkSensor)
        self._gate = -2 * math.log(1 - self.options.gate_probability)  # chi-square, two degrees
        self._timeline = Timeline(self.rig, self.prior.start_time)
        self._belief = MapBelief(self.rig, self.prior, self._timeline.odometer)
        self._roster = Roster(self.prior.landmarks, self.options.sightings_to_confirm)
        self._recovery = Recovery(self._belief, self._roster, self._gate)
        self._map: Landmarks | None = None
        self._now, self._last_aided = 0.0, -math.inf
        self._sightings, self._area_searched = 1, 0.0

    def update(self, reading: Reading) -> None:
        self._now = reading.time
        for event in self._timeline.feed(reading):
            if isinstance(event, Move):
                self._belief.move(event)
            elif isinstance(event, Sightings):
                self._observe(self._sensors[event.sensor], event.usable())
                self._map = None

    def estimate(self) -> Estimate:
        belief = self._belief
        if self._map is None:
            self._map = belief.landmarks(*self._roster.mapped())
        pose, covariance = belief.pose_after(self._timeline.lead())
        return Estimate(pose, covariance, self._health(), landmarks=self._map)

    def _observe(self, sensor: LandmarkSensor, seen: Sightings) -> None:
        belief, roster = self._belief, self._roster
        check_room(len(seen.ids))
        roster.begin_frame(seen.sensor)
        seen = self._meet_surveyed(seen)
        matches = associate(belief, roster, seen, self._gate)
        matches = self._recovery.review(sensor, seen, matches)
        if matches.slots:
            belief.correct_invariant(matches.measurements)
            roster.credit(matches.slots)
            self._last_aided = seen.time
        for row in matches.unmatched:
            self._start_landmark(seen, row)
        if not sensor.named or UNNAMED in seen.ids.tolist():
            self._tend_unnamed(sensor, seen)

    def _start_landmark(self, seen: Sightings, row: int) -> None:
        """A sighting that fits nothing is of a new landmark, or shows an old one to be wrong."""
        name = int(seen.ids[row])
        slot = self._roster.slot_of.get(name)
        if slot is None:
            if name == UNNAMED or not self._recovery.is_lost:
                self._belief.place(seen, row)
                self._roster.add(name)
            return
        entry = self._roster.entries[slot]
        entry.strikes += entry.last_seen != self._roster.frame
        if entry.strikes >= (_STRIKES if entry.is_confirmed else 1):
            self._belief.place(seen, row, slot)
            self._roster.restart(slot)

    def _meet_surveyed(self, seen: Sightings) -> Sightings:
        """Use up the first sighting of each landmark from the prior; the rest are returned.

        A rough guess is a poor place to linearize. So the landmark starts from the sighting, and
        the guess is fused as a measurement, which is linear.
        """
        belief, roster, survey = self._belief, self._roster, self.prior.landmarks
        if survey is None:
            return seen
        is_left = np.ones(len(seen.ids), dtype=bool)
        for row, name in enumerate(seen.ids.tolist()):
            slot = roster.slot_of.get(name)
            if slot is None or roster.entries[slot].hits:
                continue
            is_left[row] = False
            guess = survey.positions[slot], survey.covariances[slot]
            belief.place(seen, row, slot)
            measurement = belief.surveyed(slot, *guess)
            if belief.gauge_each(measurement)[0][0] <= self._gate:
                belief.correct_invariant(measurement)
                roster.credit([slot])
            elif roster.entries[slot].strikes < _SURVEY_STRIKES:
                roster.entries[slot].strikes += 1
                belief.guess(slot, *guess)
            else:
                roster.restart(slot)
        return seen.pick(is_left)

    def _tend_unnamed(self, sensor: LandmarkSensor, seen: Sightings) -> None:
        belief, roster = self._belief, self._roster
        if faded := roster.fading():
            belief.remove(faded)
            roster.remove(faded)
        ring = sensor.max_range_m**2 - sensor.min_range_m**2
        self._area_searched += math.radians(sensor.fov_deg) / 2 * ring
        self._sightings += len(seen.ids)
        if roster.frame[1] % _CLOSURE_PERIOD == 0:
            blur = sensor.range_sigma_m + sensor.range_sigma_per_m * sensor.max_range_m / 2
            merge_twins(belief, roster, self._gate, self._sightings / self._area_searched, blur)

    def _health(self) -> Health:
        if self._recovery.is_lost:
            return Health.LOST
        if self._now - self._last_aided > _UNAIDED_S or self._timeline.is_blind:
            return Health.DEGENERATE
        return Health.TRACKING
