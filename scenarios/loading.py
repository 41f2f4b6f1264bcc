"""Loads a scenario by name or from a file, applies the user's overrides, and checks it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from driftcore.errors import InputError, unknown
from driftcore.io.plugins import anchored
from driftcore.io.text import check_format, locate, read_toml
from driftcore.sensors.rig import complete_sensors
from driftcore.settings import merged, other_angle_unit, validate
from estimators.registry import short_name
from scenarios.overrides import apply_override
from scenarios.prior_config import OWN_WORLD, resolve_map, world_table
from scenarios.rig_overlay import RigOverlay, take_rig_file
from scenarios.route_file import anchor_route, default_from_route
from scenarios.schema import FORMAT, SIMULATION_KEYS, Scenario
from scenarios.sources import around_source, find_source, is_live, own_truth_keys, swap_source
from scenarios.steering import settle_route_limits, steering_estimator
from sim.events import Mute
from worlds.config import anchor_floor_plan

BUNDLED = Path(__file__).parent / "bundled"


@dataclass(frozen=True)
class Provenance:
    """Says whether a key came from the scenario's file or from an override."""

    file: str
    overridden: tuple[str, ...] = ()
    rig_files: tuple[RigOverlay, ...] = ()
    """Those whose keys were taken in. A later one wins."""
    map_name: str | None = None
    """The world that an override named as the map."""

    def __call__(self, key: str) -> str:
        for override in self.overridden:
            for spelling in (override, other_angle_unit(override)):
                if key and (f"{spelling}.".startswith(f"{key}.") or key.startswith(f"{spelling}.")):
                    return f"--set {override}"
        return self.file


def bundled_scenarios() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_scenario(
    scenario: str | Path | None,
    *,
    estimators: Sequence[str] = (),
    seed: int | None = None,
    log_path: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> tuple[Scenario, Provenance]:
    """A bundled scenario or a file; or, given none, a bare one round `log_path`.

    From the weakest: the scenario's own rig file, its keys, the override `rig_file`, the others.
    """
    overrides, own_rig = dict(overrides or {}), None
    given_rig = take_rig_file(overrides, Path.cwd(), "--rig")
    if scenario is None:
        table = around_source(log_path or "", names_estimators=bool(estimators))
    else:
        table, own_rig = _read(scenario)
        if log_path is not None:
            swap_source(table, log_path)
    origin = Provenance(
        str(log_path if scenario is None else scenario),
        tuple(overrides),
        tuple(filter(None, (own_rig, given_rig))),
        _map_name(overrides.get("prior.map")),
    )
    if estimators:
        _replace_estimators(table, estimators, origin)
    if given_rig:
        table = merged(table, copy.deepcopy(given_rig.keys_for(table)))
    for key, value in overrides.items():
        apply_override(table, key, value)
        _resolve_references(table, Path.cwd(), f"--set {key}")
    if seed is not None:
        table["seed"] = seed
    _resolve_references(table, Path.cwd(), origin.file)
    if not table.get("source"):
        default_from_route(table, origin)
    settle_route_limits(table)
    loaded = validate(Scenario, _with_rig_files(table, origin.rig_files), origin)
    _check_overrides_apply(loaded, origin)
    return loaded, origin


def _map_name(name: object) -> str | None:
    if not isinstance(name, str | Path):
        return None
    return str(locate(name).resolve()) if locate(name).is_file() else str(name)


def _with_rig_files(table: dict[str, Any], rig_files: Sequence[RigOverlay]) -> dict[str, Any]:
    """Their keys fill the gaps, also those left by an override that replaced a whole table."""
    for rig_file in reversed(rig_files):
        table = merged(rig_file.keys_for(table), table)
    source = table.get("source")
    if isinstance(source, dict) and isinstance(source.get("path"), str):
        table["source"] = merged(own_truth_keys(Path(source["path"])), source)
    return table


def _read(scenario: str | Path) -> tuple[dict[str, Any], RigOverlay | None]:
    is_bundled = isinstance(scenario, str) and scenario in bundled_scenarios()
    path = BUNDLED / f"{scenario}.toml" if is_bundled else locate(scenario)
    if path.is_dir():
        if not (path / "scenario.toml").is_file():
            raise InputError(f"{path}: is a folder with no scenario.toml; for a log, use replay")
        path /= "scenario.toml"
    if not (path.suffix or path.exists()):
        problem = unknown("scenario", str(scenario), bundled_scenarios())
        raise InputError(f"{problem}, or a .toml file")
    table = read_toml(path)
    check_format(table, FORMAT, path)
    table.setdefault("name", path.stem)
    _resolve_references(table, path.parent, str(path))
    return table, take_rig_file(table, path.parent, str(path))


def _resolve_references(table: dict[str, Any], folder: Path, origin: str) -> None:
    """Take in the world, and make paths absolute, so that the table stands on its own."""
    if isinstance(table.get("world"), str):
        table["world"] = world_table(table["world"], folder, f"{origin}: world")
    anchor_floor_plan(table.get("world"), folder)
    anchor_route(table.get("robot"), folder)
    robot, prior = table.get("robot"), table.get("prior")
    if isinstance(robot, dict) and isinstance(robot.get("controller"), str):
        robot["controller"] = {"use": robot["controller"]}
    controller = robot.get("controller") if isinstance(robot, dict) else None
    if isinstance(prior, dict):
        anchor_floor_plan(prior.get("map"), folder)
    if isinstance(prior, dict) and isinstance(prior.get("map"), str):
        prior["map"] = resolve_map(prior["map"], folder, f"{origin}: map")
    if isinstance(prior, dict) and isinstance(prior.get("calibration"), str):
        prior["calibration"] = str(locate(prior["calibration"], folder).resolve())
    complete_sensors(table.get("sensors"), folder)
    complete_sensors(table.get("rig"), folder, infer_kinds=False)
    if isinstance(table.get("source"), str):
        table["source"] = {"path": table["source"]}
    source = table.get("source")
    for key in ("path", "truth"):
        if isinstance(source, dict) and isinstance(source.get(key), str):
            source[key] = str(find_source(source[key], folder))
    estimators = table.get("estimators")
    if isinstance(estimators, list) and all(isinstance(name, str) for name in estimators):
        estimators = table["estimators"] = _by_name(estimators, {})
    for options in [controller, *(estimators.values() if isinstance(estimators, dict) else ())]:
        if isinstance(options, dict) and isinstance(options.get("use"), str):
            options["use"] = anchored(options["use"], folder)


def _by_name(references: Sequence[str], known: Mapping[str, Any]) -> dict[str, Any]:
    """A table of estimators. Those that are `known` keep their options."""
    tables: dict[str, Any] = {}
    for reference in dict.fromkeys(references):
        if reference.endswith(".py"):
            raise InputError(f"{reference}: name the class too, as {reference}:MyFilter")
        name = stem = short_name(reference)
        for count in range(2, len(tables) + 2):  # Two files may each have a class of this name.
            name = f"{stem}-{count}" if name in tables else name
        options = known.get(name, {})
        is_plug_in = ":" in reference and isinstance(options, dict)
        tables[name] = {**options, "use": reference} if is_plug_in else options
    return tables


def _check_overrides_apply(scenario: Scenario, origin: Provenance) -> None:
    for key in origin.overridden if scenario.source.get("path") else ():
        section = key.partition(".")[0]
        applies = section == "world" and scenario.prior.map == OWN_WORLD
        applies |= section in ("duration_s", "robot") and is_live(scenario.source)
        applies |= section == "events" and all(isinstance(e, Mute) for e in scenario.events)
        if section in SIMULATION_KEYS and not applies:
            remedy = f"use rig{key.removeprefix(section)}" if section == "sensors" else "drop it"
            raise InputError(
                f"--set {key}: is for the simulator, and this run plays a log or a robot; {remedy}"
            )


def _replace_estimators(
    table: dict[str, Any], references: Sequence[str], origin: Provenance
) -> None:
    """Limits go with the estimators that leave. The one that steers stays."""
    before = table.get("estimators", {})
    if not isinstance(before, dict):
        raise InputError(f"{origin.file}: estimators: should be a list of names, or tables")
    table["estimators"] = _by_name(references, before)
    if (guide := steering_estimator(table)) in before and not table.get("source"):
        table["estimators"].setdefault(guide, before[guide])
    gone = [name for name in before if name not in table["estimators"]]
    if isinstance(table.get("limits"), list):
        table["limits"] = [
            limit
            for limit in table["limits"]
            if not (isinstance(limit, dict) and limit.get("estimator") in gone)
        ]
        for limit in table["limits"]:  # A ratio needs the estimator of its denominator.
            if isinstance(limit, dict) and limit.get("relative_to") in gone:
                table["estimators"][limit["relative_to"]] = before[limit["relative_to"]]
