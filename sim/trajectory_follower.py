"""Follows a recorded trajectory by feed-forward, with gentle feedback on the pose."""

import bisect
import math

from driftcore.geometry.planar import Pose, Twist, wrap
from driftcore.geometry.trajectory import Trajectory
from sim.timed_route import CATCH_UP_M_S, Drive, timed_route

# All of these are chosen.
_SETTLING_S = 0.7
"""The time constant of errors along the way and of heading, and of all errors of an omni drive."""
_SETTLING_M, _SETTLING_STEPS = 0.2, 3
"""A sideways error fades over this much travel, or over that of so many steps if that is more."""
_ASTRAY_M = 0.5
"""Further from the route than this and half a second's travel, the robot heads straight for it."""
_CREEP_M_S = 0.02
"""A steered drive rolls up to this fast for no other reason than to turn."""
_NOTED_M = 0.3
"""A robot that is ever further than this from where the file has it gets a note."""
_TICK_S = 1e-7
"""Below the microseconds that times are counted in, and above their rounding errors."""


class TrajectoryFollower:
    """It steers by the true pose. While the route stands still, so does the robot, wherever it is.

    A drive that cannot go sideways has the tracking law of Kanayama and others, whose sideways gain
    grows with the speed, so that jitter does not turn a slow robot.
    """

    def __init__(self, trajectory: Trajectory, drive: Drive, repeat: bool) -> None:
        self._route, self._drive = timed_route(trajectory, drive, repeat), drive
        self._times: list[float] = self._route.times.tolist()
        self._repeat = repeat
        self._worst = _NOTED_M, math.nan  # The distance from the file's place, and when.

    def steer(self, time: float, pose: Pose) -> tuple[Twist, float]:
        route, times = self._route, self._times
        lap, within = divmod(time + _TICK_S, times[-1])
        if lap and not self._repeat:
            return Twist(), math.inf
        step = bisect.bisect_right(times, within) - 1
        begins, ends = times[step], times[step + 1]
        until, gone = round(lap * times[-1] + ends, 6), within - _TICK_S - begins
        ahead, target = Twist(*route.twists[step].tolist()), Pose(*route.poses[step].tolist())
        if gone > _TICK_S:
            target = target.compose(ahead.times(gone).arc())
        elif (behind := math.dist(pose[:2], route.due[step].tolist())) > self._worst[0]:
            self._worst = behind, time
        if not any(ahead):
            return Twist(), until
        rate = 1 / max(_SETTLING_S, 2 * (ends - begins))
        if self._drive.kind == "omni":
            return _omni(ahead, pose.motion_to(target), rate), until
        return self._rolling(ahead, pose.motion_to(target), rate, ends - begins), until

    def notes(self) -> list[str]:
        distance, time = self._worst
        if math.isnan(time):
            return []
        return [
            f"the robot fell behind its route, by up to {distance:.2f} m at {time:.1f} s; check "
            "for a wall in its way, and robot.radius_m, max_speed_m_s, max_turn_deg_s and drive"
        ]

    def _rolling(self, ahead: Twist, error: Pose, rate: float, step_s: float) -> Twist:
        """`error` is the target as seen from the robot."""
        speed, radius = abs(ahead.forward), self._drive.turning_radius
        if math.hypot(error.x, error.y) > _ASTRAY_M + speed / 2:
            aim = error.compose(Pose(ahead.forward))
            off_course = math.atan2(aim.y, aim.x)
            share = 1.0 if radius else max(math.cos(off_course), 0.0)
            return Twist(share * (speed + CATCH_UP_M_S), 0.0, 2 * rate * off_course)
        forward = ahead.forward * math.cos(error.yaw) + rate * error.x
        reach = max(_SETTLING_M, _SETTLING_STEPS * abs(forward) * step_s, radius / 2)
        # The gains of heading and offset are those of critical damping over the distance driven.
        approach = math.atan(error.y / (2 * reach)) * math.copysign(1, forward)
        turn = ahead.turn + rate * error.yaw + 2 * abs(forward) / reach * wrap(error.yaw + approach)
        creep = min(abs(turn) * radius, _CREEP_M_S)
        return Twist(math.copysign(max(abs(forward), creep), forward), 0.0, turn)


def _omni(ahead: Twist, error: Pose, rate: float) -> Twist:
    cos, sin = math.cos(error.yaw), math.sin(error.yaw)
    gain = rate / max(rate * math.hypot(error.x, error.y) / CATCH_UP_M_S, 1.0)
    return Twist(
        cos * ahead.forward - sin * ahead.left + gain * error.x,
        sin * ahead.forward + cos * ahead.left + gain * error.y,
        ahead.turn + rate * error.yaw,
    )
