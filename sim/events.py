"""Faults that a scenario schedules."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftcore.bounds import MAX_DURATION_S
from driftcore.geometry.planar import Twist
from driftcore.sensors import CameraPlacement, SpatialMount
from driftcore.settings import NonNegative, Placement, Point, Positive, Probability, Real, Settings
from sim.wheels import Wheels


class Span(Settings):
    at_s: NonNegative
    duration_s: Positive

    @property
    def end_s(self) -> float:
        return self.at_s + self.duration_s

    def is_active(self, time: float) -> bool:
        return self.at_s <= time < self.end_s


class Slip(Span):
    """Wheels turn, and odometry counts it, but part of their travel moves the robot nowhere."""

    kind: Literal["slip"] = "slip"
    wheels: Literal[
        "all", "left", "right", "front-left", "front-right", "rear-left", "rear-right"
    ] = "all"
    loss: Probability = 0.5
    """The share of their travel that is lost."""

    def on_ground(self, twist: Twist, wheels: Wheels) -> Twist:
        """The robot's velocity while its wheels turn as for `twist`."""
        slips = [self.wheels == "all" or name.endswith(self.wheels) for name in wheels.names]
        return wheels.travel(wheels.rolled(twist) * (1 - self.loss * np.array(slips)))


class Kidnap(Settings):
    """The robot is somewhere else at once, and its wheels do not notice."""

    kind: Literal["kidnap"] = "kidnap"
    at_s: NonNegative
    to: Placement | None = None
    """Without it, a random free spot and heading within the world's bounds."""


class Outage(Span):
    """A sensor delivers nothing."""

    kind: Literal["outage"] = "outage"
    sensor: str


class Cover(Span):
    """The lens of a camera on the robot is covered: its frames come, and are dark."""

    kind: Literal["cover"] = "cover"
    sensor: str


class Knock(Settings):
    """A fixed camera's pose changes by these amounts, and stays so."""

    kind: Literal["knock"] = "knock"
    at_s: NonNegative
    sensor: str
    x_m: Real = 0.0
    y_m: Real = 0.0
    z_m: Real = 0.0
    yaw_deg: Real = 0.0
    tilt_deg: Real = 0.0
    roll_deg: Real = 0.0

    def applied_to(self, placement: CameraPlacement) -> CameraPlacement:
        return placement.model_copy(update={key: v + getattr(self, key) for key, v in placement})


class Fault(Span):
    """A sensor goes on sending, and what it sends is wrong. The rig does not know."""

    kind: Literal["fault"] = "fault"
    duration_s: Positive = float(MAX_DURATION_S)
    sensor: str
    mount: SpatialMount = SpatialMount()
    """Added to the sensor's mount."""
    shift_m: Point = (0.0, 0.0)
    """It senses the robot so far from where it is, along the world's axes."""
    scale: dict[str, Real] = Field(default_factory=dict)
    """By a column of its readings, such as `range`, a factor."""
    bias: dict[str, Real] = Field(default_factory=dict)
    """By a column and a unit, such as `range_m`, what is added to each reading."""
    frozen: bool = False
    """Whether it repeats its last reading, under new stamps."""


Event = Annotated[Slip | Kidnap | Outage | Cover | Knock | Fault, Field(discriminator="kind")]
