"""Measurements of one kind from one log: their model, their noise, and their factors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.geometry.planar import compose_all
from estimators.calibration.path import Path
from estimators.calibration.unknowns import Level
from estimators.core.factors import Factors
from estimators.core.losses import chi2_gate, dcs

Named: TypeAlias = Mapping[str, Any]
"""Numbers or arrays by key. A model's also has `poses`, (ends, n, 3) the robot's."""

DELAY_KEY, CORRELATION_KEY = "time_offset_s", "noise_correlation_s"
INLIER = 1 - 1e-4  # the share of Gaussian errors within the gate, which then biases no sigma
_STEP = 2.0**-20  # of a forward difference; a power of two is added without rounding
_MEDIAN_SQUARE = 0.455  # of a standard Gaussian
_LINK_TIMES, _LINK_PERIODS = 4.0, 3.0  # within either, a row is tied to the one before; chosen


class Linear(NamedTuple):
    """The model at the present values, in the measurements' own units."""

    columns: Ints
    jacobians: Floats
    residuals: Floats


class Series(ABC):
    parts: tuple[str, ...] = ()
    """The name and the unit of each of the d rows of a residual."""
    outlier_key: str | None = "outlier_share"
    chance_share = 1 - INLIER
    """Of its rows, so many seem outliers even if there are none."""
    clock_keys: tuple[str, ...] = (DELAY_KEY,)
    sets_nodes: bool = True
    """Or else its rows follow the nodes of the others."""

    def __init__(self, path: Path, sensor: str, times: Floats, ends: Floats | None = None) -> None:
        """It has a row at each of `times`. `ends` (e, n) are the stamps of the poses in a row,
        which are by default those times."""
        self.path, self.sensor, self.times = path, sensor, times
        self.ends = times[None] if ends is None else ends
        self.columns: dict[str, Any] = {}
        """By key, a column for all rows or one for each."""
        self.levels: dict[str, Level] = {}
        self.starts: dict[str, float] = {}
        """By key, where a constant starts if it may be far from the rig's."""
        self.stated_delay = 0.0
        self.targets: Ints | None = None
        """If errors may be correlated in time: what each row measures, whose errors they are."""
        self.is_live: Mask | bool = True
        """(n, d) the parts that measure anything."""

    @abstractmethod
    def residuals(self, v: Named) -> Floats:
        """(n, d) measured less predicted."""

    @abstractmethod
    def sigmas(self, noise: Named) -> Any:
        """They broadcast to (n, d). The `noise` has the levels in the units of their keys."""

    def refresh(self, v: Named) -> None:  # noqa: B027 (optional)
        """Follow a better fit, in whatever the model takes as given."""

    def delays(self, v: Named) -> Any:
        """What is missing from its stamps, by the keys in `clock_keys`."""
        return v.get(DELAY_KEY, self.stated_delay) - self.stated_delay

    def measured_at(self, mean: Floats) -> Floats:
        return self.ends + self.delays({key: mean[own] for key, own in self.columns.items()})

    def attach(self, mean: Floats, velocities: Floats) -> None:
        """Call it when the nodes have changed."""
        self._nodes = self.path.nearest(self.measured_at(mean))
        self.velocities = velocities[self._nodes]
        self._lags = self.ends - self.path.times[self._nodes]

    def named(self, mean: Floats) -> dict[str, Any]:
        v = {key: mean[columns] for key, columns in self.columns.items()}
        v["nodes"] = mean[self.path.start + 3 * self._nodes[..., None] + np.arange(3)]
        return self._posed(v)

    def linearize(self, mean: Floats) -> Linear:
        """By finite differences."""
        v, count = self.named(mean), len(self.times)
        found, columns, moved = self.residuals(v), [], []
        for end, nodes in enumerate(self._nodes):
            for axis, own in enumerate(self.path.columns(nodes)):
                poses = v["poses"].copy()
                poses[end, :, axis] += _STEP
                columns.append(own)
                moved.append(self.residuals(v | {"poses": poses}))
        for key, own in self.columns.items():
            other = v | {key: v[key] + _STEP}
            columns.append(np.broadcast_to(own, count))
            moved.append(self.residuals(self._posed(other) if key in self.clock_keys else other))
        slopes = (found - np.reshape(moved, (-1, *found.shape))) / _STEP
        return Linear(
            np.reshape(columns, (-1, count)).T.astype(np.int64), slopes.transpose(1, 2, 0), found
        )

    def reweigh(self, mean: Floats) -> float:
        """Find the outliers and the noise model's coefficients, which then stay as they are.

        It returns the factor by which the residuals exceed the sigmas, or one.
        """
        self.refresh(v := self.named(mean))
        squares = np.square(self.residuals(v) / self.sigmas(self.noise()))
        # Until the levels have been learned, most rows must still pass.
        excess = np.maximum(np.median(squares, axis=0) / _MEDIAN_SQUARE, 1.0)
        squares /= excess
        self.weights, self.is_inlier = self.robust_weights(squares.sum(axis=1), squares.shape[1])
        self.previous = self._previous()
        self.own, self.carried = self.whiteners(self.noise())
        return float(np.sqrt(excess.max()))

    def robust_weights(self, squared: Floats, dof: int) -> tuple[Floats, Mask]:
        weights = dcs(squared, chi2_gate(INLIER, dof))
        return weights.clip(1e-12), weights == 1

    def noise(self) -> dict[str, float]:
        return {key: level.as_key(level.value) for key, level in self.levels.items()}

    def whiteners(self, noise: Named) -> tuple[Floats, Floats]:
        """(n, d) each: a whitened residual is the first times its own, plus the second times that
        of the `previous` row. So the errors are first-order Gauss-Markov."""
        shape = len(self.times), len(self.parts)
        scales = np.sqrt(self.weights)[:, None] / np.broadcast_to(self.sigmas(noise), shape)
        if self.targets is None or not noise[CORRELATION_KEY]:
            return scales, np.zeros(shape)
        gaps = self.times - self.times[self.previous]
        kept = (np.exp(-gaps / noise[CORRELATION_KEY]) * (gaps > 0))[:, None]
        fresh = np.sqrt(1 - kept**2)
        return scales / fresh, -kept / fresh * scales[self.previous]

    def factors(self, linear: Linear) -> Factors:
        (columns, jacobians, residuals), own, before = linear, self.own, self.previous
        whitened = own * residuals + self.carried * residuals[before]
        if self.targets is None:
            return Factors(
                columns.copy(), np.ascontiguousarray(own[..., None] * jacobians), whitened
            )
        both = own[..., None] * jacobians, self.carried[..., None] * jacobians[before]
        return Factors(
            np.ascontiguousarray(np.hstack([columns, columns[before]])),
            np.ascontiguousarray(np.concatenate(both, axis=2)),
            whitened,
        )

    def _posed(self, v: dict[str, Any]) -> dict[str, Any]:
        lags = self._lags + self.delays(v)
        return v | {"poses": v["nodes"] + lags[..., None] * self.velocities}

    def _previous(self) -> Ints:
        """For each row, the last inlier of its target if that is recent, or else the row itself."""
        previous = np.arange(len(self.times))
        if self.targets is not None:
            level, rows = self.levels[CORRELATION_KEY], np.flatnonzero(self.is_inlier)
            rows = rows[self.targets[rows].argsort(kind="stable")]
            reach = max(_LINK_TIMES * level.as_key(level.value), _LINK_PERIODS * level.period)
            is_tied = (np.diff(self.targets[rows]) == 0) & (np.diff(self.times[rows]) < reach)
            previous[rows[1:][is_tied]] = rows[:-1][is_tied]
        return previous


def mean_angle(angles: Floats) -> float:
    return float(np.angle(np.exp(1j * angles).sum()))


def sensor_poses(v: Named, end: int = -1) -> Floats:
    """(n, 3) by the model's mount. A sensor that has no direction has no yaw among its keys."""
    mount = v["mount.x_m"], v["mount.y_m"], np.radians(v.get("mount.yaw_deg", 0.0))
    return compose_all(v["poses"][end], np.array(mount))


def in_frame(v: Named, poses: Floats) -> Floats:
    """By the model's motion from the path's frame to the sensor's own."""
    return compose_all(np.array([v["frame.x"], v["frame.y"], v["frame.yaw"]]), poses)
