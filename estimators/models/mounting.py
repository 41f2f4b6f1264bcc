"""Where a sensor was when it measured: its mount and its delay, with the errors of both."""

import math
from collections.abc import Hashable

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors import Sensor
from driftcore.sensors.base import RangingSensor
from estimators.core.calibration import Calibration, Error
from estimators.core.state import POSE, State, Values
from estimators.models import mounting_kernels
from estimators.models.wheel_history import SteadyVelocity, WheelHistory

# These are chosen, as the errors of a mount measured with a ruler, and of a driver's stamp.
_SIGMA_M, _SIGMA_RAD, _SIGMA_S = 0.03, math.radians(1.0), 0.03
MOUNT_Y, DELAY = 1, 3
"""Indices among the `mount_errors`."""


def mount_errors(sensor: Sensor, sigma_m: float = 0.0) -> list[Error]:
    """The first four of a sensor's errors. A coarse sensor's place is as vague as its `sigma_m`."""
    mount, sigma_m = sensor.mount, max(sigma_m, _SIGMA_M)
    return [
        Error("mount.x_m", sigma_m, mount.x_m),
        Error("mount.y_m", sigma_m, mount.y_m),
        Error("mount.yaw_deg", _SIGMA_RAD, mount.yaw_deg, math.degrees(1)),
        Error("time_offset_s", _SIGMA_S, sensor.time_offset_s),
    ]


def sensor_calibration(
    state: State, name: str, sensor: RangingSensor, errors: list[Error]
) -> Calibration:
    if sensor.roughly_calibrated:
        errors = [error._replace(prior=error.sigma) for error in errors]
    return Calibration(state, name, ("errors", name), errors, together=True)


class Mounting:
    def __init__(self, sensor: Sensor, block: Hashable, history: WheelHistory) -> None:
        """`block` starts with the `mount_errors`."""
        self.block, self._history, self._velocity = block, history, SteadyVelocity(history)
        self._back = sensor.mount.pose.inverse()[:]
        self.numbers = np.array([*sensor.mount.pose, *np.zeros(6)])
        """The stated mount, and the travel after the stamp as a + b times the offset's error."""

    def prepare(self, values: Values, time: float) -> None:
        """Call it before a reading with that stamp is used."""
        late = values.mean.item(values.spans[self.block].start + DELAY)
        a, b, c = self._history.travel(time, time + late) if abs(late) > 1e-5 else (0.0, 0.0, 0.0)
        x, y, z = self._velocity.at(time + late)
        self.numbers[3:] = a - late * x, b - late * y, c - late * z, x, y, z

    def follow(self, state: State, yaw: float) -> None:
        """Call it after an update that found the robot's heading at `yaw`.

        The update has fixed the sensor, so the robot now lies along the new heading from it. With
        the old one, the wheels' noise would pass for turns that reveal the lever arm.
        """
        at = state.spans[POSE].start, state.spans[self.block].start
        mounting_kernels.turn_lever_arm(state.mean, state.covariance, *at, yaw)

    def follow_map(self, state: State, before: Floats, is_free: bool) -> None:
        """The same after an invariant update of a map of points, from the mean `before`."""
        at = state.spans[POSE].start, state.spans[self.block].start
        gaussian = state.mean, state.roles, state.covariance
        mounting_kernels.turn_map(*gaussian, before, *at, self.numbers.item(8), is_free)

    def pose(self, values: Values, *, as_stated: bool = False) -> tuple[Floats, Floats]:
        """The sensor's, with its Jacobian (3, 7) by the robot's pose and the four errors.

        If `as_stated`, it is the pose from which the rig's mount would lead there.
        """
        at = values.spans[POSE].start, values.spans[self.block].start
        offset = self._back if as_stated else (0.0, 0.0, 0.0)
        return mounting_kernels.mounted_pose(values.mean, *at, self.numbers, offset)
