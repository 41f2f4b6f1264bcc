"""A pose that a person gives during a run, from which the estimators start again."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from driftcore.arrays import frozen
from driftcore.geometry.planar import Pose
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Reading
from driftcore.sensors.kind import Column, Layout, ReadingFormat
from driftcore.sensors.registry import register_formats

INITIAL_POSE = "/initialpose"
"""What stands in the place of a sensor's name."""


@dataclass(frozen=True, slots=True, eq=False)
class InitialPose(Reading):
    pose: Pose
    sigmas: tuple[float, ...]
    """Of x, y and yaw."""

    label: ClassVar[str] = "initial poses"

    def as_start_of(self, prior: Prior) -> Prior:
        covariance = frozen(np.diag(np.square(self.sigmas)))
        return replace(
            prior, start=self.pose, start_covariance=covariance, start_time=None, attitude=None
        )


_LAYOUT = Layout(
    tuple(map(Column, ("x", "y", "yaw", "sigma_x", "sigma_y", "sigma_yaw"))),
    lambda given: (*given.pose, *given.sigmas),
    lambda time, name, rows: InitialPose(
        time, name, Pose(*rows[0, :3].tolist()), tuple(rows[0, 3:].tolist())
    ),
)
# No sensor gives them, but they are recorded as readings are, so that a replay repeats the run.
register_formats(ReadingFormat(InitialPose, _LAYOUT))
