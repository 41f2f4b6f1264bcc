"""A user's own sensor as an aid, linearized by finite differences."""

from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.sensors import CustomSensor, Measurement
from estimators.core.factors import linearize
from estimators.core.state import POSE
from estimators.core.voting import Role
from estimators.frontends.absolute.alignment import Clue
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.series import Series, linear_residuals

_PATIENCE_S = 2.0  # for which readings that mostly contradict the pose are passed over; chosen
_SEARCH_M = 3.0  # from the last pose, at which a search starts; chosen, as the size of a room
_CLUE_PERIOD_S = 0.5  # the least; chosen, since a search calls the user's function very often


class CustomAid(DirectAid):
    def __init__(self, context: FusionContext, name: str, sensor: CustomSensor) -> None:
        super().__init__(context, name, 7)
        self._sensor, self._mount, self._clue_time = sensor, sensor.mount.pose, -np.inf
        context.monitor.enrol(name, Role.ABSOLUTE, _PATIENCE_S)

    def observe(self, reading: Measurement) -> None:
        locator, sensor = self.context.locator, self._sensor

        def residual(robot: Floats) -> Floats:
            return sensor.residual(Pose(*robot.tolist()).compose(self._mount), reading)

        if not (found := residual(self.state[POSE])).size:
            return None
        if not np.isfinite(found).all():
            return self.context.monitor.reject(reading, found.size)
        if locator.is_located:
            noise = np.diag(np.square(sensor.sigmas(reading)))
            robot, factor = self.state.pose, linearize(self.state, [POSE], residual, noise)
            if self.fuse(reading, factor, noise_det=noise.diagonal().prod()):
                # Readings differ in size, so each number is a row.
                for gap, slopes in zip(factor.residuals[0], factor.jacobians[0], strict=True):
                    self.record(reading, (*robot, gap, *slopes))
        if reading.time - self._clue_time >= _CLUE_PERIOD_S or reading.time == self._clue_time:
            self._clue_time, (x, y, _) = reading.time, self.state.pose
            clue = Clue(self._whitened, reading, self._mount, 1.0, (x, y, _SEARCH_M))
            if locator.is_located:
                locator.check(reading, lambda: clue)
            else:
                locator.offer(reading, clue)
        return None

    def recall(self, batch: Batch) -> None:
        batch.evidence.append(Series(batch, self.log.rows(), linear_residuals))

    def _whitened(self, poses: Floats, readings: list[Any]) -> Floats:
        """An `alignment.Residual`. Shorter residuals are padded with zeros."""
        sigmas = [self._sensor.sigmas(reading) for reading in readings]
        found = np.zeros((*poses.shape[:2], max(map(len, sigmas))))
        for n, (reading, sigma) in enumerate(zip(readings, sigmas, strict=True)):
            rows = [
                self._sensor.residual(Pose(*pose), reading) for pose in poses[:, n, :3].tolist()
            ]
            found[:, n, : len(sigma)] = np.nan_to_num(rows / sigma, nan=1e3)
        return found
