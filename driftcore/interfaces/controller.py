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
    """The x and y of the waypoint before. On the first leg, it is the robot's estimated
    position."""
    goal: tuple[float, float]
    """The x and y of the next waypoint."""
    speed: float
    """The speed that the route asks for, in m/s."""


class Controller(ABC):
    """The base class of a controller, which turns an estimate into a velocity command.

    A subclass must define `steer`. So that runs can be repeated, it should read no clock, and draw
    random numbers from `rng` alone.
    """

    Options: ClassVar[type[Settings]] = Options
    """A subclass of `Options`. Users set its fields as `robot.controller.KEY`."""

    def __init__(self, rig: Rig, prior: Prior, options: Any, rng: np.random.Generator) -> None:
        self.rig = rig
        """The robot's sensors."""
        self.prior = prior
        """What is known of the start and the map."""
        self.options: Any = options
        """The values of the options in this run."""
        self.rng = rng
        """A NumPy random generator, which the run's seed fixes."""
        self.start()

    def start(self) -> None:  # noqa: B027 (optional)
        """Set the controller up from `rig`, `prior` and `options`. This is optional."""

    def update(self, reading: Reading) -> None:  # noqa: B027 (optional)
        """Take in a reading of any sensor, for example to avoid obstacles. This is optional."""

    @abstractmethod
    def steer(self, time: float, estimate: Estimate, leg: Leg) -> Twist:
        """Return the velocity to hold until the next estimate.

        `estimate` has the pose, the covariance and the health from the estimator that
        `robot.steer_by` names, in the frame of the route. The velocity is limited to what the drive
        can do. This method is not called while the robot has to stand still.
        """
