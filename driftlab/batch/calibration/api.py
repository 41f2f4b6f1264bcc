"""Calibration from Python and from the command line."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from driftcore.errors import InputError, log
from driftcore.sensors.rig import Rig, SensorTables
from driftlab.batch.calibration import results
from driftlab.batch.calibration.latency import latencies
from driftlab.batch.calibration.results import Calibration
from driftlab.running.api import replay
from driftlab.running.run_folder import CALIBRATION, RIG, TWIN, check_folder, staged
from scenarios.loading import load_scenario
from scenarios.rig_overlay import RIG_FILE

if TYPE_CHECKING:
    from estimators.calibration.drive import Drive
    from estimators.calibration.findings import Fit

Paths = str | Path | Sequence[str | Path]
Report = Callable[[float], None]

_READ, _FITTED, _REPLAYED = (
    0.2,
    0.55,
    0.75,
)  # the shares of the work that are done by then; measured
_NOTED_SLIP_S = 0.3  # chosen


def calibrate(
    logs: Paths,
    *,
    truth: Paths | bool = True,
    map: str | Path | None = None,
    rig: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: Report = lambda share: None,
) -> Calibration:
    """Fit a rig to one robot's logs. With `out`, write it there with a twin and a report.

    `truth` names a file for each log; or it is True for those that the logs hold, or False for
    none. `rig` is a rig file to start from. `progress` is told the share of the work that is done.
    """
    from estimators.calibration.fit import fit

    names = _listed(logs)
    keys = {key: part for key, part in (("prior.map", map), (RIG_FILE, rig)) if part is not None}
    keys |= overrides or {}
    of_logs = _keys_of_logs(names, keys, truth)
    for name in names if out else ():
        check_folder(Path(out or ""), str(Path(name).resolve()))
    drives, given, notes = [], {}, []
    for name, own in zip(names, of_logs, strict=True):
        drive, given, remarks = _read(name, own, truth is not False)
        drives.append(drive)
        notes += [f"{name}: {remark}" if len(names) > 1 else remark for remark in remarks]
        progress(_READ * len(drives) / len(names))
    stated = _joined(names, drives)
    found = fit(drives, lambda share: progress(_READ + (_FITTED - _READ) * share))
    found = found._replace(findings=dict(results.rounded(found.findings)))

    def calibrated_rig() -> Rig:
        keys = results.rig_keys(found.findings, stated, given)
        return stated.overridden(keys, f"{names[0]}: the fit gave a rig that cannot be")

    lateness = {n: max(drive.lateness.get(n, 0.0) for drive in drives) for n in stated.sensors}
    found.findings.update(latencies(calibrated_rig(), lateness))
    sensors, calibrated = results.rig_keys(found.findings, stated, given), calibrated_rig()
    if others := [name for name in stated.sensors if all(name != s for s, _ in found.findings)]:
        notes.append(
            f"{', '.join(others)} took no part, for its kind or for want of usable readings"
        )
    for name, drive, site in zip(names, drives, found.sites, strict=True):
        if abs(slip := site.clock_rate * drive.duration) > _NOTED_SLIP_S:
            notes.append(
                f"the clock of {name}'s truth {'loses' if slip > 0 else 'gains'} {abs(slip):.2g} s "
                "over the log; the fit allows for that, and scores against that truth do not"
            )
    result = Calibration(results.by_name(found.findings, stated), calibrated, notes=notes)
    if out is None:
        return result
    from driftlab.batch.calibration.page import calibration_page

    titles = [Path(name).resolve().name for name in names]
    with staged(Path(out), None) as stage:
        _write(stage / RIG, results.rig_text(sensors, found.findings, titles))
        longest = max(range(len(drives)), key=lambda k: drives[k].duration)
        own = of_logs[longest], truth is not False
        result = _with_twin(
            stage, result, found, longest, names[longest], drives[longest], *own, progress
        )
        _write(stage / "report.html", calibration_page(titles, result, found))
        _write(stage / CALIBRATION, result.as_json() + "\n")
    return replace(result, folder=Path(out))


def _listed(paths: Paths) -> list[str]:
    some = [paths] if isinstance(paths, str | Path) else list(paths)
    if not (some and all(isinstance(path, str | Path) for path in some)):
        raise InputError("calibrate takes the paths of logs; record a run, and name its folder")
    return [str(path) for path in some]


def _keys_of_logs(
    names: Sequence[str], keys: dict[str, Any], truth: Paths | bool
) -> list[dict[str, Any]]:
    if isinstance(truth, bool):
        return [keys] * len(names)
    if len(files := _listed(truth)) != len(names):
        raise InputError(
            f"--truth is given {len(files)} times for {len(names)} logs; give one for each, in their order"
        )
    return [keys | {"source.truth": file} for file in files]


def _read(
    name: str, keys: Mapping[str, Any], takes_truth: bool
) -> tuple["Drive", SensorTables, list[str]]:
    """With the rig keys that the user gave, and notes on the log."""
    from driftlab.batch.calibration.drives import guess_path, read_drive
    from hardware.logs.truth_files import read_truth
    from scenarios.assembly import build_source
    from scenarios.sources import is_live

    scenario, origin = load_scenario(None, log_path=name, estimators=["fusion"], overrides=keys)
    if is_live(scenario.source):
        raise InputError(
            f"{name}: is a live robot; record a drive with replay, and name the recording"
        )
    file = scenario.source.get("truth") if takes_truth else None
    with build_source(scenario, origin) as source:
        drive = read_drive(name, source, read_truth(Path(file)) if file else None, takes_truth)
    drive.guess = guess_path(name, drive)
    return drive, scenario.rig, source.notes()


def _joined(names: Sequence[str], drives: Sequence["Drive"]) -> Rig:
    """Every log's sensors, as the first log that has each one states it."""
    sensors: dict[str, Any] = {}
    for name, drive in zip(names, drives, strict=True):
        for key, sensor in drive.rig.sensors.items():
            first = sensors.setdefault(key, sensor)
            if (type(first), first.sends) != (type(sensor), sensor.sends):
                raise InputError(
                    f"{name}: its {key!r} gives {sensor.sends.label}, and an earlier log's gives "
                    f"{first.sends.label}; calibrate one robot at a time"
                )
    return Rig(sensors=sensors)


def _with_twin(
    stage: Path,
    result: Calibration,
    found: "Fit",
    log_index: int,
    name: str,
    drive: "Drive",
    keys: Mapping[str, Any],
    takes_truth: bool,
    progress: Report,
) -> Calibration:
    """A twin that cannot be made costs a note, and not the rig."""
    from driftlab.batch.calibration.prediction import predict
    from driftlab.batch.calibration.twin import write_twin

    keys = {key: value for key, value in keys.items() if key.partition(".")[0] != "rig"}
    try:
        with _quiet():
            real = replay(name, "fusion", overrides=keys | {RIG_FILE: str(stage / RIG)})
            real = (
                real if takes_truth else replace(real, truth=replace(real.truth, trajectory=None))
            )
            progress(_REPLAYED)
            title = Path(name).resolve().name
            write_twin(stage, title, drive, result.rig, found, log_index, real.tracks["fusion"])
            predictions = predict(
                stage / TWIN,
                real,
                found.sites[log_index],
                lambda share: progress(_REPLAYED + (1 - _REPLAYED) * share),
            )
    except InputError as error:
        reason = str(error).replace(f"{stage}/", "")
        return replace(result, notes=[*result.notes, f"the twin does not run: {reason}"])
    return replace(result, predictions=predictions)


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """The log's warnings have been given once."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def _write(path: Path, text: str) -> None:
    path.write_text(text, "utf-8", "replace", newline="\n")
