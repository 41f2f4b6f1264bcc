"""What an estimator reports about itself, from which a verdict is made with no truth."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

MOST_COMPONENTS = 3
"""Of an innovation's `whitened` components, so many are looked at."""


class Innovation(NamedTuple):
    """How far one measurement was from its prediction."""

    time: float
    sensor: str
    nis: float
    """v' inv(S) v, with the noise that is in use."""
    dof: int
    """The dimension of v."""
    is_accepted: bool = True
    whitened: Sequence[float] = ()
    """The components of v, each over its own sigma, in axes that move with the robot."""
    range_m: float = math.nan
    """How far away the measured thing was."""
    target: int = 0
    """Which thing it was, such as a landmark's id. Correlation is sought within each one."""
    log_likelihood: float = math.nan
    """The log of the Gaussian density of v, in its own units, given the measurements before it."""


class Parameter(NamedTuple):
    """A number that the estimator learns as it goes, such as a mount or a noise level."""

    value: float
    sigma: float = math.nan
    stated: float = math.nan
    """What the rig says it is."""
    tolerance: float = math.inf
    """How far from `stated` it may be before the verdict is `inconsistent`."""


class Diagnostics(NamedTuple):
    innovations: Sequence[Innovation] = ()
    """Those of the latest `update`. One that is handed over again counts once."""
    states: Mapping[str, Parameter] = MappingProxyType({})
    """By name. One that belongs to a sensor is named SENSOR.KEY, as in `laser.mount.yaw_deg`."""
