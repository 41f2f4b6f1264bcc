"""The truth as a stream, such as motion capture sends. It never goes to an estimator."""

from array import array
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.trajectory import Trajectory, rows_around
from driftcore.sensors import Reading
from driftcore.sensors.kind import Column, Layout, ReadingFormat
from driftcore.sensors.registry import register_formats

TRUTH = "truth"
"""What stands in the place of a sensor's name."""


@dataclass(frozen=True, slots=True, eq=False)
class TruePose(Reading):
    numbers: tuple[float, ...]
    """x, y, z, qx, qy, qz, qw"""

    label: ClassVar[str] = "true poses"


_LAYOUT = Layout(
    tuple(map(Column, ("x", "y", "z", "qx", "qy", "qz", "qw"))),
    lambda pose: pose.numbers,
    lambda time, name, rows: TruePose(time, name, tuple(rows[0].tolist())),
)
# No sensor kind gives true poses, but they are recorded and sent as readings are.
register_formats(ReadingFormat(TruePose, _LAYOUT))


class TruePath:
    def __init__(self) -> None:
        self._rows = array("d")

    def add(self, pose: TruePose) -> None:
        self._rows.extend((pose.time, *pose.numbers))

    def trajectory(self) -> Trajectory | None:
        return self._valid(np.array(self._rows[:]).reshape(-1, 8))

    def around(self, time: float) -> Trajectory | None:
        return self._valid(rows_around(time, self._rows, 8))

    @staticmethod
    def _valid(rows: Floats) -> Trajectory | None:
        """Without the poses that a tracker sends when it has lost the robot: NaN, or zeros."""
        rows = rows[np.all(np.abs(rows) < 1e12, axis=1)]
        rows = rows[np.abs(np.linalg.norm(rows[:, 4:], axis=1) - 1) < 0.1]
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        quaternions = rows[:, 4:] / np.linalg.norm(rows[:, 4:], axis=1, keepdims=True)
        return Trajectory(rows[:, 0], rows[:, 1:4], quaternions) if len(rows) else None
