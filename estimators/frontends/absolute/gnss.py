"""Satellite fixes as an aid. Their slow error is in the state, so it is never averaged away."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.diagnostics import Parameter
from driftcore.sensors import Fix, Gnss
from estimators.core import manifolds
from estimators.core.state import POSE
from estimators.core.state_kernels import propagate
from estimators.core.voting import Role
from estimators.frontends.absolute.alignment import Clue, at_point
from estimators.frontends.absolute.locator import PoseSearch
from estimators.frontends.direct import DirectAid, FusionContext
from estimators.frontends.handedness import PathHandedness
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.series import Series, Wander
from estimators.models import gnss
from estimators.models.poses import axes
from estimators.models.wheel_history import SteadyVelocity

# These are chosen.
_PATIENCE_S = 20.0  # for which fixes that contradict the wheels are taken for multipath
_LEAST_PATIENCE_S = 1.0  # the same for a prediction that no wheels or earlier fixes bear out
_DELAY_SIGMA_S, _JITTER_S = 0.05, 0.015  # of a receiver that is stamped on arrival
_REACH_M = 100e3  # from the datum or the last good fix; one further off has other coordinates
_FASTEST_M_S = 200.0  # A first fix that is further from the next was left over from another place.
_LEAST_WHITE_M = 0.05  # or half the accuracy; the errors of a very good receiver are mostly white
_DATUM_PERIOD_S = 1.0  # at which a learned datum is worked out afresh
_IDENTITY = np.eye(2)


class Plane:
    """The tangent plane in which all of a rig's receivers lay out their fixes."""

    def __init__(self, receivers: Iterable[Gnss]) -> None:
        self.origin = next((receiver.datum for receiver in receivers if receiver.datum), None)
        self.is_stated = self.origin is not None
        self.datum = self.origin
        """That of the filter's frame, once it is known."""
        self.east = -math.radians(self.origin.yaw_deg) if self.origin else 0.0
        self.last_used: tuple[float, float] | None = None
        """The last fix that agreed with the filter."""


class GnssAid(DirectAid):
    def __init__(
        self, context: FusionContext, name: str, sensor: Gnss, plane: Plane, sets_frame: bool
    ) -> None:
        """If it `sets_frame`, the plane becomes the filter's frame, unless the fixes come late."""
        super().__init__(context, name, 8)
        self._sensor, self._block, self._lever = sensor, ("errors", name), sensor.mount.pose
        delay = _DELAY_SIGMA_S if context.wheels.name else 0.0  # It shows only against wheels.
        variances = np.diag([1.0, 1.0, delay**2, 0.0, 0.0, 0.0])
        self.state.add([self._block], manifolds.vector(gnss.SIZE), np.zeros(gnss.SIZE), variances)
        context.monitor.enrol(name, Role.ABSOLUTE)
        self._plane, self._sets_frame = plane, sets_frame
        self._search: PoseSearch | None = PoseSearch(self.state, context.wheels)
        self._pivot, self._time, self._datum_time = (0.0, 0.0), -math.inf, math.inf
        self._astray, self._agreed_s = 0, 0.0
        self._velocity, self._handedness = SteadyVelocity(context.wheels.history), PathHandedness()
        self._delay_sigma, self._drift, self._recorded = delay, Wander(), (-math.inf, plane.origin)
        self._newest = -math.inf, (0.0, 0.0)  # the time and place of the last usable fix

    def observe(self, fix: Fix) -> None:
        context, locator, plane = self.context, self.context.locator, self._plane
        if not fix.is_usable:
            return None
        if not (place := self._place(fix)):
            return context.monitor.reject(fix, 2)
        white, drift = self._sigmas(fix)
        if self._is_mirrored(fix, place):
            return context.monitor.reject(fix, 2)
        walk = 2 * drift**2 / self._sensor.drift_s
        clue = Clue(at_point, place, self._lever, white, (*place, 0.0), drift, walk)
        if not locator.is_located or (self._search and plane.datum is not plane.origin):
            self._record_early(fix, (*place, 0.0, 0.0, 0.0, white, drift, 0.0))
        if not locator.is_located:
            if plane.is_stated or self._sets_frame:
                plane.datum = plane.origin
                locator.offer(fix, clue)
            return None
        if self._search and plane.datum is not plane.origin:
            return self._find_frame(fix, clue, self._search)

        period = fix.time - self._time
        if not context.wheels.are_in_use:
            self._agreed_s = 0.0
        context.monitor.set_patience(self.name, max(self._agreed_s, _LEAST_PATIENCE_S))
        # With nothing to tell drift from motion, the estimate should follow the fixes.
        is_checked = context.wheels.are_in_use or context.monitor.has_witness(fix)
        self._let_drift(math.exp(-period / self._sensor.drift_s) if is_checked else 1.0)
        self._record_drift(fix.time, is_checked)
        self._time, velocity = fix.time, self._velocity.at(fix.time)
        where = self._lever, velocity, self._pivot, place
        jitter = _JITTER_S / math.sqrt(self.level.factor)
        factor = gnss.position(self.state, self._block, *where, (white, drift, jitter))
        before = self._position_variance()
        noise_det = white**2 * (white**2 + jitter**2 * (velocity[0] ** 2 + velocity[1] ** 2))
        if self.fuse(
            fix, factor, noise_det=noise_det, raw=(*place, *velocity, white, drift, jitter)
        ):
            # A fix that outweighs the prediction leaves a pose that rests on that one fix.
            kept = min(self._position_variance() / before, 1.0)
            agreed = kept * self._agreed_s + min(period, _LEAST_PATIENCE_S)
            plane.last_used, self._agreed_s = place, min(agreed, _PATIENCE_S)
        if locator.check(fix, lambda: self._in_frame(clue)):
            self._let_drift(0.0)
            self._agreed_s = 0.0
        if fix.time - self._datum_time >= _DATUM_PERIOD_S:
            self._update_datum(fix.time)
        return None

    def recall(self, batch: Batch) -> None:
        block, is_learned = self._block, self._search is None
        if not (len(self.log) and (is_learned or self._plane.datum is self._plane.origin)):
            return
        rows = self.log.rows()
        drifts = self._drift.recall(batch, rows[:, 0], np.zeros(2), 1.0)
        variances = self._delay_sigma**2, *[math.inf if is_learned else 0.0] * 3
        others = drifts, batch.constants(block, variances, slice(gnss.DELAY, None))
        courses = batch.poses[batch.nodes_at(rows[:, 0]), 2] + self._frame().yaw
        residuals = partial(gnss.residuals, self._lever, self._pivot, courses)
        batch.evidence.append(Series(batch, rows, residuals, others))

    def learned(self) -> dict[str, Parameter]:
        delay = self.parameter(self._block, gnss.DELAY, self._sensor.time_offset_s)
        sign = self._handedness.learned(self.name)
        return super().learned() | {f"{self.name}.time_offset_s": delay} | sign

    def notes(self) -> list[str]:
        astray = (
            f"{self.name!r} was too far from the datum or the path in {self._astray} of its fixes, "
            "which were passed over; check that latitude and longitude are not swapped"
        )
        mirrored = (
            f"the fixes of {self.name!r} turn left where the wheels turn right, so they were "
            "passed over; check that latitude and longitude are not swapped, nor the wheels"
        )
        return [astray] * bool(self._astray) + [mirrored] * self._handedness.was_mirrored

    def _position_variance(self) -> float:
        covariance, at = self.state.covariance, self.state.spans[POSE].start
        return covariance.item(at, at) + covariance.item(at + 1, at + 1)

    def _is_mirrored(self, fix: Fix, place: tuple[float, float]) -> bool:
        wheels, then, self._newest = self.context.wheels, self._newest[0], (fix.time, place)
        if wheels.name and wheels.history.reaches(then):
            stated = math.hypot(self._sensor.sigma_m, self._sensor.drift_sigma_m)
            sigma = fix.accuracy if fix.accuracy > 0 else stated
            self._handedness.follow(Twist(*wheels.history.travel(then, fix.time)), place, sigma)
        else:
            self._handedness.interrupt()
        return self._handedness.is_mirrored

    def _place(self, fix: Fix) -> tuple[float, float] | None:
        """In the plane. One that began at a stray fix starts afresh."""
        degrees, plane = (fix.latitude_deg, fix.longitude_deg), self._plane
        is_settled = plane.is_stated or (plane.datum and self.context.locator.is_located)
        if plane.origin:
            place, last = plane.origin.to_local(*degrees), plane.last_used
            reach = _FASTEST_M_S * (1 + fix.time - self._newest[0])
            is_near = math.dist(place, self._newest[1]) < reach or is_settled
            way = math.dist(place, last) if last else plane.origin.distance_to(*degrees)
            if is_near and way < _REACH_M:
                return place
        self._astray += plane.origin is not None
        if is_settled:
            return None
        if plane.origin and self._search:
            (self.context.locator.search if plane.datum else self._search).restart()
        plane.origin = Datum(latitude_deg=degrees[0], longitude_deg=degrees[1])
        return 0.0, 0.0

    def _sigmas(self, fix: Fix) -> tuple[float, float]:
        white, drift = self._sensor.sigma_m, self._sensor.drift_sigma_m
        scale = fix.accuracy / math.hypot(white, drift) if 0 < fix.accuracy < _REACH_M else 1.0
        white = max(scale * white, min(_LEAST_WHITE_M, scale * math.hypot(white, drift) / 2))
        # A receiver that is noisier than stated drifts further too, which only wheels can follow.
        level = max(self.level.factor, 1.0) if self.context.wheels.name else 1.0
        return white, scale * drift * math.sqrt(level)

    def _record_early(self, fix: Fix, raw: tuple[float, ...]) -> None:
        """The filter cannot use a fix until it knows its frame, but the smoother can."""
        if self._recorded[1] is not self._plane.origin:  # The earlier ones were in another plane.
            self.log.clear()
        self._record_drift(fix.time, self.context.wheels.are_in_use)
        self.record(fix, raw)

    def _record_drift(self, time: float, is_checked: bool) -> None:
        kept = math.exp((self._recorded[0] - time) / self._sensor.drift_s) if is_checked else 1.0
        self._recorded = time, self._plane.origin
        if kept < 1:
            self._drift.step(time, kept, 1 - kept**2)

    def _let_drift(self, kept: float) -> None:
        state, columns = self.state, self.state.columns(self._block)[gnss.DRIFT]
        state[self._block][gnss.DRIFT] *= kept
        added = (1 - kept**2) * _IDENTITY
        propagate(state.covariance, columns.item(0), columns, kept * _IDENTITY, added)

    def _find_frame(self, fix: Fix, clue: Clue, search: PoseSearch) -> None:
        """In the frame of a map or of a start, the plane's pose is a part of the state."""
        if not (fit := search.add(fix.time, clue)):
            return
        state, robot = self.state, self.state.pose
        self._pivot, self._search, self._plane.last_used = robot[:2], None, clue.measured
        columns, turn = state.columns(self._block)[gnss.FRAME], fit.pose.yaw - robot.yaw
        state.mean[columns] = fit.pose.x, fit.pose.y, turn
        propagate(
            state.covariance, columns.item(0), state.columns(POSE), -axes(turn), fit.covariance
        )
        self._update_datum(fix.time)

    def _in_frame(self, clue: Clue) -> Clue:
        x, y = self._frame().to_local(np.array(clue.measured)).tolist()
        return clue._replace(measured=(x, y), around=(x, y, 0.0))

    def _frame(self) -> Pose:
        """The pose of the filter's frame in the plane."""
        pivot = Pose(*self.state[self._block][gnss.FRAME].tolist())
        return pivot.compose(Pose(-self._pivot[0], -self._pivot[1]))

    def _update_datum(self, time: float) -> None:
        (x, y, yaw), self._datum_time = self._frame(), time
        assert self._plane.origin
        ((latitude, longitude),) = self._plane.origin.to_geodetic(np.array([[x, y]])).tolist()
        self._plane.datum = Datum(
            latitude_deg=latitude, longitude_deg=longitude, yaw_deg=math.degrees(yaw)
        )
