"""Which front end turns which sensor's readings into what."""

import importlib
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

from driftcore.estimator import Streams
from driftcore.mirror import MirrorCamera
from driftcore.readings import LineScan, Reading
from driftcore.rig import Rig
from driftcore.sensors import Sensor


class FrontEnd(Protocol):
    def __call__(self, reading: Any, /) -> Reading:
        """The derived reading, with the same time and sensor."""


class _Entry(NamedTuple):
    sensor: type[Sensor]
    gives: type[Reading]
    module: str  # imported on demand, since it brings OpenCV
    name: str


_ENTRIES = (_Entry(MirrorCamera, LineScan, "estimators.vision.white_lines", "LineFinder"),)


def streams_of(rig: Rig) -> list[type[Reading]]:
    """What the rig's sensors emit, and what front ends can make of that."""
    derived = [entry.gives for entry in _ENTRIES if rig.of_type(entry.sensor)]
    return list(dict.fromkeys([*(sensor.emits for sensor in rig.sensors.values()), *derived]))


def front_ends_for(rig: Rig, wanted: Iterable[Streams]) -> dict[str, FrontEnd]:
    """By sensor, the front ends whose output somebody wants."""
    streams = tuple(stream for group in wanted for stream in group)
    return {
        name: getattr(importlib.import_module(entry.module), entry.name)(sensor)
        for entry in _ENTRIES
        if issubclass(entry.gives, streams)
        for name, sensor in rig.of_type(entry.sensor).items()
    }
