"""Section 4 of Ji et al.: how soon the cameras converge, and the robot's path against others."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import DriftlabError
from driftcore.sensors import Blobs, CameraPose, Cameras
from driftlab.batch.reproduce.findings import (
    Experiment,
    Plot,
    claim,
    figure,
    incomparable,
    numbered,
)
from driftlab.running.api import prepare
from driftlab.running.loop import Loop

# The citation that heads the results.
PAPER = (
    'Ji, Yamashita and Asama, "Simultaneous Localization and Automatic Camera Calibration for '
    'Intelligent Space by Mobile Robot"'
)

# The paper's updates until the cameras converge, and its range of particle counts.
_PAPER_UPDATES = 40
_PAPER_COUNTS = "20,000 to 200,000"

# The estimators that are compared.
_PAPER_FILTER, _BEST, _LASER, _ODOMETRY = (
    "camera-network-paper",
    "camera-network",
    "mcl",
    "dead-reckoning",
)
# Our seeds, particle counts and seconds of a short run, chosen for the running time. A short run
# has twice the paper's updates.
_SEEDS = range(6)
_FIXED_COUNTS = (200, 2_000, 20_000, 200_000)
_SHORT_RUN_S = 16
# The scenario keys that add a laser and a map for `mcl`; the laser is our choice.
_WITH_LASER = {
    "prior.map": "world",
    "sensors.laser": {"rate_hz": 5, "beams": 181, "fov_deg": 180},
}


class _Trial(NamedTuple):
    camera_errors: Floats
    """(updates + 1, cameras, 3) in x, y (m) and yaw (rad). The first row is of the guesses."""
    times: Floats
    true_path: Floats
    paths: dict[str, Floats]
    """By estimator, (n, 2) positions at `times`."""


def experiments(pool: Executor) -> Iterator[Experiment]:
    whole_runs = pool.map(_whole_run, _SEEDS)
    short_runs = {n: pool.map(_short_run, [n] * len(_SEEDS), _SEEDS) for n in _FIXED_COUNTS}
    trials = list(whole_runs)
    yield _convergence(trials)
    yield _particle_counts({count: list(runs) for count, runs in short_runs.items()})
    yield _paths(trials)


def _whole_run(seed: int) -> _Trial:
    return _run([_PAPER_FILTER, _BEST, _LASER], seed, _WITH_LASER)


def _short_run(particles: int, seed: int) -> _Trial:
    options = {"particles": particles, "min_particles": particles, "adaptive": False}
    overrides = {f"estimators.{_PAPER_FILTER}.{key}": value for key, value in options.items()}
    return _run([_PAPER_FILTER], seed, {"duration_s": _SHORT_RUN_S, **overrides})


def _run(estimators: Sequence[str], seed: int, overrides: Mapping[str, Any]) -> _Trial:
    """An update is the frames of all cameras at one stamp, as in eq. 15."""
    assembly = prepare("room-cameras", None, estimators, seed, overrides)
    loop = Loop(assembly.front_ends, assembly.estimators)
    cameras_by_stamp = {-math.inf: assembly.source.prior.cameras}
    with assembly.source as source:
        for reading in source.readings():
            loop.step(reading)
            if isinstance(reading, Blobs) and (estimate := loop.runners[_PAPER_FILTER].latest):
                cameras_by_stamp[reading.time] = estimate.cameras
        truth = source.truth()
    times = np.array(list(cameras_by_stamp)[1:])
    paths = {}
    for name, track in loop.tracks().items():
        if track.error:
            raise DriftlabError(f"{name} stopped on seed {seed}: {track.error}")
        paths[name] = track.trajectory.at(times).positions[:, :2]
    assert truth.trajectory is not None
    errors = [_camera_errors(cameras, truth.cameras) for cameras in cameras_by_stamp.values()]
    return _Trial(np.array(errors), times, truth.trajectory.at(times).positions[:, :2], paths)


def _camera_errors(cameras: Cameras | None, truth: Mapping[str, CameraPose]) -> Floats:
    assert cameras is not None
    offsets = np.array([pose.offset_to(cameras.poses[name]) for name, pose in truth.items()])
    return offsets[:, [0, 1, 5]]


def _mean_errors(trials: Sequence[_Trial]) -> tuple[Floats, Floats]:
    """By update, over seeds and cameras: of the position in metres, and of the yaw in degrees."""
    errors = np.array([trial.camera_errors for trial in trials])
    metres = np.linalg.norm(errors[..., :2], axis=-1).mean(axis=(0, 2))
    return metres, np.degrees(np.abs(errors[..., 2])).mean(axis=(0, 2))


def _updates_to_settle(errors: Floats) -> int:
    """Until the error has made 90 % of its fall to its mean over the last quarter."""
    settled = errors[-len(errors) // 4 :].mean()
    return int(np.argmax(errors <= settled + 0.1 * (errors[0] - settled)))


def _convergence(trials: Sequence[_Trial]) -> Experiment:
    metres, degrees = _mean_errors(trials)
    first_camera = trials[0].camera_errors[:, 0]
    cause = "likely our room, path and noise, for which the paper gives no figures"
    return Experiment(
        "Convergence of the cameras (Fig. 8)",
        f"Simulated: room-cameras, 80 s with three cameras at 5 Hz and {_PAPER_COUNTS} particles; "
        f"means over the cameras and {len(trials)} seeds. The paper reads convergence off one "
        "camera's plot. Here an error has converged once it has made 90 % of its fall.",
        [
            figure(
                "updates until yaw converges", _PAPER_UPDATES, _updates_to_settle(degrees), 2, cause
            ),
            figure(
                "updates until position converges",
                _PAPER_UPDATES,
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


def _particle_counts(trials: Mapping[int, Sequence[_Trial]]) -> Experiment:
    errors = {f"{count:,} particles": _mean_errors(runs) for count, runs in trials.items()}
    return Experiment(
        "Convergence by particle count",
        f"Simulated: the first {_SHORT_RUN_S} s of room-cameras with fixed counts; mean errors of "
        f"the cameras after {_PAPER_UPDATES} updates, over {len(_SEEDS)} seeds.",
        [
            incomparable(
                f"camera error, {label}",
                "no figure",
                f"{metres[_PAPER_UPDATES]:.2f} m, {degrees[_PAPER_UPDATES]:.1f} deg",
                f"the paper has one run, with {_PAPER_COUNTS} particles, and gives no error",
            )
            for label, (metres, degrees) in errors.items()
        ],
        [
            Plot(title, "update", {label: numbered(pair[part]) for label, pair in errors.items()})
            for part, title in enumerate(("Camera position error, m", "Camera yaw error, deg"))
        ],
    )


def _paths(trials: Sequence[_Trial]) -> Experiment:
    first = trials[0]
    squares = {
        name: np.mean([np.sum((t.paths[name] - t.true_path) ** 2, axis=1) for t in trials], axis=0)
        for name in first.paths
    }
    quarters = {
        name: [math.sqrt(quarter.mean()) for quarter in np.array_split(by_time, 4)]
        for name, by_time in squares.items()
    }
    early = {name: rmse[0] for name, rmse in quarters.items()}
    late = {name: rmse[-1] for name, rmse in quarters.items()}
    spans = {name: f"{early[name]:.3f} to {late[name]:.3f} m" for name in quarters}
    return Experiment(
        "The path against dead reckoning and laser MCL (Fig. 9)",
        f"Simulated: the same {len(trials)} seeds of room-cameras, with a 180 deg laser and the "
        "room's exact map for MCL. Errors are the position's RMSE over all seeds; a span is from "
        "the first quarter of the run to the last.",
        [
            claim(
                f"error of {_ODOMETRY}",
                "accumulates",
                spans[_ODOMETRY],
                late[_ODOMETRY] >= 2 * early[_ODOMETRY],
                "it at least doubles",
                "likely the closed path cancels part of the drift",
            ),
            *(
                claim(
                    f"error of {name}",
                    "does not accumulate",
                    spans[name],
                    late[name] - early[name] < (late[_ODOMETRY] - early[_ODOMETRY]) / 2,
                    "it grows by less than half as much as dead reckoning's",
                    "likely its frame drifts with the odometry",
                )
                for name in (_PAPER_FILTER, _LASER)
            ),
            incomparable(
                "RMSE, cameras against laser",
                "a slight difference",
                " against ".join(
                    f"{math.sqrt(squares[n].mean()):.3f}" for n in (_PAPER_FILTER, _LASER)
                )
                + " m",
                "the paper plots the paths, with no truth and no figure",
            ),
            incomparable(
                f"RMSE of {_BEST}",
                "no figure",
                f"{math.sqrt(squares[_BEST].mean()):.3f} m",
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
