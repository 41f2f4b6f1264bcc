"""The robust update of one sensor whose measurements need no data association."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.diagnostics import Innovation, Parameter
from driftcore.sensors import Reading
from estimators.core import direct_kernels
from estimators.core.consistency import Outcome
from estimators.core.factors import Factors
from estimators.core.losses import GATE, chi2_gate
from estimators.core.noise import Corrections, Correlation, NoiseLevel
from estimators.core.voting import VotingMonitor
from estimators.frontends.absolute.locator import Locator
from estimators.frontends.aid import Aid, Context
from estimators.frontends.smoothing.series import HEAD
from estimators.frontends.smoothing.tape import Tape
from estimators.models.optional_wheels import OptionalWheels

_KNEE = 0.95  # the share of sound measurements that keep their whole weight; chosen
_NEAR_MISS = 4.0  # times the gate's chi-square; a nearer outlier may be the sensor's noise; chosen
_FROZEN_WAY = 0.5  # m or rad; chosen, as more than a robot moves between two frames


@dataclass
class FusionContext(Context):
    """What the aids of a filter with any number of sensors share."""

    wheels: OptionalWheels
    monitor: VotingMonitor
    locator: Locator

    def learn(self, reading: Reading, corrections: Corrections, sensor_factor: float = 1.0) -> None:
        super().learn(reading, corrections, sensor_factor)
        gain = math.sqrt(abs(corrections[0][1] * corrections[0][2]))
        self.wheels.jitter.keep(max(1 - gain, 0.0))


class DirectAid(Aid):
    """It gates and weighs each measurement, and learns the noise's level and correlation."""

    def __init__(self, context: FusionContext, name: str, width: int = 0) -> None:
        """It records `width` raw numbers of each measurement, for the smoother."""
        self.log = Tape(HEAD + width)
        self.context, self.state, self.name = context, context.state, name
        self.level, self.correlation = NoiseLevel(), Correlation()
        self._repeated = np.empty(0), self.state.pose

    def fuse(
        self,
        reading: Reading,
        factor: Factors,
        range_m: float = math.nan,
        target: int = 0,
        soundness: float = 1.0,
        *,
        noise_det: float,
        raw: Sequence[float] = (),
    ) -> bool:
        """Take one factor with the rig's noise, whose first columns are the pose's. Was it used?

        `soundness` is the probability that it follows the model, which scales the Kalman gain.
        `noise_det` is the determinant of that noise's covariance.
        """
        state, monitor, dof = self.state, self.context.monitor, factor.residuals.shape[1]
        level, gate = self.level.factor, chi2_gate(GATE, dof)
        nis, log_det = direct_kernels.check(state.covariance, *factor, level)
        monitor.evidence.append(-(min(nis, gate) + log_det) / 2)
        monitor.record(reading, Outcome.ACCEPTED if nis <= gate else Outcome.REJECTED)
        if raw and not monitor.is_excluded(self.name):
            self.record(reading, raw, nis <= gate, soundness)
        if not nis <= gate or monitor.is_excluded(self.name):
            if gate < nis < _NEAR_MISS * gate and not monitor.is_faulty(self.name):
                self.level.add_outlier()
            monitor.reject(reading, dof, range_m, target)
            return False

        # A far measurement counts for less, as under Student's t.
        weights = min(chi2_gate(_KNEE, dof) / (nis + 1e-12), 1.0), soundness
        gaussian, noise = (
            (state.mean, state.roles, state.covariance),
            (level, self.correlation.inflation),
        )
        rows, corrections, density = direct_kernels.robust_update(
            *gaussian, *factor, noise, weights
        )
        standardized, redundancies, whitened = rows.tolist()
        nis, density = math.hypot(*whitened) ** 2, density - math.log(noise_det or math.nan) / 2
        monitor.innovations.append(
            Innovation(reading.time, self.name, nis, dof, True, whitened, range_m, target, density)
        )
        if soundness != 1:
            redundancies = [share * soundness**0.5 for share in redundancies]
        self.level.add_residuals(standardized, redundancies)
        if self.context.wheels.are_in_use:  # Otherwise it is the prediction's errors that persist.
            self.correlation.add(range(dof * target, dof * target + dof), standardized)
        self.context.learn(reading, corrections)
        return True

    def record(
        self, reading: Reading, raw: Sequence[float], is_used: bool = True, soundness: float = 1.0
    ) -> None:
        noise = self.level.factor, self.correlation.inflation
        self.log.add(reading.time, is_used, *noise, soundness, *raw)

    def is_frozen(self, reading: Reading, values: Floats) -> bool:
        """Reject a reading that repeats the last exactly, while the robot has moved on."""
        robot = self.state.pose
        if not (values.size and np.array_equal(values, self._repeated[0])):
            self._repeated = values, robot
        if is_frozen := math.hypot(*self._repeated[1].motion_to(robot)) > _FROZEN_WAY:
            self.context.monitor.record(reading, Outcome.REJECTED)
            self.context.monitor.reject(reading, values.shape[-1])
        return is_frozen

    def learned(self) -> dict[str, Parameter]:
        return {
            f"{self.name}.noise": self.level.parameter(),
            f"{self.name}.correlation": Parameter(self.correlation.value, stated=0.0),
        }

    def parameter(
        self, block: Hashable, index: int, stated: float = 0.0, unit: float = 1.0
    ) -> Parameter:
        """One number of a block, as the rig's key would have it."""
        column = self.state.spans[block].start + index
        sigma = math.sqrt(max(self.state.covariance.item(column, column), 0.0))
        return Parameter(stated + unit * self.state.mean.item(column), unit * sigma, stated)
