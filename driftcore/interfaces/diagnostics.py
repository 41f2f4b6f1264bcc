"""What an estimator reports about itself, from which a verdict is made with no truth."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

MOST_COMPONENTS = 3
"""Of an innovation's `whitened` components, so many are looked at."""


class Innovation(NamedTuple):
    """The difference v between one measurement and its prediction, with its statistics."""

    time: float
    """The time of the measurement, in seconds."""
    sensor: str
    """The sensor's name in the rig."""
    nis: float
    """The normalized innovation squared, `v @ inv(S) @ v`, where S is the covariance of v under the
    noise that is in use."""
    dof: int
    """The degrees of freedom: the dimension of v."""
    is_accepted: bool = True
    """False if the estimator rejected the measurement as an outlier."""
    whitened: Sequence[float] = ()
    """Up to three components of v, each divided by its standard deviation, in axes that move with
    the robot. The tests of trend and whiteness use them."""
    range_m: float = math.nan
    """The distance to the object that was measured."""
    target: int = 0
    """The id of that object, such as a landmark. Whiteness is tested for each target separately."""
    log_likelihood: float = math.nan
    """The log of the Gaussian density of v, in its own units, given the measurements before it."""


class Parameter(NamedTuple):
    """A number that the estimator learns during the run, such as a mount or a noise level."""

    value: float
    """The current estimate."""
    sigma: float = math.nan
    """The standard deviation of the estimate."""
    stated: float = math.nan
    """The value that the rig states."""
    tolerance: float = math.inf
    """The verdict is `inconsistent` if the value is significantly further than this from
    `stated`."""


class _NoStates(Mapping[str, Parameter]):
    """A default that nobody can change. Unlike a `MappingProxyType`, it can be pickled."""

    def __getitem__(self, name: str) -> Parameter:
        raise KeyError(name)

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "{}"


class Diagnostics(NamedTuple):
    """What an estimator reports about itself. The verdict of docs/verdict.md is made from it."""

    innovations: Sequence[Innovation] = ()
    """The innovations of the latest `update`. One that is reported again counts only once."""
    states: Mapping[str, Parameter] = _NoStates()
    """The learned parameters by name, which the report and the metrics show. One that belongs to a
    sensor is named `SENSOR.KEY`, as in `laser.mount.yaw_deg`."""
