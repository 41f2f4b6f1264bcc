"""One instant of a run, with all that is drawn of it. It never changes once it is made."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, frozen
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.pose_graph import PoseGraph
from driftcore.sensors import CameraPose
from driftlab.display.labels import Colour
from driftlab.display.viewer.past.sensed import Sensed


class Belief(NamedTuple):
    """One estimator at that instant."""

    name: str
    colour: Colour
    estimate: Estimate | None = None
    has_failed: bool = False
    frame: Pose = Pose()
    """Its frame in the map's, which is the truth's."""
    turn: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0)
    """The quaternion that takes true attitudes into its frame."""
    seen_from: Mapping[str, Pose] | None = None
    """By sensor, its own pose at the latest frame."""

    @property
    def pose(self) -> Pose | None:
        estimate = self.estimate
        return None if estimate is None or estimate.pose is None else self.placed(estimate.pose)

    @property
    def datum(self) -> Datum | None:
        return self.estimate.datum if self.estimate else None

    @property
    def graph(self) -> PoseGraph | None:
        return self.estimate.graph if self.estimate else None

    @property
    def has_attitude_alone(self) -> bool:
        return self.estimate is not None and self.estimate.pose is None

    def placed(self, pose: Pose) -> Pose:
        return self.frame.compose(Pose(*pose))

    def pose_at_frame(self, sensor: str) -> Pose | None:
        """On the map, when that sensor last gave a frame; for other sensors, now."""
        then = self.seen_from.get(sensor) if self.seen_from else None
        return self.pose if then is None else self.placed(then)


class Moment(NamedTuple):
    time: float
    """Seconds on the simulator's clock, or else since the first reading."""
    estimators: tuple[Belief, ...]
    sensed: Sensed = Sensed(-math.inf, {}, {})
    truth: Trajectory | None = None
    """The true pose."""
    movers: Floats = frozen(np.empty((0, 4)))
    cameras: Mapping[str, CameraPose] = {}
    """Where the fixed cameras truly hang."""
    sensor_notes: Mapping[str, str] = {}
    """By sensor: "off", or how its noise was changed."""
