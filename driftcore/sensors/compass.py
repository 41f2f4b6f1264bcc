"""A compass: the heading in the map's frame."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from driftcore.geometry.planar import wrap
from driftcore.sensors.base import Reading, Sensor
from driftcore.sensors.kind import Column, Layout, ReadingFormat, SensorKind, TableForm
from driftcore.sensors.quantities import (
    ANGLE,
)
from driftcore.settings import Natural, NonNegative


@dataclass(frozen=True, slots=True, eq=False)
class Compass(Reading):
    """A measurement of the heading."""

    heading: float
    """The robot's yaw in the map's frame, in radians counter-clockwise from the x axis."""

    label: ClassVar[str] = "compass headings"
    is_frame: ClassVar[bool] = False


class CompassSensor(Sensor):
    """A compass. It gives the heading counter-clockwise from the map's x axis."""

    emits: ClassVar[type[Reading]] = Compass
    kind: Literal["compass"] = "compass"

    directions: Annotated[Natural, Field(le=36_000)] = 8
    """The number of directions that the compass tells apart, or 0 for a continuous heading."""
    sigma_deg: NonNegative = 5.0
    """The standard deviation of the heading's noise, before the heading is rounded."""

    def calibrate(self, raw: Compass) -> Reading:
        heading = wrap(raw.heading - math.radians(self.mount.yaw_deg))
        return Compass(self._measured_at(raw.time), raw.sensor, heading)


_LAYOUT = Layout(
    (Column("heading", ANGLE, "heading|compass(heading|yaw)?"),),
    lambda compass: (compass.heading,),
    lambda time, sensor, rows: Compass(time, sensor, rows.item()),
)
_TABLE = TableForm.of(_LAYOUT, lambda sample: {"kind": "compass", "directions": 0})
_FORMAT = ReadingFormat(
    Compass,
    _LAYOUT,
    (_TABLE,),
    quantities=lambda compass, sensor: {"heading deg": math.degrees(compass.heading)},
)
KIND = SensorKind(CompassSensor, (_FORMAT,))
