"""The registry of sensor kinds."""

import importlib
from collections.abc import Mapping
from typing import Any

from driftcore.errors import unknown
from driftcore.sensors.base import Reading
from driftcore.sensors.kind import Layout, ReadingFormat, SensorKind

BUILT_IN = (
    "imu",
    "odometry",
    "landmarks",
    "lines",
    "laser",
    "mirror",
    "stereo",
    "fixed_camera",
    "camera",
    "gnss",
    "compass",
    "beacons",
    "magnetometer",
)
"""Each names a module here that declares a `KIND`, and its simulator's module in sim/sensors.

Where two kinds could read the same column of a table, the earlier one has it.
"""

KINDS: dict[str, SensorKind] = {}
"""The kinds, by the value of their key `kind`."""
READING_FORMATS: dict[type[Reading], ReadingFormat] = {}
"""The formats, by the type of reading. Several kinds may give the same type."""


def register(kind: SensorKind) -> None:
    """Make a kind known to rigs, tables, recordings, the serial protocol and `inspect`.

    A ValueError says what is wrong with the declaration, and then nothing is registered.
    """
    if KINDS.get(kind.name, kind) != kind:
        raise ValueError(f"there is already a sensor kind {kind.name!r}; choose another name")
    declared = {reading_format.reading for reading_format in kind.formats}
    for reading in kind.reading_types:
        if reading not in declared:
            raise ValueError(f"the kind {kind.name!r} gives {reading.__name__}; add its format")
    register_formats(*kind.formats)
    KINDS[kind.name] = kind


def register_formats(*formats: ReadingFormat) -> None:
    """Make types of reading known, whether or not a sensor kind gives them."""
    for new in formats:
        if READING_FORMATS.get(new.reading, new) != new:
            raise ValueError(f"{new.reading.__name__} already has a format; use that one")
    READING_FORMATS.update({new.reading: new for new in formats})


def layout_of(reading_type: type[Reading]) -> Layout:
    """The layout of a registered type of reading that is not a picture."""
    layout = READING_FORMATS[reading_type].layout
    assert layout, f"{reading_type.__name__} declares no layout"
    return layout


def reading_type_of(table: Mapping[str, Any]) -> type[Reading]:
    """What a sensor will send, from its kind and output alone; a ValueError if those are bad."""
    if str(table["kind"]) not in KINDS:
        raise ValueError(unknown("kind", table["kind"], KINDS))
    return KINDS[table["kind"]].sends(table)


for _module in BUILT_IN:
    register(importlib.import_module(f"{__package__}.{_module}").KIND)
