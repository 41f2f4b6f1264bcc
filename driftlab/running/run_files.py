"""Writes the files of a run's folder.

By default each run gets a new folder under `runs/`. `--out` takes a new or empty folder, or one
with earlier results, which then move to its subfolder `earlier-1`, `earlier-2` and so on. Any other
folder is refused. `NAME` is an estimator's name, and an estimator writes only the files that it has
results for. The GeoJSON file, the maps and the cameras come from the smoother, if there is one.

- `report.html`: The plots and tables of the run.
- `metrics.json`: The metrics, and what else was found out about the run.
- `NAME.tum`: The estimated path, as rows of `t x y z qx qy qz qw` on the source's clock. A row is
  what the estimator said at that time, with no later smoothing, and there is one for each distinct
  stamp that it consumed. The pose is that of the body frame. An estimator with no position writes
  zeros for it.
- `NAME-smoothed.tum`: The path given all the readings, at the same stamps. Its roll and pitch are
  the filter's. If another estimator is called `NAME-smoothed`, the file is `NAME~smoothed.tum`.
- `truth.tum`: The truth at those stamps, where it covers them. An unknown orientation is written as
  `0 0 0 1`. The command `evo_ape tum truth.tum NAME.tum --align` gives `ate_m`.
- `NAME.g2o`: The pose graph with its loop closures, which `driftlab optimize` reads.
- `NAME.geojson`: The path on Earth, from an estimator that has a datum. It is one `LineString` (RFC
  7946), thinned to within 2 cm and placed by the final datum. It is cut at the antimeridian.
- `NAME-landmarks.csv`: The final map of landmarks and beacons, in the estimator's frame. It can be
  given to `--map`.
- `NAME-map.yaml`, `NAME-map.pgm`: An occupancy map for map_server, from an estimator that uses
  scans. It can be given to `--map` too.
- `NAME-cameras.yaml`: The calibration of fixed cameras, which `prior.calibration` reads.
- `scenario.toml`: The scenario, with its world and every default written out. Running it repeats
  the run, byte for byte on the same machine and libraries. It names logs, plug-ins, masks,
  calibrations, and YAML and CSV maps by their absolute paths, and it cannot hold a `Source` object
  from Python. The scenario of a live run plays the run's recording.
- `diagnostics.npz`: The covariances, health and innovations, which `driftlab view` shows.
- `recording.mcap`: The readings. It is written with `--record`, and always from a live robot.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Estimate
from driftcore.sensors import FixedCamera
from driftcore.sensors.rig import Rig
from driftlab.evaluation.results import Result, smoothed_file
from driftlab.evaluation.track import in_hindsight
from driftlab.running import diagnostics_file
from driftlab.running.geojson import save_geojson
from driftlab.running.run_folder import staged
from worlds.camera_file import save_cameras
from worlds.g2o_file import write_g2o
from worlds.landmark_file import save_landmarks
from worlds.map_server import save_occupancy_map
from worlds.scan_map import occupancy_from_scans


def save_run(
    folder: Path, result: Result, scenario: Mapping[str, Any], rig: Rig, report: str | None
) -> None:
    with staged(folder, scenario) as stage:
        if report:
            (stage / "report.html").write_text(report, "utf-8", "replace", newline="\n")
        for name, track in result.tracks.items():
            write_tum(stage / f"{name}.tum", track.trajectory)
            best = in_hindsight(track)
            if track.smoothed:
                write_tum(stage / smoothed_file(name, result.tracks), best.trajectory)
            if best.datum and best.poses is not None:
                points = best.poses[:, :2]
                save_geojson(stage / f"{name}.geojson", name, best.times, points, best.datum)
            if best.final:
                _save_maps(stage, name, best.final, rig)
        if result.truth.trajectory is not None and len(result.truth.trajectory):
            write_tum(stage / "truth.tum", result.truth.trajectory)
        diagnostics_file.save_diagnostics(stage / diagnostics_file.FILE_NAME, result)
        (stage / "metrics.json").write_text(metrics_json(result) + "\n", "utf-8", newline="\n")


def _save_maps(folder: Path, name: str, final: Estimate, rig: Rig) -> None:
    if final.scans:
        save_occupancy_map(folder / f"{name}-map.yaml", occupancy_from_scans(final.scans))
    if final.landmarks and len(final.landmarks.ids):
        save_landmarks(folder / f"{name}-landmarks.csv", final.landmarks)
    if final.cameras:
        save_cameras(folder / f"{name}-cameras.yaml", final.cameras, rig.of_type(FixedCamera))
    if final.graph and len(final.graph.poses):
        write_g2o(folder / f"{name}.g2o", final.graph)


def metrics_json(result: Result) -> str:
    """The text of metrics.json.

    - `format`: The version of the file's format, which is 1.
    - `scenario`, `seed`: The scenario's name, and the seed of the run.
    - `passed`: Whether no estimator failed and no limit was missed.
    - `estimators`: The metrics of each estimator, and its `error` if it failed.
    - `sensors`: The sensors that each estimator used.
    - `unused`: The streams that no estimator used, each as `name (kind)`.
    - `datum`: For each estimator that has one, the `latitude_deg` and `longitude_deg` of its
      origin, and the direction `yaw_deg` of its x axis, counter-clockwise from east.
    - `frames`: How each path was aligned with the truth, by the stem of its file. `tie` names the
      rule, `x_m`, `y_m` and `yaw_deg` give the estimator's frame in the truth's, and
      `attitude_turn` is the quaternion that takes true attitudes into the estimator's frame.
    - `learned`: What each estimator learned, such as a bias, a scale, a mount or a noise level.
      Each has its final `value`, and where they are known its `sigma` and what the rig `stated`.
    - `limits`: The scenario's limits, each with the `value` that was found and with `passed`, which
      is null where one run cannot judge the limit.
    - `notes`: The remarks that the run printed.
    """
    return json.dumps(result.summary(), indent=2, allow_nan=False)


def write_tum(path: Path, trajectory: Trajectory) -> None:
    """Stamps are written exactly, so that distinct ones stay distinct."""
    numbers = np.round(np.hstack([trajectory.positions, trajectory.quaternions]), 9) + 0.0
    is_used = np.ravel(numbers.any(axis=0))  # A planar path has three columns of zeros.
    row = "%r" + "".join(" %.9f" if used else " 0.000000000" for used in is_used) + "\n"
    with path.open("w", encoding="ascii", newline="\n") as file:
        for start in range(0, len(numbers), 10_000):
            chunk = slice(start, start + 10_000)
            rows = np.column_stack([trajectory.times[chunk], numbers[chunk, is_used]])
            file.write(row * len(rows) % tuple(rows.ravel().tolist()))
