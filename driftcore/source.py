"""Where readings come from: a simulator, a log or a live robot."""

import heapq
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping

from driftcore.errors import InputError, log, unknown
from driftcore.geometry import Twist
from driftcore.prior import Prior
from driftcore.readings import RangeScan, Reading
from driftcore.rig import Rig
from driftcore.sensors import Scanner, Sensor
from driftcore.trajectory import Truth


class Source(ABC):
    """A subclass yields readings as they arrive; calibration and ordering are common to all."""

    def __init__(self, rig: Rig, prior: Prior | None = None) -> None:
        self.rig = rig
        self.prior = prior or Prior()
        self.dropped: Counter[str] = Counter()
        """By sensor, the readings that came too late to be put in order."""
        self.rays: Counter[str] = Counter()
        self.blank_rays: Counter[str] = Counter()
        """By sensor, the rays so far, and those of them that had no usable range."""
        self._stream: Iterator[Reading] | None = None

    @abstractmethod
    def raw_readings(self) -> Iterator[Reading]:
        """Readings in order of arrival, as the sensors stamped and measured them."""

    def truth(self) -> Truth:
        """What really happened during the readings so far; by default nothing is known."""
        return Truth()

    def readings(self) -> Iterator[Reading]:
        """Calibrated readings in time order.

        Each is held until no sensor, by its `latency_s` and `time_offset_s`, can still deliver an
        older one. One that is later than that is dropped and counted. After a loop over them
        is broken off, the next call goes on from there.
        """
        if self._stream is None:
            self._stream = self._in_time_order()
        return self._stream

    def _in_time_order(self) -> Iterator[Reading]:
        sensors: Mapping[str, Sensor] = self.rig.sensors
        lead = min((s.time_offset_s - s.latency_s for s in sensors.values()), default=0.0)
        waiting: list[tuple[float, int, Reading]] = []
        released, worst = -math.inf, 0.0
        for arrival, raw in enumerate(self.raw_readings()):
            if raw.sensor not in sensors:
                raise InputError(f"{type(self).__name__}: {unknown('sensor', raw.sensor, sensors)}")
            reading = sensors[raw.sensor].calibrate(raw)
            if not reading.time >= released:
                self.dropped[reading.sensor] += 1
                worst = max(worst, released - reading.time)
                continue
            if isinstance(reading, RangeScan):
                self._count_rays(reading)
            heapq.heappush(waiting, (reading.time, arrival, reading))
            while waiting and waiting[0][0] <= raw.time + lead:
                released, _, reading = heapq.heappop(waiting)
                yield reading
        yield from (reading for _, _, reading in sorted(waiting))
        self._stream = None
        for name, count in self.dropped.items():
            mend = "a clock restarted or leapt"
            if worst < 5:
                mend = f"raise rig.{name}.latency_s"
            log.warning(f"dropped {count} readings of {name!r} up to {worst:.3g} s late; {mend}")

    def _count_rays(self, scan: RangeScan) -> None:
        sensor = self.rig.sensors[scan.sensor]
        if isinstance(sensor, Scanner):
            ranges, _ = scan.returns(sensor.min_range_m, sensor.max_range_m)
            self.rays[scan.sensor] += len(scan.ranges)
            self.blank_rays[scan.sensor] += len(scan.ranges) - len(ranges)


class Robot(Source):
    """A source that can be driven."""

    @abstractmethod
    def drive(self, twist: Twist) -> None:
        """Move at `twist` from now until told otherwise, within the robot's limits."""
