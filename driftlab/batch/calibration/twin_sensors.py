"""Simulated sensors that behave as a log's do, in rate, reach, misses and faults."""

import math
from typing import Any

import numpy as np

from driftcore import sensors as s
from driftcore.arrays import Floats, Mask
from driftcore.geometry.planar import compose_all, wrap
from estimators.calibration.drive import Drive, stamps_of
from estimators.calibration.findings import Fit
from estimators.calibration.positions import EARTH, datum_of
from estimators.calibration.series import CORRELATION_KEY

Table = dict[str, Any]

# These are chosen. Faster odometry or IMU samples would only cost time.
_MOST_HZ = {s.Odometer: 25.0, s.ImuSensor: 100.0}
_OUTAGE_S, _OUTAGE_PERIODS = 2.0, 10.0  # A gap of over both is an outage, and not chance.
_VIEW_QUANTILES = 0.001, 0.999  # of the sightings' ranges and bearings, which bound the view
_SAMPLED_SCANS = 100
# By a simulator's key for the sigma of a constant error, the keys whose fit bounds that error.
_CONSTANT_ERRORS = {
    "distance_scale_sigma": ("distance_scale", "wheel_scale", "left_scale"),
    "turn_scale_sigma": ("turn_scale", "track_m", "wheelbase_m"),
    "veer_sigma_rad_per_m": ("veer_rad_per_m",),
    "scrub_sigma_m": ("scrub_m",),
    "range_scale_sigma": ("range_scale",),
    "range_offset_sigma_m": ("range_offset_m",),
    "gyro_bias_deg_s": ("gyro_offset_deg_s.z",),
    "gyro_scale_sigma": ("gyro_scale",),
}


class TwinSensors:
    def __init__(self, drive: Drive, fit: Fit, log: int) -> None:
        """The `drive` is that `log` of the `fit`."""
        self._drive, self._fit, self._log, self._site = drive, fit, log, fit.sites[log]
        self.outages: list[Table] = []

    def tables(self, name: str, sensor: s.Sensor) -> tuple[Table, Table]:
        """For a calibrated sensor: its table in the simulator, and what its rig says otherwise."""
        times = np.unique(stamps_of(self._drive.readings[name]))
        gaps, is_outage = _gaps(times)
        period = float(np.median(gaps))
        table = sensor.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
        table |= {"kind": sensor.model_dump()["kind"]}
        table["rate_hz"] = min(1 / gaps[~is_outage].mean(), _MOST_HZ.get(type(sensor), math.inf))
        if isinstance(sensor, s.LandmarkSensor | s.BeaconSensor):
            table[CORRELATION_KEY] = self._value(name, CORRELATION_KEY)
        outliers = self._value(name, "outlier_share")
        match sensor:
            case s.Odometer():
                table |= self._slips(name, table["rate_hz"]) if outliers else {}
            case s.LandmarkSensor():
                table |= self._view(name, sensor, outliers)
            case s.BeaconSensor():
                table |= self._answers(name) | {"false_probability": outliers}
            case s.Scanner():
                table = self._rays(name, sensor, table) | {"false_probability": outliers}
            case s.CompassSensor():
                table["false_probability"] = outliers
            case s.ImuSensor():
                table.pop("averaged", None)
            case s.Magnetometer():
                table |= self._earths_field(name)
            case s.Gnss():
                table |= self._datum()
        starts = times[:-1][is_outage] - self._site.times[0] + period / 2
        self.outages += [
            {"kind": "outage", "sensor": name, "at_s": max(start, 0.0), "duration_s": gap - period}
            for start, gap in zip(starts.tolist(), gaps[is_outage].tolist(), strict=True)
        ]
        told = {key: getattr(sensor, key) for key in _CONSTANT_ERRORS if hasattr(sensor, key)}
        return table | {key: self._left(name, key, sigma) for key, sigma in told.items()}, told

    def _value(self, name: str, key: str) -> float:
        return found.value if (found := self._fit.findings.get((name, key))) else 0.0

    def _left(self, name: str, key: str, stated: float) -> float:
        """The sigma of what the calibration leaves of a constant error."""
        for source in _CONSTANT_ERRORS[key]:
            if (found := self._fit.findings.get((name, source))) and found.observable:
                return (
                    found.sigma / abs(found.value)
                    if source in ("track_m", "wheelbase_m")
                    else found.sigma
                )
        reckoning, found = self._drive.reckoning, self._fit.findings.get((name, "left_scale"))
        found = found or self._fit.findings.get((name, "steering_offset_deg"))
        if key == "veer_sigma_rad_per_m" and reckoning and found and found.observable:
            # Two keys make up this veer, which is known as well as a mean of the turns' noise is.
            distance = np.abs(reckoning.travels[:, 0]).sum()
            return self._value(name, "noise_per_metre.turn_rad") / math.sqrt(distance)
        return stated

    def _slips(self, name: str, rate: float) -> Table:
        own = {r.quantity: r for r in self._fit.residuals if (r.log, r.sensor) == (self._log, name)}
        ahead, turned = (r.after[~r.is_inlier] for r in (own["forward m"], own["turn rad"]))
        if not len(ahead):
            return {}
        return {
            "false_probability": len(ahead) / (rate * self._drive.duration),
            "false_sigma_m": np.sqrt(np.mean(ahead**2)),
            "false_sigma_rad": np.sqrt(np.mean(turned**2)),
        }

    def _view(self, name: str, sensor: s.LandmarkSensor, outliers: float) -> Table:
        """The view that the sightings fill, and the share of its landmarks that were missed."""
        frames = [frame.usable() for frame in self._drive.readings[name]]
        ranges = np.concatenate([frame.ranges for frame in frames])
        bearings = np.abs(wrap(np.concatenate([frame.bearings for frame in frames])))
        near, far = np.quantile(ranges, _VIEW_QUANTILES)
        half = min(
            np.quantile(bearings, _VIEW_QUANTILES[1]) / _VIEW_QUANTILES[1],
            math.radians(sensor.fov_deg) / 2,
        )
        poses = compose_all(self._site.poses, np.array(sensor.mount.pose))[:, None]
        offsets = (
            (self._site.points[name][1] - poses[..., :2]) @ (1, 1j) * np.exp(-1j * poses[..., 2])
        )
        is_in_view = (
            (np.abs(offsets) >= near)
            & (np.abs(offsets) <= far)
            & (np.abs(np.angle(offsets)) <= half)
        )
        times = np.unique(stamps_of(frames))
        gaps, is_outage = _gaps(times)
        is_silent = np.r_[True, is_outage, True][np.searchsorted(times, self._site.times)]
        landmark_seconds = is_in_view.sum(axis=1) @ (np.gradient(self._site.times) * ~is_silent)
        rate = max(1 / float(np.median(gaps)), len(frames) / self._drive.duration)
        seen = len(ranges) * (1 - outliers) / (rate * landmark_seconds + 1e-9)
        return {
            "rate_hz": rate,
            "min_range_m": near,
            "max_range_m": max(far, near + 1e-3),
            "fov_deg": max(2 * math.degrees(half), 1.0),
            "occlusion": False,
            "miss_probability": max(1 - seen, 0.0),
            "false_per_reading": outliers * len(ranges) / (rate * self._drive.duration),
        }

    def _answers(self, name: str) -> Table:
        counts = np.array([len(heard.ids) for heard in self._drive.readings[name]])
        in_turn = bool(counts.max() <= 1)
        asked = 1 if in_turn else len(self._site.points[name][0])
        missed = max(1 - counts.mean() / asked, 0.0)
        # The fitted noise has the detours in it, so walls add nothing.
        unblocked = {"blocked_miss_probability": missed, "blocked_excess_m": 0.0}
        return {"in_turn": in_turn, "miss_probability": missed} | unblocked

    def _rays(self, name: str, sensor: s.Scanner, table: Table) -> Table:
        """A scanner that takes images is simulated by the ranges that come of them."""
        scans = self._drive.frames(name, self._drive.duration / _SAMPLED_SCANS)
        if not isinstance(sensor, s.Laser | s.LineSensor):
            own = sensor.model_dump(mode="json", include=set(s.Scanner.model_fields))
            table = own | {
                "kind": "laser" if sensor.sees_walls else "lines",
                "rate_hz": table["rate_hz"],
            }
        if not sensor.sees_walls:
            return table
        bearings = max((scan.bearings for scan in scans), key=len)
        step = float(np.median(np.abs(np.diff(bearings))))
        fov = min(
            math.degrees(np.ptp(bearings) + step * (np.ptp(bearings) > math.tau - 2 * step)), 360
        )
        is_return = np.concatenate(
            [
                (scan.ranges > sensor.min_range_m) & (scan.ranges < sensor.max_range_m)
                for scan in scans
            ]
        )
        # Longer runs of blank rays are open space, which the map has too.
        amid = is_return[1:-1][is_return[:-2] & is_return[2:]]
        missed = 1 - amid.mean() if len(amid) else 0.0
        return table | {"beams": len(bearings), "fov_deg": fov, "miss_probability": missed}

    def _earths_field(self, name: str) -> Table:
        fields: Floats = 1e6 * np.array([sample.field for sample in self._drive.frames(name, 1.0)])
        iron = [self._fit.findings[name, f"field_offset_ut.{axis}"] for axis in "xy"]
        fields[:, :2] -= [found.value - found.stated for found in iron]
        level, down = np.nanmedian(np.hypot(*fields[:, :2].T)), -np.nanmedian(fields[:, 2])
        return {
            "strength_ut": math.hypot(level, down),
            "dip_deg": math.degrees(math.atan2(down, level)),
        }

    def _datum(self) -> Table:
        datum, (x, y, yaw) = datum_of(self._drive), self._site.frames[EARTH]
        assert datum is not None
        ((latitude, longitude),) = datum.to_geodetic(np.array([[x, y]])).tolist()
        turned = datum.yaw_deg + math.degrees(yaw)
        return {"datum": {"latitude_deg": latitude, "longitude_deg": longitude, "yaw_deg": turned}}


def _gaps(times: Floats) -> tuple[Floats, Mask]:
    """Those between the times, and which of them are outages."""
    gaps = np.diff(times)
    return gaps, gaps > max(_OUTAGE_S, _OUTAGE_PERIODS * float(np.median(gaps)))
