"""Where an estimator's frame lies in the truth's, and so which of its errors mean something.

Errors are measured after the estimator's frame is aligned with the truth's. The first of these
rules that applies is used. The word in brackets is the `tie` under `frames` in `metrics.json`.

- An estimator that has a start, a map that its sensors can see, or a sensor of your own is already
  in the truth's frame (`shared`).
- If the rig of a GNSS receiver states a `datum`, the truth is taken to be in that datum's frame
  (`shared`).
- An estimator that chose its own datum is aligned by north, and by the mean shift between the two
  paths (`shift`). An offset that all fixes share is then not counted, so `position_rmse_m` and
  `nees` are too low, and a note says so.
- An estimator with a compass or a magnetometer is aligned by north, and by its first position
  (`start`).
- Any other estimator's first pose is laid on the truth's (`start`).

Where the rule leaves no heading to go by, the paths are fitted rigidly instead (`fit`). There is
then `ate_m`, but no `position_rmse_m` or `nees`. This happens in three cases:

- The last rule applies, and the truth has only positions.
- The alignment is by north, and the truth's axes are turned more than 20° from east.
- The estimator has a map, and the truth is in other axes whose heading nothing shows.
"""

import math
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose, fit_rigid, wrap
from driftcore.geometry.trajectory import Trajectory, yaw_to_quaternion
from driftcore.interfaces.prior import Prior
from driftcore.sensors import (
    BeaconSensor,
    CompassSensor,
    CustomSensor,
    FixedCamera,
    Gnss,
    LandmarkSensor,
    Magnetometer,
    Scanner,
    Sensor,
)

# A truth that is turned from east by more than this has axes of its own. It is chosen above what a
# compass's bias, a declination or a map grid's convergence usually come to.
OTHER_AXES_RAD = math.radians(20)


class Tie(Enum):
    """What joins the two frames."""

    SHARED = auto()
    """A start, a map or a datum that both have."""
    START = auto()
    """The first position; and the first heading, or else north."""
    SHIFT = auto()
    """North, and the shift that fits the paths best."""
    FIT = auto()
    """Nothing but the rigid motion that fits the paths best. Its position error is the ATE."""


class Frame(NamedTuple):
    pose: Pose
    """The estimator's frame in the truth's."""
    tie: Tie


class Placement(NamedTuple):
    """How one path is laid on the truth, for its errors."""

    frame: Frame
    turn: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0)
    """The quaternion that takes true attitudes into the estimator's frame."""

    def as_json(self) -> dict[str, Any]:
        (x, y, yaw), tie = self.frame
        place = {"x_m": float(x), "y_m": float(y), "yaw_deg": math.degrees(yaw)}
        return {"tie": tie.name.lower(), **place, "attitude_turn": list(self.turn)}

    @classmethod
    def from_json(cls, keys: Mapping[str, Any]) -> "Placement":
        pose = Pose(float(keys["x_m"]), float(keys["y_m"]), math.radians(keys["yaw_deg"]))
        x, y, z, w = map(float, keys["attitude_turn"])
        return cls(Frame(pose, Tie[str(keys["tie"]).upper()]), (x, y, z, w))


class Footing(NamedTuple):
    """What an estimator has, from which to take its frame."""

    prior: Prior
    sensors: Mapping[str, Sensor]
    """Those that it uses; none if that is not known."""
    datum: Datum | None
    """That of its latest estimate."""

    @property
    def is_on_the_map(self) -> bool:
        """Whether it has a start, or a map that one of its sensors can see."""
        if self.prior.start is not None or not self.sensors:
            return self.prior.fixes_frame
        return any(_sees_a_map(sensor, self.prior) for sensor in self.sensors.values())

    @property
    def stated_datum(self) -> Datum | None:
        receivers = (s for s in self.sensors.values() if isinstance(s, Gnss))
        return next((receiver.datum for receiver in receivers if receiver.datum), None)

    @property
    def senses_north(self) -> bool:
        return any(isinstance(s, Magnetometer | CompassSensor) for s in self.sensors.values())

    def placement(
        self, poses: Floats | None, quaternions: Floats | None, truth: Trajectory
    ) -> Placement:
        """For the estimator's poses, attitudes or both, and the truth at the same times."""
        frame = None if poses is None else self.frame(poses, truth)
        found = Placement(frame or Frame(Pose(), Tie.START))
        if quaternions is None or not truth.has_orientation:
            return found
        return found._replace(turn=tuple(self.turn(quaternions, truth.quaternions, frame).tolist()))

    def frame(self, poses: Floats, truth: Trajectory) -> Frame:
        """For the estimator's `poses` (n, 3), and the truth at the same times."""
        points, true_points = poses[:, :2], truth.positions[:, :2]
        if self.is_on_the_map and truth.shares_frame:
            return Frame(Pose(), Tie.SHARED)
        if self.is_on_the_map:
            return Frame(fit_rigid(points, true_points), Tie.FIT)
        if truth.shares_frame and (stated := self.stated_datum):
            own = self.datum or stated
            place = stated.to_local(own.latitude_deg, own.longitude_deg)
            return Frame(Pose(*place, math.radians(own.yaw_deg - stated.yaw_deg)), Tie.SHARED)
        fit = fit_rigid(points, true_points)
        if self.datum or self.senses_north:
            east = Pose(yaw=math.radians(self.datum.yaw_deg) if self.datum else 0.0)
            gaps = true_points - east.to_world(points)
            # Scatter about one spot can fit best at any angle, but then hardly better.
            is_better = _spread(true_points - fit.to_world(points)) < _spread(gaps) / 2
            if is_better and abs(wrap(fit.yaw - east.yaw)) > OTHER_AXES_RAD:
                return Frame(fit, Tie.FIT)
            x, y = (gaps.mean(axis=0) if self.datum else gaps[0]).tolist()
            return Frame(Pose(x, y, east.yaw), Tie.SHIFT if self.datum else Tie.START)
        if not truth.has_orientation:
            return Frame(fit, Tie.FIT)
        return Frame(Pose(*truth.poses[0]).compose(Pose(*poses[0]).inverse()), Tie.START)

    def turn(self, quaternions: Floats, true_quaternions: Floats, frame: Frame | None) -> Floats:
        """The quaternion that takes true attitudes into the estimator's frame.

        `frame` is that of its poses, if it has any.
        """
        from scipy.spatial.transform import Rotation

        if self.senses_north or self.datum or (frame and frame.tie is Tie.FIT):
            return yaw_to_quaternion(np.array(-frame.pose.yaw if frame else 0.0))
        starts_level = np.hypot(*true_quaternions[0, :2]) < 1e-9
        if self.prior.attitude is not None or (self.is_on_the_map and starts_level):
            return np.array([0.0, 0.0, 0.0, 1.0])
        first, true = Rotation.from_quat(quaternions[0]), Rotation.from_quat(true_quaternions[0])
        return (first * true.inv()).as_quat()


def _sees_a_map(sensor: Sensor, prior: Prior) -> bool:
    match sensor:
        case CustomSensor():  # It predicts from a pose in the world, and so brings its own.
            return True
        case LandmarkSensor() | BeaconSensor():
            return prior.landmarks is not None
        case Scanner():
            return prior.lines is not None or prior.occupancy is not None
        case FixedCamera():
            return prior.cameras is not None and bool(prior.cameras.calibrated)
    return sensor.gives.is_frame and prior.fixes_frame


def _spread(gaps: Floats) -> float:
    """The root mean square distance of the rows from their mean."""
    return math.sqrt(gaps.var(axis=0).sum())
