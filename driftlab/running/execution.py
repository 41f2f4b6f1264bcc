"""One run, from an assembled scenario to its scored result."""

import contextlib
import dataclasses
import functools
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import DeviceError, InputError, log
from driftcore.geometry.trajectory import Truth
from driftcore.interfaces.source import Source
from driftcore.jit import compile_kernels
from driftcore.sensors import Reading
from driftlab.display.reading_sample import ReadingSample
from driftlab.display.reading_series import has_series
from driftlab.display.report.page import report_page
from driftlab.evaluation.conventions.witness import Witness
from driftlab.evaluation.results import Result
from driftlab.evaluation.scoring import score_tracks
from driftlab.evaluation.surroundings import MapShapes
from driftlab.own_packages import import_name
from driftlab.running.calibration_advice import calibration_advice
from driftlab.running.drive_review import review_drive
from driftlab.running.loop import Loop, Watcher
from driftlab.running.publishing import Publisher
from driftlab.running.run_files import save_run
from driftlab.running.run_folder import check_folder, fresh_folder, place_for_recording
from driftlab.running.scenario_driver import ScenarioDriver, driver_for
from hardware.recording.writer import Recorder, check_recordable
from scenarios.assembly import Assembly
from scenarios.limits import ROUTE_METRICS
from scenarios.schema import Scenario
from scenarios.sensor_use import unused_streams


def execute(
    assembly: Assembly,
    out: Path | None = None,
    watchers: Sequence[Watcher] = (),
    *,
    record: bool = False,
    drive: bool = False,
    publish: bool = False,
) -> Result:
    """Ctrl-C or a failure ends the run, and what there is by then is scored and saved."""
    scenario, source = assembly.scenario, assembly.source
    loop = Loop(assembly.front_ends, assembly.estimators, assembly.interventions.withholds)
    causes: list[BaseException] = []
    with source:
        if source.is_live:
            compile_ahead()
        watchers = [Publisher(assembly), *watchers] if publish else watchers
        driver = driver_for(assembly, drive)
        watchers = [*watchers, driver] if driver else watchers
        record = record or source.is_live
        if record:
            out = out or default_folder(scenario)
        drawn = [name for name, sensor in source.rig.sensors.items() if out and has_series(sensor)]
        sample = ReadingSample(drawn)
        watchers = [*watchers, sample] if drawn else watchers
        witness = None if assembly.has_exact_truth else Witness(source.rig)
        watchers = [*watchers, witness] if witness else watchers
        if out:
            check_folder(out, scenario.source.get("path"))
            if record:
                recorder = record_into(out, source, assembly.for_recording())
                watchers = [*watchers, functools.partial(_record_estimate, recorder)]
        with _stopped_by_signals(source, causes), _noting_failure(causes):
            for reading in _unless_used_up(source) if assembly.is_lent else source.readings():
                while source.initial_poses and source.initial_poses[0].time < reading.time:
                    loop.restart(source.initial_poses.popleft())
                loop.step(reading)
                for watcher in watchers:
                    watcher(reading, loop)
        with _noting_failure(causes):
            source.close()
    # One Ctrl-C is how a live run ends. After a second, the user does not want to wait.
    if sum(isinstance(cause, KeyboardInterrupt) for cause in causes) < 2:
        with _noting_failure(causes):
            loop.smooth()
    causes.sort(key=lambda cause: isinstance(cause, KeyboardInterrupt))
    result = _judge(assembly, loop, witness, driver, next(iter(causes), None))
    if out:
        advice = calibration_advice(result, assembly, out, is_recorded=record)
        result = dataclasses.replace(result, advice=advice)
        try:
            report = _report(result, assembly, sample)
            save_run(out, result, assembly.resolved(), source.rig, report)
        except DeviceError as error:
            raise (causes[0] if causes and isinstance(causes[0], DeviceError) else error) from None
    return dataclasses.replace(result, folder=out)


def uninterrupted(result: Result) -> Result:
    """The result of a run that reached its end. Otherwise, this raises what cut the run short."""
    if result.interruption:
        raise result.interruption
    return result


def _unless_used_up(source: Source) -> Iterator[Reading]:
    """A user's source may have been read before. Only trying shows whether it starts again."""
    was_read = source.is_under_way and not source.is_live
    readings = iter(()) if source.was_stopped else source.readings()
    if (first := next(readings, None)) is None:
        raise InputError(
            f"{type(source).__name__}: has no readings left; a source that was read to its end, "
            "stopped or closed is used up, so make a new one for each run"
        )
    if was_read:
        log.warning(
            f"{type(source).__name__}: was read in part before, so the run begins at "
            f"{first.time:g} s, and not at the prior's start; make a new one for each run"
        )
    yield first
    yield from readings


def _report(result: Result, assembly: Assembly, sample: ReadingSample) -> str | None:
    """No fault in a plot may cost the results."""
    try:
        return report_page(result, assembly, sample)
    except Exception:
        log.exception("the report could not be drawn; the other results are saved")
        return None


def compile_ahead() -> None:
    """Compile the kernels of the estimators and front ends made so far, so no reading waits."""
    # A lens imports its kernels only at its first use.
    from driftcore.geometry import lens_kernels  # noqa: F401

    compile_kernels(import_name("estimators"), import_name("driftcore"))


def default_folder(scenario: Scenario) -> Path:
    return fresh_folder(scenario.name + ("" if scenario.source else f"-seed{scenario.seed}"))


def record_into(folder: Path, source: Source, scenario: Mapping[str, Any]) -> Recorder:
    """From now until the source is closed."""
    check_recordable(source)
    recorder = Recorder(place_for_recording(folder), source, scenario)
    source.on_close.callback(recorder.close)
    return recorder


def _record_estimate(recorder: Recorder, _: Reading, loop: Loop) -> None:
    first = next(iter(loop.runners.values()), None)
    if first and first.latest:
        recorder.locate(first.time, first.latest)


@contextlib.contextmanager
def _noting_failure(causes: list[BaseException]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, KeyboardInterrupt) as cause:
        causes.append(cause)


@contextlib.contextmanager
def _stopped_by_signals(source: Source, causes: list[BaseException]) -> Iterator[None]:
    """The first signal stops the source, and lets the step finish. A second one does not wait."""

    def handle(*_: object) -> None:
        source.stop()
        if causes:
            raise KeyboardInterrupt
        causes.append(KeyboardInterrupt())

    with catching_signals(handle, is_live=source.is_live):
        yield


@contextlib.contextmanager
def catching_signals(handle: Callable[..., None], *, is_live: bool) -> Iterator[None]:
    """Ctrl-C; and with a live robot every way that a terminal has of ending or freezing us."""
    # Windows has SIGBREAK, which is Ctrl-Break, and lacks the three before it.
    others = "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK"
    names = ("SIGINT", *others) if is_live else ("SIGINT",)
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    with contextlib.ExitStack() as undo:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if (before := signal.getsignal(number)) in (signal.SIG_DFL, signal.default_int_handler):
                undo.callback(signal.signal, number, before)
                signal.signal(number, handle)
        yield


def _truth_to_score(
    assembly: Assembly, witness: Witness | None, stamps: Floats
) -> tuple[Truth, list[str]]:
    truth, keys = assembly.corrected_truth(), assembly.truth_correction
    if (path := truth.trajectory) is None:
        return truth, [
            "there is no true path, so no errors of the pose; --truth names a file of one"
        ]
    notes = keys.notes(path)
    if witness:
        from driftlab.evaluation.conventions.detection import conformed  # It loads scipy.

        prior = assembly.source.prior
        path, found = conformed(path, witness, prior, stamps, keys)
        notes += found
    return dataclasses.replace(truth, trajectory=path), notes


def _judge(
    assembly: Assembly,
    loop: Loop,
    witness: Witness | None,
    driver: ScenarioDriver | None,
    cause: BaseException | None,
) -> Result:
    scenario, source, tracks = assembly.scenario, assembly.source, loop.tracks()
    stamps = np.unique(np.concatenate([track.times for track in tracks.values()]))
    truth, truth_notes = _truth_to_score(assembly, witness, stamps)
    guide, of_drive, drive_notes = review_drive(assembly, driver, truth.trajectory)
    tracks, truth, metrics, notes = score_tracks(tracks, truth, source.prior)
    metrics[guide] |= of_drive
    notes += drive_notes + source.notes() + truth_notes
    departures = []
    if assembly.interventions.are_by_hand:
        departures.append("the run was changed by hand; scenario.toml has the changes")
    if cause or source.was_stopped:
        culprit = "a failure" if isinstance(cause, Exception) else "its user"
        departures.append(f"the run was cut short by {culprit}")
    notes += departures

    was_driven = driver or not scenario.source
    limits = [limit for limit in scenario.limits if was_driven or limit.metric not in ROUTE_METRICS]
    verdicts = [] if departures else [limit.judge([metrics]) for limit in limits]
    notes = list(dict.fromkeys(notes))
    used = {sensor for track in tracks.values() for sensor in track.sensors}
    return Result(
        scenario.name,
        scenario.seed,
        tracks,
        truth,
        metrics,
        verdicts,
        notes,
        interruption=cause,
        unused=unused_streams(source, used),
        is_simulated=not scenario.source,
        prior=source.prior,
        rig=source.rig,
        map_shapes=MapShapes.of(assembly),
    )
