"""Which front end turns which sensor's readings into what."""

import functools
import importlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from driftcore.estimator import Streams
from driftcore.mirror import MirrorCamera
from driftcore.readings import DisparityImage, Image, ImagePair, LineScan, RangeScan, Reading
from driftcore.rig import Rig
from driftcore.sensors import Sensor
from driftcore.stereo import OmniStereo

FrontEnd = Callable[[Any], Reading]
"""From one sensor's reading to the derived one, with the same time and sensor."""


class _Stage(NamedTuple):
    sensor: type[Sensor]
    takes: type[Reading]
    gives: type[Reading]
    place: str  # in estimators.vision; imported on demand, since it brings OpenCV

    def build(self, sensor: Sensor) -> FrontEnd:
        module, _, name = self.place.partition(":")
        return getattr(importlib.import_module(f"estimators.vision.{module}"), name)(sensor)


_LINES = _Stage(MirrorCamera, Image, LineScan, "white_lines:LineFinder")
_STAGES = (
    _LINES,
    _Stage(OmniStereo, ImagePair, DisparityImage, "stereo:StereoMatcher"),
    _Stage(OmniStereo, DisparityImage, RangeScan, "stereo:ProfileFinder"),
)


def _stages_after(sensor: Sensor) -> list[_Stage]:
    chain: list[_Stage] = []
    for stage in _STAGES:
        if (
            isinstance(sensor, stage.sensor)
            and stage.takes is (chain[-1] if chain else sensor).gives
        ):
            chain.append(stage)
    return chain


def streams_of(rig: Rig) -> list[type[Reading]]:
    """What the rig's sensors give, and what front ends can make of that."""
    sensors = rig.sensors.values()
    derived = [stage.gives for sensor in sensors for stage in _stages_after(sensor)]
    return list(dict.fromkeys([*(sensor.gives for sensor in sensors), *derived]))


def front_ends_for(rig: Rig, wanted: Iterable[Streams]) -> dict[str, list[FrontEnd]]:
    """By sensor, its front ends in order, as far as somebody wants their output."""
    streams = tuple(stream for group in wanted for stream in group)
    chains = {}
    for name, sensor in rig.sensors.items():
        stages = _stages_after(sensor)
        while stages and not issubclass(stages[-1].gives, streams):
            stages.pop()
        chains[name] = [stage.build(sensor) for stage in stages]
    return chains


def find_lines(image: Image, camera: MirrorCamera) -> LineScan:
    """The white lines on the carpet in one image of a mirror camera."""
    return _line_finder(camera)(image)


_line_finder: Callable[[MirrorCamera], Any] = functools.lru_cache(maxsize=4)(_LINES.build)
