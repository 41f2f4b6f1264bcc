"""The source interface of simulators, logs and live robots, and its buffer that orders readings."""

import contextlib
import functools
import heapq
import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import ClassVar, NamedTuple, Self

from driftcore.errors import DeviceError, InputError, log, unknown
from driftcore.geometry.planar import Twist
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.initial_pose import InitialPose
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Laser, Reading, ReadingCheck, Sensor
from driftcore.sensors.deskewing import MOTION_SENSORS, Deskewer
from driftcore.sensors.rig import Rig

_MOST_NAMED = 12
"""The reasons in a refusal, and the channels for each. The number is chosen."""


class Channel(NamedTuple):
    """A topic, a column or the like: something that a log or a device holds."""

    name: str
    type: str
    messages: int | None
    use: str | None
    """None if it is passed over."""
    reason: str | None = None
    """Why it is passed over, as what follows its name; None if it holds no known reading."""


def why_unused(channels: Iterable[Channel]) -> str:
    """The end of a refusal: what was passed over and why, or nothing if all was used."""
    by_reason: dict[str | None, list[str]] = defaultdict(list)
    for channel in channels:
        if channel.use is None:
            by_reason[channel.reason].append(f"{channel.name} ({channel.type.rpartition('/')[2]})")
    clauses = [
        ", ".join(names[:_MOST_NAMED])
        + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        + f": {reason or 'holds no reading that Driftlab knows'}"
        for reason, names in sorted(by_reason.items(), key=lambda pair: pair[0] is None)
    ]
    rest = len(clauses) - _MOST_NAMED
    clauses[_MOST_NAMED:] = [f"and {rest} more, which `driftlab inspect` lists"] * (rest > 0)
    return f". Passed over: {'; '.join(clauses)}" if clauses else ""


class Source(ABC):
    """The base class of everything that gives readings: a simulator, a log or a live robot.

    A subclass passes a `Rig` to this constructor, and defines `raw_readings`. The base class
    calibrates the readings and puts them in order. A source may be used in a `with` block, which
    closes it.
    """

    is_live: ClassVar[bool] = False
    has_exact_truth = False
    """Whether a simulator made its truth, which is then in no other convention."""

    def __init__(self, rig: Rig, prior: Prior | None = None) -> None:
        self.rig = rig
        """The sensors that the readings come from."""
        self.own_rig = rig
        """As it was before a scenario or a rig file changed it."""
        self.prior = prior or Prior()
        """What the source knows of the start and the map."""
        self.dropped: Counter[str] = Counter()
        """For each sensor, the number of readings that came too late to be put in order."""
        self.duration_s = math.inf
        """It ends so long after its first reading."""
        self.elapsed_s = 0.0
        """How much of that has passed."""
        self.spare: set[str] = set()
        """The sensors that are left out, and not refused, if the rig lacks a key for them."""
        self.initial_poses: deque[InitialPose] = deque()
        """Those that have come among the readings, for the run to take out and obey."""
        self._left_out: dict[str, str] = {}
        self._checks: dict[str, ReadingCheck] = {}
        self._deskewer: Deskewer | None = None
        self._stream: Iterator[Reading] | None = None
        self._tap: Callable[[Reading], None] | None = None
        self.was_stopped = False
        self.on_close = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @abstractmethod
    def raw_readings(self) -> Iterator[Reading]:
        """Yield the readings in order of arrival, as the sensors stamped and measured them."""

    def truth(self) -> Truth:
        """Return the ground truth for the readings so far. Override this to get error metrics."""
        return Truth()

    def truth_around(self, time: float) -> Trajectory | None:
        """The true poses next to `time`. A source whose truth grows as it goes must override it."""
        return None if self._known_path is None else self._known_path.around(time)

    @functools.cached_property
    def _known_path(self) -> Trajectory | None:
        return self.truth().trajectory

    def settle_rig(self) -> None:
        """Once the rig has had its last change, refuse it if a sensor lacks a key."""
        for name, sensor in self.rig.sensors.items():
            if problem := sensor.lacking(name):
                others = {other: s for other, s in self.rig.sensors.items() if other != name}
                if name not in self.spare or not others:
                    raise InputError(problem)
                self.rig, self._left_out[name] = Rig(sensors=others), problem

    def readings(self) -> Iterator[Reading]:
        """Yield calibrated readings in time order, with the motion during laser scans undone.

        Each reading is held back until no sensor, by its `latency_s` and `time_offset_s`, can still
        deliver an older one. A reading that comes later than that is dropped and counted. If you
        break out of a loop over the readings, the next call continues from there.
        """
        if self._stream is None:
            self.settle_rig()
            self._stream = self._in_time_order()
        return self._stream

    @property
    def is_under_way(self) -> bool:
        """Whether `readings()` would go on from where a loop was broken off."""
        return self._stream is not None

    def notes(self) -> list[str]:
        """Return sentences on what was wrong with the readings so far."""
        left_out = [f"left out a sensor: {problem}" for problem in self._left_out.values()]
        checked = [note for check in self._checks.values() for note in check.notes()]
        return left_out + checked + (self._deskewer.notes() if self._deskewer else [])

    def channels(self) -> list[Channel]:
        return []

    def record(self, tap: Callable[[Reading], None]) -> None:
        """Call `tap` with every raw reading, in order of arrival."""
        self._tap = tap

    def stop(self) -> None:
        """End `readings()` after the readings that have arrived. Any thread may call this."""
        self.was_stopped = True

    def close(self) -> None:
        """Release the files and devices."""
        self.on_close.close()

    def _arrivals_until_failure(self, failures: list[DeviceError]) -> Iterator[Reading]:
        earliest = math.inf
        try:
            for raw in self.raw_readings():
                if raw.time > (earliest := min(earliest, raw.time)) + self.duration_s:
                    return
                self.elapsed_s = max(self.elapsed_s, raw.time - earliest)
                yield raw
                if self.was_stopped and not self.is_live:
                    # A live source hands out its queue before it ends.
                    return
        except DeviceError as failure:
            failures.append(failure)

    def _in_time_order(self) -> Iterator[Reading]:
        sensors: Mapping[str, Sensor] = self.rig.sensors
        lead, deskewer = lead_s(self.rig), Deskewer(self.rig)
        self._deskewer, has_sweeps = deskewer, bool(deskewer.lasers)
        self._checks = {name: sensor.reading_check(name) for name, sensor in sensors.items()}
        calibrators = {name: sensor.calibrator(name) for name, sensor in sensors.items()}
        raw_types = {name: sensor.sends for name, sensor in sensors.items()}
        waiting: list[tuple[float, int, Reading]] = []
        released, worst = -math.inf, 0.0
        failures: list[DeviceError] = []  # A failure is raised once the readings before it are out.
        for arrival, raw in enumerate(self._arrivals_until_failure(failures)):
            if raw.sensor not in sensors:
                if isinstance(raw, InitialPose):
                    self.initial_poses.append(raw)
                    if self._tap:
                        self._tap(raw)
                    continue
                if raw.sensor in self._left_out:
                    continue
                raise InputError(f"{type(self).__name__}: {unknown('sensor', raw.sensor, sensors)}")
            if not isinstance(raw, stated := raw_types[raw.sensor]):
                raise InputError(
                    f"{raw.sensor!r} gives {raw.label}, and the rig says {stated.label}; "
                    f"mend the kind or the output of rig.{raw.sensor}"
                )
            if self._tap:
                self._tap(raw)
            if (reading := calibrators[raw.sensor](raw)) is None:
                continue
            if not reading.time >= released:
                self.dropped[reading.sensor] += 1
                worst = max(worst, released - reading.time)
                if self.is_live and self.dropped[raw.sensor] == 1:
                    # A live run warns at once, since its end is too late to act.
                    log.warning(f"{raw.sensor!r} comes too late; raise rig.{raw.sensor}.latency_s")
                continue
            self._checks[raw.sensor].observe(reading)
            if has_sweeps:
                deskewer.observe(reading)
            heapq.heappush(waiting, (reading.time, arrival, reading))
            # The bound is rounded in the same way as the stamps that have an offset.
            release_until = round(raw.time + lead, 6) if lead else raw.time
            while waiting and waiting[0][0] <= release_until:
                released, _, reading = heapq.heappop(waiting)
                yield deskewer.corrected(reading) if has_sweeps else reading
        yield from (deskewer.corrected(reading) for _, _, reading in sorted(waiting))
        self._stream = None
        for name, count in self.dropped.items():
            remedy = "a clock restarted or leapt"
            if worst < 30:
                remedy = f"raise rig.{name}.latency_s"
            log.warning(f"dropped {count} readings of {name!r} up to {worst:.3g} s late; {remedy}")
        if failures:
            raise failures[0]


def lead_s(rig: Rig) -> float:
    """Once a stamp has arrived, all readings until so long after it have, and the motion of their
    sweeps too."""
    half = max((laser.sweep_s / 2 for laser in rig.of_type(Laser).values()), default=0.0)
    leads = (
        sensor.measures_after_s - sensor.latency_s - half * isinstance(sensor, MOTION_SENSORS)
        for sensor in rig.sensors.values()
    )
    return min(leads, default=0.0)


class Robot(Source):
    """A source that can be driven. `simulate` and `connect` return one."""

    @abstractmethod
    def drive(self, twist: Twist) -> None:
        """Move at the velocity `twist`, within the robot's limits, until the next call.

        A live robot stops if the call is not repeated within the rig's timeout.
        """


def check_twist(twist: Twist) -> Twist:
    if not all(map(math.isfinite, twist)):
        raise InputError(f"cannot drive at {twist}; every speed should be a finite number")
    return Twist(*map(float, twist))
