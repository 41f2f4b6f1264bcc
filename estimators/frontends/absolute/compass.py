"""Headings as an aid, from a compass or a magnetometer."""

import math
from dataclasses import dataclass

import numpy as np

from driftcore.geometry.planar import Pose, wrap
from driftcore.interfaces.diagnostics import Parameter
from driftcore.sensors import Compass, CompassSensor, Reading
from estimators.core import frames, manifolds, recovery
from estimators.core.direct_kernels import check
from estimators.core.losses import GATE, chi2_gate
from estimators.core.state import POSE
from estimators.core.voting import Role
from estimators.frontends.absolute.alignment import Clue, at_heading
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.series import Series, Wander
from estimators.models import compass

# These are chosen, for a compass that was mounted by eye and not calibrated on the robot.
_OFFSET_SIGMA, _DEVIATION_SIGMA = math.radians(5.0), math.radians(3.0)
_WANDER_RAD = 0.003  # by which the offset changes in a second, as iron nearby comes and goes
_LOST_RAD = 1.5  # the sigma of a heading of which nothing is known
_PATIENCE_S = 10.0  # for which headings that contradict the others are taken for a disturbance


@dataclass(frozen=True, slots=True, eq=False)
class MagneticBearing(Reading):
    """A magnetometer's sample as a heading, counter-clockwise from east."""

    heading: float
    variance: float


class HeadingAid(DirectAid):
    def __init__(self, context: FusionContext, name: str, knows_north: bool, is_free: bool) -> None:
        """Unless it `knows_north` in the filter's frame, that is learned. If the frame `is_free`,
        no other sensor says where north is, so this one is right by definition."""
        super().__init__(context, name, 2)
        self._block, self._knows_north, self._is_free = ("errors", name), knows_north, is_free
        sigmas = 0.0 if is_free else _OFFSET_SIGMA, _DEVIATION_SIGMA, _DEVIATION_SIGMA
        self.state.add([self._block], manifolds.vector(3), np.zeros(3), np.diag(sigmas) ** 2)
        context.monitor.enrol(name, Role.SUPPORTING, _PATIENCE_S)
        self._time, self._wander, self._offset = math.inf, Wander(), (sigmas[0] ** 2, 0.0)

    def fuse_heading(self, reading: Reading, heading: float, variance: float) -> None:
        state, locator, monitor = self.state, self.context.locator, self.context.monitor
        is_first, elapsed = self._time == math.inf, max(reading.time - self._time, 0.0)
        self._time = reading.time
        if is_first and self._is_free and not locator.awaits_north:
            self._knows_north = False  # The frame has been published, and stays as it is.
        if is_first and self._knows_north and (self._is_free or not locator.is_located):
            locator.turn_to(heading)
        if not locator.is_located:
            self.record(reading, (heading, variance))
            if self._knows_north:
                sigma = math.sqrt(variance + _OFFSET_SIGMA**2)
                locator.offer(reading, Clue(at_heading, heading, Pose(), sigma))
            return
        if not self._knows_north and not self._agrees(heading, variance):
            self._restart_offset(heading)
        self._knows_north = True
        if not self._is_free:
            at = state.spans[self._block].start
            state.covariance[at, at] += _WANDER_RAD**2 * elapsed
            self._wander.step(reading.time, 1.0, _WANDER_RAD**2 * elapsed)
        if (covariance := state.covariance_of(POSE)).item(8) > _LOST_RAD**2:
            # A linear update by so large a turn would bend a map that moves with the robot.
            covariance[2], covariance[:, 2], covariance[2, 2] = 0.0, 0.0, _LOST_RAD**2 / 4
            yaw = wrap(heading - state[self._block].item(0))
            frames.anchor(state, state.pose._replace(yaw=yaw), covariance)
        factor = compass.heading(state, self._block, heading, variance)
        self.fuse(reading, factor, noise_det=variance, raw=(heading, variance))
        if monitor.is_faulty(self.name) and not monitor.is_excluded(self.name):
            self._overrule(reading, heading)

    def recall(self, batch: Batch) -> None:
        rows, learned = self.log.rows(), self.state[self._block][:1]
        offsets = self._wander.recall(batch, rows[:, 0], learned, *self._offset)
        deviation = batch.constants(self._block, [_DEVIATION_SIGMA**2] * 2, slice(1, 3))
        batch.evidence.append(Series(batch, rows, compass.residuals, (offsets, deviation)))

    def learned(self) -> dict[str, Parameter]:
        keys = "offset_deg", "deviation_sine_deg", "deviation_cosine_deg"
        return super().learned() | {
            f"{self.name}.{key}": self.parameter(self._block, k, unit=math.degrees(1))
            for k, key in enumerate(keys)
        }

    def _agrees(self, heading: float, variance: float) -> bool:
        """Whether its zero may be taken for the frame's, though nobody has said so."""
        return False

    def _restart_offset(self, heading: float) -> None:
        offset = wrap(heading - self.state.pose.yaw)
        sigmas, self._offset = (1.0, _DEVIATION_SIGMA, _DEVIATION_SIGMA), (1.0, offset)
        self.state.assign(self._block, (offset, 0.0, 0.0), np.diag(sigmas) ** 2)

    def _overrule(self, reading: Reading, heading: float) -> None:
        """It has long contradicted a heading that no other sensor confirms."""
        missed = wrap(heading - self.state[self._block].item(0) - self.state.pose.yaw)
        if self.context.monitor.may_move(reading, Pose(yaw=missed)):
            recovery.inflate(self.state, recovery.MotionMode(0.0, 0.0, missed))
            self.context.monitor.forgive(self.name)


class CompassAid(HeadingAid):
    def __init__(
        self,
        context: FusionContext,
        name: str,
        sensor: CompassSensor,
        knows_north: bool,
        is_free: bool,
    ) -> None:
        # With no wheels, nothing else would tell the heading.
        super().__init__(context, name, knows_north or not context.wheels.name, is_free)
        step = math.tau / sensor.directions if sensor.directions else 0.0
        self._variance = math.radians(sensor.sigma_deg) ** 2 + step**2 / 12 + 1e-12

    def observe(self, reading: Compass) -> None:
        if math.isfinite(reading.heading):
            self.fuse_heading(reading, reading.heading, self._variance)

    def _agrees(self, heading: float, variance: float) -> bool:
        factor = compass.heading(self.state, self._block, heading, variance)
        return check(self.state.covariance, *factor, 1.0)[0] < chi2_gate(GATE, 1)


class MagnetometerAid(HeadingAid):
    def __init__(
        self, context: FusionContext, name: str, east: float | None, is_free: bool
    ) -> None:
        """`east` is that direction in the filter's frame, if it is known."""
        super().__init__(context, name, east is not None, is_free)
        self._east = east or 0.0

    def observe(self, reading: MagneticBearing) -> None:
        self.fuse_heading(reading, reading.heading + self._east, reading.variance)
