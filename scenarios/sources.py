"""Adapts a scenario's table to a log or a rig file as its source."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from driftcore.errors import InputError, log
from driftcore.io.text import locate, read_toml
from driftcore.sensors.rig import recorded_plug_ins
from driftcore.settings import merged, validate
from hardware.logs.formats import identify
from hardware.recording.reader import read_header
from hardware.rigs import rig_file
from scenarios.route_file import default_from_route
from scenarios.truth_correction import TruthCorrection, as_source_keys


def find_source(name: str | Path, folder: Path = Path()) -> Path:
    """A path from `folder`; where there is nothing, a bundled rig of that name will do."""
    path = locate(name, folder).resolve()
    is_bundled = name in rig_file.bundled_rigs() and not path.exists()
    return rig_file.BUNDLED / f"{name}.toml" if is_bundled else path


def is_live(source: Mapping[str, Any]) -> bool:
    path = Path(str(source.get("path")))
    if not rig_file.recognizes(path):
        return False
    return rig_file.load_rig_file(path).is_live


def around_source(name: str | Path, *, names_estimators: bool) -> dict[str, Any]:
    """A bare scenario; for a recording, with the seed, estimators and limits of its run."""
    path = find_source(name)
    table: dict[str, Any] = {"name": path.stem}
    if (place := _recording(path)) is not None:
        recorded = read_header(place).scenario
        table |= {k: recorded[k] for k in ("name", "seed", "estimators", "limits") if k in recorded}
        _disarm_plug_ins(table, name, is_quiet=names_estimators)
    return table | {"source": {"path": str(name)}}


def own_truth_keys(path: Path) -> dict[str, Any]:
    """The corrections that a rig file or a recording states for its truth, as keys of `source`."""
    if rig_file.recognizes(path):
        truth = read_toml(path).get("truth", {})
        return as_source_keys(validate(rig_file.TruthConfig, truth, str(path), "truth"))
    place = _recording(path)
    keys = read_header(place).scenario.get("source") if place else None
    return TruthCorrection.keys_in(keys) if isinstance(keys, dict) else {}


def _recording(path: Path) -> Path | None:
    with contextlib.suppress(InputError, OSError):  # Opening the log will say what is wrong.
        log_format, place = identify(path)
        return place if log_format == "recording" else None
    return None


def _disarm_plug_ins(table: dict[str, Any], name: str | Path, *, is_quiet: bool) -> None:
    """A recording runs no code. A plug-in that the user names again keeps its options."""
    estimators = table.get("estimators")
    for label, options in list(estimators.items()) if isinstance(estimators, dict) else ():
        use = str(options.get("use", label)) if isinstance(options, dict) else label
        if ":" in use and isinstance(options, dict):
            options.pop("use", None)
            if not is_quiet:
                log.warning(f"{name}: its plug-in is code; to run it, add --estimator {use}")
                del table["estimators"][label]
                table["limits"] = [
                    limit for limit in table.get("limits", ()) if label not in limit.values()
                ]


def swap_source(table: dict[str, Any], name: str | Path) -> None:
    """What described the old source goes with it. The map stays.

    A live robot whose truth is tracked takes the simulated one's place whole: it is to start where
    that one does, and to keep the same limits.
    """
    source, prior, dropped = table.get("source"), table.setdefault("prior", {}), []
    keys = dict(source) if isinstance(source, dict) else {}
    path, robot = find_source(name), table.get("robot", {})
    has_truth = not source and rig_file.recognizes(path) and "truth" in read_toml(path)
    if has_truth:
        default_from_route(table, str(table.get("name")))
    if not source and is_live({"path": path}):
        table.setdefault("duration_s", 60.0)
    if has_truth:
        if isinstance(prior, dict) and isinstance(robot, dict):
            prior.setdefault("start", robot.get("start", {}))
    elif not source:
        if table.pop("limits", None):
            dropped.append("limits")
        if isinstance(prior, dict):
            dropped += [
                f"prior.{key}" for key in ("start", "attitude", "landmarks") if prior.pop(key, None)
            ]
    elif keys.pop("truth", None):
        dropped.append("source.truth")
    if dropped:
        log.warning(
            f"{name} replaces the scenario's source, so {' and '.join(dropped)} no longer apply"
        )
    table["source"] = keys | {"path": str(name)}
    _lend_own_kinds(table, path)


def _lend_own_kinds(table: dict[str, Any], path: Path) -> None:
    """A recorded sensor of a user's kind gets the code that the scenario names for it."""
    sensors, place = table.get("sensors"), _recording(path)
    if place is None or not isinstance(sensors, dict):
        return
    kinds = {
        name: {"kind": sensors[name]["kind"]}
        for name in recorded_plug_ins(read_header(place).rig)
        if isinstance(sensors.get(name), dict)
    }
    table.update(merged({"rig": kinds}, table))
