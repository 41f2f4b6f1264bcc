"""Umeyama's least-squares alignment of two paths, and the absolute trajectory error after it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.axes import from_axes
from driftcore.geometry.trajectory import Trajectory

# A path that spreads less than this many metres cannot be aligned; chosen.
_STILL_M = 0.01


class Similarity(NamedTuple):
    """A scale, then a turn and then a shift, in the plane or in space."""

    turn: Floats
    shift: Floats
    scale: float = 1.0

    def of_points(self, points: Floats) -> Floats:
        return self.scale * points @ self.turn.T + self.shift

    def of_path(self, path: Trajectory) -> Trajectory:
        """For a similarity in space."""
        turned = from_axes(path, self.turn, np.eye(3))
        return replace(turned, positions=self.of_points(path.positions))


def fit_similarity(points: Floats, targets: Floats, *, with_scale: bool = False) -> Similarity:
    """The one that lays `points` on `targets`, both (n, 2) or both (n, 3). It never mirrors."""
    centre, target_centre = points.mean(axis=0), targets.mean(axis=0)
    offsets = points - centre
    left, strengths, right = np.linalg.svd((targets - target_centre).T @ offsets)
    signs = np.ones(len(strengths))
    signs[-1] = np.sign(np.linalg.det(left @ right))
    turn = left * signs @ right
    scale = float(strengths @ signs / np.sum(offsets**2)) if with_scale else 1.0
    return Similarity(turn, target_centre - scale * turn @ centre, scale)


def fit_first_pose(path: Trajectory, target: Trajectory) -> Similarity:
    """The motion in space that lays the first pose of `path` on that of `target`."""
    from scipy.spatial.transform import Rotation

    ours, theirs = Rotation.from_quat([path.quaternions[0], target.quaternions[0]]).as_matrix()
    turn = theirs @ ours.T
    return Similarity(turn, target.positions[0] - turn @ path.positions[0])


def can_be_aligned(points: Floats) -> bool:
    return len(points) > 1 and bool(np.ptp(points, axis=0).max() > _STILL_M)


def absolute_trajectory_error(points: Floats, true_points: Floats) -> float:
    """The RMSE in metres after the best rigid alignment (Sturm et al.); NaN where there is none."""
    if not can_be_aligned(true_points):
        return math.nan
    return rms(fit_similarity(points, true_points).of_points(points) - true_points)


def rms(errors: Floats) -> float:
    """The root mean square of the rows' lengths."""
    return math.sqrt(np.mean(np.sum(errors**2, axis=1)))
