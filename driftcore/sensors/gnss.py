"""A satellite receiver's fixes."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal

from driftcore.geometry.geodesy import Datum
from driftcore.sensors.base import Reading, Sensor
from driftcore.settings import NonNegative, Positive

NO_FIX, FIX, SBAS_FIX, GBAS_FIX = -1, 0, 1, 2
"""The values of a fix's status, as in ROS's sensor_msgs/NavSatStatus."""


@dataclass(frozen=True, slots=True, eq=False)
class Fix(Reading):
    """Where the antenna is, in WGS 84."""

    latitude_deg: float
    longitude_deg: float
    altitude: float = math.nan
    accuracy: float = math.nan
    """The sigma in metres that the receiver states for each horizontal axis, if it does."""
    status: int = FIX

    label: ClassVar[str] = "GNSS fixes"
    is_frame: ClassVar[bool] = False

    @property
    def is_usable(self) -> bool:
        """A receiver with no lock says so, or sends zeros."""
        latitude, longitude = abs(self.latitude_deg), abs(self.longitude_deg)
        is_on_earth = latitude <= 90 and longitude <= 180
        return self.status >= FIX and is_on_earth and max(latitude, longitude) > 1e-4


class Gnss(Sensor):
    """A satellite receiver. Its `mount` is the antenna's lever arm.

    The error of each axis is white noise plus a first-order Gauss-Markov drift. Where a fix states
    its accuracy, both are scaled to add up to that.
    """

    emits: ClassVar[type[Reading]] = Fix
    kind: Literal["gnss"] = "gnss"

    datum: Datum | None = None
    """Where the map's origin is. By default it is at the first fix."""
    sigma_m: Positive = 0.5
    drift_sigma_m: NonNegative = 2.5
    drift_s: Positive = 100.0
    """The time constant of the drift."""
