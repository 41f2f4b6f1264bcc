"""The commands list, run, replay, inspect, stand-in and locate."""

import contextlib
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
    Json,
    Out,
    Overrides,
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
from driftlab.running.job import Job

if TYPE_CHECKING:
    from driftlab.evaluation.results import Result
    from driftlab.running.loop import Watcher


def list_all() -> None:
    """Show the scenarios, estimators, worlds and formats."""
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
        typer.Option(metavar="LOG_OR_RIG", help="A log or a rig file in place of the simulator."),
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
    figures: Figures = None,
    json: Json = False,
) -> None:
    """Run a scenario. The word 'run' may be left out."""
    keys = parse_keys(overrides, map_name, rig)
    job = Job(
        scenario, source, estimators or [], seed, keys, out, record, drive, without or [], publish
    )
    _execute(job, view, capture, speed, parse_forms(figures), json)


def replay(
    log: Annotated[
        str, typer.Argument(metavar="LOG", help="A file or folder; its format is detected.")
    ],
    estimators: Estimators = None,
    without: Without = None,
    truth: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The true path: TUM, MRCLAM, EuRoC, CARMEN or t,x,y."),
    ] = None,
    map_name: Annotated[str | None, MAP] = None,
    rig: RigFile = None,
    start: Annotated[
        str | None, typer.Option(metavar="X,Y,YAW_DEG", help="The start, in the truth's frame.")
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
    figures: Figures = None,
    json: Json = False,
) -> None:
    """Run estimators on a log or a rig file, with no scenario."""
    keys = parse_keys(overrides, map_name, rig)
    if truth is not None:
        keys["source.truth"] = truth
    if start is not None:
        keys["prior.start"] = parse_start(start)
    job = Job(None, log, estimators or [], seed, keys, out, record, drive, without or [], publish)
    _execute(job, view, capture, speed, parse_forms(figures), json)


def inspect(
    log: Annotated[str, typer.Argument(metavar="LOG_OR_RIG", help="A log, or a rig file.")],
    seconds: Annotated[
        float, typer.Option(metavar="S", min=0.1, help="How long to listen to a live robot.")
    ] = 3.0,
    rig: RigFile = None,
    overrides: Overrides = None,
    json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Show a source's streams: rates, gaps, ranges and suspicious units."""
    from driftlab.display.terminal import show_findings
    from driftlab.running.inspection import inspect_source

    findings = inspect_source(log, parse_keys(overrides, rig=rig), seconds)
    print(findings.as_json()) if json else show_findings(findings)


def stand_in(
    scenario: ScenarioName,
    rig: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to write the rig file that reaches it.")
    ] = Path("stand-in.toml"),
    ros2: Annotated[bool, typer.Option("--ros2", help="Serve ROS 2 topics, not a port.")] = False,
    roam: Annotated[
        bool, typer.Option("--roam", help="Follow the scenario's own way until driven.")
    ] = False,
    speed: Annotated[
        float, typer.Option(metavar="X", min=0.01, max=1000, help="Times real time.")
    ] = 1.0,
    seed: Seed = None,
    overrides: Overrides = None,
) -> None:
    """Serve a scenario's simulated robot as if it were a real one, until Ctrl-C."""
    from driftlab.display.terminal import show_stand_in
    from driftlab.running.stand_in import serve
    from scenarios.loading import load_scenario

    loaded = load_scenario(scenario, seed=seed, overrides=parse_keys(overrides))
    serve(*loaded, rig, ros2, roam, speed, lambda: show_stand_in(scenario, rig))


def locate(
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="One frame of a mirror camera.")],
    rig: Annotated[Path, typer.Option(metavar="FILE", help="A TOML file with [sensors.mirror].")],
    map_name: Annotated[str, MAP] = "msl-18x12",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new picture of the fit; by default under runs/."),
    ] = None,
) -> None:
    """Find where on a field one image was taken, and draw the fit over it."""
    from driftlab.display.terminal import show_location
    from driftlab.running.locate import locate_image

    show_location(*locate_image(image, rig, map_name, out))


def _execute(
    job: Job, view: bool, capture: Path | None, speed: float | None, forms: list[str], as_json: bool
) -> NoReturn:
    if view and capture:
        raise InputError("--capture needs no window; drop --view, or press V or G in it")
    if speed is not None and not (view or capture):
        raise InputError("--speed is for --view or --capture; other runs go as fast as they can")
    from driftlab.display import terminal
    from driftlab.running.run_folder import metrics_json

    # What a plug-in prints must not get into the JSON.
    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):
        if view:
            from driftlab.display.viewer.window import watch

            result = watch(job, speed)
        else:
            result = _run_headless(job, capture, speed)
    if as_json:
        print(metrics_json(result))
    else:
        terminal.show_run(result)
    if result.interruption:
        raise result.interruption
    write_figures(result, forms)
    raise typer.Exit(0 if result.passed else 1)


def _run_headless(job: Job, capture: Path | None, speed: float | None) -> "Result":
    from driftlab.display import terminal

    assembly = job.assemble()
    scenario, watchers = assembly.scenario, list["Watcher"]()
    label = "Listening; Ctrl-C ends it" if assembly.source.is_live else "Running"
    with assembly.source, contextlib.ExitStack() as stack:
        if capture:
            from driftlab.display.viewer.capture import Capture

            watchers.append(stack.enter_context(Capture(assembly, capture, speed)))
        total = None if scenario.source else scenario.duration_s
        report = stack.enter_context(terminal.progress(label, total))
        if sys.stderr.isatty():
            watchers.append(lambda reading, _: report(reading.time))
        return job.execute(assembly, watchers)
