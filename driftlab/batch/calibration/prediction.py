"""Sets the error that a twin predicts beside the real one."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from driftcore import sensors as s
from driftcore.geometry.planar import fit_rigid
from driftcore.geometry.trajectory import Trajectory
from driftlab.batch.calibration.results import Prediction
from driftlab.evaluation.track import Track
from driftlab.running.api import run
from scenarios.loading import load_scenario

# The twin gets about ten seconds. These are measured costs in seconds of one reading, simulated and
# fused; a clock would make the results depend on the machine.
_BUDGET_S, _SCAN_S, _FRAME_S, _SAMPLE_S = 10.0, 3e-3, 1e-3, 2e-4
_MOST_SEEDS = 5  # chosen


def predict(
    twin: Path,
    real: Mapping[str, Track],
    truth: Trajectory | None,
    route: Trajectory,
    report: Callable[[float], None],
) -> dict[str, Prediction]:
    """With no truth, the `real` tracks are measured against the twin's `route`."""
    scenario, _ = load_scenario(twin)
    cost = sum(sensor.rate_hz * _cost(sensor) for sensor in scenario.sensors.values())
    span = min(scenario.duration_s, _BUDGET_S / cost)
    seeds = min(max(int(_BUDGET_S / cost / span), 1), _MOST_SEEDS)
    metrics = []
    for seed in range(seeds):
        metrics.append(run(twin, seed=seed, overrides={"duration_s": span}).metrics)
        report((seed + 1) / seeds)
    predictions = {}
    for name, track in real.items():
        found = [row[name]["ate_m"] for row in metrics if "ate_m" in row.get(name, {})]
        if found and math.isfinite(error := _ate(track, truth or route, route.times[0] + span)):
            predictions[name] = Prediction(error, found, span, truth is not None)
    return predictions


def _cost(sensor: s.Sensor) -> float:
    if isinstance(sensor, s.Scanner):
        return _SCAN_S
    return _SAMPLE_S if isinstance(sensor, s.Odometer | s.ImuSensor) else _FRAME_S


def _ate(track: Track, reference: Trajectory, until: float) -> float:
    rows = (track.times <= until) & reference.covers(track.times)
    if track.poses is None or rows.sum() < 2:
        return math.nan
    points, targets = track.poses[rows, :2], reference.at(track.times[rows]).positions[:, :2]
    return math.sqrt(
        np.square(fit_rigid(points, targets).to_world(points) - targets).sum(axis=1).mean()
    )
