"""Several files of one run, on one clock, as one source."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

from driftcore.errors import InputError, log
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.source import Channel, Source
from driftcore.sensors import Reading, Sensor
from driftcore.sensors.rig import Rig


class MergedLogs(Source):
    def __init__(self, name: str, logs: Sequence[Source], surveyed: Truth | None = None) -> None:
        sensors: dict[str, Sensor] = {}
        for part in logs:
            for twin in sensors.keys() & part.rig.sensors.keys():
                raise InputError(
                    f"{name}: two files give {twin!r}; name one, or give each its own sensor in a "
                    "rig file"
                )
            sensors |= part.rig.sensors
        super().__init__(Rig.model_validate({"sensors": sensors}))
        self._name, self._logs, self._surveyed = name, logs, surveyed or Truth()

    def raw_readings(self) -> Iterator[Reading]:
        spans: dict[str, tuple[float, float]] = {}
        offsets = {name: sensor.time_offset_s for name, sensor in self.rig.sensors.items()}
        streams = (part.raw_readings() for part in self._logs)
        for reading in heapq.merge(*streams, key=attrgetter("time")):
            time = reading.time + offsets.get(reading.sensor, 0.0)
            spans[reading.sensor] = spans.get(reading.sensor, (time,))[0], time
            yield reading
        early = min(spans, key=lambda sensor: spans[sensor][1], default=None)
        late = max(spans, key=lambda sensor: spans[sensor][0], default=None)
        if early and late and spans[early][1] < spans[late][0]:
            log.warning(
                f"{self._name}: {early!r} ends at {spans[early][1]:.1f} s, before {late!r} begins "
                f"at {spans[late][0]:.1f} s; put them on one clock with time_offset_s"
            )

    def truth(self) -> Truth:
        paths = (part.truth().trajectory for part in self._logs)
        return replace(self._surveyed, trajectory=next((p for p in paths if p is not None), None))

    def truth_around(self, time: float) -> Trajectory | None:
        return next(filter(None, (part.truth_around(time) for part in self._logs)), None)

    def channels(self) -> list[Channel]:
        return [channel for part in self._logs for channel in part.channels()]

    def notes(self) -> list[str]:
        return super().notes() + [note for part in self._logs for note in part.notes()]
