"""Calibration from Python and from the command line."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from driftcore.errors import InputError, log
from driftcore.sensors import Reading
from driftcore.sensors.rig import Rig
from driftlab.batch.calibration import results
from driftlab.batch.calibration.latency import latencies
from driftlab.batch.calibration.results import Calibration
from driftlab.evaluation.results import Result
from driftlab.running.api import prepare
from driftlab.running.execution import execute, uninterrupted
from driftlab.running.run_folder import CALIBRATION, RIG, TWIN, check_folder, staged
from scenarios.rig_overlay import RIG_FILE

if TYPE_CHECKING:
    from driftlab.batch.calibration.drives import Log
    from estimators.calibration.findings import Fit

Paths = str | Path | Sequence[str | Path]
Report = Callable[[float], None]

_READ, _FITTED, _REPLAYED = 0.2, 0.45, 0.8  # the shares of the work done by then; measured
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
    """Fit a rig to the logs of one robot, as docs/calibration.md describes.

    - `logs` is the path of a log, or a list of paths.
    - `truth` names a file for each log. `True` uses the truth that the logs hold, and `False` uses
      none.
    - `map` is a known map, as for `load_map`.
    - `rig` is a rig file to start from.
    - `overrides` maps dotted keys to values, as `--set` does.
    - `out` is the folder for the new rig file and the report. The twin, which is a scenario that
      simulates this robot, is made only with `out`.
    - `progress` is called with the fraction of the work that is done.
    """
    from driftlab.batch.calibration.drives import Tally, joined_rig, read_log
    from driftlab.batch.calibration.page import calibration_page
    from estimators.calibration.fit import fit

    names, read, tally = _listed(logs), [], Tally()
    keys = {key: part for key, part in (("prior.map", map), (RIG_FILE, rig)) if part is not None}
    of_logs = _keys_of_logs(names, keys | dict(overrides or {}), truth)
    if out is not None:
        for name in names:
            check_folder(Path(out), str(Path(name).resolve()))
    for name, own in zip(names, of_logs, strict=True):
        read.append(read_log(name, own, takes_truth=truth is not False, tally=tally))
        progress(_READ * len(read) / len(names))
    stated, given = joined_rig(read), read[0].given
    found = fit([one.drive for one in read], _within(progress, _READ, _FITTED))
    found = found._replace(findings=(findings := results.rounded(found.findings)))

    def calibrated() -> Rig:
        keys = results.rig_keys(found, stated, given)
        return stated.overridden(keys, f"{names[0]}: the fit gave a rig that cannot be")

    lateness = {n: max(one.drive.lateness.get(n, 0.0) for one in read) for n in stated.sensors}
    findings.update(latencies(calibrated(), lateness))
    notes = list(_notes(read, stated, found))
    result = Calibration(results.by_name(findings, stated), calibrated(), notes=notes)
    if out is None:
        return result
    titles, sensors = [one.title for one in read], results.rig_keys(found, stated, given)
    with staged(Path(out), None) as stage:
        _write(stage / RIG, results.rig_text(sensors, findings, titles))
        result = _with_twin(stage, result, found, read, progress)
        _write(stage / "report.html", calibration_page(titles, result, found))
        _write(stage / CALIBRATION, result.as_json() + "\n")
    return replace(result, folder=Path(out))


def _listed(paths: Paths) -> list[str]:
    some = list(paths) if isinstance(paths, Sequence) and not isinstance(paths, str) else [paths]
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
            f"--truth names {len(files)} and the logs are {len(names)}; "
            "give one file for each log, in their order"
        )
    return [keys | {"source.truth": file} for file in files]


def _notes(logs: Sequence["Log"], rig: Rig, found: "Fit") -> Iterator[str]:
    for one, site in zip(logs, found.sites, strict=True):
        yield from (f"{one.name}: {note}" if len(logs) > 1 else note for note in one.notes)
        if abs(slip := site.clock_rate * one.drive.duration) > _NOTED_SLIP_S:
            yield (
                f"the clock of {one.name}'s truth {'loses' if slip > 0 else 'gains'} "
                f"{abs(slip):.2g} s over the log; the fit allows for that, and scores against "
                "that truth do not"
            )
    if others := [name for name in rig.sensors if all(name != s for s, _ in found.findings)]:
        yield f"not calibrated, for an unsupported kind or no usable readings: {', '.join(others)}"


def _with_twin(
    stage: Path, result: Calibration, found: "Fit", logs: Sequence["Log"], progress: Report
) -> Calibration:
    """It is of the longest log. A twin that cannot be made costs a note, and not the rig."""
    from driftlab.batch.calibration.prediction import predict
    from driftlab.batch.calibration.twin import write_twin

    index, longest = max(enumerate(logs), key=lambda pair: pair[1].drive.duration)
    try:
        with _quiet():
            real = _replay(longest, stage / RIG, _within(progress, _FITTED, _REPLAYED))
            route = write_twin(stage, longest, result.rig, found, index, real.tracks["fusion"])
            truth = None if longest.drive.reference is None else real.truth.trajectory
            report = _within(progress, _REPLAYED, 1.0)
            predictions = predict(stage / TWIN, real.tracks, truth, route, report)
    except InputError as error:
        reason = str(error).replace(f"{stage}/", "")
        return replace(result, notes=[*result.notes, f"the twin does not run: {reason}"])
    return replace(result, predictions=predictions)


def _replay(one: "Log", rig: Path, progress: Report) -> Result:
    """With that rig, which holds the rig keys that the user gave."""
    keys = {key: value for key, value in one.keys.items() if key.partition(".")[0] != "rig"}
    assembly = prepare(None, one.name, "fusion", None, keys | {RIG_FILE: str(rig)})
    begin, duration = one.drive.span[0], one.drive.duration

    def watch(reading: Reading, _: object) -> None:
        progress(min(max((reading.time - begin) / duration, 0.0), 1.0))

    return uninterrupted(execute(assembly, watchers=[watch]))


def _within(progress: Report, begin: float, end: float) -> Report:
    return lambda share: progress(begin + (end - begin) * share)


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
