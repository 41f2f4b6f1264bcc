"""The time to render each kind of picture, in the bundled scenario that uses it."""

import statistics
import time
from collections.abc import Iterator

import driftlab
from benchmarks.measure import Row

# Each kind of picture, its scenario, and its budget in milliseconds.
_PICTURES = (
    ("a VGA frame of a moving pinhole camera", "imu-curve", 10),
    ("a VGA frame of a mirror camera", "msl-camera", 10),
    ("a VGA frame of a ceiling camera", "room-cameras-video", 10),
    ("a mirror pair", "stereo-camera", 30),
)


def rows() -> Iterator[Row]:
    for what, scenario, budget in _PICTURES:
        yield Row(f"{what}, against {budget} ms", _picture_ms(scenario), budget, "ms", at_most=1)


def _picture_ms(scenario: str) -> float:
    """The median over the whole scenario."""
    seconds, began = [], time.thread_time()
    for reading in driftlab.simulate(scenario).readings():
        if isinstance(reading, driftlab.Image | driftlab.ImagePair):
            seconds.append(time.thread_time() - began)
        began = time.thread_time()
    return 1e3 * statistics.median(seconds)
