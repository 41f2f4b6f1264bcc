"""The interface between an estimator and everything that feeds it."""

from abc import ABC, abstractmethod
from types import UnionType
from typing import Any, ClassVar

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.estimate import Estimate, Smoothed
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Reading
from driftcore.sensors.rig import Rig
from driftcore.settings import Settings

Streams = tuple[type[Reading] | UnionType, ...]


class Options(Settings):
    """The base class of the options of an estimator or a controller.

    Give a subclass typed fields with defaults. It is a frozen pydantic model, so the values that
    users set are checked against those types.
    """


class Estimator(ABC):
    """The base class of an estimator, which takes readings one at a time and gives estimates.

    A subclass must set `consumes`, and define `update` and `estimate`. So that runs can be
    repeated, it should use no clock, file or window, and draw random numbers from `rng` alone. The
    first line of its docstring is its summary in `driftlab list`.
    """

    consumes: ClassVar[Streams] = ()
    """A tuple of the reading types that the estimator needs. `A | B` asks for either of two."""
    also_consumes: ClassVar[Streams] = ()
    """A tuple of the reading types that it also takes if the source has them."""
    baseline: ClassVar[str | None] = "dead-reckoning"
    """The estimator to show beside this one: `"dead-reckoning"`, `"gyro-only"` or `None`. An
    estimator that takes both `Odometry` and `Imu` gets `gyro-only` if the source has no wheels."""
    Options: ClassVar[type[Settings]] = Options
    """A subclass of `Options`. Users set its fields as `estimators.NAME.KEY`."""

    def __init__(
        self, rig: Rig, prior: Prior, options: Any = None, rng: np.random.Generator | None = None
    ) -> None:
        self.rig = rig
        """The robot's sensors, with their mounts and noise."""
        self.prior = prior
        """What is known of the start and the map."""
        self.options: Any = self.Options() if options is None else options
        """The values of the options in this run."""
        self.rng = np.random.default_rng(0) if rng is None else rng
        """A NumPy random generator, which the run's seed fixes."""
        self.start()

    def start(self) -> None:  # noqa: B027 (optional)
        """Set up the initial belief from `rig`, `prior` and `options`. This is optional."""

    def sensors_in_use(self) -> list[str] | None:
        """Return the names of the sensors that the estimator takes, if it chooses among them.

        No front end runs for the other sensors. By default it takes every sensor whose type of
        reading it consumes.
        """
        return None

    def notes(self) -> list[str]:
        """Return sentences for the user, which go into the result's notes. This is optional."""
        return []

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        """Return the path at `times` given all the readings so far, or `None` with no smoother.

        A run calls this at its end, with the stamps of the track. If it raises, or gives NaN or a
        wrong shape, a note says so and the causal results are kept. A call must not change later
        answers.
        """
        return None

    @abstractmethod
    def update(self, reading: Reading) -> None:
        """Take in one reading. Readings come calibrated and in time order."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """Return the belief at the time of the newest reading.

        A run calls this after every reading. A call must not change later answers.
        """
