"""How well a robot followed its route: the distance from it, and the goals that it reached."""

from collections.abc import Sequence

import numpy as np
import shapely

from driftcore.arrays import Floats
from driftcore.geometry.trajectory import Trajectory


def route_errors(path: Trajectory, corners: Floats, until: float) -> dict[str, float]:
    """The distance from the line through `corners`, over the time up to `until`."""
    count = max(int(np.searchsorted(path.times, until, side="right")), 1)
    legs = shapely.STRtree(shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1)))
    points = shapely.points(path.positions[:count, :2])
    _, distances = legs.query_nearest(points, return_distance=True, all_matches=False)
    spans = np.gradient(path.times[:count]) if count > 1 else None
    return {
        "route_rmse_m": float(np.sqrt(np.average(distances**2, weights=spans))),
        "route_max_m": float(distances.max()),
    }


def goals_reached(
    path: Trajectory, arrivals: Sequence[tuple[float, tuple[float, float]]], radius: float
) -> int:
    """How often the robot truly was within `radius` of a goal, when it took itself to be there."""
    times = np.array([time for time, _ in arrivals])
    goals = np.reshape([goal for _, goal in arrivals], (-1, 2))
    known = path.covers(times)
    gaps = path.at(times[known]).positions[:, :2] - goals[known]
    return int(np.sum(np.hypot(*gaps.T) <= radius))
