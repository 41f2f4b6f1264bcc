"""Makes a registered kind of a user's `CustomSensor`, and a stand-in for one that is not loaded.

Only `load_kind` runs a user's code. Looking a kind up in the registry never does, so a recording
may name whatever it likes.
"""

import dataclasses
import functools
import keyword
import re
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from pydantic import create_model

from driftcore.errors import InputError, log, printable, unknown
from driftcore.io.plugins import load_module
from driftcore.sensors import quantities
from driftcore.sensors.base import ReadingCheck, Sensor
from driftcore.sensors.custom import CustomSensor, Measurement
from driftcore.sensors.kind import Column, Layout, ReadingFormat, SensorKind, TableForm
from driftcore.sensors.registry import KINDS, READING_FORMATS, register, register_formats

_UNITS = {
    "_m_s2": quantities.ACCELERATION,
    "_m_s": quantities.SPEED,
    "_rad_s": quantities.ANGULAR_RATE,
    "_rad": quantities.ANGLE,
    "_m": quantities.LENGTH,
    "_s": quantities.DURATION,
}
"""By the ending of a column's name. A longer ending comes before one that it ends in."""
_MOST_COLUMNS = 100
"""It is chosen."""
_ADVICE = "holds the readings of a sensor of your own; declare it in a rig file"


def is_plug_in(kind: object) -> bool:
    return isinstance(kind, str) and (":" in kind or kind.endswith(".py"))


def load_kind(reference: str) -> type[CustomSensor]:
    """Run the code of `file.py:Class` or `module:Class`, and register the kind under that name."""
    if reference.endswith(".py"):
        raise InputError(f"{reference}: name the class too, as {reference}:MySensor")
    place, _, name = reference.rpartition(":")
    classes = {
        key: value
        for key, value in vars(load_module(place)).items()
        if isinstance(value, type) and issubclass(value, CustomSensor) and value is not CustomSensor
    }
    if name not in classes:
        raise InputError(f"{place}: {unknown('subclass of driftlab.CustomSensor', name, classes)}")
    try:
        entry = _rig_entry(classes[name], reference)
    except Exception as error:  # Pydantic raises all sorts for an annotation that it cannot use.
        raise InputError(f"{reference}: {str(error).splitlines()[0]}") from error
    KINDS.pop(reference, None)  # The file may have changed since it was last loaded.
    register(SensorKind(entry, (_reading_format(entry.given, entry.measures),)))
    return entry


@functools.cache
def _rig_entry(written: type[CustomSensor], reference: str) -> type[CustomSensor]:
    if written.model_fields["kind"].default:
        raise ValueError("sets kind, which is its file and name; drop that line")
    for method in "predict", "noise":
        if getattr(written, method) is getattr(CustomSensor, method):
            raise ValueError(f"has no method {method}; add it")
    given, measures = _checked_columns(written.given, written.measures)
    entry = create_model(written.__name__, __base__=written, kind=(str, reference))
    entry.given, entry.measures = given, measures
    entry.emits = _reading_format(given, measures).reading
    entry.model_rebuild(force=True)
    return entry


def _checked_columns(given: object, measures: object) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if not (isinstance(measures, tuple | list) and 0 < len(measures) <= _MOST_COLUMNS):
        raise ValueError('measures should list its columns, as measures = ("bearing_rad",)')
    if not (isinstance(given, tuple | list) and len(given) <= _MOST_COLUMNS):
        raise ValueError('given should list its columns, as given = ("id",)')
    roles = {"time", "sensor", *dir(Measurement)}
    for name in *given, *measures:
        if not (isinstance(name, str) and re.fullmatch("[a-z][a-z0-9_]{0,79}", name)):
            raise ValueError(f"the column {name!r} should be in lower case letters, digits and _")
        if re.search("_deg(_s)?$", name):
            raise ValueError(f"the column {name!r} should be in radians; end its name in _rad")
        if _column(name).is_id and name in measures:
            raise ValueError(f"the column {name!r} has no noise; move it from measures to given")
        if (role := _column(name).name) in roles or keyword.iskeyword(name):
            raise ValueError(f"the name of the column {name!r} is taken; choose another")
        roles.add(role)
    return tuple(given), tuple(measures)


def _column(name: str) -> Column:
    for ending, quantity in _UNITS.items():
        if name.endswith(ending):
            return Column(name.removesuffix(ending), quantity)
    # A header's last word may be taken for its unit, and so it may be missing.
    stem, _, last = name.rpartition("_")
    headers = f"{stem.replace('_', '')}({last})?" if stem else name
    return Column(name, headers=headers, is_id=last == "id")


@functools.cache
def _reading_format(given: tuple[str, ...], measures: tuple[str, ...]) -> ReadingFormat:
    """Kinds with the same columns share a type of reading, so one can play the other's."""
    names = *given, *measures
    reading = dataclasses.make_dataclass(
        "Measurement",
        names,
        bases=(Measurement,),
        namespace={
            "label": f"measurements of {', '.join(measures)}",
            "given": given,
            "measures": measures,
        },
        frozen=True,
        slots=True,
        eq=False,
    )
    columns = tuple(map(_column, names))
    types = [int if column.is_id else float for column in columns]
    layout = Layout(
        columns,
        lambda measurement: tuple(getattr(measurement, name) for name in names),
        lambda time, sensor, rows: reading(
            time, sensor, *(kind(value) for kind, value in zip(types, rows[0], strict=True))
        ),
    )
    table = TableForm.of(layout, _ADVICE, longest_period_s=30.0)
    return ReadingFormat(reading, layout, (table,), is_intermittent=True)


def columns_of(sensor: Sensor) -> dict[str, tuple[str, ...]] | None:
    """What a recording stores to read a user's sensor without its code; None for any other."""
    reading = sensor.gives
    if not issubclass(reading, Measurement):
        return None
    return {"given": reading.given, "measures": reading.measures}


class UnloadedSensor(Sensor):
    """A recorded sensor of a user's kind, whose code was not run. It has readings but no model.

    It does not state where the code is, so that no file that a run writes passes that on.
    """

    kind: Literal["unloaded"] = "unloaded"
    recorded: ClassVar[Mapping[str, Any]]
    """Its keys in the recording's rig."""

    def reading_check(self, name: str) -> ReadingCheck:
        log.warning(
            printable(
                f"{name!r} is a plug-in sensor, and a recording runs no code; to fuse it, add "
                f"--set rig.{name}.kind={self.recorded.get('kind')}"
            )
        )
        return ReadingCheck()


def unloaded(keys: Mapping[str, Any], columns: Mapping[str, Any]) -> UnloadedSensor:
    """From a recording, whose damage may raise a ValueError, a KeyError or a TypeError."""
    reading_format = _reading_format(*_checked_columns(columns["given"], columns["measures"]))
    if reading_format.reading not in READING_FORMATS:
        register_formats(reading_format)
    entry = create_model("UnloadedSensor", __base__=UnloadedSensor)
    entry.emits, entry.recorded = reading_format.reading, keys
    return entry.model_validate({key: keys[key] for key in Sensor.model_fields if key in keys})


def with_other_kind(sensor: Sensor, kind: str) -> tuple[type[Sensor], dict[str, Any]]:
    """The loaded `kind` that is to stand for `sensor`, and those of its keys that carry over.

    A ValueError says why it cannot.
    """
    entry = KINDS[kind].sensor
    assert issubclass(entry, CustomSensor)
    if entry.emits is not sensor.gives:
        has = columns_of(sensor)
        theirs = ", ".join(has["given"] + has["measures"]) if has else sensor.gives.label
        raise ValueError(
            f"{kind} has the columns {', '.join(entry.given + entry.measures)}, and the sensor "
            f"gives {theirs}; name a class whose columns are the same"
        )
    keys = {**getattr(sensor, "recorded", {}), **sensor.model_dump(), "kind": kind}
    return entry, {key: value for key, value in keys.items() if key in entry.model_fields}
