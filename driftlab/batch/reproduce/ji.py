"""Section 4 of Ji et al.: how soon the cameras converge, and the robot's path against others."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from driftcore.arrays import Floats
from driftlab.batch.reproduce.findings import (
    Control,
    Experiment,
    Finding,
    Plot,
    claim,
    figure,
    incomparable,
    numbered,
)
from driftlab.batch.reproduce.ji_trials import (
    BEST,
    LASER,
    ODOMETRY,
    PAPER_UPDATES,
    PUBLISHED,
    SHORT_RUN_S,
    Trial,
    short_run,
    whole_run,
)

# The citation that heads the results.
PAPER = (
    'Ji, Yamashita and Asama, "Simultaneous Localization and Automatic Camera Calibration for '
    'Intelligent Space by Mobile Robot"'
)

# The paper's range of particle counts.
_PAPER_COUNTS = "20,000 to 200,000"
# An error accumulates if it grows by this factor from the first quarter of a run to the last. A
# random walk's grows by 2.6.
_ACCUMULATING = 2
# Our seeds and particle counts, chosen for the running time.
_SEEDS = range(6)
_FIXED_COUNTS = (200, 2_000, 20_000, 200_000)
# The cross that marks a camera on a map. A row of NaN breaks the line.
_CROSS_M = 0.6 * np.array([[-1, 0], [1, 0], [np.nan] * 2, [0, -1], [0, 1], [np.nan] * 2])


def experiments(pool: Executor) -> Iterator[Experiment]:
    whole_runs = pool.map(whole_run, _SEEDS)
    short_runs = {n: pool.map(short_run, [n] * len(_SEEDS), _SEEDS) for n in _FIXED_COUNTS}
    trials = list(whole_runs)
    yield _convergence(trials)
    yield _particle_counts({count: list(runs) for count, runs in short_runs.items()})
    yield _paths(trials)


def _mean_errors(trials: Sequence[Trial]) -> tuple[Floats, Floats]:
    """By update, over seeds and cameras: of the position in metres, and of the yaw in degrees."""
    errors = np.array([trial.camera_errors for trial in trials])
    metres = np.linalg.norm(errors[..., :2], axis=-1).mean(axis=(0, 2))
    return metres, np.degrees(np.abs(errors[..., 2])).mean(axis=(0, 2))


def _updates_to_settle(errors: Floats) -> int:
    """Until the error has made 90 % of its fall to its mean over the last quarter."""
    settled = errors[-len(errors) // 4 :].mean()
    return int(np.argmax(errors <= settled + 0.1 * (errors[0] - settled)))


def _convergence(trials: Sequence[Trial]) -> Experiment:
    metres, degrees = _mean_errors(trials)
    first_camera, true_cameras = trials[0].camera_errors[:, 0], trials[0].true_cameras
    cause = "likely our room, path and noise, for which the paper gives no figures"
    return Experiment(
        "Convergence of the cameras (Figs. 7 and 8)",
        f"Simulated: room-cameras, 80 s with three cameras at 5 Hz and {_PAPER_COUNTS} particles; "
        f"means over the cameras and {len(trials)} seeds. The paper reads convergence off one "
        "camera's plot. Here an error has converged once it has made 90 % of its fall.",
        [
            figure(
                "updates until yaw converges", PAPER_UPDATES, _updates_to_settle(degrees), 2, cause
            ),
            figure(
                "updates until position converges",
                PAPER_UPDATES,
                _updates_to_settle(metres),
                2,
                cause,
            ),
            *(
                claim(
                    f"{part} error, guess to end",
                    "converges",
                    f"{errors[0]:.2f} to {errors[-1]:.2f} {unit}",
                    errors[-1] <= errors[0] / 2,
                    "the guesses' error is at least halved",
                    "likely too few distinct particles survive resampling",
                )
                for part, errors, unit in (("yaw", degrees, "deg"), ("position", metres, "m"))
            ),
        ],
        [
            *(
                Plot(
                    f"Particles after {update} updates, first seed",
                    "x, m",
                    {"true cameras": (true_cameras[:, None] + _CROSS_M).reshape(-1, 2)},
                    is_map=True,
                    dots=clouds,
                )
                for update, clouds in trials[0].clouds.items()
            ),
            Plot(
                "Mean error of the cameras, as a share of the guesses'",
                "update",
                {
                    "position": numbered(metres / metres[0]),
                    "yaw": numbered(degrees / degrees[0]),
                },
            ),
            Plot(
                "Error of the first camera on the first seed",
                "update",
                {
                    name: numbered(errors)
                    for name, errors in zip(
                        ("x, m", "y, m", "yaw, rad"), first_camera.T, strict=True
                    )
                },
            ),
        ],
    )


def _particle_counts(trials: Mapping[int, Sequence[Trial]]) -> Experiment:
    errors = {f"{count:,} particles": _mean_errors(runs) for count, runs in trials.items()}
    return Experiment(
        "Convergence by particle count",
        f"Simulated: the first {SHORT_RUN_S} s of room-cameras with fixed counts; mean errors of "
        f"the cameras after {PAPER_UPDATES} updates, over {len(_SEEDS)} seeds.",
        [
            incomparable(
                f"camera error, {label}",
                "no figure",
                f"{metres[PAPER_UPDATES]:.2f} m, {degrees[PAPER_UPDATES]:.1f} deg",
                f"the paper has one run, with {_PAPER_COUNTS} particles, and gives no error",
            )
            for label, (metres, degrees) in errors.items()
        ],
        [
            Plot(title, "update", {label: numbered(pair[part]) for label, pair in errors.items()})
            for part, title in enumerate(("Camera position error, m", "Camera yaw error, deg"))
        ],
    )


def _paths(trials: Sequence[Trial]) -> Experiment:
    first = trials[0]
    squares = {
        name: np.mean([np.sum((t.paths[name] - t.true_path) ** 2, axis=1) for t in trials], axis=0)
        for name in first.paths
    }
    return Experiment(
        "The path against dead reckoning and laser MCL (Fig. 9)",
        f"Simulated: the same {len(trials)} seeds of room-cameras, with a 180 deg laser and the "
        "room's exact map for MCL. Errors are the position's RMSE over all seeds; a list has "
        "those of the four quarters of the run. One test judges all three.",
        [
            *_accumulation(trials),
            incomparable(
                "RMSE, cameras against laser",
                "a slight difference",
                " against ".join(f"{math.sqrt(squares[n].mean()):.3f}" for n in (PUBLISHED, LASER))
                + " m",
                "the paper plots the paths, with no truth and no figure",
            ),
            incomparable(
                f"RMSE of {BEST}",
                "no figure",
                f"{math.sqrt(squares[BEST].mean()):.3f} m",
                "this estimator is not in the paper",
            ),
        ],
        [
            Plot(
                "Paths on the first seed, m",
                "x, m",
                {"truth": first.true_path, **first.paths},
                is_map=True,
            ),
            Plot(
                "Position RMSE over the seeds, m",
                "time, s",
                {
                    name: np.column_stack([first.times, np.sqrt(by_time)])
                    for name, by_time in squares.items()
                },
            ),
        ],
    )


def _accumulation(trials: Sequence[Trial]) -> list[Finding]:
    def by_quarter(paths: Sequence[Floats]) -> list[float]:
        misses = np.subtract(paths, [trial.true_path for trial in trials])
        squares = np.sum(misses**2, axis=-1).mean(axis=0)
        return [math.sqrt(quarter.mean()) for quarter in np.array_split(squares, 4)]

    def listed(quarters: list[float]) -> str:
        return ", ".join(f"{rmse:.3f}" for rmse in quarters) + " m"

    quarters = {
        name: by_quarter([trial.paths[name] for trial in trials])
        for name in (ODOMETRY, PUBLISHED, LASER)
    }
    grows = {name: rmse[-1] >= _ACCUMULATING * rmse[0] for name, rmse in quarters.items()}
    causes = {
        PUBLISHED: "only the start fixes its frame, so robot and cameras drift together while they "
        "converge; with its cameras laid on the true ones it has "
        + listed(by_quarter([trial.path_among_cameras for trial in trials])),
        LASER: "likely it was lost for a while",
    }
    return [
        claim(
            f"error of {ODOMETRY}",
            "accumulates",
            listed(quarters[ODOMETRY]),
            grows[ODOMETRY],
            f"it grows by a factor of {_ACCUMULATING} or more",
            "likely the closed path cancels part of the drift",
        ),
        *(
            claim(
                f"error of {name}",
                "does not accumulate",
                listed(quarters[name]),
                not grows[name],
                f"it grows by less than a factor of {_ACCUMULATING}",
                cause,
                Control(ODOMETRY, not grows[ODOMETRY]),
            )
            for name, cause in causes.items()
        ),
    ]
