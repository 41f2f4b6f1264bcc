"""Noise levels learned online, by variance component estimation (Förstner; Myers and Tapley,
"Adaptive sequential estimation with unknown noise statistics").

Each level is a factor on the variance that the rig states. It stays at one until the evidence
against that is significant, so a rig that is right is used as it is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from driftcore.interfaces.diagnostics import Parameter
from driftcore.jit import Triple
from estimators.core import noise_kernels
from estimators.core.factors import Factors
from estimators.core.state import POSE, State

BOUNDS = 0.25**2, 5.0**2
"""Of a factor. They are chosen: a rig whose sigmas are further off should be mended."""
_SIGNIFICANT = 9.0  # twice the log likelihood ratio at which an estimate starts to count: 3 sigmas
_MOST_SQUARED = 16.0  # a sample counts as at most four sigmas, so that outliers weigh little
_MEMORY = 400.0  # degrees of freedom, with which a sigma is known to 4 %; chosen
_BATCH = 0.05  # samples are taken in once they add this share to the memory, which saves time
_WINDOW_GAIN = 3.0  # time constants of the filter, after which it has corrected 95 % of an error
_CLIPPED = 3.0  # sigmas, as which a larger residual counts towards a correlation; chosen
_MOST_CORRELATION = 0.95  # chosen; at most 39 readings then count as one


class NoiseLevel:
    def __init__(self, memory: float = _MEMORY, least: float = 0.0) -> None:
        """The factor never falls below `least` times the expected one."""
        self.factor = self._mean = self.expected = 1.0
        self._dof, self._memory, self._least = 0.0, memory, least
        self._new_squares = self._new_dof = 0.0

    @property
    def has_samples(self) -> bool:
        return self._dof > 0

    @property
    def is_settled(self) -> bool:
        """Whether its memory is full. From then on, a change is the sensor's own."""
        return self._dof >= self._memory

    def add(self, ratio: float, dof: float) -> None:
        """Take a mean square, relative to the variance in use, that has `dof` behind it."""
        if not (dof > 0 and ratio >= 0):
            return
        self._new_squares += dof * (ratio if ratio < _MOST_SQUARED else _MOST_SQUARED)
        self._new_dof = dof = self._new_dof + dof
        if dof < _BATCH * self._dof:
            return
        ratio, self._new_squares, self._new_dof = self._new_squares / dof, 0.0, 0.0
        self._dof = min(self._dof + dof, self._memory)
        # Early samples were judged by a worse factor, so later ones weigh twice as much.
        self._mean += min(2 * dof / (self._dof + dof), 1.0) * (ratio * self.factor - self._mean)
        self._mean = min(max(self._mean, BOUNDS[0] / 2), 2 * BOUNDS[1])
        self.expect(self.expected)

    def expect(self, factor: float) -> None:
        """Make `factor` what it stays at, for lack of evidence."""
        ratio, self.expected = self._mean / factor, factor
        evidence = 0.75 * self._dof * (ratio - 1 - math.log(ratio))
        factor *= max(ratio ** _shrinkage(evidence), self._least)
        self.factor = min(max(factor, BOUNDS[0]), BOUNDS[1])

    def add_outlier(self) -> None:
        """Take a sample that just failed a gate. Without these, the gate would hide wide noise."""
        self.add(_MOST_SQUARED / 2, 1.0)

    def add_residuals(self, standardized: list[float], redundancies: list[float]) -> None:
        """Take some `Residuals`. One that the state's error dominates counts for little."""
        squares = dof = 0.0
        for residual, redundancy in zip(standardized, redundancies, strict=True):
            weight, squared = redundancy * redundancy, residual * residual
            squares += weight * (squared if squared < _MOST_SQUARED else _MOST_SQUARED)
            dof += weight
        self.add(squares / (dof or 1.0), dof)

    def parameter(self, base: float = 1.0) -> Parameter:
        """As a factor on the sigma, of which the level itself was told `base` times."""
        root = base * math.sqrt(self.factor)
        return Parameter(root, root / math.sqrt(1.5 * self._dof) if self._dof else math.nan, 1.0)


class Correlation:
    """The autocorrelation of an error from one reading to the next, taken as first-order Markov."""

    def __init__(self) -> None:
        self.value = self._products = self._squares = self._count = 0.0
        self._last: dict[int, float] = {}
        self._new_products = self._new_squares = self._pairs = 0.0
        self.inflation = 1.0
        """The factor on white noise that leaves a long average as uncertain as this error does."""

    def add(self, targets: Sequence[int], residuals: list[float]) -> None:
        """Take standardized residuals. Errors are taken to persist for each target alone."""
        last = self._last
        for target, residual in zip(targets, residuals, strict=True):
            after = residual if abs(residual) < _CLIPPED else math.copysign(_CLIPPED, residual)
            if (before := last.get(target)) is not None:
                self._new_products += before * after
                self._new_squares += before * before + after * after
                self._pairs += 1.0
            last[target] = after
        if self._pairs >= _BATCH * _MEMORY:
            kept = math.exp(-self._pairs / _MEMORY)
            self._products = kept * self._products + self._new_products
            self._squares = kept * self._squares + self._new_squares / 2
            self._count = kept * self._count + self._pairs
            self._new_products = self._new_squares = self._pairs = 0.0
            found = min(max(self._products / (self._squares + 1e-12), 0.0), _MOST_CORRELATION)
            self.value = found * _shrinkage(-self._count * math.log(1 - found * found))
            self.inflation = (1 + self.value) / (1 - self.value)


Corrections: TypeAlias = Sequence[Sequence[float]]
"""Forward, left and in heading: an update's correction, its variance, and the information."""


class Residuals(NamedTuple):
    """What an update would leave of its measurements, and do to the pose. Each list has the rows
    of all the measurements, end to end."""

    standardized: list[float]
    """Each residual, given all the other measurements, over its sigma."""
    redundancies: list[float]
    """The share of that residual's variance that is the measurement's own noise."""
    whitened: list[float]
    """Each innovation over its sigma."""
    corrections: Corrections

    @classmethod
    def of(cls, state: State, factors: Factors) -> "Residuals":
        """The first three columns of each factor must be a pose that moves with the robot."""
        at = state.spans[POSE].start
        rows, corrections = noise_kernels.residuals(
            state.covariance, *factors, at, state.mean.item(at + 2)
        )
        standardized, redundancies, whitened, _ = rows.tolist()
        return cls(standardized, redundancies, whitened, corrections)


class MotionNoise:
    """The noise levels of the travel and of the turns that drive a filter.

    One correction says little, if the filter takes many to follow an error of its prediction. So
    corrections are summed until it has, and the sum is compared with the variance it should have.
    """

    def __init__(self) -> None:
        self.levels = NoiseLevel(_MEMORY / 2), NoiseLevel(_MEMORY / 2)
        self.base = 1.0, 1.0
        """Factors on the stated sigmas, which the levels are relative to."""
        self._added, self._distance = [0.0, 0.0], 0.0
        self._sums = [(0.0, 0.0, 0.0), (0.0, 0.0, 0.0)]

    @property
    def travel_factor(self) -> float:
        return self.levels[0].factor * self.base[0] ** 2

    def scaled(self, variances: Triple, distance: float) -> Triple:
        """The variances to predict with, from the stated ones: forward, left and turn. Call it once
        for each increment."""
        (forward, left, turn), levels, (travel_base, turn_base) = variances, self.levels, self.base
        of_travel = levels[0].factor * travel_base * travel_base
        of_turns = levels[1].factor * turn_base * turn_base
        forward, left, turn = of_travel * forward, of_travel * left, of_turns * turn
        self._added[0] += forward
        self._added[1] += turn
        self._distance += distance
        return forward, left, turn

    def expect(self, factor: float) -> None:
        if factor != self.levels[0].expected:
            for level in self.levels:
                level.expect(factor)

    def learn(self, corrections: Corrections) -> None:
        forward, left, turn = corrections
        aside = left[2] * (self._distance / _WINDOW_GAIN) ** 2  # A wrong heading leads aside.
        self._add_up(0, forward[0], forward[1], forward[2])
        self._add_up(1, turn[0], turn[1], turn[2] + aside)

    def _add_up(self, axis: int, step: float, variance: float, information: float) -> None:
        sums, added = self._sums[axis], self._added[axis]
        step, variance, information = sums[0] + step, sums[1] + variance, sums[2] + information
        if added * information >= _WINDOW_GAIN * _WINDOW_GAIN and variance > 0:
            # Where other uncertainty makes most of the corrections, they say little of this.
            self.levels[axis].add(step * step / variance, min(added / variance, 1.0) ** 2)
            step = variance = information = self._added[axis] = 0.0
            self._distance *= 1 - axis
        self._sums[axis] = step, variance, information

    def count_slip(self) -> None:
        """Take an error so large that it was gated, and so left no correction to learn from."""
        for level in self.levels:
            level.add_outlier()

    def parameters(self, sensor: str) -> dict[str, Parameter]:
        travel, turn = map(NoiseLevel.parameter, self.levels, self.base)
        return {f"{sensor}.travel_noise": travel, f"{sensor}.turn_noise": turn}


def by_analogy(sensor_factor: float, *, may_fall: bool = False) -> float:
    """What to expect of a motion sensor's factor, given another sensor's, which shows sooner.

    A rig that understates one noise is taken to understate the other as much. The reverse would
    make a filter overconfident, so it is believed only half, and only if it `may_fall`.
    """
    return max(sensor_factor, math.sqrt(sensor_factor) if may_fall else 1.0)


def common_factor(levels: Sequence[NoiseLevel]) -> float:
    """The factor on a covariance that all those noises have built up. Nothing says how much each
    has added, so this falls below one only as far as all of them do."""
    factors = [level.factor for level in levels]
    return max(sum(factors) / len(factors), min(max(factors), 1.0))


def _shrinkage(evidence: float) -> float:
    """The share of an estimate that is kept, by Breiman's non-negative garrote."""
    return 1 - _SIGNIFICANT / evidence if evidence > _SIGNIFICANT else 0.0
