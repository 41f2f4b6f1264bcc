"""A sweep's folder. Each finished run is one line of runs.jsonl, from which all else is made."""

import contextlib
import csv
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self, TextIO

from driftcore.errors import InputError
from driftcore.io.scratch import lock
from driftcore.io.whole_files import replacing
from driftlab.batch.sweeps.study import Study
from driftlab.batch.sweeps.trial import Outcome
from driftlab.display.report.table import csv_cell
from driftlab.running.run_folder import JOURNAL, check_folder, staged, writing
from scenarios.limits import METRICS, numeric_metrics

# The version of runs.jsonl, as docs/formats.md gives it.
FORMAT = 1
# The name of a sweep's table.
RESULTS = "results.csv"
# Its last columns, which hold text.
_WORDS = "verdict", "verdict_reason", "error"

Key = tuple[int, int]
"""The variant's place in the study, and the seed."""


class Journal:
    """It goes on from this study's runs that are there. With any others, the folder moves aside."""

    def __init__(self, study: Study, folder: Path, *, may_resume: bool = True) -> None:
        self.study, self.folder, self._path = study, folder, folder / JOURNAL
        self._prints = [variant.fingerprint for variant in study.variants]
        self._varied = list(study.variants[0].values)
        self._columns = ["seed", "estimator", *self._varied, *METRICS, *_WORDS]
        check_folder(folder, study.variants[0].trial.scenario.source.get("path"))
        with writing(folder), contextlib.ExitStack() as files:
            if self._path.exists():
                _lock(files.enter_context(self._path.open("a")), folder)
            if not (
                may_resume and self._path.exists() and all(own for _, own in self._old_lines())
            ):
                files.close()
                with staged(folder, study.variants[0].resolved) as stage:
                    with (stage / JOURNAL).open("wb") as file:
                        file.write(json.dumps({"format": FORMAT}).encode() + b"\n")
                        file.writelines(
                            line for line, own in self._old_lines() if own and may_resume
                        )
                    (stage / RESULTS).touch()
                _lock(files.enter_context(self._path.open("a")), folder)
            self.done = {key for key, outcome in self._records() if outcome.span_s}
            """Runs that did not even get going are tried again."""
            self._write_results(
                (pair for pair in self.outcomes() if pair[0] in self.done), self._columns
            )
            self._lines = files.enter_context(self._path.open("a", encoding="utf-8"))
            self._lines.write("\n")  # The last line may have been cut off.
            self._table = files.enter_context(
                (folder / RESULTS).open("a", encoding="utf-8", newline="")
            )
            self._files = files.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """results.csv is put in order, with each sensor's columns and none that are empty."""
        with writing(self.folder), self._files:
            self._table.close()
            present = {
                key for _, run in self._records() for row in run.metrics.values() for key in row
            }
            columns = self._columns[: 2 + len(self._varied)]
            columns += numeric_metrics(present) + [key for key in _WORDS if key in present]
            self._write_results(self.outcomes(), columns)

    def add(self, key: Key, outcome: Outcome) -> None:
        record = {"variant": self._prints[key[0]], "seed": key[1], **outcome._asdict()}
        with writing(self.folder):
            self._lines.write(json.dumps(record) + "\n")
            self._lines.flush()
            csv.writer(self._table, lineterminator="\n").writerows(
                self._rows(key, outcome, self._columns)
            )
            self._table.flush()

    def outcomes(self) -> Iterator[tuple[Key, Outcome]]:
        """Each run of the study once, in order. They are read as they are needed."""
        with self._path.open("rb") as file:
            places, start = {}, 0
            for line in file:
                if parsed := self._parse(line):
                    places[parsed[0]] = start
                start += len(line)
            for key in sorted(key for key in places if key[1] in self.study.seeds):
                file.seek(places[key])
                yield from filter(None, [self._parse(file.readline())])

    def _old_lines(self) -> Iterator[tuple[bytes, bool]]:
        """Each whole line of a run, and whether that is one of this study's."""
        with contextlib.suppress(FileNotFoundError), self._path.open("rb") as file:
            for line in file:
                if line.startswith(b'{"variant"') and line.endswith(b"}\n"):
                    parsed = self._parse(line)
                    yield line, parsed is not None and parsed[0][1] in self.study.seeds

    def _records(self) -> Iterator[tuple[Key, Outcome]]:
        with self._path.open("rb") as file:
            yield from filter(None, map(self._parse, file))

    def _parse(self, line: bytes) -> tuple[Key, Outcome] | None:
        with contextlib.suppress(ValueError, LookupError, TypeError):
            record = json.loads(line)
            key = self._prints.index(record["variant"]), int(record["seed"])
            return key, Outcome(
                record["metrics"], record["nees"], record["span_s"], record["errors"]
            )
        return None

    def _write_results(self, runs: Iterable[tuple[Key, Outcome]], columns: list[str]) -> None:
        with (
            replacing(self.folder / RESULTS) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(csv_cell, columns))
            for key, outcome in runs:
                writer.writerows(self._rows(key, outcome, columns))

    def _rows(self, key: Key, outcome: Outcome, columns: list[str]) -> Iterator[list[Any]]:
        values = self.study.variants[key[0]].values.values()
        for name, metrics in outcome.metrics.items():
            rest = (metrics.get(column, "") for column in columns[2 + len(values) :])
            yield [csv_cell(value) for value in (key[1], name, *values, *rest)]


def _lock(file: TextIO, folder: Path) -> None:
    if lock(file) is False:
        raise InputError(f"{folder}: another sweep is at work in it; give another --out")
