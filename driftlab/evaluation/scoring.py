"""The metrics of a track: RMSE, ATE, RPE, NEES, recovery time and map error."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.geometry.planar import Pose, fit_rigid, wrap
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.estimate import Health, Landmarks
from driftcore.interfaces.prior import Prior
from driftcore.sensors import UNNAMED
from driftlab.evaluation.alignment import absolute_trajectory_error, rms
from driftlab.evaluation.camera_scoring import camera_metrics, camera_notes
from driftlab.evaluation.closures import contradicted
from driftlab.evaluation.framing import OTHER_AXES_RAD, Footing, Frame, Placement, Tie
from driftlab.evaluation.relative_errors import PairLengths, relative_pose_errors
from driftlab.evaluation.residuals import (
    attitude_errors,
    degrees_of_freedom,
    inclination_errors,
    nees_by_row,
    placement_of,
    pose_errors,
    steps_of,
)
from driftlab.evaluation.track import Track, in_hindsight
from driftlab.evaluation.verdict import consistency_metrics
from scenarios.limits import LEARNED, METRICS

# The position error in metres below which an estimator has recovered. It is part of the definition
# of `recovery_s`.
RECOVERED_M = 0.3
# An error that never falls below this many metres suggests another frame than the truth's; chosen.
_OTHER_FRAME_M = 20.0
# By degrees of freedom, the 95 % quantile of chi-square over that number.
_NEES_95 = {2: 5.9915 / 2, 3: 7.8147 / 3}
# The metrics that a smoothed path and map have too, under these names after "smoothed_".
_SMOOTHED = "position_rmse_m", "heading_rmse_deg", "ate_m", "nees", "map_rmse_m"
# What a reader of the metrics must know, where the frames are tied by a fit.
FRAME_NOTES = {
    Tie.SHIFT: "no datum says where the truth's origin is, so a path in east and north is shifted "
    "onto it, which lowers position_rmse_m and nees",
    Tie.FIT: "a path that shares no start, map or north with the truth is fitted onto it, and has "
    "ate_m but no position_rmse_m or nees",
}


class Scores(NamedTuple):
    """The parts of a `Result` that come of scoring."""

    tracks: dict[str, Track]
    """With their placements."""
    truth: Truth
    """At the tracks' stamps."""
    metrics: dict[str, dict[str, Any]]
    notes: list[str]


def score_tracks(
    tracks: Mapping[str, Track], truth: Truth, prior: Prior, lengths: PairLengths | None = None
) -> Scores:
    tracks = {name: _placed(track, truth.trajectory, prior) for name, track in tracks.items()}
    scores = {name: score(track, truth, prior, lengths) for name, track in tracks.items()}
    notes = attributed({name: remarks for name, (_, remarks) in scores.items()})
    for name, track in tracks.items():
        if not (len(track.times) or track.error):
            notes.append(f"{name} gave no estimate")
        notes += [f"{name}: {remark}" for remark in (*track.notes, *camera_notes(track))]
    if (path := truth.trajectory) is not None:
        stamps = np.unique(np.concatenate([track.times for track in tracks.values()]))
        truth = replace(truth, trajectory=path.at(stamps[path.covers(stamps)]))
    return Scores(tracks, truth, {name: figures for name, (figures, _) in scores.items()}, notes)


def attributed(remarks: Mapping[str, Sequence[str]]) -> list[str]:
    """Each remark once, after the names of the estimators that it is for, unless that is all."""
    notes = []
    for remark in dict.fromkeys(remark for some in remarks.values() for remark in some):
        names = [name for name, some in remarks.items() if remark in some]
        notes.append(remark if len(names) == len(remarks) else f"{', '.join(names)}: {remark}")
    return notes


def _placed(track: Track, truth: Trajectory | None, prior: Prior) -> Track:
    if truth is None or (covered := truth.covers(track.times)).sum() < 2:
        return track
    reference = truth.at(track.times[covered])
    later = placement_of(in_hindsight(track), covered, reference, prior) if track.smoothed else None
    placement = placement_of(track, covered, reference, prior)
    return replace(track, placement=placement, smoothed_placement=later)


def score(
    track: Track, truth: Truth, prior: Prior, lengths: PairLengths | None = None
) -> tuple[dict[str, Any], list[str]]:
    """The metrics that can be computed, and notes on those that cannot."""
    notes: list[str] = []
    metrics = _without_truth(track) | _errors(track, truth, prior, notes)
    metrics |= _of_smoother(track, truth, prior)
    if track.poses is not None and truth.trajectory is not None:
        metrics |= relative_pose_errors(*paired(track, truth.trajectory), lengths or PairLengths())
    known = {key: metrics[key] for key in METRICS if math.isfinite(metrics.get(key, math.nan))}
    plain = {key: v if isinstance(v, int) else float(v) for key, v in known.items()}
    learned = {LEARNED + name: float(state.value) for name, state in track.learned.items()}
    plain |= {key: value for key, value in learned.items() if math.isfinite(value)}
    return plain | (consistency_metrics(track) if track.final else {}), notes


def paired(track: Track, truth: Trajectory) -> tuple[Trajectory, Trajectory]:
    """Both at the track's stamps that the truth covers; from above, unless it has heights."""
    covered = truth.covers(track.times)
    path, reference = track.trajectory.rows(covered), truth.at(track.times[covered])
    if track.heights is None:
        return path.from_above(), reference.from_above()
    return path, reference


def _of_smoother(track: Track, truth: Truth, prior: Prior) -> dict[str, float]:
    if (smoothed := track.smoothed) is None:
        return {}
    errors = _errors(in_hindsight(track), truth, prior, notes=[])
    metrics = {f"smoothed_{key}": errors[key] for key in _SMOOTHED if key in errors}
    if smoothed.landmarks is None:
        metrics.pop("smoothed_map_rmse_m", None)
    if smoothed.loop_closures is not None:
        metrics["loop_closures"] = smoothed.loop_closures
        if (is_false := contradicted(smoothed.graph, truth.trajectory)) is not None:
            metrics["false_closures"] = int(is_false.sum())
    return metrics


def _errors(track: Track, truth: Truth, prior: Prior, notes: list[str]) -> dict[str, float]:
    metrics: dict[str, float] = {}
    onto_truth = frame = Pose()
    if truth.trajectory is not None and len(track.times):
        covered = truth.trajectory.covers(track.times)
        spans = np.gradient(track.times) if len(covered) > 1 else None
        coverage = metrics["truth_coverage"] = np.average(covered, weights=spans)
        if covered.sum() < min(2, len(covered)):
            notes.append(_no_overlap(track, truth.trajectory))
        else:
            if coverage < 0.99:
                notes.append(f"the truth covers {coverage:.0%} of the run; the rest is not scored")
            reference = truth.trajectory.at(track.times[covered])
            if not reference.has_orientation:
                notes.append("the truth has positions alone, so no heading or attitude is scored")
            footing = Footing(prior, track.sensors, track.datum)
            placement = placement_of(track, covered, reference, prior)
            if track.poses is not None:
                tied = placement.frame
                metrics |= _pose_errors(track, covered, reference, tied, notes)
                metrics |= _recovery_time(track.poses[covered], reference, truth, footing, tied)
                metrics |= _step_errors(track.times, track.poses, truth.trajectory)
                onto_truth = frame = tied.pose
                if "ate_m" in metrics:
                    onto_truth = fit_rigid(track.poses[covered, :2], reference.positions[:, :2])
            if track.quaternions is not None and reference.has_orientation:
                metrics |= _attitude_errors(track, covered, reference, footing, placement, notes)
    if track.final and track.final.landmarks is not None and truth.landmarks:
        metrics["map_rmse_m"] = _map_error(track.final.landmarks, truth.landmarks, onto_truth)
    if track.final and track.final.cameras is not None:
        metrics |= camera_metrics(track.final.cameras, truth.cameras, frame)
    return metrics


def _without_truth(track: Track) -> dict[str, float]:
    if not len(track.times) or track.final is None:
        return {}
    metrics = {
        "lost_share": float(np.mean(track.health == Health.LOST)),
        "ambiguous_share": float(np.mean(track.health == Health.AMBIGUOUS)),
        "degenerate_share": float(np.mean(track.health == Health.DEGENERATE)),
    }
    if len(track.step_ms):
        metrics["step_ms_median"] = float(np.median(track.step_ms))
        metrics["step_ms_p99"] = float(np.percentile(track.step_ms, 99))
    if track.covariances is not None:
        x, y, yaw = np.diagonal(track.covariances[-1])
        metrics["final_position_sigma_m"] = _root(x + y)
        metrics["final_heading_sigma_deg"] = math.degrees(_root(yaw))
    if (bias := track.final.bias) is not None:
        metrics |= {f"gyro_bias_{axis}_rad_s": b for axis, b in zip("xyz", bias.gyro, strict=False)}
    if (landmarks := track.final.landmarks) is not None:
        metrics["landmarks"] = len(landmarks.ids)
        if len(landmarks.ids):
            metrics["map_sigma_m"] = _root(np.trace(landmarks.covariances, 0, 1, 2).mean())
    return metrics


def _no_overlap(track: Track, truth: Trajectory) -> str:
    return (
        f"the truth ({truth.times[0]:.1f} to {truth.times[-1]:.1f} s) does not cover the run "
        f"({track.times[0]:.1f} to {track.times[-1]:.1f} s); check that they share a clock"
    )


def _pose_errors(
    track: Track, covered: Mask, reference: Trajectory, frame: Frame, notes: list[str]
) -> dict[str, float]:
    assert track.poses is not None
    points, true_points = track.poses[covered, :2], reference.positions[:, :2]
    errors = pose_errors(track.poses[covered], reference, frame.pose)
    shifts = errors[:, :2]
    if track.heights is not None:
        points, true_points = np.c_[points, track.heights[covered]], reference.positions
        shifts = np.c_[shifts, points[:, 2] - true_points[:, 2]]
    metrics = {"heading_rmse_deg": math.degrees(rms(errors[:, 2:]))}
    if math.isfinite(ate := absolute_trajectory_error(points, true_points)):
        metrics["ate_m"] = ate
    else:
        notes.append("the robot stayed on one spot, so its path cannot be aligned and has no ate_m")
    if frame.tie in FRAME_NOTES:
        notes.append(FRAME_NOTES[frame.tie])
    if frame.tie is Tie.FIT:
        return metrics

    metrics["position_rmse_m"] = rms(shifts)
    if reference.has_orientation:
        heading = Pose(yaw=reference.poses[-1, 2] - frame.pose.yaw)
        metrics["final_sideways_error_m"] = abs(heading.motion_to(Pose(*errors[-1])).y)
    if np.hypot(*errors[:, :2].T).min() > _OTHER_FRAME_M:
        notes.append(
            "the path is far from the truth's, so they may be in different frames: go by ate_m"
        )
    if track.covariances is not None:
        metrics |= _nees(errors, track.covariances[covered])
        if "nees" not in metrics:
            notes.append("a covariance that is not positive definite gives no nees")
    return metrics


def _recovery_time(
    poses: Floats, reference: Trajectory, truth: Truth, footing: Footing, frame: Frame
) -> dict[str, float]:
    losses = [time for time in truth.kidnaps if time <= reference.times[-1]]
    if footing.is_on_the_map and footing.prior.start is None:  # It had to localize globally.
        losses.insert(0, reference.times[0])
    if not losses or frame.tie is Tie.FIT:
        return {}
    distances = np.hypot(*pose_errors(poses, reference, frame.pose)[:, :2].T)
    return {"recovery_s": _recovery(reference.times, distances, losses)}


def _step_errors(times: Floats, poses: Floats, truth: Trajectory) -> dict[str, float]:
    """Mean errors of the motion between true poses, where the track has their stamps."""
    if not truth.has_orientation:
        return {}
    _, ours, theirs = np.intersect1d(times, truth.times, assume_unique=True, return_indices=True)
    in_both_spans = np.sum((truth.times >= times[0]) & (truth.times <= times[-1]))
    if len(ours) < max(2, min(len(times), in_both_spans) / 10):  # These stamps meet by chance.
        return {}
    errors = steps_of(poses[ours]) - steps_of(truth.poses[theirs])
    return {
        "step_position_error_m": float(np.hypot(errors[:, 0], errors[:, 1]).mean()),
        "step_rotation_error_deg": math.degrees(np.abs(wrap(errors[:, 2])).mean()),
    }


def _attitude_errors(
    track: Track,
    covered: Mask,
    reference: Trajectory,
    footing: Footing,
    placement: Placement,
    notes: list[str],
) -> dict[str, float]:
    assert track.quaternions is not None
    pair = track.quaternions[covered], reference.quaternions
    errors = attitude_errors(*pair, np.array(placement.turn))
    metrics = {
        "attitude_rmse_deg": math.degrees(rms(errors)),
        "inclination_rmse_deg": math.degrees(rms(inclination_errors(*pair)[:, None])),
    }
    for name, error in zip(("roll", "pitch", "yaw"), errors.T, strict=True):
        metrics[f"{name}_rmse_deg"] = math.degrees(rms(error[:, None]))
    if footing.senses_north and np.median(np.abs(errors[:, 2])) > OTHER_AXES_RAD:
        notes.append(
            "a heading from north is far from the truth's, whose x axis may not be east: "
            "go by inclination_rmse_deg"
        )
    if track.poses is None and track.attitude_covariances is not None:
        metrics |= _nees(errors, track.attitude_covariances[covered])
    return metrics


def _nees(errors: Floats, covariances: Floats) -> dict[str, float]:
    """Statistics of e' inv(P) e per degree of freedom, over the rows that have a covariance.

    An exact start (P = 0) may take some steps to spread in every direction; those are left out.
    """
    values = nees_by_row(errors, covariances)[~np.isnan(covariances[:, 0, 0])]
    is_definite = ~np.isnan(values)
    if not is_definite.any() or not is_definite[is_definite.argmax() :].all():
        return {}
    values = values[is_definite]
    inside = np.mean(values <= _NEES_95[degrees_of_freedom(errors)])
    return {"nees": values.mean(), "nees_median": np.median(values), "inside_95_share": inside}


def _recovery(times: Floats, distances: Floats, losses: list[float]) -> float:
    """The longest wait from a loss of the pose until the error stays small; NaN for never."""
    waits = []
    for start, end in zip(losses, [*losses[1:], math.inf], strict=True):
        (span,) = np.nonzero((times >= start) & (times < end))
        beyond = span[distances[span] >= RECOVERED_M]
        if len(beyond) and beyond[-1] == span[-1]:
            return math.nan
        waits.append(times[beyond[-1] + 1] - start if len(beyond) else 0.0)
    return max(waits)


def _map_error(
    landmarks: Landmarks, truth: dict[int, tuple[float, float]], onto_truth: Pose
) -> float:
    """RMSE after a rigid alignment of the maps. Unnamed landmarks take the nearest free partner."""
    ids, points = np.asarray(landmarks.ids), np.asarray(landmarks.positions).reshape(-1, 2)
    named = [i for i, name in enumerate(ids.tolist()) if name in truth]
    partners = np.array([truth[ids[i]] for i in named]).reshape(-1, 2)
    free = np.array([place for name, place in truth.items() if name not in ids]).reshape(-1, 2)
    unnamed = points[ids == UNNAMED]
    for _ in range(5 if len(unnamed) else 1):
        ours, theirs = points[named], partners
        if len(unnamed):
            from scipy.optimize import linear_sum_assignment

            gaps = np.linalg.norm(onto_truth.to_world(unnamed)[:, None] - free, axis=2)
            rows, columns = linear_sum_assignment(gaps**2)
            ours, theirs = np.vstack([ours, unnamed[rows]]), np.vstack([theirs, free[columns]])
        if len(ours) < 2:
            return math.nan
        onto_truth = fit_rigid(ours, theirs)
    return rms(onto_truth.to_world(ours) - theirs)


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance >= 0 else math.nan
