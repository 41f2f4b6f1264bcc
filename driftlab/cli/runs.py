"""The commands list, run, replay, view, inspect, stand-in and locate."""

import contextlib
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from driftcore.errors import InputError
from driftlab.cli.options import (
    MAP,
    CaptureFile,
    Drive,
    Estimators,
    Figures,
    From,
    Json,
    Out,
    Overrides,
    PauseAt,
    Publish,
    Record,
    RigFile,
    ScenarioName,
    Seed,
    Speed,
    View,
    Without,
    parse_forms,
    parse_keys,
    parse_start,
    write_figures,
)
from driftlab.display.viewer.pace import Pace
from driftlab.running.job import Job

if TYPE_CHECKING:
    from driftlab.evaluation.results import Result
    from driftlab.running.loop import Watcher

# The flag of each field of a `Pace`.
_PACE_FLAGS = "--speed", "--from", "--pause-at"


def list_all() -> None:
    """List the bundled scenarios, estimators, worlds and formats."""
    from driftlab.display.terminal import show_catalogue

    show_catalogue()


def run(
    scenario: ScenarioName,
    estimators: Estimators = None,
    without: Without = None,
    seed: Seed = None,
    overrides: Overrides = None,
    source: Annotated[
        str | None,
        typer.Option(
            metavar="LOG_OR_RIG",
            help="A log, or a live robot's rig file, to use in place of the scenario's source. "
            "What described the old source is dropped with a warning: a simulation's "
            "limits, start and landmark guesses, or another log's truth. A live robot with "
            "a truth keeps them.",
        ),
    ] = None,
    map_name: Annotated[str | None, MAP] = None,
    rig: RigFile = None,
    out: Out = None,
    record: Record = False,
    drive: Drive = False,
    publish: Publish = False,
    view: View = False,
    capture: CaptureFile = None,
    speed: Speed = None,
    from_s: From = None,
    pause_at: PauseAt = None,
    figures: Figures = None,
    json: Json = False,
) -> None:
    """Run a scenario, and score its estimators.

    The word 'run' may be left out, so that the scenario comes first.
    """
    keys = parse_keys(overrides, map_name, rig)
    job = Job(
        scenario, source, estimators or [], seed, keys, out, record, drive, without or [], publish
    )
    _execute(job, view, capture, _pace(speed, from_s, pause_at), parse_forms(figures), json)


def replay(
    log: Annotated[
        str,
        typer.Argument(
            metavar="LOG",
            help="A log's file or folder, whose format is detected, or a live robot's rig file.",
        ),
    ],
    estimators: Estimators = None,
    without: Without = None,
    truth: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A file of the true path: TUM, MRCLAM, EuRoC, KITTI, CARMEN, or positions alone"
            " as t,x,y. By default a truth that the log holds is used.",
        ),
    ] = None,
    map_name: Annotated[str | None, MAP] = None,
    rig: RigFile = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="X,Y,YAW_DEG",
            help="The robot's pose at the start in the truth's frame, in metres and degrees.",
        ),
    ] = None,
    seed: Seed = None,
    overrides: Overrides = None,
    out: Out = None,
    record: Record = False,
    drive: Drive = False,
    publish: Publish = False,
    view: View = False,
    capture: CaptureFile = None,
    speed: Speed = None,
    from_s: From = None,
    pause_at: PauseAt = None,
    figures: Figures = None,
    json: Json = False,
) -> None:
    """Run estimators on a log or a live robot, with no scenario.

    The run says which sensors each estimator used. It also lists what went unused: sensors that no
    estimator took, and topics, columns and files that feed no sensor.
    """
    keys = parse_keys(overrides, map_name, rig)
    if truth is not None:
        keys["source.truth"] = truth
    if start is not None:
        keys["prior.start"] = parse_start(start)
    job = Job(None, log, estimators or [], seed, keys, out, record, drive, without or [], publish)
    _execute(job, view, capture, _pace(speed, from_s, pause_at), parse_forms(figures), json)


def view(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder of a finished run.")],
    speed: Speed = None,
    from_s: From = None,
    pause_at: PauseAt = None,
) -> None:
    """Open a finished run in the viewer, without running it again."""
    pace = _pace(speed, from_s, pause_at)
    from driftlab.display.viewer.session import Playback
    from driftlab.display.viewer.window import watch

    playback = Playback(folder, pace)
    if result := watch(lambda: playback):  # It was run again from the window.
        from driftlab.display.terminal import show_run

        show_run(result)


def inspect(
    log: Annotated[
        str, typer.Argument(metavar="LOG_OR_RIG", help="A log's file or folder, or a rig file.")
    ],
    seconds: Annotated[
        float, typer.Option(metavar="S", min=0.1, help="How long to listen to a live robot.")
    ] = 3.0,
    rig: RigFile = None,
    overrides: Overrides = None,
    json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Show what a log or a live robot delivers.

    For each stream it shows the rate, the gaps and the range of the values, and it warns of
    suspicious units.
    """
    from driftlab.display.terminal import show_findings
    from driftlab.running.inspection import inspect_source

    findings = inspect_source(log, parse_keys(overrides, rig=rig), seconds)
    print(findings.as_json()) if json else show_findings(findings)


def stand_in(
    scenario: ScenarioName,
    rig: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="Where to write the rig file through which other commands reach this robot.",
        ),
    ] = Path("stand-in.toml"),
    ros2: Annotated[
        bool,
        typer.Option(
            "--ros2",
            help="Serve ROS 2 topics under /stand_in, and not a serial port. Images need this.",
        ),
    ] = False,
    roam: Annotated[
        bool,
        typer.Option(
            "--roam",
            help="Follow the scenario's commands or route until a client drives the robot.",
        ),
    ] = False,
    speed: Annotated[
        float,
        typer.Option(
            metavar="X",
            min=0.01,
            max=1000,
            help="The speed of the simulation, as a multiple of real time.",
        ),
    ] = 1.0,
    seed: Seed = None,
    overrides: Overrides = None,
) -> None:
    """Serve a simulated robot as if it were a real one.

    The scenario's robot and its truth are served on a pseudo-terminal (Linux and macOS) or over ROS
    2, until Ctrl-C. Each new client finds the robot at its start.
    """
    from driftlab.display.terminal import show_stand_in
    from driftlab.running.stand_in import serve
    from scenarios.loading import load_scenario

    loaded = load_scenario(scenario, seed=seed, overrides=parse_keys(overrides))
    serve(*loaded, rig, ros2, roam, speed, lambda: show_stand_in(scenario, rig))


def locate(
    image: Annotated[
        Path,
        typer.Argument(metavar="IMAGE", help="An image file with one frame of a mirror camera."),
    ],
    rig: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="A rig file with the camera's calibration as its sensor 'mirror'."
        ),
    ],
    map_name: Annotated[
        str,
        typer.Option(
            "--map", metavar="MAP", help="The name or file of a world with painted lines."
        ),
    ] = "msl-18x12",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A new image file for the picture of the fit. By default it is under runs/.",
        ),
    ] = None,
) -> None:
    """Find where on a field one mirror image was taken.

    It fits the field's lines to those in the image, and draws the fit over the image.
    """
    from driftlab.display.terminal import show_location
    from driftlab.running.locate import locate_image

    show_location(*locate_image(image, rig, map_name, out))


def _pace(speed: float | None, from_s: float | None, pause_at: float | None) -> Pace:
    pace = Pace(speed, from_s, pause_at)
    for flag, value in zip(_PACE_FLAGS, pace, strict=True):
        if value is not None and math.isnan(value):
            raise InputError(f"{flag}: should be a number")
    if from_s and pause_at is not None and pause_at < from_s:
        raise InputError(f"--pause-at {pause_at:g}: is before --from {from_s:g}; give a later time")
    return pace


def _execute(
    job: Job, view: bool, capture: Path | None, pace: Pace, forms: list[str], as_json: bool
) -> NoReturn:
    if view and capture:
        raise InputError("--capture needs no window; drop --view, or press V or G in it")
    for flag, value in zip(_PACE_FLAGS, pace, strict=True):
        if value is not None and not (view or capture):
            raise InputError(
                f"{flag} is for --view or --capture; other runs go as fast as they can"
            )
    from driftlab.display import terminal
    from driftlab.running.run_files import metrics_json

    # What a plug-in prints must not get into the JSON.
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        if view:
            from driftlab.display.viewer.session import Plan, Run
            from driftlab.display.viewer.window import watch

            result = watch(lambda: Run.start(Plan(job, pace)))
            assert result
        else:
            with terminal.compiling():
                result = _run_headless(job, capture, pace)
    if as_json:
        print(metrics_json(result))
    else:
        terminal.show_run(result)
    if result.interruption:
        raise result.interruption
    write_figures(result, forms)
    raise typer.Exit(0 if result.passed else 1)


def _run_headless(job: Job, capture: Path | None, pace: Pace) -> "Result":
    from driftlab.display import terminal

    assembly = job.assemble()
    scenario, watchers = assembly.scenario, list["Watcher"]()
    label = "Listening; Ctrl-C ends it" if assembly.source.is_live else "Running"
    with assembly.source, contextlib.ExitStack() as stack:
        if capture:
            from driftlab.display.viewer.capture import Capture

            watchers.append(stack.enter_context(Capture(assembly, capture, pace)))
        total = None if scenario.source else scenario.duration_s
        report = stack.enter_context(terminal.progress(label, total))
        if sys.stderr.isatty():
            watchers.append(lambda reading, _: report(reading.time))
        return job.execute(assembly, watchers)
