"""The innovations that an estimator reports during a run, checked and kept as compact rows."""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping
from numbers import Real

import numpy as np

from driftcore.interfaces.diagnostics import MOST_COMPONENTS, Diagnostics, Innovation, Parameter
from driftlab.evaluation.innovations import InnovationSeries

_MISSING = [math.nan] * MOST_COMPONENTS
_WIDTH = 7 + MOST_COMPONENTS


class InnovationLog:
    def __init__(self) -> None:
        self._rows: defaultdict[str, array[float]] = defaultdict(lambda: array("d"))
        self._last: tuple[Innovation, ...] = ()
        self._states: Mapping[str, Parameter] | None = None

    def write(self, diagnostics: Diagnostics) -> None:
        """Raises a ValueError that names the fault, if there is one."""
        if not isinstance(diagnostics, Diagnostics):
            raise ValueError(f"diagnostics should be a driftlab.Diagnostics, not {diagnostics!r}")
        innovations, states = diagnostics
        if states is not self._states:
            _check_states(states)
            self._states = states
        if len(innovations):
            known, self._last = self._last, tuple(innovations)  # `known` keeps their ids in use.
            repeated = set(map(id, known))
            for innovation in self._last:
                if id(innovation) not in repeated:
                    self._add(innovation)

    def series(self) -> dict[str, InnovationSeries]:
        found = {}
        for sensor, rows in self._rows.items():
            columns = np.reshape(rows, (-1, _WIDTH)).T
            (times, nis, dof, accepted, range_m, target, density), whitened = (
                columns[:7],
                columns[7:],
            )
            found[sensor] = InnovationSeries(
                times, nis, dof, accepted > 0, whitened.T, range_m, target.astype(int), density
            )
        return found

    def _add(self, innovation: Innovation) -> None:
        if not (isinstance(innovation, Innovation) and isinstance(innovation.sensor, str)):
            raise ValueError(
                "the innovations should be a list of driftlab.Innovation(time, sensor, nis, dof), "
                f"but one is {innovation!r}"
            )
        time, sensor, nis, dof, is_accepted, whitened, range_m, target, density = innovation
        if not (math.isfinite(time) and dof >= 0 and (0 <= nis < math.inf or not is_accepted)):
            raise ValueError(f"time, nis and dof should be finite and not negative in {innovation}")
        row = [time, nis, dof, bool(is_accepted), range_m, target, density, *whitened, *_MISSING]
        self._rows[sensor].fromlist(row[:_WIDTH])


def _check_states(states: Mapping[str, Parameter]) -> None:
    if not isinstance(states, Mapping):
        raise ValueError(f"the states should be a dict of driftlab.Parameter, not {states!r}")
    for name, state in states.items():
        is_named = isinstance(name, str) and isinstance(state, Parameter)
        if not (is_named and all(isinstance(number, float | Real) for number in state)):
            raise ValueError(f"the state {name!r} should be a driftlab.Parameter, not {state!r}")
