"""The command calibrate."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from driftcore.errors import InputError
from driftlab.cli.options import MAP, Out, Overrides, parse_keys

if TYPE_CHECKING:
    from driftlab.batch.calibration.results import Calibration


def calibrate(
    logs: Annotated[
        list[str], typer.Argument(metavar="LOG...", help="One or more logs of the same robot.")
    ],
    truths: Annotated[
        list[str] | None,
        typer.Option(
            "--truth",
            metavar="FILE",
            help="A file of the true path. Give one for each log, in the same order. By default "
            "a truth that a log holds is used.",
        ),
    ] = None,
    no_truth: Annotated[
        bool, typer.Option("--no-truth", help="Ignore a truth that a log holds.")
    ] = False,
    map_name: Annotated[str | None, MAP] = None,
    rig: Annotated[
        str | None, typer.Option(metavar="FILE", help="A rig file with the values to start from.")
    ] = None,
    overrides: Overrides = None,
    out: Out = None,
    json: Annotated[
        bool,
        typer.Option("--json", help="Print calibration.json on standard output, and nothing else."),
    ] = False,
) -> None:
    """Fit a robot's mounts, delays, scales and noise to its logs.

    It writes a rig file, a report, and a scenario that simulates this robot (its twin). A map makes
    the scale and the offset of ranges observable, and line scans need one. Give what a log lacks
    with --set, as in rig.odometry.track_m=0.2.
    """
    if truths and no_truth:
        raise InputError("--no-truth and --truth contradict each other; drop one")
    from driftlab.batch.calibration import api
    from driftlab.display import terminal
    from driftlab.running.run_folder import fresh_folder

    out = out or fresh_folder(f"{Path(logs[0]).resolve().stem}-calibration")
    keys = parse_keys(overrides, map_name)
    with terminal.compiling(), terminal.progress("Calibrating", 1.0) as report:
        result = api.calibrate(
            logs, truth=truths or not no_truth, rig=rig, overrides=keys, out=out, progress=report
        )
    if json:
        print(result.as_json())
    else:
        _show(result, out)


def _show(result: "Calibration", folder: Path) -> None:
    from driftlab.batch.calibration import page
    from driftlab.display.terminal import say, show_table
    from driftlab.running.run_folder import RIG, TWIN

    if changes := page.change_rows(result):
        show_table(page.CHANGE_HEADINGS, changes)
    else:
        say("The logs show nothing to change.")
    for sentence in page.unobservable(result):
        say(sentence)
    if result.predictions:
        show_table(page.PREDICTION_HEADINGS, page.prediction_rows(result))
        say(page.prediction_method(result))
    for note in result.notes:
        say(f"Note: {note}.")
    say(f"The report is {folder / 'report.html'}")
    say(f"To use the rig, add: {shlex.join(['--rig', str(folder / RIG)])}")
    if result.predictions:
        sweep = ["sweep", str(folder / TWIN), "--seeds", "20", "--out", f"{folder}-sweep"]
        say(f"To try the twin: driftlab {shlex.join(sweep)}")
