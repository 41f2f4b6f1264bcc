"""The odometry motion model: arcs of wheel travel, with the odometer's intrinsics in the state."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.prior import Prior
from driftcore.jit import Triple
from driftcore.sensors import Odometer, Odometry, Reading
from driftcore.sensors.odometry import TravelNoise
from driftcore.sensors.rig import Rig
from estimators.core import manifolds
from estimators.core.calibration import Calibration, Error
from estimators.core.noise import MotionNoise
from estimators.core.state import POSE, State
from estimators.core.state_kernels import submatrix
from estimators.core.timeline import Timeline
from estimators.models import wheel_kernels
from estimators.models.wheel_history import WheelHistory

INTRINSICS = "odometer"
"""The block of constant errors: distance scale, turn scale, veer (rad/m) and scrub (m/rad)."""
# These are chosen, for wheels whose size and track are those of the data sheet.
_USUAL_ERRORS = (
    Error("distance_scale", 0.04),
    Error("turn_scale", 0.06),
    Error("veer_rad_per_m", 0.04),
    Error("scrub_m", 0.0),
)

_TIMEOUT_S, _TIMEOUT_PERIODS = 1.5, 2.5  # the longer one counts; MRCLAM has gaps of 1.4 s
# With no odometry, each velocity is taken to be wrong by this much for about a second. They are
# in m/s, m/s and rad/s, and were chosen for an indoor robot.
UNMEASURED_SIGMAS = 0.5, 0.25, 0.5
_OWN_COLUMNS = np.arange(7)  # of a state that has only the pose and the intrinsics


class Arc(NamedTuple):
    """An odometry increment."""

    travel: Twist
    variances: tuple[float, float, float]
    """Of the travel: forward, left and turn."""

    def with_lateral_noise(self) -> "Arc":
        """A turn's error may come anywhere along the step, which shifts its end off the arc."""
        forward, left, turn = self.variances
        return Arc(self.travel, (forward, left + turn * self.travel.forward**2 / 12, turn))


def with_noise(odometer: Odometer) -> Odometer:
    """Noise that is all zero counts as not given."""
    return odometer if any(odometer.variances(Twist(1, 0, 1), 1)) else odometer.with_typical_noise()


class Wheels:
    """The rig's first odometer as a `MotionInput`."""

    reads: type[Reading] = Odometry
    are_in_use = True
    """Whether they drive the prediction just now."""

    def __init__(self, rig: Rig) -> None:
        self.name, self.odometer = next(iter(rig.of_type(Odometer).items()), ("", Odometer()))
        self.odometer = with_noise(self.odometer)
        self.stated_noise, self.timeout_s = TravelNoise(self.odometer), _TIMEOUT_S
        self.noise, self.history = MotionNoise(), WheelHistory()
        self.clock_offset = 0.0
        """Added to a true time, it gives the stamp at which the wheels report that moment."""
        self.span = 0.0, 0.0
        """When the last increment began and ended."""
        self._measured: tuple[Triple, float] | None = None  # the last travel, and its duration

    def take(self, sample: Odometry, guessed_until: float) -> bool:
        travel, time, duration = sample.motion.travel(), sample.time, sample.duration
        forward, left, turn = travel
        if sample.sensor != self.name or not math.isfinite(forward + left + turn + duration):
            return False
        # A sample that overlaps a guess cannot say how much of its motion is still to be made.
        self._overlaps_guess = guessed_until > time - duration
        self._sample, self._travel, self._share_left = sample, travel, 1.0
        self.history.add(time, duration, travel)
        if duration > 0 and not self._overlaps_guess:
            self._measure(travel, duration)
            periods = _TIMEOUT_PERIODS * duration
            self.timeout_s = periods if periods > _TIMEOUT_S else _TIMEOUT_S
        return True

    def measured(self, begin: float, end: float, is_rest: bool) -> Arc | None:
        if self._overlaps_guess:
            return self.guessed(begin, end)
        time, duration, travel = self._sample.time, self._sample.duration, self._travel
        after = 0.0 if is_rest else (time - end) / duration if duration > 0 else 1.0
        if after >= self._share_left or (is_rest and not any(travel)):
            return None
        share, self._share_left, self.span = self._share_left - after, after, (begin, end)
        part = travel if share == 1 else travel.times(share)
        variances = self.stated_noise.variances(part, duration * share)
        return Arc(part, self.noise.scaled(variances, abs(part.forward)))

    def guessed(self, begin: float, end: float) -> Arc:
        self.span = begin, end
        forward, left, turn = (sigma**2 * abs(end - begin) for sigma in UNMEASURED_SIGMAS)
        return Arc(self._travel_over(end - begin), (forward, left, turn))

    def extrapolated(self, duration: float) -> Arc:
        travel = self._travel_over(duration)
        forward, left, turn = self.stated_noise.variances(travel, duration)
        # A measured velocity goes stale in about a second.
        stale = (duration * min(duration, 1.0) / 2 if self._measured else duration) ** 2
        more = [stale * sigma**2 for sigma in UNMEASURED_SIGMAS]
        return Arc(travel, (forward + more[0], left + more[1], turn + more[2]))

    def until_now(self, timeline: Timeline[Arc]) -> Arc | None:
        """The likely motion from a filter's state to the newest stamp."""
        ahead, now = timeline.extrapolate(), timeline.now
        if not self.clock_offset:
            return ahead
        (forward, left, turn), variances = ahead or ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
        more = self.history.travel(now, now + self.clock_offset)
        return Arc(Twist(forward + more[0], left + more[1], turn + more[2]), variances)

    def calibration(self, state: State) -> Calibration:
        """It lets the intrinsics of `state` go beyond the sigmas that the rig gives them."""
        stated, sigmas = stated_intrinsics(self.odometer), _intrinsic_sigmas(self.odometer)
        errors = [
            Error(error.key, error.sigma, *stated[error.key], prior=sigma)
            for error, sigma in zip(_USUAL_ERRORS, sigmas, strict=True)
        ]
        return Calibration(state, self.name, INTRINSICS, errors, together=False)

    def _measure(self, travel: Twist, duration: float) -> None:
        self._measured = travel, duration

    def _travel_over(self, duration: float) -> Twist:
        (forward, left, turn), taken = self._measured or ((0.0, 0.0, 0.0), 1.0)
        share = duration / taken
        return Twist(share * forward, share * left, share * turn)


def stated_intrinsics(o: Odometer) -> dict[str, tuple[float, float]]:
    """By key, the rig's value, and to first order what an intrinsic of 1 adds to it.

    The intrinsics act on travel that the rig has already corrected.
    """
    return {
        "distance_scale": (o.distance_scale, o.distance_scale),
        "turn_scale": (o.turn_scale, o.turn_scale),
        "veer_rad_per_m": (o.veer_rad_per_m, o.distance_scale),
        "scrub_m": (o.scrub_m, o.turn_scale),
    }


def _intrinsic_sigmas(o: Odometer) -> tuple[float, ...]:
    return o.distance_scale_sigma, o.turn_scale_sigma, o.veer_sigma_rad_per_m, o.scrub_sigma_m


def start_state(prior: Prior, odometer: Odometer | None) -> State:
    """The pose and the intrinsics, which are held at zero if there is no `odometer`."""
    state, sigmas = State(), _intrinsic_sigmas(odometer or Odometer())
    state.add([POSE], manifolds.SE2, prior.start or Pose(), prior.start_covariance)
    state.add([INTRINSICS], manifolds.vector(4), np.zeros(4), np.diag(np.square(sigmas)))
    return state


def predict(state: State, arc: Arc) -> None:
    columns, travel = state.columns(POSE, INTRINSICS), arc.travel[:]
    wheel_kernels.predict(state.mean, state.covariance, columns, travel, arc.variances, travel[2])


def pose_after(state: State, arc: Arc | None) -> tuple[Pose, Floats]:
    """The pose and its covariance as they would be after `arc`. The state stays as it is."""
    if arc is None:
        span = state.spans[POSE]
        return Pose(*state.mean[span].tolist()), state.covariance[span, span].copy()
    columns, travel = state.columns(POSE, INTRINSICS), arc.travel[:]
    mean, covariance = state.mean[columns], submatrix(state.covariance, columns)
    wheel_kernels.predict(mean, covariance, _OWN_COLUMNS, travel, arc.variances, travel[2])
    return Pose(*mean[:3].tolist()), covariance[:3, :3]
