"""What the command line prints. Users' text is never read as markup or control codes."""

import contextlib
import inspect
import math
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from driftcore.errors import InputError, printable
from driftcore.interfaces.estimate import Health
from driftcore.io.text import read_toml
from driftlab.display.labels import (
    HEADINGS,
    datums,
    judged_value,
    number,
    smoothings,
    use_of_sensors,
)
from driftlab.evaluation.results import Result
from driftlab.evaluation.verdict import adaptations
from driftlab.running.compilers import Compilers
from estimators.registry import find_estimator, registered
from hardware.logs.formats import FORMATS
from hardware.logs.truth_files import LAYOUTS
from hardware.rigs import rig_file
from scenarios import loading
from scenarios.limits import Verdict
from worlds import config as world_config

if TYPE_CHECKING:
    from driftlab.running.inspection import Findings
    from driftlab.running.locate import Location


def show_run(result: Result) -> None:
    say(f"{result.scenario}, seed {result.seed}", "bold")
    show_metrics(result.metrics)
    _show_reasons(result)
    sensors = [] if result.is_simulated else use_of_sensors(result)
    for sentence in sensors + datums(result) + smoothings(result):
        say(sentence)
    for note in result.notes:
        say(f"Note: {note}.")
    for name, track in result.tracks.items():
        if track.error:
            say(f"FAILED  {name}: {track.error}", "red")
    show_verdicts(result.verdicts)
    say(f"The report is {Path(result.folder or '', 'report.html')}")
    say(f"Results are in {result.folder}")


def show_scores(result: Result) -> None:
    say(result.scenario, "bold")
    show_metrics(result.metrics)
    for note in result.notes:
        say(f"Note: {note}.")
    say(f"The report is {Path(result.folder or '', 'report.html')}")


def _show_reasons(result: Result) -> None:
    """A sentence for each estimator that is not `consistent`, or had to adapt in order to be."""
    verdicts = {name: row.get("verdict") for name, row in result.metrics.items()}
    for name, verdict in verdicts.items():
        if verdict in ("inconsistent", "lost") or adaptations(result.tracks[name]):
            style = "" if verdict == "consistent" else "yellow"
            say(f"{name} is {verdict}. {result.metrics[name]['verdict_reason']}", style)
    if unchecked := [name for name, verdict in verdicts.items() if verdict == "unchecked"]:
        say(f"Unchecked, because no innovations are reported: {', '.join(unchecked)}.")
    if result.advice:
        say(result.advice.sentence)
        say(f"  {result.advice.command}")


def show_location(location: "Location", picture: Path) -> None:
    x, y, yaw = location.pose
    say(f"x {x:.2f} m, y {y:.2f} m, heading {math.degrees(yaw):.1f} deg: {location.health}", "bold")
    say(f"{location.points} line points, a median of {location.residual_m:.3f} m from the map")
    say(f"The best other place fits {location.rival:.0%} as many of them")
    if location.rival > 0.85:
        say("That is close: look at the picture before you trust this fit.", "red")
    elif location.health == Health.AMBIGUOUS:
        say("Note: a field looks the same after half a turn, so the opposite pose fits as well.")
    say(f"The fit is drawn in {picture}")


def show_findings(findings: "Findings") -> None:
    say(f"{findings.name}: {findings.format}", "bold")
    if findings.channels:
        show_table(
            ("holds", "type", ">count", "used as"),
            [
                (c.name, c.type, "" if c.messages is None else str(c.messages), c.use or "-")
                for c in findings.channels
            ],
        )
    for channel in findings.channels:
        if channel.reason and channel.messages != 0:
            say(f"{channel.name} {channel.reason}.")
    show_table(
        ("sensor", "gives", ">count", ">rate Hz", ">from s", ">span s", ">longest gap s"),
        [
            (
                name,
                s.gives,
                str(s.count),
                number(s.rate_hz),
                f"{s.first_s:.2f}",
                f"{s.span_s:.2f}",
                number(s.longest_gap_s),
            )
            if s.count
            else (name, s.gives, "0")
            for name, s in findings.streams.items()
        ],
    )
    for name, stream in findings.streams.items():
        ranges = (
            f"{what} {number(low)}" + f" to {number(high)}" * (high > low)
            for what, (low, high) in stream.ranges.items()
        )
        say(f"{name}: {'; '.join([*ranges, *filter(None, [stream.mount])]) or 'no values'}")
    for note in findings.notes:
        say(f"Note: {note}.")
    say(f"Estimators that can run on it: {', '.join(findings.estimators) or 'none'}")


def show_stand_in(scenario: str, rig: Path) -> None:
    say("The stand-in robot is ready; Ctrl-C ends it. In another terminal:", "bold")
    say(shlex.join(["driftlab", "run", scenario, "--source", str(rig), "--drive"]))


def show_catalogue() -> None:
    sections = {
        "Scenarios": {
            name: read_toml(loading.BUNDLED / f"{name}.toml")["description"]
            for name in loading.bundled_scenarios()
        },
        "Estimators": {name: _summary(name) for name in registered()},
        "Worlds": {
            name: read_toml(world_config.BUNDLED / f"{name}.toml")["description"]
            for name in world_config.bundled_worlds()
        },
        "Rigs": {
            name: read_toml(rig_file.BUNDLED / f"{name}.toml")["description"]
            for name in rig_file.bundled_rigs()
        },
        "Log formats": {name: log_format.summary for name, log_format in FORMATS.items()},
        "Truth formats": LAYOUTS,
        "Map formats": {
            "world": "a bundled name or a TOML file",
            "map_server": "YAML with an image",
            "landmarks": "CSV with id, x, y, and optionally sigmas",
        },
    }
    width = max(len(name) for entries in sections.values() for name in entries)
    for title, entries in sections.items():
        say(title, "bold")
        for name, summary in entries.items():
            say(f"  {name:{width}}  {summary}")


@contextlib.contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal, and the function that sets how far it is."""
    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


def compiling() -> Compilers:
    """Within it, a first run compiles on all cores, and says so on a terminal."""

    def announce() -> None:
        if sys.stderr.isatty():
            print("Compiling inner loops; later runs will start at once.", file=sys.stderr)

    return Compilers(announce)


def _summary(name: str) -> str:
    try:
        return inspect.cleandoc(find_estimator(name).__doc__ or "").partition("\n")[0].rstrip(".")
    except InputError as error:
        return f"(broken) {error}"


def show_metrics(metrics: Mapping[str, Mapping[str, float | str]]) -> None:
    keys = [key for key in HEADINGS if any(key in row for row in metrics.values())]
    rows = [
        (name, *(number(row[key]) if key in row else "-" for key in keys))
        for name, row in metrics.items()
    ]
    headings = (">" * (key != "verdict") + HEADINGS[key] for key in keys)
    show_table(("estimator", *headings), rows, gap=1)


def show_table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], gap: int = 2, *, may_wrap: bool = False
) -> None:
    """A heading that starts with > is set to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, gap))
    for heading in headings:
        table.add_column(heading.lstrip(">"), justify="right" if heading[0] == ">" else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # A table that is too wide is better wrapped by the terminal than cut short.
    Console(width=max(shutil.get_terminal_size((140, 24)).columns, 80 if may_wrap else 200)).print(
        table
    )


def show_verdicts(verdicts: Sequence[Verdict]) -> None:
    for verdict in verdicts:
        if verdict.passed is not None:
            mark, colour = ("met   ", "green") if verdict.passed else ("MISSED", "red")
            say(f"{mark}  {verdict.limit}: {judged_value(verdict)}", colour)
    if waiting := [verdict.limit.seeds for verdict in verdicts if verdict.passed is None]:
        count = "1 limit needs" if len(waiting) == 1 else f"{len(waiting)} limits need"
        say(f"{count} more runs to judge: use sweep with --seeds {max(waiting)}")


def say(line: str, style: str = "") -> None:
    Console().print(Text(printable(line), style), soft_wrap=True)
