"""What a calibration has found, in plain numbers."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from estimators.calibration.linearization import Linearization
from estimators.calibration.problem import Problem
from estimators.calibration.selection import Choice
from estimators.calibration.unknowns import SCRUB, TURN_SCALE, VEER, WHEEL_SCALE, Constant, Level

_MORE_NOISE = "drive for longer, at several speeds, with stops, straight stretches and turns"
_NARROWEST = 0.25  # of the usual error of wheels, which differ with the floor and the load; chosen
_SIGMA_KEYS = {
    "distance_scale_sigma": (WHEEL_SCALE, ("distance_scale", "wheel_scale", "left_scale")),
    "turn_scale_sigma": (TURN_SCALE, ("turn_scale", "track_m", "wheelbase_m")),
    "veer_sigma_rad_per_m": (VEER, ("veer_rad_per_m", "right_scale", "steering_offset_deg")),
    "scrub_sigma_m": (SCRUB, ("scrub_m",)),
}


class Finding(NamedTuple):
    """One key of one sensor."""

    value: float
    """The fitted one if the change was kept, and else the stated one."""
    sigma: float
    observable: bool
    stated: float
    fitted: float
    """With everything free, if it is observable."""
    advice: str = ""
    """If it is not observable, what would show it."""

    @property
    def changed(self) -> bool:
        return self.value != self.stated


class Residuals(NamedTuple):
    """Of one quantity of one sensor in one log, each with the best path for its rig."""

    log: int
    sensor: str
    quantity: str
    times: Floats
    before: Floats
    after: Floats
    is_inlier: Mask


class Site(NamedTuple):
    """One log's path, and the points that its sensors saw."""

    times: Floats
    poses: Floats
    points: Mapping[str, tuple[Ints, Floats]]
    """By sensor, their ids and places."""
    frames: Mapping[str, Floats]
    """The motions from the path's frame to the Earth's and the reference's."""
    clock_rate: float
    """What the reference's clock loses in a second."""


class Fit(NamedTuple):
    findings: dict[tuple[str, str], Finding]
    """By sensor and key."""
    residuals: list[Residuals]
    sites: list[Site]
    narrowed: dict[tuple[str, str], float]
    """By sensor and key, the sigmas that a filter should now allow the wheels' constant errors."""


def gather(
    at: Linearization,
    constants: tuple[Mapping[Constant, float], Choice],
    levels: tuple[Mapping[Level, float], Choice],
) -> Fit:
    """Each pair has the values with everything free, and the choice that was then made."""
    problem, mean = at.problem, at.problem.values.mean
    judged = dict(zip(constants[0], zip(*constants[1], strict=True), strict=True))
    findings = {}
    for name, constant in problem.constants.items():
        stated, quantity = constant.stated, constant.quantity
        if constant.held_for:
            advice = f"add a map or a truth, since this is the reference for {constant.held_for}"
            findings[name] = Finding(stated, quantity.prior, False, stated, stated, advice)
            continue
        sigma, is_observable, is_kept = judged[constant]
        value = mean.item(constant.column) if is_kept else stated
        value = round(value) if constant.choices else value
        advice = "" if is_observable else quantity.manoeuvre
        fitted = constants[0][constant] if is_observable else stated
        findings[name] = Finding(
            float(value), float(sigma), bool(is_observable), stated, fitted, advice
        )
    for (level, fitted), sigma, is_observable, is_kept in zip(
        levels[0].items(), *levels[1], strict=True
    ):
        if level.is_reported:
            value = level.as_key(level.value) if is_kept else level.stated
            spread = level.as_key(level.of_key(value) + sigma) - value
            advice = "" if is_observable else _MORE_NOISE
            findings[level.sensor, level.key] = Finding(
                value, spread, bool(is_observable), level.stated, level.as_key(fitted), advice
            )
    narrowed = dict(_narrowed(problem, findings))
    problem.read_paths()
    sites = [
        Site(
            path.times,
            path.poses,
            {sensor: (ids, mean[columns]) for sensor, (ids, columns) in path.points.items()},
            {name: mean[columns] for name, columns in path.frames.items()},
            0.0 if path.clock_rate is None else float(mean[path.clock_rate]),
        )
        for path in problem.paths
    ]
    return Fit(findings | dict(_outlier_shares(problem)), list(_residuals(at)), sites, narrowed)


def _narrowed(
    problem: Problem, findings: Mapping[tuple[str, str], Finding]
) -> Iterator[tuple[tuple[str, str], float]]:
    """For the wheels that were changed. Each is twice the fit's sigma."""
    changed = {name for name, key in problem.constants if findings[name, key].changed}
    for (name, key), constant in problem.constants.items():
        for sigma_key, (quantity, sources) in _SIGMA_KEYS.items():
            if key in sources and name in changed and (found := findings[name, key]).observable:
                share = max(2 * found.sigma / constant.quantity.usual, _NARROWEST)
                yield (name, sigma_key), share * quantity.usual


def _outlier_shares(problem: Problem) -> Iterator[tuple[tuple[str, str], Finding]]:
    flags: dict[tuple[str, str], list[bool]] = {}
    chances = {
        series.sensor: series.chance_share for series in problem.series if series.outlier_key
    }
    for series in problem.series:
        if series.outlier_key:
            is_live = np.broadcast_to(series.is_live, series.own.shape).any(axis=1)
            flags.setdefault((series.sensor, series.outlier_key), []).extend(
                ~series.is_inlier[is_live]
            )
    for name, some in flags.items():
        count, found = max(len(some), 1), int(sum(some))
        chance, share = count * chances[name[0]], found / count
        is_real = found > chance + 3 * math.sqrt(chance + 1)
        sigma = math.sqrt((found + 1) * (1 - share)) / count
        yield name, Finding(share * is_real, sigma, True, 0.0, share)


def _residuals(at: Linearization) -> Iterator[Residuals]:
    """Those with the stated rig are by the linear model."""
    problem, undone = at.problem, at.of_constants().gaps @ at.responses
    for series, (columns, jacobians, after) in zip(problem.series, at.linear, strict=True):
        before = after - np.einsum("ndw,nw->nd", jacobians, undone[columns])
        is_live = np.broadcast_to(series.is_live, after.shape)
        log = problem.paths.index(series.path)
        for k, quantity in enumerate(series.parts if series.sensor and len(series.ends) else ()):
            parts = series.times, before[:, k], after[:, k], series.is_inlier
            yield Residuals(log, series.sensor, quantity, *(part[is_live[:, k]] for part in parts))
