"""Morimoto and Namerikawa's EKF-SLAM experiments: two convergence theorems, and stop and go."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftlab.batch.reproduce import morimoto_trials as trials
from driftlab.batch.reproduce.findings import (
    Control,
    Experiment,
    Finding,
    Plot,
    claim,
    figure,
    incomparable,
)
from driftlab.batch.reproduce.morimoto_trials import StopAndGo, Traces

# The citation that heads the results.
PAPER = (
    'Morimoto and Namerikawa, "Simultaneous Localization and Mapping Problem using Extended '
    'Kalman Filter"'
)


class Table(NamedTuple):
    number: int
    """The number of the table, and of its theorem."""
    figures: str
    step_cm: float
    """The robot's one step, at half time."""
    theorem: Traces
    filter: Traces


# The paper's Tables 1 and 2.
_TABLES = (
    Table(
        1,
        "Figs. 4 and 5",
        0.0,
        Traces(0.00299197452561, 80.25474389226071),
        Traces(0.00299197453403, 80.27075871140562),
    ),
    Table(
        2,
        "Figs. 6 and 7",
        0.1,
        Traces(0.00300189348127, 80.25474389226071),
        Traces(0.00306041252822, 80.25662784124167),
    ),
)
# The factor within which a trace agrees. Nothing in the tables is random, so it allows only for
# rounding.
_ROUNDING = 1 + 1e-6
# The factor within which the filter's distance from the theorem agrees with the paper's; chosen.
_SAME_GAP = 2
# Why a trace of Table 2 may differ.
_TIMING = "likely their Jacobian or noise comes a step apart from the motion"

# The paper's spans of rest and of driving, in seconds.
_RESTS_S = ((1, 200), (400, 600), (800, 1000))
_DRIVES_S = ((200, 400), (600, 800))
# A trace has settled when it moves by less than this share of its value; chosen.
_SETTLED = 0.01
# The runs of the stop-and-go experiment, chosen for its running time.
_SEEDS = 5


def experiments(pool: Executor) -> Iterator[Experiment]:
    histories = pool.map(trials.filter_history, [table.step_cm for table in _TABLES])
    published = pool.map(trials.stop_and_go, ["ekf-slam-paper"] * _SEEDS, range(_SEEDS))
    best = pool.map(trials.stop_and_go, ["ekf-slam"] * _SEEDS, range(_SEEDS))
    for table, history in zip(_TABLES, histories, strict=True):
        yield _theorem_experiment(table, history)
    yield _stop_and_go_experiment(list(published), list(best))


def _theorem_experiment(table: Table, history: Floats) -> Experiment:
    times, limits = history[:, 0], trials.theorem(table.step_cm)
    findings, plots = [], []
    for index, block in enumerate(Traces._fields):
        limit, traces = limits[index], history[:, 1 + index]
        gap, their_gap = traces[-1] / limit - 1, table.filter[index] / table.theorem[index] - 1
        findings += [
            _exact(f"{block} trace, theorem", table.theorem[index], limit),
            _exact(f"{block} trace, filter", table.filter[index], traces[-1]),
            figure(
                f"{block}: filter over theorem, %",
                float(f"{100 * their_gap:.3g}"),
                100 * gap,
                _SAME_GAP,
                f"theirs ends nearer than in Table 1, although the step adds noise; {_TIMING}",
            ),
        ]
        lines = {
            "ekf-slam-paper": np.column_stack([times, traces]),
            f"Theorem {table.number}": np.array([[times[0], limit], [times[-1], limit]]),
        }
        plots.append(Plot(f"Trace of the {block}'s covariance", "time, s", lines))
    motion = "at rest but for one step of 1 mm at half time" if table.step_cm else "at rest"
    return Experiment(
        f"Theorem {table.number} (Table {table.number}, {table.figures})",
        f"Simulated, as in the paper: two landmarks, {trials.STEPS:,} steps {motion}. Traces are "
        "in cm² and rad². There is no noise, so one run and no seeds.",
        findings,
        plots,
    )


def _exact(what: str, theirs: float, ours: float) -> Finding:
    cause = f"off by {100 * (ours / theirs - 1):+.2g} %; {_TIMING}"
    finding = figure(what, theirs, ours, _ROUNDING, cause)
    return finding._replace(theirs=f"{theirs:.10g}", ours=f"{ours:.10g}")


def _stop_and_go_experiment(runs: list[StopAndGo], best_runs: list[StopAndGo]) -> Experiment:
    published, best = StopAndGo(*np.mean(runs, axis=0)), StopAndGo(*np.mean(best_runs, axis=0))
    rests, drives, best_rests = (
        [_late_change(run.robot_trace, *span) for run in some for span in spans]
        for some, spans in ((runs, _RESTS_S), (runs, _DRIVES_S), (best_runs, _RESTS_S))
    )
    map_change, best_map_change = (
        max(_late_change(run.map_trace, 1, len(run.map_trace)) for run in some)
        for some in (runs, best_runs)
    )
    limit, last_trace = trials.least_map_trace(), published.map_trace[-1]
    first_error, last_error = published.map_error_cm[[0, -1]]
    bound = f"{100 * _SETTLED:g} % of its value"
    spurious = (
        "the theorems take Jacobians at the truth, while the filter takes them at noisy estimates "
        "and gains false information on the map's heading; ekf-slam, which is invariant,"
    )
    findings = [
        claim(
            "robot trace at rest",
            "settles",
            f"moves {100 * max(rests):.2g} % at most",
            max(rests) < _SETTLED,
            f"in the last quarter of every rest it moves by under {bound}",
            f"it falls with the map's; ekf-slam's moves by {100 * max(best_rests):.2g} %",
            Control("the trace while driving", max(drives) < _SETTLED),
        ),
        claim(
            "robot trace while driving",
            "varies",
            f"moves {100 * min(drives):.2g} % at least",
            min(drives) >= _SETTLED,
            f"in the last quarter of every drive it moves by over {bound}",
            "our drives are likely steadier than the paper's",
            Control("the trace at rest", min(rests) >= _SETTLED),
        ),
        claim(
            "map trace, driving or not",
            "settles",
            f"moves {100 * map_change:.2g} % at most",
            map_change < _SETTLED,
            f"in the last quarter of every run it moves by under {bound}",
            f"{spurious} moves by {100 * best_map_change:.2g} %",
        ),
        claim(
            "map trace at the end / Theorem 1's",
            "bears the theorems out",
            f"{last_trace:.3g} / {limit:.3g} cm²",
            limit / _SAME_GAP <= last_trace <= limit * _SAME_GAP,
            f"it ends within a factor of {_SAME_GAP} of the theorem's limit",
            f"the cause is the same, and ekf-slam ends at {best.map_trace[-1]:.3g}",
        ),
        claim(
            "map error, 1 s to the end",
            "large, then small",
            f"{first_error:.2g} to {last_error:.2g} cm",
            last_error < first_error / 2,
            "the error falls by more than half",
            "the first updates, linearized at rough guesses, likely turn the whole map for good",
        ),
        incomparable(
            "robot error at the end",
            "small",
            f"{published.robot_error_cm[-1]:.2g} cm",
            f"the paper's text gives no value; ekf-slam ends at {best.robot_error_cm[-1]:.2g} cm",
        ),
        incomparable(
            "pose NEES, 1 if honest",
            "not given",
            f"{published.nees.mean():.3g}",
            f"the paper does not set the covariance against the error; ekf-slam has "
            f"{best.nees.mean():.2g}",
        ),
    ]
    seconds = np.arange(1, len(published.nees) + 1)
    plots = [
        Plot(
            title,
            "time, s",
            {
                "ekf-slam-paper": np.column_stack([seconds, of_published]),
                "ekf-slam": np.column_stack([seconds, of_best]),
            },
            is_log=True,
        )
        for title, of_published, of_best in (
            ("Trace of the robot's covariance", published.robot_trace, best.robot_trace),
            ("Trace of the map's covariance", published.map_trace, best.map_trace),
            ("Robot's position error, cm", published.robot_error_cm, best.robot_error_cm),
            ("Landmarks' RMS error, cm", published.map_error_cm, best.map_error_cm),
        )
    ]
    return Experiment(
        "Stop and go (Figs. 11 to 14)",
        f"Simulated slam-stop-and-go, {_SEEDS} seeds; the paper drove a real robot. It made its "
        "ranges and bearings from an overhead camera's images; that camera is not simulated, and "
        "ours are the true ones with Gaussian noise. The noise, the "
        "nine landmarks' count and the drives at 200-400 s and 600-800 s are the paper's; the "
        "layout, first guesses and speeds are ours. Errors and plots are means over the seeds.",
        findings,
        plots,
    )


def _late_change(trace: Floats, start_s: int, end_s: int) -> float:
    """The range over the last quarter of a stretch, as a share of its last value."""
    stretch = trace[start_s - 1 : end_s]
    return float(np.ptp(stretch[-len(stretch) // 4 :]) / stretch[-1])
