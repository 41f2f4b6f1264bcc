"""Runs from Python: the command line's `run` and `replay`, and their parts."""

import math
import operator
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from driftcore.errors import InputError
from driftcore.estimator import Estimator
from driftcore.prior import Prior
from driftcore.rig import Rig
from driftcore.settings import validate
from driftcore.source import Robot, Source
from driftlab.execution import execute
from driftlab.results import Result
from estimators.registry import checked, find_estimator, reference_to
from scenarios.assembly import Assembly, assemble, build_estimator, build_source
from scenarios.loading import Provenance, load_scenario
from scenarios.prior_plan import PriorPlan, resolve_map
from worlds.plan import WorldPlan

EstimatorChoice = str | type[Estimator]
EstimatorChoices = EstimatorChoice | Sequence[EstimatorChoice]


def run(
    scenario: str | Path,
    *,
    estimators: EstimatorChoices = (),
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    source: str | Path | Source | None = None,
    out: str | Path | None = None,
) -> Result:
    """Run a bundled scenario or a TOML file. Files are written only if `out` is given.

    `estimators` replaces the scenario's list; `overrides` maps dotted keys to values, as `--set`
    does; `source` replaces the simulator with a log, or with a `Source` of your own.
    """
    assembly = prepare(scenario, source, estimators, seed, overrides or {})
    return execute(assembly, None if out is None else Path(out))


def replay(
    log: str | Path | Source,
    estimators: EstimatorChoices,
    *,
    truth: str | Path | None = None,
    map: str | Path | None = None,
    start: Sequence[float] | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> Result:
    """Run estimators on a log, or on a `Source` of your own, with no scenario.

    `start` is x, y and yaw in metres and radians, in the frame of the truth.
    """
    keys = ({} if map is None else {"prior.map": map}) | dict(overrides or {})
    if truth is not None:
        keys["source.truth"] = truth
    if start is not None:
        if len(start) != 3:
            raise InputError(f"start should be x, y and yaw, but is {start!r}")
        x, y, yaw = (float(value) for value in start)
        keys["prior.start"] = {"x_m": x, "y_m": y, "yaw_deg": math.degrees(yaw)}
    return execute(prepare(None, log, estimators, seed, keys), None if out is None else Path(out))


def simulate(
    scenario: str | Path, *, seed: int | None = None, overrides: Mapping[str, Any] | None = None
) -> Robot:
    """A scenario's simulated robot, for a loop of your own over `readings()` and `drive()`."""
    robot = build_source(*load_scenario(scenario, seed=_as_int(seed), overrides=overrides))
    if not isinstance(robot, Robot):
        raise InputError(f"{scenario}: plays a log, which cannot be driven; drop its source")
    return robot


def make_estimator(
    estimator: EstimatorChoice,
    rig: Rig,
    prior: Prior | None = None,
    *,
    seed: int = 0,
    **options: Any,
) -> Estimator:
    """An estimator by name or class, to feed by hand."""
    found = (
        find_estimator(estimator)
        if isinstance(estimator, str)
        else checked(estimator, repr(estimator))
    )
    name = estimator if isinstance(estimator, str) else found.__name__
    return build_estimator(
        name, found, options, rig, prior or Prior(), seed, Provenance("make_estimator")
    )


def load_map(name: str | Path, *, resolution_m: float = 0.05) -> Prior:
    """A prior with no start, and the maps of a world, by name or file, or of a map_server YAML."""
    table = {"map": resolve_map(str(name), Path.cwd(), "map"), "map_resolution_m": resolution_m}
    return validate(PriorPlan, table, "load_map").build(None, WorldPlan())


def prepare(
    scenario: str | Path | None,
    source: str | Path | Source | None,
    estimators: EstimatorChoices,
    seed: int | None,
    overrides: Mapping[str, Any],
) -> Assembly:
    choices = [estimators] if isinstance(estimators, str | type) else estimators
    classes = {reference_to(checked(c, repr(c))): c for c in choices if not isinstance(c, str)}
    own_source = source if isinstance(source, Source) else None
    loaded = load_scenario(
        scenario,
        estimators=[c if isinstance(c, str) else reference_to(c) for c in choices],
        seed=_as_int(seed),
        log_path=type(source).__name__ if isinstance(source, Source) else source,
        overrides=overrides,
    )
    return assemble(*loaded, classes, own_source)


def _as_int(seed: Any) -> Any:
    """NumPy's integers as Python's; anything else is left for the schema to judge."""
    return operator.index(seed) if hasattr(seed, "__index__") else seed
