"""A paper's figure beside ours, with a verdict that is computed from the two."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats


class Agreement(StrEnum):
    AGREES = "agrees"
    DIFFERS = "differs"
    INCOMPARABLE = "cannot be compared"


class Finding(NamedTuple):
    what: str
    theirs: str
    ours: str
    verdict: Agreement
    why: str


class Plot(NamedTuple):
    title: str
    x_label: str
    lines: dict[str, Floats]
    """By name, (n, 2) points. At most seven."""
    is_log: bool = False
    """Whether the y axis is logarithmic."""
    is_map: bool = False
    """Whether x and y share a scale."""


class Experiment(NamedTuple):
    title: str
    """It names the paper's table or figure."""
    setup: str
    """What was simulated, and over how many seeds."""
    findings: Sequence[Finding]
    plots: Sequence[Plot] = ()


def numbered(values: Floats) -> Floats:
    """As a plot's line, against 0, 1, 2 and so on."""
    return np.column_stack([np.arange(len(values)), values])


def figure(what: str, theirs: float, ours: float, factor: float, if_not: str) -> Finding:
    """They agree within `factor` either way, such as 1.01 or 2. `if_not` is the likely cause."""
    agrees = theirs / factor <= ours <= theirs * factor
    bound = f"a factor of {factor:g}" if factor >= 1.5 else f"{100 * (factor - 1):.2g} %"
    digits = 3 if factor >= 1.05 else 6
    why = f"within {bound}" if agrees else f"not within {bound}: {if_not}"
    verdict = Agreement.AGREES if agrees else Agreement.DIFFERS
    return Finding(what, f"{theirs:g}", f"{ours:.{digits}g}", verdict, why)


def claim(what: str, theirs: str, ours: str, holds: bool, test: str, if_not: str) -> Finding:
    """For an order or a trend. `test` says in words what `holds` was computed from."""
    verdict = Agreement.AGREES if holds else Agreement.DIFFERS
    return Finding(what, theirs, ours, verdict, test if holds else f"not so that {test}: {if_not}")


def incomparable(what: str, theirs: str, ours: str, why: str) -> Finding:
    return Finding(what, theirs, ours, Agreement.INCOMPARABLE, why)
