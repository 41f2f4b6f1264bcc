"""The odometer's model: the travel that it would report for the robot's true motion.

The residuals are of what was reported. With the true motion predicted from the reported one, the
odometer's noise would shrink every scale (regression dilution). Where the noise is in the motion
instead, as when wheels slip or the odometry is a command, this form would inflate them. Either bias
is large only for turns, which are small against their noise, so those are summed over windows.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.geometry.planar import Pose, compose_all, motions_between, travels_of, wrap
from driftcore.sensors import Odometer
from estimators.calibration import unknowns
from estimators.calibration.drive import Reckoning
from estimators.calibration.path import Path
from estimators.calibration.problem import BODY, CLOCK, LENGTHS, Problem
from estimators.calibration.series import INLIER, Named, Series, sensor_poses
from estimators.core.losses import chi2_gate, huber
from estimators.models.wheel_kernels import PIVOT_RADIUS_M
from estimators.models.wheels import UNMEASURED_SIGMAS, with_noise

CAUSES = "noise_per_second", "noise_per_metre", "noise_per_radian"
AXES = "forward_m", "left_m", "turn_rad"
# These are chosen.
_LEAST_VARIANCE = 1e-9  # m^2 and rad^2, which keeps a step at rest invertible
_SLIP_WEIGHT = 1 / 3  # A step with less is no part of the noise. That is about 14 sigmas.
_SETTLING_S = 1.0  # Within this time of the wheels' turning, the robot may be moving too.
_STEEPEST = 3.0  # the tangent of the steering angle, for a driven rear wheel
_SECOND_PERIOD_S = 0.5  # over which a further odometer is compared
_WINDOW_S = 2.0  # about as long as a turn at a corner
_COASTING_S = 1.0  # the first correlation time of the velocity, with no odometer

_Kinematics: TypeAlias = Callable[[Named, Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


class _Steps(Series):
    """Its rows are the edges between the nodes, unless it sets its own."""

    parts = "forward m", "left m", "turn rad"
    sets_nodes = False

    def attach(self, mean: Floats, velocities: Floats) -> None:
        if not self.sets_nodes:
            times = self.path.times
            self.times, self.ends = (times[1:] + times[:-1]) / 2, np.array([times[:-1], times[1:]])
        super().attach(mean, velocities)

    def robust_weights(self, squared: Floats, dof: int) -> tuple[Floats, Mask]:
        """The loss is convex, since one that let go of a step would cut the path."""
        weights = huber(squared, chi2_gate(INLIER, dof))
        return weights, weights > _SLIP_WEIGHT


class Coasting(_Steps):
    """With no odometer, the velocity is a first-order Gauss-Markov process."""

    outlier_key = None

    def __init__(self, problem: Problem, path: Path) -> None:
        super().__init__(path, "", np.array(path.drive.span))
        for axis, sigma in zip(AXES, UNMEASURED_SIGMAS, strict=True):
            problem.level(self, axis, sigma, is_base=True, is_reported=False)
        self.times = np.array([0.0, _SECOND_PERIOD_S])
        problem.correlate(self, np.zeros(2, np.int64), stated=_COASTING_S).is_reported = False

    def refresh(self, v: Named) -> None:
        self.targets = np.zeros(len(self.times), np.int64)

    def residuals(self, v: Named) -> Floats:
        return -travels_of(motions_between(*v["poses"])) / np.diff(self.ends, axis=0).T

    def sigmas(self, noise: Named) -> Floats:
        return np.array([noise[axis] for axis in AXES])


class Wheels(_Steps):
    def __init__(self, problem: Problem, path: Path, name: str, odometer: Odometer) -> None:
        drive, self._odometer = path.drive, odometer
        self.sets_nodes = name != drive.wheels
        self._reckoning = Reckoning(drive.readings[name])
        stamps = self._reckoning.times[drive.thinned(self._reckoning.times, _SECOND_PERIOD_S)]
        super().__init__(path, name, stamps[1:], np.array([stamps[:-1], stamps[1:]]))
        # A steered vehicle's mount is on the measured wheel, and its kinematics are of the middle.
        self._axle = np.array(odometer.mount.pose) * (1, odometer.output != "steering", 1)
        if self.sets_nodes:
            problem.mount(self, odometer, has_yaw=True)
        else:
            problem.offer_standard(CLOCK, 0)
            problem.offer_standard(BODY, 0)
        self._report = self._declare(problem)
        for cause in CAUSES:
            for axis in AXES:
                stated = getattr(getattr(with_noise(odometer), cause), axis)
                problem.level(self, f"{cause}.{axis}", stated, power=2)

    def attach(self, mean: Floats, velocities: Floats) -> None:
        super().attach(mean, velocities)
        self._start = self.named(mean)
        self._start_travel = self._true_travel(self._start)
        self._windows = ((self.times - self.times[0]) // _WINDOW_S).astype(np.int64)

    def residuals(self, v: Named) -> Floats:
        """What the constants have changed of the turns since `attach` is shared out within each
        window, by the steps' variances. Only the sum of a window's turns then bears on them."""
        misfits = self._measured - self._reported(self._start, self._true_travel(v))
        if any(v[key] != self._start[key] for key in self._keys):
            after, before = (self._reported(one, self._start_travel) for one in (v, self._start))
            changes, variances = after - before, self.own[:, 2] ** -2
            changes[:, 2] = variances * self._sums(changes[:, 2]) / self._sums(variances)
            misfits -= changes
        misfits[:, 2] = wrap(misfits[:, 2])
        return misfits

    def refresh(self, v: Named) -> None:
        stamps = np.r_[self.ends[0], self.ends[1, -1]]
        poses = compose_all(self._reckoning.at(stamps), self._axle)
        self._measured = travels_of(motions_between(poses[:-1], poses[1:]))
        ahead, aside, _ = np.abs(self._measured).T
        self._is_sideways = aside > ahead
        moving = self._reckoning.moving_s(self.ends)
        self._unmeasured = self._reckoning.unknown_s(self.ends)
        self._blur = (blur := self._reckoning.blur(stamps))[1:] + blur[:-1]
        self.is_live = (moving > 0)[:, None]
        may_move = self._reckoning.moving_s(self.ends + np.c_[[-_SETTLING_S, _SETTLING_S]]) > 0
        forward, left, turn = self._true_travel(v).T * may_move
        self._causes = np.column_stack([moving, np.hypot(forward, left), np.abs(turn)])

    def sigmas(self, noise: Named) -> Floats:
        levels = np.array([[noise[f"{cause}.{axis}"] for axis in AXES] for cause in CAUSES])
        variances = self._causes @ levels**2 + self._blur + _LEAST_VARIANCE
        variances += self._unmeasured[:, None] * np.square(UNMEASURED_SIGMAS)
        # A turn's error may come anywhere along the step, which shifts its end off the arc.
        variances[:, 1] += variances[:, 2] * self._causes[:, 1] ** 2 / 12
        return np.sqrt(variances)

    def _reported(self, v: Named, true: Floats) -> Floats:
        """Wheels that stand say nothing of their size."""
        return np.where(self.is_live, np.transpose(self._report(v, *true.T)), true)

    def _sums(self, rows: Floats) -> Floats:
        """For each row, the sum over its window."""
        return np.bincount(self._windows, rows)[self._windows]

    def _true_travel(self, v: Named) -> Floats:
        if not self.sets_nodes:
            return travels_of(motions_between(*(compose_all(p, self._axle) for p in v["poses"])))
        back = np.array(self._odometer.mount.pose.motion_to(Pose(*self._axle)))
        return travels_of(motions_between(*(compose_all(sensor_poses(v, k), back) for k in (0, 1))))

    def _declare(self, problem: Problem) -> _Kinematics:
        odometer = self._odometer
        if odometer.output == "wheels":
            quantities = dict.fromkeys(("left_scale", "right_scale"), unknowns.WHEEL_SCALE)
            relative, report = "track_m", self._differential
        elif odometer.output == "steering":
            quantities = {
                "wheel_scale": unknowns.WHEEL_SCALE,
                "steering_offset_deg": unknowns.STEERING_OFFSET,
            }
            relative, report = "wheelbase_m", self._steered
        else:
            quantities = {"distance_scale": unknowns.WHEEL_SCALE, "veer_rad_per_m": unknowns.VEER}
            if odometer.scrub_sigma_m or odometer.scrub_m:
                quantities["scrub_m"] = unknowns.SCRUB
            relative, report = "turn_scale", self._integrated
        size, turns = abs(getattr(odometer, relative)), unknowns.TURN_SCALE
        quantities[relative] = turns._replace(usual=size * turns.usual, floor=size * turns.floor)
        found = [problem.constant(self, k, q, getattr(odometer, k)) for k, q in quantities.items()]
        problem.offer_standard(LENGTHS, 3, found[0])
        self._keys = list(quantities)
        return report

    def _integrated(
        self, v: Named, forward: Floats, left: Floats, turn: Floats
    ) -> tuple[Floats, Floats, Floats]:
        stated, (ahead, _, turned) = self._odometer, self._measured.T
        scrubbed = np.sign(ahead) * np.minimum(np.abs(turned), np.abs(ahead) / PIVOT_RADIUS_M)
        raw = (forward - v.get("scrub_m", 0.0) * scrubbed) / v["distance_scale"]
        raw_turn = (turn - v["veer_rad_per_m"] * raw) / v["turn_scale"]
        # A skid says nothing of the wheels' size, though larger wheels would make it seem less.
        scales = np.where(self._is_sideways, v["distance_scale"], self._start["distance_scale"])
        return (
            stated.distance_scale * raw + stated.scrub_m * scrubbed,
            stated.distance_scale * left / scales,
            stated.turn_scale * raw_turn + stated.veer_rad_per_m * raw,
        )

    def _differential(
        self, v: Named, forward: Floats, left: Floats, turn: Floats
    ) -> tuple[Floats, Floats, Floats]:
        stated, swing = self._odometer, turn * v["track_m"] / 2
        on_left = (forward - swing) * stated.left_scale / v["left_scale"]
        on_right = (forward + swing) * stated.right_scale / v["right_scale"]
        return (on_left + on_right) / 2, left, (on_right - on_left) / (stated.track_m or math.nan)

    def _steered(
        self, v: Named, forward: Floats, left: Floats, turn: Floats
    ) -> tuple[Floats, Floats, Floats]:
        stated, swing = self._odometer, turn * v["wheelbase_m"]
        wheelbase, scale = stated.wheelbase_m or math.nan, stated.wheel_scale / v["wheel_scale"]
        offset = np.radians(v["steering_offset_deg"] - stated.steering_offset_deg)
        if stated.driven == "front":
            wheel = scale * (forward + 1j * swing) * np.exp(-1j * offset)
            return wheel.real, left, wheel.imag / wheelbase
        ahead, _, turned = self._measured.T
        tangents = np.minimum(np.abs(turned) * wheelbase / (np.abs(ahead) + 1e-12), _STEEPEST)
        turned = scale * (swing - offset * (1 + tangents**2) * forward) / wheelbase
        return scale * (forward - turn * stated.mount.y_m) + turned * stated.mount.y_m, left, turned
