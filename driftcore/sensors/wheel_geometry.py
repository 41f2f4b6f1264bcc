"""Forward kinematics of a differential drive and of the bicycle model, from the rig's keys."""

import math
from typing import Annotated, Literal

from pydantic import AfterValidator

from driftcore.geometry.planar import Twist
from driftcore.sensors.base import Reading, Sensor
from driftcore.sensors.encoders import SteeredTravel, Travel, WheelTravel
from driftcore.settings import Positive, Real


def _not_zero(scale: float) -> float:
    if not scale:
        raise ValueError("should not be 0")
    return scale


_Scale = Annotated[Real, AfterValidator(_not_zero)]
"""The true value over the reported one. It is negative for an encoder that counts backward."""


class WheelGeometry(Sensor):
    """What turns the readings of wheel encoders into motion.

    The `mount` is the middle of the axle. On a steered vehicle it is on the rear axle, and its
    `y_m` says how far to the left of the centre line the measured wheel runs.
    """

    output: Literal["motion", "wheels", "steering"] = "motion"
    """What the device sends: the robot's motion, the travel of the left and the right wheel, or one
    wheel's travel and the steering angle."""
    track_m: Positive | None = None
    """The distance between the left and the right wheel. A log with `output = "wheels"` needs it.
    The simulator takes the robot's."""
    wheelbase_m: Positive | None = None
    """The distance between the axles. A log with `output = "steering"` needs it. The simulator
    takes the robot's."""
    driven: Literal["rear", "front"] = "rear"
    """The wheel of a steered vehicle that is measured. `mount.y_m` says how far to the left of the
    centre line this wheel runs."""

    wheel_unit: Literal["m", "ticks", "rad"] | None = None
    """The unit of a wheel's travel. By default it is ticks if the size of a tick is given, and
    otherwise metres. `"rad"` needs `wheel_radius_m`."""
    metres_per_tick: Positive | None = None
    """A wheel's travel in metres for one tick of its encoder."""
    ticks_per_turn: Positive | None = None
    """The ticks in one turn of a wheel. With `wheel_radius_m`, it replaces `metres_per_tick`."""
    wheel_radius_m: Positive | None = None
    """The radius of the wheels."""
    wraps_at: Positive | None = None
    """The value, in the `wheel_unit`, at which the counters start over. Counters of 16 and 32 bits
    are recognized without it."""

    wheel_scale: _Scale = 1.0
    """The true travel of every wheel divided by the reported travel. It is negative for encoders
    that count backward."""
    left_scale: _Scale = 1.0
    """The same as `wheel_scale`, for the left wheel alone."""
    right_scale: _Scale = 1.0
    """The same as `wheel_scale`, for the right wheel alone."""
    steering_scale: _Scale = 1.0
    """The true steering angle divided by the reported one. It may be negative."""
    steering_offset_deg: Real = 0.0
    """This is added to the steering angle, after `steering_scale` is applied."""

    left_joints: tuple[str, ...] | None = None
    """The names of the left wheels in a ROS `JointState`. Several are averaged."""
    right_joints: tuple[str, ...] | None = None
    """The names of the right wheels in a ROS `JointState`. Several are averaged."""
    wheel_joints: tuple[str, ...] | None = None
    """The names of a steered vehicle's measured wheels in a `JointState`. Several are averaged."""
    steering_joints: tuple[str, ...] | None = None
    """The names of the steering joints in a ROS `JointState`. Several are averaged."""

    @property
    def sends(self) -> type[Reading]:
        return {"wheels": WheelTravel, "steering": SteeredTravel}.get(self.output, self.gives)

    @property
    def unit(self) -> str:
        """The `wheel_unit`, or its default."""
        return self.wheel_unit or ("ticks" if self.metres_per_tick or self.ticks_per_turn else "m")

    @property
    def metres_per_unit(self) -> float | None:
        """None if a key is lacking."""
        radius = self.wheel_radius_m
        by_turn = radius and self.ticks_per_turn and math.tau * radius / self.ticks_per_turn
        return {"m": 1.0, "rad": radius, "ticks": self.metres_per_tick or by_turn}[self.unit]

    def lacking(self, name: str) -> str | None:
        needs = {}
        if self.output == "wheels" and not self.track_m:
            needs["track_m"] = "the distance between the wheels"
        if self.output == "steering" and not self.wheelbase_m:
            needs["wheelbase_m"] = "the distance between the axles"
        if self.output != "motion" and not self.metres_per_unit:
            if self.unit == "rad" or self.ticks_per_turn:
                needs["wheel_radius_m"] = "the wheels' radius"
            else:
                needs["metres_per_tick"] = "a wheel's travel for each tick"
        if not needs:
            return None
        mend = " ".join(f"--set rig.{name}.{key}=METRES" for key in needs)
        what = " and ".join(needs.values())
        return f"{name!r} gives {self.sends.label}, which needs {what}; add {mend}"

    def steering_angle(self, raw: SteeredTravel) -> float:
        return raw.steering * self.steering_scale + math.radians(self.steering_offset_deg)

    def travel(self, raw: Travel) -> Twist:
        """Of the mount. It is NaN if the measured wheel cannot roll at that steering angle."""
        metres = (self.metres_per_unit or math.nan) * self.wheel_scale
        if isinstance(raw, WheelTravel):
            left, right = raw.left * self.left_scale * metres, raw.right * self.right_scale * metres
            return Twist((left + right) / 2, 0.0, (right - left) / (self.track_m or math.nan))
        if not raw.distance:
            return Twist()
        if not abs(angle := self.steering_angle(raw)) <= math.pi:
            return Twist(math.nan, 0.0, math.nan)
        # These are for each metre that a front wheel on the centre line rolls.
        turn = math.sin(angle) / (self.wheelbase_m or math.nan)
        forward = math.cos(angle) - turn * self.mount.y_m
        measured = forward if self.driven == "rear" else math.hypot(forward, math.sin(angle))
        rolled = raw.distance * metres / measured if measured > 0 else math.nan
        return Twist(forward * rolled, 0.0, turn * rolled)
