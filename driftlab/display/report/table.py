"""A table of means with their confidence intervals, as Markdown, LaTeX, CSV and HTML."""

import csv
import io
import json
import math
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from driftcore.errors import InputError, printable
from driftcore.io.whole_files import save_whole
from driftlab.display.labels import number
from driftlab.display.report import html
from driftlab.evaluation.intervals import Mean

_MOST_DIGITS = 5  # of a mean, however narrow its interval; chosen
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)


class Named(NamedTuple):
    """A cell that is shown by a short name. The columns and CSV have its exact value."""

    value: Any
    name: str


@dataclass(frozen=True)
class Table:
    """A table of means with their confidence intervals, from a `Sweep`."""

    headings: Mapping[str, str]
    """By the name that each column has in `columns` and in CSV."""
    rows: Sequence[Sequence[Any]]
    """A cell is a `Mean`, a `Named`, a number or text."""
    caption: str
    """A sentence that says what the numbers are."""

    def __repr__(self) -> str:
        return self.to_markdown()

    def _repr_html_(self) -> str:
        rows = (map(html.text, row) for row in self.texts())
        table = html.table([html.text(h) for h in self.headings.values()], map(list, rows))
        return f'{table}<p class="quiet">{html.text(self.caption)}</p>'

    @property
    def columns(self) -> dict[str, list[Any]]:
        """The data for `pandas.DataFrame`. An interval's ends are `NAME_low` and `NAME_high`."""
        columns: dict[str, list[Any]] = {}
        for place, name in enumerate(self.headings):
            cells = columns[name] = [_value(row[place]) for row in self.rows]
            if cells and isinstance(cells[0], Mean):
                for ending, side in ("_low", -1), ("_high", 1):
                    columns[name + ending] = [mean.value + side * mean.margin for mean in cells]
                columns[name] = [mean.value for mean in cells]
        return columns

    @property
    def is_numeric(self) -> list[bool]:
        """For each column."""
        places = range(len(self.headings))
        return [
            all(isinstance(_value(row[i]), Mean | int | float | None) for row in self.rows)
            for i in places
        ]

    def texts(self) -> list[list[str]]:
        return [[_plain(cell) for cell in row] for row in self.rows]

    def to_markdown(self) -> str:
        """Return the table and its caption as Markdown."""
        rows = [list(self.headings.values()), *self.texts()]
        rows = [[_markdown(cell) for cell in row] for row in rows]
        widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
        sides = list(zip(widths, self.is_numeric, strict=True))
        rows.insert(1, ["-" * (width - 1) + "-:"[is_right] for width, is_right in sides])
        lines = (
            " | ".join(
                cell.rjust(width) if is_right else cell.ljust(width)
                for cell, (width, is_right) in zip(row, sides, strict=True)
            )
            for row in rows
        )
        return "".join(f"| {line} |\n" for line in lines) + f"\n{_markdown(self.caption)}\n"

    def to_latex(self) -> str:
        """Return a `tabular` for the package booktabs, with the caption as a comment above it."""

        def row_of(cells: Sequence[Any], write: Callable[[Any], str]) -> str:
            return " & ".join(map(write, cells)) + r" \\"

        lines = [
            *(f"% {line}" for line in textwrap.wrap(printable(self.caption), 96)),
            r"% It needs \usepackage{booktabs}.",
            r"\begin{tabular}{" + "".join("lr"[is_right] for is_right in self.is_numeric) + "}",
            r"\toprule",
            row_of(list(self.headings.values()), _latex_heading),
            r"\midrule",
            *(row_of(row, _latex) for row in self.rows),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"

    def to_csv(self) -> str:
        """Return the table as CSV, with the numbers unrounded."""
        columns, file = self.columns, io.StringIO()
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        csv.writer(file, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
        return file.getvalue()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table in the format that the file's ending names: `.md`, `.tex` or `.csv`."""
        forms = {".md": self.to_markdown, ".tex": self.to_latex, ".csv": self.to_csv}
        if (ending := Path(path).suffix.lower()) not in forms:
            raise InputError(f"{path}: is no name for a table; end it in .md, .tex or .csv")
        save_whole(Path(path), forms[ending]().encode("utf-8", "replace"))


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def csv_cell(value: Any) -> Any:
    """A spreadsheet would take text that starts like a formula for one."""
    if type(value) in (int, float):
        return "" if math.isnan(value) else value
    text = "" if value is None else printable(as_text(value))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def rounded(mean: Mean) -> list[str]:
    """The value and its margin, or the value alone. A margin that starts with 1 to 3 keeps two
    digits, and any other one digit, much as the Particle Data Group rounds."""
    value, margin, runs = mean
    if not runs or not margin > abs(value) * 10.0**-_MOST_DIGITS:
        return [number(value)] if runs else []
    if not 1e-5 < max(abs(value), margin) < 1e6:
        return [f"{value:.2e}", f"{margin:.1e}"]
    decimals = 1 - math.floor(math.log10(2.5 * margin))
    return [f"{round(part, decimals) + 0.0:.{max(decimals, 0)}f}" for part in (value, margin)]


def _value(cell: Any) -> Any:
    return cell.value if isinstance(cell, Named) else cell


def _plain(cell: Any) -> str:
    if isinstance(cell, Named):
        return printable(cell.name)
    if isinstance(cell, Mean):
        return " ± ".join(rounded(cell)) or "-"
    if cell is None:
        return "-"
    return f"{cell:.12g}" if isinstance(cell, float) else printable(as_text(cell))


def _markdown(text: str) -> str:
    """An underscore within a word is no markup."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))


def _latex(cell: Any) -> str:
    if cell is None or (isinstance(cell, Mean) and not cell.runs):
        return "--"
    if isinstance(cell, Mean) or type(_value(cell)) in (int, float):
        text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", _plain(cell))
        return "$" + text.replace("±", r"\pm") + "$"
    return _plain(cell).translate(_LATEX)


def _latex_heading(heading: str) -> str:
    """A long one takes two lines, so that the table fits a paper's column."""
    lines = textwrap.wrap(
        printable(heading), max(10, 2 * len(heading) // 3), break_long_words=False
    )
    stacked = r"\\".join(line.translate(_LATEX) for line in lines)
    return rf"\shortstack{{{stacked}}}" if len(lines) > 1 else stacked
