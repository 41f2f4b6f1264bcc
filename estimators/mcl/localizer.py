"""Multi-hypothesis Monte Carlo localization with KLD sampling, after Ishihara, Suzuki and
Takahashi, "Monte Carlo Localization for Autonomous Mobile Robots Considering Processing Time and
Estimation Accuracy".

The health is `ambiguous` if another hypothesis is nearly as likely, if a new pose has not yet stood
against several searches, or if the compass contradicts it. Only a symmetry of half a turn is
recognized as such, and other repetition shows as rival hypotheses. The compass only rules headings
out, because its errors persist.
"""

import functools
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.errors import InputError, unknown
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.estimator import Estimator
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Compass, LineScan, Odometry, RangeScan, Reading, Scan, Scanner
from driftcore.sensors.compass import CompassSensor
from driftcore.settings import Count
from estimators.core.consistency import ConsistencyMonitor, Outcome
from estimators.core.noise import Residuals, by_analogy
from estimators.core.timeline import Timeline
from estimators.frontends.scans.adaptive_scanner import AdaptiveScanner
from estimators.mcl.fit_kernels import is_degenerate
from estimators.mcl.mixture import MOST_HYPOTHESES, Mixture
from estimators.mcl.particle_motion import ParticleMotion
from estimators.mcl.resampling import Resampler, ResamplingOptions
from estimators.mcl.search import search
from estimators.mcl.search_trigger import SearchTrigger
from estimators.mcl.sensor_model import HeadingBand, MapModel, compass_width, scan_points
from estimators.models.wheels import Arc, Wheels, pose_after, start_state

# These are empirical, and are tested on the simulated field and office.
LEAST_POINTS, _LEAST_TO_SEARCH = 3, 5  # in a scan, for an update and for a search
_CLEARLY_BETTER = 0.1  # the gain in inlier ratio for which a tracked pose is given up
_TIMEOUT_S = 1.0  # for how long a scan or a compass reading counts as fresh
WEAKEST_M = 0.5  # a scan that fixes some direction no better than this is degenerate


class MclOptions(ResamplingOptions):
    max_points: Annotated[Count, Field(ge=_LEAST_TO_SEARCH)] = 120
    """The most points of a scan that are used. A longer scan is thinned to this number."""


class Mcl(Estimator):
    """Localization on a map of lines or occupancy: tracks, starts anywhere, survives kidnapping."""

    consumes = (Odometry, LineScan | RangeScan)
    also_consumes = (Compass,)
    Options = MclOptions

    def start(self) -> None:
        self._sensors = self.rig.of_type(Scanner)
        self._widths = {n: compass_width(c) for n, c in self.rig.of_type(CompassSensor).items()}
        self._models = models_by_sensor(self._sensors, self.prior)
        self._biases = {n: m.bias_covariance(self._sensors[n]) for n, m in self._models.items()}
        self._wheels = wheels = Wheels(self.rig)
        state, count = start_state(self.prior, wheels.odometer), self.options.particles
        self._intrinsics = wheels.calibration(state)
        self._scanners = {
            n: AdaptiveScanner(n, self._sensors[n], state, wheels) for n in self._models
        }
        self._timeline = Timeline(wheels, self.prior.start_time)
        self._monitor = ConsistencyMonitor(self._timeline, _TIMEOUT_S)
        self._motion = ParticleMotion(count, self.rng)
        self._resample, self._trigger = Resampler(self.options, self.rng), SearchTrigger()
        model, *others = set(self._models.values())
        symmetric = model if model.is_symmetric and not others else None
        draw = functools.partial(self.rng.normal, 0.0, 1.0, (count, 3))
        self._mixture = Mixture(state, self.prior, symmetric, draw)
        self._band, self._band_time, self._turned = HeadingBand(), -math.inf, 0.0
        self._bias, self._particles = np.zeros((3, 3)), self._mixture.particles()

    def update(self, reading: Reading) -> None:
        for event in self._timeline.feed(reading):
            if isinstance(event, Arc):
                self._predict(event)
            elif isinstance(event, Compass):
                self._update_compass(event)
            elif isinstance(event, Scan) and event.sensor in self._models:
                self._observe(event)
            elif not isinstance(event, Scan):
                raise InputError(
                    f"mcl takes no {event.label}; driftlab.find_lines makes scans of images"
                )
            elif event.sensor not in self._sensors:
                raise InputError(f"mcl: {unknown('sensor', event.sensor, self._sensors)}")
        self._monitor.publish(self._learned)

    def estimate(self) -> Estimate:
        best, ahead = self._mixture.best, self._wheels.until_now(self._timeline)
        diagnostics = self._monitor.diagnostics
        if best:
            pose, covariance = pose_after(best.state, ahead)
            is_ambiguous = self._mixture.is_ambiguous or self._trigger.is_checking
            health, particles = self._monitor.health(is_ambiguous=is_ambiguous), self._particles
            covariance += self._bias
            return Estimate(pose, covariance, health, particles=particles, diagnostics=diagnostics)
        if vague_start := self._mixture.vague_start:
            pose, covariance = pose_after(vague_start, ahead)
        else:
            places = next(iter(self._models.values())).places
            pose = Pose(*places.mean(axis=0).tolist())
            covariance = np.diag([*places.var(axis=0) + 1, math.pi**2 / 3])
        return Estimate(pose, covariance, Health.LOST, diagnostics=diagnostics)

    def _predict(self, arc: Arc) -> None:
        self._motion.add(arc)
        self._turned += arc.travel.turn
        self._mixture.predict(arc)

    def _update_compass(self, compass: Compass) -> None:
        if math.isfinite(compass.heading):
            width, self._turned = self._widths[compass.sensor], 0.0
            self._band = HeadingBand(compass.heading, width)
            seconds = min(compass.time - self._band_time, _TIMEOUT_S / 2)
            self._band_time = compass.time
            for hypothesis in self._mixture.hypotheses:
                hypothesis.update_compass(self._band, seconds, self._mixture.symmetric)

    def _observe(self, reading: Scan) -> None:
        scanner, model = self._scanners[reading.sensor], self._models[reading.sensor]
        scanner.prepare(self._mixture.state, reading)
        scan = scan_points(reading, scanner.sensor, scanner.range_noise, self.options.max_points)
        if len(scan) < LEAST_POINTS:
            return self._monitor.record(reading, self._outcome(is_partial=True))

        mixture = self._mixture
        for hypothesis in mixture.hypotheses:
            hypothesis.observe(scan, scanner, model, self._motion, self._resample)
        self._motion.clear()
        mixture.rank()
        self._relocalize(scan, scanner, model, reading.time)
        mixture.prune()

        self._bias, self._particles = self._biases[reading.sensor], mixture.particles()
        if (best := mixture.best) and best.fit:
            outcome = self._outcome(is_degenerate(best.fit.information, WEAKEST_M))
            self._monitor.record(reading, outcome)
        if not best or best.was_bumped or self._trigger.is_lost:
            self._monitor.reject(reading, 3)
        elif best.residuals:
            self._learn(reading, scanner, best.residuals)
        return None

    def _learn(self, reading: Scan, scanner: AdaptiveScanner, residuals: Residuals) -> None:
        state = self._mixture.state
        self._monitor.report_pose(reading, residuals)
        self._wheels.noise.expect(by_analogy(scanner.rays.factor))
        self._wheels.noise.learn(residuals.corrections)
        if len(self._mixture.hypotheses) == 1:  # All hypotheses must keep the same priors.
            scanner.learn(state, residuals, reading.time)
            self._intrinsics.review(state, reading.time, self._wheels.history.feigned_scale_errors)
        if (drift := scanner.unseen_drift(state, reading.time)) is not None:
            self._bias = self._bias + drift

    def _learned(self) -> dict[str, Parameter]:
        state = self._mixture.state
        learned = self._wheels.noise.parameters(self._wheels.name) | self._intrinsics.parameters(
            state
        )
        for scanner in self._scanners.values():
            learned |= scanner.parameters(state)
        return learned

    def _relocalize(
        self, scan: Floats, scanner: AdaptiveScanner, model: MapModel, time: float
    ) -> None:
        """While the best hypothesis fits badly, or is new, let the whole map compete with it."""
        best, to_beat = self._mixture.best, 0.0
        ratio = functools.partial(model.inlier_ratio, scan, scanner.sensor)
        if best and best.fit:
            is_overruled = best.fails_compass and not best.compass_credit
            self._trigger.update(0.0 if is_overruled else ratio(best.fit))
            # Where the map is poor, some other place fits as badly. That is no reason to leave.
            if not (is_overruled or self._trigger.is_checking):
                to_beat = best.fit.inliers / len(scan) + _CLEARLY_BETTER
        if len(scan) < _LEAST_TO_SEARCH or (best and not self._trigger.wants_search()):
            return
        band = HeadingBand(self._band.middle + self._turned, self._band.half_width)
        band = band if time - self._band_time <= _TIMEOUT_S else HeadingBand()
        fits = search(scan, model, band, self.rng)[:MOST_HYPOTHESES]
        self._mixture.admit([fit for fit in fits if ratio(fit) >= to_beat], band, scanner.mounting)
        winner = self._mixture.best
        if winner and winner is not best and winner.fit:
            self._trigger.restart(ratio(winner.fit))

    def _outcome(self, is_partial: bool) -> Outcome:
        if self._trigger.is_lost:
            return Outcome.REJECTED
        return Outcome.PARTIAL if is_partial else Outcome.ACCEPTED


_model_of = functools.lru_cache(maxsize=2)(MapModel)  # A filter may start many searches.


def models_by_sensor(scanners: dict[str, Scanner], prior: Prior) -> dict[str, MapModel]:
    maps = {name: prior.occupancy if s.sees_walls else prior.lines for name, s in scanners.items()}
    models = {one: _model_of(one) for one in set(maps.values()) if one is not None}
    if not models:
        kind = "walls" if any(s.sees_walls for s in scanners.values()) else "painted lines"
        raise InputError(f"needs a map of {kind}; name one with --map or the key prior.map")
    return {name: models[one] for name, one in maps.items() if one is not None}
