"""The constant-velocity motion model, with white acceleration in the robot's axes (Bar-Shalom, Li
and Kirubarajan, "Estimation with Applications to Tracking and Navigation", section 6.2)."""

import math
from typing import NamedTuple

import numpy as np

from driftcore.geometry.planar import Twist, wrap
from driftcore.jit import Triple
from driftcore.sensors import Odometry
from driftcore.sensors.rig import Rig
from estimators.core import manifolds
from estimators.core.noise import NoiseLevel
from estimators.core.state import POSE, State
from estimators.models import wheel_kernels
from estimators.models.wheels import Arc, Wheels

VELOCITY = "velocity"
"""The block of the forward, left and turning velocity."""

# These are chosen, for anything from an indoor robot to a car.
_WALKS = 0.5, 0.2, 0.5  # m/s, m/s and rad/s: how much each velocity changes in a second
_CORNERING_M_S2 = 2.0  # how much the centripetal acceleration does, which limits a fast turn's
_SIDEWAYS_S = 2.0  # in which sideways motion dies away, which ties the heading to the course
_SMOOTHING = 0.2  # the weight of one odometry sample in the velocity that is extrapolated
_MEMORY = 50.0  # degrees of freedom behind a learned noise level


class Coast(NamedTuple):
    """A stretch of time whose motion no odometer has measured."""

    duration: float


class OptionalWheels(Wheels):
    """A `MotionInput` that coasts while the odometer is absent, overdue or distrusted."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.trust(bool(self.name))
        self.are_in_use, self._coasted_to = self.are_trusted, 0.0
        self.duration = 0.0
        """Of the last `Arc`."""

    @property
    def velocity(self) -> Twist:
        """The last one that they measured."""
        return self._travel_over(1.0)

    def follow(self, duration: float, travel: Twist) -> None:
        """Keep the history going, with what the filter made of the last `Coast`."""
        self.history.add(self._coasted_to, duration, travel)

    def trust(self, are_trusted: bool) -> None:
        self.are_trusted = are_trusted
        if not are_trusted:
            self.timeout_s = -1.0  # Nothing waits for the next sample.

    def take(self, sample: Odometry, guessed_until: float) -> bool:
        return self.are_trusted and super().take(sample, guessed_until)

    def measured(self, begin: float, end: float, is_rest: bool) -> Arc | None:
        self.duration = end - begin
        return super().measured(begin, end, is_rest)

    def guessed(self, begin: float, end: float) -> Coast | None:  # type: ignore[override]
        self._coasted_to = end
        return Coast(end - begin) if end > begin else None

    def _measure(self, travel: Twist, duration: float) -> None:
        """The velocity to extrapolate with is a running mean, while it changes by no more than its
        noise. Only the output rests on it."""
        expected, sigmas = self._travel_over(duration), self.odometer.variances(travel, duration)
        forward, left, turn = (
            was + (now - was) * (_SMOOTHING if (now - was) ** 2 < 9 * variance else 1.0)
            for now, was, variance in zip(travel, expected, sigmas, strict=True)
        )
        self._measured = Twist(forward, left, turn), duration


class ConstantVelocity:
    """It learns how much the velocity changes, from the corrections that updates make to it."""

    def __init__(self, state: State) -> None:
        self._mean_speed = 0.0
        state.add([VELOCITY], manifolds.vector(3), np.zeros(3))
        self._levels = [NoiseLevel(_MEMORY) for _ in range(3)]
        self.restart(state, Twist())

    def restart(self, state: State, velocity: Twist) -> None:
        """From a rough `velocity`."""
        sigmas = 1.0 + abs(velocity.forward) / 2, 0.5 + abs(velocity.left), 1.0
        state.assign(VELOCITY, velocity, np.diag(np.square(sigmas)))
        self._predicted: tuple[list[float], list[float]] | None = None

    def predict(self, state: State, duration: float) -> Twist:
        """It returns the travel."""
        span = state.spans[VELOCITY]
        velocity, variances = state.mean[span].tolist(), state.covariance.diagonal()[span].tolist()
        if self._predicted:
            for level, *pairs in zip(
                self._levels, velocity, variances, *self._predicted, strict=True
            ):
                now, variance, before, prior = pairs
                if (gained := prior - variance) > 1e-3 * prior:
                    level.add((now - before) ** 2 / gained, gained / prior)
        lasting = _SIDEWAYS_S * max(self._levels[1].factor, 1.0)  # It lasts on omni wheels.
        columns, kept = state.columns(POSE, VELOCITY), math.exp(-duration / lasting)
        densities = self.densities(state)
        wheel_kernels.coast(state.mean, state.covariance, columns, duration, densities, kept)
        self._predicted = state.mean[span].tolist(), state.covariance.diagonal()[span].tolist()
        return Twist(*velocity).times(duration)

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
