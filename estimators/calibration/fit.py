"""Calibration by maximum likelihood over whole logs, after Kümmerle, Grisetti and Burgard,
"Simultaneous calibration, localization, and mapping"."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from driftcore.arrays import Floats
from estimators.calibration import noise_levels, selection
from estimators.calibration.assembly import build_problem
from estimators.calibration.drive import Drive
from estimators.calibration.findings import Fit, gather
from estimators.calibration.linearization import Linearization
from estimators.calibration.problem import Problem
from estimators.calibration.unknowns import Constant, Level

# These are chosen.
_PLACING_ROUNDS = 8  # After these, the velocities carry the little that the delays still change.
_ROUNDS, _LAST_ROUNDS = 16, 5  # the most, with everything free and with what is kept
_SETTLED = 0.5  # the gain in log likelihood at which the rounds end
_STEPS = 3  # of Gauss-Newton, in a round
_MEAN_OF_HALF = 0.8
"""The mean of a half-normal distribution. A noise that the logs cannot tell from zero is so many
sigmas, since a filter that was told zero would be too sure of itself."""


def fit(drives: Sequence[Drive], report: Callable[[float], None] = lambda share: None) -> Fit:
    """`report` is told what share of the work is done."""
    problem, rounds = build_problem(drives), itertools.count(1)
    constants = [constant for constant in problem.constants.values() if not constant.held_for]
    levels = list(problem.levels.values())

    def tick() -> None:
        report(next(rounds) / (_ROUNDS + _LAST_ROUNDS))

    _converge(problem, constants, levels, _ROUNDS, tick)
    at = Linearization(problem, constants)
    of_levels = selection.choose_levels(levels, noise_levels.likelihood(at, levels))
    of_constants = selection.choose_constants(constants, at.of_constants(), _feigned(at))
    free_values = {c: problem.values.mean.item(c.column) for c in constants}
    free_levels = {level: level.value for level in levels}

    kept = []
    for constant, is_kept in zip(constants, of_constants.is_kept, strict=True):
        value = free_values[constant] if is_kept else constant.stated
        if constant.choices:
            value = min(constant.choices, key=lambda choice: abs(choice - value))
        elif is_kept:
            kept.append(constant)
        problem.values.mean[constant.column] = value
    # The path follows by its linear response, or the change would make outliers of sound rows.
    columns = [constant.column for constant in constants]
    changes = problem.values.mean[columns] - list(free_values.values())
    problem.values.mean[columns] -= changes
    problem.values.retract(changes @ at.responses)
    for level, is_kept in zip(levels, of_levels.is_kept, strict=True):
        level.value = level.value if is_kept else max(level.of_key(level.stated), level.least)
    kept_levels = list(itertools.compress(levels, of_levels.is_kept))
    for level, sigma in zip(levels, of_levels.sigmas, strict=True):
        if level in kept_levels and level.stated:
            level.least = max(level.least, min(_MEAN_OF_HALF * sigma, level.of_key(level.stated)))
            level.value = max(level.value, level.least)
    _converge(problem, kept, kept_levels, _LAST_ROUNDS, tick)
    return gather(
        Linearization(problem, constants), (free_values, of_constants), (free_levels, of_levels)
    )


def _converge(
    problem: Problem,
    constants: Sequence[Constant],
    levels: Sequence[Level],
    most: int,
    tick: Callable[[], None],
) -> None:
    """The paths and the constants in turn with the noise levels."""
    columns = [constant.column for constant in constants]
    for number in range(1, most + 1):
        before = problem.values.mean[columns]
        if number <= _PLACING_ROUNDS:
            problem.place_nodes()
        else:
            problem.attach()
        problem.reweigh()
        problem.graph(constants).optimize((), _SETTLED, _STEPS)
        at = Linearization(problem, constants)
        moved = problem.values.mean[columns] - before
        gain = moved @ at.of_constants().informations.sum(axis=0) @ moved / 2
        tick()
        if number == most:
            return
        values = [level.value for level in levels]
        gain += noise_levels.improve(levels, noise_levels.likelihood(at, levels)) if levels else 0.0
        if gain < _SETTLED:
            for level, value in zip(levels, values, strict=True):
                level.value = value
            return


def _feigned(at: Linearization) -> Floats:
    """The information that the paths' errors add. Noise makes a straight path wiggle, which looks
    like turns. So errors of the same size are added once more, each way, as in Cook and Stefanski,
    "Simulation-extrapolation estimation in parametric measurement error models"."""
    problem, plain = at.problem, at.of_constants().informations.sum(axis=0)
    mean, found = problem.values.mean.copy(), []
    (errors,) = problem.graph((), at.factors).draw_errors(1, np.random.default_rng(0))
    for sign in 1, -1:
        problem.values.retract(sign * errors)
        problem.attach()
        found.append(Linearization(problem, at.free).of_constants().informations.sum(axis=0))
        problem.values.mean[:] = mean
    problem.attach()
    return np.mean(found, axis=0) - plain
