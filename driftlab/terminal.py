"""What the command line prints. Users' text is never read as markup or control codes."""

import contextlib
import inspect
import math
import shutil
import statistics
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
from driftcore.estimate import Health
from driftcore.text import read_toml
from driftlab.results import Result
from driftlab.sweep import SweepResult
from estimators.registry import find_estimator, registered
from hardware.logs import FORMATS
from hardware.truth_files import LAYOUTS
from scenarios import loading
from scenarios.limits import Verdict
from worlds import plan

if TYPE_CHECKING:
    from driftlab.locate import Location

_HEADINGS = {
    "position_rmse_m": "position\nRMSE m",
    "heading_rmse_deg": "heading\nRMSE deg",
    "attitude_rmse_deg": "attitude\nRMSE deg",
    "ate_m": "ATE\nm",
    "nees": "NEES",
    "recovery_s": "recovery\ns",
    "map_rmse_m": "map\nRMSE m",
    "landmarks": "land-\nmarks",
    "step_ms_median": "step\nms",
}


def show_run(result: Result) -> None:
    _say(f"{result.scenario}, seed {result.seed}", "bold")
    _show_metrics(result.metrics)
    for note in result.notes:
        _say(f"Note: {note}.")
    for name, track in result.tracks.items():
        if track.error:
            _say(f"FAILED  {name}: {track.error}", "red")
    _show_verdicts(result.verdicts)
    _say(f"Results are in {result.folder}")


def show_sweep(result: SweepResult) -> None:
    runs = list(result.runs.values())
    _say(f"{result.scenario}, mean of seeds {min(result.runs)} to {max(result.runs)}", "bold")
    _show_metrics(
        {
            name: {
                key: statistics.fmean(run[name][key] for run in runs)
                for key in _HEADINGS
                if all(key in run[name] for run in runs)
            }
            for name in runs[0]
        }
    )
    if errors := result.errors:
        _say(f"FAILED  {len(errors)} rows, the first at {errors[0]}", "red")
    _show_verdicts(result.verdicts)
    _say(f"Results are in {result.folder / 'results.csv'}")


def show_location(location: "Location", picture: Path) -> None:
    x, y, yaw = location.pose
    _say(
        f"x {x:.2f} m, y {y:.2f} m, heading {math.degrees(yaw):.1f} deg: {location.health}", "bold"
    )
    _say(f"{location.points} line points, a median of {location.residual_m:.3f} m from the map")
    _say(f"The best other place fits {location.rival:.0%} as many of them")
    if location.rival > 0.85:
        _say("That is close: look at the picture before you trust this fit.", "red")
    elif location.health == Health.AMBIGUOUS:
        _say("Note: a field looks the same after half a turn, so the opposite pose fits as well.")
    _say(f"The fit is drawn in {picture}")


def show_catalogue() -> None:
    sections = {
        "Scenarios": {
            name: read_toml(loading.BUNDLED / f"{name}.toml")["description"]
            for name in loading.bundled_scenarios()
        },
        "Estimators": {name: _summary(name) for name in registered()},
        "Worlds": {
            name: read_toml(plan.BUNDLED / f"{name}.toml")["description"]
            for name in plan.bundled_worlds()
        },
        "Log formats": {name: log_format.summary for name, log_format in FORMATS.items()},
        "Truth formats": LAYOUTS,
        "Map formats": {
            "world": "a bundled name or a TOML file",
            "map_server": "YAML with an image",
        },
    }
    width = max(len(name) for entries in sections.values() for name in entries)
    for title, entries in sections.items():
        _say(title, "bold")
        for name, summary in entries.items():
            _say(f"  {name:{width}}  {summary}")


@contextlib.contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal, and the function that sets how far it is."""
    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


def _summary(name: str) -> str:
    try:
        return inspect.cleandoc(find_estimator(name).__doc__ or "").partition("\n")[0].rstrip(".")
    except InputError as error:
        return f"(broken) {error}"


def _show_metrics(metrics: Mapping[str, Mapping[str, float]]) -> None:
    keys = [key for key in _HEADINGS if any(key in row for row in metrics.values())]
    table = Table(
        "estimator", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
    )
    for key in keys:
        table.add_column(_HEADINGS[key], justify="right")
    for name, row in metrics.items():
        table.add_row(Text(name), *(_number(row[key]) if key in row else "-" for key in keys))
    # A table that is too wide is better wrapped by the terminal than cut short.
    Console(width=max(shutil.get_terminal_size().columns, 200)).print(table)


def _show_verdicts(verdicts: Sequence[Verdict]) -> None:
    for verdict in verdicts:
        if verdict.passed is not None:
            value = _number(verdict.value) if math.isfinite(verdict.value) else "absent"
            if verdict.limit.share is not None:
                value = f"{verdict.value:.0%}"
            mark, colour = ("met   ", "green") if verdict.passed else ("MISSED", "red")
            _say(f"{mark}  {verdict.limit}: {value}", colour)
    if waiting := [verdict.limit.seeds for verdict in verdicts if verdict.passed is None]:
        count = "1 limit needs" if len(waiting) == 1 else f"{len(waiting)} limits need"
        _say(f"{count} more runs to judge: use sweep with --seeds {max(waiting)}")


def _number(value: float) -> str:
    return (
        f"{value:.0f}"
        if value < 1e6 and (value >= 100 or value == round(value))
        else f"{value:#.3g}"
    )


def _say(line: str, style: str = "") -> None:
    Console().print(Text(printable(line), style), soft_wrap=True)
