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
from driftlab.batch.sweeps.trial import Trial, plug_in_files, portable
from driftlab.own_packages import TOP_LEVEL
from scenarios.assembly import assemble
from scenarios.limits import Limit
from scenarios.loading import load_scenario
from scenarios.sources import is_live

# The most combinations of varied keys. It is a chosen bound, since each is set up before any run.
_MOST_VARIANTS = 1000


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
    def fingerprint(self) -> str:
        """It changes with whatever may change a run's rows, except data files."""
        settings = {
            k: v for k, v in self.resolved.items() if k not in ("seed", "limits", "regress")
        }
        parts = (
            json.dumps([settings, self.values], sort_keys=True, default=str),
            self.trial.plug_ins,
            _own_code(),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Study:
    name: str
    variants: list[Variant]
    seeds: range

    def __len__(self) -> int:
        return len(self.variants) * len(self.seeds)


def plan_study(
    scenario: str | Path,
    seeds: range,
    estimators: Sequence[str] = (),
    overrides: Mapping[str, Any] | None = None,
    varied: Mapping[str, Sequence[Any]] | None = None,
) -> Study:
    """Every variant is set up once here, so that bad input is refused before any run."""
    varied, variants = varied or {}, list[Variant]()
    if "seed" in varied:
        raise InputError("--vary seed: seeds go by --seeds and --first-seed; drop it")
    for values in itertools.product(*varied.values()):
        if len(variants) == _MOST_VARIANTS:
            raise InputError(f"--vary: makes over {_MOST_VARIANTS} combinations; vary fewer keys")
        changes = dict(zip(varied, values, strict=True))
        loaded, origin = load_scenario(
            scenario,
            estimators=estimators,
            seed=seeds[0],
            overrides={**(overrides or {}), **changes},
        )
        if is_live(loaded.source):
            raise InputError(f"{origin.file}: has a live robot; use a recording of it")
        assembly = assemble(loaded, origin)
        plug_ins = plug_in_files(loaded, assembly.source.rig)
        trial = Trial(portable(loaded), origin, tuple(assembly.estimators), plug_ins)
        variants.append(Variant(changes, trial, assembly.resolved()))
    return Study(variants[0].trial.scenario.name, variants, seeds)


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


@functools.cache
def _own_code() -> str:
    digest = hashlib.sha256()
    for package in TOP_LEVEL:
        for folder in importlib.import_module(package).__path__:
            for file in sorted(Path(folder).rglob("*.py")):
                digest.update(file.read_bytes())
    return digest.hexdigest()
