"""The factor graph of a calibration: the paths, the rig's constants, and all that ties them."""

import functools
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import fit_rigid, wrap
from driftcore.sensors import Sensor
from estimators.calibration import unknowns
from estimators.calibration.path import Path
from estimators.calibration.series import CORRELATION_KEY, DELAY_KEY, Linear, Series
from estimators.calibration.unknowns import Constant, Level, Quantity
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.graph import Graph, Terms
from estimators.core.state import Values

# These are chosen.
_GAUGE_SIGMA, _FREE_SIGMA = 0.01, 10.0  # m and rad, of a first pose: with no map, and on one
_LEAST_SHARE = 0.01  # of a stated sigma, below which no noise falls
_SAMPLE_SHARE = 0.02  # of the odometer's period, to which a delay can be known at best
_ODDS = 1e-3, 0.3, 300.0  # of a correlation: the least, the first and the greatest

LENGTHS, TURNS, CLOCK, BODY = "lengths", "turns", "time", "the body frame"
"""What sensors only measure against each other."""


class Problem:
    def __init__(self) -> None:
        self.values = Values()
        self.paths: list[Path] = []
        self.series: list[Series] = []
        self.constants: dict[tuple[str, str], Constant] = {}
        self.levels: dict[tuple[str, str], Level] = {}
        self._priors: list[tuple[Ints, Floats, Floats]] = []
        self._holds: tuple[list[Constant], Floats] = [], np.empty((0, 0))
        self._standards: dict[str, tuple[int, list[Constant]]] = {}

    def constant(self, series: Series, key: str, quantity: Quantity, stated: float) -> Constant:
        """A key of the series' sensor, which all logs share. A filter may have guessed it."""
        if (name := (series.sensor, key)) not in self.constants:
            guess = series.path.drive.guess
            start = guess.learned.get(".".join(name), stated) if guess else stated
            start = series.starts.get(key, start)
            self.values.add([name], manifolds.vector(1), [start])
            self.constants[name] = Constant(*name, quantity, stated, len(self.values.mean) - 1)
        series.columns[key] = self.constants[name].column
        return self.constants[name]

    def delay(self, series: Series, sensor: Sensor, rank: int = 2) -> None:
        series.stated_delay = sensor.time_offset_s
        reckoning, quantity = series.path.drive.reckoning, unknowns.DELAY
        floor = min(_SAMPLE_SHARE * reckoning.period, quantity.usual / 2) if reckoning else 0.0
        quantity = quantity._replace(floor=max(quantity.floor, floor))
        found = self.constant(series, DELAY_KEY, quantity, sensor.time_offset_s)
        self.offer_standard(CLOCK, rank, found)

    def mount(self, series: Series, sensor: Sensor, *, has_yaw: bool, rank: int = 2) -> None:
        """The sensor's delay, and its place on the robot."""
        self.delay(series, sensor, rank)
        quantities = {"x_m": unknowns.LEVER_ARM, "y_m": unknowns.LEVER_ARM}
        quantities |= {"yaw_deg": unknowns.MOUNT_YAW} if has_yaw else {}
        found = [
            self.constant(series, f"mount.{key}", quantity, getattr(sensor.mount, key))
            for key, quantity in quantities.items()
        ]
        self.offer_standard(BODY, rank, *found)

    def offer_standard(self, of: str, rank: int, *constants: Constant) -> None:
        """The first offer of the lowest rank is taken, and its constants are held."""
        if rank < self._standards.get(of, (np.inf,))[0]:
            self._standards[of] = rank, list(constants)

    def level(
        self,
        series: Series,
        key: str,
        stated: float,
        *,
        power: int = 1,
        is_base: bool = False,
        is_reported: bool = True,
    ) -> None:
        """A parameter of the series' noise. One that `is_base` keeps the noise above zero."""
        least = (_LEAST_SHARE * stated) ** power * is_base
        made = Level(series.sensor, key, stated, stated**power, power, least, np.inf, is_reported)
        series.levels[key] = self.levels.setdefault((series.sensor, key), made)

    def correlate(
        self, series: Series, targets: Ints, key: str = CORRELATION_KEY, stated: float = 0.0
    ) -> Level:
        """Let the errors of each of the rows' `targets` be correlated in time."""
        order = targets.argsort(kind="stable")
        gaps = np.diff(series.times[order])[np.diff(targets[order]) == 0]
        period = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
        made = Level(series.sensor, key, stated, _ODDS[1], 1, _ODDS[0], _ODDS[2], period=period)
        if stated:
            made.value = made.of_key(stated)
            made.most = max(made.most, _ODDS[2] * made.value)
        series.targets = targets
        series.levels[CORRELATION_KEY] = self.levels.setdefault((series.sensor, key), made)
        return series.levels[CORRELATION_KEY]

    def nuisance(self, start: ArrayLike, sigma: ArrayLike, mean: ArrayLike | None = None) -> Ints:
        """Unknowns of one log, such as its landmarks. It returns their columns, in that shape."""
        numbers, first = np.asarray(start, float), len(self.values.mean)
        manifold = {(2,): manifolds.POINT, (3,): manifolds.SE2}.get(numbers.shape[1:])
        roles = manifold * len(numbers) if manifold else manifolds.vector(numbers.size)
        self.values.add([first], roles, numbers)
        columns = first + np.arange(numbers.size)
        means, sigmas = (
            np.broadcast_to(a, numbers.shape) for a in (numbers if mean is None else mean, sigma)
        )
        self._priors.append((columns, means.ravel().copy(), sigmas.ravel().copy()))
        return columns.reshape(numbers.shape)

    def frame(self, series: Series, name: str, positions: Floats) -> None:
        """The series measures those `positions` in a frame of its own, which is sought too."""
        path = series.path
        if name not in path.frames:
            start = fit_rigid(path.at(series.times)[:, :2], positions)
            path.frames[name] = self.nuisance(start, (1e3, 1e3, _FREE_SIGMA))
        series.columns |= dict(
            zip(("frame.x", "frame.y", "frame.yaw"), path.frames[name], strict=True)
        )

    def settle(self) -> None:
        """Call it once all the series are there."""
        for of, (_, constants) in self._standards.items():
            for constant in constants:
                constant.held_for, self.values.mean[constant.column] = of, constant.stated
        # A sensor that is trusted too much would bend the path and the constants to its noise.
        self.place_nodes()
        excesses = [(series, series.reweigh(self.values.mean)) for series in self.series]
        for level in self.levels.values():
            excess = max(size for series, size in excesses if level in series.levels.values())
            level.value *= 1.0 if level.period else excess**level.power

    def place_nodes(self) -> None:
        """Put them at the times of measurement, by the delays as they stand."""
        self.read_paths()
        self.values.remove(*(path for path in self.paths if path in self.values.spans))
        for path in self.paths:
            own = [s for s in self.series if s.path is path]
            path.place_nodes([s.measured_at(self.values.mean).ravel() for s in own if s.sets_nodes])
            path.start = len(self.values.mean)
            self.values.add([path], manifolds.SE2 * len(path.times), path.poses)
        self._firsts = [path.poses[0].copy() for path in self.paths]
        self.attach()

    def attach(self) -> None:
        self.read_paths()
        velocities = {path: path.velocities() for path in self.paths}
        for series in self.series:
            series.attach(self.values.mean, velocities[series.path])

    def read_paths(self) -> None:
        for path in self.paths:
            if path in self.values.spans:
                path.poses = self.values[path].reshape(-1, 3).copy()

    def reweigh(self) -> None:
        for series in self.series:
            series.reweigh(self.values.mean)

    def linearize(self) -> list[Linear]:
        return [series.linearize(self.values.mean) for series in self.series]

    def factors(self, linear: Sequence[Linear]) -> list[Factors]:
        """One batch for each series, then the nuisances' priors, the constants', and the holds."""
        found = [series.factors(one) for series, one in zip(self.series, linear, strict=True)]
        gauges = [
            (
                path.start + np.arange(3),
                first,
                np.full(3, _FREE_SIGMA if path.is_on_map else _GAUGE_SIGMA),
            )
            for path, first in zip(self.paths, self._firsts, strict=True)
        ]
        rows = [(c.column, c.stated, c.quantity.prior) for c in self.constants.values()]
        columns, means, sigmas = np.reshape(rows, (-1, 3)).T
        return [
            *found,
            self._prior(*map(np.concatenate, zip(*self._priors, *gauges, strict=True))),
            self._prior(columns.astype(np.int64), means, sigmas),
            self._held(),
        ]

    def graph(self, free: Collection[Constant], factors: Sequence[Factors] | None = None) -> Graph:
        """With the other constants held. Given the present `factors`, it cannot be optimized."""
        fixed = [name for name, constant in self.constants.items() if constant not in free]
        return Graph(self.values, functools.partial(self._terms, factors), fixed=fixed)

    def _terms(self, factors: Sequence[Factors] | None) -> Terms:
        return [
            (one, None) for one in factors or self.factors(self.linearize()) if one.columns.size
        ]

    def hold(self, constants: Sequence[Constant], rows: Floats) -> None:
        """Keep those whitened combinations of the constants as stated, and let any others go."""
        self._holds = list(constants), rows

    def _held(self) -> Factors:
        constants, rows = self._holds
        columns = np.array([constant.column for constant in constants], np.int64)
        gaps = [constant.stated for constant in constants] - self.values.mean[columns]
        return Factors(
            np.tile(columns, (len(rows), 1)), rows[:, None].copy(), (rows @ gaps)[:, None]
        )

    def _prior(self, columns: Ints, means: Floats, sigmas: Floats) -> Factors:
        gaps = means - self.values.mean[columns]
        is_heading = self.values.roles[columns] == manifolds.HEADING
        gaps[is_heading] = wrap(gaps[is_heading])
        return Factors(columns[:, None].copy(), 1 / sigmas[:, None, None], (gaps / sigmas)[:, None])
