"""The interface between a filter and its aids: the front ends that correct its prediction."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Reading
from estimators.core.calibration import Calibration
from estimators.core.consistency import ConsistencyMonitor
from estimators.core.noise import Corrections, by_analogy
from estimators.core.state import State
from estimators.frontends.smoothing.batch import Batch
from estimators.models.wheels import Wheels


@dataclass
class Context:
    """The parts of a filter that its aids share."""

    prior: Prior
    state: State
    wheels: Wheels
    intrinsics: Calibration
    monitor: ConsistencyMonitor

    def learn(self, reading: Reading, corrections: Corrections, sensor_factor: float = 1.0) -> None:
        """Call it after an update, with its `corrections` and that sensor's noise level."""
        self.monitor.vouch(reading, corrections)
        if (wheels := self.wheels).are_in_use:
            wheels.noise.expect(by_analogy(sensor_factor))
            wheels.noise.learn(corrections)
            self.intrinsics.review(self.state, reading.time, wheels.history.feigned_scale_errors)


class Aid(ABC):
    """It adds its own blocks to the state, and fuses the readings of some sensors."""

    @abstractmethod
    def observe(self, reading: Any) -> None:
        """The state is at the reading's time."""

    def unmodelled(self) -> Floats | None:
        """(3, 3) the covariance of errors that it gives the pose, and that are not in the state."""
        return None

    def learned(self) -> dict[str, Parameter]:
        return {}

    def notes(self) -> list[str]:
        return []

    def recall(self, batch: Batch) -> None:  # noqa: B027 (optional)
        """Add what it has recorded to the smoother's `batch`, and change nothing of its own."""

    def move(self, change: Pose) -> None:  # noqa: B027 (most keep nothing outside the state)
        """Follow the state into another frame, in which the old one has the pose `change`."""
