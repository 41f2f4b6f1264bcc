"""Reads the paths to score and their truth: from files, logs, bags, arrays and estimates."""

import contextlib
import json
import re
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.bounds import MAX_SCORED_POSES
from driftcore.errors import InputError, log
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.source import Source
from driftcore.io.tables import ENDLESS
from driftcore.io.text import locate
from driftcore.settings import validate
from driftlab.evaluation.framing import Placement
from driftlab.evaluation.results import Result
from driftlab.evaluation.track import Track
from driftlab.running.estimate_log import EstimateLog
from driftlab.running.run_folder import holds_results
from hardware.logs import kitti_poses
from hardware.logs.formats import identify
from hardware.logs.truth_files import read_truth
from hardware.recording import reader as recordings
from hardware.rigs import rig_file
from hardware.ros import bags
from scenarios.assembly import build_source
from scenarios.loading import load_scenario
from scenarios.overrides import apply_override
from scenarios.sources import is_live
from scenarios.truth_correction import TruthCorrection

# The name of an estimate that is given with none.
_UNNAMED = "estimate"
_RUNS_TRUTH = "truth.tum"


class Given(NamedTuple):
    """A path as it was handed over."""

    label: str
    """What a message calls it."""
    path: Trajectory
    file: Path | None = None
    frames: int | None = None
    """How many rows it has, if it has no stamps. Its times are then their numbers."""
    track: Track | None = None
    """Where it has more than poses."""


class GivenTruth(NamedTuple):
    given: Given
    rest: Truth
    """For its landmarks, kidnappings and cameras."""
    keys: TruthCorrection


def named(estimates: Any) -> dict[str, Any]:
    """Files go by their stems, and with as much more of their paths as tells them apart."""
    if isinstance(estimates, Result):
        return dict(estimates.tracks)
    if isinstance(estimates, Mapping):
        is_by_stamp = any(isinstance(value, Estimate) for value in estimates.values())
        return {_UNNAMED: estimates} if is_by_stamp else {str(k): v for k, v in estimates.items()}
    if isinstance(estimates, str | Path):
        estimates = [estimates]
    if hasattr(estimates, "__array__") or not isinstance(estimates, Iterable):
        return {_UNNAMED: estimates}
    items = list(estimates)
    if all(isinstance(item, str | Path) for item in items):
        return _by_stem(items)
    if any(_is_a_path(item) for item in items):
        raise InputError("score: name several estimates in a dict, as {'mine': ..., 'theirs': ...}")
    return {_UNNAMED: items}


def _is_a_path(item: object) -> bool:
    return isinstance(item, str | Path | Trajectory | Track) or getattr(item, "ndim", 0) == 2


def _by_stem(files: Sequence[str | Path]) -> dict[str, str | Path]:
    places: dict[tuple[Path, str], str | Path] = {}
    for name in files:  # A file that is given twice counts once, or no name would tell them apart.
        file, topic = _with_topic(name)
        places[file.absolute(), topic] = name
    choices = [_names(file, topic) for file, topic in places]
    depths = [0] * len(choices)
    while True:
        names = [options[depth] for options, depth in zip(choices, depths, strict=True)]
        counts = Counter(names)
        if len(counts) == len(names):
            return dict(zip(names, places.values(), strict=True))
        depths = [
            min(depth + (counts[name] > 1), len(options) - 1)
            for options, depth, name in zip(choices, depths, names, strict=True)
        ]


def _names(file: Path, topic: str) -> list[str]:
    """From the shortest to the one that no other file has."""
    stem = topic.strip("/") or Path(file.name.removesuffix(".gz")).stem
    whole = file.name + f":{topic}" * bool(topic)
    folders = file.parent.parts
    within = ["/".join([*folders[-depth:], stem]) for depth in range(1, min(len(folders), 4))]
    return [stem, *within, f"{file.parent.name}/{whole}", str(file.parent / whole)]


def _with_topic(name: str | Path) -> tuple[Path, str]:
    """`run.bag:/pose` names a topic of a bag."""
    if not locate(name).exists() and (parts := re.fullmatch(r"(..+?):(/.*)", str(name))):
        return locate(parts[1]), parts[2]
    return locate(name), ""


def read_estimate(name: str, estimate: Any) -> Given:
    if isinstance(estimate, str | Path):
        file, topic = _with_topic(estimate)
        if bag := _bag_at(file, topic):
            return _of_usable_length(Given(str(estimate), bags.read_poses(bag, topic), file))
        if file.is_dir():
            raise InputError(f"{file}: is a folder; name the files in it that hold paths")
        return _of_usable_length(_from_file(file, "", is_truth=False))
    if isinstance(estimate, Mapping):
        estimate = list(estimate.items())
    if isinstance(estimate, Iterable) and not hasattr(estimate, "__array__"):
        estimate = list(estimate)
        if estimate and _holds_an_estimate(estimate[0]):
            estimate = _collected(name, estimate)
    if isinstance(estimate, Track):
        track = replace(estimate, placement=None, smoothed=None)
        return _of_usable_length(Given(name, track.trajectory, track=track))
    return _of_usable_length(Given(name, _from_numbers(name, estimate)))


def read_given_truth(truth: Any, overrides: Mapping[str, Any]) -> GivenTruth:
    """`overrides` are keys under `source`, as `replay` takes them."""
    table: dict[str, Any] = {"source": {}}
    for key, value in overrides.items():
        if not key.startswith("source."):
            raise InputError(f"--set {key}: score takes only the truth's keys, under source")
        apply_override(table, key, value)
    file, topic = _with_topic(truth) if isinstance(truth, str | Path) else (None, "")
    if file and not topic and holds_results(file) and (file / _RUNS_TRUTH).is_file():
        file /= _RUNS_TRUTH
    bag = _bag_at(file, topic) if file else None
    if file and not bag and _is_log(file):
        return _from_log(file, overrides)
    if bag and isinstance(topics := table["source"].get("topics"), dict):
        topic = str(topics.get("truth", topic))
        del table["source"]["topics"]
    keys = validate(TruthCorrection, table["source"], "--set", "source")
    if bag:
        given = Given(str(truth), bags.read_poses(bag, topic), file)
    elif file:
        given = _from_file(file, keys.truth_columns, is_truth=True)
    elif isinstance(truth := truth.truth() if isinstance(truth, Source) else truth, Truth):
        if truth.trajectory is None:
            raise InputError("truth: has no trajectory; give one that has")
        return GivenTruth(_of_usable_length(Given("the truth", truth.trajectory)), truth, keys)
    else:
        given = Given("the truth", _from_numbers("truth", truth))
    return GivenTruth(_of_usable_length(given), Truth(), keys)


def saved_placement(estimate: Given, truth: Given) -> Placement | None:
    """How a run tied that file of its folder to the truth beside it."""
    if not (estimate.file and truth.file) or estimate.file.suffix != ".tum":
        return None
    folder = estimate.file.resolve().parent
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        if truth.file.resolve() == folder / _RUNS_TRUTH:
            frames = json.loads((folder / "metrics.json").read_bytes())["frames"]
            return Placement.from_json(frames[estimate.file.stem])
    return None


def _of_usable_length(given: Given) -> Given:
    if len(given.path) < 2:
        count = "one pose" if len(given.path) else "no pose"
        raise InputError(f"{given.label}: has {count}; give a path of two or more")
    if len(given.path) > MAX_SCORED_POSES:
        raise InputError(
            f"{given.label}: has {len(given.path):,} poses, over the limit of "
            f"{MAX_SCORED_POSES:,}; thin it, or score it in parts"
        )
    return given


def _from_file(file: Path, header: str, *, is_truth: bool) -> Given:
    try:
        return Given(str(file), read_truth(file, header, is_estimate=not is_truth), file)
    except kitti_poses.NoTimesError:
        path, frames = kitti_poses.read_numbered(file)
        return Given(str(file), path, file, frames)


def _bag_at(file: Path, topic: str) -> Path | None:
    """A recording counts as a bag only where a topic is named."""
    with contextlib.suppress(InputError, OSError):  # Reading it otherwise will say what is wrong.
        log_format, place = identify(file)
        if log_format == "bag" or (topic and log_format == "recording"):
            return place
    if topic:
        raise InputError(f"{file}: is no ROS bag, so it has no topic {topic}; check the path")
    return None


def _is_log(file: Path) -> bool:
    return file.is_dir() or rig_file.recognizes(file) or recordings.recognizes(file)


def _from_log(file: Path, overrides: Mapping[str, Any]) -> GivenTruth:
    if is_live({"path": file}):
        raise InputError(f"{file}: is a live robot; give --truth the recording of a run on it")
    # An estimator is named so that no plug-in of a recording is warned of. None runs.
    scenario, origin = load_scenario(
        None, estimators=["dead-reckoning"], log_path=file, overrides=overrides
    )
    with build_source(scenario, origin) as source:
        if source.truth().trajectory is None:  # It may come among the readings.
            deque(source.raw_readings(), maxlen=0)
        truth = source.truth()
    if truth.trajectory is None:
        raise InputError(f"{file}: holds no true path; give --truth a file of one")
    keys = validate(TruthCorrection, TruthCorrection.keys_in(scenario.source), origin, "source")
    return GivenTruth(_of_usable_length(Given(str(file), truth.trajectory, file)), truth, keys)


def _holds_an_estimate(item: object) -> bool:
    parts = item if isinstance(item, tuple | list) else [item]
    return any(isinstance(part, Estimate) for part in parts)


def _collected(name: str, pairs: Sequence[Any]) -> Track:
    estimate_log, latest = EstimateLog(), -np.inf
    for index, pair in enumerate(pairs):
        try:
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError("it should be a pair, as (reading.time, estimator.estimate())")
            time = float(pair[0])
            if not latest <= time < ENDLESS:
                raise ValueError(f"its time, {time:g}, should not be before that of the last")
            estimate_log.write(time, pair[1])
            latest = time
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}, item {index}: {error}") from None
    return estimate_log.track(np.empty(0), None)


def _from_numbers(name: str, given: Any) -> Trajectory:
    """As in a run, the last row of a stamp counts."""
    if hasattr(given, "__array__") and any(
        isinstance(c, str) for c in getattr(given, "columns", ())
    ):
        raise InputError(
            f"{name}: the names of its columns are not read; give the columns in order, as "
            "frame[['t', 'x', 'y', 'yaw']].to_numpy(), or save it as CSV and give the file"
        )
    rows = _rows_of(name, given)
    is_usable = np.all(np.abs(rows) < ENDLESS, axis=1)
    if not is_usable.all():
        log.warning(f"{name}: skipped {np.sum(~is_usable)} rows with NaN or an endless number")
    rows = rows[is_usable]
    if np.any(np.diff(rows[:, 0]) < 0):
        raise InputError(f"{name}: its first column should be the time in seconds, in order")
    rows = rows[np.diff(rows[:, 0], append=np.inf) > 0]
    if rows.shape[1] == 4:
        return Trajectory.planar(rows[:, 0], rows[:, 1:])
    if rows.shape[1] == 3 or not getattr(given, "has_orientation", True):
        return Trajectory.of_positions(rows[:, 0], rows[:, 1:4])
    lengths = np.linalg.norm(rows[:, 4:], axis=1, keepdims=True)
    if np.any(np.abs(lengths - 1) > 0.02):
        raise InputError(f"{name}: its last four columns should be a unit quaternion, x, y, z, w")
    return Trajectory(rows[:, 0], rows[:, 1:4], rows[:, 4:] / lengths)


def _rows_of(name: str, given: Any) -> Floats:
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(given, Trajectory):
            given = np.column_stack([given.times, given.positions, given.quaternions])
        rows = np.array(given, dtype=float)
        if rows.ndim == 2 and rows.shape[1] in (3, 4, 8):
            return rows
    raise InputError(
        f"{name}: should be a file, a Trajectory, pairs of a time and an Estimate, or rows of "
        "t, x, y or t, x, y, yaw or t, x, y, z, qx, qy, qz, qw"
    )
