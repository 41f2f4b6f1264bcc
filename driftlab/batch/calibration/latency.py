"""How late each sensor's readings arrive, which its rig must allow for or they are dropped."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from driftcore.interfaces.source import lead_s
from driftcore.sensors import Reading
from driftcore.sensors.rig import Rig
from estimators.calibration.findings import Finding

LONGEST_S = 2.0
"""That calibration waits for a reading. A later one shows a fault of a clock. It is chosen."""
_STEP_S = 0.001  # to which a latency is rounded up; chosen


class Arrivals:
    """Call it with every raw reading, in order of arrival."""

    def __init__(self) -> None:
        self.lateness: dict[str, float] = defaultdict(float)
        """By sensor, the most that a reading's stamp lay behind one that had come before it."""
        self._newest = -math.inf

    def __call__(self, raw: Reading) -> None:
        self._newest = max(self._newest, raw.time)
        if self.lateness[raw.sensor] < self._newest - raw.time <= LONGEST_S:
            self.lateness[raw.sensor] = self._newest - raw.time


def patient(rig: Rig) -> Rig:
    """With which no reading is dropped for a delay that is still to be found."""
    waiting = {
        name: sensor.model_copy(update={"latency_s": max(sensor.latency_s, LONGEST_S)})
        for name, sensor in rig.sensors.items()
    }
    return Rig(sensors=waiting)


def latencies(rig: Rig, lateness: Mapping[str, float]) -> Iterator[tuple[tuple[str, str], Finding]]:
    """For each sensor whose readings that `rig` would drop, as `Source.readings` orders them."""
    lead = lead_s(rig)
    for name, sensor in rig.sensors.items():
        if sensor.measures_after_s - (late := lateness.get(name, 0.0)) < lead - 1e-6:
            latency = round(_STEP_S * math.ceil(late / _STEP_S), 6)
            yield (name, "latency_s"), Finding(latency, _STEP_S, True, sensor.latency_s, late)
