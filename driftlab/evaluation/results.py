"""The results of a run: `Track` for one estimator, and `Result` for all."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.trajectory import Trajectory, Truth, yaw_to_quaternion
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, Smoothed
from driftcore.sensors import CameraState, Sensor
from driftlab.evaluation.innovations import InnovationSeries
from scenarios.limits import Verdict

# The version of metrics.json, as docs/formats.md gives it.
METRICS_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Track:
    """What one estimator said, with a row for each distinct stamp that it consumed."""

    times: Floats
    poses: Floats | None
    """(n, 3) x, y, yaw; None if it estimates attitude alone."""
    covariances: Floats | None
    """(n, 3, 3) of the poses, NaN where it gave none; None if it never did."""
    quaternions: Floats | None
    """(n, 4) x, y, z, w, if it estimates attitude in space."""
    attitude_covariances: Floats | None
    health: NDArray[np.str_]
    step_ms: Floats
    """Its time from each scan, frame or set of sightings to the next."""
    final: Estimate | None
    """The last estimate, with all its parts."""
    error: str | None = None
    """Why it stopped early, if it did."""
    camera_changes: tuple[tuple[float, str, CameraState], ...] = ()
    """When which fixed camera took which state."""
    innovations: dict[str, InnovationSeries] = field(default_factory=dict)
    """By sensor."""
    sensors: dict[str, Sensor] = field(default_factory=dict)
    """Those of the rig that it used."""
    notes: tuple[str, ...] = ()
    """What it had to tell its user."""
    smoothed: Smoothed | None = None
    """The path at `times` and the map, given all the readings, if it has a smoother."""

    @property
    def datum(self) -> Datum | None:
        """Where on Earth its frame is, as it believed at the end."""
        return self.final.datum if self.final else None

    @property
    def learned(self) -> dict[str, Parameter]:
        """The biases, scales, mounts and noise levels that it ended with, by name."""
        return dict(self.final.diagnostics.states) if self.final and self.final.diagnostics else {}

    @property
    def trajectory(self) -> Trajectory:
        poses = np.zeros((len(self.times), 3)) if self.poses is None else self.poses
        planar = Trajectory.planar(self.times, poses)
        if self.quaternions is None:
            return planar
        return Trajectory(self.times, planar.positions, self.quaternions)


def in_hindsight(track: Track) -> Track:
    """The track with each part that its smoother gave in place of the causal one."""
    smoothed = track.smoothed
    if smoothed is None or track.final is None or track.poses is None:
        return track
    final = replace(
        track.final,
        landmarks=smoothed.landmarks or track.final.landmarks,
        scans=smoothed.scans or track.final.scans,
        cameras=smoothed.cameras or track.final.cameras,
        graph=smoothed.graph or track.final.graph,
    )
    quaternions = track.quaternions
    if quaternions is not None:  # The smoother is planar, so the tilt stays the filter's.
        from scipy.spatial.transform import Rotation

        turns = Rotation.from_quat(yaw_to_quaternion(smoothed.poses[:, 2] - track.poses[:, 2]))
        quaternions = (turns * Rotation.from_quat(quaternions)).as_quat()
    poses, covariances = smoothed.poses, smoothed.covariances
    return replace(
        track, poses=poses, covariances=covariances, quaternions=quaternions, final=final
    )


@dataclass(frozen=True)
class Advice:
    sentence: str
    command: str
    """What the sentence leads up to, quoted for a shell."""


@dataclass(frozen=True, eq=False)
class Result:
    scenario: str
    seed: int
    tracks: dict[str, Track]
    truth: Truth
    """Its trajectory is at the stamps of the tracks, where it covers them."""
    metrics: dict[str, dict[str, Any]]
    """By estimator: numbers, and the verdict with its reason. What cannot be computed is absent."""
    verdicts: list[Verdict] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Why a metric is absent or partial."""
    folder: Path | None = None
    interruption: BaseException | None = None
    """Ctrl-C, or a failure such as a device's, if that ended the run."""
    unused: list[str] = field(default_factory=list)
    """The sensors that no estimator used, and the topics, columns and files that were not read."""
    is_simulated: bool = False
    advice: Advice | None = None
    """How to calibrate the rig, if a verdict suspects it and the results were saved."""

    @property
    def datum(self) -> Datum | None:
        """That of the first estimator which has one."""
        return next((track.datum for track in self.tracks.values() if track.datum), None)

    @property
    def passed(self) -> bool:
        """No estimator failed, and no limit that one run can judge was missed."""
        has_failed = any(track.error for track in self.tracks.values())
        has_failed |= isinstance(self.interruption, Exception)
        return not has_failed and all(verdict.passed is not False for verdict in self.verdicts)

    def summary(self) -> dict[str, Any]:
        """The content of metrics.json."""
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


def _figures(state: Parameter) -> dict[str, float]:
    figures = {"value": state.value, "sigma": state.sigma, "stated": state.stated}
    return {key: float(figure) for key, figure in figures.items() if math.isfinite(figure)}
