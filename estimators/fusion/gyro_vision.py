"""The best that we can make of it: the gyro carries the attitude, and keyframes its bias."""

import math
from typing import Literal, NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.sensors import Features, Imu, PinholeCamera, Reading
from driftcore.settings import Positive
from estimators.core.imu_timeline import ImuTimeline, Spin, start_rotation
from estimators.frontends.inertial.belief import GYRO_BIAS, KEYFRAME, STATES, TURN, AttitudeBelief
from estimators.frontends.inertial.dispute import Dispute
from estimators.frontends.inertial.gravity import GravityReference
from estimators.frontends.vision.two_view import LEAST_PAIRS, Turn, fit_standstill, fit_turn

_SINCE_KEYFRAME = np.eye(3, STATES, TURN.start) - np.eye(3, STATES, KEYFRAME.start)
_KEYFRAME_DOUBT = math.radians(0.3)  # the gyro is not left alone beyond this sigma,
_KEYFRAME_SHARE = 0.5  # nor until fewer of the keyframe's features are left
_STILL_SIGMAS = 2.5
_GATE = 16.3  # chi-square of three degrees of freedom: 99.9 %
_SURPRISE = 5.0
_RESERVE = 0.2
_UNSEEN_S = 1.5  # on top of the keyframes' spacing


class GyroVisionOptions(Options):
    keyframe_s: Positive = 1.0
    """The longest time between keyframes."""
    gravity: bool = True
    velocity_walk_m_s: Positive = 0.5
    """How much the velocity changes in a second when no manoeuvre shows."""
    frame: Literal["start", "level"] = "start"
    """With no prior attitude: keep the frame of the first sample, or go on levelling it."""


class _Keyframe(NamedTuple):
    time: float
    ids: Ints
    directions: Floats
    """In the body frame."""


class GyroVision(Estimator):
    """Attitude and IMU biases from a gyro, gravity, and features tracked between keyframes."""

    consumes = (Imu, Features)
    baseline = "gyro-only"
    Options = GyroVisionOptions

    def start(self) -> None:
        self._timeline = ImuTimeline(self.rig, self.prior.start_time)
        self._name, self._camera = next(iter(self.rig.of_type(PinholeCamera).items()))
        self._gravity = GravityReference(self.options.velocity_walk_m_s)
        self._belief: AttitudeBelief | None = None
        self._keyframe = _Keyframe(-math.inf, np.empty(0, int), np.empty((0, 3)))
        self._last_pixels: Floats = np.empty((0, 2))
        self._time = self._seen_at = -math.inf
        self._dispute = Dispute(self._name, self._timeline.sensor)

    def update(self, reading: Reading) -> None:
        items, self._time = list(self._timeline.feed(reading)), reading.time
        if self._belief is None:
            if (first := self._timeline.last) is None:
                return
            rotation = start_rotation(self.prior, first)
            self._belief = AttitudeBelief(rotation, self.prior, self._timeline.sensor)
            self._seen_at = first.time  # the start is as good as a sighting
        for item in items:
            if isinstance(item, Spin):
                self._belief.turn(item)
                if self.options.gravity:
                    self._gravity.feel(item, self._belief)
            elif isinstance(item, Features) and item.sensor == self._name:
                self._look(item, self._belief)

    def estimate(self) -> Estimate:
        if self._belief is None:
            return Estimate()
        if self._dispute.is_lasting:
            health = Health.LOST
        elif self._time - self._seen_at > self.options.keyframe_s + _UNSEEN_S:
            health = Health.DEGENERATE
        else:
            health = Health.TRACKING
        levelled = self.options.frame == "level"
        attitude = self._belief.attitude(self._timeline.lead(), levelled=levelled)
        return Estimate(attitude=attitude, health=health, bias=self._belief.bias)

    def _look(self, features: Features, belief: AttitudeBelief) -> None:
        """A frame is either passed over or made a keyframe, so no pair of them counts twice."""
        last, self._last_pixels = self._last_pixels, features.pixels
        if len(last) and np.array_equal(last, features.pixels):  # a driver that has stalled
            return
        keyframe = self._keyframe
        doubt = _SINCE_KEYFRAME @ belief.covariance @ _SINCE_KEYFRAME.T
        count = len(keyframe.ids)
        enough = max(_KEYFRAME_SHARE * count, min(1.5 * LEAST_PAIRS, count - 1), LEAST_PAIRS)
        if features.time <= keyframe.time or (
            features.time - keyframe.time < self.options.keyframe_s - 1e-3
            and doubt.diagonal().max() < _KEYFRAME_DOUBT**2
            and len(set(keyframe.ids.tolist()).intersection(features.ids.tolist())) > enough
        ):
            return
        _, then, now = np.intersect1d(keyframe.ids, features.ids, return_indices=True)
        directions = self._camera.directions(features.pixels)
        is_usable = np.isfinite(directions[:, 0])
        then, now = then[is_usable[now]], now[is_usable[now]]
        self._dispute.elapse(features.time - keyframe.time, belief)
        turn = self._measure(keyframe.directions[then], directions[now], belief, doubt)
        if turn and self._correct(belief, turn, doubt, features.time - keyframe.time):
            self._seen_at = features.time
        elif not turn and len(now) > 4 * LEAST_PAIRS:
            self._dispute.count_against()
        belief.clone()
        self._keyframe = _Keyframe(features.time, features.ids[is_usable], directions[is_usable])

    def _measure(
        self, before: Floats, after: Floats, belief: AttitudeBelief, doubt: Floats
    ) -> Turn | None:
        """From directions in the body frame, then and now."""
        sigma = self._camera.feature_sigma_px / min(self._camera.focal_px)
        angle = math.acos(np.clip((np.sum(belief.rotation * belief.keyframe) - 1) / 2, -1, 1))
        fixed = math.radians(self._camera.bias_sigma_deg)
        floor = (fixed**2 + (self._camera.turn_scale_sigma * angle) ** 2) * np.eye(3)
        shifts = after - before
        flows = np.linalg.norm(shifts, axis=1) / sigma
        before, after = before @ belief.keyframe.T, after @ belief.rotation.T
        if len(flows) >= LEAST_PAIRS and np.quantile(flows, 0.6) < _STILL_SIGMAS:
            is_still = flows < 2 * _STILL_SIGMAS
            turn: Turn | None = fit_standstill(before[is_still], after[is_still], sigma)
            floor += np.sum(shifts[is_still].mean(axis=0) ** 2) * np.eye(3)  # it may be a creep
        else:
            turn = fit_turn(before, after, 4 * (doubt + floor), sigma)
        return turn and Turn(turn.correction, turn.covariance + floor)

    def _correct(self, belief: AttitudeBelief, turn: Turn, doubt: Floats, period: float) -> bool:
        # No one pair of frames fixes the bias so firmly that the next could not undo it.
        by_bias = period * belief.rotation
        reserve = _RESERVE * by_bias @ belief.covariance[GYRO_BIAS, GYRO_BIAS] @ by_bias.T
        noise = turn.covariance + reserve
        surprise = float(turn.correction @ np.linalg.solve(doubt + noise, turn.correction))
        if surprise > _GATE:
            self._dispute.disagree(turn.correction @ belief.rotation / period, belief)
            return False
        self._dispute.agree()
        noise *= max(surprise / _SURPRISE, 1.0)  # the errors have heavy tails
        belief.correct(turn.correction, _SINCE_KEYFRAME, noise)
        return True
