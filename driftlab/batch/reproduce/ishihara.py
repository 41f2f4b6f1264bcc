"""Ishihara et al.'s MCL experiments: the angular step, and fixed against adaptive counts."""

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from driftcore.interfaces.estimator import Estimator
from driftcore.interfaces.source import Robot
from driftcore.sensors import LineScan, Reading
from driftlab.batch.reproduce.findings import (
    Experiment,
    Finding,
    Plot,
    claim,
    figure,
    incomparable,
    numbered,
)
from driftlab.running.api import make_estimator, simulate
from estimators.papers.ishihara import PaperOptions

# The citation that heads the results.
PAPER = (
    'Ishihara, Suzuki and Takahashi, "Monte Carlo Localization for Autonomous Mobile Robots '
    'Considering Processing Time and Estimation Accuracy"'
)

# The labels of the filters, and the estimator and options of each.
_FIXED, _FEW, _ADAPTIVE, _BEST = "fixed 200", "fixed 75", "adaptive", "mcl"
_FILTERS: dict[str, tuple[str, dict[str, Any]]] = {
    _FIXED: ("mcl-paper", {"adaptive": False}),
    _FEW: ("mcl-paper", {"adaptive": False, "particles": 75}),
    _ADAPTIVE: ("mcl-paper", {}),
    _BEST: ("mcl", {}),
}

# The figures that show the paper's axes are lost. With the origin at a corner and x along the
# length, its spots fit its words: 1 and 2 lie near corners of lines, and 3 between two lines
# along y, the direction in which it strays. The paper gives only estimates for spots 2 and 3.
_ORIGIN_M = (-9.0, -6.0)
_SPOTS_M = {1: (1.7, 3.3), 2: (0.5, 3.3), 3: (1.7, 5.8)}
# The paper's heading at rest.
_SPOT_YAW_DEG = 90.0
# The drive's speed is the paper's. Its start and its length are ours.
_DRIVE_START_M, _DRIVE_M_S, _DRIVE_S = (1.7, 1.7), 0.7, 10.0
# As in the paper, frames that are passed over, frames that are averaged, and the frame rate.
_SETTLING_FRAMES, _SCORED_FRAMES, _RATE_HZ = 100, 500, 30
# The paper's required accuracy in x (m), y (m) and heading (rad).
_REQUIRED = np.array([0.5, 0.5, math.radians(20)])
# The paper's angular step for driving, and its coarsest that meets the required accuracy.
_USUAL_STEP_DEG, _COARSEST_GOOD_STEP_DEG = 6, 12

# Tables 1 and 2: by step in degrees, the mean estimate at spot 1 as x m, y m and heading deg.
_PAPER_MEANS = {
    _FIXED: {
        2: (1.78, 3.16, 89.7),
        3: (1.72, 3.15, 89.3),
        4: (1.77, 3.16, 91.1),
        6: (1.79, 3.15, 91.3),
        12: (1.70, 3.15, 88.5),
        36: (0.72, 3.09, 84.3),
    },
    _ADAPTIVE: {
        2: (1.76, 3.18, 87.8),
        3: (1.72, 3.18, 88.2),
        4: (1.74, 3.18, 88.6),
        6: (1.67, 3.15, 83.8),
        12: (1.66, 3.15, 87.6),
        36: (0.70, 3.12, 81.4),
    },
}
_STEPS_DEG = tuple(_PAPER_MEANS[_FIXED])
# Tables 3 to 5: by spot, the least and greatest estimate of y in metres.
_PAPER_Y_RANGES = {
    _FEW: {1: (3.12, 3.19), 2: (3.13, 3.24), 3: (5.21, 6.15)},
    _ADAPTIVE: {1: (3.10, 3.20), 2: (3.12, 3.29), 3: (5.50, 6.13)},
}
# The paper's time for a frame while driving.
_PAPER_DRIVING_MS = {_FIXED: 45, _ADAPTIVE: 39}
# The factor within which errors agree. It is chosen, as our sensor's noise is not theirs.
_OTHER_SENSOR = 2.0
# The runs of each experiment, chosen for its running time, and the seed of the timed run.
_STEP_SEEDS, _SPOT_SEEDS, _DRIVE_SEEDS = 4, 6, 6
_TIMING_SEED = 0
# The reason that times cannot be compared.
_OLD_COMPUTER = "the paper timed a 1.1 GHz Pentium M, with image capture and line search"


class Trial(NamedTuple):
    filters: tuple[str, ...]
    place_m: tuple[float, float]
    """In the paper's axes."""
    step_deg: int = _USUAL_STEP_DEG
    is_driving: bool = False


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


def experiments(pool: Executor) -> Iterator[Experiment]:
    def start(trial: Trial, seeds: int) -> Iterator[Outcome]:
        return pool.map(_run, [trial] * seeds, range(seeds))

    steps = {
        step: start(Trial((_FIXED, _ADAPTIVE), _SPOTS_M[1], step), _STEP_SEEDS)
        for step in _STEPS_DEG
    }
    timing = pool.map(_time_steps, [_TIMING_SEED])
    drive = start(Trial((_FIXED, _ADAPTIVE, _BEST), _DRIVE_START_M, is_driving=True), _DRIVE_SEEDS)
    spots = {
        spot: start(Trial((_FEW, _ADAPTIVE), place), _SPOT_SEEDS)
        for spot, place in _SPOTS_M.items()
    }
    yield _by_step({step: _gather(runs) for step, runs in steps.items()}, next(timing))
    yield _driving(_gather(drive))
    yield _few_particles({spot: _gather(runs) for spot, runs in spots.items()})


def _simulate(trial: Trial, seed: int) -> Robot:
    x, y = np.add(trial.place_m, _ORIGIN_M).tolist()
    duration_s = _DRIVE_S if trial.is_driving else (_SETTLING_FRAMES + _SCORED_FRAMES) / _RATE_HZ
    overrides = {
        "duration_s": duration_s,
        "robot.start": {"x_m": x, "y_m": y, "yaw_deg": 0 if trial.is_driving else _SPOT_YAW_DEG},
        "robot.commands": [
            {"duration_s": duration_s, "forward_m_s": _DRIVE_M_S if trial.is_driving else 0}
        ],
        "sensors.lines.step_deg": trial.step_deg,
    }
    return simulate("msl-track", seed=seed, overrides=overrides)


def _make_filter(name: str, robot: Robot, seed: int) -> Estimator:
    estimator, options = _FILTERS[name]
    return make_estimator(estimator, robot.rig, robot.prior, seed=seed, **options)


def _timed_update_ms(mcl: Estimator, reading: Reading) -> float:
    began = perf_counter()
    mcl.update(reading)
    return 1e3 * (perf_counter() - began)


def _time_steps(seed: int) -> Floats:
    """By count and angular step, the median time of a scan in ms.

    All take turns in one process, as the machine's load changes times more than the step does.
    """
    lanes = []
    for step in _STEPS_DEG:
        with _simulate(Trial((), _SPOTS_M[1], step), seed) as robot:
            readings = list(robot.readings())
        lanes += [(_make_filter(count, robot, seed), readings) for count in _PAPER_MEANS]
    milliseconds: list[list[float]] = [[] for _ in lanes]
    for index in range(min(len(readings) for _, readings in lanes)):
        for (mcl, readings), of_lane in zip(lanes, milliseconds, strict=True):
            spent = _timed_update_ms(mcl, readings[index])
            if isinstance(readings[index], LineScan):
                of_lane.append(spent)
    return np.reshape([np.median(of_lane) for of_lane in milliseconds], (len(_STEPS_DEG), -1)).T


def _run(trial: Trial, seed: int) -> Outcome:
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
                    assert estimate.particles is not None
                    rows[name].append((*estimate.pose, spent[name], len(estimate.particles.poses)))
        truth = robot.truth().trajectory
    assert truth is not None
    scored = slice(None) if trial.is_driving else slice(-_SCORED_FRAMES, None)
    true_poses, outcome = truth.at(np.array(times[scored])).poses, {}
    for name in trial.filters:
        table = np.array(rows[name][scored])
        errors = table[:, :3] - true_poses
        errors[:, 2] = wrap(errors[:, 2])
        outcome[name] = Frames(table[:, :2] - _ORIGIN_M, errors, table[:, 3], table[:, 4])
    return outcome


def _gather(runs: Iterable[Outcome]) -> Outcome:
    by_seed = list(runs)
    return {
        name: Frames(*map(np.stack, zip(*(run[name] for run in by_seed), strict=True)))
        for name in by_seed[0]
    }


def _by_step(outcomes: dict[int, Outcome], ms: Floats) -> Experiment:
    steps, counts = list(outcomes), list(_PAPER_MEANS)
    good = np.array(steps) <= _COARSEST_GOOD_STEP_DEG
    # By count, step and axis.
    theirs = np.abs(
        np.array([[_PAPER_MEANS[count][step] for step in steps] for count in counts])
        - (*_SPOTS_M[1], _SPOT_YAW_DEG)
    ) * (1, 1, math.radians(1))
    ours = np.array([[outcomes[step][count].bias for step in steps] for count in counts])
    their_m, our_m = (np.linalg.norm(bias[..., :2], axis=-1) for bias in (theirs, ours))
    findings = []
    for index, step in enumerate(steps):
        they_pass, we_pass = ((bias[:, index] <= _REQUIRED).all(axis=1) for bias in (theirs, ours))
        findings.append(
            claim(
                f"error at {step}°, m",
                _pair(their_m[:, index]),
                _pair(our_m[:, index]),
                np.array_equal(they_pass, we_pass),
                f"both {'meet' if they_pass.all() else 'miss'} the required 0.5 m and 20°",
                "likely our simulated lines, or our rule for rays that see none, are not theirs",
            )
        )
    coarsest_good = steps.index(_COARSEST_GOOD_STEP_DEG)
    findings += [
        figure(
            f"mean error, {steps[0]}° to {_COARSEST_GOOD_STEP_DEG}°, m",
            round(their_m[:, good].mean(), 3),
            our_m[:, good].mean(),
            _OTHER_SENSOR,
            "theirs is nearly all a steady offset in y, likely of calibration or placement",
        ),
        claim(
            f"time at {steps[0]}° over time at {_COARSEST_GOOD_STEP_DEG}°",
            "over 1",
            _pair(ms[:, 0] / ms[:, coarsest_good]),
            bool((ms[:, 0] > ms[:, coarsest_good]).all()),
            "the finer step takes longer with both counts",
            "likely the costs that do not depend on the rays outweigh theirs on this machine",
        ),
        incomparable(
            f"time at {_COARSEST_GOOD_STEP_DEG}°, ms",
            "33 / 33",
            _pair(ms[:, coarsest_good]),
            f"{_OLD_COMPUTER}, and its camera allowed no less than 33 ms",
        ),
    ]
    errors = {
        f"{whose}, {count}": np.column_stack([steps, row])
        for whose, table in (("ours", our_m), ("paper", their_m))
        for count, row in zip(counts, table, strict=True)
    }
    times = {count: np.column_stack([steps, row]) for count, row in zip(counts, ms, strict=True)}
    return Experiment(
        "Error and time by angular step (Tables 1 and 2, Fig. 3)",
        f"Simulated line scans as in msl-track, {_STEP_SEEDS} seeds a step, at rest 1.7 m from the "
        "goal line and 3.3 m from the side line, which is our reading of the paper's axes. The "
        f"error is that of the mean of {_SCORED_FRAMES} frames, and times are from one seed. "
        f"Pairs are {_FIXED} / {_ADAPTIVE}.",
        findings,
        [
            Plot("Error of the mean estimate, m", "angular step, deg", errors, is_log=True),
            Plot("Median time a frame, ms", "angular step, deg", times),
        ],
    )


def _driving(outcome: Outcome) -> Experiment:
    published = {count: outcome[count] for count in _PAPER_DRIVING_MS}
    fixed, adaptive = outcome[_FIXED], outcome[_ADAPTIVE]
    worst_m = [np.abs(frames.errors[..., :2]).max() for frames in published.values()]
    rmse_m = {name: np.sqrt(np.mean(frames.distances**2)) for name, frames in outcome.items()}
    findings = [
        claim(
            "worst error in x or y, m",
            "under 0.5",
            _pair(worst_m),
            max(worst_m) <= _REQUIRED[0],
            "both stay within 0.5 m in every frame",
            "likely the side line alone leaves x open for part of our drive",
        ),
        claim(
            "time, adaptive over fixed",
            f"{_PAPER_DRIVING_MS[_ADAPTIVE] / _PAPER_DRIVING_MS[_FIXED]:.2f}",
            f"{adaptive.median_ms / fixed.median_ms:.2f}",
            adaptive.median_ms < fixed.median_ms,
            "the adaptive count is faster",
            "likely counting bins costs more here than the saved particles do",
        ),
        incomparable(
            "time a frame, ms",
            " / ".join(map(str, _PAPER_DRIVING_MS.values())),
            _pair([fixed.median_ms, adaptive.median_ms]),
            _OLD_COMPUTER,
        ),
        incomparable(
            "mean particle count",
            "only plotted",
            f"{fixed.particles.mean():.0f} / {adaptive.particles.mean():.0f}",
            "the paper's text gives no value, and no least count; ours is "
            f"{PaperOptions().min_particles}",
        ),
        incomparable(
            "position RMSE, m",
            "only plotted",
            _pair([rmse_m[count] for count in published]),
            f"the paper's text gives no value; mcl has {rmse_m[_BEST]:.2g} m",
        ),
    ]
    paths = {name: frames.positions[0] for name, frames in outcome.items()}
    paths["truth"] = fixed.positions[0] - fixed.errors[0, :, :2]
    times = {
        count: numbered(np.median(frames.milliseconds, axis=0))
        for count, frames in published.items()
    }
    particles = {count: numbered(frames.particles[0]) for count, frames in published.items()}
    return Experiment(
        "Fixed against adaptive counts, driving (Figs. 4 to 7)",
        f"Simulated, {_DRIVE_SEEDS} seeds: {_DRIVE_S:g} s at {_DRIVE_M_S} m/s, "
        f"{_DRIVE_START_M[1]} m from the side line, with {_USUAL_STEP_DEG}° steps. The start and "
        f"length are ours. Pairs are {_FIXED} / {_ADAPTIVE}.",
        findings,
        [
            Plot("Path in the first seed, y in m", "x, m", paths, is_map=True),
            Plot("Time a frame, median over the seeds, ms", "frame", times),
            Plot("Particles in the first seed", "frame", particles),
        ],
    )


def _few_particles(outcomes: dict[int, Outcome]) -> Experiment:
    counts, findings = list(_PAPER_Y_RANGES), []
    for spot, outcome in outcomes.items():
        findings.append(_spot_requirement(spot, [outcome[count] for count in counts]))
        findings += [
            figure(
                f"spot {spot}, range of y, {count}, m",
                round(float(np.ptp(_PAPER_Y_RANGES[count][spot])), 2),
                np.ptp(outcome[count].positions[..., 1], axis=1).mean(),
                _OTHER_SENSOR,
                "likely our sensor's noise and reach are not those of their camera",
            )
            for count in counts
        ]
    # Fig. 9 adds the errors in x and y.
    summed = {count: np.abs(outcomes[3][count].errors[..., :2]).sum(axis=-1) for count in counts}
    strays = {count: int((summed[count].max(axis=1) > _REQUIRED[0]).sum()) for count in counts}
    findings.append(
        claim(
            "spot 3, strays past 0.5 m",
            "yes / no",
            f"{strays[_FEW]} / {strays[_ADAPTIVE]} of {_SPOT_SEEDS} seeds",
            strays[_FEW] > _SPOT_SEEDS / 2 > strays[_ADAPTIVE],
            "the fixed count strays in most seeds, and the adaptive one in few",
            "likely our sensor sees more of the far lines that fix y than their camera did",
        )
    )
    history = {count: numbered(errors[0]) for count, errors in summed.items()}
    return Experiment(
        "Few particles against an adaptive count (Tables 3 to 5, Fig. 9)",
        f"Simulated, {_SPOT_SEEDS} seeds a spot, {_SCORED_FRAMES} frames at rest with "
        f"{_USUAL_STEP_DEG}° steps. Spots 1 and 2 are near corners of the penalty and goal areas, "
        "and spot 3 is between their long lines; we placed them from the paper's estimates. "
        f"Pairs are {_FEW} / {_ADAPTIVE}.",
        findings,
        [Plot("Error in x plus error in y at spot 3, first seed, m", "frame", history)],
    )


def _spot_requirement(spot: int, by_count: Sequence[Frames]) -> Finding:
    return claim(
        f"spot {spot}, error of the mean, m",
        "under 0.5",
        _pair([math.hypot(*frames.bias[:2]) for frames in by_count]),
        all((frames.bias <= _REQUIRED).all() for frames in by_count),
        "both meet the required 0.5 m and 20°",
        "likely our spot is not theirs",
    )


def _pair(values: Iterable[float]) -> str:
    return " / ".join(f"{value:#.2g}" for value in values)
