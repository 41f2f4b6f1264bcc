"""The models of positions that are measured from outside: satellite fixes, and a reference path."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import wrap
from driftcore.geometry.trajectory import Trajectory
from driftcore.sensors import Gnss, Sensor
from estimators.calibration.drive import Drive, stamps_of
from estimators.calibration.path import Path
from estimators.calibration.problem import LENGTHS, TURNS, Problem
from estimators.calibration.series import (
    DELAY_KEY,
    Named,
    Series,
    in_frame,
    mean_angle,
    sensor_poses,
)
from estimators.calibration.unknowns import DELAY

EARTH, TRUTH = "earth", "truth"
"""The names of their frames. The second is also the name of the reference as a sensor."""
# These are chosen.
_FIX_PERIOD_S, _TRUTH_PERIOD_S = 0.5, 0.25
# A receiver smooths its fixes, and the more the worse they are. At a shorter period, it would seem
# to be nearly exact, and the wheels would be blamed for its wander.
_SMOOTHED_S_PER_M = 2.0
_TRUTH_SIGMAS = 0.003, 0.005  # m and rad, with which the fit starts
_CLOCK_RATE = 0.005  # the sigma of its relative error, where stamps were counted and not read
_JITTER_S = 0.01  # of its stamps, likewise
_LONG_LOG = 5.0  # in time constants of the drift, from which on its sigma is sought
_LEAST_DRIFT_SHARE = 0.1  # of the white noise, with which a drift that is stated as zero starts


def datum_of(drive: Drive) -> Datum | None:
    """The rig's, or else at the first fix."""
    receivers = drive.rig.of_type(Gnss)
    fixes = (fix for name in receivers for fix in drive.readings.get(name, ()) if fix.is_usable)
    firsts = (Datum(latitude_deg=f.latitude_deg, longitude_deg=f.longitude_deg) for f in fixes)
    return next((gnss.datum for gnss in receivers.values() if gnss.datum), next(firsts, None))


class Fixes(Series):
    """Their slow error is an unknown at each fix, which a `Drift` ties together."""

    parts = "east m", "north m"

    def __init__(self, problem: Problem, path: Path, name: str, gnss: Gnss) -> None:
        datum = datum_of(path.drive)
        fixes = [fix for fix in path.drive.readings[name] if fix.is_usable]
        # The rig's sigmas are scaled to add up to a fix's own accuracy, here the usual one.
        total = math.hypot(gnss.sigma_m, gnss.drift_sigma_m)
        accuracies = np.nan_to_num([fix.accuracy for fix in fixes], nan=total, posinf=total)
        usual = float(np.median(accuracies)) if fixes else total
        sigmas = {key: getattr(gnss, key) * (usual / total) for key in ("sigma_m", "drift_sigma_m")}
        gnss, times = gnss.model_copy(update=sigmas), stamps_of(fixes)
        rows = path.drive.thinned(times, max(_FIX_PERIOD_S, _SMOOTHED_S_PER_M * usual))
        super().__init__(path, name, times[rows])
        if not (fixes and datum):
            return
        places = np.array([(fix.latitude_deg, fix.longitude_deg) for fix in fixes])
        self._measured, self._scales = datum.to_points(places[rows]), accuracies[rows, None] / usual
        problem.mount(self, gnss, has_yaw=False, rank=3)
        problem.frame(self, EARTH, self._measured)
        problem.offer_standard(LENGTHS, 0)
        problem.offer_standard(TURNS, 0)
        problem.level(self, "sigma_m", gnss.sigma_m, power=2, is_base=True)
        drifts = problem.nuisance(np.zeros((len(rows), 2)), 1e3)
        self.columns["drift.x"], self.columns["drift.y"] = drifts.T
        problem.series.append(_Drift(problem, self, gnss))

    def residuals(self, v: Named) -> Floats:
        drifts = self._scales * np.column_stack([v["drift.x"], v["drift.y"]])
        return self._measured - in_frame(v, sensor_poses(v))[:, :2] - drifts

    def sigmas(self, noise: Named) -> Floats:
        return self._scales * noise["sigma_m"]


class _Drift(Series):
    parts = "drift east m", "drift north m"
    outlier_key = None

    def __init__(self, problem: Problem, fixes: Fixes, gnss: Gnss) -> None:
        super().__init__(fixes.path, fixes.sensor, fixes.times, np.empty((0, len(fixes.times))))
        self.columns = {key: fixes.columns[key] for key in ("drift.x", "drift.y")}
        self._stated = gnss.drift_sigma_m
        # A short log shows only how fast the drift wanders. The rest passes for the frame's offset.
        if not self._stated or fixes.path.drive.duration > _LONG_LOG * gnss.drift_s:
            problem.level(self, "drift_sigma_m", self._stated, power=2)
            level = self.levels["drift_sigma_m"]
            level.value = max(level.value, (_LEAST_DRIFT_SHARE * gnss.sigma_m) ** 2)
            level.least = 1e-4 * gnss.sigma_m**2
        problem.correlate(self, np.zeros(len(self.times), np.int64), "drift_s", gnss.drift_s)

    def residuals(self, v: Named) -> Floats:
        return -np.column_stack([v["drift.x"], v["drift.y"]])

    def sigmas(self, noise: Named) -> float:
        return float(noise.get("drift_sigma_m", self._stated))


class Reference(Series):
    """The poses of a marker on the robot, in a frame of their own. Their clock is their own too, so
    in each log it may run at another rate, and be set a little differently."""

    clock_keys = DELAY_KEY, "clock.rate", "clock.setting"
    outlier_key = None

    def __init__(self, problem: Problem, path: Path, reference: Trajectory) -> None:
        drive, times = path.drive, reference.times
        rows = np.flatnonzero((times >= drive.span[0]) & (times <= drive.span[1]))
        rows = rows[drive.thinned(times[rows], drive.sharp_period(_TRUTH_PERIOD_S))]
        super().__init__(path, TRUTH, times[rows])
        size = 3 if reference.has_orientation else 2
        self.parts = ("x m", "y m", "heading rad")[:size]
        self._measured = reference.poses[rows, :size]
        problem.frame(self, TRUTH, self._measured[:, :2])
        if reference.has_orientation:  # A marker may face any way, which no prior should forbid.
            frame = problem.values.mean[path.frames[TRUTH][2]]
            turns = self._measured[:, 2] - path.at(self.times)[:, 2] - frame
            self.starts = {"mount.yaw_deg": math.degrees(mean_angle(turns))}
        problem.mount(self, Sensor(), has_yaw=reference.has_orientation, rank=1)
        problem.offer_standard(LENGTHS, 0)
        problem.offer_standard(TURNS, 0)
        for key, sigma in zip(("sigma_m", "sigma_rad")[: size - 1], _TRUTH_SIGMAS, strict=False):
            problem.level(self, key, sigma, power=2, is_base=True, is_reported=False)
        problem.level(self, "jitter_s", _JITTER_S, power=2, is_reported=False)
        if drive.wheels:
            self.columns["clock.rate"] = path.clock_rate = problem.nuisance(0.0, _CLOCK_RATE)
        if drive.wheels and path.before_s:
            self.columns["clock.setting"] = problem.nuisance(0.0, DELAY.prior)

    def delays(self, v: Named) -> Floats:
        drift = v.get("clock.rate", 0.0) * (self.times - self.times.mean())
        return super().delays(v) + v.get("clock.setting", 0.0) + drift

    def residuals(self, v: Named) -> Floats:
        misfits = self._measured - in_frame(v, sensor_poses(v))[:, : len(self.parts)]
        misfits[:, 2:] = wrap(misfits[:, 2:])
        return misfits

    def sigmas(self, noise: Named) -> Floats:
        """Stamps that jitter give errors in proportion to the speed."""
        x, y, turn = self.velocities[0].T
        speeds = np.column_stack([np.hypot(x, y), np.hypot(x, y), turn])[:, : len(self.parts)]
        at_rest = [noise[key] for key in ("sigma_m", "sigma_m", "sigma_rad")[: len(self.parts)]]
        return np.hypot(at_rest, noise["jitter_s"] * speeds)
