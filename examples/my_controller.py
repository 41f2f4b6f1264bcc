"""A controller of your own:

driftlab run steer-by-estimate --set robot.controller=examples/my_controller.py:LineKeeper
"""

import math

import driftlab


class LineKeeper(driftlab.Controller):
    """Aims at a point a little ahead on the leg, and so returns to the line between waypoints."""

    class Options(driftlab.Options):
        look_ahead_m: float = 0.6

    def steer(self, time: float, estimate: driftlab.Estimate, leg: driftlab.Leg) -> driftlab.Twist:
        assert estimate.pose
        (x0, y0), (x1, y1) = leg.start, leg.goal
        goal = driftlab.Pose(x1, y1, math.atan2(y1 - y0, x1 - x0))
        x, y, yaw = goal.motion_to(estimate.pose)  # x is negative before the goal
        aim = min(x + self.options.look_ahead_m, 0.0)
        off_course = driftlab.wrap(math.atan2(-y, aim - x) - yaw)
        return driftlab.Twist(leg.speed * max(math.cos(off_course), 0) ** 4, 0, 3 * off_course)
