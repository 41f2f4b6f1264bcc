"""Which pose and which controller steer a scenario's robot."""

import importlib.metadata
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from driftcore.errors import InputError, unknown
from driftcore.interfaces.controller import Controller
from driftcore.interfaces.source import Source
from driftcore.io.plugins import describe_failure, load_class, reference_to
from driftcore.random_streams import random_stream
from driftcore.settings import Settings, validate
from scenarios.limits import ROUTE_METRICS
from scenarios.schema import DEFAULT_ESTIMATOR, Scenario
from scenarios.sources import is_live
from sim.robot import BY_TRUTH

ENTRY_POINT_GROUP = "driftlab.controllers"


def steering_estimator(table: Mapping[str, Any]) -> str | None:
    """The one that a scenario's unchecked table names, if any."""
    name = robot.get("steer_by") if isinstance(robot := table.get("robot"), dict) else None
    return name if isinstance(name, str) and name != BY_TRUTH else None


def settle_route_limits(table: dict[str, Any]) -> None:
    """A limit on the route is by default on the estimator that steers. A log has no such limit."""
    limits, source, names = table.get("limits"), table.get("source"), table.get("estimators")
    if not isinstance(limits, list):
        return
    of_route = [
        one for one in limits if isinstance(one, dict) and one.get("metric") in ROUTE_METRICS
    ]
    if of_route and source and isinstance(source, dict) and not is_live(source):
        table["limits"] = [limit for limit in limits if limit not in of_route]
    first = next(iter(names)) if names and isinstance(names, dict) else DEFAULT_ESTIMATOR
    for limit in of_route:
        limit.setdefault("estimator", steering_estimator(table) or first)


def checked_controller(candidate: object, reference: str) -> type[Controller]:
    if not (isinstance(candidate, type) and issubclass(candidate, Controller)):
        raise InputError(f"{reference}: is not a controller; derive it from driftlab.Controller")
    if inspect.isabstract(candidate):
        raise InputError(f"{reference}: lacks steer; add it")
    if not (isinstance(candidate.Options, type) and issubclass(candidate.Options, Settings)):
        raise InputError(f"{reference}: its Options should derive from driftlab.Options")
    return candidate


def build_controller(
    scenario: Scenario, origin: Callable[[str], str], source: Source, classes: Mapping[str, type]
) -> Controller | None:
    """The scenario's plug-in, unless it has none or plays a log."""
    if scenario.robot.controller is None or (scenario.source and not source.is_live):
        return None
    key, keys = "robot.controller", dict(scenario.robot.controller)
    reference = keys.pop("use")
    try:
        found = checked_controller(classes.get(reference) or _find(reference), reference)
    except InputError as error:
        raise InputError(f"{origin(key)}: {error}") from error
    options = validate(found.Options, keys, origin, key)
    try:
        return found(source.rig, source.prior, options, random_stream(scenario.seed, key))
    except (Exception, SystemExit) as error:
        failure = describe_failure(error, reference_to(found))
        raise InputError(f"{reference}: as it started, the controller {failure}") from error


def _find(reference: str) -> object:
    if reference.endswith(".py"):
        raise InputError(f"name the class too, as {reference}:MyController")
    if ":" not in reference:
        named = {p.name: p.value for p in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)}
        if reference not in named:
            problem = unknown("controller", reference, named)
            raise InputError(f"{problem}; name a plug-in as file.py:Class or package.module:Class")
        reference = named[reference]
    return load_class(reference, Controller)
