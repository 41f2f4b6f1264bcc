"""The moving frames of a recording, by REP 105: map to odom to base_link. No replay reads them.

The frames form one tree, as REP 105 describes, so a viewer can take `map` as its fixed frame. A
replay uses none of them.

- `map` to `odom`, on `/tf`, puts `base_link` at the source's true pose. It is renewed up to ten
  times a second. If the source has no truth, it follows the first estimator. Before either has a
  pose, it gives the prior's start.
- `odom` to `base_link`, on `/tf`, is the first odometer's pose before calibration, at each of its
  readings. With no odometer it stands still.
- `base_link` to a sensor, on `/tf_static`, is the sensor's mount. A camera's frame has optical
  axes.
- `map` to a fixed camera, on `/tf_static`, is the camera's true or surveyed pose at the start, or
  else the prior's. With no true path, the first estimator's pose of the camera is sent every 5 s. A
  camera whose pose nobody knows has no link.
"""

import bisect
import math
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Estimate
from driftcore.interfaces.source import Source
from driftcore.sensors import CameraPose, Odometer, Odometry, Reading, SteeredTravel, WheelTravel
from driftcore.sensors.jumps import is_beyond_any_robot
from driftcore.sensors.odometry import PoseSum
from hardware.ros import messages
from hardware.ros.encoding import BODY_FRAME, MAP_FRAME, ODOMETRY_FRAME, transform

_PERIOD_S = 0.1
"""The least time between two corrections of map to odom. It is chosen."""
_KEPT_POSES = 5000
"""The odometry that is kept for a correction that comes late. It is chosen: 100 s at 50 Hz."""


class Placement(NamedTuple):
    """Where the body was in the map, and the fixed cameras that are known."""

    time: float
    position: Floats
    quaternion: Floats
    cameras: Mapping[str, CameraPose]


class Locator:
    """Places the robot by the source's truth; and while that has shown none, by an estimate."""

    def __init__(self, source: Source) -> None:
        self._source, self._has_truth = source, False
        self._asked_at = self._estimated_at = -math.inf
        self._surveyed = dict(source.truth().cameras)
        self.cameras = (source.prior.cameras.poses if source.prior.cameras else {}) | self._surveyed
        """As they are known before the first reading."""

    def by_truth(self, time: float) -> Placement | None:
        if abs(time - self._asked_at) < _PERIOD_S:
            return None
        self._asked_at, path = time, self._source.truth_around(time)
        if not (path and path.has_orientation):
            return None
        if path.covers(times := np.array([time]))[0]:
            path = path.at(times)
        row = int(np.abs(path.times - time).argmin())
        self._has_truth = True
        return Placement(float(path.times[row]), path.positions[row], path.quaternions[row], {})

    def by_estimate(self, time: float, estimate: Estimate) -> Placement | None:
        pose, attitude = estimate.pose, estimate.attitude
        if self._has_truth or time < self._estimated_at + _PERIOD_S or not (pose or attitude):
            return None
        self._estimated_at = time
        position, quaternion = _in_space(pose or Pose())
        cameras = (estimate.cameras.poses if estimate.cameras else {}) | self._surveyed
        return Placement(time, position, attitude.quaternion if attitude else quaternion, cameras)


class MovingFrames:
    """odom to base_link is the first odometer's, and never leaps. map to odom corrects it.

    With no odometer the first stands still, and the second carries all the motion.
    """

    def __init__(self, source: Source) -> None:
        odometers = source.rig.of_type(Odometer)
        self._name = next(iter(odometers), "")
        self._odometer = odometers.get(self._name)
        self._sum, self._pose, self._time = PoseSum(), Pose(), -math.inf
        self._poses: deque[tuple[float, Pose]] = deque(maxlen=_KEPT_POSES)
        self._correction = _in_space(source.prior.start or Pose())
        self._placement: Placement | None = None

    def place(self, placement: Placement) -> None:
        self._placement = placement

    def message(self, reading: Reading) -> Any:
        """The /tf message that is due at this reading, or None. tf2 takes a stamp only once."""
        if self._odometer:
            if reading.sensor != self._name:
                return None
            self._advance(reading, self._odometer)
        is_placed = self._placement and self._placement.time <= reading.time
        is_due = self._odometer or is_placed or reading.time > self._time + 2 * _PERIOD_S
        if reading.time <= self._time or not is_due:
            return None
        time = self._time = reading.time
        self._poses.append((time, self._pose))
        if self._placement and is_placed:
            self._correct(self._placement)
            self._placement = None
        links = [
            transform(time, MAP_FRAME, ODOMETRY_FRAME, *self._correction),
            transform(time, ODOMETRY_FRAME, BODY_FRAME, *_in_space(self._pose)),
        ]
        return messages.build(messages.TF, links)

    def _advance(self, reading: Reading, odometer: Odometer) -> None:
        if isinstance(reading, WheelTravel | SteeredTravel):
            travel = odometer.travel(reading)
            metres = abs(travel.forward) + abs(travel.turn) * (odometer.track_m or 0)
            if not math.isfinite(metres) or is_beyond_any_robot(metres, reading.duration):
                return  # A counter has wrapped, or was reset.
            reading = Odometry(reading.time, reading.sensor, travel.arc(), reading.duration)
        if isinstance(reading, Odometry):
            self._pose = self._sum(reading).compose(odometer.mount.pose.inverse())

    def _correct(self, placement: Placement) -> None:
        from scipy.spatial.transform import Rotation

        after = bisect.bisect_left(self._poses, placement.time, key=lambda pair: pair[0])
        (then, before), (now, pose) = self._poses[max(after - 1, 0)], self._poses[after]
        if then < placement.time < now:
            share = (placement.time - then) / (now - then)
            pose = before.compose(before.motion_to(pose).travel().times(share).arc())
        position, quaternion = _in_space(pose.inverse())
        turn = Rotation.from_quat(np.array(placement.quaternion))
        self._correction = (
            placement.position + turn.apply(position),
            (turn * Rotation.from_quat(quaternion)).as_quat(),
        )


def _in_space(pose: Pose) -> tuple[Floats, Floats]:
    half = pose.yaw / 2
    return np.array([pose.x, pose.y, 0.0]), np.array([0, 0, math.sin(half), math.cos(half)])
