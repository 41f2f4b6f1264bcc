"""The constant-velocity motion model, with white acceleration in the robot's axes (Bar-Shalom, Li
and Kirubarajan, "Estimation with Applications to Tracking and Navigation", section 6.2)."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Twist, wrap
from driftcore.jit import Triple
from estimators.core import manifolds
from estimators.core.noise import NoiseLevel
from estimators.core.state import POSE, State
from estimators.core.state_kernels import add_noise
from estimators.models import wheel_kernels

VELOCITY = "velocity"
"""The block of the forward, left and turning velocity."""

# These are chosen, for anything from an indoor robot to a car.
_WALKS = 0.5, 0.2, 0.5  # m/s, m/s and rad/s: how much each velocity changes in a second
_CORNERING_M_S2 = 2.0  # how much the centripetal acceleration does, which limits a fast turn's
_SIDEWAYS_S = 2.0  # in which sideways motion dies away, which ties the heading to the course
_TURN_S = 2.0  # in which a turn ends, where no sensor sees it
_WINDOW_GAIN = 1.0  # the shares of its variance that updates take, while corrections are summed
_MEMORY = 50.0  # degrees of freedom behind a learned noise level


class ConstantVelocity:
    """It learns how much the velocity changes, from the corrections that updates make to it."""

    def __init__(self, state: State) -> None:
        self._mean_speed, self._sums = 0.0, [[0.0] * 3 for _ in range(3)]
        state.add([VELOCITY], manifolds.vector(3), np.zeros(3))
        self.kept = 1.0, 1.0
        """The shares of the sideways and of the turning velocity that outlasted the last step."""
        self._levels = [NoiseLevel(_MEMORY) for _ in range(3)]
        self.restart(state, Twist(), is_rough=True)

    def restart(self, state: State, velocity: Twist, *, is_rough: bool = False) -> None:
        """From a `velocity` that was measured a moment ago, or that `is_rough`."""
        sigmas = (1.0 + abs(velocity.forward) / 2, 0.5, 1.0) if is_rough else _WALKS
        state.assign(VELOCITY, velocity, np.diag(np.square(sigmas)))
        self._predicted: tuple[list[float], list[float]] | None = None

    def predict(self, state: State, duration: float) -> Twist:
        """It returns the travel."""
        span = state.spans[VELOCITY]
        velocity, variances = state.mean[span].tolist(), state.covariance.diagonal()[span].tolist()
        if self._predicted:
            self._learn(np.subtract((velocity, variances), self._predicted), self._predicted[1])
        lasting = _SIDEWAYS_S * max(self._levels[1].factor, 1.0)  # It lasts on omni wheels.
        columns, kept = state.columns(POSE, VELOCITY), math.exp(-min(duration / lasting, 1.0))
        densities, self.kept = self.densities(state), (kept, 1.0)
        wheel_kernels.coast(state.mean, state.covariance, columns, duration, densities, kept)
        self._predicted = state.mean[span].tolist(), state.covariance.diagonal()[span].tolist()
        return Twist(*velocity).times(duration)

    def _learn(self, changes: Floats, priors: list[float]) -> None:
        """Steady acceleration makes small corrections that all go one way. So they are summed,
        until the filter has had time to follow."""
        for level, sums, step, lost, prior in zip(
            self._levels, self._sums, *changes.tolist(), priors, strict=True
        ):
            sums[:] = sums[0] + step, sums[1] - lost, sums[2] - lost / prior
            if sums[2] > _WINDOW_GAIN:
                level.add(sums[0] ** 2 / sums[1], 1.0)
                sums[:] = 0.0, 0.0, 0.0

    def straighten(self, state: State, duration: float) -> None:
        """Positions alone cannot tell a slow turn from a spin that is in step with them. They
        also leave the heading vague, and then the speed's error may lie in any direction."""
        of_heading, of_speed = state.covariance_of(POSE, VELOCITY).diagonal()[2:4].tolist()
        speed, vagueness = state[VELOCITY].item(0), min(of_heading, 1.0)
        sigma = duration * math.sqrt((of_speed + speed**2 * vagueness / 2) * vagueness)
        add_noise(state.covariance, state.spans[POSE].start, sigma, 0.0)
        at, kept = state.spans[VELOCITY].start + 2, math.exp(-min(duration / _TURN_S, 1.0))
        self.kept = self.kept[0], kept
        state.mean[at] *= kept
        state.covariance[at] *= kept
        state.covariance[:, at] *= kept
        if self._predicted:
            self._predicted[0][2], self._predicted[1][2] = state.mean[at], state.covariance[at, at]

    def face_forward(self, state: State, duration: float, memory_s: float) -> bool:
        """Positions cannot tell driving backward from facing the other way. So turn the robot
        round if it has mostly been reversing for `memory_s`, and say so."""
        velocity, sigma = state[VELOCITY], math.sqrt(state.covariance_of(VELOCITY).item(0))
        self._mean_speed += (velocity.item(0) - self._mean_speed) * min(duration / memory_s, 1.0)
        if not max(self._mean_speed, velocity.item(0) + sigma) < 0:
            return False
        state[POSE][2], columns = wrap(state[POSE].item(2) + math.pi), state.columns(VELOCITY)[:2]
        velocity[:2], self._mean_speed, self._predicted = -velocity[:2], -self._mean_speed, None
        state.covariance[columns] *= -1
        state.covariance[:, columns] *= -1
        return True

    def doubt(self, state: State) -> None:
        """Allow for a sudden change, since a measurement has contradicted the prediction."""
        span, self._predicted = state.spans[VELOCITY], None
        state.covariance[span, span] += np.diag(np.square(_WALKS))

    def densities(self, state: State) -> Triple:
        speed = state[VELOCITY].item(0)
        turn = min(_WALKS[2], _CORNERING_M_S2 / (abs(speed) + 1e-9))
        a, b, c = self._levels
        return a.factor * _WALKS[0] ** 2, b.factor * _WALKS[1] ** 2, c.factor * turn**2


def residuals(steps: Floats, turned: Floats, slack: Floats, numbers: Floats) -> Floats:
    """Of m steps, from the `numbers` (12, m) of the poses and then the velocities at their ends.

    `steps` has the duration, the two shares `kept`, the densities and the rough speed. The robot
    may also have `turned`, and jumped with the variances `slack`. Given both velocities, the
    travel's error is independent of their difference.
    """
    duration, (x, y, turn), speed = steps[0], numbers[3:6] - numbers[:3], steps[6]
    before, after, densities = numbers[6:9], numbers[9:], steps[3:6]
    forward, left, swept = duration * (before + after) / 2
    cos, sin = np.cos(numbers[2] + swept / 2), np.sin(numbers[2] + swept / 2)
    chord = np.sinc(swept / math.tau)
    gaps = chord * forward - cos * x - sin * y, chord * left + sin * x - cos * y
    variances = densities * duration**3 / 12 + slack
    variances[1] += speed**2 * densities[2] * duration**5 / 120
    of_travel = np.array([*gaps, wrap(swept + turned - turn)]) / np.sqrt(variances)
    changes = np.vstack([before[:1], steps[1:3] * before[1:]]) - after
    return np.vstack([of_travel, changes / np.sqrt(densities * duration + slack)])
