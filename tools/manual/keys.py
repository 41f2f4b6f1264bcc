"""The reference of keys, from the models that check scenarios, worlds, rigs and options."""

from collections.abc import Iterable, Iterator
from typing import get_args

from driftcore.geometry.geodesy import Datum
from driftcore.sensors.base import Axes, Sensor, SpatialMount
from driftcore.sensors.fixed_camera import CameraPlacement
from driftcore.sensors.odometry import MotionNoise
from driftcore.sensors.registry import BUILT_IN, KINDS
from driftcore.settings import Placement
from estimators.registry import _BUILT_IN as ESTIMATORS
from estimators.registry import find_estimator
from hardware.logs.formats import FORMATS
from hardware.rigs.device_configs import AnyDeviceConfig
from hardware.rigs.rig_file import RigFile
from scenarios.assembly import _CommonKeys
from scenarios.rig_overlay import _Content
from scenarios.schema import Scenario
from sim.controllers import Route, RouteFile
from sim.events import Event
from sim.sensors.base import SIMULATORS, SensorConfig
from tools.manual.fields import Model, default_of, meaning_of, models_in, type_of
from tools.manual.markdown import joined, link, table, unwrapped
from worlds.camera_file import _Calibration
from worlds.config import Landmark, WorldConfig
from worlds.map_server import _Description

_INTRODUCTION = """\
# Keys

This page lists every key of scenarios, worlds, rig files and maps.
[Scenarios](../scenarios.md) shows how to write such files. On the command line, `--set` changes
a scenario's key by its dotted path, as in `--set sensors.laser.beams=90`.

- A key ends in its unit. Any angle may be given as `_deg` or as `_rad`.
- The word *sigma* in a key means a standard deviation. A *share* is a fraction, where 1 is all.
- A *string* is text in quotes. A *table* is a `[section]`, or `{ key = value }` on one line.
- A path starts from the folder of the file that holds it.
- In a TOML file, unknown keys, NaN and infinity are refused, and sizes have
  [limits](../limits.md)."""

_SENSORS = """\
Each sensor is a table `[sensors.NAME]`. Its key `kind` is one of the kinds below, or
`"my.py:Kind"` for [a sensor of your own](../own-sensor.md). By default the kind is the name.

*Rig keys* are what a person can know about a sensor, and the estimators are told them. They go
under `sensors.NAME` in a scenario or a rig file, or under `rig.NAME` for any source.
*Simulator keys* say what really happens. They go only under a scenario's `sensors.NAME`."""

_HEADINGS = "key", "type (unit)", "default", "meaning"
_SHARED: dict[Model, str] = {
    Placement: "Placement",
    SpatialMount: "Placement in space",
    CameraPlacement: "Camera placement",
    Axes: "Three axes",
    MotionNoise: "Motion noise",
    Datum: "Datum",
    Landmark: "Landmark",
}
# The tables that have a section of their own. Any other follows the key that holds it.
_LINKS: dict[Model, str] = {
    WorldConfig: link("World"),
    SensorConfig: link("Sensors"),
    **dict.fromkeys(models_in(Event), link("Events")),
    **dict.fromkeys(models_in(AnyDeviceConfig), link("Devices")),
    **{model: link(title) for model, title in _SHARED.items()},
}
_TITLES: dict[Model, str] = {Route: "`robot.route`", RouteFile: "`robot.route` from a file"}

# The loader expands short forms and takes some keys out before a model sees the table.
_WRITTEN_AS = {
    "world": f"string or {link('World')}",
    "source": f"string or {link('Source')}",
    "estimators": f"list of strings, or table of {link('Estimators')}",
    "robot.controller": "string or table",
}
_DEFAULTS = {"name": "the file's name", "world": "empty", "source": "the simulator"}
_OVERLAY = "Laying one rig over another"
_RIG_FILE = "`rig_file`", "string", "not set", f"A rig file of changes: see {link(_OVERLAY)}."
_SOURCE_PATHS = (
    ("`path`", "string", "required", "The log's file or folder, or a rig file."),
    (
        "`truth`",
        "string",
        "not set",
        "A file of the true path, in place of any that the log holds.",
    ),
)


def page() -> str:
    sections = {
        "Scenario": _described(Scenario, "", more=[_RIG_FILE]),
        "Events": _kinds("Event", models_in(Event), "Each entry of `events` has a `kind`."),
        "World": _described(WorldConfig, "world."),
        "Sensors": joined(_SENSORS, *_sensors()),
        "Source": joined(*_sources()),
        "Estimators": joined(*_estimators()),
        "Rig file": _described(RigFile, ""),
        "Devices": _kinds(
            "Device", models_in(AnyDeviceConfig), "Each table `[devices.NAME]` has a `kind`."
        ),
        _OVERLAY: unwrapped(_Content.__doc__),
        "Occupancy map": _described(_Description, ""),
        "Camera calibration file": _described(_Calibration, ""),
        "Shared tables": joined(
            "Several keys hold one of these tables, as in `mount = { x_m = 0.1, yaw_deg = 90 }`.",
            *(joined(f"### {title}", _described(model, "")) for model, title in _SHARED.items()),
        ),
    }
    contents = f"Contents: {', '.join(map(link, sections))}."
    return joined(_INTRODUCTION, contents, *(f"## {t}\n\n{text}" for t, text in sections.items()))


def _described(model: Model, path: str, more: Iterable[tuple[str, ...]] = ()) -> str:
    keys = table(_HEADINGS, [*(_row(model, key, path) for key in model.model_fields), *more])
    return joined(unwrapped(model.__doc__), keys, *_inner_tables(model, path))


def _inner(model: Model, path: str) -> Iterator[tuple[Model, str, str]]:
    """The tables in `model` that have no section of their own, with their paths and titles."""
    for key, field in model.model_fields.items():
        for inner in models_in(field.annotation):
            if inner not in _LINKS:
                yield inner, f"{path}{key}.", _TITLES.get(inner, f"`{path}{key}`")


def _inner_tables(model: Model, path: str) -> Iterator[str]:
    for inner, inner_path, title in _inner(model, path):
        yield joined(f"### {title}", _described(inner, inner_path))


def _row(model: Model, key: str, path: str = "") -> tuple[str, ...]:
    field = model.model_fields[key]
    links = _LINKS | {inner: link(title) for inner, _, title in _inner(model, path)}
    kind, default = type_of(key, field, links), default_of(model, key)
    if model is Scenario or path == "robot.":
        kind, default = _WRITTEN_AS.get(path + key, kind), _DEFAULTS.get(path + key, default)
    return f"`{key}`", kind, default, meaning_of(model, key)


def _keys(model: Model, keys: Iterable[str], path: str = "") -> str:
    rows = [_row(model, key, path) for key in keys if key != "kind"]
    return table(_HEADINGS, rows) if rows else ""


def _kinds(noun: str, models: Iterable[Model], introduction: str) -> str:
    parts = [introduction]
    for model in models:
        (kind,) = get_args(model.model_fields["kind"].annotation)
        parts += [
            f"### {noun} `{kind}`",
            unwrapped(model.__doc__),
            _keys(model, model.model_fields, f"{kind}."),
        ]
        parts += _inner_tables(model, f"{kind}.")
    return joined(*parts)


def _sensors() -> Iterator[str]:
    common = SensorConfig.model_fields
    kinds = sorted(module.replace("_", "-") for module in BUILT_IN)
    yield f"The kinds are {', '.join(link(f'Sensor `{k}`').replace('Sensor ', '') for k in kinds)}."
    yield from (
        "### Every sensor",
        "Each kind below adds to these keys.",
        "Rig keys:",
        _keys(Sensor, Sensor.model_fields),
    )
    yield from ("Simulator keys:", _keys(SensorConfig, _beyond(SensorConfig, Sensor)))
    for kind in kinds:
        rig, simulated, path = KINDS[kind].sensor, SIMULATORS[kind], f"sensors.{kind}."
        # A key of every sensor is repeated only where this kind has another type or default.
        own = [
            key
            for key in simulated.model_fields
            if key != "kind"
            and (key not in common or _row(simulated, key, path) != _row(SensorConfig, key))
        ]
        rows = [_rig_row(rig, simulated, key, path) for key in own if key in rig.model_fields]
        yield from (f"### Sensor `{kind}`", unwrapped(rig.__doc__), unwrapped(simulated.__doc__))
        yield from ("Rig keys:", table(_HEADINGS, rows), "Simulator keys:")
        yield _keys(simulated, (key for key in own if key not in rig.model_fields), path)
        yield from _inner_tables(simulated, path)


def _beyond(model: Model, base: Model) -> list[str]:
    return [key for key in model.model_fields if key not in base.model_fields]


def _rig_row(rig: Model, simulated: Model, key: str, path: str) -> tuple[str, ...]:
    name, kind, default, text = _row(rig, key, path)
    if (other := default_of(simulated, key)) != default:
        default += f"; in the simulator {other}"
    return name, kind, default, text


def _sources() -> Iterator[str]:
    yield "These keys go under `source`. [Logs](../logs.md) shows how to use them."
    common = (_row(_CommonKeys, key) for key in _CommonKeys.model_fields)
    yield table(_HEADINGS, [*_SOURCE_PATHS, *common])
    for name, log_format in FORMATS.items():
        if keys := _keys(log_format.options, log_format.options.model_fields):
            yield from (f"### Source `{name}`", f"Further keys for {log_format.summary}.", keys)


def _estimators() -> Iterator[str]:
    yield "An estimator's options go under `estimators.NAME`: `--set estimators.mcl.particles=500`."
    for name in ESTIMATORS:
        estimator = find_estimator(name)
        yield from (f"### Estimator `{name}`", unwrapped(estimator.__doc__).partition("\n")[0])
        yield _keys(estimator.Options, estimator.Options.model_fields) or "It has no options."
