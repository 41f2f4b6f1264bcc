"""A sensor kind that a user defines in one file, by a function that predicts it from the pose."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.sensors.base import Reading, Sensor


@dataclass(frozen=True, slots=True, eq=False)
class Measurement(Reading):
    """The base of the readings of users' own sensors."""

    label: ClassVar[str] = "measurements of a user's sensor"


class CustomSensor(Sensor):
    @abstractmethod
    def residual(self, pose: Pose, reading: Measurement) -> Floats:
        """Measured less predicted, for the sensor at `pose`, with angles wrapped."""

    @abstractmethod
    def sigmas(self, reading: Measurement) -> Floats:
        """Of each of the residual's components."""
