"""A bounded sample of some sensors' readings, spread over a whole run, for drawing."""

import math
from collections.abc import Iterable

from driftcore.sensors import Reading

# The most readings that are kept of one sensor; chosen to keep a page small.
_MOST_READINGS = 3000
# Its multiples spread evenly over the unit interval, and have no period. Every nth reading would
# miss some beacons of a tag that ranges to them in turn.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class ReadingSample:
    """A watcher of the run loop."""

    def __init__(self, sensors: Iterable[str]) -> None:
        self._kept = {name: _Thinned() for name in sensors}

    def __call__(self, reading: Reading, _loop: object = None) -> None:
        if reading.sensor in self._kept:
            self._kept[reading.sensor].add(reading)

    def of(self, sensor: str) -> list[Reading]:
        """In time order. Another thread may ask."""
        return [reading for _, reading in self._kept[sensor].pairs] if sensor in self._kept else []


class _Thinned:
    def __init__(self) -> None:
        self.pairs: list[tuple[float, Reading]] = []
        self._lot, self._share = -_GOLDEN_RATIO, 1.0

    def add(self, reading: Reading) -> None:
        self._lot = lot = (self._lot + _GOLDEN_RATIO) % 1
        if lot < self._share:
            self.pairs.append((lot, reading))
            if len(self.pairs) > _MOST_READINGS:
                self._share /= 2
                self.pairs = [pair for pair in self.pairs if pair[0] < self._share]
