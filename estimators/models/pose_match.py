"""Measurement models for the result of a scan match, given in information form.

A match is a `pose` near its optimum, with the gradient and the information of its log likelihood
there, in world axes. The information may be singular, as it is along a corridor.
"""

from collections.abc import Hashable

from driftcore.arrays import Floats, Ints
from estimators.core.factors import Factors
from estimators.core.state import Values
from estimators.models import pose_match_kernels as kernels

_Match = tuple[Floats, Floats, Floats]


def on_map(pose: Floats, columns: Ints, jacobian: Floats, match: _Match) -> Factors:
    """The match with a known map of a predicted `pose`, with its Jacobian by the `columns`."""
    slopes, residuals = kernels.absolute_pose(pose, jacobian, *match)
    return Factors(columns[None], slopes, residuals)


def on_keyframes(
    values: Values, name: Hashable, starts: Ints, match: _Match, noise: tuple[float, Floats]
) -> Factors:
    """The match of the pose `name` with each keyframe at `starts`.

    A match's covariance is `noise[0]` times what it claims, plus `noise[1]`. The matches share
    the scan's points, so they are weakened by how many times a point was used.
    """
    at = values.spans[name].start
    return Factors(*kernels.relative_poses(values.mean, at, starts, *match, *noise))
