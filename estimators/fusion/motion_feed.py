"""A filter's motion as odometry, for another estimator that serves it as a front end."""

import math

from driftcore.geometry.planar import Pose, Twist
from driftcore.sensors import Odometry, Sensor
from driftcore.sensors.rig import Rig
from estimators.frontends.aid import Context

_NAME = "motion of the filter"
_LONGEST_ARC_S = 1.0  # that the wheels' travel is taken to be one arc for; chosen


class MotionFeed:
    def __init__(self, context: Context) -> None:
        self._context, self._time, self._pose = context, math.inf, Pose()

    def rig_with(self, sensors: dict[str, Sensor]) -> Rig:
        return Rig(sensors={_NAME: self._context.wheels.odometer, **sensors})

    def until(self, time: float) -> Odometry:
        """The wheels' own motion if they are in use, since the filter's has its corrections too."""
        wheels, pose, duration = self._context.wheels, self._context.state.pose, time - self._time
        if duration <= 0:
            motion, duration = Pose(), 0.0
        elif wheels.are_in_use and duration <= _LONGEST_ARC_S:
            motion = Twist(*wheels.history.travel(self._time, time)).arc()
        else:
            motion = self._pose.motion_to(pose)
        if duration or self._time > time:
            self._time, self._pose = time, pose
        return Odometry(time, _NAME, motion, duration)

    def skip_jump(self) -> None:
        """The filter's pose has just changed, and the robot's has not."""
        self._pose = self._context.state.pose
