"""Where readings come from: a simulator, a log or a live robot."""

import heapq
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping

from driftcore.errors import InputError, log, unknown
from driftcore.geometry import Twist
from driftcore.prior import Prior
from driftcore.readings import Reading
from driftcore.rig import Rig
from driftcore.sensors import Sensor
from driftcore.trajectory import Truth


class Source(ABC):
    """A subclass yields readings as they arrive; calibration and ordering are common to all."""

    def __init__(self, rig: Rig, prior: Prior | None = None) -> None:
        self.rig = rig
        self.prior = prior or Prior()
        self.dropped: Counter[str] = Counter()
        """By sensor, the readings that came too late to be put in order."""

    @abstractmethod
    def raw_readings(self) -> Iterator[Reading]:
        """Readings in order of arrival, as the sensors stamped and measured them."""

    def truth(self) -> Truth:
        """What really happened during the readings so far; by default nothing is known."""
        return Truth()

    def readings(self) -> Iterator[Reading]:
        """Calibrated readings in time order.

        Each is held until no sensor, by its `latency_s` and `time_offset_s`, can still deliver an
        older one. One that is later than that is dropped and counted.
        """
        sensors: Mapping[str, Sensor] = self.rig.sensors
        lead = min((s.time_offset_s - s.latency_s for s in sensors.values()), default=0.0)
        waiting: list[tuple[float, int, Reading]] = []
        released = -math.inf
        for arrival, raw in enumerate(self.raw_readings()):
            if raw.sensor not in sensors:
                raise InputError(f"{type(self).__name__}: {unknown('sensor', raw.sensor, sensors)}")
            reading = sensors[raw.sensor].calibrate(raw)
            if not reading.time >= released:
                self.dropped[reading.sensor] += 1
                continue
            heapq.heappush(waiting, (reading.time, arrival, reading))
            while waiting and waiting[0][0] <= raw.time + lead:
                released, _, reading = heapq.heappop(waiting)
                yield reading
        yield from (reading for _, _, reading in sorted(waiting))
        for name, count in self.dropped.items():
            log.warning(
                f"dropped {count} readings of {name!r} that came too late to be put in order; "
                f"raise rig.{name}.latency_s"
            )


class Robot(Source):
    """A source that can be driven."""

    @abstractmethod
    def drive(self, twist: Twist) -> None:
        """Move at `twist` from now until told otherwise, within the robot's limits."""
