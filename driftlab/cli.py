"""The command line. Each command imports what it needs, so that help comes at once."""

import contextlib
import difflib
import io
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import driftlab
from driftcore.errors import DriftlabError, InputError, log, printable, unknown
from driftlab.own_packages import check_own_packages

app = typer.Typer(
    help="A sandbox for mobile-robot state estimation. Start with: driftlab slam-loop",
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A bundled name or a TOML file.")
]
Estimators = Annotated[
    list[str] | None,
    typer.Option(
        "--estimator",
        metavar="NAME",
        help="A name, file.py:Class or module:Class; may be repeated.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key; may be repeated."),
]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="Fixes every random number.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="By default a new folder under runs/.")
]
_MAP = typer.Option("--map", metavar="MAP", help="A world's name or file, or a map_server YAML.")
Json = Annotated[bool, typer.Option("--json", help="Print metrics.json and nothing else.")]


@app.command("list")
def list_all() -> None:
    """Show the scenarios, estimators, worlds and formats."""
    from driftlab.terminal import show_catalogue

    show_catalogue()


@app.command()
def run(
    scenario: ScenarioName,
    estimators: Estimators = None,
    seed: Seed = None,
    overrides: Overrides = None,
    source: Annotated[
        str | None, typer.Option(metavar="LOG", help="A log in place of the simulator.")
    ] = None,
    chart: Annotated[str | None, _MAP] = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run a scenario. The word 'run' may be left out."""
    _execute(scenario, source, estimators, seed, _parse(overrides, chart), out, json)


@app.command()
def replay(
    log: Annotated[
        str, typer.Argument(metavar="LOG", help="A file or folder; its format is detected.")
    ],
    estimators: Estimators = None,
    truth: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The true path: TUM, MRCLAM, EuRoC or CARMEN."),
    ] = None,
    chart: Annotated[str | None, _MAP] = None,
    start: Annotated[
        str | None, typer.Option(metavar="X,Y,YAW_DEG", help="The start, in the truth's frame.")
    ] = None,
    seed: Seed = None,
    overrides: Overrides = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run estimators on a recorded log."""
    keys = _parse(overrides, chart)
    if truth is not None:
        keys["source.truth"] = truth
    if start is not None:
        keys["prior.start"] = _parse_start(start)
    _execute(None, log, estimators, seed, keys, out, json)


@app.command()
def sweep(
    scenario: ScenarioName,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=1_000_000, help="How many runs.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where results.csv goes.")],
    first_seed: Annotated[int, typer.Option(metavar="N", min=0, help="The first run's seed.")] = 0,
    estimators: Estimators = None,
    overrides: Overrides = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes; by default one a core.")
    ] = None,
) -> None:
    """Run a scenario over many seeds, and judge all its limits."""
    from driftlab import terminal
    from driftlab.sweep import sweep
    from scenarios.loading import load_scenario

    loaded = load_scenario(
        scenario, estimators=estimators or [], seed=first_seed, overrides=_parse(overrides)
    )
    with terminal.progress("Sweeping", seeds) as report:
        result = sweep(*loaded, range(first_seed, first_seed + seeds), out, jobs, report)
    terminal.show_sweep(result)
    raise typer.Exit(0 if result.passed else 1)


@app.command()
def locate(
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="One frame of a mirror camera.")],
    rig: Annotated[Path, typer.Option(metavar="FILE", help="A TOML file with [sensors.mirror].")],
    chart: Annotated[str, _MAP] = "msl-18x12",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A new picture of the fit; by default under runs/."),
    ] = None,
) -> None:
    """Find where on a field one image was taken, and draw the fit over it."""
    from driftlab.locate import locate_image
    from driftlab.terminal import show_location

    show_location(*locate_image(image, rig, chart, out))


def _execute(
    name: str | None,
    log_path: str | None,
    estimators: list[str] | None,
    seed: int | None,
    keys: dict[str, Any],
    out: Path | None,
    as_json: bool,
) -> NoReturn:
    from driftlab import terminal
    from driftlab.api import prepare
    from driftlab.execution import execute
    from driftlab.run_folder import fresh_folder, metrics_json

    with contextlib.redirect_stdout(sys.stderr if as_json else sys.stdout):  # a plug-in may print
        assembly = prepare(name, log_path, estimators or [], seed, keys)
        scenario = assembly.scenario
        out = out or fresh_folder(
            scenario.name + ("" if scenario.source else f"-seed{scenario.seed}")
        )
        with terminal.progress(
            "Running", None if scenario.source else scenario.duration_s
        ) as report:
            on_reading = (lambda reading: report(reading.time)) if sys.stderr.isatty() else None
            result = execute(assembly, out, on_reading)
    if as_json:
        print(metrics_json(result))
    else:
        terminal.show_run(result)
    raise typer.Exit(0 if result.passed else 1)


def _parse(overrides: list[str] | None, chart: str | None = None) -> dict[str, Any]:
    from scenarios.overrides import parse_override

    return ({} if chart is None else {"prior.map": chart}) | dict(
        map(parse_override, overrides or [])
    )


def _parse_start(text: str) -> dict[str, float]:
    try:
        x, y, yaw = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--start {text}: should be X,Y,YAW_DEG, such as 1.5,-2,90") from None
    return {"x_m": x, "y_m": y, "yaw_deg": yaw}


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{record.levelname.lower()}: {printable(record.getMessage())}"


def invoke(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    command = typer.main.get_command(app)
    words = list(arguments) or ["--help"]
    commands = list(getattr(command, "commands", ()))
    if words == ["--version"]:
        print(f"driftlab {driftlab.__version__}")
        return 0
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    try:
        check_own_packages()
        if words[0] not in (*commands, "-h", "--help"):
            if (
                difflib.get_close_matches(words[0], commands, cutoff=0.75)
                and not Path(words[0]).exists()
            ):
                raise InputError(unknown("command", words[0], commands))
            words.insert(0, "run")
        return command.main(words, "driftlab", standalone_mode=False) or 0
    except DriftlabError as error:
        log.error(error)
        return error.exit_status
    except Exception as error:
        # Typer's usage errors belong to click or to its own copy of click, by its version.
        if not hasattr(error, "format_message"):
            raise
        log.error(f"{error.format_message().rstrip('.')}; see driftlab {words[0]} --help")
        return 2
    finally:
        log.removeHandler(handler)


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is no fault
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(invoke(sys.argv[1:]))
