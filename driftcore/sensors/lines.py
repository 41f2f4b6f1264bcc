"""A sensor of the distance to painted lines."""

from typing import ClassVar, Literal

from driftcore.sensors.base import Reading
from driftcore.sensors.columns import range_limit
from driftcore.sensors.kind import ReadingFormat, SensorKind, TableForm
from driftcore.sensors.scans import DirectScanner, RayStep, Scan, scan_layout, scan_quantities
from driftcore.settings import NonNegative


class LineScan(Scan):
    """The points where rays cross the middle of painted lines. One ray may cross several lines."""

    __slots__ = ()
    label: ClassVar[str] = "line scans"


class LineSensor(DirectScanner):
    """A sensor that measures the distance to the middle of the nearest painted line, all round.

    Walls and movers block its rays. A ray with nothing to report has an infinite range. Estimators
    ignore a range that is outside the sensor's limits.
    """

    emits: ClassVar[type[Reading]] = LineScan
    kind: Literal["lines"] = "lines"

    step_deg: RayStep = 6.0
    """The angle between neighbouring rays."""
    range_sigma_per_m2: NonNegative = 0.008


_LAYOUT = scan_layout(LineScan)
_TABLE = TableForm.of(
    _LAYOUT, lambda sample: {"kind": "lines", "max_range_m": range_limit(sample)}, file_name="line"
)
_FORMAT = ReadingFormat(
    LineScan, _LAYOUT, (_TABLE,), quantities=scan_quantities, is_intermittent=True
)
KIND = SensorKind(LineSensor, (_FORMAT,))
