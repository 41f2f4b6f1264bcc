"""A run as the command line asks for it. The viewer changes one, and runs it again."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from driftlab.evaluation.results import Result
    from driftlab.running.loop import Watcher
    from scenarios.assembly import Assembly


class Job(NamedTuple):
    scenario: str | None
    source: str | None = None
    estimators: Sequence[str] = ()
    seed: int | None = None
    overrides: Mapping[str, Any] | None = None
    out: Path | None = None
    record: bool = False
    drive: bool = False
    without: Sequence[str] = ()
    publish: bool = False

    def assemble(self) -> "Assembly":
        from driftlab.running.api import prepare

        keys = self.overrides or {}
        return prepare(self.scenario, self.source, self.estimators, self.seed, keys, self.without)

    def execute(self, assembly: "Assembly", watchers: Sequence["Watcher"]) -> "Result":
        from driftlab.running.execution import default_folder, execute

        out = self.out or default_folder(assembly.scenario)
        return execute(
            assembly, out, watchers, record=self.record, drive=self.drive, publish=self.publish
        )
