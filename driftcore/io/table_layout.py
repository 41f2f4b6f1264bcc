"""Dialect detection for tables: the rows, the separator, and how values are spelt."""

import contextlib
import itertools
import math
import re
import statistics
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from driftcore.arrays import Floats
from driftcore.bounds import MAX_COLUMNS
from driftcore.errors import InputError

Line = tuple[int, str]
"""Its number from 1, and its text with the line feed that it had."""

_SAMPLE_ROWS = 200
"""The first rows, from which the layout is detected. The number is chosen."""
_NUMBER = r"[-+\u2212]?[.,]?\d[\d.,]*+(?:e[-+]?\d++)?"
_DATE = r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d"
_LOCAL_DATE = r"\d\d?[-/.]\d\d?[-/.]\d{2,4} \d\d?:\d\d"
_TIME_OF_DAY = r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)"
_ERROR_VALUE = r"#N/A|#[A-Z/0]++[!?]"
"""A spreadsheet's error value, such as #DIV/0!."""
_VALUE = (
    rf"""[\s"']*+(?:{_NUMBER}(?=["'\s,;|]|$)|(?:{_DATE}|{_LOCAL_DATE}|{_TIME_OF_DAY})[\d:.Z+-]*+)"""
)

_PLAIN_ROW = re.compile(r"[-+]?\d[\d.]*+[,;\t ][-+\d.,;\t eE]*+\n")
_ONE_VALUE = re.compile(rf"""{_VALUE}|[\s"']*+(?:{_ERROR_VALUE})""", re.I)
_TWO_VALUES = re.compile(rf"""{_VALUE}["'\s,;|]*+{_VALUE}""", re.I)
_COMMENT = re.compile(rf"(^|\s)(?!{_ERROR_VALUE})#.*")
_WORD = re.compile(r"(?<![\w.])(?!nan\b|inf)[^\W\d]{2,}", re.I)
_NOT_A_NUMBER = re.compile(r"(?<=[,;])-?(?:nan|inf)\b", re.I)
_NOT_GIVEN = re.compile(rf"|n/?a|null|none|{_ERROR_VALUE}", re.I)
_QUOTED = re.compile(r'"[^"]*+"')
_DECIMAL_COMMA = re.compile(r"""["']?[-+\u2212]?\d[\d:T-]*+,\d++(e[-+]?\d+|Z)?["']?""", re.I)
_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}([.,])\d{3}")
_SHORT_EXPONENT = re.compile(r"\d([.,]\d{0,9})?e\+?(0?9|1\d)", re.I)


def is_comment(line: str) -> bool:
    return line.lstrip()[:1] == "%" or bool(_COMMENT.match(line.lstrip()))


def is_row(line: str) -> bool:
    """Not prose, such as the title '2009 trial, robot one', nor a lone date."""
    if _PLAIN_ROW.fullmatch(line):
        return True
    code = _NOT_A_NUMBER.sub("0", _COMMENT.sub("", line))
    if _PLAIN_ROW.fullmatch(code) or _TWO_VALUES.match(code):
        return True
    if (
        re.match(rf"""[\s"']*+{_NUMBER}(["'\s,;|]|$)""", code, re.I)
        and len(_WORD.findall(code)) < 2
    ):
        return True
    cells = [cell for cell in re.split(r"[,;|\t]", code) if cell.strip()]
    count = sum(bool(_ONE_VALUE.match(cell)) and len(_WORD.findall(cell)) < 2 for cell in cells)
    return count >= max(2, len(cells) / 3) and not is_comment(line)


def starts_with_word(line: str) -> bool:
    return not line[0].isdigit() and bool(re.match(r"""[ "']*+(?!nan\b|inf)[^\W\d]""", line, re.I))


def find_separator(lines: Sequence[str]) -> str | None:
    """The one that most lines have. None stands for white space."""
    lines = [_COMMENT.sub("", _QUOTED.sub("0", line)) for line in lines]
    for separator in ";|":
        if 2 * sum(separator in line for line in lines) >= max(len(lines), 1):
            return separator
    has_commas = [
        any(
            "," in word and (len(words) == 1 or not _DECIMAL_COMMA.fullmatch(word))
            for word in words
            if len(word) == 1 or not word.strip(",").isalpha()
        )
        for words in map(str.split, lines)
    ]
    return "," if 2 * sum(has_commas) >= max(len(lines), 1) else None


def split_cells(line: str, separator: str | None) -> list[str]:
    """Without quotes, padding or a comment."""
    hidden: list[str] = []
    if '"' in line:  # No text has a NUL, so one can stand in for what is quoted.
        hidden = _QUOTED.findall(line)[::-1]
        line = _QUOTED.sub("\0", line)
    line = _COMMENT.sub("", line) if "#" in line else line
    if separator is None and ":" in line:
        line = re.sub(r"(?<=\d[-/]\d\d[-/]\d\d) (?=\d\d:\d\d)", "T", line)
    cells = line.split(separator)
    if hidden:
        cells = [re.sub("\0", lambda _: hidden.pop(), cell) for cell in cells]
    return [cell.strip("\"' \t\n\xa0") for cell in cells]


def to_number(cell: str, decimal_mark: str = "") -> float | None:
    """NaN for an empty cell. None for a word, or where a mark may be one of thousands."""
    if decimal_mark and (grouped := _THOUSANDS.fullmatch(cell)) and grouped[1] != decimal_mark:
        return None
    try:
        return float(cell.replace("\u2212", "-").replace(",", ".")) if cell else math.nan
    except ValueError:
        return None


def to_seconds(cell: str) -> float | None:
    """An ISO date since 1970, in UTC unless it says otherwise; or a time of day."""
    if re.match(_DATE, cell):
        with contextlib.suppress(ValueError):
            moment = datetime.fromisoformat(cell.replace("/", "-").replace(" UTC", "Z"))
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if clock := re.fullmatch(_TIME_OF_DAY, cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    return None


class Layout:
    """What the first rows show, and the later ones are held to."""

    def __init__(
        self,
        path: Path,
        headers: list[str],
        rows: list[str],
        columns: Sequence[str],
        *,
        with_text: bool,
    ) -> None:
        self.path, self.with_text, self._columns = path, with_text, columns
        is_last_whole = len(rows) < 2 or rows[-1].endswith("\n")
        rows = (rows if is_last_whole else rows[:-1])[:_SAMPLE_ROWS]
        self.separator = find_separator(rows) or ("\t" if self._is_tabbed(rows) else None)
        sample = [split_cells(row, self.separator) for row in rows]
        self._width = statistics.mode(map(len, sample)) if sample else len(columns)
        if self._width > MAX_COLUMNS:
            raise InputError(
                f"{path}: has more than the limit of {MAX_COLUMNS:,} columns; drop some"
            )
        by_column = [[row[i] for row in sample if i < len(row)] for i in range(self._width)]

        self.kept = list(range(self._width)) if with_text else self._of_numbers(by_column)
        """The places of the cells that are read."""
        self._headings = [c for h in headers if (c := _headings(h, self._width, self.separator))]
        self.names = self._joined(self._headings)
        """Of the columns kept: in lower case, and empty where no header has a cell for each."""
        kept = [by_column[place] for place in self.kept if place < self._width]
        self.rounded = {i for i, c in enumerate(kept) if all(map(_SHORT_EXPONENT.fullmatch, c))}
        """The columns whose numbers are large, and have few digits."""
        sure = [c for cells in kept for c in cells if not _THOUSANDS.fullmatch(c) and to_number(c)]
        marks = set(".,").intersection("".join(sure))
        self.decimal_mark = marks.pop() if len(marks) == 1 else ""

    def names_with(self, is_needed: Callable[[str], object]) -> list[str]:
        """`names`; or those without the upper headings, if only they have a name that is needed."""
        options = (self._joined(self._headings[top:]) for top in range(len(self._headings)))
        return next((names for names in options if any(map(is_needed, names))), self.names)

    def _joined(self, rows: list[list[str]]) -> list[str]:
        names = _column_names([list(row) for row in rows], self._width)
        return [names[place] if place < self._width else "" for place in self.kept]

    def _is_tabbed(self, rows: list[str]) -> bool:
        """Whether each tab bounds a cell, rather than lining the columns up."""
        cells = [cell.strip() for row in rows for cell in row.split("\t")]
        is_even = len({row.count("\t") for row in rows}) == 1 and len(cells) > len(rows)
        is_spaced = any(re.match(rf"{_NUMBER} +{_NUMBER}", cell, re.I) for cell in cells)
        return is_even and not is_spaced and (self.with_text or all(cells))

    def _of_numbers(self, by_column: list[list[str]]) -> list[int]:
        """Not columns of words, nor empty ones at an edge. Spaces split a note into many."""
        kept: list[int] = []
        for place, cells in enumerate(by_column):
            filled = [cell for cell in cells if cell]
            if not filled or not all(map(starts_with_word, filled)):
                kept += [place] if filled or kept else []
            elif self.separator is None and kept:
                break
        while kept and not any(by_column[kept[-1]]):
            kept.pop()
        return kept if len(kept) == len(self._columns or kept) else list(range(len(self._columns)))

    def plain_numbers(self, rows: list[str]) -> Floats | None:
        """All in one go, if the rows hold nothing else."""
        if rows and self.decimal_mark != ",":
            with contextlib.suppress(ValueError):
                values = np.loadtxt(rows, delimiter=self.separator, comments=None, ndmin=2)
                return values if values.shape == (len(rows), len(self.kept)) else None
        return None

    def row(self, text: str, line: int) -> list[str]:
        """The cells that are kept."""
        cells, end = split_cells(text, self.separator), max(self.kept, default=0) + 1
        if self.with_text and len(cells) == 1:  # A stamp alone is an empty frame.
            cells += [""] * (end - 1)
        beyond = [cell for cell in cells[end:] if cell]
        if len(cells) < end or (beyond and (self.with_text or not starts_with_word(beyond[0]))):
            meaning = f" ({', '.join(self._columns)})" if self._columns else ""
            count = min(len(cells), end) + len(beyond) - (end - len(self.kept))
            raise InputError(
                f"{self.path}, line {line}: has {max(count, 0)} values where {len(self.kept)} "
                f"belong{meaning}; mend or remove the line"
            )
        return [cells[place] for place in self.kept]

    def value(self, cell: str, line: int) -> float:
        """A number or a time; NaN where none is given."""
        if (value := to_number(cell, self.decimal_mark)) is None:
            value = math.nan if _NOT_GIVEN.fullmatch(cell) else to_seconds(cell)
        if value is not None:
            return value
        problem = "is not a number; mend or remove the line"
        if re.match(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b", cell):
            problem = "may have the day or the month first; write dates as 2024-12-31 23:59:59.5"
        elif re.fullmatch(r"[-+\u2212]?\d{1,3}([.,\s']\d{3})+([.,]\d+)?", cell):
            problem = "seems to have its thousands marked; save the numbers without"
        raise InputError(f"{self.path}, line {line}: {cell[:40]!r} {problem}")

    def ends_short(self, rows: list[str]) -> bool:
        """Whether an unended last row lacks cells, or digits that its column always has."""
        if len(rows) < 2 or rows[-1].endswith("\n") or not self.kept:
            return False
        *before, last = (split_cells(row, self.separator) for row in rows)
        place = self.kept[-1]
        if len(last) != place + 1:
            return len(last) <= place
        if re.fullmatch(r"[-+]?|[-+]?[\d.,]+e[-+]?", last[place], re.I):
            return bool(last[place]) or not self.with_text
        tails = [re.sub(r"^[^.,]*", "", cell) for row in before for cell in row[place : place + 1]]
        usual = {len(tail) for tail in tails}
        return (
            len(tails) >= 10
            and len(usual) == 1
            and len(re.sub(r"^[^.,]*", "", last[place])) < usual.pop()
        )


def _column_names(rows: list[list[str]], width: int) -> list[str]:
    """A heading that spans columns, as merged cells are saved, goes before each of their names."""
    for upper, lower in itertools.pairwise(rows):
        for column in range(1, width):
            if not upper[column] and lower[column] and lower[column - 1]:
                upper[column] = upper[column - 1]
    for upper, lower in itertools.pairwise(rows):
        for column, cell in enumerate(lower):  # A row of units may have dashes, or repeat one.
            if cell == "-" or re.split(r"[_\[(]", upper[column].rstrip("])"))[-1] == cell:
                lower[column] = ""
    return [" ".join(filter(None, (row[column] for row in rows)))[:200] for column in range(width)]


def _headings(line: str, width: int, separator: str | None) -> list[str] | None:
    line = re.sub(r"(?<! ) ++(?=[\[(])", "", re.sub(r"^\s*[#%]+\s*", "", line).lower())
    line = _QUOTED.sub(lambda quoted: re.sub("[,;|]", " ", quoted[0]), line)
    for pattern in re.escape(separator or "\t"), "[,;|\t]", r"(?<=\S)\s+":
        cells = [cell.strip("\"' ") for cell in re.split(pattern, line)]
        is_title = width > 1 and not any(cells[1:])
        is_whole = len(cells) >= width and not (any(cells[width:]) and pattern[0] in "[(")
        if is_whole and not is_title:
            return cells[:width]
    return None
