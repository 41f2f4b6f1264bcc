"""The estimate log: an estimator's output during a run, as compact rows."""

import math
import struct
from array import array

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.trajectory import yaw_to_quaternion
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.sensors import Cameras, CameraState
from driftlab.evaluation.track import Track
from driftlab.running.estimate_checks import check_parts, numbers
from driftlab.running.innovation_log import InnovationLog

# The number by which a row stores each health.
_HEALTH_CODES = {health: code for code, health in enumerate(Health)}
# The columns of a row whose estimate has no covariance.
_NO_COVARIANCE = [math.nan] * 9
# It stands for the previous estimate when there is none.
_NOTHING = Estimate()


class EstimateLog:
    """A row for each stamp: time, health, then pose and attitude as far as the estimator has them.

    Each of those is followed by its covariance. A later estimate for one stamp replaces the row.
    """

    def __init__(self) -> None:
        self.latest: Estimate | None = None
        self._rows = array("d")
        self._width = 0
        self._camera_changes: list[tuple[float, str, CameraState]] = []
        self._innovations = InnovationLog()

    @property
    def times(self) -> Floats:
        return np.array(self._rows[:: self._width or 2])

    def write(self, time: float, estimate: Estimate) -> None:
        if not isinstance(estimate, Estimate):
            raise TypeError(f"estimate() should return a driftlab.Estimate, not {estimate!r}")
        row = [time, _HEALTH_CODES[estimate.health]]
        if estimate.pose is not None:
            row += numbers(estimate.pose, (3,), "pose")
            row += _covariance(estimate.covariance)
        if estimate.attitude is not None:
            row += numbers(estimate.attitude.quaternion, (4,), "quaternion")
            row += _covariance(estimate.attitude.covariance)
        if estimate.diagnostics is not None:
            self._innovations.write(estimate.diagnostics)
        if len(row) == 2:  # The estimator has no pose or attitude yet.
            return
        before = self.latest or _NOTHING
        check_parts(estimate, before)
        if self._rows and len(row) != self._width:
            self._widen(estimate)
        if estimate.cameras is not None and estimate.cameras is not before.cameras:
            self._note_cameras(time, estimate.cameras, before.cameras)

        self._width = len(row)
        if self._rows and self._rows[-self._width] == time:
            del self._rows[-self._width :]
        self._rows.frombytes(struct.pack(f"{len(row)}d", *row))  # quicker than `fromlist`
        self.latest = estimate

    def track(self, step_ms: Floats, error: str | None) -> Track:
        rows = np.array(self._rows).reshape(-1, self._width or 2)
        has_pose = self.latest is not None and self.latest.pose is not None
        has_attitude = self.latest is not None and self.latest.attitude is not None
        return Track(
            times=rows[:, 0],
            poses=rows[:, 2:5] if has_pose else None,
            covariances=_matrices(rows[:, 5:14]) if has_pose else None,
            quaternions=rows[:, -13:-9] if has_attitude else None,
            attitude_covariances=_matrices(rows[:, -9:]) if has_attitude else None,
            health=np.array(list(Health), dtype=str)[rows[:, 1].astype(int)],
            step_ms=step_ms,
            final=self.latest,
            error=error,
            camera_changes=tuple(self._camera_changes),
            innovations=self._innovations.series(),
        )

    def _widen(self, estimate: Estimate) -> None:
        """An estimator may find its position after its attitude, or the other way round."""
        if estimate.pose is None or estimate.attitude is None:
            raise ValueError("each estimate needs a pose, an attitude or both, like the last")
        assert self.latest is not None
        if self.latest.pose is not None:  # Until now it took the robot to be level.
            rows = np.reshape(self._rows, (-1, self._width))
            level = yaw_to_quaternion(rows[:, 4]), np.full((len(rows), 9), math.nan)
            self._rows = array("d", np.hstack([rows, *level]).tobytes())
        else:  # A row cannot lack a position, so the track starts here.
            self._rows = array("d")

    def _note_cameras(self, time: float, cameras: Cameras, before: Cameras | None) -> None:
        states = before.states if before else {}
        self._camera_changes += [
            (time, name, state)
            for name, state in cameras.states.items()
            if state != states.get(name, CameraState.UNCALIBRATED)
        ]


def _covariance(value: Floats | None) -> list[float]:
    return _NO_COVARIANCE if value is None else numbers(value, (3, 3), "covariance")


def _matrices(columns: Floats) -> Floats | None:
    return None if np.isnan(columns[:, 0]).all() else columns.reshape(-1, 3, 3)
