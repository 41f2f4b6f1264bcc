"""Which front end turns which sensor's readings into what."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from driftcore.estimator import Streams
from driftcore.mirror import MirrorCamera
from driftcore.readings import Image, LineScan, Reading
from driftcore.rig import Rig
from driftcore.sensors import Sensor

FrontEnd = Callable[[Any], Reading]
"""From one sensor's reading to the derived one, with the same time and sensor."""


class _Entry(NamedTuple):
    sensor: type[Sensor]
    gives: type[Reading]
    build: Callable[[Any], FrontEnd]


def find_lines(image: Image, camera: MirrorCamera) -> LineScan:
    """The white lines on the carpet in one image of a mirror camera."""
    return _remembered_line_finder(camera)(image)


def _line_finder(camera: MirrorCamera) -> Callable[[Image], LineScan]:
    from estimators.vision.white_lines import LineFinder  # brings OpenCV

    return LineFinder(camera)


_remembered_line_finder = functools.lru_cache(maxsize=4)(_line_finder)

_ENTRIES = (_Entry(MirrorCamera, LineScan, _line_finder),)


def streams_of(rig: Rig) -> list[type[Reading]]:
    """What the rig's sensors emit, and what front ends can make of that."""
    derived = [entry.gives for entry in _ENTRIES if rig.of_type(entry.sensor)]
    return list(dict.fromkeys([*(sensor.emits for sensor in rig.sensors.values()), *derived]))


def front_ends_for(rig: Rig, wanted: Iterable[Streams]) -> dict[str, FrontEnd]:
    """By sensor, the front ends whose output somebody wants."""
    streams = tuple(stream for group in wanted for stream in group)
    return {
        name: entry.build(sensor)
        for entry in _ENTRIES
        if issubclass(entry.gives, streams)
        for name, sensor in rig.of_type(entry.sensor).items()
    }
