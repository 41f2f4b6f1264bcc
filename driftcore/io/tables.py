"""Tables of numbers as people and programs save them.

Every reader of text accepts these variations, within the sizes in docs/limits.md:

- **Encoding.** UTF-8, UTF-16 and UTF-32 are read, with or without gzip, and with any line ends.
  Anything else is read as Windows-1252, which leaves keys and numbers right in any legacy code
  page.
- **Cells.** They may be separated by spaces, tabs, commas, semicolons or bars, and may be quoted.
  Columns of words may stand beside the numbers.
- **Numbers.** They may have exponents, and a decimal comma if the comma is not the separator. A
  whole number may be written like `27.000`. g2o files and CARMEN logs may have decimal commas and
  other separators too.
- **Times.** They may be numbers, times of day, or ISO dates, which are UTC unless they say
  otherwise.
- **Headers.** Letter case and spacing do not matter, in headers or in YAML keys. TOML keys must be
  exact.
- **Other lines.** Comments that start with `#` or `%`, empty rows, titles above the numbers and
  repeated headers are ignored.

These rows are skipped, with a warning that counts them:

- a row with NaN, `n/a`, a spreadsheet's error or an empty cell;
- a row with a zero stamp among Unix times;
- all rows from where the clock restarts, which is a step back of over 10 s;
- text below the table, and a last line that was cut off.

Rows whose stamps step back by less are sorted, with a warning. A cut within the last number of a
log is noticed only if that column always has the same number of decimals.

A file is refused, with the line and the cause, if it has any of these:

- a row of the wrong width;
- a cell that is needed and is not a number;
- separators between thousands;
- ambiguous dates, such as 01/02/2024;
- stamps that a spreadsheet has rounded until they repeat, such as `1.40364E+18`.
"""

import itertools
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats, Ints, Mask
from driftcore.bounds import MAX_TABLE_BYTES
from driftcore.errors import InputError, log
from driftcore.io.table_layout import Layout, Line, is_comment, is_row, starts_with_word, to_number
from driftcore.io.text import CUT_OFF, check_count, read_lines, warn_skipped

ENDLESS = 1e20
"""A number this large counts as infinite. It is chosen above nanosecond stamps, about 1e18."""

_RESTART_S = 10.0
"""A stamp that steps back by more than this means that the clock restarted. It is chosen."""
_BLOCK_ROWS = 4096
"""The rows that are parsed at a time. The number is chosen."""
_HEADER_LINES = 20
"""The most lines above the first row that are kept as possible headers. The number is chosen."""


@dataclass(frozen=True)
class Table:
    """The numbers of a file, each row with the line that it came from."""

    path: Path
    values: Floats
    lines: Ints
    layout: Layout
    texts: dict[int, NDArray[np.str_]] = field(default_factory=dict)
    """The cells of the columns that are not all numbers, where such were allowed."""

    def __len__(self) -> int:
        return len(self.values)

    def numbers(self, column: int) -> Floats:
        """With dates as seconds since 1970, in UTC unless they say otherwise."""
        if column not in self.texts:
            return self.values[:, column]
        cells = zip(self.texts[column].tolist(), self.lines.tolist(), strict=True)
        return np.array([self.layout.value(cell, line) for cell, line in cells])

    def stamps(self, column: int = 0) -> Floats:
        """The same, unless they have lost the digits that tell them apart."""
        stamps = self.numbers(column)
        if column in self.layout.rounded and 0 < len(np.unique(stamps)) <= len(stamps) / 2:
            raise self.error(
                0,
                f"the stamps are rounded to {stamps[0]:G}, as a spreadsheet does; "
                "save them with all their digits",
            )
        return stamps

    def words(self, column: int) -> NDArray[np.str_]:
        return self.texts.get(column, np.char.mod("%g", self.values[:, column]))

    def error(self, row: int | np.integer, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def without(self, bad: Mask, reason: str) -> "Table":
        """The other rows, with one warning that counts the `bad` ones."""
        warn_skipped(self.path, self.lines[bad].tolist(), reason)
        return self.rows(~bad) if bad.any() else self

    def rows(self, index: Mask | Ints) -> "Table":
        texts = {column: cells[index] for column, cells in self.texts.items()}
        return replace(self, values=self.values[index], lines=self.lines[index], texts=texts)

    def finite(self) -> "Table":
        usable: Mask = np.all(np.abs(self.values) < ENDLESS, axis=1)
        return self.without(~usable, "with NaN or an endless number")

    def integers(self, column: int, meaning: str) -> Ints:
        values = self.values[:, column]
        for row in np.flatnonzero((values != np.round(values)) | (np.abs(values) > 2**53)):
            raise self.error(row, f"the {meaning} {values[row]} should be a whole number")
        return values.astype(np.int64)

    def order_by(self, seconds: Floats) -> Ints:
        """The rows that `in_time_order` would keep if `seconds` were the first column."""
        index = replace(self, values=np.column_stack([seconds, np.arange(len(self))]), texts={})
        return index.finite()._sorted().values[:, 1].astype(np.int64)

    def in_time_order(self, ticks_per_second: float = 1.0) -> "Table":
        """Sorted by the first column, in seconds, without what an unset or restarted clock left."""
        timed = [bool(re.match("time|stamp|t$", name)) for name in self.layout.names]
        if any(timed) and not timed[0]:
            raise InputError(
                f"{self.path}: has its time in column {timed.index(True) + 1}; put it first"
            )
        values = np.column_stack([self.stamps() / ticks_per_second, self.values[:, 1:]])
        return replace(self, values=values)._sorted()

    def _sorted(self) -> "Table":
        stamps, table = self.values[:, 0], self
        # Nanoseconds that count from zero are as large, but do not leap from it.
        if len(stamps) and stamps[stamps > 0].min(initial=np.inf) * 2 > np.median(stamps) > 1e8:
            table = self.without(stamps <= 0, "with a zero stamp among epoch stamps")
        steps = np.diff(table.values[:, 0])
        (jumps,) = np.nonzero(steps < -_RESTART_S)
        if 0 < len(jumps) <= 3:  # More steps back mean that the table was sorted by another column.
            is_later = np.arange(len(table)) > jumps[0]
            table = table.without(
                is_later, f"from where the clock restarts, {-steps[jumps[0]]:.0f} s back"
            )
        back = np.flatnonzero(np.diff(table.values[:, 0]) < 0)
        if len(back):
            log.warning(
                f"{self.path}, line {table.lines[back[0] + 1]}: the stamps step back "
                f"({len(back)} in all); the rows were sorted by time"
            )
        return table.rows(np.argsort(table.values[:, 0], kind="stable"))


def read_table(
    path: Path, columns: Sequence[str] = (), *, with_text: bool = False, warns: bool = True
) -> Table:
    """Read rows of numbers split by spaces, tabs, commas, semicolons or bars.

    Comments (# or %), empty rows, and text above and below the numbers are passed over, as is a
    last line that was cut off. Anything else that is not a row is an error, never a guess.
    `columns` names the numbers that each row must hold; without it most rows set the width.
    Columns of words are left out, unless `with_text`, which is for tables that go by their headers.
    `warns` is off for a second reading.
    """
    blocks, rows, widths = [], 0, dict[int, int]()
    for block in read_blocks(path, columns, with_text=with_text, warns=warns):
        blocks.append(block)
        rows += len(block)
        widths |= {c: max(widths.get(c, 0), cells.itemsize) for c, cells in block.texts.items()}
        if rows * (8 * (block.values.shape[1] + 1) + sum(widths.values())) > MAX_TABLE_BYTES:
            raise InputError(
                f"{path}: would take more than the limit of {MAX_TABLE_BYTES >> 20} MiB of "
                "memory; split it, or drop columns"
            )
    texts = {
        column: np.concatenate(
            [b.texts.get(column, b.values[:, column].astype(str)) for b in blocks]
        )
        for column in {column for block in blocks for column in block.texts}
    }
    values, lines = np.vstack([b.values for b in blocks]), np.hstack([b.lines for b in blocks])
    return Table(path, values, lines, blocks[0].layout, texts)


def read_blocks(
    path: Path, columns: Sequence[str] = (), *, with_text: bool = False, warns: bool = True
) -> Iterator[Table]:
    """The same table, some thousand rows at a time. There is at least one block."""
    headers, notes = deque[str](maxlen=_HEADER_LINES), list[Line]()
    body = _body(path, headers, notes)
    rows = list(itertools.islice(body, _BLOCK_ROWS))
    layout = Layout(path, list(headers), [text for _, text in rows], columns, with_text=with_text)
    while following := list(itertools.islice(body, _BLOCK_ROWS)):
        # The last rows are held back, since the end of the file is judged by them.
        yield _block(layout, rows[:-50])
        rows = rows[-50:] + following
    cut = [rows.pop()[0]] if layout.ends_short([text for _, text in rows[-50:]]) else []
    if warns:
        warn_skipped(path, [number for number, _ in notes], "of text below the table")
        warn_skipped(path, cut, CUT_OFF)
    yield _block(layout, rows)


def _body(path: Path, headers: deque[str], notes: list[Line]) -> Iterator[Line]:
    """The lines from the first row to the last. Fills in those above and below."""
    lines = (line for line in enumerate(read_lines(path), 1) if line[1].strip(",;|\"' \t\n\xa0"))
    for number, text in lines:
        if is_row(text):
            yield number, text
            break
        headers.append(text.rstrip("\n"))
    else:
        return
    repeats, may_be_words = {f"{h}\n" for h in list(headers)[-3:]}, starts_with_word(text)
    for number, text in lines:
        if is_row(text) and (may_be_words or not starts_with_word(text)):
            # A row that starts with a word, such as "Total", is a note.
            yield from notes
            notes.clear()
            yield number, text
        elif not is_comment(text) and text not in repeats:
            notes.append((number, text))
            check_count(path, len(notes), "lines of text below its rows")


def _block(layout: Layout, rows: list[Line]) -> Table:
    lines = np.array([number for number, _ in rows], dtype=np.int64)
    values = layout.plain_numbers([text for _, text in rows])
    if values is not None:
        return Table(layout.path, values, lines, layout)
    cells = [layout.row(text, number) for number, text in rows]
    values, texts = np.full((len(rows), len(layout.kept)), math.nan), {}
    for column, words in enumerate(zip(*cells, strict=True)):
        if not layout.with_text:
            values[:, column] = list(map(layout.value, words, lines.tolist()))
        elif None in (numbers := [to_number(word, layout.decimal_mark) for word in words]):
            texts[column] = np.array([word[:200] for word in words])
        else:
            values[:, column] = numbers
    return Table(layout.path, values, lines, layout, texts)
