"""Tables of numbers as people and programs save them."""

import contextlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.errors import InputError, log
from driftcore.text import read_text

_RESTART_S = 10.0

_STARTS_WITH_NUMBER = re.compile(
    r"""[\s"']*[-+\u2212]?[.,]?\d[\d.,]*(e[-+]?\d+)?(["'\s,;|]|$)""", re.I
)
_COMMENT = re.compile(r"(^|\s)#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's error value
_WORD = re.compile(r"(?<![\w.])(?!nan\b|inf)[^\W\d]{2,}", re.I)
_COMMA_IN_NUMBER = re.compile(r"""["']?[-+\u2212]?\d*(,\d+)?(e[-+]?\d+)?["']?""", re.I)


@dataclass(frozen=True)
class Table:
    """The numbers of a file, each row with the line that it came from."""

    path: Path
    values: Floats
    lines: Ints
    headers: tuple[str, ...]
    """The lines of text above the numbers."""

    def __len__(self) -> int:
        return len(self.values)

    def column_names(self) -> list[str]:
        """In lower case, from the header lines that have a cell for each column; else empty."""
        names = [""] * self.values.shape[1]
        for line in self.headers:
            line = re.sub(r"\s+(?=[\[(])", "", line.lstrip("#% \t").lower())
            for pattern in "[,;|\t]", r"\s+":
                cells = [cell.strip("\"' ") for cell in re.split(pattern, line.rstrip(",;|"))]
                if len(cells) == len(names):
                    names = [
                        f"{name} {cell}".strip() for name, cell in zip(names, cells, strict=True)
                    ]
                    break
        return names

    def error(self, row: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def without(self, bad: Mask, reason: str) -> "Table":
        """The other rows, with one warning that counts the `bad` ones."""
        if not bad.any():
            return self
        _warn_skipped(self.path, self.lines[bad].tolist(), reason)
        return self.rows(~bad)

    def rows(self, index: Mask | Ints) -> "Table":
        return Table(self.path, self.values[index], self.lines[index], self.headers)

    def finite(self) -> "Table":
        usable: Mask = np.all(
            np.abs(self.values) < 1e20, axis=1
        )  # nanosecond stamps are about 1e18
        return self.without(~usable, "with NaN or an endless number")

    def integers(self, column: int, meaning: str) -> Ints:
        values = self.values[:, column]
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 2**53)):
            raise self.error(row, f"the {meaning} {values[row]} should be a whole number")
        return values.astype(np.int64)

    def in_time_order(self) -> "Table":
        """Sorted by the first column, in seconds, without what an unset or restarted clock left."""
        stamps, table = self.values[:, 0], self
        if len(stamps) and np.median(stamps) > 1e8:
            table = self.without(stamps <= 0, "with a zero stamp among epoch stamps")
        steps = np.diff(table.values[:, 0])
        (leaps,) = np.nonzero(steps < -_RESTART_S)
        if 0 < len(leaps) <= 3:  # more are a table that was sorted by another column
            is_later = np.arange(len(table)) > leaps[0]
            table = table.without(
                is_later, f"from where the clock restarts, {-steps[leaps[0]]:.0f} s back"
            )
        back = np.flatnonzero(np.diff(table.values[:, 0]) < 0)
        if len(back):
            log.warning(
                f"{self.path}, line {table.lines[back[0] + 1]}: the stamps step back "
                f"({len(back)} in all); the rows were sorted by time"
            )
        return table.rows(np.argsort(table.values[:, 0], kind="stable"))


def read_table(path: Path, columns: Sequence[str] | None = None) -> Table:
    """Read rows of numbers split by spaces, tabs, commas, semicolons or bars.

    Comments (# or %), empty rows, and text above and below the numbers are passed over, as is a
    last line that was cut off. Anything else that is not a row is an error, never a guess.
    `columns` names what each row must hold; without it the first row sets the width.
    """
    text = read_text(path)
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), start=1)]
    lines = [(n, line) for n, line in lines if line.strip(",;|\"' \t")]
    first = next((i for i, (_, line) in enumerate(lines) if _is_row(line)), len(lines))
    last = next((i for i in range(len(lines), first, -1) if _is_row(lines[i - 1][1])), first)
    headers = tuple(line for _, line in lines[:first])
    body = [
        (n, line)
        for n, line in lines[first:last]
        if line[0] not in "#%" and line not in headers[-3:]
    ]
    notes = [n for n, line in lines[last:] if line[0] not in "#%"]
    if notes:
        _warn_skipped(path, notes, "of text below the table")

    separator = _separator([line for _, line in body[:200]])
    if len(body) > 1 and body[-1][0] == text.count("\n") + 1:  # the last row has no line end
        *before, final = (_cells(line, separator) for _, line in body[-50:])
        if _is_cut(final, before):
            _warn_skipped(path, [body.pop()[0]], "cut off at the end of the file")
    values = _parse(path, body, separator, columns)
    return Table(path, values, np.array([n for n, _ in body], dtype=np.int64), headers)


def _parse(
    path: Path, body: list[tuple[int, str]], separator: str | None, columns: Sequence[str] | None
) -> Floats:
    if not body:
        return np.empty((0, len(columns or ())))
    width = len(columns or _cells(body[0][1], separator))
    with contextlib.suppress(ValueError):  # a clean table is read in one go
        values = np.loadtxt([row for _, row in body], delimiter=separator, comments=None, ndmin=2)
        if values.shape == (len(body), width):
            return values
    values = np.empty((len(body), width))
    for row, (number, line) in enumerate(body):
        cells = _cells(line, separator)
        if len(cells) != width:
            meaning = f" ({', '.join(columns)})" if columns else ""
            raise InputError(
                f"{path}, line {number}: has {len(cells)} values where {width} belong{meaning}; "
                "mend or remove the line"
            )
        values[row] = [_number(cell, path, number) for cell in cells]
    return values


def _is_row(line: str) -> bool:
    """Starts with a number and is not prose, such as the title '2009 trial, robot one'."""
    code = _COMMENT.sub("", line)
    return bool(_STARTS_WITH_NUMBER.match(code)) and len(_WORD.findall(code)) < 2


def _separator(lines: list[str]) -> str | None:
    """None stands for white space."""
    lines = [_COMMENT.sub("", line) for line in lines]
    for separator in ";|":
        if any(separator in line for line in lines):
            return separator
    spaced = [line.split() for line in lines if "," in line]
    if all(len(cells) > 1 and all(map(_COMMA_IN_NUMBER.fullmatch, cells)) for cells in spaced):
        return None
    return ","


def _cells(line: str, separator: str | None) -> list[str]:
    line = _COMMENT.sub("", line)
    if separator == "," and '"' in line:  # quotes may guard decimal commas
        line = re.sub(r'"[^"]*"', lambda quoted: quoted[0].replace(",", "."), line)
    return re.sub("[\"']", "", line).rstrip(f" \t{separator or ''}").lstrip().split(separator)


def _is_cut(last: list[str], before: list[list[str]]) -> bool:
    """Whether an unended last line lacks cells, or decimals that its column always has."""
    if len(last) != len(before[-1]):
        return len(last) < len(before[-1])
    if last[-1].lower().endswith(("e", "-", "+")):
        return True
    *usual, decimals = (len(re.sub(r"^[^.,]*", "", cells[-1])) for cells in [*before, last])
    return len(usual) >= 10 and min(usual) == max(usual) > decimals


def _number(cell: str, path: Path, line: int) -> float:
    plain = cell.strip().replace("\u2212", "-").replace(",", ".")
    try:
        return float(plain) if plain.strip() else math.nan
    except ValueError:
        raise InputError(
            f"{path}, line {line}: {cell.strip()[:40]!r} is not a number; mend or remove the line"
        ) from None


def _warn_skipped(path: Path, lines: list[int], reason: str) -> None:
    count = "1 row" if len(lines) == 1 else f"{len(lines)} rows"
    log.warning(f"{path}, line {lines[0]}: skipped {count} {reason}")
