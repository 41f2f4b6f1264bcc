"""Calibration by maximum likelihood over whole logs, after Kümmerle, Grisetti and Burgard,
"Simultaneous calibration, localization, and mapping"."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from estimators.calibration import noise_levels, selection
from estimators.calibration.assembly import build_problem
from estimators.calibration.drive import Drive
from estimators.calibration.findings import Fit, gather
from estimators.calibration.linearization import Linearization
from estimators.calibration.observability import directions
from estimators.calibration.problem import Problem
from estimators.calibration.unknowns import Constant, Level

# These are chosen.
_STAGES = 1, 3, 6, 8  # the most rounds with everything free; after each, the holds are reviewed
_PLACING_ROUNDS = 3  # After these, the velocities carry the little that the delays still change.
_LAST_ROUNDS = 5  # the most, with what is kept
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
        report(min(next(rounds) / (sum(_STAGES) + _LAST_ROUNDS), 1.0))

    holds = np.empty((0, 0))
    for most in _STAGES:
        is_settled = _converge(problem, constants, levels, most, tick)
        seen = directions(Linearization(problem, constants))
        held, holds = len(holds), seen.holds()
        problem.hold(constants, holds)
        if is_settled and held == len(holds):
            break
    _optimize(problem, constants)
    at = Linearization(problem, constants)
    of_levels = selection.choose_levels(levels, noise_levels.likelihood(at, levels))
    of_constants = selection.choose_constants(constants, at.of_constants(), seen)
    free_values = {c: problem.values.mean.item(c.column) for c in constants}
    free_levels = {level: level.value for level in levels}

    # The constants are settled under the best noise, which the rig may not get all of.
    problem.hold((), np.empty((0, 0)))
    _converge(problem, _keep_constants(at, of_constants), (), _LAST_ROUNDS, tick)
    _converge(problem, (), _keep_levels(levels, of_levels), _LAST_ROUNDS, tick)
    return gather(
        Linearization(problem, constants), (free_values, of_constants), (free_levels, of_levels)
    )


def _keep_constants(at: Linearization, choice: selection.Choice) -> list[Constant]:
    """Set the others back to the rig's, and return those that are still to be fitted."""
    values, changes, kept = at.problem.values, [], []
    for constant, is_kept in zip(at.free, choice.is_kept, strict=True):
        value = values.mean[constant.column] if is_kept else constant.stated
        if constant.choices:
            value = min(constant.choices, key=lambda choice: abs(choice - value))
        elif is_kept:
            kept.append(constant)
        changes.append(value - values.mean[constant.column])
    # The path follows by its linear response, or the change would make outliers of sound rows.
    values.retract(np.array(changes) @ at.responses)
    return kept


def _keep_levels(levels: Sequence[Level], choice: selection.Choice) -> list[Level]:
    """The same for the noise."""
    for level, sigma, is_kept in zip(levels, choice.sigmas, choice.is_kept, strict=True):
        stated = level.of_key(level.stated)
        if is_kept and level.stated:
            level.least = max(level.least, min(_MEAN_OF_HALF * sigma, stated))
        value = level.value if is_kept else stated
        level.value = level.least if level.is_lumped else max(value, level.least)
    return [level for level in itertools.compress(levels, choice.is_kept) if not level.is_lumped]


def _converge(
    problem: Problem,
    constants: Sequence[Constant],
    levels: Sequence[Level],
    most: int,
    tick: Callable[[], None],
) -> bool:
    """The paths and the constants in turn with the noise levels. It says whether they settled."""
    columns = [constant.column for constant in constants]
    for number in range(1, most + 1):
        before = problem.values.mean[columns]
        if number <= _PLACING_ROUNDS:
            problem.place_nodes()
        else:
            problem.attach()
        _optimize(problem, constants)
        at = Linearization(problem, constants)
        moved = problem.values.mean[columns] - before
        gain = moved @ at.of_constants().informations.sum(axis=0) @ moved / 2
        tick()
        values = [level.value for level in levels]
        gain += noise_levels.improve(levels, noise_levels.likelihood(at, levels)) if levels else 0.0
        if gain < _SETTLED:
            for level, value in zip(levels, values, strict=True):
                level.value = value
            return True
    _optimize(problem, constants)
    return False


def _optimize(problem: Problem, constants: Sequence[Constant]) -> None:
    """The weights are renewed first, since they depend on the levels and on the velocities."""
    problem.reweigh()
    problem.graph(constants).optimize((), _SETTLED, _STEPS)
