"""Turns docstrings into the Markdown of the reference pages."""

import inspect
import posixpath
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
    "ms_median": "ms",
    "ms_p99": "ms",
} | {unit: unit for unit in ("m", "s", "deg", "rad", "px")}
SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
# Bounds of this size only keep arithmetic from overflowing, and tell the reader nothing.
_UNBOUNDED = 1e12


class UndescribedError(Exception):
    """The code lacks a text that the reference needs."""


def unit_of(key: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if key.endswith(f"_{ending}")), "")


def span(bounds: Iterable[tuple[float | None, str]]) -> str:
    """What follows "number": the tightest of `bounds`, each a value and a key of `SIGNS`."""
    stated = [(v, sign) for v, sign in bounds if v is not None and abs(v) < _UNBOUNDED]
    low = max((one for one in stated if one[1] in ("ge", "gt")), default=None)
    high = min((one for one in stated if one[1] in ("le", "lt")), default=None)
    if low and high and (low[1], high[1]) == ("ge", "le"):
        return f", {low[0]:.12g} to {high[0]:.12g}"
    return ",".join(f" {SIGNS[sign]} {value:.12g}" for value, sign in filter(None, [low, high]))


def meaning(text: str | None, of: str) -> str:
    """`text` on one line. It must be there, and end as a sentence does."""
    line = " ".join((text or "").split())
    if not line.endswith("."):
        raise UndescribedError(f"{of} has no description; write one, in whole sentences")
    return with_links(line)


def unset(text: str) -> str:
    """What the column of defaults says where the code has no value, and the meaning is `text`."""
    return "see meaning" if re.search(r"\b(by|the) default\b", text, re.IGNORECASE) else "not set"


def unwrapped(docstring: str | None) -> str:
    """Each paragraph and each item of a list on one line."""
    return with_links(re.sub(r"(?<=\S)\n(?!\n|- ) *", " ", inspect.cleandoc(docstring or "")))


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |" for line in lines)


def link(title: str) -> str:
    """To the heading `title` on the same page."""
    anchor = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
    return f"[{title}](#{anchor})"


def with_links(docstring: str) -> str:
    """A docstring names a page as docs/NAME.md, which becomes a link."""

    def linked(found: re.Match[str]) -> str:
        return f"[{found[1]}]({posixpath.relpath(found[1], 'reference')})"

    return re.sub(r"\bdocs/([\w/-]+\.md)", linked, docstring)


def joined(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def details(docstring: str | None) -> str:
    """All but the first line."""
    return unwrapped(docstring).partition("\n\n")[2]


def listed(docstring: str | None, *headings: str) -> str:
    """The details, with their closing list of "- `name`: meaning" set as a table."""
    before, *items = re.split(r"^- ", details(docstring), flags=re.MULTILINE)
    if not items:
        raise UndescribedError(f"the docstring that lists each {headings[0]} has no list")
    rows = (item.partition(": ") for item in items)
    return joined(before.strip(), table(headings, ((k, meaning(text, k)) for k, _, text in rows)))
