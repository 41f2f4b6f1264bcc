"""Ishihara et al.'s MCL experiments: the angular step, and fixed against adaptive counts."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor

import numpy as np

from driftcore.arrays import Floats
from driftlab.batch.reproduce import ishihara_trials as trials
from driftlab.batch.reproduce.findings import (
    Control,
    Experiment,
    Finding,
    Plot,
    claim,
    figure,
    incomparable,
    numbered,
    ordering,
)
from driftlab.batch.reproduce.ishihara_trials import (
    ADAPTIVE,
    BEST,
    FEW,
    FIXED,
    ODOMETRY,
    SCORED_FRAMES,
    USUAL_STEP_DEG,
    Frames,
    Outcome,
    Trial,
    gather,
)
from estimators.papers.ishihara import PaperOptions

# The citation that heads the results.
PAPER = (
    'Ishihara, Suzuki and Takahashi, "Monte Carlo Localization for Autonomous Mobile Robots '
    'Considering Processing Time and Estimation Accuracy"'
)

# The figures that show the paper's axes are lost. With the origin at a corner and x along the
# length, its spots fit its words: 1 and 2 lie near corners of lines, and 3 between two lines
# along y, the direction in which it strays. The paper gives only estimates for spots 2 and 3.
_SPOTS_M = {1: (1.7, 3.3), 2: (0.5, 3.3), 3: (1.7, 5.8)}
# The drive's y is the paper's, and its x is ours.
_DRIVE_START_M = 1.7, 1.7
# The paper's required accuracy in x (m), y (m) and heading (rad).
_REQUIRED = np.array([0.5, 0.5, math.radians(20)])
# The paper's coarsest angular step that meets the required accuracy.
_COARSEST_GOOD_STEP_DEG = 12

# Tables 1 and 2: by step in degrees, the mean estimate at spot 1 as x m, y m and heading deg.
_PAPER_MEANS = {
    FIXED: {
        2: (1.78, 3.16, 89.7),
        3: (1.72, 3.15, 89.3),
        4: (1.77, 3.16, 91.1),
        6: (1.79, 3.15, 91.3),
        12: (1.70, 3.15, 88.5),
        36: (0.72, 3.09, 84.3),
    },
    ADAPTIVE: {
        2: (1.76, 3.18, 87.8),
        3: (1.72, 3.18, 88.2),
        4: (1.74, 3.18, 88.6),
        6: (1.67, 3.15, 83.8),
        12: (1.66, 3.15, 87.6),
        36: (0.70, 3.12, 81.4),
    },
}
_STEPS_DEG = tuple(_PAPER_MEANS[FIXED])
# Tables 3 to 5: by spot, the least and greatest estimate of y in metres.
_PAPER_Y_RANGES = {
    FEW: {1: (3.12, 3.19), 2: (3.13, 3.24), 3: (5.21, 6.15)},
    ADAPTIVE: {1: (3.10, 3.20), 2: (3.12, 3.29), 3: (5.50, 6.13)},
}
# The paper's time for a frame while driving.
_PAPER_DRIVING_MS = {FIXED: 45, ADAPTIVE: 39}
# The factor within which errors agree. It is chosen, as our sensor's noise is not theirs.
_OTHER_SENSOR = 2.0
# The runs of each experiment, chosen for its running time.
_STEP_SEEDS, _SPOT_SEEDS, _DRIVE_SEEDS = 4, 6, 6
# A reach of the line sensor at which spot 3 hardly sees a line that fixes y; chosen.
_SHORT_REACH_M = 1.5
# What each experiment says of its start.
_WRONG_START = (
    f"Each filter starts {trials.START_ERROR_M} m off in x and y, and has 100 frames to settle."
)
# The reason that times cannot be compared.
_OLD_COMPUTER = "the paper timed a 1.1 GHz Pentium M, with image capture and line search"


def experiments(pool: Executor) -> Iterator[Experiment]:
    def start(trial: Trial, seeds: int) -> Iterator[Outcome]:
        return pool.map(trials.run, [trial] * seeds, range(seeds))

    steps = {
        step: start(Trial((FIXED, ADAPTIVE, ODOMETRY), _SPOTS_M[1], step), _STEP_SEEDS)
        for step in _STEPS_DEG
    }
    timing = pool.map(trials.time_steps, [_SPOTS_M[1]], [_STEPS_DEG])
    drivers = FIXED, ADAPTIVE, BEST, ODOMETRY
    drive = start(Trial(drivers, _DRIVE_START_M, is_driving=True), _DRIVE_SEEDS)
    spots = {
        spot: start(Trial((FEW, ADAPTIVE, ODOMETRY), place), _SPOT_SEEDS)
        for spot, place in _SPOTS_M.items()
    }
    near = start(Trial((FEW, ADAPTIVE), _SPOTS_M[3], reach_m=_SHORT_REACH_M), _SPOT_SEEDS)
    yield _by_step({step: gather(runs) for step, runs in steps.items()}, next(timing))
    yield _driving(gather(drive))
    yield _few_particles({spot: gather(runs) for spot, runs in spots.items()}, gather(near))


def _is_accurate(frames: Frames) -> bool:
    return bool((frames.bias <= _REQUIRED).all())


def _by_step(outcomes: dict[int, Outcome], ms_by_stretch: Floats) -> Experiment:
    ms = np.median(ms_by_stretch, axis=0)
    steps, counts = list(outcomes), list(_PAPER_MEANS)
    good = np.array(steps) <= _COARSEST_GOOD_STEP_DEG
    # By count, step and axis.
    theirs = np.abs(
        np.array([[_PAPER_MEANS[count][step] for step in steps] for count in counts])
        - (*_SPOTS_M[1], trials.SPOT_YAW_DEG)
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
                Control(ODOMETRY, _is_accurate(outcomes[step][ODOMETRY]))
                if they_pass.all()
                else None,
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
        ordering(
            f"time at {steps[0]}° over time at {_COARSEST_GOOD_STEP_DEG}°",
            "over 1",
            _pair(ms[:, 0] / ms[:, coarsest_good]),
            np.log(ms_by_stretch[..., 0] / ms_by_stretch[..., coarsest_good]),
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
        f"error is that of the mean of {SCORED_FRAMES} frames, and times are from one seed. "
        f"{_WRONG_START} Pairs are {FIXED} / {ADAPTIVE}.",
        findings,
        [
            Plot("Error of the mean estimate, m", "angular step, deg", errors, is_log=True),
            Plot("Median time a frame, ms", "angular step, deg", times),
        ],
    )


def _driving(outcome: Outcome) -> Experiment:
    published = {count: outcome[count] for count in _PAPER_DRIVING_MS}
    fixed, adaptive = outcome[FIXED], outcome[ADAPTIVE]
    worst_m = {name: np.abs(frames.errors[..., :2]).max() for name, frames in outcome.items()}
    rmse_m = {name: np.sqrt(np.mean(frames.distances**2)) for name, frames in outcome.items()}
    findings = [
        claim(
            "worst error in x or y, m",
            "under 0.5",
            _pair(worst_m[count] for count in published),
            all(worst_m[count] <= _REQUIRED[0] for count in published),
            "both stay within 0.5 m in every frame",
            "likely the side line alone leaves x open for part of our drive",
            Control(ODOMETRY, worst_m[ODOMETRY] <= _REQUIRED[0]),
        ),
        ordering(
            "time, adaptive over fixed",
            f"{_PAPER_DRIVING_MS[ADAPTIVE] / _PAPER_DRIVING_MS[FIXED]:.2f}",
            f"{adaptive.median_ms / fixed.median_ms:.2f}",
            np.log(np.median(fixed.milliseconds / adaptive.milliseconds, axis=1)),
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
            f"the paper's text gives no value; mcl has {rmse_m[BEST]:.2g} m",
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
        f"Simulated, {_DRIVE_SEEDS} seeds: {trials.DRIVE_S:g} s at {trials.DRIVE_M_S} m/s, "
        f"{_DRIVE_START_M[1]} m from the side line, with {USUAL_STEP_DEG}° steps. The start and "
        f"length are ours. {_WRONG_START} Pairs are {FIXED} / {ADAPTIVE}.",
        findings,
        [
            Plot("Path in the first seed, y in m", "x, m", paths, is_map=True),
            Plot("Time a frame, median over the seeds, ms", "frame", times),
            Plot("Particles in the first seed", "frame", particles),
        ],
    )


def _few_particles(outcomes: dict[int, Outcome], near_sighted: Outcome) -> Experiment:
    """`near_sighted` is spot 3 with a sensor of short reach."""

    def range_of_y(frames: Frames) -> float:
        return float(np.ptp(frames.positions[..., 1], axis=1).mean())

    def summed(frames: Frames) -> Floats:
        """Fig. 9 adds the errors in x and y."""
        return np.abs(frames.errors[..., :2]).sum(axis=-1)

    def strays(outcome: Outcome) -> list[int]:
        return [int((summed(outcome[n]).max(axis=1) > _REQUIRED[0]).sum()) for n in counts]

    counts, findings = list(_PAPER_Y_RANGES), []
    far_lines = f"our sensor sees the far lines that fix y; with a reach of {_SHORT_REACH_M} m"
    for spot, outcome in outcomes.items():
        findings.append(_spot_requirement(spot, outcome))
        findings += [
            figure(
                f"spot {spot}, range of y, {count}, m",
                round(float(np.ptp(_PAPER_Y_RANGES[count][spot])), 2),
                range_of_y(outcome[count]),
                _OTHER_SENSOR,
                f"{far_lines} it is {range_of_y(near_sighted[count]):.2f}"
                if spot == 3
                else "likely our sensor's noise and reach are not those of their camera",
            )
            for count in counts
        ]
    (few_stray, adaptive_stray), seeds = strays(outcomes[3]), len(near_sighted[FEW].errors)
    findings.append(
        claim(
            "spot 3, strays past 0.5 m",
            "yes / no",
            f"{few_stray} / {adaptive_stray} of {seeds} seeds",
            few_stray > seeds / 2 > adaptive_stray,
            "the fixed count strays in most seeds, and the adaptive one in few",
            "{}, {} / {} do".format(far_lines, *strays(near_sighted)),
        )
    )
    history = {count: numbered(summed(outcomes[3][count])[0]) for count in counts}
    return Experiment(
        "Few particles against an adaptive count (Tables 3 to 5, Fig. 9)",
        f"Simulated, {_SPOT_SEEDS} seeds a spot, {SCORED_FRAMES} frames at rest with "
        f"{USUAL_STEP_DEG}° steps. Spots 1 and 2 are near corners of the penalty and goal areas, "
        "and spot 3 is between their long lines; we placed them from the paper's estimates. "
        f"{_WRONG_START} Pairs are {FEW} / {ADAPTIVE}.",
        findings,
        [Plot("Error in x plus error in y at spot 3, first seed, m", "frame", history)],
    )


def _spot_requirement(spot: int, outcome: Outcome) -> Finding:
    by_count = [outcome[count] for count in _PAPER_Y_RANGES]
    return claim(
        f"spot {spot}, error of the mean, m",
        "under 0.5",
        _pair([math.hypot(*frames.bias[:2]) for frames in by_count]),
        all(map(_is_accurate, by_count)),
        "both meet the required 0.5 m and 20°",
        "likely our spot is not theirs",
        Control(ODOMETRY, _is_accurate(outcome[ODOMETRY])),
    )


def _pair(values: Iterable[float]) -> str:
    return " / ".join(f"{value:#.2g}" for value in values)
