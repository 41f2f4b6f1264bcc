"""Landmark SLAM by the right-invariant EKF of Barrau and Bonnabel, "An EKF-SLAM algorithm with
consistency properties", with joint-compatibility association."""

from collections.abc import Iterable, Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Landmarks
from driftcore.interfaces.estimator import Options
from driftcore.sensors import UNNAMED, LandmarkSensor, Sightings
from driftcore.settings import Count, Positive
from estimators.core import kalman
from estimators.core.losses import chi2_gate
from estimators.core.noise import common_factor
from estimators.frontends.aid import Aid, Context
from estimators.frontends.landmarks.adaptive_model import AdaptiveRangeBearing
from estimators.frontends.landmarks.association import Matches
from estimators.frontends.landmarks.hindsight import NONE, UNJUDGED, LandmarkEvidence, SightingLog
from estimators.frontends.landmarks.landmark_map import LandmarkMap
from estimators.frontends.landmarks.loop_closure import LoopCloser
from estimators.frontends.landmarks.place_recognition import PlaceRecognizer
from estimators.frontends.landmarks.pose_check import PoseCheck
from estimators.frontends.landmarks.survey import Survey
from estimators.frontends.smoothing.batch import Batch
from estimators.models.landmarks import SCALE_SIGMA, RangeBearing, check_room

_EXACT_START = 1e-6  # m^2 and rad^2; a start that is known this well only names the frame; chosen


class LandmarkOptions(Options):
    gate_probability: Annotated[Positive, Field(lt=1)] = 0.9999
    """The share of correct sightings that the chi-square gate against outliers lets through."""
    sightings_to_confirm: Annotated[Count, Field(ge=2)] = 5
    """How often a landmark with no id must be seen before it joins the map."""


class LandmarkAid(Aid):
    def __init__(
        self,
        context: Context,
        sensors: Mapping[str, LandmarkSensor],
        options: LandmarkOptions,
        is_alone: bool = True,
    ) -> None:
        """If it `is_alone`, nothing else corrects the wheels."""
        self._context, self._state, self._options = context, context.state, options
        state, prior, wheels = context.state, context.prior, context.wheels
        # With no survey, only the ratio of the wheels' scale to the ranges' can be observed.
        are_wheels_better = wheels.odometer.distance_scale_sigma < SCALE_SIGMA / 2
        self._sets_scale = prior.landmarks is None and not are_wheels_better
        if prior.landmarks is None and are_wheels_better:
            context.intrinsics.keep_prior(0)
        self._models = {
            name: AdaptiveRangeBearing(name, sensor, state, wheels.history, self._sets_scale)
            for name, sensor in sensors.items()
        }
        gate, odometry = chi2_gate(options.gate_probability, 2), (wheels, context.intrinsics)
        survey = Survey(prior.landmarks, self._models.values())
        self._map = LandmarkMap(state, survey, options.sightings_to_confirm)
        self._check = PoseCheck(self._map, self._models, odometry, context.monitor, gate)
        self._closer = LoopCloser(self._map, gate)
        self._recognizer = PlaceRecognizer(self._map, context.monitor, gate)
        self._logs = {name: SightingLog(model) for name, model in self._models.items()}
        self._landmarks: Landmarks | None = None
        self._is_alone, self._level = is_alone, 1.0
        self._review_scale()
        is_exact = prior.start_covariance.trace() < _EXACT_START
        self._is_from_noise_alone = is_alone and is_exact and prior.landmarks is None

    def observe(self, reading: Sightings) -> None:
        model, seen, landmarks = self._models[reading.sensor], reading.usable(), self._map
        check_room(len(seen.ids))
        model.prepare(self._state, seen.time)
        landmarks.begin_frame(seen.sensor)
        if landmarks.has_survey:
            landmarks.hold(landmarks.survey.candidates(self._state, model, seen))
        if self._context.monitor.is_excluded(seen.sensor):
            return self._check.test(seen)
        if landmarks.has_survey:
            seen = self._start_surveyed(model, seen)

        seen, matches = self._check.associate(seen)
        model.count_near_misses(matches.near_misses)
        keys = [NONE] * len(seen.ids)
        for row, slot in zip(matches.rows, matches.slots, strict=True):
            keys[row] = landmarks.entries[slot].key
        if matches.slots:
            self._fuse(model, seen, matches)
        for row in matches.unmatched:
            if new := landmarks.initialize(model, seen, row, is_provisional=self._check.is_doubted):
                keys[row] = new.key
        if not model.is_view_spent:
            self._logs[seen.sensor].add(seen, keys)
        elif rows := matches.unmatched:
            is_new = np.isin(np.arange(len(keys)), rows)
            self._logs[seen.sensor].add(seen.pick(is_new), [keys[row] for row in rows])
        if not self._check.is_doubted:
            landmarks.confirm_pose()

        if not model.sensor.named or UNNAMED in seen.ids.tolist():
            landmarks.remove_expired()
            is_lost = self._check.has_lost_track(seen.sensor)
            self._recognizer.review(model, seen, self._check.is_doubted, is_lost)
            if closure := self._recognizer.find(model, seen) or self._closer.find(model, seen):
                kalman.update(self._state, closure.factors)
                landmarks.merge(closure.duplicates, closure.originals)
        self._landmarks = None
        return None

    @property
    def landmarks(self) -> Landmarks:
        self._landmarks = self._landmarks or self._map.confirmed()
        return self._landmarks

    def unmodelled(self) -> Floats | None:
        """The error of a scale that rests on roughly calibrated ranges."""
        if not self._has_rough_scale:
            return None
        (x, y, _), start = self._state.pose, self._context.prior.start or Pose()
        x, y = SCALE_SIGMA * (x - start.x), SCALE_SIGMA * (y - start.y)
        return np.array((x * x, x * y, 0.0, x * y, y * y, 0.0, 0.0, 0.0, 0.0)).reshape(3, 3)

    def notes(self) -> list[str]:
        if not (ids := sorted(self._map.contradicted)):
            return []
        listed = ", ".join(map(str, ids))
        return [f"landmarks were seen far from where the map has them; check the ids {listed}"]

    def learned(self) -> dict[str, Parameter]:
        return {k: v for model in self._models.values() for k, v in model.parameters().items()}

    def record_early(self, frames: Iterable[Sightings]) -> None:
        """Keep for the smoother sightings that the filter used only to find a start."""
        for seen in frames:
            self._logs[seen.sensor].add(seen, [UNJUDGED] * len(seen.ids))

    def recall(self, batch: Batch) -> None:
        batch.evidence.append(LandmarkEvidence(batch, self._map, self._logs.values()))
        batch.scale_sigma = SCALE_SIGMA * self._has_rough_scale

    def move(self, change: Pose) -> None:
        self._landmarks = None

    def _review_scale(self) -> None:
        is_rough = any(model.calibration.is_free for model in self._models.values())
        self._has_rough_scale = is_rough and self._sets_scale and self._is_alone

    def _fuse(self, model: AdaptiveRangeBearing, seen: Sightings, matches: Matches) -> None:
        context, targets = self._context, [self._map.entries[s].number for s in matches.slots]
        innovations, corrections = model.fuse(seen, matches, targets)
        if not self._has_rough_scale and model.calibration.is_free:
            self._review_scale()
        self._map.count_hits(matches.slots)
        context.monitor.innovations += innovations
        context.learn(seen, corrections, min(model.levels[0].factor, model.levels[1].factor))
        # A map never forgets its first steps, which were made with the rig's noise levels.
        if self._is_from_noise_alone and not (turns := context.wheels.noise.levels[1]).is_settled:
            models = self._models.values()
            level = common_factor([turns, turns, *(x for m in models for x in m.levels)])
            if level != self._level:
                self._state.covariance *= level / self._level
                for calibration in context.intrinsics, *(one.calibration for one in models):
                    calibration.rescale(level / self._level)
                self._level = level

    def _start_surveyed(self, model: RangeBearing, seen: Sightings) -> Sightings:
        """Use up the first sighting of each rough landmark of the prior, and return the other ones.

        A rough position is a poor place to linearize. So the landmark starts from the sighting,
        and the prior's position is fused as a measurement, which is linear.
        """
        is_left = np.ones(len(seen.ids), dtype=bool)
        for row, slot, position in self._map.first_sightings(model, seen):
            update = kalman.update(self._state, position, gate=self._options.gate_probability)
            self._map.judge_survey(slot, update.is_accepted)
            is_left[row] = False
        if not is_left.all():
            self.record_early([seen.pick(~is_left)])
        return seen.pick(is_left)
