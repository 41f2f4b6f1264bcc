"""The numbers behind trails and charts, over the whole of a run, in bounded memory."""

import bisect
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats
from driftcore.interfaces.estimate import Health
from driftlab.display.map_shapes import SIGMAS
from driftlab.evaluation.residuals import nees_by_row

# The columns of a path. The position is in its owner's frame, and the piece counts its jumps.
TIME, PLACE, PIECE = 0, slice(1, 3), 3
# An estimator's path goes on with three errors and their 3-sigma bounds, in metres and degrees,
# the NEES and the health's place in `HEALTHS`. What is not known is NaN.
ERRORS, BOUNDS, NEES, HEALTH = slice(4, 7), slice(7, 10), 10, 11
PATH_WIDTH, TRACK_WIDTH = 4, 12
HEALTHS = list(Health)
# The columns of an innovation, after the time at which it was reported. Its stamp is on the same
# clock, the sensor is its place in `Past.sensors`, and the NIS is per degree of freedom.
STAMP, SENSOR, NIS, ACCEPTED, RANGE, TARGET, WHITENED = 1, 2, 3, 4, 5, 6, slice(7, 10)
INNOVATION_WIDTH = 10

# These are chosen.
_MOST_ROWS = 2**17  # Over half an hour at 60 rows a second.
_LEAST_JUMP_M = 1.0  # A shorter step is never drawn as a jump, nor one under ten times the last.


class Table:
    """Rows in the order of their first column, the time. One thread appends, and any may read.

    When it is full, every second row of the older half is dropped.
    """

    def __init__(self, rows: Floats) -> None:
        self._held = rows, len(rows)

    @classmethod
    def empty(cls, width: int) -> "Table":
        return cls(np.empty((0, width)))

    def __len__(self) -> int:
        return self._held[1]

    def append(self, row: ArrayLike) -> None:
        rows, count = self._held
        if count == len(rows):
            if count >= _MOST_ROWS:
                rows = np.vstack([rows[: count // 2 : 2], rows[count // 2 :]])
            count = len(rows)
            room = min(max(2 * count, 64), _MOST_ROWS) - count
            rows = np.vstack([rows, np.empty((room, rows.shape[1]))])
        rows[count] = row
        self._held = rows, count + 1

    def between(self, after: float = -math.inf, until: float = math.inf) -> Floats:
        rows, count = self._held
        first, last = (bisect.bisect_right(rows[:count, TIME], time) for time in (after, until))
        return rows[first:last]

    def last(self, until: float) -> Floats | None:
        rows = self.between(until=until)
        return rows[-1] if len(rows) else None


class Pieces:
    """Numbers the stretches of a path between its jumps."""

    def __init__(self) -> None:
        self._place: Sequence[float] | None = None
        self._step, self._count = 0.0, 0

    def of(self, place: Sequence[float]) -> int:
        step = math.dist(place, self._place or place)
        self._count += step > max(_LEAST_JUMP_M, 10 * self._step)
        self._place, self._step = place, step
        return self._count


def error_columns(errors: Floats, covariances: Floats | None, *, of_pose: bool) -> Floats:
    """`ERRORS`, `BOUNDS` and `NEES`, from (n, 3) errors and (n, 3, 3) covariances in SI units."""
    columns = np.full((len(errors), 7), math.nan)
    scales = np.where([of_pose, of_pose, False], 1, math.degrees(1))
    columns[:, :3] = scales * errors
    if covariances is not None:
        columns[:, 3:6] = SIGMAS * scales * np.sqrt(covariances.diagonal(0, 1, 2).clip(0))
        columns[:, 6] = nees_by_row(errors, covariances)
    return columns
