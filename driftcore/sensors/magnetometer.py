"""A three-axis magnetometer."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

from numpy.typing import ArrayLike

from driftcore.arrays import Floats, frozen
from driftcore.geometry.planar import spatial_rotation
from driftcore.sensors.base import Axes, Reading, Sensor, SpatialMount
from driftcore.sensors.kind import Column, Layout, ReadingFormat, SensorKind, TableForm
from driftcore.sensors.quantities import Quantity
from driftcore.settings import Positive, Real

TESLA_PER_UT = 1e-6


@dataclass(frozen=True, slots=True, eq=False, init=False)
class MagneticField(Reading):
    """One sample of a magnetometer."""

    field: Floats
    """(3,) The field in the body's axes, in tesla. Estimators use only ratios, so any unit
    works."""

    label: ClassVar[str] = "magnetometer samples"
    is_frame: ClassVar[bool] = False

    def __init__(self, time: float, sensor: str, field: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        object.__setattr__(self, "field", frozen(field))
        if self.field.shape != (3,):
            raise ValueError("field should have three numbers")


class Magnetometer(Sensor):
    """A three-axis magnetometer. It gives the heading in a frame with x east and y north.

    In a simulation the world's x axis points east, unless the `datum` of a GNSS sensor turns it.
    """

    emits: ClassVar[type[Reading]] = MagneticField
    kind: Literal["magnetometer"] = "magnetometer"

    mount: SpatialMount = SpatialMount()
    declination_deg: Real = 0.0
    """The angle by which the Earth's field points east of true north."""
    field_offset_ut: Axes = Axes()
    """The known hard-iron offset in the body's axes, which is subtracted. For readings that are not
    in tesla, give it in millionths of their unit."""
    noise_share: Positive = 0.015
    """The standard deviation of each axis's noise, divided by the field's strength."""

    def calibrate(self, raw: MagneticField) -> Reading:
        if any(angles := self.mount.angles):
            raw = MagneticField(raw.time, raw.sensor, spatial_rotation(*angles) @ raw.field)
        if offset := self.field_offset_ut:
            raw = MagneticField(raw.time, raw.sensor, raw.field - TESLA_PER_UT * offset.vector)
        return super().calibrate(raw)


_FLUX_DENSITY = Quantity(
    {"t": 1, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9, "g": 1e-4, "mg": 1e-7}, takes_any_unit=True
)
_STRONGEST_T = 0.01
"""Numbers above this are not in tesla. It is chosen, at 200 times the Earth's field."""


def _quantities(sample: MagneticField, sensor: Magnetometer) -> dict[str, ArrayLike]:
    strength = math.hypot(*sample.field.tolist())
    return {"field uT": strength * 1e6} if strength < _STRONGEST_T else {"field": strength}


def _column(axis: str) -> Column:
    words = "mag|magn|magnet(o(meter)?)?|magnetic(field)?|magfield"
    headers = f".*({words})(raw)?{axis}|(imu)?m{axis}|compass{axis}|{axis}({words})"
    return Column(f"mag_{axis}", _FLUX_DENSITY, headers)


_LAYOUT = Layout(
    tuple(map(_column, "xyz")),
    lambda sample: tuple(sample.field.tolist()),
    lambda time, sensor, rows: MagneticField(time, sensor, rows[0]),
)
_TABLE = TableForm.of(_LAYOUT, lambda sample: {"kind": "magnetometer"})
_FORMAT = ReadingFormat(MagneticField, _LAYOUT, (_TABLE,), quantities=_quantities)
KIND = SensorKind(Magnetometer, (_FORMAT,))
