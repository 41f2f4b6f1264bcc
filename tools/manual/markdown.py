"""Turns docstrings into the Markdown of the reference pages."""

import inspect
import re
from collections.abc import Iterable, Sequence

# By the ending of a key or a metric. A longer ending comes before one that it ends in.
_UNITS = {
    "rad_per_m": "rad/m",
    "deg_per_m": "deg/m",
    "deg_per_s": "deg/s",
    "m_per_s": "m/s",
    "per_m2": "m/m²",
    "per_m": "m/m",
    "per_rad": "1/rad",
    "per_px": "rad/px",
    "m_s2": "m/s²",
    "deg_s": "deg/s",
    "rad_s": "rad/s",
    "m_s": "m/s",
    "px2": "px²",
    "hz": "Hz",
    "ut": "µT",
    "percent": "%",
} | {unit: unit for unit in ("m", "s", "deg", "rad", "px")}


class UndescribedError(Exception):
    """The code lacks a text that the reference needs."""


def unit_of(key: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if key.endswith(f"_{ending}")), "")


def meaning(text: str | None, of: str) -> str:
    """`text` on one line. It must be there, and end as a sentence does."""
    line = " ".join((text or "").split())
    if not line.endswith("."):
        raise UndescribedError(f"{of} has no description; write one, in whole sentences")
    return line


def prose(docstring: str | None) -> str:
    """Each paragraph and each item of a list on one line."""
    return re.sub(r"(?<=\S)\n(?!\n|- ) *", " ", inspect.cleandoc(docstring or ""))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |" for line in lines)


def link(title: str) -> str:
    """To the heading `title` on the same page."""
    anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
    return f"[{title}](#{anchor})"


def joined(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
