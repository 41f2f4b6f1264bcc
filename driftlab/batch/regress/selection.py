"""Selects the scenarios of a regression run, and the number of seeds for each."""

from collections.abc import Sequence
from pathlib import Path

from driftcore.errors import InputError, log
from driftcore.io.text import locate, read_toml
from driftlab.batch.sweeps.study import Study, plan_study
from driftlab.running.run_folder import file_stem, holds_results
from scenarios.loading import bundled_scenarios, load_scenario

# The seeds of `--quick`, and the default for limits that need fewer. It is chosen for speed.
QUICK_SEEDS = 3


def select(
    names: Sequence[str], *, is_quick: bool, is_full: bool, first_seed: int
) -> dict[str, Study]:
    """Each study by the name of its folder. With no `names`, those of the bundled scenarios."""
    if is_quick and is_full:
        raise InputError("--quick and --full contradict each other; drop one")
    studies: dict[str, Study] = {}
    for name in [found for given in names for found in _expand(given)] or bundled_scenarios():
        scenario, _ = load_scenario(name)
        plan = scenario.regress
        if is_quick and not (names or plan.quick):
            continue
        study = plan_study(name, range(first_seed, first_seed + 1), plan.estimators, plan.set)
        (variant,) = study.variants
        kept = variant.trial.scenario.limits
        variant = variant._replace(left_out=tuple(x for x in scenario.limits if x not in kept))
        needed = max((limit.seeds for limit in kept), default=1)
        count = max(needed, plan.seeds or 1) if is_full else plan.seeds or max(needed, QUICK_SEEDS)
        count = min(count, QUICK_SEEDS) if is_quick else count
        folder = stem = file_stem(scenario.name)
        for copy in range(2, len(studies) + 2):
            folder = f"{stem}-{copy}" if folder.lower() in map(str.lower, studies) else folder
        if folder != stem:
            log.warning(f"{name}: has the name of another, so it goes as {folder}; give it its own")
        title = scenario.name if folder == stem else folder
        studies[folder] = Study(title, [variant], range(first_seed, first_seed + count))
    return studies


def _expand(name: str) -> list[str | Path]:
    """A folder stands for the scenarios in it and below it, but not for worlds, rigs or results."""
    folder = locate(name)
    if name in bundled_scenarios() or not folder.is_dir() or (folder / "metrics.json").exists():
        return [name]
    found: list[str | Path] = []
    for file in sorted(folder.rglob("*.toml")):
        is_hidden = any(part.startswith(".") for part in file.relative_to(folder).parts)
        if is_hidden or (file.name == "scenario.toml" and holds_results(file.parent)):
            continue
        if read_toml(file).keys() & {"estimators", "limits"}:
            found.append(file)
        else:
            log.warning(f"{file}: passed over, since it names no estimators")
    if not found:
        raise InputError(f"{folder}: holds no scenario; name a folder of .toml files")
    return found
