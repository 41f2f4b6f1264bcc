"""The clusters that make up the belief, and how they come and go."""

import functools
import math

import numpy as np

from driftcore.arrays import Floats, frozen
from driftcore.geometry.planar import Pose
from driftcore.interfaces.estimate import Particles
from driftcore.interfaces.prior import Prior
from driftcore.sensors import Odometer
from estimators.core.motion import RobotBelief
from estimators.core.timeline import Move
from estimators.mcl.cluster import FULL_CREDIT_S, Cluster
from estimators.mcl.sensor_model import Fit, HeadingBand, MapModel

MOST_CLUSTERS = 12

_RIVAL, _HOPELESS = math.log(1e-3), -30.0  # log weights, relative to the best cluster's
_MEMORY = 0.97  # of a log weight, from scan to scan: small differences must not pile up for ever
_LOG_KIDNAP = math.log(1e-3)
_TRACKABLE = np.array([0.3, 0.3, 0.2]) ** 2  # the widest start that needs no search


class Mixture:
    def __init__(
        self,
        prior: Prior,
        odometer: Odometer,
        symmetric: MapModel | None,
        particles: int,
        rng: np.random.Generator,
    ) -> None:
        """`symmetric` is the map, if half a turn leaves it as it is."""
        self._odometer, self._symmetric, self._count, self._rng = (
            odometer,
            symmetric,
            particles,
            rng,
        )
        self.clusters: list[Cluster] = []
        """The likeliest first, as of the last `rank`."""
        self.hint: RobotBelief | None = None
        """A start that is too vague to track from, until a search has used it."""
        if prior.start is not None:
            if np.all(np.diag(prior.start_covariance) <= _TRACKABLE):
                self._add(prior.start, prior.start_covariance, 0.0).compass_credit = FULL_CREDIT_S
            else:
                self.hint = RobotBelief(prior, odometer)

    @property
    def leader(self) -> Cluster | None:
        return self.clusters[0] if self.clusters else None

    @property
    def is_ambiguous(self) -> bool:
        leader, *others = self.clusters
        has_rival = bool(others) and others[0].log_weight > _RIVAL
        is_disputed = leader.is_doubted and leader.compass_credit < 0.75 * FULL_CREDIT_S
        return has_rival or is_disputed or leader.twin_on is not None

    def move(self, move: Move) -> None:
        for cluster in self.clusters:
            cluster.belief.move(move)
        if self.hint:
            self.hint.move(move)

    def heed(self, band: HeadingBand, seconds: float) -> None:
        for cluster in self.clusters:
            cluster.heed(band, seconds, self._symmetric)

    def rank(self) -> None:
        self.clusters.sort(key=lambda cluster: -cluster.log_weight)

    def admit(self, fits: list[Fit], band: HeadingBand) -> None:
        """Make a cluster of each of a search's fits that has none yet."""
        leader = self.leader
        for fit in fits:
            twin_on = self._symmetric if band.allows(fit.pose[2] + math.pi) else None
            if any(cluster.holds(fit.pose, twin_on) for cluster in self.clusters):
                continue
            sides = [fit.pose, twin_on.turned(fit.pose)] if twin_on else [fit.pose]
            odds = [self.hint.log_likeness(pose) if self.hint else 0.0 for pose in sides]
            entry = _LOG_KIDNAP if leader else max(odds)
            cluster = self._add(Pose(*fit.pose), fit.covariance, entry + fit.evidence)
            cluster.fit = fit
            if twin_on:
                cluster.twin_on = twin_on if abs(odds[1] - odds[0]) < -_RIVAL else None
                # Report the twin that the start favours, or that a bump would sooner lead to.
                if odds[1] > odds[0] or (
                    leader and _gap(leader, sides[1]) < _gap(leader, sides[0])
                ):
                    cluster.turn_over(twin_on)
        self.hint = None if self.clusters else self.hint
        self.rank()

    def prune(self) -> None:
        """Drop hopeless clusters and those that have run into a better one."""
        kept: list[Cluster] = []
        best = self.clusters[0].log_weight if self.clusters else 0.0
        for cluster in self.clusters:
            cluster.log_weight = _MEMORY * (cluster.log_weight - best)
            is_twice = any(other.holds(cluster.belief.mean[:3], cluster.twin_on) for other in kept)
            if cluster.log_weight > _HOPELESS and not is_twice:
                kept.append(cluster)
        self.clusters = kept[:MOST_CLUSTERS]

    def particles(self) -> Particles | None:
        if not self.clusters:
            return None
        if len(self.clusters) == 1:
            cloud = self.clusters[0].all_particles()
            return Particles(cloud, _equal_weights(len(cloud)))
        clouds = [cluster.all_particles() for cluster in self.clusters]
        counts = [len(cloud) for cloud in clouds]
        shares = np.exp([cluster.log_weight for cluster in self.clusters])
        return Particles(np.concatenate(clouds), np.repeat(shares / shares.sum() / counts, counts))

    def _add(self, pose: Pose, covariance: Floats, log_weight: float) -> Cluster:
        belief = RobotBelief(Prior(pose, covariance), self._odometer)
        self.clusters.append(Cluster(belief, log_weight, self._count, self._rng))
        return self.clusters[-1]


@functools.lru_cache(maxsize=64)
def _equal_weights(count: int) -> Floats:
    return frozen(np.full(count, 1 / count))


def _gap(cluster: Cluster, pose: Floats) -> float:
    return math.hypot(*cluster.belief.pose.motion_to(Pose(*pose)))
