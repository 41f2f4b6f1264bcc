"""The image front ends: which one turns which sensor's readings into what."""

import functools
import importlib
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from driftcore import sensors as s
from driftcore.interfaces.estimator import Streams
from driftcore.sensors import Image, LineScan, MirrorCamera, Reading, Sensor
from driftcore.sensors.rig import Rig


class FrontEnd(NamedTuple):
    takes: type[Reading]
    make: Callable[[Any], Reading]
    """From one sensor's reading to the derived one, with the same time and sensor."""

    def __call__(self, reading: Reading) -> Reading:
        return self.make(reading)


class _Stage(NamedTuple):
    sensor: type[Sensor]
    takes: type[Reading]
    gives: type[Reading]
    place: str  # in the folder vision; imported on demand, since it brings OpenCV

    def build(self, sensor: Sensor) -> FrontEnd:
        module, _, name = self.place.partition(":")
        maker = getattr(importlib.import_module(f"{__package__}.vision.{module}"), name)
        return FrontEnd(self.takes, maker(sensor))


_LINES = _Stage(MirrorCamera, Image, LineScan, "white_lines:LineFinder")
_STAGES = (
    _LINES,
    _Stage(s.OmniStereo, s.ImagePair, s.DisparityImage, "stereo:StereoMatcher"),
    _Stage(s.OmniStereo, s.DisparityImage, s.RangeScan, "stereo:ProfileFinder"),
    _Stage(s.FixedCamera, Image, s.Blobs, "blobs:BlobFinder"),
    _Stage(s.PinholeCamera, Image, s.Features, "tracker:Tracker"),
    _Stage(s.PinholeCamera, Image, s.Matches, "matches:SiftMatcher"),
    _Stage(s.PinholeCamera, s.Features, s.Matches, "matches:FeaturePairs"),
)


def _stages_after(sensor: Sensor) -> list[_Stage]:
    """For each stream that can be made of its readings, the first stage that gives it."""
    stages: list[_Stage] = []
    for stage in _STAGES:
        there = {sensor.gives, *(earlier.gives for earlier in stages)}
        if isinstance(sensor, stage.sensor) and stage.takes in there and stage.gives not in there:
            stages.append(stage)
    return stages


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
        needed: list[_Stage] = []
        for stage in reversed(_stages_after(sensor)):
            if issubclass(stage.gives, (*streams, *(later.takes for later in needed))):
                needed.insert(0, stage)
        chains[name] = [stage.build(sensor) for stage in needed]
    return chains


def find_lines(image: Image, camera: MirrorCamera) -> LineScan:
    """Find the white lines on the floor in one `image` of the mirror camera `camera`."""
    return _line_finder(camera)(image)


_line_finder: Callable[[MirrorCamera], Any] = functools.lru_cache(maxsize=4)(_LINES.build)
