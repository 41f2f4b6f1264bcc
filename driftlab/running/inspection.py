"""What a log or a live rig holds, before any estimator is run on it."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.interfaces.source import Channel
from driftcore.sensors import Imu, Measurement, Reading, Sensor
from driftcore.sensors.registry import READING_FORMATS
from hardware.logs.formats import FORMATS, identify
from scenarios.assembly import build_source, suited_to
from scenarios.loading import load_scenario

_FASTEST_M_S, _FARTHEST_M = 30.0, 300.0


@dataclass
class SensorSummary:
    gives: str
    mount: str
    count: int = 0
    first_s: float = 0.0
    span_s: float = 0.0
    rate_hz: float = 0.0
    longest_gap_s: float = 0.0
    equal_stamps: int = 0
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By quantity, the least and the greatest calibrated value."""

    def observe(self, reading: Reading, sensor: Sensor) -> None:
        if not self.count:
            self.first_s = reading.time
        gap = (reading.time - self.first_s) - self.span_s
        # A user's own sensor gives a reading for each of the targets that it senses at once.
        self.equal_stamps += bool(self.count and not gap and not isinstance(reading, Measurement))
        self.longest_gap_s = max(self.longest_gap_s, gap)
        self.count, self.span_s = self.count + 1, reading.time - self.first_s
        self.rate_hz = (self.count - 1) / self.span_s if self.span_s else 0.0
        for what, values in READING_FORMATS[type(reading)].summarize(reading, sensor).items():
            numbers = np.atleast_1d(np.asarray(values, dtype=float))
            if len(numbers := numbers[np.isfinite(numbers)]):
                low, high = self.ranges.get(what, (math.inf, -math.inf))
                self.ranges[what] = min(low, numbers.min().item()), max(high, numbers.max().item())


@dataclass(frozen=True)
class Findings:
    name: str
    format: str
    channels: list[Channel]
    streams: dict[str, SensorSummary]
    notes: list[str]
    estimators: list[str]

    def as_json(self) -> str:
        table = asdict(self) | {"channels": [channel._asdict() for channel in self.channels]}
        return json.dumps(table, indent=2)


def inspect_source(path: str, overrides: Mapping[str, Any], seconds: float) -> Findings:
    """A live robot is listened to for `seconds`, and is sent nothing."""
    scenario, origin = load_scenario(None, log_path=path, overrides=overrides)
    with build_source(scenario, origin) as source:
        if source.is_live:
            source.duration_s = seconds
        if not source.is_live:  # The other sensors can be shown though one lacks a key.
            source.spare = set(source.rig.sensors)
        source.settle_rig()
        sensors = source.rig.sensors
        streams = {name: SensorSummary(s.gives.label, _mount(s)) for name, s in sensors.items()}
        force = np.zeros(3)
        for reading in source.readings():
            streams[reading.sensor].observe(reading, sensors[reading.sensor])
            if isinstance(reading, Imu):
                force += np.nan_to_num(reading.force, posinf=0, neginf=0)
    notes = [f"{name!r} {symptom}" for name, s in streams.items() for symptom in _symptoms(s)]
    for name, sensor in sensors.items():
        size = tuple(
            streams[name].ranges.get(f"{side} px", (0,))[0] for side in ("width", "height")
        )
        if all(size) and (stated := getattr(sensor, "size_px", None)) and size != stated:
            notes.append(f"{name!r} gives frames of another size than its size_px, {list(stated)}")
    up = int(np.abs(force).argmax())
    if len(sensors) > 1 and force.any() and (axis := "-+"[bool(force[up] > 0)] + "xyz"[up]) != "+z":
        notes.append(f"the IMU mostly has {axis} up, where the robot has +z; check its mount")
    notes += source.notes()
    if (truth := source.truth().trajectory) is not None:
        notes.append(f"the truth has {len(truth)} poses over {np.ptp(truth.times):.1f} s")
    summary = FORMATS[identify(Path(scenario.source["path"]))[0]].summary.partition(":")[0]
    return Findings(path, summary, source.channels(), streams, notes, suited_to(source.rig))


def _mount(sensor: Sensor) -> str:
    keys = [f"{key} {value:.3g}" for key, value in sensor.mount if abs(value) > 5e-4]
    keys += ["upside down"] * getattr(sensor, "upside_down", False)
    return f"mounted at {', '.join(keys)}" if keys else ""


def _symptoms(stream: SensorSummary) -> list[str]:
    def most(what: str) -> float:
        return max(map(abs, stream.ranges.get(what, (0.0,))))

    is_gappy = stream.longest_gap_s > 0.5 and stream.longest_gap_s * stream.rate_hz > 10
    symptoms = {
        f"has {stream.equal_stamps} stamps that equal the one before": stream.equal_stamps,
        f"is silent for up to {stream.longest_gap_s:.2g} s": is_gappy,
        "moves too fast for metres; check its units": most("forward m/s") > _FASTEST_M_S,
        "turns too fast for radians; check its units": most("turn deg/s") > 1500,
        "sees too far for metres; check its units": most("range m") > _FARTHEST_M,
        "has bearings too wide for radians; check its units": most("bearing deg") > 720,
        "gives black frames": "brightness" in stream.ranges and most("brightness") < 2,
    }
    return [symptom for symptom, is_there in symptoms.items() if is_there]
