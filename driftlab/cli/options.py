"""The arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from driftcore.errors import InputError

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A bundled name or a TOML file.")
]
Estimators = Annotated[
    list[str] | None,
    typer.Option(
        "--estimator",
        metavar="NAME",
        help="A name, file.py:Class or module:Class; may be repeated. "
        "By default those of the scenario or the recording, or else fusion.",
    ),
]
Without = Annotated[
    list[str] | None,
    typer.Option(
        "--without", metavar="SENSOR", help="One for fusion to leave out; may be repeated."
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
MAP = typer.Option(
    "--map", metavar="MAP", help="A world's name or file, a map_server YAML, or a CSV of id,x,y."
)
RigFile = Annotated[
    str | None,
    typer.Option("--rig", metavar="FILE", help="A rig file's sensor keys, laid over the source's."),
]
Record = Annotated[
    bool, typer.Option("--record", help="Write recording.mcap. A live run always does.")
]
Drive = Annotated[
    bool,
    typer.Option("--drive", help="Let the scenario, or with --view the keys, move a live robot."),
]
Publish = Annotated[
    bool, typer.Option("--publish", help="Send the pose back to a live robot, by ROS 2 or serial.")
]
View = Annotated[bool, typer.Option("--view", help="Watch it in a window; H there shows the keys.")]
CaptureFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The view as a new .mp4, .gif or last .png, with no window."),
]
Speed = Annotated[
    float | None,
    typer.Option(metavar="X", min=0.01, max=1000, help="Of --view or --capture: times real time."),
]
Figures = Annotated[
    str | None,
    typer.Option(metavar="pdf,svg,png", help="Also write figures for print, in these forms."),
]
Json = Annotated[bool, typer.Option("--json", help="Print metrics.json and nothing else.")]


def parse_keys(
    overrides: list[str] | None, map_name: str | None = None, rig: str | None = None
) -> dict[str, Any]:
    from scenarios.overrides import parse_override

    flags = {"prior.map": map_name, "rig_file": rig}
    keys = {key: value for key, value in flags.items() if value is not None}
    return keys | dict(map(parse_override, overrides or []))


def parse_forms(text: str | None) -> list[str]:
    forms = [] if text is None else [part.strip(" .").lower() for part in text.split(",")]
    if not set(forms) <= {"pdf", "svg", "png"}:
        raise InputError(f"--figures {text}: should be pdf, svg or png, or several as in pdf,png")
    return list(dict.fromkeys(forms))


def write_figures(results: Any, forms: list[str]) -> None:
    """Of a run's `Result` or a sweep's `Summary`, into its folder."""
    if forms:
        from driftlab.batch.figures import save_figures

        save_figures(results, results.folder, forms)


def parse_start(text: str) -> dict[str, float]:
    try:
        x, y, yaw = map(float, text.split(","))
    except ValueError:
        raise InputError(f"--start {text}: should be X,Y,YAW_DEG, such as 1.5,-2,90") from None
    return {"x_m": x, "y_m": y, "yaw_deg": yaw}
