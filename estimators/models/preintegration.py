"""Preintegration of odometry to one factor between two poses, with its Jacobian by the intrinsics.

After Forster et al., "On-Manifold Preintegration for Real-Time Visual-Inertial Odometry".
"""

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import wrap
from estimators.core.factors import Factors
from estimators.core.state import Values
from estimators.models.wheel_kernels import arc_step
from estimators.models.wheels import INTRINSICS, Arc

_LEAST_VARIANCE = 1e-8  # m^2 and rad^2; keeps a step that cannot slip sideways invertible
_NOMINAL_INTRINSICS = np.zeros(4)

_SHAPES = {"motion": (3,), "jacobian": (3, 4), "root": (3, 3), "whitener": (3, 3)}
EDGE = np.dtype([(name, float, shape) for name, shape in _SHAPES.items()])
"""A finished `Preintegration`, with its covariance's Cholesky factor and the inverse of that."""


class Preintegration:
    """Arcs summed in the frame of their start."""

    def __init__(self) -> None:
        self.motion, self.jacobian = np.zeros(3), np.zeros((3, 4))
        self.covariance = _LEAST_VARIANCE * np.eye(3)
        self.is_empty = True

    def extend(self, arc: Arc) -> None:
        self.motion, jac_state, jac_travel = arc_step(self.motion, _NOMINAL_INTRINSICS, *arc.travel)
        self.motion[2], jac_pose = wrap(float(self.motion[2])), jac_state[:, :3]
        self.jacobian = jac_pose @ self.jacobian + jac_state[:, 3:]
        noise = (jac_travel * arc.variances) @ jac_travel.T
        self.covariance, self.is_empty = jac_pose @ self.covariance @ jac_pose.T + noise, False

    def edge(self) -> np.ndarray:
        root = np.linalg.cholesky(self.covariance)
        return np.array([(self.motion, self.jacobian, root, np.linalg.inv(root))], EDGE)


def factors(values: Values, firsts: Ints, seconds: Ints, edges: np.ndarray) -> Factors:
    """That each edge leads from the pose at column `firsts[i]` to the one at `seconds[i]`."""
    columns, intrinsics = np.empty((len(edges), 10), np.int64), values[INTRINSICS]
    columns[:, :3], columns[:, 3:6] = firsts[:, None] + (0, 1, 2), seconds[:, None] + (0, 1, 2)
    columns[:, 6:] = values.columns(INTRINSICS)
    x, y, yaw, next_x, next_y, next_yaw = values.mean[columns[:, :6].T]
    cos, sin, dx, dy = np.cos(yaw), np.sin(yaw), next_x - x, next_y - y
    ahead, aside = cos * dx + sin * dy, cos * dy - sin * dx
    residuals: Floats = edges["motion"] + edges["jacobian"] @ intrinsics
    residuals -= np.column_stack([ahead, aside, next_yaw - yaw])
    residuals[:, 2] = wrap(residuals[:, 2])
    jac = np.zeros((len(edges), 3, 10))
    jac[:, 0, 3], jac[:, 0, 4], jac[:, 1, 3], jac[:, 1, 4], jac[:, 2, 5] = cos, sin, -sin, cos, 1
    jac[:, :, :3], jac[:, :, 6:] = -jac[:, :, 3:6], -edges["jacobian"]
    jac[:, 0, 2], jac[:, 1, 2] = aside, -ahead
    # The residuals are in the odometer's own metres. In true ones a smaller world would have
    # smaller residuals, and with a sensor that sees no scale it would shrink as edges add up.
    residuals[:, :2] /= 1 + intrinsics[0]
    jac[:, :2, 6] += residuals[:, :2]
    jac[:, :2] /= 1 + intrinsics[0]
    whiteners = edges["whitener"]
    return Factors(columns, whiteners @ jac, (whiteners @ residuals[:, :, None])[:, :, 0])
