"""Writes measured rows into docs/reference/benchmarks.md, each table between its two marks."""

import importlib.metadata
import os
import platform
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path

from benchmarks import peers
from benchmarks.measure import ROOT, Row

# The page to fill, and the distributions whose versions it states.
_PAGE = ROOT / "docs" / "reference" / "benchmarks.md"
_OURS = "numba", "numpy", "scipy", "opencv-python-headless"
_THEIRS = "ir-sim", "roboticstoolbox-python", "kiss-icp", "kiss-slam", "gtsam", "filterpy", "vqf"


def cells(row: Row) -> list[str]:
    """Work, ours, against, ratio, and the verdict if it has a target."""
    ratio = row.measured / row.against
    amounts = [f"{_short(value)} {row.unit}".strip() for value in (row.measured, row.against)]
    if row.at_most is None:
        return [row.what, *amounts, _short(ratio), ""]
    verdict = "met" if ratio <= row.at_most else f"**missed**, by {ratio / row.at_most:.2f} times"
    return [row.what, *amounts, _short(ratio), f"{row.at_most:g}: {verdict}"]


def table(rows: Sequence[Row]) -> str:
    lines = [["work", "measured", "against", "ratio", "at most", "agreement"], ["---"] * 6]
    lines += [[*cells(row), row.check] for row in rows]
    columns = [column for column in zip(*lines, strict=True) if any(column[2:])]
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def fill(**blocks: str) -> None:
    text = _PAGE.read_text(encoding="utf-8")
    for name, block in blocks.items():
        before, rest = text.split(opening := f"<!-- {name} -->\n")
        text = before + opening + block + "\n" + rest[rest.index("<!-- end -->") :]
    _PAGE.write_text(text, encoding="utf-8")


def setting() -> str:
    """The machine and the versions."""
    ours = [f"{name} {importlib.metadata.version(name)}" for name in _OURS]
    script = "import importlib.metadata as m, sys; print(*map(m.version, sys.argv[1:]))"
    versions = subprocess.check_output([peers.PYTHON, "-c", script, *_THEIRS], text=True).split()
    theirs = [" ".join(pair) for pair in zip(_THEIRS, versions, strict=True)]
    return (
        f"- Machine: {os.cpu_count()} cores of {_processor()}, {platform.system()} "
        f"{platform.machine()}\n"
        f"- Ours: Python {platform.python_version()}, {', '.join(ours)}\n"
        f"- Peers: {', '.join(theirs + _mrpt())}"
    )


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def _processor() -> str:
    facts = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.+)", facts.read_text()) if facts.exists() else None
    return found[1] if found else platform.processor()


def _mrpt() -> list[str]:
    try:
        asking = ["dpkg-query", "--show", "--showformat=${Version}", "mrpt-apps"]
        return [f"mrpt-apps {subprocess.check_output(asking, text=True)}"]
    except (OSError, subprocess.CalledProcessError):
        return []
