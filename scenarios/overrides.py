"""Changes to a scenario by dotted key, as `--set` gives them."""

import tomllib
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from driftcore.errors import InputError
from driftcore.settings import other_angle_unit


def parse_override(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML, or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text}: should be KEY=VALUE, such as duration_s=30")
    return key, _value(value)


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B,C`. Commas within brackets or quotes belong to a value."""
    key, equals, values = (part.strip() for part in text.partition("="))
    listed = _value(f"[{values}]")
    if not isinstance(listed, list):
        listed = [_value(part.strip()) for part in values.split(",")]
    if not (key and equals and listed) or "" in listed:
        raise InputError(f"--vary {text}: should be KEY=A,B,C, such as duration_s=10,30")
    if any(value in listed[:place] for place, value in enumerate(listed)):
        raise InputError(f"--vary {text}: has a value twice; drop one")
    return key, listed


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def apply_override(table: dict[str, Any], key: str, value: Any) -> None:
    """Set `key` in place. A number picks an item of a list, and one past its end adds one."""
    parts = key.split(".")
    node: Any = table
    for depth, part in enumerate(parts):
        parent = ".".join(parts[:depth])
        index: str | int = part
        if isinstance(node, list):
            if not (part.isdecimal() and int(part) <= len(node)):
                raise InputError(
                    f"--set {key}: {parent} is a list; pick an item from 0 to {len(node)}"
                )
            index = int(part)
            if index == len(node):
                node.append({})
        elif not isinstance(node, dict):
            raise InputError(f"--set {key}: {parent} is a single value, with no keys below it")
        elif depth == len(parts) - 1:
            node.pop(other_angle_unit(part), None)
        else:
            node.setdefault(part, [] if parts[depth + 1].isdecimal() else {})
        if depth == len(parts) - 1:
            node[index] = plain(value)
        else:
            node = node[index]


def plain(value: Any) -> Any:
    """A copy in the types that TOML has, of whatever a Python caller gave."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value
