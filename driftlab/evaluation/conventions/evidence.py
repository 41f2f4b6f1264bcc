"""How badly a true path fits odometry, an IMU or satellite fixes, and the mounts that would suit.

Each sensor is compared over short windows, in which its drift does not count. A misfit is a
share of the signal: 0 is agreement, and from 1 on there is none. The constants are chosen.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, fit_rigid, spatial_rotation, wrap
from driftcore.geometry.trajectory import Trajectory
from driftcore.sensors.quantities import GRAVITY

UP = np.array([0.0, 0.0, 1.0])
_QUARTER_TURNS = Rotation.create_group("O").as_matrix().round()

_MOST_WINDOWS, _FEWEST_WINDOWS = 400, 4
_WHEEL_WINDOW_S, _GYRO_WINDOW_S = 0.5, 0.2
_SLOWEST_RAD_S, _SLOWEST_M_S = 0.05, 0.02
"""A weaker signal counts as this strong, so that a robot at rest shows no misfit."""
_SCALES = 0.8, 1.25
"""An odometer's distances may be off by such factors. That is its fault, and not the truth's."""
_GYRO_BIAS_RAD_S = 0.1
"""So is a gyro's bias up to this."""
_SLOPE = math.sin(math.radians(10))
"""How far a wheeled robot may lean, as a root mean square."""
_ACCELERATION = 0.05
"""The mean specific force may differ from gravity by this share, for bias and for speeding up."""
_LONGEST_ARM_M = 2.0
_STEADY_WEIGHT = 0.01
"""In a fit, the weight of what a bias changes: the mean rate, and the direction of gravity."""


class Mount(NamedTuple):
    place: Floats
    turn: Floats
    """(3, 3) from the marker's axes to the body's."""


NO_MOUNT = Mount(np.zeros(3), np.eye(3))


def windows(truth: Trajectory, times: Floats, length_s: float) -> Floats | None:
    """The starts and then the ends of windows that both cover; None if there are too few."""
    if len(times) < 2 or len(truth) < 2:
        return None
    first, last = max(times[0], truth.times[0]), min(times[-1], truth.times[-1])
    spacings = (float(np.median(np.diff(stamps))) for stamps in (truth.times, times))
    length_s = max(min(length_s, (last - first) / (2 * _FEWEST_WINDOWS)), *spacings, 1e-3)
    count = int(np.clip((last - first) / length_s, 0, _MOST_WINDOWS))
    starts = np.linspace(first, last - length_s, count)
    ends = np.minimum(starts + length_s, last)
    is_covered = truth.covers(starts) & truth.covers(ends)
    edges = np.concatenate([starts[is_covered], ends[is_covered]])
    return edges if is_covered.sum() >= _FEWEST_WINDOWS else None


def halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values[: len(values) // 2], values[len(values) // 2 :]


def rms(values: np.ndarray) -> float:
    """Of numbers, or of the lengths of rows."""
    return math.sqrt(np.sum(np.abs(values) ** 2) / len(values))


def matrices(path: Trajectory) -> Floats:
    return Rotation.from_quat(path.quaternions).as_matrix()


def righting(direction: Floats) -> Floats:
    """(3, 3) the least turn that takes `direction` up; about x, if it points down."""
    axis = np.cross(direction, UP)
    length = float(np.linalg.norm(axis))
    axis = axis / length if length > 1e-9 else np.array([1.0, 0.0, 0.0])
    return Rotation.from_rotvec(axis * math.atan2(length, direction[2])).as_matrix()


def squared(turn: Floats) -> Floats:
    """The nearest rotation that is made of quarter turns."""
    return _QUARTER_TURNS[np.einsum("kij,ij->k", _QUARTER_TURNS, turn).argmax()]


def _interpolated(times: Floats, stamps: Floats, rows: Floats) -> Floats:
    return np.column_stack([np.interp(times, stamps, column) for column in rows.T])


class Wheels:
    """Odometry's steps beside the truth's. Points of the plane are complex numbers here."""

    def __init__(self, truth: Trajectory, reckoned: Floats, edges: Floats) -> None:
        before, after = halves(_interpolated(edges, reckoned[:, 0], reckoned[:, 1:]))
        steps = ((after - before)[:, :2] @ (1, 1j)) * np.exp(-1j * before[:, 2])
        # A leap of either, as when the robot is carried, would outweigh all other windows.
        true = np.linalg.norm(np.subtract(*halves(truth.at(edges).positions)), axis=1)
        length_s, rolled = edges[len(edges) // 2] - edges[0], np.abs(steps)
        usual = rolled >= min(_SLOWEST_M_S * length_s, rolled.max())
        kept = np.all([d <= 5 * np.percentile(d[usual], 90) for d in (true, rolled)], axis=0)
        kept |= kept.sum() < _FEWEST_WINDOWS
        self.edges = edges[np.tile(kept, 2)]
        self._steps, self._turns = steps[kept], (after - before)[kept, 2]
        self._step = max(rms(self._steps), _SLOWEST_M_S * length_s)
        self._turn = max(rms(self._turns), _SLOWEST_RAD_S * length_s)
        self.moves = rms(self._steps) >= self._step
        self.turns = rms(self._turns) >= self._turn
        self.distance_ratio = float(true[kept].sum() / max(np.abs(self._steps).sum(), 1e-9))

    def misfit(self, body: Trajectory) -> Floats:
        """Of the turns, of the steps, and of being upright; for the path at `edges`."""
        steps, turns = self._steps_of(body)
        errors = steps - np.clip(self._scale(steps), *_SCALES) * self._steps
        lean = rms(matrices(body)[:, :, 2] - UP)
        astray = rms(wrap(turns - self._turns))
        # A wrong turn bends the step by half as much, which is no fault of the truth's.
        slip = max(rms(errors) / self._step - astray / 2, 0)
        # Axes that only put a turn out of sight, where odometry missed it, explain nothing.
        cosines = np.abs(np.sum(np.multiply(*halves(body.quaternions)), axis=1)).clip(max=1)
        astray = max(astray, rms(2 * np.arccos(cosines) - np.abs(wrap(self._turns))))
        return np.array([astray / self._turn, slip, max(lean - _SLOPE, 0)])

    def stretch(self, body: Trajectory) -> float:
        """The error of the odometer's scale that the path implies. It breaks ties."""
        return abs(self._scale(self._steps_of(body)[0]) - 1) if self.moves else 0.0

    def vertical(self, marker: Trajectory) -> Floats:
        """The direction in the truth's world about which the robot turns left."""
        before, after = map(Rotation.from_quat, halves(marker.quaternions))
        return self._turns @ (after * before.inv()).as_rotvec()

    def mounts(self, marker: Trajectory, start: Pose | None) -> Iterator[Mount]:
        """For a marker in a level world, the plainest first."""
        up = matrices(marker)[:, 2].mean(axis=0)
        if np.linalg.norm(up) < 0.9:  # The marker tumbles in this world, which is thus not level.
            return
        for level in (squared(tilt := righting(up)), tilt):
            quaternions = Rotation.from_matrix(matrices(marker) @ level.T).as_quat()
            upright = Trajectory(marker.times, marker.positions, quaternions)
            steps, turns = self._steps_of(upright)
            if rms(wrap(turns - self._turns)) > 1.5 * self._turn:
                continue
            fits = self._planar_mounts(steps, turns)
            if start is not None:  # One circle or line leaves the mount open, and this settles it.
                x, y, yaw = start.motion_to(Pose(*upright.poses[0]))
                fits.insert(1, (yaw, complex(x, y)))
            for yaw, arm in fits:
                if abs(arm) < _LONGEST_ARM_M:
                    turn = spatial_rotation(yaw, 0, 0) @ level
                    yield Mount(np.array([arm.real, arm.imag, 0]), turn)

    def _planar_mounts(self, steps: np.ndarray, turns: Floats) -> list[tuple[float, complex]]:
        """Solves exp(i yaw) step = scale * odometry + (exp(i turn) - 1) arm, in part or whole."""
        swing = np.exp(1j * turns) - 1
        alone = float(np.angle(np.vdot(steps, self._steps)))
        square = round(alone / (math.pi / 2)) * math.pi / 2
        # On a single circle the terms are alike, and the ridge then leaves the arm at zero.
        design = np.vstack([np.column_stack([self._steps, swing]), [0, 1e-2 * rms(swing)]])
        factor, arm = np.linalg.lstsq(design, np.append(steps, 0))[0]
        yaw = -float(np.angle(factor))
        real = np.column_stack([design, 1j * design[:, 1]])
        aimed = np.append(steps * np.exp(1j * square), 0)
        _, x, y = np.linalg.lstsq(np.vstack([real.real, real.imag]), np.r_[aimed.real, aimed.imag])[
            0
        ]
        return [(square, 0j), (square, complex(x, y)), (alone, 0j), (yaw, arm * np.exp(1j * yaw))]

    def _steps_of(self, body: Trajectory) -> tuple[np.ndarray, Floats]:
        before, after = halves(body.poses)
        steps = ((after - before)[:, :2] @ (1, 1j)) * np.exp(-1j * before[:, 2])
        return steps, wrap(after[:, 2] - before[:, 2])

    def _scale(self, steps: np.ndarray) -> float:
        return float(np.vdot(self._steps, steps).real / (len(steps) * self._step**2))


class Inertial:
    """A gyro's rates and an accelerometer's gravity beside the truth's."""

    def __init__(self, samples: Floats, edges: Floats) -> None:
        self.edges, times, rates = edges, samples[:, 0], samples[:, 1:4]
        turned = np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(times)[:, None], axis=0)
        before, after = halves(_interpolated(edges, times, np.vstack([np.zeros(3), turned])))
        self._length_s = edges[len(edges) // 2] - edges[0]
        self._rates = (after - before) / self._length_s
        self._rate = max(rms(self._rates), _SLOWEST_RAD_S)
        self.turns = (
            rms(self._rates) > 2 * _GYRO_BIAS_RAD_S
            or rms(self._rates - self._rates.mean(axis=0)) > _SLOWEST_RAD_S
        )
        felt = samples[np.all(np.abs(samples[:, 4:]) < 100 * GRAVITY, axis=1)]
        self._forces = None
        if len(felt) and 0.5 < np.median(np.linalg.norm(felt[:, 4:], axis=1)) / GRAVITY < 3:
            self._forces = _interpolated(edges, felt[:, 0], felt[:, 4:]) / GRAVITY

    def misfit(self, body: Trajectory) -> Floats:
        """Of the rates, and of gravity; for the path at `edges`."""
        errors = self._rates - self._rates_of(body)
        bias = errors.mean(axis=0)
        bias *= min(1.0, _GYRO_BIAS_RAD_S / max(float(np.linalg.norm(bias)), 1e-12))
        lean = 0.0
        if self._forces is not None:
            # What shaking leaves in the mean of so few samples is no evidence.
            forces = self._forces_in_world(body)
            mean = forces.mean(axis=0)
            lean = rms((mean - UP)[None]) - 2 * rms(forces - mean) / math.sqrt(len(forces))
        return np.array([rms(errors - bias) / self._rate, max(lean - _ACCELERATION, 0)])

    def stretch(self, body: Trajectory) -> float:
        """The gyro's bias that the path implies, as a share of the rates. It breaks ties."""
        return rms((self._rates - self._rates_of(body)).mean(axis=0)[None]) / self._rate

    def vertical(self, marker: Trajectory) -> Floats:
        """Up in the truth's world, as gravity shows it once the rates have given the mount."""
        if self._forces is None:
            return UP
        turn = self._fitted(marker, with_gravity=False)
        return np.einsum("nij,nj->i", matrices(marker), self._forces @ turn)

    def mounts(self, marker: Trajectory, start: Pose | None) -> Iterator[Mount]:
        """For a marker in a level world, the plainest first."""
        turn = self._fitted(marker, with_gravity=self._forces is not None)
        yield from (Mount(np.zeros(3), option) for option in (squared(turn), turn))

    def _fitted(self, marker: Trajectory, *, with_gravity: bool) -> Floats:
        """Wahba's problem. What the motion leaves open is taken to be no turn."""
        ours, theirs = self._rates / self._rate, self._rates_of(marker) / self._rate
        moments = ours.T @ theirs / len(ours)
        moments -= (1 - _STEADY_WEIGHT) * np.outer(ours.mean(axis=0), theirs.mean(axis=0))
        if with_gravity and self._forces is not None:
            moments += _STEADY_WEIGHT * self._forces.T @ matrices(marker)[:, 2] / len(self._forces)
        left, strengths, right = np.linalg.svd(moments)
        if strengths[1] < 1e-3 * strengths[0]:  # All is about one axis.
            sign = math.copysign(1, left[2, 0])
            return righting(sign * left[:, 0]).T @ righting(sign * right[0])
        return left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right

    def _rates_of(self, path: Trajectory) -> Floats:
        before, after = map(Rotation.from_quat, halves(path.quaternions))
        return (before.inv() * after).as_rotvec() / self._length_s

    def _forces_in_world(self, body: Trajectory) -> Floats:
        assert self._forces is not None
        return np.einsum("nij,nj->ni", matrices(body), self._forces)


def wheels_of(truth: Trajectory, reckoned: Floats) -> Wheels | None:
    """None unless the odometer shows motion while there is a truth."""
    edges = windows(truth, reckoned[:, 0], _WHEEL_WINDOW_S)
    wheels = None if edges is None else Wheels(truth, reckoned, edges)
    return wheels if wheels and (wheels.moves or wheels.turns) else None


def inertial_of(truth: Trajectory, samples: Floats) -> Inertial | None:
    edges = windows(truth, samples[:, 0], _GYRO_WINDOW_S)
    return None if edges is None else Inertial(samples, edges)


def shape_misfit(truth: Trajectory, times: Floats, points: Floats, length_s: float) -> float | None:
    """Between the shapes of stretches of two paths, each after a rigid fit, over their size."""
    if (edges := windows(truth, times, length_s)) is None:
        return None
    stamps = np.linspace(*halves(edges), 9).T
    ours = (_interpolated(stamps.ravel(), times, points) @ (1, 1j)).reshape(stamps.shape)
    true = _interpolated(stamps.ravel(), truth.times, truth.positions[:, :2]) @ (1, 1j)
    ours, true = (z - z.mean(axis=1, keepdims=True) for z in (ours, true.reshape(stamps.shape)))
    if rms(ours) < 3 * _SLOWEST_M_S:
        return None
    factors = np.sum(ours.conj() * true, axis=1) / (np.sum(np.abs(ours) ** 2, axis=1) + 1e-12)
    factors = np.clip(np.abs(factors), *_SCALES) * np.exp(1j * np.angle(factors))
    heights = np.interp(stamps, truth.times, truth.positions[:, 2])
    climbs = heights - heights.mean(axis=1, keepdims=True)  # Neither path should show any.
    return math.hypot(rms(true - factors[:, None] * ours), rms(climbs)) / rms(ours)


def turn_from_fixes(truth: Trajectory, fixes: Trajectory) -> Pose | None:
    """The motion that lays the truth on the fixes; None unless their shapes agree."""
    is_covered = truth.covers(fixes.times)
    if is_covered.sum() < _FEWEST_WINDOWS:
        return None
    points, true = fixes.positions[is_covered, :2], truth.at(fixes.times[is_covered]).positions
    fit = fit_rigid(true[:, :2], points)
    is_alike = rms(fit.to_world(true[:, :2]) - points) < rms(points - points.mean(axis=0)) / 3
    return fit if is_alike else None


def turn_from_field(truth: Trajectory, samples: Floats) -> float | None:
    """The turn about z that puts a magnetometer's north along y.

    None unless the field stays put in the truth's world while the body turns, which it does not
    with a magnetometer that is badly calibrated.
    """
    samples = samples[:: len(samples) // _MOST_WINDOWS + 1]
    samples = samples[truth.covers(samples[:, 0])]
    if len(samples) < _FEWEST_WINDOWS:
        return None
    fields = np.einsum("nij,nj->ni", matrices(truth.at(samples[:, 0])), samples[:, 1:])
    east, north, _ = mean = fields.mean(axis=0)
    swing = rms(samples[:, 1:] - samples[:, 1:].mean(axis=0))
    if not rms(fields - mean) < min(swing, math.hypot(east, north)) / 5:
        return None
    return math.atan2(east, north)
