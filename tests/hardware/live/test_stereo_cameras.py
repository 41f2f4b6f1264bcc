"""Two mock cameras on a simulated clock, so that no test waits."""

import threading

import cv2
import numpy as np
import pytest

from hardware.live import captures
from hardware.live.cameras import LiveCamera
from hardware.rigs.device_configs import CameraConfig
from tests.support.live import OpenCapture

PERIOD_S = 1 / 30


class Bench:
    now = 100.0

    def __init__(self):
        self.calls = []


class Driver(OpenCapture):
    """It keeps the four oldest frames that nobody has taken. Each comes 10 ms after its stamp."""

    def __init__(self, bench, has_stamps, first=0, phase_s=0.0, drops=()):
        self.bench, self.has_stamps, self.phase_s, self.drops = bench, has_stamps, phase_s, drops
        self.buffer, self.made, self.held = [], first, None

    def stamp(self, number):
        return 99.8 + self.phase_s + number * PERIOD_S

    def grab(self):
        self.bench.now += 1e-4
        while True:
            while self.stamp(self.made) + 0.01 <= self.bench.now:
                self.buffer += [self.made] * (len(self.buffer) < 4 and self.made not in self.drops)
                self.made += 1
            if self.buffer:
                self.held = self.buffer.pop(0)
                self.bench.calls.append("grab")
                return True
            self.bench.now = self.stamp(self.made) + 0.01

    def retrieve(self):
        self.bench.now += 0.004
        self.bench.calls.append("retrieve")
        return True, np.full((4, 4, 3), self.held, np.uint8)

    def get(self, key):
        return 1e3 * self.stamp(self.held) if self.has_stamps else 0


def pairs_of(monkeypatch, has_stamps, lower=None, upper=None, stall_s=0.0):
    """The frames' numbers in 60 pairs, and the device's notes."""
    bench, stopping, pairs = Bench(), threading.Event(), []
    drivers = [Driver(bench, has_stamps, **keys or {}) for keys in (lower, upper)]
    monkeypatch.setattr(cv2, "VideoCapture", lambda place: drivers[place])
    monkeypatch.setattr(captures, "steady_time", lambda: bench.now)
    config = CameraConfig(kind="camera", path=(0, 1))
    camera = LiveCamera("eyes", config, {"stereo": {"kind": "stereo", "output": "images"}})

    def deliver(pair):
        pairs.append((int(pair.lower.flat[0]), int(pair.upper.flat[0])))
        assert bench.calls.index("retrieve") == len(bench.calls) - 2
        bench.calls.clear()
        bench.now += stall_s * (len(pairs) % 20 == 0)
        if len(pairs) == 60:
            stopping.set()

    camera.listen(deliver, stopping)
    return *np.transpose(pairs), camera.notes()


@pytest.mark.parametrize("has_stamps", [True, False])
@pytest.mark.parametrize(
    ("lower", "upper", "stall_s"),
    [
        ({}, {}, 0),
        ({"phase_s": 0.001}, {"first": 4}, 0),
        ({"first": 9}, {"phase_s": 0.003}, 0),
        ({"drops": [30]}, {"drops": [45, 46]}, 0),
        ({}, {}, 0.3),
    ],
)
def test_cameras_on_one_trigger_give_matching_frames_at_their_full_rate(
    monkeypatch, has_stamps, lower, upper, stall_s
):
    lowers, uppers, notes = pairs_of(monkeypatch, has_stamps, lower, upper, stall_s)
    assert (lowers.tolist(), notes) == (uppers.tolist(), [])
    assert np.count_nonzero(np.diff(lowers) != 1) <= 2


@pytest.mark.parametrize("share", [0.3, 0.5, 0.8])
def test_cameras_that_run_free_give_the_nearest_frames_and_a_note(monkeypatch, share):
    lowers, uppers, notes = pairs_of(monkeypatch, True, upper={"phase_s": share * PERIOD_S})
    assert np.abs(uppers + share - lowers).max() <= 0.5
    assert np.count_nonzero(np.diff(lowers) != 1) <= 2
    assert ["60 of 60 pairs" in note for note in notes] == [True]
