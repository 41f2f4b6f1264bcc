"""Odometry from any message that has a pose, a twist, or a speed and a steering angle.

The reader uses the first of these that the bag has. `source.topics.odometry` chooses any of them,
whatever its name.

- An `Odometry` message. If its position never changes or is not filled in, its twist is integrated.
- A link of `/tf` that leads from a frame named `odom`. If the frames have other names, the reader
  takes the lowest link that carries the sensors along, with a warning. It never takes a link from
  `map`.
- A `PoseStamped`, `PoseWithCovarianceStamped` or `TransformStamped` whose topic or frame is named
  `odom`.
- A `TwistWithCovarianceStamped` or `TwistStamped` that is not in a map's axes, and whose name
  suggests no command, truth or GNSS receiver. It is integrated by the trapezoidal rule. If you
  choose a topic of commands, each command holds until the next.
- A `JointState` whose joints are named as in the section "Wheels in a JointState".
- An `AckermannDriveStamped` whose name suggests a measurement, such as `state` or `feedback`. It
  needs `rig.odometry.wheelbase_m`.
- A `Twist` whose name suggests a measurement. It has no stamp, so its time of arrival is used.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from driftcore.geometry.planar import Pose, Twist
from driftcore.sensors import Reading, SteeredTravel
from driftcore.sensors.encoders import TravelSteps
from driftcore.sensors.odometry import PoseSteps, VelocitySteps
from hardware.ros import messages
from hardware.ros.joints import JointSteps


class MotionSteps:
    """For one sensor. A command holds until the next, and a measured twist is a sample."""

    def __init__(self, sensor: str, keys: Mapping[str, Any], *, is_command: bool) -> None:
        self._poses, self._joints = PoseSteps(sensor), JointSteps(sensor, keys)
        self._twists = VelocitySteps(sensor, are_samples=not is_command)
        self._steering = TravelSteps(SteeredTravel, sensor, are_speeds=True)
        self.pose: Pose | None = None
        """The latest that a message has stated."""

    def __call__(self, time: float, message: Any) -> Reading | None:
        kind = message.__msgtype__
        if kind == messages.JOINT_STATE:
            return self._joints(time, message)
        if kind == messages.ACKERMANN:
            drive = message.drive
            return self._steering(time, np.array([drive.speed, drive.steering_angle]))
        if kind in messages.TWISTS:
            return self._twists.to(time, _twist(message))
        twist = _twist(message) if kind == messages.ODOMETRY else None
        x, y, _, *quaternion = messages.pose_numbers(message)
        if not math.isfinite(x + y) or not 0.5 < math.hypot(*quaternion) < 2:
            # A driver that has only a twist leaves the pose at zeros, or fills it with NaN.
            if self.pose or not twist or (math.isfinite(x + y) and (x or y)):
                raise ValueError(
                    "has no orientation" if math.isfinite(x + y) else "has no position"
                )
            return self._twists.to(time, twist)
        self.pose = Pose(x, y, messages.yaw_of(*quaternion))
        return self._poses.to(time, self.pose, twist)


def _twist(message: Any) -> Twist:
    while hasattr(message, "twist"):
        message = message.twist
    return Twist(message.linear.x, message.linear.y, message.angular.z)
