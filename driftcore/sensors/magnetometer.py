"""A three-axis magnetometer."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from numpy.typing import ArrayLike

from driftcore.arrays import Floats, frozen
from driftcore.geometry.planar import spatial_rotation
from driftcore.sensors.base import Reading, Sensor, SpatialMount
from driftcore.settings import Positive, Real


@dataclass(frozen=True, slots=True, eq=False, init=False)
class MagneticField(Reading):
    field: Floats
    """(3,) in the body's axes, in tesla. Estimators use only ratios, so any unit will do."""

    label: ClassVar[str] = "magnetometer samples"
    is_frame: ClassVar[bool] = False

    def __init__(self, time: float, sensor: str, field: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        object.__setattr__(self, "field", frozen(field))
        if self.field.shape != (3,):
            raise ValueError("field should have three numbers")


class Magnetometer(Sensor):
    """A three-axis magnetometer. It gives the heading in a frame with x east and y north."""

    emits: ClassVar[type[Reading]] = MagneticField
    kind: Literal["magnetometer"] = "magnetometer"

    mount: SpatialMount = SpatialMount()
    declination_deg: Real = 0.0
    """How far east of true north the field points."""
    noise_share: Positive = 0.015
    """The sigma of each axis, over the field's strength."""

    def calibrate(self, raw: MagneticField) -> Reading:
        if any(angles := self.mount.angles):
            raw = MagneticField(raw.time, raw.sensor, spatial_rotation(*angles) @ raw.field)
        return super().calibrate(raw)
