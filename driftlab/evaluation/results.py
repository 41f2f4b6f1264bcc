"""The results of a run, of all its estimators."""

import functools
import html
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.trajectory import Truth
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.prior import Prior
from driftcore.sensors.rig import Rig
from driftlab.evaluation.residuals import Scored
from driftlab.evaluation.surroundings import MapShapes
from driftlab.evaluation.track import Track, in_hindsight
from scenarios.limits import LEARNED, Verdict, numeric_metrics

# The version of metrics.json, as docs/formats.md gives it.
METRICS_FORMAT = 1
# A result's repr gives the first of these that an estimator has.
_HEADLINE = "position_rmse_m", "ate_m", "attitude_rmse_deg", "nis"


@dataclass(frozen=True)
class Advice:
    sentence: str
    command: str
    """What the sentence leads up to, quoted for a shell."""


@dataclass(frozen=True, eq=False)
class Result:
    """The result of `run`, `replay` or `score`. A notebook shows it as a table of metrics."""

    scenario: str
    """The name of the scenario or the log."""
    seed: int
    """The random seed of the run."""
    tracks: dict[str, Track]
    """The estimates of each estimator, by its name."""
    truth: Truth
    """The ground truth. Its trajectory is given at the stamps of the tracks, where it covers
    them."""
    metrics: dict[str, dict[str, Any]]
    """By estimator, the metrics of docs/reference/metrics.md. One that cannot be computed is
    absent."""
    verdicts: list[Verdict] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Sentences on what the user should know, such as why a metric is absent."""
    folder: Path | None = None
    """The run folder, if one was written."""
    interruption: BaseException | None = None
    """Ctrl-C, or a failure such as a device's, if that ended the run."""
    unused: list[str] = field(default_factory=list)
    """The sensors that no estimator used, and the topics, columns and files that were not read."""
    is_simulated: bool = False
    advice: Advice | None = None
    """How to calibrate the rig, if a verdict suspects the rig and the results were saved. Its
    `command` is the command line to run. Otherwise it is `None`."""
    prior: Prior = field(default_factory=Prior)
    rig: Rig | None = None
    map_shapes: MapShapes = field(default_factory=MapShapes)

    def __repr__(self) -> str:
        parts = []
        for name, metrics in self.metrics.items():
            figures = [f"{key} {metrics[key]:.3g}" for key in _HEADLINE if key in metrics][:1]
            track = self.tracks[name]
            verdict = metrics.get("verdict", "unchecked" if len(track.times) else "no estimate")
            state = "failed" if track.error else verdict
            parts.append(f"{name}: {', '.join([*figures, state])}")
        return f"<Result of {self.scenario}, seed {self.seed}. {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        """For a notebook: a row for each metric, and a column for each estimator."""
        keys = numeric_metrics(key for metrics in self.metrics.values() for key in metrics)
        rows = [[f"{self.scenario}, seed {self.seed}", *self.metrics]]
        rows.append(["verdict", *(row.get("verdict", "") for row in self.metrics.values())])
        rows += [
            [key, *(f"{row[key]:.4g}" if key in row else "" for row in self.metrics.values())]
            for key in keys
            if not key.startswith(LEARNED)
        ]
        cells = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in rows)
        failures = [f"{name} failed: {t.error}" for name, t in self.tracks.items() if t.error]
        notes = "".join(f"<p>Note: {html.escape(note)}.</p>" for note in failures + self.notes)
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>{notes}"

    @functools.cached_property
    def scored(self) -> dict[str, Scored]:
        truth = self.truth.trajectory
        return {name: Scored.of(track, truth, self.prior) for name, track in self.tracks.items()}

    def scored_in_hindsight(self, name: str) -> Scored | None:
        """The smoothed path of that estimator, if it has one."""
        if not (track := self.tracks[name]).smoothed:
            return None
        return Scored.of(in_hindsight(track), self.truth.trajectory, self.prior)

    @property
    def began(self) -> float:
        """The first stamp of any track."""
        return min((t.times[0] for t in self.tracks.values() if len(t.times)), default=0.0)

    @property
    def errors(self) -> dict[str, Floats]:
        """By estimator, the (n, 3) errors at its track's stamps, in the truth's axes.

        They are NaN where there is no truth.
        """
        return {name: one.errors for name, one in self.scored.items()}

    @property
    def nees(self) -> dict[str, Floats]:
        """By estimator, the (n,) NEES per degree of freedom; NaN with no truth or no covariance."""
        return {name: one.nees() for name, one in self.scored.items()}

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """A table for `pandas.DataFrame`, with a row for each estimator and stamp."""
        tables = [
            {"estimator": np.full(len(one.errors), name)} | one.columns()
            for name, one in self.scored.items()
        ]
        return {
            key: np.concatenate([t.get(key, np.full(len(t["time_s"]), np.nan)) for t in tables])
            for key in dict.fromkeys(key for table in tables for key in table)
        }

    @property
    def datum(self) -> Datum | None:
        """The datum of the first estimator that has one."""
        return next((track.datum for track in self.tracks.values() if track.datum), None)

    @property
    def passed(self) -> bool:
        """Whether no estimator failed, and no limit that one run can judge was missed."""
        has_failed = any(track.error for track in self.tracks.values())
        has_failed |= isinstance(self.interruption, Exception)
        return not has_failed and all(verdict.passed is not False for verdict in self.verdicts)

    def summary(self) -> dict[str, Any]:
        """Return the content of `metrics.json`, which includes the outcome of each limit."""
        return {
            "format": METRICS_FORMAT,
            "scenario": self.scenario,
            "seed": self.seed,
            "passed": self.passed,
            "estimators": {
                name: self.metrics[name] | ({"error": track.error} if track.error else {})
                for name, track in self.tracks.items()
            },
            "sensors": {name: list(track.sensors) for name, track in self.tracks.items()},
            "unused": self.unused,
            "datum": {
                name: track.datum.model_dump() for name, track in self.tracks.items() if track.datum
            },
            "frames": _frames(self.tracks),
            "learned": {
                name: {key: _figures(state) for key, state in track.learned.items()}
                for name, track in self.tracks.items()
                if track.learned
            },
            "limits": [
                verdict.limit.model_dump(exclude_none=True)
                | {"passed": verdict.passed}
                | ({"value": verdict.found} if math.isfinite(verdict.value) else {})
                for verdict in self.verdicts
            ],
            "notes": self.notes,
        }


def smoothed_file(name: str, estimators: Iterable[str]) -> str:
    """With a mark that no name may hold, where another estimator's path has the usual file."""
    is_taken = f"{name}-smoothed".lower() in map(str.lower, estimators)
    return f"{name}{'~' if is_taken else '-'}smoothed.tum"


def _frames(tracks: dict[str, Track]) -> dict[str, dict[str, Any]]:
    """By the stem of each path's file."""
    stems = {name: track.placement for name, track in tracks.items()}
    for name, track in tracks.items():
        if track.smoothed:
            stems[smoothed_file(name, tracks).removesuffix(".tum")] = track.smoothed_placement
    return {stem: placement.as_json() for stem, placement in stems.items() if placement}


def _figures(state: Parameter) -> dict[str, float]:
    figures = {"value": state.value, "sigma": state.sigma, "stated": state.stated}
    return {key: float(figure) for key, figure in figures.items() if math.isfinite(figure)}
