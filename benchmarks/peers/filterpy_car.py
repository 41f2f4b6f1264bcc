"""FilterPy's EKF for wheels and satellite fixes, with the states that `fusion` has for them.

They are the pose, the wheels' errors of scale, turn scale and veer, the receiver's drift in sigmas,
and its delay.
"""

import math
import sys
import time
from typing import Any

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

work = dict(np.load(sys.argv[1]))
white, drift, drift_s, lever_x, lever_y = work["receiver"].tolist()


class Car(ExtendedKalmanFilter):  # type: ignore[misc]
    speed = fixed_at = 0.0

    def roll(
        self, duration: float, forward: float, turn: float, of_forward: float, of_turn: float
    ) -> None:
        _, _, yaw, scale, turn_scale, veer = self.x[:6].tolist()
        ahead, turned = forward * (1 + scale), turn * (1 + turn_scale) + veer * forward
        cos, sin = math.cos(yaw + turned / 2), math.sin(yaw + turned / 2)
        x, y = ahead * cos, ahead * sin
        self.F[:3, 2:6] = (
            (-y, forward * cos, -y * turn / 2, -y * forward / 2),
            (x, forward * sin, x * turn / 2, x * forward / 2),
            (1.0, 0.0, turn, forward),
        )
        root = np.array(((cos, -y / 2), (sin, x / 2), (0.0, 1.0)))
        self.Q[:3, :3] = root * (of_forward, of_turn) @ root.T
        kept = self.F[6, 6] = self.F[7, 7] = math.exp(-duration / drift_s)
        self.Q[6, 6] = self.Q[7, 7] = 1 - kept * kept
        self.speed = forward / duration if duration else self.speed
        self.predict((x, y, turned))

    def predict_x(self, u: Any = 0) -> None:
        self.x[:3] += u
        self.x[6:8] *= self.F[6, 6]

    def antenna(self, state: np.ndarray) -> np.ndarray:
        x, y, yaw, _, _, _, drift_x, drift_y, late = state.tolist()
        arm_x, arm_y = self._arm(yaw, late)
        return np.array((x + arm_x + drift * drift_x, y + arm_y + drift * drift_y))

    def antenna_jacobian(self, state: np.ndarray) -> np.ndarray:
        yaw = state.item(2)
        arm_x, arm_y = self._arm(yaw, state.item(8))
        return np.array(
            (
                (1.0, 0.0, -arm_y, 0.0, 0.0, 0.0, drift, 0.0, self.speed * math.cos(yaw)),
                (0.0, 1.0, arm_x, 0.0, 0.0, 0.0, 0.0, drift, self.speed * math.sin(yaw)),
            )
        )

    def _arm(self, yaw: float, late: float) -> tuple[float, float]:
        cos, sin, ahead = math.cos(yaw), math.sin(yaw), lever_x + late * self.speed
        return cos * ahead - sin * lever_y, sin * ahead + cos * lever_y


car = Car(dim_x=9, dim_z=2)
car.x, car.P = np.r_[work["start"], np.zeros(6)], np.diag(work["start_variances"])
car.Q, car.R = np.zeros((9, 9)), white**2 * np.eye(2)
poses, rows = [], list(zip(work["is_fix"].tolist(), work["readings"].tolist(), strict=True))
began = time.thread_time()
for is_fix, numbers in rows:
    if is_fix:
        car.update(np.array(numbers[:2]), car.antenna_jacobian, car.antenna)
    else:
        car.roll(*numbers)
    poses.append(car.x[:3].tolist())
np.savez(sys.argv[2], seconds=time.thread_time() - began, poses=poses)
