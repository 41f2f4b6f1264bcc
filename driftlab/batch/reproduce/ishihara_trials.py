"""The simulated runs behind Ishihara et al.'s experiments."""

import dataclasses
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, wrap
from driftcore.interfaces.estimator import Estimator
from driftcore.interfaces.source import Robot
from driftcore.sensors import LineScan, Reading
from driftlab.running.api import make_estimator, simulate

# The labels of the filters, and the estimator and options of each.
FIXED, FEW, ADAPTIVE, BEST = "fixed 200", "fixed 75", "adaptive", "mcl"
ODOMETRY = "dead-reckoning"
_FILTERS: dict[str, tuple[str, dict[str, Any]]] = {
    FIXED: ("mcl-paper", {"adaptive": False}),
    FEW: ("mcl-paper", {"adaptive": False, "particles": 75}),
    ADAPTIVE: ("mcl-paper", {}),
    BEST: ("mcl", {}),
    ODOMETRY: (ODOMETRY, {}),
}

# The paper's origin, which we take for a corner of the field, and its heading at rest.
_ORIGIN_M, SPOT_YAW_DEG = (-9.0, -6.0), 90.0
# The drive's speed is the paper's. Its length is ours.
DRIVE_M_S, DRIVE_S = 0.7, 10.0
# As in the paper, frames that are passed over, frames that are averaged, and the frame rate.
_SETTLING_FRAMES, SCORED_FRAMES, _RATE_HZ = 100, 500, 30
# The paper's angular step for driving.
USUAL_STEP_DEG = 6
# How far off each filter starts, in x and in y. The paper gives the true start, from which odometry
# alone would meet its required accuracy.
START_ERROR_M = 0.6
# The stretches of a timed run, each of which gives one median; chosen.
_TIMED_STRETCHES = 10


class Trial(NamedTuple):
    filters: tuple[str, ...]
    place_m: tuple[float, float]
    """In the paper's axes."""
    step_deg: int = USUAL_STEP_DEG
    is_driving: bool = False
    reach_m: float | None = None
    """Of the line sensor, if it is not the scenario's."""


class Frames(NamedTuple):
    """One filter's scored frames. Once gathered, each array has the seed as its first axis."""

    positions: Floats
    """x and y in the paper's axes."""
    errors: Floats
    """x, y and yaw."""
    milliseconds: Floats
    particles: Floats

    @property
    def bias(self) -> Floats:
        """The size of the mean estimate's error in x, y and yaw, averaged over the seeds."""
        return np.abs(self.errors.mean(axis=1)).mean(axis=0)

    @property
    def distances(self) -> Floats:
        return np.linalg.norm(self.errors[..., :2], axis=-1)

    @property
    def median_ms(self) -> float:
        """A median, so that compiling and other processes do not count."""
        return float(np.median(self.milliseconds))


Outcome = dict[str, Frames]


def _simulate(trial: Trial, seed: int) -> Robot:
    x, y = np.add(trial.place_m, _ORIGIN_M).tolist()
    duration_s = DRIVE_S if trial.is_driving else SCORED_FRAMES / _RATE_HZ
    duration_s += _SETTLING_FRAMES / _RATE_HZ
    overrides = {
        "duration_s": duration_s,
        "robot.start": {"x_m": x, "y_m": y, "yaw_deg": 0 if trial.is_driving else SPOT_YAW_DEG},
        "robot.commands": [
            {"duration_s": _SETTLING_FRAMES / _RATE_HZ},
            {"duration_s": duration_s, "forward_m_s": DRIVE_M_S if trial.is_driving else 0},
        ],
        "sensors.lines.step_deg": trial.step_deg,
    }
    if trial.reach_m:
        overrides["sensors.lines.max_range_m"] = trial.reach_m
    return simulate("msl-track", seed=seed, overrides=overrides)


def _make_filter(name: str, robot: Robot, seed: int) -> Estimator:
    estimator, options = _FILTERS[name]
    assert robot.prior.start is not None
    x, y, yaw = robot.prior.start
    prior = dataclasses.replace(robot.prior, start=Pose(x - START_ERROR_M, y + START_ERROR_M, yaw))
    return make_estimator(estimator, robot.rig, prior, seed=seed, **options)


def _timed_update_ms(mcl: Estimator, reading: Reading) -> float:
    began = perf_counter()
    mcl.update(reading)
    return 1e3 * (perf_counter() - began)


def time_steps(place_m: tuple[float, float], steps_deg: Sequence[int]) -> Floats:
    """By stretch of one run, count (fixed, adaptive) and step, the median time of a scan in ms.

    All take turns in one process, as the machine's load changes times more than the step does.
    """
    lanes = []
    for step in steps_deg:
        with _simulate(Trial((), place_m, step), 0) as robot:
            readings = list(robot.readings())
        lanes += [(_make_filter(count, robot, 0), readings) for count in (FIXED, ADAPTIVE)]
    milliseconds: list[list[float]] = [[] for _ in lanes]
    for index in range(min(len(readings) for _, readings in lanes)):
        for (mcl, readings), of_lane in zip(lanes, milliseconds, strict=True):
            spent = _timed_update_ms(mcl, readings[index])
            if isinstance(readings[index], LineScan):
                of_lane.append(spent)
    stretches = np.array_split(milliseconds, _TIMED_STRETCHES, axis=1)
    return np.array([np.median(some, axis=1).reshape(len(steps_deg), -1).T for some in stretches])


def run(trial: Trial, seed: int) -> Outcome:
    """The filters take turns on each reading, so that the machine's load is the same for all."""
    times = []
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in trial.filters}
    with _simulate(trial, seed) as robot:
        filters = {name: _make_filter(name, robot, seed) for name in trial.filters}
        for reading in robot.readings():
            spent = {name: _timed_update_ms(mcl, reading) for name, mcl in filters.items()}
            if isinstance(reading, LineScan):
                times.append(reading.time)
                for name, mcl in filters.items():
                    estimate = mcl.estimate()
                    assert estimate.pose is not None
                    count = len(estimate.particles.poses) if estimate.particles else 0
                    rows[name].append((*estimate.pose, spent[name], count))
        truth = robot.truth().trajectory
    assert truth is not None
    scored = slice(_SETTLING_FRAMES + 1, None)
    true_poses, outcome = truth.at(np.array(times[scored])).poses, {}
    for name in trial.filters:
        table = np.array(rows[name][scored])
        errors = table[:, :3] - true_poses
        errors[:, 2] = wrap(errors[:, 2])
        outcome[name] = Frames(table[:, :2] - _ORIGIN_M, errors, table[:, 3], table[:, 4])
    return outcome


def gather(runs: Iterable[Outcome]) -> Outcome:
    by_seed = list(runs)
    return {
        name: Frames(*map(np.stack, zip(*(run[name] for run in by_seed), strict=True)))
        for name in by_seed[0]
    }
