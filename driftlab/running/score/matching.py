"""Brings a given path onto the truth's clock, axes and frame, and makes a track of it."""

import math
from dataclasses import replace

import numpy as np

from driftcore.errors import InputError
from driftcore.geometry.axes import axes_matrices, from_axes
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Health
from driftcore.interfaces.prior import Prior
from driftlab.evaluation import alignment, camera_axes
from driftlab.evaluation.framing import Footing, Frame, Placement, Tie
from driftlab.evaluation.relative_errors import angles_between
from driftlab.evaluation.scoring import paired
from driftlab.evaluation.time_offset import find_time_offset
from driftlab.evaluation.track import Track
from driftlab.running.score.reading import Given

ALIGNMENTS = {"none": Tie.SHARED, "first": Tie.START, "rigid": Tie.FIT, "scale": Tie.FIT}
# Two paths whose first poses are this near are taken to share a frame; chosen.
_SAME_START_M, _SAME_START_RAD = 0.1, math.radians(2)
# A pause of so many usual steps is a gap, and a path that covers less of the truth's time than
# this share gets a note; both chosen.
_GAP_STEPS, _ENOUGH = 10, 0.9


def stamped_like(given: Given, other: Given) -> Given:
    """A path without stamps takes those of the other, row by row."""
    if given.frames is None:
        return given
    if given.frames != (count := other.frames or len(other.path)):
        raise InputError(
            f"{given.label}: has {given.frames} KITTI poses and no times, and {other.label} has "
            f"{count} poses; put times.txt beside it, with the seconds of each pose on a line"
        )
    if other.frames:
        return given
    times = other.path.times[given.path.times.astype(int)]
    return given._replace(path=replace(given.path, times=times), frames=None)


def time_offset(given: Given, truth: Trajectory, notes: list[str]) -> float | None:
    offset = find_time_offset(given.path, truth)
    notes.append(
        "its motion shows no offset from the truth's clock, so its stamps are left as they are"
        if offset is None
        else f"its motion agrees best with the truth's once {offset:.4f} s is added to its stamps"
    )
    return offset


def check_overlap(given: Given, truth: Given, *, was_searched: bool) -> None:
    if truth.path.covers(given.path.times).sum() < 2:
        ours, theirs = (
            f"{g.path.times[0]:.1f} to {g.path.times[-1]:.1f} s" for g in (given, truth)
        )
        mend = "if their clocks differ, give --time-offset, in seconds or as auto"
        if was_searched:
            mend = "their motion shows no offset, so give --time-offset in seconds"
        raise InputError(
            f"{given.label}: runs from {ours}, of which {truth.label} ({theirs}) covers no two "
            f"poses; {mend}"
        )


def on_coverage(path: Trajectory, truth: Trajectory) -> list[str]:
    """A tool that loses track writes no poses there, and its errors then look small."""
    began, ended = truth.times[[0, -1]]
    is_gap = np.diff(path.times) > _GAP_STEPS * np.median(np.diff(path.times))
    share = np.diff(path.times.clip(began, ended))[~is_gap].sum() / (ended - began)
    if share >= _ENOUGH:
        return []
    return [f"it has poses for only {share:.0%} of the truth's time, and the rest does not count"]


def in_our_axes(path: Trajectory, axes: str) -> Trajectory:
    try:
        return path if axes == "enu" else from_axes(path, *axes_matrices(axes))
    except ValueError as error:
        raise InputError(f"--axes: {error}") from None


def has_camera_axes(path: Trajectory, truth: Trajectory | None, truth_had_them: bool) -> bool:
    """Unless the two clearly differ, an estimate is taken to have the axes that its truth had."""
    if truth_had_them:
        return not camera_axes.is_in_our_axes(path)
    is_truth_ours = truth is None or camera_axes.is_in_our_axes(truth)
    return is_truth_ours and camera_axes.is_in_camera_axes(path)


def as_track(path: Trajectory, *, is_planar: bool) -> Track:
    """A run writes an attitude alone with positions of zero, and so it is read."""
    has_positions = path.positions.any() or not path.has_orientation
    is_tilted = np.abs(path.quaternions[:, :2]).max() > 1e-9
    poses = path.poses if path.has_orientation else path.poses * (1, 1, np.nan)
    return Track(
        times=path.times,
        poses=poses if has_positions else None,
        covariances=None,
        quaternions=path.quaternions if is_tilted or not has_positions else None,
        attitude_covariances=None,
        health=np.full(len(path), Health.TRACKING.value),
        step_ms=np.empty(0),
        final=None,
        heights=None if is_planar else path.positions[:, 2],
    )


def is_upright(path: Trajectory) -> bool:
    """Whether it leans by less than 45 degrees. A heading means little for one that leans more."""
    cosines = 1 - 2 * np.sum(path.quaternions[:, :2] ** 2, axis=1)
    return bool(cosines.min() > math.sqrt(0.5))


def default_alignment(track: Track, truth: Trajectory) -> str:
    path, reference = paired(track, truth)
    gap = np.linalg.norm(path.positions[0] - reference.positions[0])
    (turn,) = angles_between(path.quaternions[:1], reference.quaternions[:1])
    is_oriented = path.has_orientation and reference.has_orientation
    if track.poses is None:
        return "first"
    if is_oriented and gap < _SAME_START_M and turn < _SAME_START_RAD:
        return "none"
    return "rigid" if alignment.can_be_aligned(reference.positions) or not is_oriented else "first"


def aligned(track: Track, truth: Trajectory, choice: str, label: str) -> tuple[Track, float]:
    """With its placement, and the scale that it was given.

    A placement is planar, so a path that is scaled or turned in space is moved itself.
    """
    tie, (path, reference) = ALIGNMENTS[choice], paired(track, truth)
    if tie is Tie.SHARED:
        return replace(track, placement=Placement(Frame(Pose(), tie))), 1.0
    if track.poses is None:  # It has no positions to fit, so its first attitude is laid on.
        return track, 1.0
    if tie is Tie.START and not (path.has_orientation and reference.has_orientation):
        raise InputError(f"{label}: --align first needs headings in it and in the truth; use rigid")
    size, scale = 2 if track.heights is None else 3, 1.0
    points, targets = path.positions[:, :size], reference.positions[:, :size]
    if choice == "scale":
        if not (np.ptp(points, axis=0).any() and alignment.can_be_aligned(targets)):
            raise InputError(f"{label}: it or the truth stays on one spot; drop --align scale")
        scale = alignment.fit_similarity(points, targets, with_scale=True).scale
        poses, heights = track.poses * (scale, scale, 1), track.heights
        # Its covariances and its maps are in its own unit.
        track = replace(track, poses=poses, covariances=None, final=None)
        track = replace(track, heights=None if heights is None else scale * heights)
    if track.heights is None:
        return _placed_in_plane(track, truth, tie), scale
    motion = alignment.fit_similarity(scale * points, targets)
    motion = alignment.fit_first_pose(path, reference) if tie is Tie.START else motion
    moved = as_track(motion.of_path(track.trajectory), is_planar=False)
    return replace(moved, placement=Placement(Frame(Pose(), tie))), scale


def _placed_in_plane(track: Track, truth: Trajectory, tie: Tie) -> Track:
    """As a run with no start is; or as one on a map that has other axes than the truth."""
    assert track.poses is not None
    footing = Footing(Prior(start=Pose() if tie is Tie.FIT else None), {}, None)
    rows = truth.covers(track.times)
    reference = replace(truth.at(track.times[rows]), shares_frame=False)
    turns = None if track.quaternions is None else track.quaternions[rows]
    placement = footing.placement(track.poses[rows], turns, reference)
    return replace(track, placement=placement)
