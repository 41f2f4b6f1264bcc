"""The best Monte Carlo localization that we can make: a mixture of particle clusters."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.errors import InputError, unknown
from driftcore.estimate import Estimate, Health, Particles
from driftcore.estimator import Estimator
from driftcore.geometry import Pose
from driftcore.prior import Prior
from driftcore.readings import Compass, LineScan, Odometry, RangeScan, Reading, Scan
from driftcore.sensors import CompassSensor, Laser, Scanner
from driftcore.settings import Count
from driftcore.stereo import OmniStereo
from estimators.mcl.cluster import FULL_CREDIT_S, Cluster
from estimators.mcl.motion_model import Motion
from estimators.mcl.resampling import Resampler, ResamplingOptions
from estimators.mcl.search import search
from estimators.mcl.sensor_model import Fit, HeadingBand, MapModel, scan_points
from estimators.mcl.watchdog import Watchdog
from estimators.motion import RobotBelief
from estimators.timeline import Move, Timeline

_LEAST_POINTS, _LEAST_TO_SEARCH = 3, 5
_TRACKABLE = np.array([0.3, 0.3, 0.2]) ** 2
_MOST_CLUSTERS = 12
_RIVAL, _HOPELESS = math.log(1e-3), -30.0  # log weights, relative to the best cluster's
_MEMORY = 0.97  # of a log weight, from scan to scan: small differences must not pile up for ever
_CLEARLY_BETTER = 0.1  # in the share of points that fit
_LOG_KIDNAP = math.log(1e-3)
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
        self._timeline, self._motion = Timeline(self.rig, self.prior.start_time), Motion()
        self._resample, self._watchdog = Resampler(self.options, self.rng), Watchdog()
        self._clusters: list[Cluster] = []  # the likeliest first
        model, *others = set(self._models.values())
        self._symmetric = model if model.is_symmetric and not others else None
        self._hint: RobotBelief | None = None  # a start that is too vague to track from
        if self.prior.start is not None:
            if np.all(np.diag(self.prior.start_covariance) <= _TRACKABLE):
                cluster = self._add_cluster(self.prior.start, self.prior.start_covariance, 0.0)
                cluster.compass_credit = FULL_CREDIT_S
            else:
                self._hint = RobotBelief(self.prior, self._timeline.odometer)
        self._band = HeadingBand()
        self._now = self._band_time = self._last_aided = -math.inf
        self._is_degenerate = False
        self._bias = np.zeros((3, 3))
        self._particles = self._gather_particles()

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
        if self._hint and not self._clusters:
            return Estimate(*self._hint.pose_after(self._timeline.lead()), Health.LOST)
        if not self._clusters:
            places = next(iter(self._models.values())).places
            anywhere = np.diag([*places.var(axis=0) + 1, math.pi**2 / 3])
            return Estimate(Pose(*places.mean(axis=0).tolist()), anywhere, Health.LOST)
        pose, covariance = self._clusters[0].belief.pose_after(self._timeline.lead())
        return Estimate(pose, covariance + self._bias, self._health(), particles=self._particles)

    def _move(self, move: Move) -> None:
        self._motion.add(move)
        self._band = HeadingBand(self._band.middle + move.travel.turn, self._band.half_width)
        for cluster in self._clusters:
            cluster.belief.move(move)
        if self._hint:
            self._hint.move(move)

    def _heed(self, compass: Compass) -> None:
        if math.isfinite(compass.heading):
            self._band = HeadingBand.of(compass.heading, self._compasses[compass.sensor])
            seconds, self._band_time = min(compass.time - self._band_time, 0.5), compass.time
            for cluster in self._clusters:
                cluster.heed(self._band, seconds, self._symmetric)

    def _observe(self, reading: Scan) -> None:
        sensor, model = self._scanners[reading.sensor], self._models[reading.sensor]
        scan = scan_points(reading, sensor, self.options.max_points)
        self._is_degenerate = len(scan) < _LEAST_POINTS
        if self._is_degenerate:
            return
        band = self._band if reading.time - self._band_time <= _COMPASS_LIFE_S else HeadingBand()

        for cluster in self._clusters:
            cluster.log_weight *= _MEMORY
            cluster.observe(scan, model, self._motion, self._resample)
        self._motion = Motion()
        self._clusters.sort(key=lambda cluster: -cluster.log_weight)
        self._watch(scan, sensor, model, band)
        self._prune()

        if self._clusters and (fit := self._clusters[0].fit):
            self._is_degenerate = _is_degenerate(fit.information)
        self._last_aided = reading.time
        self._bias = _bias_covariance(sensor, model)
        self._particles = self._gather_particles()

    def _watch(self, scan: Floats, sensor: Scanner, model: MapModel, band: HeadingBand) -> None:
        """While the best cluster fits badly, or is new, let the whole map compete with it."""
        leader = self._clusters[0] if self._clusters else None
        to_beat = 0.0
        if leader and leader.fit:
            is_overruled = leader.is_doubted and not leader.compass_credit
            self._watchdog.hear(0.0 if is_overruled else model.share(leader.fit, scan, sensor))
            # Where the map is poor, some other place fits as badly. That is no reason to leave.
            if not (is_overruled or self._watchdog.is_checking):
                to_beat = leader.fit.fitting / len(scan) + _CLEARLY_BETTER
        if len(scan) < _LEAST_TO_SEARCH or (leader and not self._watchdog.wants_search()):
            return
        for fit in search(scan, model, band, self.rng)[:_MOST_CLUSTERS]:
            if model.share(fit, scan, sensor) >= to_beat:
                self._enter(fit, band, leader)
        self._hint = None if self._clusters else self._hint
        self._clusters.sort(key=lambda cluster: -cluster.log_weight)
        if self._clusters and self._clusters[0] is not leader and (won := self._clusters[0].fit):
            self._watchdog.restart(model.share(won, scan, sensor))

    def _enter(self, fit: Fit, band: HeadingBand, leader: Cluster | None) -> None:
        """Make a cluster of a search's fit, unless there is one already."""
        twin_on = self._symmetric if band.allows(fit.pose[2] + math.pi) else None
        if any(cluster.holds(fit.pose, twin_on) for cluster in self._clusters):
            return
        sides = [fit.pose, twin_on.turned(fit.pose)] if twin_on else [fit.pose]
        odds = [self._hint.log_likeness(pose) if self._hint else 0.0 for pose in sides]
        entry = _LOG_KIDNAP if leader else max(odds)
        cluster = self._add_cluster(Pose(*fit.pose), fit.covariance, entry + fit.evidence)
        cluster.fit = fit
        if twin_on:
            cluster.twin_on = twin_on if abs(odds[1] - odds[0]) < -_RIVAL else None
            # Report the twin that the start favours, or that a bump would sooner lead to.
            if odds[1] > odds[0] or (leader and _gap(leader, sides[1]) < _gap(leader, sides[0])):
                cluster.turn_over(twin_on)

    def _add_cluster(self, pose: Pose, covariance: Floats, log_weight: float) -> Cluster:
        belief = RobotBelief(Prior(pose, covariance), self._timeline.odometer)
        self._clusters.append(Cluster(belief, log_weight, self.options.particles, self.rng))
        return self._clusters[-1]

    def _prune(self) -> None:
        """Drop hopeless clusters and those that have run into a better one."""
        kept: list[Cluster] = []
        best = self._clusters[0].log_weight if self._clusters else 0.0
        for cluster in self._clusters:
            cluster.log_weight -= best
            pose = cluster.belief.mean[:3]
            if cluster.log_weight > _HOPELESS and not any(
                other.holds(pose, cluster.twin_on) for other in kept
            ):
                kept.append(cluster)
        self._clusters = kept[:_MOST_CLUSTERS]

    def _gather_particles(self) -> Particles | None:
        if not self._clusters:
            return None
        clouds = [cluster.all_particles() for cluster in self._clusters]
        counts = [len(cloud) for cloud in clouds]
        shares = np.exp([cluster.log_weight for cluster in self._clusters])
        return Particles(np.concatenate(clouds), np.repeat(shares / shares.sum() / counts, counts))

    def _health(self) -> Health:
        if self._watchdog.is_lost:
            return Health.LOST
        has_rival = len(self._clusters) > 1 and self._clusters[1].log_weight > _RIVAL
        leader = self._clusters[0]
        is_contested = leader.is_doubted and leader.compass_credit < 0.75 * FULL_CREDIT_S
        if has_rival or is_contested or leader.twin_on or self._watchdog.is_checking:
            return Health.AMBIGUOUS
        if self._is_degenerate or self._now - self._last_aided > _UNAIDED_S:
            return Health.DEGENERATE
        return Health.TRACKING


def _models_by_sensor(scanners: dict[str, Scanner], prior: Prior) -> dict[str, MapModel]:
    charts = {
        name: prior.occupancy if isinstance(s, Laser | OmniStereo) else prior.lines
        for name, s in scanners.items()
    }
    models = {chart: MapModel(chart) for chart in set(charts.values()) if chart is not None}
    if not models:
        kind = (
            "walls"
            if any(isinstance(s, Laser | OmniStereo) for s in scanners.values())
            else "painted lines"
        )
        raise InputError(f"needs a map of {kind}; name one with --map or the key prior.map")
    return {name: models[chart] for name, chart in charts.items() if chart is not None}


def _gap(cluster: Cluster, pose: Floats) -> float:
    return math.hypot(*cluster.belief.pose.motion_to(Pose(*pose)))


def _is_degenerate(information: Floats) -> bool:
    """Whether some shift or turn of the pose would leave the scan's fit as it is."""
    per_metre = np.array([1.0, 1.0, 1 / 3])  # a turn counts as it moves a point 3 m away
    return bool(np.linalg.eigvalsh(information * np.outer(per_metre, per_metre))[0] < _UNSEEN_M**-2)


def _bias_covariance(sensor: Scanner, model: MapModel) -> Floats:
    """What no number of scans averages out: the errors of the calibration and of the map."""
    shift = sensor.bias_sigma_m**2 + model.map_sigma**2
    return np.diag(
        [shift, shift, math.radians(sensor.bias_sigma_deg) ** 2 + (model.map_sigma / 5) ** 2]
    )
