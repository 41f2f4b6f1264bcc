"""Odometers beside the one that drives the prediction, and the check of that one itself."""

import math
from dataclasses import dataclass

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist, wrap
from driftcore.sensors import Odometer, Odometry, Reading
from estimators.core.consistency import Outcome
from estimators.core.losses import GATE, chi2_gate
from estimators.core.state import POSE
from estimators.core.voting import Role
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.models import increments
from estimators.models.constant_velocity import OptionalWheels
from estimators.models.poses import axes
from estimators.models.wheels import INTRINSICS, with_noise

# These are chosen.
_PERIOD_S = 0.25  # of a step that is compared with the filter's
_PATIENCE_S = 0.5
_LEAST_VARIANCE = 1e-8  # m^2 and rad^2, of wheels that stand
_STEADIER = 2.0**2  # by which a steady velocity must fit better than wheels that are at fault


@dataclass(frozen=True, slots=True, eq=False)
class Step(Reading):
    """A reading of a further odometer, which is a measurement and no part of the prediction."""

    motion: Pose
    duration: float


class _Steps:
    """Joins an odometer's readings into longer steps."""

    def __init__(self, odometer: Odometer) -> None:
        self._odometer, self._motion, self._duration = odometer, Pose(), 0.0

    def add(self, reading: Odometry | Step) -> tuple[Pose, float] | None:
        if math.isfinite(sum(reading.motion) + reading.duration):
            self._motion = self._motion.compose(reading.motion)
            self._duration += reading.duration
        if self._duration < _PERIOD_S - 1e-6:
            return None
        step, self._motion, self._duration = (self._motion, self._duration), Pose(), 0.0
        return step

    def variances(self, motion: Pose, duration: float) -> Floats:
        """With the constant errors taken for noise, which keeps a second odometer from outweighing
        the one whose errors are in the state."""
        o, travel = self._odometer, motion.travel()
        veer, turn = o.veer_sigma_rad_per_m * travel.forward, o.turn_scale_sigma * travel.turn
        scale = o.distance_scale_sigma
        constant = np.square([scale * travel.forward, scale * travel.left, math.hypot(veer, turn)])
        forward, left, turning = o.variances(travel, duration)
        left += turning * travel.forward**2 / 3
        return np.array([forward, left, turning]) + constant + _LEAST_VARIANCE


class OdometerAid(DirectAid):
    def __init__(self, context: FusionContext, name: str, odometer: Odometer) -> None:
        super().__init__(context, name)
        self._steps, self._earlier = _Steps(with_noise(odometer)), ("pose", name)
        self.state.clone(POSE, self._earlier)
        context.monitor.enrol(name, Role.SUPPORTING, _PATIENCE_S)
        self._moves, self._time = -1, -math.inf

    def observe(self, reading: Step) -> None:
        if not (step := self._steps.add(reading)):
            return
        monitor, (motion, duration) = self.context.monitor, step
        if (
            monitor.moves == self._moves
            and abs(reading.time - duration - self._time) < duration / 2
        ):
            covariance = np.diag(self._steps.variances(motion, duration))
            self.fuse(reading, increments.step(self.state, self._earlier, motion, covariance))
        self.state.clone(POSE, self._earlier)
        self._moves, self._time = monitor.moves, reading.time


class WheelCheck:
    """It stops the wheels from driving the prediction while they lie.

    They are at fault where the other sensors have moved the filter otherwise, and a steady velocity
    would have predicted that better. Poor wheels that are the best there is are so kept.
    """

    def __init__(self, context: FusionContext, wheels: OptionalWheels) -> None:
        self._context, self._wheels, self._steps = context, wheels, _Steps(wheels.odometer)
        context.monitor.enrol(wheels.name, Role.SUPPORTING, _PATIENCE_S)
        self._pose: Pose | None = None
        self.velocity = Twist()
        """The filter's own, over the last step."""

    def observe(self, reading: Odometry) -> None:
        if not (step := self._steps.add(reading)):
            return
        context, (motion, duration) = self._context, step
        before, self._pose, monitor = self._pose, context.state.pose, context.monitor
        if before is None:
            return
        fused, steady = before.motion_to(self._pose), self.velocity.times(duration).arc()
        self.velocity = fused.travel().times(1 / duration)
        travel, turn = (max(level.factor, 1.0) for level in self._wheels.noise.levels)
        variances = self._steps.variances(motion, duration) * (travel, travel, turn)
        to_world = axes(self._pose.yaw)
        variances += 2 * (to_world.T @ context.state.covariance_of(POSE) @ to_world).diagonal()
        scale, turn_scale, veer, _ = context.state[INTRINSICS].tolist()
        x, y, yaw = motion
        told = Pose((1 + scale) * x, (1 + scale) * y, (1 + turn_scale) * yaw + veer * x)
        of_wheels, of_steady = (_squared(fused, one, variances) for one in (told, steady))
        is_wrong = of_wheels > chi2_gate(GATE, 3)
        is_wrong &= not self._wheels.are_trusted or of_wheels > _STEADIER * of_steady
        monitor.record(reading, Outcome.REJECTED if is_wrong else Outcome.ACCEPTED)
        self._wheels.trust(not monitor.is_excluded(reading.sensor))

    def move(self, change: Pose) -> None:
        self._pose = None


def _squared(motion: Pose, other: Pose, variances: Floats) -> float:
    gap = motion.x - other.x, motion.y - other.y, wrap(motion.yaw - other.yaw)
    return float(np.square(gap) @ (1 / variances))
