"""Compares a regression run with an earlier one, and names the metrics that got worse.

An error metric, or `false_closures`, is named if its mean rose by more than the baseline's standard
deviation over its seeds. So is a metric that is absent more often, and a NEES that moved that far
away from 1. Timings are left out, and so are scenarios that had one seed.
"""

import csv
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.io.text import read_lines
from driftlab.batch.sweeps.journal import RESULTS
from driftlab.batch.sweeps.summary import Group
from driftlab.display.labels import number
from scenarios.limits import METRICS

# It matches the names of the metrics in which a lower value is better.
_LESS_IS_BETTER = re.compile(r"rmse|error|(^|_)ate_|^rpe_.*per|recovery|lost_share|false_closures")

Columns = dict[tuple[str, str], list[float]]
"""By estimator and metric, the values of the seeds."""


class Comparison(NamedTuple):
    worse: list[str]
    remark: str | None
    """Why it could not be made."""


def read_baseline(folder: Path) -> dict[str, Columns]:
    """By the name of each scenario's folder."""
    files = sorted(folder.glob(f"*/{RESULTS}"))
    if not files:
        raise InputError(
            f"{folder}: has no results to compare with; give the --out of a regress run"
        )
    return {file.parent.name: _read(file) for file in files}


def _read(path: Path) -> Columns:
    columns: Columns = defaultdict(list)
    rows = csv.DictReader(read_lines(path), strict=True)
    try:
        for row in rows:
            name = row["estimator"]
            for key in METRICS if not row.get("error") else ():
                if row.get(key):
                    columns[name, key].append(float(row[key]))
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path}, line {rows.line_num}: is not as regress wrote it; make the baseline again"
        ) from None
    return columns


def compare(group: Group, before: Columns | None) -> Comparison:
    """A mean is worse if it moved the wrong way by more than the baseline's sigma over seeds."""
    if before is None:
        return Comparison([], "is not in the baseline")
    old_runs = max(map(len, before.values()), default=0)
    if old_runs < 2:
        return Comparison([], "has one seed in the baseline, and so no spread to go by")
    worse = []
    for (name, key), values in before.items():
        old, new = np.array(values), group.values(name, key)
        if name not in group.estimators or len(old) < 2 or _badness(key, old) is None:
            continue
        new = new[np.isfinite(new)]
        if len(new) / len(group.seeds) < len(old) / old_runs:
            worse.append(f"{name} {key}: is absent in {len(group.seeds) - len(new)} runs")
            continue
        spread = old.std(ddof=1) + 1e-9 * abs(old.mean())
        is_far = abs(new.mean() - old.mean()) > spread
        if is_far and (_badness(key, new) or 0) > (_badness(key, old) or 0):
            change = f"{number(old.mean())} to {number(new.mean())}"
            worse.append(f"{name} {key}: {change}, with a spread of {number(spread)}")
    return Comparison(worse, None)


def _badness(key: str, values: Floats) -> float | None:
    """None for a metric that has no better or worse, or that depends on the machine."""
    if key.endswith("nees"):
        return abs(math.log(max(values.mean(), 1e-300)))
    if key == "cameras_calibrated":
        return -float(values.mean())
    return float(values.mean()) if _LESS_IS_BETTER.search(key) else None
