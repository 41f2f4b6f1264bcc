"""The `calibrate` command to run after a verdict that suspects the rig."""

import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from driftlab.evaluation.results import Advice, Result
from driftlab.evaluation.verdict import suspect_of
from estimators.calibration.drive import KINDS
from hardware.recording.layout import FILE_NAME as RECORDING
from scenarios.assembly import Assembly
from scenarios.prior_config import OWN_WORLD


def calibration_advice(
    result: Result, assembly: Assembly, folder: Path, *, is_recorded: bool
) -> Advice | None:
    """For a run whose results go into `folder`."""
    suspects = (
        suspect_of(track)
        for name, track in result.tracks.items()
        if result.metrics[name].get("verdict") in ("inconsistent", "lost")
    )
    rig = assembly.source.rig.sensors
    if not any(isinstance(rig.get(name), KINDS) for name in suspects if name):
        return None
    sentence, folder = "The rig may be wrong. To fit it", folder.resolve()
    truth = assembly.scenario.source.get("truth")
    if (words := _log_arguments(assembly)) is None:
        words = [str(folder / RECORDING)]  # It holds the rig as it was changed, and the map.
        if not is_recorded:
            sentence += f", run this again with --record --out {shlex.quote(str(folder))}, and then"
    words[1:1] = ["--truth", truth] if truth else []
    command = ["driftlab", "calibrate", *words, "--out", f"{folder}-calibration"]
    return Advice(f"{sentence}:", shlex.join(command))


def _log_arguments(assembly: Assembly) -> list[str] | None:
    """None if there is no log, or no file holds its map."""
    scenario, origin, source = assembly.scenario, assembly.origin, assembly.source
    prior, path = scenario.prior, scenario.source.get("path")
    chart = prior.map if isinstance(prior.map, str) else origin.map_name
    is_unnamed = prior.landmarks or chart == OWN_WORLD or (prior.map is not None and not chart)
    if source.is_live or not (path and Path(path).exists()) or is_unnamed:
        return None
    words = [path, *(["--map", chart] if chart else [])]
    keys = {k: v for k, v in scenario.source.items() if k not in ("path", "truth")}
    rig = {name: table for name, table in scenario.rig.items() if name in source.own_rig.sensors}
    # A key is left out if the command gets the same value from the log or from the rig file.
    implied = dict(_dotted(source.own_rig.model_dump(mode="json")["sensors"], "rig"))
    for overlay in origin.rig_files[-1:]:
        words += ["--rig", overlay.path]
        implied |= dict(_dotted(overlay.sensors, "rig"))
        implied |= dict(_dotted(overlay.truth_keys, "source"))
    for key, value in (*_dotted(keys, "source"), *_dotted(rig, "rig")):
        if value is not None and value != implied.get(key):
            words += ["--set", f"{key}={_as_toml(value)}"]
    return words


def _dotted(table: Mapping[str, Any], under: str) -> Iterator[tuple[str, Any]]:
    """A table with a dot in one of its keys cannot be taken apart."""
    for key, value in table.items():
        if isinstance(value, Mapping) and not any("." in inner for inner in value):
            yield from _dotted(value, f"{under}.{key}")
        else:
            yield f"{under}.{key}", value


def _as_toml(value: Any) -> str:
    """On one line."""
    if isinstance(value, Mapping):
        pairs = (f"{_as_toml(key)}={_as_toml(item)}" for key, item in value.items())
        return f"{{{','.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{','.join(map(_as_toml, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
