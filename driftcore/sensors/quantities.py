"""Physical quantities, and the units that a table may give them in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

GRAVITY = 9.80665
"""Standard gravity in m/s^2, which is exact by definition."""
_DEG = math.pi / 180


@dataclass(frozen=True, eq=False)
class Quantity:
    """What a column measures. A sensor kind may declare one of its own."""

    units: Mapping[str, float]
    """For each unit, the factor to the one used inside, which is SI.

    A unit is written in lower case, with no space, caret or plural, and with u for micro.
    """
    shown_in: str = ""
    """The unit that `inspect` shows."""
    takes_any_unit: bool = False
    """Whether values in a unit that is not listed are read as they stand."""


NUMBER = Quantity({"": 1}, takes_any_unit=True)
"""A count, an id or a pixel coordinate. Whatever unit a header gives it is passed over."""
DURATION = Quantity({"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60}, "s")
LENGTH = Quantity({"m": 1, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}, "m")
ANGLE = Quantity({"rad": 1, "deg": _DEG, "mrad": 1e-3}, "deg")
SPEED = Quantity(
    {"m/s": 1, "cm/s": 1e-2, "mm/s": 1e-3, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}, "m/s"
)
ANGULAR_RATE = Quantity({"rad/s": 1, "deg/s": _DEG, "mdeg/s": _DEG / 1e3, "rpm": 6 * _DEG}, "deg/s")
ACCELERATION = Quantity({"m/s2": 1, "g": GRAVITY, "mg": GRAVITY / 1e3}, "m/s2")
