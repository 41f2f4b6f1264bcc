"""Reads a run's folder back, as far as it goes. It runs no code that the folder names."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Estimate, Health, PlacedScan
from driftcore.io.text import check_format, read_text, read_toml
from driftcore.settings import Settings, validate
from driftlab.evaluation.framing import Placement
from driftlab.evaluation.results import METRICS_FORMAT
from driftlab.evaluation.surroundings import MapShapes
from driftlab.evaluation.track import Track
from driftlab.running import diagnostics_file
from scenarios.schema import FORMAT
from sim.events import Event
from worlds.camera_file import load_cameras
from worlds.config import WorldConfig
from worlds.g2o_file import read_g2o
from worlds.landmark_file import load_landmarks
from worlds.map_server import load_occupancy_map
from worlds.world import World

# In metres or radians, for a saved landmark or camera that states none; chosen as too small to see.
_LEAST_SIGMA = 1e-3


@dataclass
class SavedResults:
    name: str
    seed: int
    tracks: dict[str, Track]
    """The `final` estimate of each has the saved maps, and nothing else."""
    truth: Trajectory | None
    is_simulated: bool
    robot_radius_m: float
    events: tuple[Event, ...]
    map_shapes: MapShapes = field(default_factory=MapShapes)
    has_health: bool = False
    closure_stamps: dict[str, Floats] = field(default_factory=dict)


class _Drawn(Settings):
    """The keys of a scenario that can be checked with no plug-in."""

    events: tuple[Event, ...] = ()
    world: WorldConfig = WorldConfig()


def load_results(folder: Path) -> SavedResults:
    if not all((folder / name).is_file() for name in ("metrics.json", "scenario.toml")):
        raise InputError(f"{folder}: is not the folder of a run; give one that run or replay wrote")
    table = read_toml(place := folder / "scenario.toml")
    check_format(table, FORMAT, place)
    drawn = validate(_Drawn, {k: table[k] for k in _Drawn.model_fields if k in table}, str(place))
    try:
        summary = json.loads(read_text(folder / "metrics.json"))
        check_format(summary, METRICS_FORMAT, folder / "metrics.json")
        tracks = {name: _track(folder, name, summary) for name in summary["estimators"]}
        if not tracks:
            raise ValueError("it names no estimator")
        saved = SavedResults(
            name=str(summary["scenario"]),
            seed=int(summary["seed"]),
            tracks=tracks,
            truth=_read_tum(folder / "truth.tum") if (folder / "truth.tum").exists() else None,
            is_simulated="source" not in table,
            robot_radius_m=float(table.get("robot", {}).get("radius_m", 0)),
            events=drawn.events,
        )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        problem = f"{type(error).__name__}: {error}"
        raise InputError(
            f"{folder / 'metrics.json'}: is damaged ({problem}); run it again"
        ) from None
    if (place := folder / diagnostics_file.FILE_NAME).exists():
        arrays = diagnostics_file.load_diagnostics(place)
        try:
            _add_diagnostics(saved, arrays)
        except (ValueError, LookupError, TypeError) as error:
            raise diagnostics_file.damaged(place, error) from None
    else:
        saved.map_shapes = MapShapes.of_world(World(drawn.world))
        saved.tracks = {name: _guess_parts(track) for name, track in tracks.items()}
    return saved


def _add_diagnostics(saved: SavedResults, arrays: diagnostics_file.Arrays) -> None:
    saved.map_shapes, saved.has_health = diagnostics_file.map_shapes_in(arrays), True
    if saved.truth:
        saved.truth = replace(saved.truth, has_orientation=bool(arrays["truth/has_orientation"]))
    for name, track in saved.tracks.items():
        saved.tracks[name] = diagnostics_file.with_diagnostics(track, name, arrays)
        saved.closure_stamps[name] = arrays.get(f"estimators/{name}/closures", np.empty(0))


def _guess_parts(track: Track) -> Track:
    """An estimator with no position wrote zeros there, and one with no attitude is level."""
    assert track.poses is not None
    assert track.quaternions is not None
    if not track.quaternions[:, :2].any():
        return replace(track, quaternions=None)
    return track if track.poses[:, :2].any() else replace(track, poses=None)


def _track(folder: Path, name: str, summary: Mapping[str, Any]) -> Track:
    if Path(name).name != name:
        raise ValueError(f"{name!r} is not the name of an estimator")
    path, frame = _read_tum(folder / f"{name}.tum"), summary.get("frames", {}).get(name)
    datum = summary.get("datum", {}).get(name)
    return Track(
        times=path.times,
        poses=path.poses,
        covariances=None,
        quaternions=path.quaternions,
        attitude_covariances=None,
        health=np.full(len(path), Health.TRACKING),
        step_ms=np.empty(0),
        final=replace(_maps(folder, name), datum=Datum(**datum) if datum else None),
        error=summary["estimators"][name].get("error"),
        placement=Placement.from_json(frame) if frame else None,
    )


def _maps(folder: Path, name: str) -> Estimate:
    parts: dict[str, Any] = {}
    if (path := folder / f"{name}-landmarks.csv").exists():
        parts["landmarks"] = load_landmarks(path, _LEAST_SIGMA)
    if (path := folder / f"{name}-cameras.yaml").exists():
        parts["cameras"] = load_cameras(path, _LEAST_SIGMA, _LEAST_SIGMA)
    if (path := folder / f"{name}.g2o").exists():
        parts["graph"] = read_g2o(path).graph
    if (path := folder / f"{name}-map.yaml").exists():
        grid = load_occupancy_map(path)
        parts["scans"] = (PlacedScan(Pose(), grid.centres(*(grid.cells > 50).nonzero())),)
    return Estimate(**parts)


def _read_tum(path: Path) -> Trajectory:
    """Strictly, as it was written: its rows are those of the diagnostics."""
    try:
        with warnings.catch_warnings(action="ignore"):  # A path may have no rows.
            rows = np.loadtxt(path, ndmin=2, usecols=range(8)).reshape(-1, 8)
        if not (np.isfinite(rows).all() and (np.diff(rows[:, 0]) > 0).all()):
            raise ValueError("its numbers should be finite, and its stamps should rise")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}); run it again") from None
    return Trajectory(rows[:, 0], rows[:, 1:4], rows[:, 4:])
