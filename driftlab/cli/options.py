"""The arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from driftcore.errors import InputError

ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A bundled scenario's name, a TOML file, or a run folder to repeat.",
    ),
]
Estimators = Annotated[
    list[str] | None,
    typer.Option(
        "--estimator",
        metavar="NAME",
        help="An estimator to run: a name, file.py:Class or module:Class. It may be "
        "repeated. It replaces the scenario's estimators, and those that stay keep "
        "their options and limits. Each one's baseline, such as dead-reckoning, is "
        "added. By default the estimators of the scenario or the recording run, or else"
        " fusion.",
    ),
]
Without = Annotated[
    list[str] | None,
    typer.Option(
        "--without",
        metavar="SENSOR",
        help="A sensor to leave out. It may be repeated. It applies to fusion, and to any "
        "other estimator that has the option 'without'.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change one scenario key, as in sensors.landmarks.fov_deg=90 or "
        "events.0.at_s=5. It may be repeated. The value is read as TOML, or else as "
        "plain text.",
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=0, help="The seed of all random numbers. By default it is the scenario's."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The folder for the results. By default it is a new one under runs/."
    ),
]
MAP = typer.Option(
    "--map",
    metavar="MAP",
    help="The map: a world's name or file, 'world' for the scenario's own, a map_server "
    "YAML file, or a CSV file of landmarks and beacons with the columns id,x,y.",
)
RigFile = Annotated[
    str | None,
    typer.Option(
        "--rig",
        metavar="FILE",
        help="A rig file, such as calibrate writes. Its sensor keys override the source's.",
    ),
]
Record = Annotated[
    bool,
    typer.Option(
        "--record",
        help="Save the readings as recording.mcap, which replays with the same estimators "
        "and map. A live run always does so.",
    ),
]
Drive = Annotated[
    bool,
    typer.Option(
        "--drive",
        help="Let the scenario move a live robot. With --view, the keyboard can move it too.",
    ),
]
View = Annotated[
    bool, typer.Option("--view", help="Watch the run in a window. Press H there for help.")
]
Publish = Annotated[
    bool,
    typer.Option(
        "--publish",
        help="Send the estimated pose back to a live robot, over ROS 2 or its serial link. It is "
        "that of robot.steer_by, or else of the first estimator.",
    ),
]
CaptureFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Save the view with no window, as a new .mp4 or .gif, or its last frame as a .png.",
    ),
]
Speed = Annotated[
    float | None,
    typer.Option(
        metavar="X",
        min=0.01,
        max=1000,
        help="The speed of the viewer or of --capture, as a multiple of real time.",
    ),
]
From = Annotated[
    float | None,
    typer.Option(
        "--from",
        metavar="S",
        min=0,
        max=1e9,
        help="The time in the run at which the viewer or --capture starts.",
    ),
]
PauseAt = Annotated[
    float | None,
    typer.Option(
        metavar="S",
        min=0,
        max=1e9,
        help="The time in the run at which the viewer pauses, or --capture ends.",
    ),
]
Figures = Annotated[
    str | None,
    typer.Option(
        metavar="pdf,svg,png", help="Also write figures for print, in one or more of these formats."
    ),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print metrics.json on standard output, and nothing else.")
]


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
