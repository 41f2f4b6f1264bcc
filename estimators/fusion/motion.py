"""The prediction of the planar filter: by wheels while they serve, or a constant velocity."""

from typing import Any

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.prior import Prior
from driftcore.jit import Triple
from driftcore.sensors.rig import Rig
from estimators.core.state import POSE
from estimators.core.timeline import Timeline
from estimators.models.constant_velocity import VELOCITY, ConstantVelocity
from estimators.models.lookahead_kernels import look_ahead
from estimators.models.optional_wheels import OptionalWheels
from estimators.models.wheel_kernels import predict
from estimators.models.wheels import INTRINSICS, Arc, start_state

NO_TURN = 0.0, 0.0, 0.0


class Motion:
    def __init__(self, rig: Rig, prior: Prior) -> None:
        self.wheels = OptionalWheels(rig)
        self.timeline: Timeline[Any] = Timeline(self.wheels, prior.start_time)
        self.state = start_state(prior, self.wheels.odometer)
        self.intrinsics = self.wheels.calibration(self.state)
        self.velocity = ConstantVelocity(self.state)

    def roll(self, arc: Arc, gyro_rate: float | None) -> float:
        """Predict by the wheels. It returns the turn that the error of their scale acts on."""
        state, wheels, ((forward, left, turn), (a, b, c)) = self.state, self.wheels, arc
        wheels.are_in_use = True
        sensed = turn if gyro_rate is None else gyro_rate * wheels.duration
        # A turn's error may come anywhere along the step, which shifts its end off the arc.
        step, noise = (forward, left, turn), (a, b + c * forward * forward / 12, c)
        columns = state.columns(POSE, INTRINSICS)
        predict(state.mean, state.covariance, columns, step, noise, sensed)
        return sensed

    def coast(self, duration: float, last_known: Twist) -> None:
        """Predict with no odometry. If the wheels have served so far, start from `last_known`."""
        if self.wheels.are_in_use:
            self.velocity.restart(self.state, last_known)
            self.wheels.are_in_use = False
        self.wheels.follow(duration, self.velocity.predict(self.state, duration))

    def pose_now(self, gyro_blocks: tuple[Any, ...], turn: Triple) -> tuple[Pose, Floats]:
        """At the newest stamp, with a gyro's `turn` that is not yet fused. The state stays."""
        state, is_coasting = self.state, not self.wheels.are_in_use
        if is_coasting:
            step, noise = (self.timeline.lag, 0.0, 0.0), self.velocity.densities(state)
        else:
            step, noise = self.wheels.ahead(self.timeline)
        columns = state.columns(POSE, VELOCITY if is_coasting else INTRINSICS, *gyro_blocks)
        x, y, yaw, covariance = look_ahead(
            state.mean, state.covariance, columns, step, noise, is_coasting, turn
        )
        return Pose(x, y, yaw), covariance
