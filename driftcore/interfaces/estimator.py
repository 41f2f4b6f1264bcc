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
    """An estimator's options: subclass it with typed fields that have defaults."""


class Estimator(ABC):
    """Takes readings one at a time, in time order, and says what it believes on request.

    It owns no clock, file or window, and draws random numbers from `rng` alone. The first line of
    a subclass's docstring is its summary in `driftlab list`.
    """

    consumes: ClassVar[Streams] = ()
    """The streams that it cannot run without. `A | B` asks for either."""
    also_consumes: ClassVar[Streams] = ()
    """The streams that it takes where the source has them."""
    baseline: ClassVar[str | None] = "dead-reckoning"
    """The estimator to show beside it, where the source has that one's streams."""
    Options: ClassVar[type[Settings]] = Options

    def __init__(
        self, rig: Rig, prior: Prior, options: Any = None, rng: np.random.Generator | None = None
    ) -> None:
        self.rig = rig
        self.prior = prior
        self.options: Any = self.Options() if options is None else options
        self.rng = np.random.default_rng(0) if rng is None else rng
        self.start()

    def start(self) -> None:  # noqa: B027 (optional)
        """Set up the first belief from `rig`, `prior` and `options`."""

    def sensors_in_use(self) -> list[str] | None:
        """Where it chooses among the rig's sensors, the names of those that it takes."""
        return None

    def notes(self) -> list[str]:
        """What its user should know about the run so far."""
        return []

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        """The path at those `times` given all the readings so far, if it has a smoother.

        Asking must not change later answers.
        """
        return None

    @abstractmethod
    def update(self, reading: Reading) -> None:
        """Take in one reading of a consumed stream."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """The belief at the newest reading's time. Asking must not change later answers."""
