"""A first guess at a sensor's delay, by sliding its turns along the wheels'."""

import numpy as np

from driftcore.arrays import Floats
from estimators.calibration.series import DELAY_KEY, Series

# These are chosen.
_LAGS_S = np.linspace(-1.0, 1.0, 101)
_CLEARLY_BETTER = 0.7  # the share of the misfit at no lag that the best lag must get under


def guess_delay(series: Series, ends: Floats, turns: Floats, stated: float) -> None:
    """The series measured those `turns` between the stamps `ends` (2, n). The fit alone finds a
    delay only if that is shorter than the robot's manoeuvres."""
    if (reckoning := series.path.drive.reckoning) is None or not len(turns):
        return
    headings = np.cumsum(reckoning.travels[:, 2])
    before, after = np.interp(ends[:, None] + _LAGS_S[:, None], reckoning.times, headings)
    misfits = after - before - turns
    costs = np.abs(misfits - np.median(misfits, axis=1, keepdims=True)).sum(axis=1)
    if costs.min() < _CLEARLY_BETTER * costs[len(costs) // 2]:
        series.starts[DELAY_KEY] = stated + _LAGS_S[costs.argmin()]
