"""One run of a sweep, in a form that any worker can do and send back."""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from driftcore.arrays import Floats
from driftcore.errors import DriftlabError
from driftcore.sensors import CustomSensor
from driftcore.sensors.rig import Rig, complete_sensors
from driftcore.settings import validate
from driftlab.batch.sweeps.code_digest import is_users
from driftlab.batch.sweeps.own_classes import OwnClasses
from driftlab.evaluation.residuals import nees_by_row
from driftlab.running.execution import execute, uninterrupted
from scenarios.assembly import Assembly, assemble
from scenarios.loading import Provenance
from scenarios.schema import Scenario

# The moments of a run at which its errors and NEES are kept. It is chosen, and is part of the
# format of runs.jsonl.
MOMENTS = 60

Metrics = dict[str, dict[str, Any]]
"""By estimator, its metrics, and its `error` if it failed."""
Files = dict[str, bytes]

# A cluster worker's copies of plug-in files, by the hash of their content.
_unpacked: dict[str, tempfile.TemporaryDirectory[str]] = {}
_unpacking = threading.Lock()


class Outcome(NamedTuple):
    metrics: Metrics
    nees: dict[str, list[float]]
    """By estimator, at evenly spaced moments of the run; NaN where there is none."""
    span_s: float
    errors: dict[str, list[float]]
    """The same for the size of the error: of a position in metres, or of an attitude in degrees."""


class Trial(NamedTuple):
    scenario: Scenario
    """As `portable` gives it."""
    origin: Provenance
    estimators: tuple[str, ...]
    """The estimators' names, the baselines included."""
    plug_ins: dict[str, Files]
    """By a plug-in file's path, its content and that of the neighbours that it imports."""
    classes: OwnClasses
    """Those that were given from Python."""

    def failed(self, reason: str) -> Outcome:
        return Outcome({name: {"error": reason} for name in self.estimators}, {}, 0.0, {})


def run_trial(trial: Trial, seed: int, is_remote: bool = False) -> Outcome:
    """Whatever goes wrong, but for Ctrl-C, becomes the outcome's error."""
    try:
        assembly = assemble_trial(trial, seed, is_remote)
        with threadpool_limits(1):
            result = uninterrupted(execute(assembly))
    except (Exception, SystemExit) as error:
        is_known = isinstance(error, DriftlabError)
        return trial.failed(str(error) if is_known else f"{type(error).__name__}: {error}")
    ends = [track.times[-1] for track in result.tracks.values() if len(track.times)]
    moments = np.linspace(result.began, max(ends, default=0), MOMENTS + 1)
    outcome = Outcome(result.summary()["estimators"], {}, float(moments[-1] - moments[0]), {})
    for name, (track, _, _, errors, covariances) in result.scored.items():
        if len(track.times) and not track.error:
            rows = np.searchsorted(track.times, moments[1:]).clip(max=len(track.times) - 1)
            sizes = np.linalg.norm(errors[rows, : 3 if track.poses is None else 2], axis=1)
            if np.isfinite(sizes).any():
                outcome.errors[name] = _short(np.degrees(sizes) if track.poses is None else sizes)
                if covariances is not None:
                    outcome.nees[name] = _short(nees_by_row(errors[rows], covariances[rows]))
    return outcome


def assemble_trial(trial: Trial, seed: int, is_remote: bool = False) -> Assembly:
    classes = trial.classes.get()  # First, since the scenario may name a sensor among them.
    scenario = _restored(trial, is_remote).model_copy(update={"seed": seed})
    return assemble(scenario, trial.origin, classes)


def _short(values: Floats) -> list[float]:
    return [float(f"{value:.4g}") for value in values.tolist()]


def portable(scenario: Scenario) -> Scenario:
    """With each sensor of a user's kind as its keys, since a worker does not yet have its class."""
    sensors = {
        name: sensor.model_dump() if isinstance(sensor, CustomSensor) else sensor
        for name, sensor in scenario.sensors.items()
    }
    return scenario.model_copy(update={"sensors": sensors})


def plug_in_files(scenario: Scenario, rig: Rig, classes: OwnClasses) -> dict[str, Files]:
    """Call it once the plug-ins are loaded."""
    loaded = [
        Path(str(module.__file__))
        for name, module in list(sys.modules.items())
        if name != "__main__" and is_users(module)
    ]
    bundles = {}
    sensors = *scenario.sensors.values(), *rig.sensors.values()
    references = [str(options.get("use")) for options in scenario.estimators.values()]
    references.append(str((scenario.robot.controller or {}).get("use")))
    for reference in references + [s.kind for s in sensors if isinstance(s, CustomSensor)]:
        if (place := reference.rpartition(":")[0]).endswith(".py") and reference not in classes:
            folder = Path(place).parent
            files = sorted({Path(place), *(file for file in loaded if folder in file.parents)})
            bundles[place] = {f.relative_to(folder).as_posix(): f.read_bytes() for f in files}
    return bundles


def _restored(trial: Trial, is_remote: bool) -> Scenario:
    """Undo `portable`. A cluster's worker runs its own copies of the plug-ins' files."""

    def relocated(tables: Mapping[str, Any], key: str) -> dict[str, Any]:
        moved = dict(tables)
        for name, table in tables.items():
            if isinstance(table, dict):
                moved[name] = dict(table)
                place, _, class_name = str(table.get(key)).rpartition(":")
                if is_remote and place in trial.plug_ins:
                    copy = _unpack(trial.plug_ins[place]) / Path(place).name
                    moved[name][key] = f"{copy}:{class_name}"
        return moved

    scenario = trial.scenario
    sensors, rig = relocated(scenario.sensors, "kind"), relocated(scenario.rig, "kind")
    for tables in sensors, rig:
        complete_sensors(tables, Path(), infer_kinds=False)
    changes = {"sensors": sensors, "rig": rig, "estimators": relocated(scenario.estimators, "use")}
    robot = relocated({"controller": scenario.robot.controller}, "use")
    changes["robot"] = dict(scenario.robot) | robot
    given = {key: getattr(scenario, key) for key in scenario.model_fields_set}
    return validate(Scenario, given | changes, trial.origin)


def _unpack(files: Files) -> Path:
    """A worker outlives a sweep, so the neighbours of an earlier version are forgotten."""
    key = hashlib.sha256(repr(files).encode()).hexdigest()
    with _unpacking:
        if key not in _unpacked:
            for old_key, old in list(_unpacked.items()):
                if any(Path(old.name, name).exists() for name in files):
                    _forget(_unpacked.pop(old_key).name)
            _unpacked[key] = tempfile.TemporaryDirectory(prefix="driftlab-")
            for name, content in files.items():
                file = Path(_unpacked[key].name, name)
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content)
        return Path(_unpacked[key].name)


def _forget(folder: str) -> None:
    sys.path[:] = [entry for entry in sys.path if entry != folder]
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(folder + os.sep):
            del sys.modules[name]
