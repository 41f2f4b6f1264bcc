"""Wheel odometry: the motion between two readings, and its noise."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

from driftcore.geometry.planar import Pose, Twist
from driftcore.sensors.base import Reading, Sensor
from driftcore.settings import MotionSigma, Settings


@dataclass(frozen=True, slots=True, eq=False)
class Odometry(Reading):
    """The robot's motion since the reading before. Exactly zero says that the wheels stood."""

    motion: Pose
    """The body frame now, in the body frame `duration` seconds ago."""
    duration: float

    label: ClassVar[str] = "odometry"
    is_frame: ClassVar[bool] = False


class MotionNoise(Settings):
    """Random error in travel, as the sigma that one unit of its cause builds up."""

    forward_m: MotionSigma = 0.0
    left_m: MotionSigma = 0.0
    turn_rad: MotionSigma = 0.0


class Odometer(Sensor):
    """Wheel odometry. Variances add up over time in motion, distance and angle turned."""

    emits: ClassVar[type[Reading]] = Odometry
    kind: Literal["odometry"] = "odometry"

    noise_per_second: MotionNoise = MotionNoise()
    noise_per_metre: MotionNoise = MotionNoise()
    noise_per_radian: MotionNoise = MotionNoise()
    # How far the constant errors of this kind of robot may be from zero.
    distance_scale_sigma: MotionSigma = 0.0
    """Relative error of distances."""
    turn_scale_sigma: MotionSigma = 0.0
    """Relative error of turns."""
    veer_sigma_rad_per_m: MotionSigma = 0.0
    """Unreported turning when driving, as unequal wheels cause."""
    scrub_sigma_m: MotionSigma = 0.0
    """Forward distance lost or gained for each radian turned on the move."""

    def variances(self, travel: Twist, duration: float) -> tuple[float, float, float]:
        """The nominal variances of `travel`: forward, left, turn. Wheels that stand add none."""
        distance, angle = math.hypot(travel.forward, travel.left), abs(travel.turn)
        if not (distance or angle):
            return 0.0, 0.0, 0.0
        s, m, r = self.noise_per_second, self.noise_per_metre, self.noise_per_radian
        return (
            s.forward_m**2 * duration + m.forward_m**2 * distance + r.forward_m**2 * angle,
            s.left_m**2 * duration + m.left_m**2 * distance + r.left_m**2 * angle,
            s.turn_rad**2 * duration + m.turn_rad**2 * distance + r.turn_rad**2 * angle,
        )

    def calibrate(self, raw: Odometry) -> Reading:
        mount, motion = self.mount, raw.motion
        if (mount.x_m or mount.y_m or mount.yaw_deg) and any(motion):
            motion = mount.pose.compose(motion).compose(mount.pose.inverse())
        elif not self.time_offset_s:
            return raw
        return Odometry(self._measured_at(raw.time), raw.sensor, motion, raw.duration)


TYPICAL_ODOMETER = Odometer(
    noise_per_metre=MotionNoise(forward_m=0.05, left_m=0.03, turn_rad=0.05),
    noise_per_radian=MotionNoise(forward_m=0.03, left_m=0.03, turn_rad=0.15),
    distance_scale_sigma=0.03,
    turn_scale_sigma=0.03,
    veer_sigma_rad_per_m=0.02,
)
"""Generous figures for an indoor robot of which nothing is known."""
