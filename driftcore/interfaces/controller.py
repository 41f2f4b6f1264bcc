"""The interface of a controller, which steers a robot along a route."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from driftcore.geometry.planar import Twist
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.estimator import Options
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Reading
from driftcore.sensors.rig import Rig
from driftcore.settings import Settings


class Leg(NamedTuple):
    """The part of a route that leads to the next waypoint."""

    start: tuple[float, float]
    """The waypoint before; on the first leg, where the robot took itself to be."""
    goal: tuple[float, float]
    speed: float
    """The route's, in metres a second."""


class Controller(ABC):
    """Turns an estimate into a velocity. It owns no clock, and draws numbers from `rng` alone."""

    Options: ClassVar[type[Settings]] = Options

    def __init__(self, rig: Rig, prior: Prior, options: Any, rng: np.random.Generator) -> None:
        self.rig = rig
        self.prior = prior
        self.options: Any = options
        self.rng = rng
        self.start()

    def start(self) -> None:  # noqa: B027 (optional)
        """Set up from `rig`, `prior` and `options`."""

    def update(self, reading: Reading) -> None:  # noqa: B027 (optional)
        """Take in a reading of any sensor, for example to avoid obstacles."""

    @abstractmethod
    def steer(self, time: float, estimate: Estimate, leg: Leg) -> Twist:
        """The velocity to hold until the next estimate.

        `estimate` has a pose, and its covariance if there is one, in the frame of the route.
        """
