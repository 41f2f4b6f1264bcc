"""The plan of a sweep: one scenario, its seeds, and the values of its varied keys."""

import contextlib
import hashlib
import itertools
import json
import logging
import math
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from driftcore.bounds import MAX_VARIANTS
from driftcore.errors import InputError, log
from driftlab.batch.sweeps import code_digest
from driftlab.batch.sweeps.own_classes import OwnClasses
from driftlab.batch.sweeps.trial import Trial, plug_in_files, portable
from driftlab.batch.sweeps.value_names import names_of
from driftlab.display.labels import titles_of_keys
from scenarios.assembly import Assembly, assemble
from scenarios.limits import Limit
from scenarios.loading import load_scenario
from scenarios.sources import is_live

# The default for a simulation; chosen, as enough to know a mean to half of its runs' sigma.
_SEEDS = 20


class Variant(NamedTuple):
    values: dict[str, Any]
    """The values of the varied keys."""
    names: dict[str, str]
    """The same in short text."""
    trial: Trial
    resolved: dict[str, Any]
    sources: str
    """A digest of the plug-ins' files."""
    left_out: tuple[Limit, ...] = ()
    """The scenario's limits on estimators that are not run."""

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={name}" for key, name in self.names.items())

    def title(self, without: Collection[str] = ()) -> str:
        """The label in fewer words, and without those keys."""
        titles = titles_of_keys(list(self.names))
        return "; ".join(f"{titles[k]}: {v}" for k, v in self.names.items() if k not in without)

    @property
    def fingerprint(self) -> str:
        """It changes with whatever may change a run's rows, except data files."""
        settings = {
            k: v for k, v in self.resolved.items() if k not in ("seed", "limits", "regress")
        }
        parts = (
            json.dumps([settings, self.values], sort_keys=True, default=str),
            self.trial.plug_ins,
            self.trial.classes.digest,
            self.sources,
            code_digest.of_driftlab(),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Study:
    name: str
    variants: list[Variant]
    seeds: range
    rank_by: str | None = None
    """A metric, in place of the usual one."""

    def __len__(self) -> int:
        return len(self.variants) * len(self.seeds)


@contextlib.contextmanager
def _each_warning_once() -> Iterator[None]:
    said = set[str]()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(said)
        said.add(record.getMessage())
        return len(said) > count

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


@_each_warning_once()
def plan_study(
    scenario: str | Path | None,
    seeds: range | None,
    estimators: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    varied: Mapping[str, Sequence[Any]] | None = None,
    source: str | Path | None = None,
    classes: Mapping[str, type] | None = None,
) -> Study:
    """Every variant is set up once here, so that bad input is refused before any run.

    With no `seeds`, a simulation gets twenty and a log one.
    """
    varied, variants, own = varied or {}, list[Variant](), OwnClasses(classes or {})
    if scenario is None and source is None:
        raise InputError("a sweep needs a scenario, or a log as its --source")
    if "seed" in varied:
        raise InputError("--vary seed: seeds go by --seeds and --first-seed; drop it")
    if math.prod(map(len, varied.values())) > MAX_VARIANTS:
        raise InputError(
            f"--vary: makes more than the limit of {MAX_VARIANTS:,} combinations; vary fewer keys"
        )
    named = [list(zip(values, names_of(values), strict=True)) for values in varied.values()]
    for pairs in itertools.product(*named):
        changes = {key: value for key, (value, _) in zip(varied, pairs, strict=True)}
        names = {key: name for key, (_, name) in zip(varied, pairs, strict=True)}
        loaded, origin = load_scenario(
            scenario,
            estimators=estimators,
            seed=seeds[0] if seeds else 0,
            log_path=source,
            overrides={**(overrides or {}), **changes},
        )
        if is_live(loaded.source):
            raise InputError(f"{origin.file}: has a live robot; use a recording of it")
        assembly = assemble(loaded, origin, classes)
        plug_ins = plug_in_files(loaded, assembly.source.rig, own)
        trial = Trial(portable(loaded), origin, tuple(assembly.estimators), plug_ins, own)
        sources = code_digest.of_sources(_imported_classes(assembly, own))
        variants.append(Variant(changes, names, trial, assembly.resolved(), sources))
        assembly.source.close()
    first = variants[0].trial.scenario
    return Study(first.name, variants, seeds or range(1 if first.source else _SEEDS))


def _imported_classes(assembly: Assembly, own: OwnClasses) -> list[type]:
    """Those that a worker imports. A given class travels itself, unless it is in a package."""
    parts = (
        *assembly.estimators.values(),
        assembly.controller,
        *assembly.source.rig.sensors.values(),
    )
    given = own.get().values()
    classes = (type(part) for part in parts if part is not None)
    return [
        one
        for one in classes
        if one not in given or getattr(sys.modules.get(one.__module__), "__package__", None)
    ]
