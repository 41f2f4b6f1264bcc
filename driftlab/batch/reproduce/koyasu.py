"""Koyasu et al.'s scan-matching experiments: a corridor, four methods, and the window's length."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import DriftlabError
from driftcore.geometry.planar import pose_offset
from driftlab.batch.reproduce.findings import Experiment, Finding, Plot, claim, figure, incomparable
from driftlab.evaluation.residuals import steps_of
from driftlab.evaluation.results import Result
from driftlab.running.api import run

# The citation that heads the results.
PAPER = (
    'Koyasu, Miura and Shirai, "Integrating Multiple Scan Matching Results for Ego-Motion '
    'Estimation with Uncertainty"'
)

# The labels of the methods.
_PROPOSED, _NO_KALMAN, _NO_UNCERTAINTY = "proposed", "no Kalman filter", "no uncertainty"
_ODOMETRY, _BEST, _TRUTH = "odometry", "scan-fusion", "truth"
# Each method by its name in the stereo scenarios.
_ESTIMATORS = {
    _PROPOSED: "scan-fusion-paper",
    _NO_KALMAN: "paper-no-kalman",
    _NO_UNCERTAINTY: "paper-no-uncertainty",
    _ODOMETRY: "dead-reckoning",
    _BEST: "scan-fusion",
}

# Table 1: the sigma of a step's error, sideways (its x) and forward (its y) in mm, and in rad.
_PAPER_SIGMAS = {
    _PROPOSED: (147.03, 107.07, 0.17),
    _NO_KALMAN: (173.44, 139.88, 0.23),
    _NO_UNCERTAINTY: (274.42, 156.5, 0.18),
    _ODOMETRY: (145.62, 104.1, 0.18),
}
# The number of scans, k, that is best in the paper's Fig. 11, and the one that it uses.
_PAPER_BEST_K, _PAPER_CHOSEN_K = 6, 5
# The values of k that we try.
_WINDOWS = range(1, 9)
# The spacing of the method's candidates, and so the least that it claims to resolve.
_GRID_MM = 50
# Errors within this factor count as equal; chosen.
_NEARLY_EQUAL = 1.1
# The steps of a run in stereo-lab, which make nearly a lap.
_LAB_STEPS = 60
# The runs of each experiment, chosen for its running time.
_CORRIDOR_SEEDS, _LAB_SEEDS, _WINDOW_SEEDS = 20, 8, 5
_MM_PER_M = 1000

Paths = dict[str, Floats]
"""By method, and for the truth: x, y and yaw at each scan."""


def experiments(pool: Executor) -> Iterator[Experiment]:
    corridor = pool.map(_run_corridor, range(_CORRIDOR_SEEDS))
    lab = pool.map(_run_lab, range(_LAB_SEEDS))
    windows = {
        k: pool.map(_run_window, [k] * _WINDOW_SEEDS, range(_WINDOW_SEEDS)) for k in _WINDOWS
    }
    yield _corridor(list(corridor))
    yield _comparison(list(lab))
    yield _window_sweep({k: list(runs) for k, runs in windows.items()})


def _run_corridor(seed: int) -> Paths:
    return _paths(run("stereo-corridor", seed=seed))


def _run_lab(seed: int) -> Paths:
    return _paths(run("stereo-lab", seed=seed, overrides={"duration_s": _LAB_STEPS}))


def _run_window(k: int, seed: int) -> Paths:
    name = _ESTIMATORS[_PROPOSED]
    overrides = {"duration_s": _LAB_STEPS, f"estimators.{name}.k": k}
    return _paths(run("stereo-lab", estimators=name, seed=seed, overrides=overrides))


def _paths(result: Result) -> Paths:
    assert result.truth.trajectory is not None
    paths = {_TRUTH: result.truth.trajectory.poses}
    for method, name in _ESTIMATORS.items():
        if track := result.tracks.get(name):
            if track.error:
                raise DriftlabError(f"{name} stopped in seed {result.seed}: {track.error}")
            paths[method] = track.trajectory.poses
    return paths


def _step_errors(runs: list[Paths], method: str) -> Floats:
    """By seed and step: sideways and forward in mm, and heading in rad, in the robot's axes."""
    errors = np.array(
        [list(map(pose_offset, steps_of(paths[method]), steps_of(paths[_TRUTH]))) for paths in runs]
    )
    return errors[..., [1, 0, 2]] * (_MM_PER_M, _MM_PER_M, 1)


def _path_plot(paths: Paths) -> Plot:
    lines = {method: poses[:, :2] for method, poses in paths.items()}
    return Plot("Paths in the first seed, y in m", "x, m", lines, is_map=True)


def _corridor(runs: list[Paths]) -> Experiment:
    ends_mm = {
        method: _MM_PER_M * np.array([paths[method][-1, :2] for paths in runs])
        for method in runs[0]
    }
    errors = {method: ends - ends_mm[_TRUTH] for method, ends in ends_mm.items()}
    sideways = {method: np.abs(error[:, 1]).mean() for method, error in errors.items()}
    distance = {method: np.linalg.norm(error, axis=1).mean() for method, error in errors.items()}
    from_odometry = np.abs(ends_mm[_PROPOSED] - ends_mm[_ODOMETRY])[:, 0].mean()
    forward, aside = ends_mm[_TRUTH][0]
    findings = [
        claim(
            "final sideways error",
            "nearly none",
            f"{sideways[_PROPOSED]:.0f} mm",
            sideways[_PROPOSED] < min(_GRID_MM, sideways[_ODOMETRY] / 2),
            f"it is under the {_GRID_MM} mm grid and half of odometry's "
            f"{sideways[_ODOMETRY]:.0f} mm (scan-fusion has {sideways[_BEST]:.0f} mm)",
            "the nearly flat weights likely keep the estimate near the odometry",
        ),
        claim(
            "forward, against odometry",
            "nearly the same",
            f"{from_odometry:.0f} mm apart",
            from_odometry < _GRID_MM,
            f"they end within the {_GRID_MM} mm grid of each other",
            "noise in the profiles likely passes for features along the walls",
        ),
        claim(
            "final error: no uncertainty / proposed",
            "larger / smaller",
            f"{distance[_NO_UNCERTAINTY]:.0f} / {distance[_PROPOSED]:.0f} mm",
            distance[_NO_UNCERTAINTY] > distance[_PROPOSED],
            "the best candidate alone ends further off",
            "the paper shows one run, and our straight walls likely give a sharper minimum",
        ),
    ]
    return Experiment(
        "The corridor (Fig. 12)",
        f"Simulated stereo-corridor, means of {_CORRIDOR_SEEDS} seeds. Over six profiles a wheel "
        f"slips, and the robot ends {aside:.0f} mm aside and {forward:.0f} mm on, as the paper's "
        "did at about 140 and 1600 mm.",
        findings,
        [_path_plot(runs[0])],
    )


def _comparison(runs: list[Paths]) -> Experiment:
    errors = {method: _step_errors(runs, method) for method in _ESTIMATORS}
    sigmas = {method: error.std(axis=(0, 1)) for method, error in errors.items()}
    their_position = {method: math.hypot(*sigma[:2]) for method, sigma in _PAPER_SIGMAS.items()}
    position = {method: math.hypot(*sigma[:2]) for method, sigma in sigmas.items()}
    findings = [
        incomparable(
            method,
            "{:.0f}, {:.0f}, {:.2f}".format(*theirs),
            _triple(sigmas[method]),
            "their sizes likely include the error of the camera that gave their truth",
        )
        for method, theirs in _PAPER_SIGMAS.items()
    ]
    findings.append(
        incomparable(_BEST, "not given", _triple(sigmas[_BEST]), "it is not in the paper")
    )
    path_rmse = {method: _path_rmse_m(runs, method) for method in _ESTIMATORS}
    ablations_rmse = path_rmse[_NO_KALMAN], path_rmse[_NO_UNCERTAINTY]

    def is_worse(ablation: str) -> Finding:
        ratio = position[ablation] / position[_PROPOSED]
        return claim(
            f"position: {ablation} over proposed",
            f"{their_position[ablation] / their_position[_PROPOSED]:.2f}",
            f"{ratio:.2f}",
            ratio > 1,
            "the ablation is worse",
            "likely it draws more from our clean scans than the full method's flat weights do",
        )

    heading_ratio = sigmas[_PROPOSED][2] / sigmas[_ODOMETRY][2]
    findings += [
        is_worse(_NO_KALMAN),
        is_worse(_NO_UNCERTAINTY),
        figure(
            "position: proposed over odometry",
            round(their_position[_PROPOSED] / their_position[_ODOMETRY], 2),
            position[_PROPOSED] / position[_ODOMETRY],
            _NEARLY_EQUAL,
            "an error of their truth, shared by all methods, would likely draw their ratio to 1",
        ),
        claim(
            "heading: proposed over odometry",
            f"{_PAPER_SIGMAS[_PROPOSED][2] / _PAPER_SIGMAS[_ODOMETRY][2]:.2f}",
            f"{heading_ratio:.2f}",
            heading_ratio < 1,
            "the proposed method is better",
            "the nearly flat weights likely keep the estimate near the odometry",
        ),
        claim(
            "path RMSE: proposed / ablations",
            "proposed is best",
            "{:.2f} / {:.2f}, {:.2f} m".format(path_rmse[_PROPOSED], *ablations_rmse),
            path_rmse[_PROPOSED] < min(ablations_rmse),
            "the proposed path is nearer the truth than both ablations'",
            "the nearly flat weights likely leave it more of the drift of our unequal wheels",
        ),
    ]
    steps = np.arange(1, _LAB_STEPS + 1)
    plots = [
        Plot(
            f"{title} of each step in the first seed, {unit}",
            "step",
            {name: np.column_stack([steps, error[0, :, axis]]) for name, error in errors.items()},
        )
        for axis, (title, unit) in enumerate(
            [("Sideways error", "mm"), ("Forward error", "mm"), ("Heading error", "rad")]
        )
    ]
    return Experiment(
        "Four methods in a cluttered room (Table 1, Figs. 15 to 18)",
        f"Simulated stereo-lab, {_LAB_SEEDS} seeds of {_LAB_STEPS} steps. Triples are the sigma of "
        "a step's error: sideways mm, forward mm, heading rad. A step runs between two successive "
        "estimates, so it includes what the filter revised meanwhile.",
        findings,
        [*plots, _path_plot(runs[0])],
    )


def _triple(sigmas: Floats) -> str:
    return "{:.1f}, {:.1f}, {:.4f}".format(*sigmas)


def _path_rmse_m(runs: list[Paths], method: str) -> float:
    """The mean over the seeds."""
    misses = np.array([paths[method][:, :2] - paths[_TRUTH][:, :2] for paths in runs])
    return float(np.sqrt(np.sum(misses**2, axis=-1).mean(axis=1)).mean())


def _mean_step_error_mm(runs: list[Paths], method: str) -> float:
    return float(np.linalg.norm(_step_errors(runs, method)[..., :2], axis=-1).mean())


def _window_sweep(runs: dict[int, list[Paths]]) -> Experiment:
    errors = {k: _mean_step_error_mm(of_k, _PROPOSED) for k, of_k in runs.items()}
    odometry = _mean_step_error_mm(runs[_PAPER_CHOSEN_K], _ODOMETRY)
    best_k, shortest = min(errors, key=errors.__getitem__), _WINDOWS[0]
    chosen, least = errors[_PAPER_CHOSEN_K], errors[best_k]
    findings = [
        claim(
            "best k",
            str(_PAPER_BEST_K),
            f"{best_k}, with {least:.1f} mm",
            abs(best_k - _PAPER_BEST_K) <= 1,
            "it is within one of the paper's",
            "the best k likely depends on the room, and on how soon its scans stop overlapping",
        ),
        claim(
            f"k = {_PAPER_CHOSEN_K} against the best",
            "nearly as good",
            f"{chosen:.1f} / {least:.1f} mm",
            chosen <= _NEARLY_EQUAL * least,
            f"its error is within {100 * (_NEARLY_EQUAL - 1):.0f} % of the least",
            "the best k likely depends on the room",
        ),
        claim(
            f"k = {_PAPER_CHOSEN_K} against k = {shortest}",
            "more scans help",
            f"{chosen:.1f} / {errors[shortest]:.1f} mm",
            chosen < errors[shortest],
            "the longer window has the smaller error",
            "likely its revisions of earlier poses count against it in our measure of a step",
        ),
    ]
    lines = {
        _PROPOSED: np.array(list(errors.items())),
        _ODOMETRY: np.array([[shortest, odometry], [_WINDOWS[-1], odometry]]),
    }
    return Experiment(
        "The number of scans, k (Fig. 11)",
        f"Simulated stereo-lab, {_WINDOW_SEEDS} seeds of {_LAB_STEPS} steps, on the same readings "
        f"for k from {shortest} to {_WINDOWS[-1]}. The error is the mean over the steps of the "
        f"translation's; odometry has {odometry:.1f} mm.",
        findings,
        [Plot("Mean error of a step's translation, mm", "k", lines)],
    )
