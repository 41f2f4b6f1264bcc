"""Writes results to a folder: whole or not at all, and never over anything.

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

import contextlib
import errno
import itertools
import json
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from driftcore.errors import DeviceError, InputError, log
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Estimate
from driftcore.io.scratch import abandoned, scratch_folder
from driftcore.sensors import FixedCamera
from driftcore.sensors.rig import Rig
from driftlab.evaluation.results import Result, smoothed_file
from driftlab.evaluation.track import in_hindsight
from driftlab.running import diagnostics_file
from driftlab.running.geojson import save_geojson
from hardware.recording.layout import FILE_NAME as RECORDING
from worlds.camera_file import save_cameras
from worlds.g2o_file import write_g2o
from worlds.landmark_file import save_landmarks
from worlds.map_server import save_occupancy_map
from worlds.scan_map import occupancy_from_scans

# The first line of a saved scenario. Its start marks a folder as ours.
_SCENARIO_HEADER = (
    "# Written by Driftlab, with every default spelt out: running it repeats the run.\n"
)
# The name of a sweep's file of finished runs.
JOURNAL = "runs.jsonl"
# The stem of a sweep's ranked table, and what the names of figures start with and may end in.
RANKING, FIGURE, FIGURE_FORMS = "ranking", "figure-", ("pdf", "svg", "png")
# The graph that `optimize` writes. It marks such a folder, which has no scenario, as ours.
OPTIMIZED = "optimized.g2o"
# What `score` was given. It marks such a folder in the same way.
SCORED = "scored.json"
# The files that `calibrate` writes. The first two mark such a folder as ours.
CALIBRATION, RIG, TWIN = "calibration.json", "rig.toml", "twin.toml"
TWIN_PATH, TWIN_MAP = "twin-path.tum", "twin-map.yaml"
# What follows an estimator's name in the names of its files.
_ENDINGS = ".tum", ".geojson", ".g2o", "-landmarks.csv", "-map.yaml", "-map.pgm", "-cameras.yaml"
# Empty files in a scratch folder. They say that its results are whole, and then that the earlier
# ones have made room for them.
_WHOLE, _HAS_ROOM = ".whole", ".has-room"


def file_stem(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name).strip(".-")[:80] or "run"


def fresh_folder(name: str) -> Path:
    """A folder under runs/ that is not there yet."""
    stem = file_stem(name)
    names = itertools.chain([stem], (f"{stem}-{copy}" for copy in itertools.count(2)))
    return next(path for name in names if not (path := Path("runs", name)).exists())


def check_folder(folder: Path, log_path: str | None = None) -> None:
    """Refuse, before the work is done, a folder that cannot take the results."""
    if log_path and Path(log_path) in (folder.resolve(), folder.resolve() / RECORDING):
        raise InputError(f"{folder}: holds the log that is to be played; give another --out")
    try:
        _recover(folder)
        if folder.exists() and not (holds_results(folder) or _holds_other_results(folder)):
            if not folder.is_dir():
                raise InputError(f"{folder}: is a file; give --out a folder")
            if (folder / RECORDING).is_file() and not (folder / "metrics.json").exists():
                raise InputError(
                    f"{folder}: holds a recording with no results, as a killed run leaves it; "
                    f"replay {folder / RECORDING}, or give another --out"
                )
            if any(not path.name.startswith(".") for path in folder.iterdir()):
                raise InputError(
                    f"{folder}: holds files that are not Driftlab results; "
                    "give --out a new or empty folder"
                )
        nearest = next(path for path in [folder, *folder.resolve().parents] if path.exists())
        with scratch_folder(nearest):
            pass
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise _unwritten(folder, error) from None
        raise InputError(
            f"{folder}: cannot be written ({error.strerror}); give another --out"
        ) from None


def check_folder_of_folders(folder: Path, names: Sequence[str]) -> None:
    """The same for one that has a sweep's folder for each of `names`."""
    if not any(folder.glob("*/results.csv")):
        check_folder(folder)
    for name in names:
        check_folder(folder / name)


def place_for_recording(folder: Path) -> Path:
    """Earlier results move aside now, since a recording is written as the run goes."""
    with writing(folder):
        _set_aside(folder, {RECORDING, "scenario.toml"})
    return folder / RECORDING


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


@contextlib.contextmanager
def staged(folder: Path, scenario: Mapping[str, Any] | None) -> Iterator[Path]:
    """A scratch folder with the scenario in it, whose files move into `folder` once all is well.

    Results that were there before move to a subfolder, earlier-1 or the next free number.
    """
    with writing(folder), scratch_folder(folder) as stage:
        if scenario is not None:
            text = _SCENARIO_HEADER + tomli_w.dumps(scenario)
            (stage / "scenario.toml").write_text(text, "utf-8", "replace", newline="\n")
        yield stage
        (stage / _WHOLE).touch()
        _move_in(stage, folder)


def _move_in(stage: Path, folder: Path) -> None:
    """If this is broken off at any point, doing it again completes it."""
    files = [file for file in stage.iterdir() if not file.name.startswith(".")]
    if not (stage / _HAS_ROOM).exists():
        _set_aside(folder, {file.name for file in files})
        (stage / _HAS_ROOM).touch()
    for file in sorted(files, key=lambda file: file.name in ("metrics.json", CALIBRATION)):
        file.rename(folder / file.name)


def _recover(folder: Path) -> None:
    """After a killed process: results that were whole take their place, and others are deleted."""
    for stage in abandoned(folder):
        if (stage / _WHOLE).exists():
            _move_in(stage, folder)
        shutil.rmtree(stage, ignore_errors=True)


@contextlib.contextmanager
def writing(folder: Path) -> Iterator[None]:
    """It makes the folder, and tells a failure in it as the disk's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise _unwritten(folder, error) from None


def _unwritten(folder: Path, error: OSError) -> DeviceError:
    return DeviceError(
        f"{folder}: the results could not be written ({error.strerror}); "
        "free some space or give another --out"
    )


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


def holds_results(folder: Path) -> bool:
    scenario = folder / "scenario.toml"
    is_ours = scenario.is_file() and scenario.read_bytes().startswith(
        _SCENARIO_HEADER[:21].encode()
    )
    return is_ours and any((folder / name).is_file() for name in ("metrics.json", "results.csv"))


def _holds_other_results(folder: Path) -> bool:
    marks = (OPTIMIZED, "metrics.json"), (SCORED, "metrics.json"), (CALIBRATION, RIG)
    return any(all((folder / name).is_file() for name in (*some, "report.html")) for some in marks)


def figures_in(folder: Path) -> list[Path]:
    return [file for form in FIGURE_FORMS for file in folder.glob(f"{FIGURE}*.{form}")]


def _set_aside(folder: Path, incoming: set[str]) -> None:
    """Move the last run's files, and any in the way. What the user added stays."""
    names = incoming | {
        "metrics.json",
        "results.csv",
        "report.html",
        "scenario.toml",
        JOURNAL,
        OPTIMIZED,
        SCORED,
    }
    names |= {file.name for file in figures_in(folder)}
    if JOURNAL in incoming:
        names |= {RANKING + ending for ending in (".md", ".tex", ".csv")}
    if CALIBRATION in incoming:
        names |= {TWIN, TWIN_PATH, TWIN_MAP, TWIN_MAP.replace(".yaml", ".pgm")}
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        estimators = json.loads((folder / "metrics.json").read_bytes())["estimators"]
        if not (folder / SCORED).exists():  # `score` writes no paths, so any here are the user's.
            names |= {name + end for name in [*estimators, "truth"] for end in _ENDINGS}
            names |= {RECORDING, diagnostics_file.FILE_NAME} | {
                smoothed_file(name, estimators) for name in estimators
            }
    old = [file for file in folder.iterdir() if file.name in names]
    if old:
        shelves = (folder / f"earlier-{number}" for number in itertools.count(1))
        shelf = next(path for path in shelves if not path.exists())
        shelf.mkdir()
        # Two of them go last, since they tell which of the others are ours.
        for file in sorted(
            old, key=lambda file: (file.name == SCORED, file.name == "metrics.json")
        ):
            file.rename(shelf / file.name)
        log.warning(f"the results that were in {folder} are now in {shelf}")
