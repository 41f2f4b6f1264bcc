"""A sensor of the distance to painted lines."""

from typing import ClassVar, Literal

from driftcore.sensors.base import Reading
from driftcore.sensors.scans import LineScan, RayStep, Scanner
from driftcore.settings import (
    NonNegative,
)


class LineSensor(Scanner):
    """The distance to the nearest painted line, all round."""

    emits: ClassVar[type[Reading]] = LineScan
    kind: Literal["lines"] = "lines"

    step_deg: RayStep = 6.0
    range_sigma_per_m2: NonNegative = 0.008
