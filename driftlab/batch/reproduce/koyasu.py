"""Koyasu et al.'s scan-matching experiments: a corridor, four methods, and the window's length."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

import numpy as np

from driftcore.arrays import Floats
from driftlab.batch.reproduce import koyasu_trials as trials
from driftlab.batch.reproduce.findings import (
    Control,
    Experiment,
    Finding,
    Plot,
    claim,
    incomparable,
    ordering,
)
from driftlab.batch.reproduce.koyasu_trials import (
    BEST,
    LAB_STEPS,
    MM_PER_M,
    NO_KALMAN,
    NO_UNCERTAINTY,
    ODOMETRY,
    PROPOSED,
    SHARPER,
    TRUSTING,
    WINDOWS,
    Trial,
)

# The citation that heads the results.
PAPER = (
    'Koyasu, Miura and Shirai, "Integrating Multiple Scan Matching Results for Ego-Motion '
    'Estimation with Uncertainty"'
)

# Table 1: the sigma of a step's error, sideways (its x) and forward (its y) in mm, and in rad.
_PAPER_SIGMAS = {
    PROPOSED: (147.03, 107.07, 0.17),
    NO_KALMAN: (173.44, 139.88, 0.23),
    NO_UNCERTAINTY: (274.42, 156.5, 0.18),
    ODOMETRY: (145.62, 104.1, 0.18),
}
# The number of scans, k, that is best in the paper's Fig. 11, and the one that it uses.
_PAPER_BEST_K, _PAPER_CHOSEN_K = 6, 5
# The spacing of the method's candidates, and so the least that it claims to resolve.
_GRID_MM = 50
# The share of steps that counts as "nearly all". Honest Gaussian bars hold 99.2 % on three axes.
_NEARLY_ALL = 0.98
# The factor within which a claimed sigma counts as the error's; chosen.
_FAIR_WIDTH = 2
# The runs of each experiment, chosen for its running time.
_CORRIDOR_SEEDS, _LAB_SEEDS = 20, 8

_ABLATIONS = NO_KALMAN, NO_UNCERTAINTY
_AXES = ("Sideways error", "mm"), ("Forward error", "mm"), ("Heading error", "rad")


def experiments(pool: Executor) -> Iterator[Experiment]:
    corridor_runs = pool.map(trials.corridor, range(_CORRIDOR_SEEDS))
    lab_runs = pool.map(trials.lab, range(_LAB_SEEDS))
    yield _corridor(list(corridor_runs))
    lab = list(lab_runs)
    yield _error_bars(lab)
    yield _comparison(lab)
    yield _window_sweep(lab)


def _in_papers_axes(rows: Sequence[Floats]) -> Floats:
    """Sideways and forward in mm, and heading in rad."""
    return np.array(rows)[..., [1, 0, 2]] * (MM_PER_M, MM_PER_M, 1)


def _errors(runs: Sequence[Trial], method: str) -> Floats:
    """By seed, step and the paper's axis."""
    return _in_papers_axes([run[method].errors for run in runs])


def _path_plot(run: Trial, *, is_revised: bool = False) -> Plot:
    lines = {
        method: run[method].revised_path if is_revised else run[method].path
        for method in (*_PAPER_SIGMAS, BEST)
    }
    lines["truth"] = run[PROPOSED].true_path
    return Plot("Paths in the first seed, y in m", "x, m", lines, is_map=True)


def _corridor(runs: Sequence[Trial]) -> Experiment:
    true_ends = MM_PER_M * np.array([run[PROPOSED].true_path[-1] for run in runs])
    errors = {
        method: MM_PER_M * np.array([run[method].revised_path[-1] for run in runs]) - true_ends
        for method in runs[0]
    }
    sideways = {method: np.abs(error[:, 1]).mean() for method, error in errors.items()}
    distance = {method: np.linalg.norm(error, axis=1) for method, error in errors.items()}
    from_odometry = np.abs(errors[PROPOSED] - errors[ODOMETRY])[:, 0]
    from_truth = np.abs(errors[PROPOSED][:, 0])
    findings = [
        claim(
            "final sideways error",
            "nearly none",
            f"{sideways[PROPOSED]:.0f} mm",
            sideways[PROPOSED] < _GRID_MM,
            f"it is under the {_GRID_MM} mm grid",
            "the nearly flat weights likely keep the estimate near the odometry",
            Control(f"odometry, with {sideways[ODOMETRY]:.0f} mm,", sideways[ODOMETRY] < _GRID_MM),
        ),
        ordering(
            "forward, from odometry / from the truth",
            "follows odometry",
            f"{from_odometry.mean():.0f} / {from_truth.mean():.0f} mm",
            from_truth - from_odometry,
            "it ends nearer to the odometry than to the truth",
            "noise in the profiles likely passes for features along the walls",
        ),
        ordering(
            "final error: no uncertainty / proposed",
            "larger / smaller",
            f"{distance[NO_UNCERTAINTY].mean():.0f} / {distance[PROPOSED].mean():.0f} mm",
            distance[NO_UNCERTAINTY] - distance[PROPOSED],
            "the best candidate alone ends further off",
            "its flat weights leave part of the slip; with kappa = k it has "
            f"{distance[SHARPER].mean():.0f} mm",
        ),
    ]
    forward, aside = true_ends[0]
    return Experiment(
        "The corridor (Fig. 12)",
        f"Simulated stereo-corridor, means of {len(runs)} seeds. Over six profiles a wheel "
        f"slips, and the scanner ends {aside:.0f} mm aside and {forward:.0f} mm on, as the "
        "paper's did at about 140 and 1600 mm.",
        findings,
        [_path_plot(runs[0], is_revised=True)],
    )


def _error_bars(runs: Sequence[Trial]) -> Experiment:
    errors = {method: _errors(runs, method) for method in (PROPOSED, TRUSTING)}
    sigmas = {method: _in_papers_axes([run[method].sigmas for run in runs]) for method in errors}
    inside = {m: (np.abs(errors[m]) <= 3 * sigmas[m]).all(axis=-1) for m in errors}
    widths = 1 / np.sqrt(np.mean((errors[PROPOSED] / sigmas[PROPOSED]) ** 2, axis=(0, 1)))
    findings = [
        claim(
            "true steps inside the 3-sigma bars",
            "all but one",
            f"{inside[PROPOSED].sum()} of {inside[PROPOSED].size}",
            inside[PROPOSED].mean() >= _NEARLY_ALL,
            f"{_NEARLY_ALL:.0%} or more are inside on all three axes",
            "likely the true step lay outside the odometry's region, as in the paper's one miss",
            Control(
                f"a filter that takes its wheels for {trials.UNDERSTATEMENT} times better, with "
                f"{inside[TRUSTING].mean():.0%},",
                inside[TRUSTING].mean() >= _NEARLY_ALL,
            ),
        ),
        claim(
            "claimed sigma over the error's",
            "reasonable",
            "{:.1f}, {:.1f}, {:.1f}".format(*widths),
            bool((np.abs(np.log(widths)) <= math.log(_FAIR_WIDTH)).all()),
            f"each is within a factor of {_FAIR_WIDTH} of 1",
            "likely the flat weights spread over much of the search region",
        ),
    ]
    steps = np.arange(1, LAB_STEPS + 1)
    plots = [
        Plot(
            f"{title} and 3-sigma bars in the first seed, {unit}",
            "step",
            {
                PROPOSED: np.column_stack([steps, errors[PROPOSED][0, :, axis]]),
                "truth": np.array([[1.0, 0], [LAB_STEPS, 0]]),
            },
            bars={PROPOSED: 3 * sigmas[PROPOSED][0, :, axis]},
        )
        for axis, (title, unit) in enumerate(_AXES)
    ]
    return Experiment(
        "The uncertainty of each step (Figs. 15 to 17)",
        f"Simulated stereo-lab, {len(runs)} seeds of {LAB_STEPS} steps. As in the paper, a step "
        "and its covariance are those between the filter's two newest poses. Triples are "
        "sideways, forward and heading.",
        findings,
        plots,
    )


def _comparison(runs: Sequence[Trial]) -> Experiment:
    errors = {method: _errors(runs, method) for method in (*_PAPER_SIGMAS, SHARPER, BEST)}
    sigmas = {method: error.std(axis=1) for method, error in errors.items()}  # by seed and axis
    findings = [
        incomparable(
            method,
            "{:.0f}, {:.0f}, {:.2f}".format(*_PAPER_SIGMAS[method])
            if method in _PAPER_SIGMAS
            else "not given",
            "{:.1f}, {:.1f}, {:.4f}".format(*sigma.mean(axis=0)),
            "their sizes likely include the error of the camera that gave their truth"
            if method in _PAPER_SIGMAS
            else "it is not in the paper",
        )
        for method, sigma in sigmas.items()
    ]
    findings += _position_findings({m: np.hypot(*sigma.T[:2]) for m, sigma in sigmas.items()})
    findings += _heading_findings({method: sigma[:, 2] for method, sigma in sigmas.items()})
    findings.append(_path_finding(runs))
    steps = np.arange(1, LAB_STEPS + 1)
    plots = [
        Plot(
            f"{title} of each step in the first seed, {unit}",
            "step",
            {name: np.column_stack([steps, errors[name][0, :, axis]]) for name in _PAPER_SIGMAS},
        )
        for axis, (title, unit) in enumerate(_AXES)
    ]
    return Experiment(
        "Four methods in a cluttered room (Table 1, Figs. 15 to 18)",
        f"Simulated: the same {len(runs)} seeds. Triples are the sigma of a step's error: sideways "
        "mm, forward mm, heading rad. The ablations add up the Diff of k scans before eq. 9, which "
        "makes their weights as sharp as kappa = k would; so the full method is run with that too.",
        findings,
        [*plots, _path_plot(runs[0])],
    )


def _position_findings(ours: dict[str, Floats]) -> list[Finding]:
    """From each method's sigma of the position, by seed."""
    theirs = {method: math.hypot(*sigma[:2]) for method, sigma in _PAPER_SIGMAS.items()}
    return [
        *(
            ordering(
                f"position: {ablation} over proposed",
                f"{theirs[ablation] / theirs[PROPOSED]:.2f}",
                f"{ours[ablation].mean() / ours[PROPOSED].mean():.2f}",
                ours[ablation] - ours[PROPOSED],
                "the ablation is worse",
                "its weights are sharper; against kappa = k the ratio is "
                f"{ours[ablation].mean() / ours[SHARPER].mean():.2f}",
            )
            for ablation in _ABLATIONS
        ),
        ordering(
            "position: proposed over odometry",
            f"{theirs[PROPOSED] / theirs[ODOMETRY]:.2f}",
            f"{ours[PROPOSED].mean() / ours[ODOMETRY].mean():.2f}",
            ours[PROPOSED] - ours[ODOMETRY],
            "odometry is better",
            "our wheels have the wide variance that the paper states, and theirs likely had less",
        ),
    ]


def _heading_findings(ours: dict[str, Floats]) -> list[Finding]:
    """From each method's sigma of the heading, by seed."""
    return [
        ordering(
            f"heading: {other} over proposed",
            f"{_PAPER_SIGMAS[other][2] / _PAPER_SIGMAS[PROPOSED][2]:.2f}",
            f"{ours[other].mean() / ours[PROPOSED].mean():.2f}",
            ours[other] - ours[PROPOSED],
            "the proposed method is better",
            "with kappa = 1 its weights are nearly flat, so each match repeats much of the "
            f"odometry's error; against kappa = k the ratio is "
            f"{ours[other].mean() / ours[SHARPER].mean():.2f}",
        )
        for other in (*_ABLATIONS, ODOMETRY)
    ]


def _path_finding(runs: Sequence[Trial]) -> Finding:
    def rmse_by_seed(method: str) -> Floats:
        misses = np.array([run[method].path - run[method].true_path for run in runs])
        return np.sqrt(np.sum(misses**2, axis=-1).mean(axis=1))

    proposed, ablations = rmse_by_seed(PROPOSED), np.array(list(map(rmse_by_seed, _ABLATIONS)))
    return ordering(
        "path RMSE: proposed / ablations",
        "proposed is best",
        "{:.2f} / {:.2f}, {:.2f} m".format(proposed.mean(), *ablations.mean(axis=1)),
        (ablations - proposed).T,
        "the proposed path is nearer the truth than both ablations'",
        f"its errors of heading add up; with kappa = k it has {rmse_by_seed(SHARPER).mean():.2f} m",
    )


def _window_sweep(runs: Sequence[Trial]) -> Experiment:
    def error_by_seed(method: str) -> Floats:
        return np.linalg.norm(_errors(runs, method)[..., :2], axis=-1).mean(axis=1)

    errors = {k: error_by_seed(trials.window_label(k)) for k in WINDOWS}
    means = {k: error.mean() for k, error in errors.items()}
    shortest, longest, odometry = WINDOWS[0], WINDOWS[-1], error_by_seed(ODOMETRY).mean()
    # The paper's k = 5 is nearly as good as its best, so neither neighbour counts as a rival.
    rivals = [k for k in WINDOWS if abs(k - _PAPER_BEST_K) > 1]
    best_k = min(means, key=means.__getitem__)
    findings = [
        ordering(
            f"k = {_PAPER_CHOSEN_K} against k = {shortest}",
            "more scans help",
            f"{means[_PAPER_CHOSEN_K]:.1f} / {means[shortest]:.1f} mm",
            errors[shortest] - errors[_PAPER_CHOSEN_K],
            "the longer window has the smaller error",
            "likely its older scans overlap too little",
        ),
        ordering(
            "best k",
            str(_PAPER_BEST_K),
            f"{best_k}, with {means[best_k]:.1f} mm",
            np.transpose([errors[k] - errors[_PAPER_BEST_K] for k in rivals]),
            f"k = {_PAPER_BEST_K} beats every k but its neighbours",
            "the best k likely depends on the room, and on how soon its scans stop overlapping",
        ),
    ]
    lines = {
        PROPOSED: np.array(list(means.items())),
        ODOMETRY: np.array([[shortest, odometry], [longest, odometry]]),
    }
    return Experiment(
        "The number of scans, k (Fig. 11)",
        f"Simulated: the same {len(runs)} seeds, for k from {shortest} to {longest}. The error is "
        f"the mean over the steps of the translation's; odometry has {odometry:.1f} mm.",
        findings,
        [Plot("Mean error of a step's translation, mm", "k", lines)],
    )
