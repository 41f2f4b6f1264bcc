"""How well a robot followed its route: the cross-track error, and the goals that it reached."""

from collections.abc import Sequence

import numpy as np
import shapely

from driftcore.arrays import Floats
from driftcore.geometry.trajectory import Trajectory

Arrivals = Sequence[tuple[float, tuple[float, float]]]
"""When the robot took itself to be at which goal."""


def distances_from_legs(path: Trajectory, corners: Floats, arrivals: Arrivals) -> Floats:
    """Of each pose from the leg that it was on, until the route ended.

    `corners` are the start and the goals in turn, with one more than was reached if it went on.
    """
    legs = np.searchsorted([time for time, _ in arrivals], path.times)
    legs = legs[legs < len(corners) - 1]
    along, offsets = np.diff(corners, axis=0)[legs], path.positions[: len(legs), :2] - corners[legs]
    shares = np.sum(along * offsets, axis=1) / np.maximum(np.sum(along**2, axis=1), 1e-18)
    return np.hypot(*(offsets - shares.clip(0, 1)[:, None] * along).T)


def distances_from_line(path: Trajectory, corners: Floats) -> Floats:
    """Of each pose from the nearest point of the line through `corners`."""
    legs = shapely.STRtree(shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1)))
    points = shapely.points(path.positions[:, :2])
    return legs.query_nearest(points, return_distance=True, all_matches=False)[1]


def route_errors(path: Trajectory, distances: Floats) -> dict[str, float]:
    """`distances` are those of the first poses of `path`. Their mean is over time."""
    if len(distances) < 2:
        return {}
    spans = np.gradient(path.times[: len(distances)])
    return {
        "route_rmse_m": float(np.sqrt(np.average(distances**2, weights=spans))),
        "route_max_m": float(distances.max()),
    }


def goals_reached(path: Trajectory, arrivals: Arrivals, radius: float) -> int:
    """How often the robot truly was within `radius` of a goal, when it took itself to be there."""
    times = np.array([time for time, _ in arrivals])
    goals = np.reshape([goal for _, goal in arrivals], (-1, 2))
    known = path.covers(times)
    gaps = path.at(times[known]).positions[:, :2] - goals[known]
    return int(np.sum(np.hypot(*gaps.T) <= radius))
