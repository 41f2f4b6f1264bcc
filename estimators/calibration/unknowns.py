"""What a calibration seeks: constants of the sensors' models, and the levels of their noise."""

import math
from dataclasses import dataclass
from typing import NamedTuple

_PRIOR_OVER_USUAL = 4.0  # chosen, so that the prior hardly pulls on a value that is observable


class Quantity(NamedTuple):
    """A kind of constant. Its figures are in the unit of its key."""

    group: str
    """One sensor's constants of a group are tested together."""
    usual: float
    """The error of a rough measurement by hand. A fit that is vaguer is not observable."""
    floor: float
    """The least sigma, for what the models leave out."""
    manoeuvre: str
    """What would show it."""

    @property
    def prior(self) -> float:
        return _PRIOR_OVER_USUAL * self.usual


# The usual errors are chosen. The floors are empirical, from simulations with little noise.
_TURNS = "turn on the spot or in tight curves, both ways, between straight stretches"
_STRAIGHTS = "drive straight stretches of several metres, in several directions"
_DISTANCES = "drive from near the targets to far from them, with a map or a truth"
_ACROSS = "see the landmarks all across the field of view"
LEVER_ARM = Quantity("mount", 0.1, 5e-4, _TURNS)
MOUNT_YAW = Quantity("mount", 3.0, 0.01, _STRAIGHTS)
DELAY = Quantity("delay", 0.06, 8e-4, "start, stop and change the turn briskly, many times")
RANGE_SCALE = Quantity("ranges", 0.04, 2e-4, _DISTANCES)
RANGE_OFFSET = Quantity("ranges", 0.15, 5e-4, _DISTANCES)
DEPTH = Quantity("depth", 0.25, 0.01, _ACROSS)
LENS = Quantity("lens", 0.03, 2e-4, _ACROSS)
WHEEL_SCALE = Quantity("wheels", 0.04, 1e-4, _STRAIGHTS)
TURN_SCALE = Quantity("wheels", 0.05, 2e-4, _TURNS)
VEER = Quantity("wheels", 0.04, 1e-5, _STRAIGHTS)
SCRUB = Quantity("wheels", 0.04, 2e-4, "drive curves of several radii, and straight stretches")
STEERING_OFFSET = Quantity("wheels", 1.5, 0.005, "drive straight, and in curves both ways")
GYRO_OFFSET = Quantity("gyro offset", 1.0, 1e-3, "stand still for ten seconds")
GYRO_SCALE = Quantity("gyro scale", 0.02, 1e-4, _TURNS)
NORTH = Quantity("north", 10.0, 0.01, "drive in several directions, with GNSS or a map")
HARD_IRON = Quantity("hard iron", 0.1, 1e-3, "turn through a whole circle, away from iron")
"""As a share of the field's strength."""


@dataclass(eq=False)
class Constant:
    sensor: str
    key: str
    quantity: Quantity
    stated: float
    column: int
    held_for: str = ""
    """If it is held, the quantity that it is the standard of."""
    choices: tuple[float, ...] = ()
    """The values that its key can take, unless that is any."""


@dataclass(eq=False)
class Level:
    """A parameter of a noise. The fit works on its `power`, in which noises add up."""

    sensor: str
    key: str
    stated: float
    value: float
    power: int = 1
    least: float = 0.0
    most: float = math.inf
    is_reported: bool = True
    """Or else it belongs to the fit alone."""
    period: float = 0.0
    """For a correlation time: the usual seconds between two readings. Its `value` is then the odds
    of their correlation, which unlike the time has a slope at zero."""
    is_lumped: bool = False
    """Whether the rig's levels must take it in once the constants are settled."""

    def of_key(self, number: float) -> float:
        if self.period:
            return 1 / math.expm1(min(self.period / number, 50.0)) if number > 0 else 0.0
        return number**self.power

    def as_key(self, value: float) -> float:
        if self.period:
            return self.period / math.log1p(1 / value) if value > 1e-12 else 0.0
        return float(max(value, 0.0) ** (1 / self.power))
