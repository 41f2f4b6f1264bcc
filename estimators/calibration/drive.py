"""One log as the calibrator takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from driftcore import sensors as s
from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import arcs_of, chained, compose_all, travels_of
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Landmarks
from driftcore.interfaces.prior import Prior
from driftcore.sensors.rig import Rig

KINDS = (
    *(s.Odometer, s.ImuSensor, s.CompassSensor, s.Magnetometer),
    *(s.Gnss, s.BeaconSensor, s.LandmarkSensor, s.Scanner),
)
"""The sensors that take part."""
_MOST_FRAMES = 3000  # of one sensor in one log; chosen, to bound the work
_JITTER_MEDIANS = 20.0  # of a squared change of velocity; up to three sigmas, it is taken for noise
_SAMPLES, _LONGEST_S = 5, 0.6  # of the odometer in a step, and the most that this may last; chosen


class Guess(NamedTuple):
    """What a filter made of the log, which is where the fit starts."""

    times: Floats
    poses: Floats
    landmarks: Landmarks | None
    learned: Mapping[str, float]
    """By SENSOR.KEY, the values of the rig's keys that go with that path."""


class Reckoning:
    """The poses that one odometer's readings add up to, at any time."""

    def __init__(self, steps: Sequence[s.Odometry]) -> None:
        rows = np.array([(step.time, step.duration, *step.motion) for step in steps])
        rows = rows[np.isfinite(rows).all(axis=1)]
        self.times = rows[:, 0]
        self._spans = np.minimum(rows[:, 1], np.diff(self.times, prepend=-np.inf)).clip(1e-9)
        self._poses, self.travels = chained(rows[:, 2:]), travels_of(rows[:, 2:])
        self.period = float(np.median(np.diff(self.times))) if len(rows) > 1 else np.inf

    def at(self, times: Floats) -> Floats:
        steps, shares = self._locate(times)
        return compose_all(self._poses[steps], arcs_of(shares[:, None] * self.travels[steps]))

    def moving_s(self, ends: Floats) -> Floats:
        """For how long the wheels moved, between each pair of the times (2, n)."""
        return self._summed(self._spans * self.travels.any(axis=1), ends)

    def unknown_s(self, ends: Floats) -> Floats:
        """The same for the time that no reading covers."""
        return (ends[1] - ends[0] - self._summed(self._spans, ends)).clip(0)

    def blur(self, times: Floats) -> Floats:
        """(n, 3) the variances of the travel until those times. Nothing says when within a sample
        the velocity changed to the next one's."""
        steps, shares = self._locate(times)
        rates = self.travels / self._spans.clip(self.period / 2)[:, None]
        changes = np.square(np.diff(rates, axis=0, prepend=rates[:1], append=rates[-1:]))
        if (is_moving := np.r_[self.travels.any(axis=1), False]).any():
            changes = (changes - _JITTER_MEDIANS * np.median(changes[is_moving], axis=0)).clip(0)
        reaches = shares * (1 - shares) * self._spans[steps]
        return reaches[:, None] ** 2 * (changes[steps] + changes[steps + 1]) / 2

    def _summed(self, parts: Floats, ends: Floats) -> Floats:
        steps, shares = self._locate(ends)
        before, after = parts.cumsum()[steps] - (1 - shares) * parts[steps]
        return (after - before).clip(0)

    def _locate(self, times: Floats) -> tuple[Ints, Floats]:
        steps = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
        return steps, (1 - (self.times[steps] - times) / self._spans[steps]).clip(0, 1)


@dataclass(eq=False)
class Drive:
    rig: Rig
    prior: Prior
    readings: Mapping[str, Sequence[Any]]
    """By sensor, as estimators get them with that rig. None of the lists is empty."""
    reference: Trajectory | None = None
    """Poses from outside the robot, such as a motion-capture system's."""
    lateness: Mapping[str, float] = field(default_factory=dict)
    """By sensor, the most seconds by which its readings came after others with later stamps."""
    guess: Guess | None = None

    @cached_property
    def span(self) -> tuple[float, float]:
        streams = self.readings.values()
        return min(some[0].time for some in streams), max(some[-1].time for some in streams)

    @property
    def duration(self) -> float:
        return self.span[1] - self.span[0]

    @cached_property
    def wheels(self) -> str | None:
        """The first odometer, whose clock and frame are the robot's."""
        return next((name for name in self.rig.of_type(s.Odometer) if name in self.readings), None)

    @cached_property
    def reckoning(self) -> Reckoning | None:
        return Reckoning(self.readings[self.wheels]) if self.wheels else None

    def thinned(self, times: Floats, period: float) -> Ints:
        """The indices of those sorted `times` that are about `period` apart, or more if the log is
        long."""
        if not len(times):
            return np.empty(0, np.int64)
        usual = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
        if len(times) > _MOST_FRAMES:
            period = max(period, self.duration / _MOST_FRAMES)
        kept, due = [], -np.inf
        for index, time in enumerate(times.tolist()):
            if time >= due:
                kept.append(index)
                due = time + period - min(usual, period) / 2
        return np.array(kept)

    def frames(self, sensor: str, period: float) -> list[Any]:
        readings = self.readings[sensor]
        return [readings[k] for k in self.thinned(stamps_of(readings), period).tolist()]

    def sharp_period(self, least: float) -> float:
        """For a sensor that sees each step's error. Parts of an odometer's sample share its noise,
        so a step should span several."""
        return (
            max(least, min(_SAMPLES * self.reckoning.period, _LONGEST_S))
            if self.reckoning
            else least
        )


def stamps_of(readings: Sequence[Any]) -> Floats:
    return np.array([reading.time for reading in readings])
