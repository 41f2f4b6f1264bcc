"""The models of the sensors of direction: a gyro, a compass and a magnetometer."""

import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import wrap
from driftcore.sensors import CompassSensor, ImuSensor, Magnetometer
from estimators.calibration import unknowns
from estimators.calibration.drive import stamps_of
from estimators.calibration.lag import guess_delay
from estimators.calibration.path import Path
from estimators.calibration.positions import EARTH, TRUTH, datum_of
from estimators.calibration.problem import TURNS, Problem
from estimators.calibration.series import Named, Series, mean_angle

# These are chosen.
_PERIOD_S = 0.25
_WALK_PERIOD_S = 10.0  # for which a gyro's bias is taken to be constant
_LEAST_NOISE_DEG_S, _LEAST_WALK_DEG_S = 1e-3, 1e-4
_ROCKING_DEG_S = 1.0  # the rate of roll and pitch with which the fit starts
_UPRIGHT = math.cos(math.radians(15))  # Within this, gravity may as well be off by acceleration.
_ANY_RAD = 10.0  # the sigma of a direction that nothing is known of
_OFFSETS = tuple(f"gyro_offset_deg_s.{axis}" for axis in "xyz")
_IRON = "field_offset_ut.x", "field_offset_ut.y"


class Turns(Series):
    """A gyro's mean rates over short spans: about the vertical, and about two level axes."""

    parts = "turn deg/s", "rocking deg/s", "rocking deg/s"

    def __init__(self, problem: Problem, path: Path, name: str, imu: ImuSensor) -> None:
        samples = [sample for sample in path.drive.readings[name] if np.isfinite(sample.rate).all()]
        times, stated = stamps_of(samples), [value for _, value in imu.gyro_offset_deg_s]
        rows = path.drive.thinned(times, path.drive.sharp_period(_PERIOD_S))
        super().__init__(path, name, times[rows[1:]], np.array([times[rows[:-1]], times[rows[1:]]]))
        if len(rows) < 2:
            return
        rates = np.degrees([sample.rate for sample in samples]) / imu.gyro_scale + stated
        steps = np.diff(times)[:, None] * (
            rates[1:] if imu.averaged else (rates[1:] + rates[:-1]) / 2
        )
        self._spans = np.diff(times[rows])
        self._rates = np.add.reduceat(steps[: rows[-1]], rows[:-1]) / self._spans[:, None]
        self._axes = _upright_axes(np.array([sample.force for sample in samples]))
        turns = np.radians(self._rates @ self._axes[0]) * self._spans
        guess_delay(self, self.ends, turns, imu.time_offset_s)
        problem.delay(self, imu, rank=4)
        # The bias walks, so its mean over the log is not its value at any one time.
        walked = imu.gyro_walk_deg_s * math.sqrt(path.drive.duration / 3)
        offset = unknowns.GYRO_OFFSET._replace(floor=max(unknowns.GYRO_OFFSET.floor, walked))
        for key, value in zip(_OFFSETS, stated, strict=True):
            problem.constant(self, key, offset, value)
        scale = problem.constant(self, "gyro_scale", unknowns.GYRO_SCALE, imu.gyro_scale)
        problem.offer_standard(TURNS, 1, scale)
        noise = max(imu.gyro_noise_deg_s, _LEAST_NOISE_DEG_S)
        problem.level(self, "gyro_noise_deg_s", noise, power=2, is_base=True)
        problem.level(self, "rocking", _ROCKING_DEG_S, power=2, is_base=True, is_reported=False)
        knots = ((self.times - self.times[0]) // _WALK_PERIOD_S).astype(np.int64)
        walk = problem.nuisance(np.zeros(knots[-1] + 1), np.r_[1e-4, np.full(knots[-1], 1e2)])
        self.columns["walk"] = walk[knots]
        if len(walk) > 1:
            problem.series.append(_Walk(problem, self, walk, imu))

    def residuals(self, v: Named) -> Floats:
        misfits = (self._rates - [v[key] for key in _OFFSETS]) @ self._axes.T
        turns = np.degrees(wrap(v["poses"][1, :, 2] - v["poses"][0, :, 2]))
        misfits[:, 0] -= turns / self._spans / v["gyro_scale"] + v["walk"]
        return misfits

    def sigmas(self, noise: Named) -> Floats:
        densities = [noise["gyro_noise_deg_s"], noise["rocking"], noise["rocking"]]
        return densities / np.sqrt(self._spans)[:, None]


class _Walk(Series):
    parts = ("bias step deg/s",)
    outlier_key = None

    def __init__(self, problem: Problem, turns: Turns, walk: Ints, imu: ImuSensor) -> None:
        times = turns.times[0] + _WALK_PERIOD_S * np.arange(1, len(walk))
        super().__init__(turns.path, turns.sensor, times, np.empty((0, len(times))))
        self.columns = {"before": walk[:-1], "after": walk[1:]}
        stated = max(imu.gyro_walk_deg_s, _LEAST_WALK_DEG_S)
        problem.level(self, "gyro_walk_deg_s", stated, power=2, is_base=True)

    def residuals(self, v: Named) -> Floats:
        return (v["before"] - v["after"])[:, None]

    def sigmas(self, noise: Named) -> float:
        return float(noise["gyro_walk_deg_s"] * math.sqrt(_WALK_PERIOD_S))


class Headings(Series):
    """A compass. Its zero is the map's x axis, or else the Earth's or the reference's."""

    parts = ("heading deg",)

    def __init__(self, problem: Problem, path: Path, name: str, compass: CompassSensor) -> None:
        frames = [
            frame for frame in path.drive.frames(name, _PERIOD_S) if math.isfinite(frame.heading)
        ]
        super().__init__(path, name, stamps_of(frames))
        if not frames:
            return
        stated = compass.mount.yaw_deg
        self._raw = np.array([frame.heading for frame in frames]) + math.radians(stated)
        self._rounding = (360 / compass.directions) ** 2 / 12 if compass.directions else 0.0
        offset = mean_angle(self._raw - path.at(self.times)[:, 2] - math.radians(stated))
        frame = path.frames.get(EARTH, path.frames.get(TRUTH))
        if not path.is_on_map:
            self.columns["north"] = (
                problem.nuisance(offset, _ANY_RAD) if frame is None else frame[2]
            )
            offset = wrap(offset - problem.values.mean[self.columns["north"]])
        self.starts = {"mount.yaw_deg": stated + math.degrees(offset)}
        problem.constant(self, "mount.yaw_deg", unknowns.NORTH, stated)
        problem.delay(self, compass, rank=4)
        problem.offer_standard(TURNS, 0)
        problem.level(self, "sigma_deg", max(compass.sigma_deg, 0.1), power=2, is_base=True)
        if not compass.directions:  # Rounding errors persist too, but not as noise does.
            problem.correlate(self, np.zeros(len(frames), np.int64))

    def residuals(self, v: Named) -> Floats:
        headings = v["poses"][0, :, 2] + v.get("north", 0.0) + np.radians(v["mount.yaw_deg"])
        return np.degrees(wrap(self._raw - headings))[:, None]

    def sigmas(self, noise: Named) -> float:
        return math.sqrt(noise["sigma_deg"] ** 2 + self._rounding)


class Fields(Series):
    """The level part of a magnetometer's field. A robot that stays upright cannot tell vertical
    iron from the Earth's field."""

    parts = "field x, of its strength", "field y, of its strength"

    def __init__(self, problem: Problem, path: Path, name: str, sensor: Magnetometer) -> None:
        frames = [
            f for f in path.drive.frames(name, _PERIOD_S) if 0 < math.hypot(*f.field) < math.inf
        ]
        super().__init__(path, name, stamps_of(frames))
        if not frames:
            return
        fields, stated = 1e6 * np.array([frame.field for frame in frames]), sensor.field_offset_ut
        self._strength = strength = float(np.median(np.linalg.norm(fields, axis=1)))
        level, turns = fields[:, 0] + 1j * fields[:, 1], np.exp(-1j * path.at(self.times)[:, 2])
        design = np.vstack([np.column_stack([turns, np.ones(len(turns))]), (0, 1)])
        earth, iron = np.linalg.lstsq(design, np.append(level, 0))[0]
        self._raw = level + complex(stated.x, stated.y)
        self.starts = dict(zip(_IRON, (stated.x + iron.real, stated.y + iron.imag), strict=True))
        usual, floor = (strength * share for share in unknowns.HARD_IRON[1:3])
        for key, value in zip(_IRON, (stated.x, stated.y), strict=True):
            problem.constant(
                self, key, unknowns.HARD_IRON._replace(usual=usual, floor=floor), value
            )
        self.columns["level"] = problem.nuisance(abs(earth) / strength, 1.0)
        # This is the angle from east to the path's x axis, by the stated declination.
        east = math.radians(90 - sensor.declination_deg) - float(np.angle(earth))
        datum, self._turned = datum_of(path.drive), 0.0
        if datum and EARTH in path.frames:
            self.columns["east"], self._turned = path.frames[EARTH][2], math.radians(datum.yaw_deg)
            error = wrap(east - problem.values.mean[self.columns["east"]] - self._turned)
            self.starts["declination_deg"] = sensor.declination_deg + math.degrees(error)
        else:
            self.columns["east"] = problem.nuisance(east, _ANY_RAD)
        problem.constant(self, "declination_deg", unknowns.NORTH, sensor.declination_deg)
        problem.delay(self, sensor, rank=4)
        problem.offer_standard(TURNS, 0)
        problem.level(self, "noise_share", sensor.noise_share, power=2, is_base=True)
        problem.correlate(self, np.zeros(len(frames), np.int64))

    def residuals(self, v: Named) -> Floats:
        headings = v["poses"][0, :, 2] + v["east"] + self._turned
        earth = v["level"] * np.exp(1j * (np.radians(90 - v["declination_deg"]) - headings))
        misfits = (self._raw - v[_IRON[0]] - 1j * v[_IRON[1]]) / self._strength - earth
        return np.column_stack([misfits.real, misfits.imag])

    def sigmas(self, noise: Named) -> float:
        return float(noise["noise_share"])


def _upright_axes(forces: Floats) -> Floats:
    """Rows: up, and two level axes. An IMU whose mount is not stated may lie on its side."""
    forces = forces[np.isfinite(forces).all(axis=1)]
    up = forces.mean(axis=0) if len(forces) else np.zeros(3)
    if up[2] >= _UPRIGHT * np.linalg.norm(up):
        return np.eye(3)[[2, 0, 1]]
    return np.vstack([up / np.linalg.norm(up), np.linalg.svd(up[None])[2][1:]])
