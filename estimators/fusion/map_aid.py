"""Scans on a known map as an aid: a robust match from the prediction, and Monte Carlo localization
while the pose is unknown or in doubt."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Health
from driftcore.sensors import Compass, CompassSensor, Scan, Scanner
from estimators.core import manifolds, recovery
from estimators.core.consistency import Outcome
from estimators.core.state import POSE
from estimators.core.state_kernels import submatrix
from estimators.core.voting import Role
from estimators.frontends.aid import Aid
from estimators.frontends.direct import FusionContext
from estimators.frontends.scans.adaptive_scanner import AdaptiveScanner
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.series import HEAD, Series, as_linear, linear_residuals
from estimators.frontends.smoothing.tape import Tape
from estimators.fusion.motion_feed import MotionFeed
from estimators.mcl.fit_kernels import is_degenerate
from estimators.mcl.hypothesis import AT_REST, is_same_place
from estimators.mcl.localizer import LEAST_POINTS, WEAKEST_M, Mcl, MclOptions, models_by_sensor
from estimators.mcl.search_trigger import SearchTrigger
from estimators.mcl.sensor_model import scan_points
from estimators.models import pose_match

_WIDENING = 3.0**2  # of a found pose's covariance, since the next match meets its errors; chosen
_RAW_WIDTH = 8 + 3 + 3 * 8  # of a match `as_linear`, over a pose, a mounting and a heading bias
_TURNING = np.array([[0.0], [0.0], [1.0]])


class MapAid(Aid):
    def __init__(
        self,
        context: FusionContext,
        sensors: Mapping[str, Scanner],
        compasses: Mapping[str, CompassSensor],
        rng: np.random.Generator,
    ) -> None:
        self._context, self._state, self._rng = context, context.state, rng
        self._models = models = models_by_sensor(dict(sensors), context.prior)
        self._scanners = {
            name: AdaptiveScanner(name, sensor, context.state, context.wheels)
            for name, sensor in sensors.items()
        }
        self._biases = {name: models[name].bias_covariance(s) for name, s in sensors.items()}
        self._logs = {name: Tape(HEAD + _RAW_WIDTH) for name in sensors}
        self._of_headings = {name: bias.item(2, 2) for name, bias in self._biases.items()}
        for name, bias in self._biases.items():
            # Other sensors and the direction of travel show an error of the heading.
            self._state.add([("heading bias", name)], manifolds.vector(1), 0.0, bias[2, 2])
            bias[2, 2] = 0.0
        self._triggers = {name: SearchTrigger() for name in sensors}
        self._last_poses = dict.fromkeys(sensors, context.state.pose)
        for name in sensors:
            context.monitor.enrol(name, Role.ABSOLUTE)
        self._compasses, self._most_points = compasses, MclOptions().max_points
        self._searches: dict[str, tuple[Mcl, MotionFeed]] = {}
        self._recent: dict[str, tuple[float, Floats]] = {}
        self._bias: Floats | None = None
        self.is_ambiguous = False
        """Whether the pose came from a search that has found others as good."""

    def observe(self, reading: Scan) -> None:
        name, scanner = reading.sensor, self._scanners[reading.sensor]
        is_sound = False
        if self._context.locator.is_located:
            scanner.prepare(self._state, reading)
            scan = scan_points(reading, scanner.sensor, scanner.range_noise, self._most_points)
            if len(scan) < LEAST_POINTS:
                return self._context.monitor.record(reading, Outcome.PARTIAL)
            is_sound = self._track(reading, scan) and not self._triggers[name].is_doubtful
        if is_sound and self.is_ambiguous and self._context.monitor.is_confirmed(reading):
            self._set_ambiguous(False)
        if is_sound and not self.is_ambiguous:
            self._searches.pop(name, None)
        elif not self._context.monitor.is_excluded(name) or self._triggers[name].is_lost:
            self._search(reading, is_sound)
        return None

    def observe_compass(self, reading: Compass) -> None:
        for mcl, _ in self._searches.values():
            mcl.update(reading)

    def unmodelled(self) -> Floats | None:
        return self._bias

    def recall(self, batch: Batch) -> None:
        for name, scanner in self._scanners.items():
            errors = batch.constants(scanner.calibration.block, scanner.calibration.variances)
            others = errors, batch.constants(("heading bias", name), self._of_headings[name])
            batch.evidence.append(Series(batch, self._logs[name].rows(), linear_residuals, others))
        if self._bias is not None:
            batch.bias = self._bias

    def learned(self) -> dict[str, Parameter]:
        parts = (scanner.parameters(self._state).items() for scanner in self._scanners.values())
        return {key: value for part in parts for key, value in part}

    def move(self, change: Pose) -> None:
        self._last_poses = dict.fromkeys(self._last_poses, self._state.pose)
        for _, feed in self._searches.values():
            feed.skip_jump()

    def _track(self, reading: Scan, scan: Floats) -> bool:
        state, monitor, name = self._state, self._context.monitor, reading.sensor
        scanner, model, trigger = self._scanners[name], self._models[name], self._triggers[name]
        pose, jacobian = scanner.mounting.pose(state, as_stated=True)
        columns = state.columns(POSE, scanner.mounting.block, ("heading bias", name))
        pose[2], jacobian = pose[2] + state.mean[columns[-1]], np.hstack([jacobian, _TURNING])
        prior = pose, jacobian @ submatrix(state.covariance, columns) @ jacobian.T
        slip = recovery.slip_over(self._last_poses[name].motion_to(state.pose))
        mode, fit = model.refine_modes(prior, (AT_REST, slip, recovery.BUMP), pose, scan)
        trigger.update(model.inlier_ratio(scan, scanner.sensor, fit))
        jump = Pose(*pose.tolist()).motion_to(Pose(*fit.pose.tolist()))

        is_vetoed = mode is not AT_REST and (trigger.is_lost or not monitor.may_move(reading, jump))
        outcome = Outcome.PARTIAL if is_degenerate(fit.information, WEAKEST_M) else Outcome.ACCEPTED
        monitor.record(reading, Outcome.REJECTED if is_vetoed or trigger.is_lost else outcome)
        if is_vetoed or monitor.is_excluded(name):
            monitor.reject(reading, 3)
        else:
            if mode is not AT_REST:
                recovery.inflate(state, mode)
            match = fit.pose, fit.gradient, fit.information
            factors = pose_match.on_map(pose, columns, jacobian, match)
            if not trigger.is_doubtful:
                raw = as_linear(factors, state.mean[columns])
                self._logs[name].add(reading.time, True, scanner.match_level, 1.0, 1.0, *raw)
            residuals = scanner.fuse(state, factors, invariant=False)
            if mode is recovery.BUMP or trigger.is_lost:
                monitor.reject(reading, 3)
            else:
                monitor.report_pose(reading, residuals)
                scanner.learn(state, residuals, reading.time)
                self._context.learn(reading, residuals.corrections, scanner.rays.factor)
            self._note_bias(reading, scanner)
        self._last_poses[name] = state.pose
        return not (is_vetoed or trigger.is_lost)

    def _note_bias(self, reading: Scan, scanner: AdaptiveScanner) -> None:
        """The pose has the errors of calibration of the sharpest scanner in use."""
        bias, drift = self._biases[scanner.name], scanner.unseen_drift(self._state, reading.time)
        self._recent[scanner.name] = reading.time, bias if drift is None else bias + drift
        fresh = [bias for time, bias in self._recent.values() if reading.time - time < 1.0]
        self._bias = min(fresh, key=np.trace)

    def _search(self, reading: Scan, is_sound: bool) -> None:
        context, name = self._context, reading.sensor
        if name not in self._searches:
            feed, prior = MotionFeed(context), context.prior
            rig = feed.rig_with({name: self._scanners[name].sensor, **self._compasses})
            is_tracking = context.locator.is_located
            start = {
                "start": self._state.pose if is_tracking else prior.start,
                "start_covariance": AT_REST.covariance if is_tracking else prior.start_covariance,
                "start_time": None,
            }
            prior = dataclasses.replace(prior, **start)  # type: ignore[arg-type]
            self._searches[name] = Mcl(rig, prior, None, self._rng), feed
        mcl, feed = self._searches[name]
        mcl.update(feed.until(reading.time))
        mcl.update(reading)
        found = mcl.estimate()
        assert found.pose is not None
        assert found.covariance is not None
        is_ambiguous = found.health is Health.AMBIGUOUS
        if found.health is Health.LOST or (is_ambiguous and is_sound):
            return
        if (
            is_ambiguous
            and not context.locator.is_located
            and context.locator.is_listening(reading)
        ):
            return
        is_news = not (
            context.locator.is_located and is_same_place(self._state, np.array(found.pose))
        )
        if is_news and context.locator.place(reading, found.pose, _WIDENING * found.covariance):
            self._triggers[name] = SearchTrigger()
            self.move(Pose())
            self._set_ambiguous(is_ambiguous)
        elif not is_ambiguous:
            self._set_ambiguous(False)

    def _set_ambiguous(self, is_ambiguous: bool) -> None:
        self.is_ambiguous = is_ambiguous
        for name in self._scanners:
            self._context.monitor.set_ambiguous(name, is_ambiguous)
