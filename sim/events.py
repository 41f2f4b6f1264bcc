"""What a scenario schedules: faults, and what a person did to a run."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftcore.bounds import MAX_DURATION_S, MAX_NOISE_SCALE
from driftcore.geometry.planar import Twist
from driftcore.sensors import CameraPlacement, SpatialMount
from driftcore.settings import NonNegative, Placement, Point, Positive, Probability, Real, Settings
from sim.wheels import Wheels


class Span(Settings):
    at_s: NonNegative
    """The time at which the event begins."""
    duration_s: Positive
    """How long the event lasts."""

    @property
    def end_s(self) -> float:
        return self.at_s + self.duration_s

    def is_active(self, time: float) -> bool:
        return self.at_s <= time < self.end_s


class Slip(Span):
    """Wheels slip. Odometry counts all their travel, but a part of it does not move the robot."""

    kind: Literal["slip"] = "slip"
    wheels: Literal[
        "all", "left", "right", "front-left", "front-right", "rear-left", "rear-right"
    ] = "all"
    """The wheels that slip. Names such as `"front-left"` are for an omni drive."""
    loss: Probability = 0.5
    """The share of these wheels' travel that is lost."""

    def on_ground(self, twist: Twist, wheels: Wheels) -> Twist:
        """The robot's velocity while its wheels turn as for `twist`."""
        slips = [self.wheels == "all" or name.endswith(self.wheels) for name in wheels.names]
        return wheels.travel(wheels.rolled(twist) * (1 - self.loss * np.array(slips)))


class Kidnap(Settings):
    """The robot jumps to another place, and its odometry does not notice."""

    kind: Literal["kidnap"] = "kidnap"
    at_s: NonNegative
    """The time of the jump."""
    to: Placement | None = None
    """The pose after the jump. By default it is a random free spot and heading in the world."""


class Outage(Span):
    """A sensor delivers no readings for some time."""

    kind: Literal["outage"] = "outage"
    sensor: str
    """The name of the sensor."""


class Cover(Span):
    """The lens of a camera on the robot is covered, so it gives dark frames, or no features."""

    kind: Literal["cover"] = "cover"
    sensor: str
    """The name of the camera."""


class Knock(Settings):
    """A fixed camera is knocked into another pose, and stays there."""

    kind: Literal["knock"] = "knock"
    at_s: NonNegative
    """The time of the knock."""
    sensor: str
    """The name of the camera."""
    x_m: Real = 0.0
    """This is added to the camera's x."""
    y_m: Real = 0.0
    """This is added to the camera's y."""
    z_m: Real = 0.0
    """This is added to the camera's height."""
    yaw_deg: Real = 0.0
    """This is added to the camera's yaw."""
    tilt_deg: Real = 0.0
    """This is added to the camera's tilt."""
    roll_deg: Real = 0.0
    """This is added to the camera's roll."""

    def applied_to(self, placement: CameraPlacement) -> CameraPlacement:
        return placement.model_copy(update={key: v + getattr(self, key) for key, v in placement})


class Fault(Span):
    """A sensor goes on sending, but its readings are wrong. The estimators are not told.

    `scale` and `bias` name the columns of the raw reading, so they do not apply to images. A wrong
    name is refused with a list of the right ones. Odometry has the step's `x`, `y` and `yaw`; or
    `left` and `right`; or `distance` and `steering`.
    """

    kind: Literal["fault"] = "fault"
    duration_s: Positive = float(MAX_DURATION_S)
    """How long the fault lasts. The default is longer than any run."""
    sensor: str
    """The name of the sensor."""
    mount: SpatialMount = SpatialMount()
    """This is added to the sensor's mount, as in `{ yaw_deg = 10 }`."""
    shift_m: Point = (0.0, 0.0)
    """A sensor of position senses the robot this far from where it is, along the world's x and
    y."""
    scale: dict[str, Real] = Field(default_factory=dict)
    """A factor for each column that is named, as in `{ range = 1.2 }`."""
    bias: dict[str, Real] = Field(default_factory=dict)
    """What is added to each column that is named with its unit: `{ range_m = 0.5 }`, `{
    gyro_z_deg_s = 2 }`, `{ heading_deg = 30 }` or `{ mag_x_ut = 20 }`."""
    frozen: bool = False
    """Whether the sensor repeats its last reading under new stamps."""


class Drive(Settings):
    """The robot leaves its commands or route and holds a velocity, as when driven by hand."""

    kind: Literal["drive"] = "drive"
    at_s: NonNegative
    """The time from which the velocity holds."""
    forward_m_s: Real = 0.0
    """The speed forward."""
    left_m_s: Real = 0.0
    """The speed to the left, for an omni drive."""
    turn_deg_s: Real = 0.0
    """The turn rate, counter-clockwise."""

    @property
    def twist(self) -> Twist:
        return Twist(self.forward_m_s, self.left_m_s, math.radians(self.turn_deg_s))


class Resume(Settings):
    """The robot follows the scenario's commands or route again."""

    kind: Literal["resume"] = "resume"
    at_s: NonNegative
    """The time at which the last `drive` event ends."""


class Noise(Settings):
    """A sensor's real noise changes by a factor, and stays so. The estimators are not told."""

    kind: Literal["noise"] = "noise"
    at_s: NonNegative
    """The time of the change."""
    sensor: str
    """The name of the sensor."""
    factor: Annotated[Positive, Field(le=MAX_NOISE_SCALE)]
    """The factor by which the sensor's present noise is multiplied."""


class Mute(Span):
    """A sensor's readings come, and are withheld from the estimators.

    This event alone also suits a log or a live robot, where time counts from the first reading.
    """

    kind: Literal["mute"] = "mute"
    duration_s: Positive = float(MAX_DURATION_S)
    """How long the sensor is muted. The default is longer than any run."""
    sensor: str
    """The name of the sensor."""


Event = Annotated[
    Slip | Kidnap | Outage | Cover | Knock | Fault | Drive | Resume | Noise | Mute,
    Field(discriminator="kind"),
]
