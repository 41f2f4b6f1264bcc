"""Simulated wheel encoders, which count the wheels' travel whether or not they slip."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from driftcore.geometry.planar import Twist
from driftcore.sensors import Odometer, Odometry
from driftcore.sensors.encoders import SteeredTravel, Travel, WheelTravel
from driftcore.sensors.odometry import PIVOT_CURVATURE_PER_M, scrubbed
from driftcore.settings import NonNegative, Placement, Probability, Real
from sim.robot import RobotConfig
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
    """In the simulator, wheels that stand report exactly zero, with no noise.

    The counters run on through a dropout or an outage, so the next reading holds the whole motion.
    Ticks are whole numbers, and the steering angle is the mean since the reading before.
    """

    count_m: NonNegative = 0.0
    """A wheel's travel for each count of its encoder; 0 for no rounding."""
    wheel_mismatch: Real | None = None
    """The share by which the right wheel overstates its travel, compared with the left. It replaces
    the veer that is otherwise drawn at random."""
    distance_error: Real | None = None
    """The share by which the wheels overstate their travel. By default it is drawn at random."""
    steering_error_deg: Real = 0.0
    """An error that the rig does not know: the steering angle that is read when the wheels point
    straight ahead."""
    gyro: bool = False
    """Whether turns are measured by a gyro, which wheel slip does not affect."""
    false_probability: Probability = 0.0
    """The probability that a reading holds a false motion, which no wheel made."""
    false_sigma_m: NonNegative = 0.1
    """The standard deviation of the distance of a false motion."""
    false_sigma_rad: NonNegative = 0.1
    """The standard deviation of the turn of a false motion."""

    @model_validator(mode="after")
    def _check_output(self) -> Self:
        if self.steering_error_deg and self.output != "steering":
            raise ValueError('steering_error_deg needs output = "steering"')
        if self.output == "motion":
            return self
        if self.gyro:
            raise ValueError('gyro needs output = "motion"; or add an IMU')
        if self.mount.x_m or self.mount.yaw_deg:
            raise ValueError("its wheels are on the robot's axle; drop mount.x_m and mount.yaw_deg")
        if not self.metres_per_unit:
            key = (
                "wheel_radius_m" if self.unit == "rad" or self.ticks_per_turn else "metres_per_tick"
            )
            raise ValueError(f"counts in {self.unit}; add {key}")
        return self

    def fitted_to(self, robot: RobotConfig) -> Self:
        key = {"wheels": "track_m", "steering": "wheelbase_m"}.get(self.output)
        if key is None or getattr(self, key):
            return self
        return self.model_copy(update={key: getattr(robot, key)})

    def reported(self, true: Twist) -> Twist:
        """The inverse of `corrected`, which is linear in a pivot, a left curve and a right one."""
        turn, veer = true.turn / self.turn_scale, self.veer_rad_per_m / self.turn_scale
        scrub, solutions = self.scrub_m, []
        for by_forward, by_turn in (PIVOT_CURVATURE_PER_M, 0), (0, 1), (0, -1):
            if slope := self.distance_scale + scrub * (by_forward - by_turn * veer):
                forward = (true.forward - scrub * by_turn * turn) / slope
                left = true.left / self.distance_scale
                solutions.append(Twist(forward, left, turn - veer * forward))
        return min(solutions, key=lambda travel: math.dist(self.corrected(travel), true))

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> SimulatedSensor:
        encoders = Encoders(self, name, static.robot.wheels(), rng)
        return encoders if self.output == "motion" else RawEncoders(self, encoders)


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
        if config.distance_error is not None:
            self._constant_errors[0] = config.distance_error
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
        if self._config.corrects_travel and any(motion):
            motion = self._config.reported(motion.travel()).arc()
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
            causes = np.array([duration, math.hypot(forward, left), abs(turn)])
            sigmas = config.noise_scale * np.sqrt(causes @ self._variance_by_cause)
            noise = (sigmas * self._rng.standard_normal(3)).tolist()
            travel = Twist(
                forward * (1 + distance_error) + scrub * scrubbed(travel) + noise[0],
                left * (1 + distance_error) + noise[1],
                turn * (1 + turn_error) + veer * forward + noise[2],
            )
        if config.false_probability and duration and self._rng.random() < config.false_probability:
            ahead, turned = self._rng.normal(
                0, (config.false_sigma_m, config.false_sigma_rad)
            ).tolist()
            travel = Twist(travel.forward + ahead, travel.left, travel.turn + turned)
        return travel


class RawEncoders(SimulatedSensor):
    """Sends the wheels' own travel, by the inverse kinematics of the motion that `Encoders` give.

    What such wheels cannot count, which is any sideways motion, is lost.
    """

    first_sample = 0

    def __init__(self, config: OdometryConfig, encoders: Encoders) -> None:
        self._config, self._encoders = config, encoders
        self._steering, self._unreported_s = 0.0, 0.0
        self._unreported = np.zeros(2 if config.output == "wheels" else 1)

    def scale_noise(self, factor: float) -> None:
        self._encoders.scale_noise(factor)

    def remount(self, mount: Placement) -> None:
        self._encoders.remount(mount)

    def measure(self, stamp: float, state: TrueState) -> Travel:
        config, step = self._config, self._encoders.measure(stamp, state)
        roll = self._roll_wheels if config.output == "wheels" else self._roll_steered
        self._unreported += np.divide(
            roll(step.motion.travel()), config.metres_per_unit * config.wheel_scale
        )
        rolled = np.round(self._unreported) if config.unit == "ticks" else self._unreported.copy()
        self._unreported -= rolled
        duration, self._unreported_s = step.duration + self._unreported_s, 0.0
        if config.output == "wheels":
            return WheelTravel(stamp, step.sensor, rolled.item(0), rolled.item(1), duration)
        error = math.radians(config.steering_error_deg - config.steering_offset_deg)
        steering = (self._steering + error) / config.steering_scale
        return SteeredTravel(stamp, step.sensor, rolled.item(), steering, duration)

    def lose(self, reading: Travel) -> None:
        self._unreported += reading.rolled
        self._unreported_s = reading.duration

    def _roll_wheels(self, travel: Twist) -> list[float]:
        config = self._config
        swing = travel.turn * config.track_m / 2
        return [
            (travel.forward - swing) / config.left_scale,
            (travel.forward + swing) / config.right_scale,
        ]

    def _roll_steered(self, travel: Twist) -> list[float]:
        """The steering stays as it was while the vehicle stands."""
        config = self._config
        swing = travel.turn * config.wheelbase_m
        if on_centre_line := travel.forward + travel.turn * config.mount.y_m:
            self._steering = math.atan(swing / on_centre_line)
        if config.driven == "rear":
            return [travel.forward]
        return [math.copysign(math.hypot(travel.forward, swing), on_centre_line)]
