"""Simulated wheel encoders, which count the wheels' travel whether or not they slip."""

import math

import numpy as np

from driftcore.geometry.planar import Twist
from driftcore.sensors import Odometer, Odometry
from driftcore.settings import NonNegative, Probability, Real
from sim.sensors.base import (
    SensorConfig,
    SimulatedSensor,
    StaticWorld,
    TrueState,
    register_simulator,
)
from sim.wheels import Wheels


@register_simulator
class OdometryConfig(SensorConfig, Odometer):
    count_m: NonNegative = 0.0
    """A wheel's travel for each count of its encoder; 0 for no rounding."""
    wheel_mismatch: Real | None = None
    """By what share the right wheel overstates its travel against the left; it fixes the veer."""
    gyro: bool = False
    """Whether turns come from a gyro, which no slip deceives, and not from the wheels."""
    false_probability: Probability = 0.0
    """The chance that a reading holds counts which no wheel made."""
    false_sigma_m: NonNegative = 0.1
    false_sigma_rad: NonNegative = 0.1

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "Encoders":
        return Encoders(self, name, static.robot.wheels(), rng)


class Encoders(SimulatedSensor):
    first_sample = 0  # A counter has a value before anything moves.

    def __init__(
        self, config: OdometryConfig, name: str, wheels: Wheels, rng: np.random.Generator
    ) -> None:
        self._wheels, self._uncounted = wheels, np.zeros(len(wheels.names))
        self._config, self._name, self._rng = config, name, rng
        causes = config.noise_per_second, config.noise_per_metre, config.noise_per_radian
        self._variance_by_cause = (
            np.array([(c.forward_m, c.left_m, c.turn_rad) for c in causes]) ** 2
        )
        spread = (
            config.distance_scale_sigma,
            config.turn_scale_sigma,
            config.veer_sigma_rad_per_m,
            config.scrub_sigma_m,
        )
        self._constant_errors = (config.noise_scale * rng.normal(0.0, spread)).tolist()
        if config.wheel_mismatch is not None:
            self._constant_errors[2] = config.wheel_mismatch / wheels.track
        self._last: tuple[float, TrueState] | None = None
        self._unreported: Odometry | None = None

    def measure(self, stamp: float, state: TrueState) -> Odometry:
        last_stamp, last = self._last or (stamp, state)
        self._last = stamp, state
        duration = stamp - last_stamp
        travel = self._count(last.wheel_pose.motion_to(state.wheel_pose).travel())
        if self._config.gyro:
            travel = travel._replace(turn=state.turned - last.turned)
        motion = self._corrupt(travel, duration).arc()
        mount = self._config.mount.pose
        if any(mount) and any(motion):
            motion = mount.motion_to(motion.compose(mount))
        if self._unreported:
            motion = self._unreported.motion.compose(motion)
            duration += self._unreported.duration
            self._unreported = None
        return Odometry(stamp, self._name, motion, duration)

    def lose(self, reading: Odometry) -> None:
        """The counters run on, so the next reading that arrives holds this motion too."""
        self._unreported = reading

    def _count(self, travel: Twist) -> Twist:
        """Whole counts alone; the rest of each wheel's travel stays for the next reading."""
        count = self._config.count_m
        if not (count and any(travel)):
            return travel
        self._uncounted += self._wheels.rolled(travel)
        counted = np.round(self._uncounted / count) * count
        self._uncounted -= counted
        return self._wheels.travel(counted)

    def _corrupt(self, travel: Twist, duration: float) -> Twist:
        config = self._config
        if any(travel):
            forward, left, turn = travel
            distance_error, turn_error, veer, scrub = self._constant_errors
            scrubbed = math.copysign(min(abs(turn), 10 * abs(forward)), forward)
            causes = np.array([duration, math.hypot(forward, left), abs(turn)])
            sigmas = config.noise_scale * np.sqrt(causes @ self._variance_by_cause)
            noise = (sigmas * self._rng.standard_normal(3)).tolist()
            travel = Twist(
                forward * (1 + distance_error) + scrub * scrubbed + noise[0],
                left * (1 + distance_error) + noise[1],
                turn * (1 + turn_error) + veer * forward + noise[2],
            )
        if config.false_probability and duration and self._rng.random() < config.false_probability:
            ahead, turned = self._rng.normal(
                0, (config.false_sigma_m, config.false_sigma_rad)
            ).tolist()
            travel = Twist(travel.forward + ahead, travel.left, travel.turn + turned)
        return travel
