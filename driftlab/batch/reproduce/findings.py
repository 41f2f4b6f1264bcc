"""A paper's figure beside ours, with a verdict that is computed from the two."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats
from driftlab.evaluation.intervals import CONFIDENCE, Mean


class Agreement(StrEnum):
    AGREES = "agrees"
    DIFFERS = "differs"
    UNDECIDED = "undecided"
    """The test could not tell the claim from its opposite."""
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
    """By name, (n, 2) points. At most seven. A row of NaN breaks a line."""
    is_log: bool = False
    """Whether the y axis is logarithmic."""
    is_map: bool = False
    """Whether x and y share a scale."""
    bars: Mapping[str, Floats] = {}
    """For some of the lines, (n,) half the length of an error bar at each point."""
    dots: Mapping[str, Floats] = {}
    """By name, (n, 2) points that are not joined."""


class Control(NamedTuple):
    """A case of which a claim is false, put to the same test. It shows that the test can fail."""

    name: str
    holds: bool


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


def claim(
    what: str,
    theirs: str,
    ours: str,
    holds: bool,
    test: str,
    if_not: str,
    control: Control | None = None,
) -> Finding:
    """For a bound or a trend. `test` says in words what `holds` was computed from."""
    if not holds:
        return Finding(what, theirs, ours, Agreement.DIFFERS, f"not so that {test}: {if_not}")
    if control and control.holds:
        why = f"{test}, but {control.name} passes that test too"
        return Finding(what, theirs, ours, Agreement.UNDECIDED, why)
    why = f"{test}; {control.name} fails that test" if control else test
    return Finding(what, theirs, ours, Agreement.AGREES, why)


def ordering(
    what: str, theirs: str, ours: str, leads: ArrayLike, test: str, if_not: str
) -> Finding:
    """For a claim that one thing is ahead of another, by Student's interval of the mean lead.

    `leads` has a row for each independent pair of runs, and is positive where the claim holds.
    With several columns, the claim is about all of them.
    """
    leads = np.asarray(leads, dtype=float)
    count, mean = len(leads), leads.mean(axis=0)
    margin = np.array([Mean.of(column).margin for column in leads.reshape(count, -1).T])
    if np.all(mean > margin):
        return claim(what, theirs, ours, True, f"{test}, with {CONFIDENCE:.0%} confidence", if_not)
    if np.any(mean < -margin):
        return claim(what, theirs, ours, False, test, if_not)
    why = f"{count} paired runs do not show whether {test}"
    return Finding(what, theirs, ours, Agreement.UNDECIDED, why)


def incomparable(what: str, theirs: str, ours: str, why: str) -> Finding:
    return Finding(what, theirs, ours, Agreement.INCOMPARABLE, why)
