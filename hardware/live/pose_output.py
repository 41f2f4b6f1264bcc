"""The pose that goes back to a live robot: the latest estimate, carried forward by odometry.

An estimate is as old as the time for which readings are held to be put in order. So each odometry
reading is answered as it arrives, and the estimator corrects the poses that follow.
"""

import bisect
import math
import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.estimate import STALE_S, Estimate, Health
from driftcore.sensors import Odometer, Odometry, Reading
from driftcore.sensors.rig import Rig

_KEPT_STEPS = 10_000
"""The odometry that is kept for a late estimate. It is chosen: ten seconds at 1 kHz."""
_SILENT_S = 0.5
"""An estimate that is so far ahead of the odometry goes out by itself. It is chosen."""
_ANYWHERE = np.diag([1e6, 1e6, math.pi**2])
"""The covariance of a pose that is lost, in m² and rad². It is chosen."""


class PoseReport(NamedTuple):
    time: float
    pose: Pose | None
    covariance: Floats | None
    health: Health
    reason: str
    """The health in words, or why the estimate cannot be used."""
    age_s: float
    """For how long odometry alone has carried the estimate."""
    velocity: Twist | None = None
    """By the odometry reading that this answers, if it answers one."""
    velocity_variances: tuple[float, ...] = (0.0, 0.0, 0.0)


class _Step(NamedTuple):
    """Sums since the first odometry reading."""

    time: float
    pose: Pose
    variances: Floats


class PoseOutput:
    """`hear` is called by the devices' threads, and `correct` and `fail` by the run's."""

    def __init__(self, rig: Rig, send: Callable[[PoseReport], None]) -> None:
        odometers = rig.of_type(Odometer)
        self.odometer_name = next(iter(odometers), "")
        self._odometer, self._send = odometers.get(self.odometer_name), send
        self._calibrate = self._odometer.calibrator(self.odometer_name) if self._odometer else None
        self._steps: deque[_Step] = deque(maxlen=_KEPT_STEPS)
        self._estimated_at, self._estimate = math.nan, Estimate()
        self._has_failed, self._sent_at = False, -math.inf
        self._lock = threading.Lock()

    def hear(self, raw: Reading) -> None:
        if raw.sensor != self.odometer_name or not (self._odometer and self._calibrate):
            return
        step = self._calibrate(raw) if isinstance(raw, self._odometer.sends) else None
        if not (isinstance(step, Odometry) and math.isfinite(sum(step.motion))):
            return
        travel, rate = step.motion.travel(), 1 / step.duration if step.duration > 0 else 0.0
        variances = np.array(self._odometer.variances(travel, step.duration))
        with self._lock:
            last = self._steps[-1] if self._steps else _Step(step.time, Pose(), np.zeros(3))
            time = max(step.time, last.time)
            self._steps.append(
                _Step(time, last.pose.compose(step.motion), last.variances + variances)
            )
            noise = tuple((variances * rate**2).tolist())
            report = self._report(time, *self._carried_forward())
            self._emit(report._replace(velocity=travel.times(rate), velocity_variances=noise))

    def correct(self, time: float, estimate: Estimate) -> None:
        """An estimator may go on to change what it has handed over, so this keeps a copy."""
        pose, covariance = estimate.pose, estimate.covariance
        pose = None if pose is None else Pose(*map(float, pose))
        covariance = None if covariance is None else np.array(covariance, dtype=float)
        with self._lock:
            self._estimated_at = time
            self._estimate = Estimate(pose, covariance, Health(estimate.health))
            self._emit_unless_odometry_does(time)

    def fail(self, time: float) -> None:
        with self._lock:
            self._has_failed = True
            self._emit_unless_odometry_does(time)

    def _emit_unless_odometry_does(self, time: float) -> None:
        if not self._odometer or (self._steps and time > self._steps[-1].time + _SILENT_S):
            self._emit(self._report(time, self._estimate.pose, self._estimate.covariance))

    def _emit(self, report: PoseReport) -> None:
        if report.time > self._sent_at:
            self._sent_at = report.time
            self._send(report)

    def _report(self, time: float, pose: Pose | None, covariance: Floats | None) -> PoseReport:
        age, health = max(time - self._estimated_at, 0.0), self._estimate.health
        if self._has_failed:
            health, reason = Health.LOST, "has failed"
        elif pose is None:
            health, reason = Health.LOST, "has no position"
        elif age > STALE_S:
            health, reason = Health.LOST, "has no recent estimate"
        else:
            reason = f"is {health}"
        return PoseReport(
            time, pose, _ANYWHERE if health is Health.LOST else covariance, health, reason, age
        )

    def _carried_forward(self) -> tuple[Pose | None, Floats | None]:
        pose, covariance = self._estimate.pose, self._estimate.covariance
        if pose is None:
            return None, None
        then, now = self._step_at(self._estimated_at), self._steps[-1]
        moved = pose.compose(then.pose.motion_to(now.pose))
        if covariance is None:
            return moved, None
        cos, sin = math.cos(moved.yaw), math.sin(moved.yaw)
        lever = np.array([[1, 0, pose.y - moved.y], [0, 1, moved.x - pose.x], [0, 0, 1]])
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        added = turn @ np.diag(now.variances - then.variances) @ turn.T
        return moved, lever @ covariance @ lever.T + added

    def _step_at(self, time: float) -> _Step:
        """Between two readings the robot is taken to have followed an arc."""
        steps = self._steps
        index = bisect.bisect_left(steps, time, key=lambda step: step.time)
        before, after = steps[max(index - 1, 0)], steps[min(index, len(steps) - 1)]
        if not before.time < time < after.time:
            return after
        share = (time - before.time) / (after.time - before.time)
        pose = before.pose.compose(before.pose.motion_to(after.pose).travel().times(share).arc())
        return _Step(time, pose, before.variances + share * (after.variances - before.variances))
