"""Sets the error that a twin predicts beside the real one."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

from driftcore import sensors as s
from driftcore.geometry.trajectory import Trajectory
from driftlab.batch.calibration.results import Prediction
from driftlab.evaluation.alignment import absolute_trajectory_error
from driftlab.evaluation.scoring import paired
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
        if not found or track.poses is None:
            continue
        path, reference = paired(track, truth or route)
        rows = path.times <= route.times[0] + span
        error = absolute_trajectory_error(path.positions[rows, :2], reference.positions[rows, :2])
        if math.isfinite(error):
            predictions[name] = Prediction(error, found, span, truth is not None)
    return predictions


def _cost(sensor: s.Sensor) -> float:
    if isinstance(sensor, s.Scanner):
        return _SCAN_S
    return _SAMPLE_S if isinstance(sensor, s.Odometer | s.ImuSensor) else _FRAME_S
