"""The best Monte Carlo localization that we can make: a mixture of particle clusters."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.errors import InputError, unknown
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Estimate, Health
from driftcore.interfaces.estimator import Estimator
from driftcore.interfaces.prior import Prior
from driftcore.sensors import (
    Compass,
    CompassSensor,
    LineScan,
    Odometry,
    RangeScan,
    Reading,
    Scan,
    Scanner,
)
from driftcore.settings import Count
from estimators.core.timeline import Move, Timeline
from estimators.mcl.fit_kernels import is_degenerate
from estimators.mcl.kld import ResamplingOptions
from estimators.mcl.mixture import MOST_CLUSTERS, Mixture
from estimators.mcl.motion_model import Motion
from estimators.mcl.resampling import Resampler
from estimators.mcl.search import search
from estimators.mcl.sensor_model import HeadingBand, MapModel, scan_points
from estimators.mcl.watchdog import Watchdog

_LEAST_POINTS, _LEAST_TO_SEARCH = 3, 5
_CLEARLY_BETTER = 0.1  # in the share of points that fit
_COMPASS_LIFE_S = _UNAIDED_S = 1.0
_UNSEEN_M = 0.5  # a scan that fixes some direction no better than this is degenerate


class MclOptions(ResamplingOptions):
    max_points: Annotated[Count, Field(ge=_LEAST_TO_SEARCH)] = 120
    """A longer scan is thinned to this many."""


class Mcl(Estimator):
    """Localization on a map of lines or occupancy: tracks, starts anywhere, survives kidnapping."""

    consumes = (Odometry, LineScan | RangeScan)
    also_consumes = (Compass,)
    Options = MclOptions

    def start(self) -> None:
        self._scanners, self._compasses = self.rig.of_type(Scanner), self.rig.of_type(CompassSensor)
        self._models = _models_by_sensor(self._scanners, self.prior)
        self._biases = {
            name: _bias_covariance(self._scanners[name], model)
            for name, model in self._models.items()
        }
        self._timeline = Timeline(self.rig, self.prior.start_time)
        self._motion = Motion(self.options.particles, self.rng)
        self._resample, self._watchdog = Resampler(self.options, self.rng), Watchdog()
        model, *others = set(self._models.values())
        symmetric = model if model.is_symmetric and not others else None
        self._mixture = Mixture(
            self.prior, self._timeline.odometer, symmetric, self.options.particles, self.rng
        )
        self._band = HeadingBand()
        self._now = self._band_time = self._last_aided = -math.inf
        self._is_degenerate = False
        self._bias = np.zeros((3, 3))
        self._particles = self._mixture.particles()

    def update(self, reading: Reading) -> None:
        self._now = reading.time
        for event in self._timeline.feed(reading):
            if isinstance(event, Move):
                self._move(event)
            elif isinstance(event, Compass):
                self._heed(event)
            elif isinstance(event, Scan) and event.sensor in self._models:
                self._observe(event)
            elif not isinstance(event, Scan):
                raise InputError(
                    f"mcl takes no {event.label}; driftlab.find_lines makes scans of images"
                )
            elif event.sensor not in self._scanners:
                raise InputError(f"mcl: {unknown('sensor', event.sensor, self._scanners)}")

    def estimate(self) -> Estimate:
        leader, hint, lead = self._mixture.leader, self._mixture.hint, self._timeline.lead()
        if leader:
            pose, covariance = leader.belief.pose_after(lead)
            return Estimate(
                pose, covariance + self._bias, self._health(), particles=self._particles
            )
        if hint:
            return Estimate(*hint.pose_after(lead), Health.LOST)
        places = next(iter(self._models.values())).places
        anywhere = np.diag([*places.var(axis=0) + 1, math.pi**2 / 3])
        return Estimate(Pose(*places.mean(axis=0).tolist()), anywhere, Health.LOST)

    def _move(self, move: Move) -> None:
        self._motion.add(move)
        self._band = HeadingBand(self._band.middle + move.travel.turn, self._band.half_width)
        self._mixture.move(move)

    def _heed(self, compass: Compass) -> None:
        if math.isfinite(compass.heading):
            self._band = HeadingBand.of(compass.heading, self._compasses[compass.sensor])
            seconds, self._band_time = min(compass.time - self._band_time, 0.5), compass.time
            self._mixture.heed(self._band, seconds)

    def _observe(self, reading: Scan) -> None:
        sensor, model = self._scanners[reading.sensor], self._models[reading.sensor]
        scan = scan_points(reading, sensor, self.options.max_points)
        self._is_degenerate = len(scan) < _LEAST_POINTS
        if self._is_degenerate:
            return
        band = self._band if reading.time - self._band_time <= _COMPASS_LIFE_S else HeadingBand()

        mixture = self._mixture
        for cluster in mixture.clusters:
            cluster.observe(scan, model, self._motion, self._resample)
        self._motion.clear()
        mixture.rank()
        self._watch(scan, sensor, model, band)
        mixture.prune()

        if mixture.leader and (fit := mixture.leader.fit):
            self._is_degenerate = is_degenerate(fit.information, _UNSEEN_M)
        self._last_aided = reading.time
        self._bias = self._biases[reading.sensor]
        self._particles = self._mixture.particles()

    def _watch(self, scan: Floats, sensor: Scanner, model: MapModel, band: HeadingBand) -> None:
        """While the best cluster fits badly, or is new, let the whole map compete with it."""
        leader, to_beat = self._mixture.leader, 0.0
        if leader and leader.fit:
            is_overruled = leader.is_doubted and not leader.compass_credit
            self._watchdog.hear(0.0 if is_overruled else model.share(leader.fit, scan, sensor))
            # Where the map is poor, some other place fits as badly. That is no reason to leave.
            if not (is_overruled or self._watchdog.is_checking):
                to_beat = leader.fit.fitting / len(scan) + _CLEARLY_BETTER
        if len(scan) < _LEAST_TO_SEARCH or (leader and not self._watchdog.wants_search()):
            return
        fits = search(scan, model, band, self.rng)[:MOST_CLUSTERS]
        self._mixture.admit(
            [fit for fit in fits if model.share(fit, scan, sensor) >= to_beat], band
        )
        winner = self._mixture.leader
        if winner and winner is not leader and winner.fit:
            self._watchdog.restart(model.share(winner.fit, scan, sensor))

    def _health(self) -> Health:
        if self._watchdog.is_lost:
            return Health.LOST
        if self._mixture.is_ambiguous or self._watchdog.is_checking:
            return Health.AMBIGUOUS
        if self._is_degenerate or self._now - self._last_aided > _UNAIDED_S:
            return Health.DEGENERATE
        return Health.TRACKING


def _models_by_sensor(scanners: dict[str, Scanner], prior: Prior) -> dict[str, MapModel]:
    charts = {
        name: prior.occupancy if s.sees_walls else prior.lines for name, s in scanners.items()
    }
    models = {chart: MapModel(chart) for chart in set(charts.values()) if chart is not None}
    if not models:
        kind = "walls" if any(s.sees_walls for s in scanners.values()) else "painted lines"
        raise InputError(f"needs a map of {kind}; name one with --map or the key prior.map")
    return {name: models[chart] for name, chart in charts.items() if chart is not None}


def _bias_covariance(sensor: Scanner, model: MapModel) -> Floats:
    """What no number of scans averages out: the errors of the calibration and of the map."""
    return sensor.bias_covariance() + np.diag(model.map_sigma / np.array([1, 1, 5])) ** 2
