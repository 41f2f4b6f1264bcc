"""Multi-hypothesis tracking: the hypotheses that make up the belief, and how they come and go."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from driftcore.arrays import Floats, frozen
from driftcore.geometry.planar import Pose, pose_distance
from driftcore.interfaces.estimate import Particles
from driftcore.interfaces.prior import Prior
from estimators.core.recovery import KIDNAP
from estimators.core.state import POSE, State
from estimators.mcl.hypothesis import FULL_CREDIT_S, Hypothesis
from estimators.mcl.sensor_model import Fit, HeadingBand, MapModel
from estimators.models import wheels
from estimators.models.mounting import Mounting

# These are empirical, and are tested on the simulated field and office.
MOST_HYPOTHESES = 12  # that are tracked at once
_RIVAL = math.log(1e-3)  # a relative log weight above this makes the pose ambiguous
_SURE_CREDIT_S = 0.75 * FULL_CREDIT_S  # with less, a compass that disagrees makes it ambiguous
_HOPELESS = -30.0  # a hypothesis below this relative log weight is dropped
_TRACKABLE = np.array([0.3, 0.3, 0.2]) ** 2  # m and rad; the widest start that needs no search
_Draw = Callable[[], Any]


class Mixture:
    def __init__(self, start: State, prior: Prior, symmetric: MapModel | None, draw: _Draw) -> None:
        """`symmetric` is the map, if half a turn leaves it as it is. `draw` gives a new
        hypothesis its standard normal numbers."""
        self._start, self.symmetric, self._draw = start, symmetric, draw
        self.hypotheses: list[Hypothesis] = []  # the likeliest first, as of the last `rank`
        self.vague_start: State | None = None
        """A start that is too vague to track from, until a search has used it."""
        if prior.start is not None:
            if np.all(np.diag(prior.start_covariance) <= _TRACKABLE):
                self._add(start.copy(), 0.0).compass_credit = FULL_CREDIT_S
            else:
                self.vague_start = start.copy()

    @property
    def state(self) -> State:
        """The one that knows most about the wheels and the sensors."""
        return self.hypotheses[0].state if self.hypotheses else self._start

    @property
    def best(self) -> Hypothesis | None:
        return self.hypotheses[0] if self.hypotheses else None

    @property
    def is_ambiguous(self) -> bool:
        best = self.hypotheses[0]
        has_rival = len(self.hypotheses) > 1 and self.hypotheses[1].log_weight > _RIVAL
        is_contradicted = best.fails_compass and best.compass_credit < _SURE_CREDIT_S
        return has_rival or is_contradicted or best.symmetry is not None

    def predict(self, arc: wheels.Arc) -> None:
        for hypothesis in self.hypotheses:
            wheels.predict(hypothesis.state, arc)
        if self.vague_start:
            wheels.predict(self.vague_start, arc)

    def rank(self) -> None:
        if len(self.hypotheses) > 1:
            self.hypotheses.sort(key=lambda hypothesis: -hypothesis.log_weight)

    def admit(self, fits: list[Fit], band: HeadingBand, mounting: Mounting) -> None:
        """Make a hypothesis of each of a search's fits that has none yet."""
        best = self.best
        for fit in fits:
            state = _placed(self.state, fit, mounting)
            found = state[POSE].copy()
            symmetry = self.symmetric if band.allows(found[2] + math.pi) else None
            if any(hypothesis.holds(found, symmetry) for hypothesis in self.hypotheses):
                continue
            sides = [found, symmetry.flipped(found)] if symmetry else [found]
            odds = [_log_density(self.vague_start, pose) for pose in sides]
            entry = KIDNAP.log_prior if best else max(odds)
            hypothesis = self._add(state, entry + fit.evidence)
            hypothesis.fit = fit
            if symmetry:
                hypothesis.symmetry = symmetry if abs(odds[1] - odds[0]) < -_RIVAL else None
                gaps = [math.hypot(*best.state.pose.motion_to(Pose(*s))) for s in sides if best]
                # Report the side that the start favours, or that a bump would sooner lead to.
                if odds[1] > odds[0] or (best and gaps[1] < gaps[0]):
                    hypothesis.flip(symmetry)
        self.vague_start = None if self.hypotheses else self.vague_start
        self.rank()

    def prune(self) -> None:
        """Drop hopeless hypotheses and those that have run into a better one."""
        kept: list[Hypothesis] = []
        top = self.hypotheses[0].log_weight if self.hypotheses else 0.0
        for hypothesis in self.hypotheses:
            hypothesis.log_weight -= top
            twice = kept and any(o.holds(hypothesis.state[POSE], hypothesis.symmetry) for o in kept)
            if hypothesis.log_weight > _HOPELESS and not twice:
                kept.append(hypothesis)
        self.hypotheses = kept[:MOST_HYPOTHESES]

    def particles(self) -> Particles | None:
        if not self.hypotheses:
            return None
        if len(self.hypotheses) == 1:
            cloud = self.hypotheses[0].all_particles()
            return Particles(cloud, _equal_weights(len(cloud)))
        clouds = [hypothesis.all_particles() for hypothesis in self.hypotheses]
        counts = [len(cloud) for cloud in clouds]
        shares = np.exp([hypothesis.log_weight for hypothesis in self.hypotheses])
        return Particles(np.concatenate(clouds), np.repeat(shares / shares.sum() / counts, counts))

    def _add(self, state: State, log_weight: float) -> Hypothesis:
        self.hypotheses.append(Hypothesis(state, log_weight, self._draw()))
        return self.hypotheses[-1]


def _placed(known: State, fit: Fit, mounting: Mounting) -> State:
    """A copy of `known`, with the robot where `fit` puts it."""
    state, fitted = known.copy(), Pose(*mounting.pose(known, as_stated=True)[0].tolist())
    state[POSE][:] = Pose(*fit.pose.tolist()).compose(fitted.motion_to(known.pose))
    jacobian = mounting.pose(state, as_stated=True)[1]
    back = np.linalg.inv(jacobian[:, :3])
    of_errors = state.columns(mounting.block), -back @ jacobian[:, 3:]
    state.assign(POSE, state[POSE], back @ fit.covariance @ back.T, of_errors)
    return state


@functools.lru_cache(maxsize=64)
def _equal_weights(count: int) -> Floats:
    return frozen(np.full(count, 1 / count))


def _log_density(state: State | None, pose: Floats) -> float:
    """Relative to that at the mean. With no state, every pose is as likely."""
    return -pose_distance(pose, state[POSE], state.covariance_of(POSE)) / 2 if state else 0.0
