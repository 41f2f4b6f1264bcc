"""Faults that a scenario schedules."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from driftcore.geometry import Twist
from driftcore.settings import NonNegative, Placement, Positive, Probability, Settings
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


Event = Annotated[Slip | Kidnap | Outage, Field(discriminator="kind")]
