"""`score`: the metrics and the report of a run, for paths that were made elsewhere."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from driftcore.errors import InputError, unknown
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.prior import Prior
from driftcore.interfaces.source import Source
from driftcore.io.text import locate
from driftlab.display.reading_sample import ReadingSample
from driftlab.display.report.page import report_page
from driftlab.evaluation import camera_axes
from driftlab.evaluation.framing import Tie
from driftlab.evaluation.relative_errors import Motions, PairLengths, relation_errors
from driftlab.evaluation.results import Result
from driftlab.evaluation.scoring import FRAME_NOTES, attributed, score_tracks
from driftlab.evaluation.surroundings import MapShapes
from driftlab.evaluation.track import Track
from driftlab.running.run_files import metrics_json
from driftlab.running.run_folder import SCORED, check_folder, staged
from driftlab.running.score import matching
from driftlab.running.score.reading import (
    Given,
    named,
    read_estimate,
    read_given_truth,
    saved_placement,
)
from hardware.logs.relations import Relations, read_relations
from sim.simulator import Simulator

# A relative error of this many percent is too large for drift; chosen.
_NO_DRIFT_PERCENT = 50.0
_FIND = "auto"
_FITTED = (
    "it is fitted onto the truth, so it has ate_m but no position_rmse_m or nees; "
    "--align none or first takes errors with no fit"
)
_ALIGNED = {
    "none": "it is scored where it lies, with no alignment",
    "first": "its first pose is laid on the truth's",
}


class _Choices(NamedTuple):
    align: str | None
    time_offset_s: float | str
    axes: str | None
    planar: bool
    rpe_distance_m: float | None
    rpe_interval_s: float | None


@dataclass(frozen=True)
class _Reference:
    """What the estimates are held against."""

    given: Given | None = None
    """In our axes, and corrected by its keys."""
    truth: Truth = field(default_factory=Truth)
    source: Source | None = None
    had_camera_axes: bool = False
    notes: tuple[str, ...] = ()


class _Matched(NamedTuple):
    track: Track
    figures: dict[str, float]
    """The metrics that matching found."""
    notes: list[str]


def score(
    estimates: Any,
    truth: Any = None,
    *,
    relations: str | Path | None = None,
    align: str | None = None,
    time_offset_s: float | str = 0.0,
    axes: str | None = None,
    planar: bool = False,
    rpe_distance_m: float | None = None,
    rpe_interval_s: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> Result:
    """Score paths that were made elsewhere, as docs/scoring.md describes.

    - `estimates` is one estimate, a list of files, or a dict of estimates by name. An estimate is a
      file, a `Trajectory`, a `Track`, a list of pairs of a time and an `Estimate`, or an array. An
      array's rows are `t, x, y`, or `t, x, y, yaw`, or `t, x, y, z, qx, qy, qz, qw`.
    - `truth` is such a path, a log, a `Truth`, or the `Source` that was read.
    - `relations` is a file of true relative motions.
    - `align` is `"none"`, `"first"`, `"rigid"` or `"scale"`.
    - `time_offset_s` is added to the estimates' stamps. With `"auto"` it is estimated.
    - `axes` states the estimates' axes, with the names that `source.truth_axes` takes.
    - `planar` scores in the plane, even if an estimate's height varies.
    - `rpe_distance_m` and `rpe_interval_s` are the spans of the relative pose error.
    - `overrides` holds keys for the truth, such as `source.truth_time_offset_s`.
    - `out` is the folder for the results. Without it, no files are written.

    Poses that the truth does not cover are left out, and a path that it does not cover at all is
    refused. KITTI poses with no file of times are paired with the other path row by row. A flat
    estimate is scored against the truth as it is seen from above. An estimate in space has a
    heading error only if the truth stays upright. With `"auto"`, the clocks may be any distance
    apart, and among equal laps the longest overlap is preferred.
    """
    choices = _Choices(align, time_offset_s, axes, planar, rpe_distance_m, rpe_interval_s)
    choices = _checked(choices, has_truth=truth is not None)
    if truth is None and relations is None:
        raise InputError("score: needs something to score against; give --truth or --relations")
    paths = {name: read_estimate(name, one) for name, one in named(estimates).items()}
    if not paths:
        raise InputError("score: was given no estimate; give a file, an array or a dict of them")
    reference = _Reference() if truth is None else _reference(truth, overrides or {}, paths)
    relations_file = None if relations is None else locate(relations)
    files = {name: one.file for name, one in paths.items()}
    inputs = {"truth": reference.given and reference.given.file, "relations": relations_file}
    folder = None if out is None else Path(out)
    if folder:
        _check_folder(folder, [*files.values(), *inputs.values()])
    result = _scored(paths, reference, relations_file, choices)
    if folder:
        record = {"format": 1, "estimates": files, **inputs, **choices._asdict()}
        _save(folder, result, record | {"overrides": dict(overrides or {})})
    return replace(result, folder=folder)


def _checked(choices: _Choices, *, has_truth: bool) -> _Choices:
    if choices.align not in (None, *matching.ALIGNMENTS):
        raise InputError(f"--align: {unknown('alignment', choices.align, matching.ALIGNMENTS)}")
    lengths = {"--rpe-distance": choices.rpe_distance_m, "--rpe-interval": choices.rpe_interval_s}
    for flag, length in lengths.items():
        if length is not None and not 0 < _number(length) < math.inf:
            raise InputError(f"{flag} {length}: should be a number above zero")
    if not has_truth and (choices.align or choices.time_offset_s == _FIND):
        raise InputError("--align and --time-offset auto go by a true path; give --truth")
    if choices.time_offset_s == _FIND:
        return choices
    if not math.isfinite(offset := _number(choices.time_offset_s)):
        raise InputError(f"--time-offset {choices.time_offset_s}: should be seconds, or {_FIND}")
    return choices._replace(time_offset_s=offset)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _reference(truth: Any, overrides: Mapping[str, Any], paths: Mapping[str, Given]) -> _Reference:
    given, rest, keys = read_given_truth(truth, overrides)
    # A truth without stamps takes those of the first estimate that has some.
    given = matching.stamped_like(given, min(paths.values(), key=lambda one: bool(one.frames)))
    notes = keys.notes(given.path)
    path = given.path
    if is_optical := not keys.states("axes") and camera_axes.is_in_camera_axes(path):
        path = matching.in_our_axes(path, "optical")
        notes.append(
            "the truth drives along z with y vertical, so it is read in a camera's axes; "
            "--set source.truth_axes=enu takes it as it stands"
        )
    path = keys.of_body(path)
    if given.frames:
        notes.append("no file has stamps, so poses are paired by row, and time counts in frames")
    return _Reference(
        given._replace(path=path),
        replace(rest, trajectory=path),
        truth if isinstance(truth, Source) else None,
        is_optical or keys.truth_axes == "optical",
        tuple(notes),
    )


def _scored(
    paths: Mapping[str, Given], reference: _Reference, relations: Path | None, choices: _Choices
) -> Result:
    matched = {name: _matched(given, reference, choices) for name, given in paths.items()}
    source = reference.source
    prior = source.prior if source else Prior()
    lengths = PairLengths(choices.rpe_distance_m, choices.rpe_interval_s)
    given_tracks = {name: one.track for name, one in matched.items()}
    tracks, truth, metrics, notes = score_tracks(given_tracks, reference.truth, prior, lengths)
    known = read_relations(relations) if relations else None
    for name, (_, figures, remarks) in matched.items():
        row, track = metrics[name] | figures, tracks[name]
        if choices.align in _ALIGNED and "position_rmse_m" in row:
            row["ate_m"] = row["position_rmse_m"]
        if reference.given and track.poses is not None:
            remarks += _on_relative_errors(row, track, reference.given.path)
            unfounded = _unfounded(track, reference.given)
            row = {key: value for key, value in row.items() if key not in unfounded}
        if not lengths.distance_m and (distance := row.get("rpe_distance_m", 1)) > 1:
            remarks.append(f"its poses lie far apart, so RPE is taken over {distance:g} m, not 1 m")
        if known:
            row |= _on_relations(track, known, str(relations), name, remarks)
        metrics[name] = row
    remarks_by_name = {name: one.notes for name, one in matched.items()}
    notes = [note.replace(FRAME_NOTES[Tie.FIT], _FITTED) for note in notes]
    notes = [*reference.notes, *attributed(remarks_by_name), *notes]
    if len({row["rpe_distance_m"] for row in metrics.values() if "rpe_distance_m" in row}) > 1:
        notes.append("their RPEs are over different distances; to compare, give --rpe-distance")
    against = reference.given.file if reference.given else relations
    shapes = MapShapes(landmarks=np.reshape(list(truth.landmarks.values()), (-1, 2)))
    return Result(
        f"Scores against {against.name if against else 'the truth'}",
        0,
        tracks,
        truth,
        metrics,
        notes=notes + (source.notes() if source else []),
        prior=prior,
        rig=source.rig if source else None,
        map_shapes=MapShapes.of_world(source.world) if isinstance(source, Simulator) else shapes,
    )


def _matched(given: Given, reference: _Reference, choices: _Choices) -> _Matched:
    notes, figures, truth = list[str](), dict[str, float](), reference.given
    if truth:
        given = matching.stamped_like(given, truth)
    axes = choices.axes or "enu"
    if given.track and axes != "enu":
        raise InputError(f"{given.label}: an Estimate or a Track has our axes; drop axes")
    is_open = not (choices.axes or given.track)
    if is_open and matching.has_camera_axes(
        given.path, reference.truth.trajectory, reference.had_camera_axes
    ):
        axes = "optical"
        notes.append("it is read in a camera's axes, z forward and y down; --axes states others")
    given = given._replace(path=matching.in_our_axes(given.path, axes))
    offset = None if isinstance(choices.time_offset_s, str) else choices.time_offset_s or None
    if truth and choices.time_offset_s == _FIND:
        offset = matching.time_offset(given, truth.path, notes)
    if offset is not None:
        figures["time_offset_s"] = offset
        given = given._replace(path=replace(given.path, times=given.path.times + offset))
    is_planar = choices.planar or camera_axes.is_flat(given.path)
    track = given.track or matching.as_track(given.path, is_planar=is_planar)
    track = replace(track, times=given.path.times)
    if truth is None:
        return _Matched(track, figures, notes)

    matching.check_overlap(given, truth, was_searched=choices.time_offset_s == _FIND)
    notes += matching.on_coverage(given.path, truth.path)
    if not given.path.has_orientation:
        notes.append("it has positions alone, so no heading or relative pose error is scored")
    if track.heights is not None:
        notes.append("it has heights, so it is scored in space; the plots show it from above")
    elif track.poses is not None and not (choices.planar or camera_axes.is_flat(truth.path)):
        climb = np.ptp(truth.path.positions[:, 2])
        notes.append(f"it is flat, so the truth's heights, which span {climb:.2g} m, are left out")
    if not choices.align and track.final and (source := reference.source):
        # The source's prior ties the frames, as in a run. A datum shows that fixes were used.
        sensors = track.sensors or (source.rig.sensors if track.datum else {})
        return _Matched(replace(track, sensors=dict(sensors)), figures, notes)
    if not choices.align and (saved := saved_placement(given, truth)):
        return _Matched(replace(track, placement=saved), figures, notes)
    choice = choices.align or matching.default_alignment(track, truth.path)
    track, scale = matching.aligned(track, truth.path, choice, given.label)
    if choice == "scale" and track.poses is not None:
        figures["scale"] = scale
        notes.append(f"it is scaled by {scale:.5g} for all its metrics")
    elif choices.align in _ALIGNED:
        notes.append(f"{_ALIGNED[choice]}, also for ate_m")
    elif choice == "none":
        notes.append("it starts where the truth does, so only ate_m is taken after an alignment")
    return _Matched(track, figures, notes)


def _unfounded(track: Track, truth: Given) -> list[str]:
    """The metrics of a run that mean nothing for this path."""
    keys = ["rpe_m_per_s", "rpe_deg_per_s", "rpe_interval_s"] if truth.frames else []
    if not track.final:  # These go by the truth's own stamps, which a run's truth.tum has lost.
        keys += ["step_position_error_m", "step_rotation_error_deg"]
    if track.heights is not None and not matching.is_upright(truth.path):
        keys += ["heading_rmse_deg", "final_sideways_error_m"]
    return keys


def _on_relative_errors(metrics: Mapping[str, Any], track: Track, truth: Trajectory) -> list[str]:
    if metrics.get("rpe_percent", 0) > _NO_DRIFT_PERCENT and track.final is None:
        return [
            "its relative error is about as large as its motion, which suggests other axes "
            "(--axes), another unit (--align scale), another clock (--time-offset auto), or a "
            "height that is read as a yaw (head the columns t x y z)"
        ]
    if "rpe_percent" not in metrics and truth.has_orientation and track.trajectory.has_orientation:
        return ["no two poses lie far enough apart for rpe_percent; --rpe-distance sets how far"]
    return []


def _on_relations(
    track: Track, relations: Relations, file: str, name: str, notes: list[str]
) -> dict[str, float]:
    path = track.trajectory if track.heights is not None else track.trajectory.from_above()
    if track.poses is None or not path.has_orientation:
        notes.append("relations need positions and headings, so none is scored")
        return {}
    stamps, shifts, quaternions = relations
    if not (errors := relation_errors(path, stamps, Motions(shifts, quaternions))):
        raise InputError(
            f"{file}: no relation ({stamps.min():.1f} to {stamps.max():.1f} s) falls on poses of "
            f"{name} ({path.times[0]:.1f} to {path.times[-1]:.1f} s); check that they share a clock"
        )
    if (count := errors["relations"]) < len(stamps):
        notes.append(f"{count} of the {len(stamps)} relations fall on its poses, and are scored")
    return errors


def _check_folder(folder: Path, inputs: list[Path | None]) -> None:
    """Earlier results in it are moved aside, and no input may go with them."""
    for file in filter(None, inputs):
        if folder.resolve() in (file.resolve(), file.resolve().parent):
            raise InputError(f"{folder}: holds {file.name}, which is read; give another --out")
    check_folder(folder)


def _save(folder: Path, result: Result, record: Mapping[str, Any]) -> None:
    texts = {
        "report.html": report_page(result, None, ReadingSample(())),
        SCORED: json.dumps(record, indent=2, default=str) + "\n",
        "metrics.json": metrics_json(result) + "\n",
    }
    with staged(folder, None) as stage:
        for name, text in texts.items():
            (stage / name).write_text(text, "utf-8", "replace", newline="\n")
