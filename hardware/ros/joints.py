"""Wheel travel and steering in a sensor_msgs/JointState, by the joints' names.

A joint is a wheel if its name says so, and also says left or right. Several wheels on one side are
averaged. If a joint is named as steering, the vehicle is steered, and its rear wheels are measured.
The reader uses the joints' positions, or else their velocities.

For joints with other names, choose the topic with `source.topics.odometry`. Then set
`rig.odometry.left_joints` and `right_joints`, or `wheel_joints` and `steering_joints`.

The joints need the wheels' radius, and the track or the wheelbase. Until those keys are set, the
bag plays without its joints, and a note says so.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from driftcore.sensors import Odometer, SteeredTravel, WheelTravel
from driftcore.sensors.encoders import Travel, TravelSteps
from hardware.ros import messages

_WHEEL = re.compile("wheel|tire|tyre|axle|track|drive|traction|sprocket")
_STEERING = re.compile("steer|hinge")
_PASSIVE = re.compile("cast[eo]r|swivel|suspension|drop|shock|steering_?wheel")
_SIDES = {
    "left_joints": re.compile(r"left|(?<![a-z])([frb]?l|l[frb])(?![a-z])"),
    "right_joints": re.compile(r"right|(?<![a-z])([frb]?r|r[fb])(?![a-z])"),
}
_REAR = re.compile(r"rear|back|(?<![a-z])([rb][lr]|l[rb])(?![a-z])")
_UNIT = re.compile(r"_in_(m|ticks)$")
"""A joint's position is an angle, unless its name ends as `joint_state` writes it."""


def joint_names(samples: Sequence[Any]) -> list[str]:
    return [name for message in samples for name in message.name]


def joint_keys(names: Sequence[str]) -> dict[str, Any]:
    """The rig keys of an odometer with these joints; none unless the names show its wheels."""
    moving = [name for name in dict.fromkeys(names) if not _PASSIVE.search(name.lower())]
    steering = [name for name in moving if _STEERING.search(name.lower())]
    wheels = [name for name in moving if _WHEEL.search(name.lower()) and name not in steering]
    if steering and wheels:
        rear = [name for name in wheels if _REAR.search(name.lower())]
        is_front = all("front" in name.lower() for name in wheels)
        keys: dict[str, Any] = {"output": "steering", "driven": "front" if is_front else "rear"}
        keys |= {"wheel_joints": rear or wheels, "steering_joints": steering}
    else:
        keys = {key: [n for n in wheels if side.search(n.lower())] for key, side in _SIDES.items()}
        if not all(keys.values()):
            return {}
        keys["output"] = "wheels"
    unit = _UNIT.search(wheels[0])
    return keys | {"wheel_unit": unit[1] if unit else "rad"}


class JointSteps:
    """Turns one sensor's messages into travel: by their positions, or else by their velocities."""

    def __init__(self, sensor: str, keys: Mapping[str, Any]) -> None:
        self._sensor, self._is_steered = sensor, keys.get("output") == "steering"
        self._keys = ("wheel_joints", "steering_joints") if self._is_steered else tuple(_SIDES)
        self._groups = [keys.get(key) or () for key in self._keys]
        gives = SteeredTravel if self._is_steered else WheelTravel
        self._by_position = TravelSteps(gives, sensor)
        self._by_speed = TravelSteps(gives, sensor, are_speeds=True)
        self._has_matched = False

    def __call__(self, time: float, message: Any) -> Travel | None:
        """None for a message of other joints, as an arm sends on the same topic."""
        places, speeds = (
            self._means(message.name, v) for v in (message.position, message.velocity)
        )
        if self._is_steered:
            speeds[1] = places[1]
        for steps, numbers in (self._by_position, places), (self._by_speed, speeds):
            if math.isfinite(sum(numbers)):
                self._has_matched = True
                return steps(time, np.array(numbers))
        if not self._has_matched:
            keys = " and ".join(f"rig.{self._sensor}.{key}" for key in self._keys)
            raise ValueError(f"has {', '.join(message.name)[:200]}, and no values for {keys}")
        return None

    def _means(self, names: Sequence[str], values: Any) -> list[float]:
        by_name = dict(zip(names, values.tolist(), strict=False))
        return [
            sum(by_name.get(name, math.nan) for name in group) / len(group) if group else math.nan
            for group in self._groups
        ]


def joint_state(head: Any, odometer: Odometer, counters: Sequence[float]) -> Any:
    """The message for what a `TravelSum` gives."""
    unit = "" if odometer.unit == "rad" else f"_in_{odometer.unit}"
    names = [
        odometer.left_joints or [f"left_wheel{unit}"],
        odometer.right_joints or [f"right_wheel{unit}"],
    ]
    if odometer.output == "steering":
        wheel = f"{odometer.driven}_wheel{unit}"
        names = [odometer.wheel_joints or [wheel], odometer.steering_joints or ["steering"]]
    places = {name: value for group, value in zip(names, counters, strict=True) for name in group}
    values, nothing = np.array([*places.values()]), np.empty(0)
    return messages.build(messages.JOINT_STATE, head, [*places], values, nothing, nothing)
