"""A run folder's diagnostics.npz: what the viewer shows beyond the paths.

`diagnostics.npz` in a run folder holds what `driftlab view` shows beyond the paths. `numpy.load`
opens it, with no pickle. An estimator's arrays are named `estimators/NAME/...`:

- `parts` is two flags: whether the estimator gives a pose, and whether it gives an attitude.
- `health` has a number for each row of `NAME.tum`: 0 for `tracking`, 1 for `ambiguous`, 2 for
  `degenerate` and 3 for `lost`.
- `covariances` and `attitude_covariances` have a 3 x 3 matrix for each such row, if the estimator
  gave any.
- `innovations/SENSOR` has a row for each innovation: the stamp, the NIS, the degrees of freedom, 1
  if it was accepted, the range, the target, the log likelihood and three whitened components.
- `closures` has the stamp of the later end of each loop closure's edge.

`truth/has_orientation` is false for a truth of positions. The arrays `map/...` are the shapes that
are drawn behind the paths.
"""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.errors import InputError
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Health
from driftcore.interfaces.maps import OccupancyMap
from driftcore.io.text import check_format
from driftlab.evaluation.innovations import InnovationSeries
from driftlab.evaluation.results import Result
from driftlab.evaluation.surroundings import MapShapes
from driftlab.evaluation.track import Track

FILE_NAME, FORMAT = "diagnostics.npz", 1
# A health is stored as its place in this row, which the format fixes.
_HEALTHS = np.array([Health.TRACKING, Health.AMBIGUOUS, Health.DEGENERATE, Health.LOST], dtype=str)
# The parts of a map that are plain arrays, with the width of their rows.
_SHAPES = {"walls": 4, "lines": 4, "landmarks": 2, "route": 2}
# A larger file, once unpacked, is refused; chosen above what the longest run writes.
_MOST_BYTES = 8 * 2**30

Arrays = Mapping[str, Any]


def save_diagnostics(path: Path, result: Result) -> None:
    """It is not compressed, which would take longer than many a run."""
    arrays: dict[str, Any] = {"format": FORMAT, **_map_arrays(result.map_shapes)}
    if truth := result.truth.trajectory:
        arrays["truth/has_orientation"] = truth.has_orientation
    for name, track in result.tracks.items():
        arrays |= {f"estimators/{name}/{key}": array for key, array in _arrays_of(track).items()}
    np.savez(path, **arrays)


def load_diagnostics(path: Path) -> Arrays:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it is too large")
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        check_format({"format": int(arrays["format"])}, FORMAT, path)
    except (OSError, ValueError, LookupError, TypeError, EOFError, MemoryError) as error:
        raise damaged(path, error) from None
    except (zipfile.BadZipFile, zlib.error, NotImplementedError) as error:
        raise damaged(path, error) from None
    return arrays


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be read ({error}); delete it to see the paths alone")


def with_diagnostics(track: Track, name: str, arrays: Arrays) -> Track:
    """`track` as a TUM file gives it, with both poses and quaternions."""
    own, count = _below(f"estimators/{name}/", arrays), len(track.times)
    has_pose, has_attitude = own["parts"]
    covariances, of_attitudes = (
        own[key].astype(float).reshape(count, 3, 3) if key in own else None
        for key in ("covariances", "attitude_covariances")
    )
    innovations = {}
    for sensor, rows in _below("innovations/", own).items():
        times, nis, dof, accepted, range_m, target, likelihood = rows[:, :7].T
        whitened = rows[:, 7:].reshape(len(rows), 3)
        innovations[sensor] = InnovationSeries(
            times, nis, dof, accepted > 0, whitened, range_m, target.astype(int), likelihood
        )
    return replace(
        track,
        poses=track.poses if has_pose else None,
        quaternions=track.quaternions if has_attitude else None,
        covariances=covariances,
        attitude_covariances=of_attitudes,
        health=_HEALTHS[own["health"].reshape(count)],
        innovations=innovations,
    )


def map_shapes_in(arrays: Arrays) -> MapShapes:
    own, grid = _below("map/", arrays), None
    if "cells" in own:
        resolution, *origin = own["grid"].tolist()
        grid = OccupancyMap(own["cells"], resolution, Pose(*origin))
    return MapShapes(
        solids=[corners.reshape(-1, 2) for corners in _below("solids/", own).values()],
        occupancy=grid,
        beacons={int(row[0]): row[1:] for row in own["beacons"].reshape(-1, 3)},
        **{key: own[key].reshape(-1, width) for key, width in _SHAPES.items()},
    )


def _arrays_of(track: Track) -> dict[str, Any]:
    health = np.zeros(len(track.times), np.uint8)
    for code, word in enumerate(_HEALTHS[1:], start=1):
        health[track.health == word] = code
    arrays = {"parts": [track.poses is not None, track.quaternions is not None], "health": health}
    for key in "covariances", "attitude_covariances":
        if (matrices := getattr(track, key)) is not None:
            arrays[key] = matrices
    for sensor, s in track.innovations.items():
        columns = (
            s.times,
            s.nis,
            s.dof,
            s.is_accepted,
            s.range_m,
            s.target,
            s.log_likelihood,
            s.whitened,
        )
        arrays[f"innovations/{sensor}"] = np.column_stack(columns)
    if track.final and (graph := track.final.graph) and graph.times is not None:
        arrays["closures"] = np.asarray(graph.times)[graph.closures.pairs].max(axis=1)
    return arrays


def _map_arrays(shapes: MapShapes) -> dict[str, Any]:
    arrays = {key: getattr(shapes, key) for key in _SHAPES}
    arrays |= {f"solids/{number}": corners for number, corners in enumerate(shapes.solids)}
    arrays["beacons"] = np.reshape([(name, *at) for name, at in shapes.beacons.items()], (-1, 3))
    if grid := shapes.occupancy:
        arrays |= {"cells": grid.cells, "grid": [grid.resolution, *grid.origin]}
    return {f"map/{key}": array for key, array in arrays.items()}


def _below(prefix: str, arrays: Arrays) -> dict[str, Any]:
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}
