"""The plan of a sweep: one scenario, its seeds, and the values of its varied keys."""

import functools
import hashlib
import importlib
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from driftcore.errors import InputError
from driftlab.batch.sweeps.own_classes import OwnClasses
from driftlab.batch.sweeps.trial import Trial, plug_in_files, portable
from driftlab.display.labels import titles_of_keys
from driftlab.display.report.table import as_text
from driftlab.own_packages import TOP_LEVEL
from scenarios.assembly import assemble
from scenarios.limits import Limit
from scenarios.loading import load_scenario
from scenarios.sources import is_live

# The most combinations of varied keys. It is a chosen bound, since each is set up before any run.
_MOST_VARIANTS = 1000
# The default for a simulation; chosen, as enough to know a mean to half of its runs' sigma.
_SEEDS = 20


class Variant(NamedTuple):
    values: dict[str, Any]
    """The values of the varied keys."""
    trial: Trial
    resolved: dict[str, Any]
    left_out: tuple[Limit, ...] = ()
    """The scenario's limits on estimators that are not run."""

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={as_text(value)}" for key, value in self.values.items())

    @property
    def title(self) -> str:
        """The label in fewer words."""
        titles = titles_of_keys(list(self.values))
        return ", ".join(f"{titles[key]} = {as_text(value)}" for key, value in self.values.items())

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
            _own_code(),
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
    for values in itertools.product(*varied.values()):
        if len(variants) == _MOST_VARIANTS:
            raise InputError(f"--vary: makes over {_MOST_VARIANTS} combinations; vary fewer keys")
        changes = dict(zip(varied, values, strict=True))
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
        variants.append(Variant(changes, trial, assembly.resolved()))
        assembly.source.close()
    first = variants[0].trial.scenario
    return Study(first.name, variants, seeds or range(1 if first.source else _SEEDS))


@functools.cache
def _own_code() -> str:
    digest = hashlib.sha256()
    for package in TOP_LEVEL:
        for folder in importlib.import_module(package).__path__:
            for file in sorted(Path(folder).rglob("*.py")):
                digest.update(file.read_bytes())
    return digest.hexdigest()
