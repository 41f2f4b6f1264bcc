"""Reads a log into the form that the calibrator takes, with a filter's guess at its path."""

import heapq
import itertools
from collections import defaultdict
from typing import Any

import numpy as np

from driftcore import sensors as s
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, motions_between
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.source import Source
from driftcore.sensors.base import RangingSensor
from driftcore.sensors.rig import Rig
from driftlab.batch.calibration.latency import Arrivals, patient
from estimators.calibration.assembly import KINDS
from estimators.calibration.drive import Drive, Guess
from estimators.frontends.registry import front_ends_for
from estimators.fusion.aids import LOCATING, has_map
from estimators.fusion.estimator import Fusion

# These are chosen.
_SHORTEST_S = 10.0
_LEAST_MOTION = 0.5  # in m or in rad, away from the start
_GUESS_PERIOD_S, _SCAN_PERIOD_S = 0.1, 0.2  # The filter gets no more, which saves time.
_LEAST_COVERED_S = 5.0  # of a log, by its truth


def read_drive(name: str, source: Source, truth: Trajectory | None, takes_own_truth: bool) -> Drive:
    """Messages call the log by that `name`."""
    if source.is_live:
        raise InputError(
            f"{name}: is a live robot; record a drive with run, and name the recording"
        )
    source.settle_rig()
    sensors = {n: sensor for n, sensor in source.rig.sensors.items() if isinstance(sensor, KINDS)}
    front_ends = front_ends_for(Rig(sensors=sensors), [(s.RangeScan, s.LineScan)])
    readings: dict[str, list[Any]] = defaultdict(list)
    stated, source.rig, arrivals = source.rig, patient(source.rig), Arrivals()
    source.record(arrivals)
    for reading in source.readings():
        for front_end in front_ends.get(reading.sensor, ()):
            reading = front_end(reading)
        if reading.sensor in sensors:
            readings[reading.sensor].append(reading)
    if truth is None and takes_own_truth:
        truth = source.truth().trajectory
    usable = {n: some for n, some in readings.items() if len(some) > 1}
    for blind in [n for n in usable if _lacks_map(sensors[n], source)]:
        del usable[blind]
    drive = Drive(stated, source.prior, usable, truth, arrivals.lateness)
    _check_sensors(name, drive)
    if drive.duration < _SHORTEST_S:
        raise InputError(
            f"{name}: lasts {drive.duration:.3g} s, which is too short to calibrate; drive for two "
            "minutes, with straight stretches and turns both ways"
        )
    _check_truth(name, drive)
    if drive.reckoning:
        _check_motion(name, drive.reckoning.at(drive.reckoning.times))
    return drive


def _lacks_map(sensor: s.Sensor, source: Source) -> bool:
    return isinstance(sensor, s.Scanner) and not (
        sensor.sees_walls or has_map(sensor, source.prior)
    )


def _check_sensors(name: str, drive: Drive) -> None:
    sensors = [drive.rig.sensors[sensor] for sensor in drive.readings]
    has_truth = drive.reference is not None
    if not (
        drive.wheels
        or any(isinstance(sensor, LOCATING) for sensor in sensors)
        or (sensors and has_truth)
    ):
        raise InputError(
            f"{name}: has neither odometry nor ranges, scans, sightings or fixes to calibrate; "
            "see what it holds with inspect, and give line scans a --map"
        )
    if len(sensors) == 1 and drive.wheels and not has_truth:
        raise InputError(
            f"{name}: has only odometry, and nothing to check it against; add --truth FILE, or "
            "record another sensor too"
        )


def _check_truth(name: str, drive: Drive) -> None:
    if (truth := drive.reference) is None:
        return
    inside = truth.times[(truth.times >= drive.span[0]) & (truth.times <= drive.span[1])]
    if len(inside) < 5 or np.ptp(inside) < _LEAST_COVERED_S:
        raise InputError(
            f"{name}: its truth ({truth.times[0]:.1f} to {truth.times[-1]:.1f} s) does not cover it "
            f"({drive.span[0]:.1f} to {drive.span[1]:.1f} s); check that they share a clock, or add --no-truth"
        )


def _check_motion(name: str, poses: np.ndarray) -> None:
    spreads = np.ptp(poses[:, :2], axis=0).max(), np.ptp(np.unwrap(poses[:, 2]))
    if max(spreads) < _LEAST_MOTION:
        raise InputError(
            f"{name}: the robot stands still, which shows nothing of its rig; drive for two "
            "minutes, with straight stretches and turns both ways"
        )


def guess_path(name: str, drive: Drive) -> Guess | None:
    """By `fusion`. Wheels and matched scans need none, since the fit is nearly linear in them."""
    sensors = {n: sensor for n, sensor in drive.rig.sensors.items() if n in drive.readings}
    if drive.wheels:
        sensors = {
            n: one
            for n, one in sensors.items()
            if not isinstance(one, s.Scanner) or has_map(one, drive.prior)
        }
    if not any(isinstance(sensor, LOCATING) for sensor in sensors.values()):
        return None
    rough = {"roughly_calibrated": True}
    sensors |= {
        n: one.model_copy(update=rough)
        for n, one in sensors.items()
        if isinstance(one, RangingSensor)
    }
    fusion = Fusion(Rig(sensors=sensors), drive.prior)
    streams = (_thinned(drive, sensor) for sensor in fusion.sensors_in_use())
    for reading in heapq.merge(*streams, key=lambda reading: reading.time):
        fusion.update(reading)
    times = np.linspace(*drive.span, int(drive.duration / _GUESS_PERIOD_S) + 2)
    smoothed, last = fusion.smoothed_at(times), fusion.estimate()
    if smoothed is None:
        raise InputError(f"{name}: fusion {'; '.join(fusion.notes()) or 'found no path in it'}")
    if not drive.wheels:
        _check_motion(name, smoothed.poses * (1, 1, 0))
    states = last.diagnostics.states.items() if last.diagnostics else ()
    learned = {
        key: state.value
        for key, state in states
        if isinstance(sensors.get(key.partition(".")[0]), RangingSensor | s.Odometer)
    }
    return Guess(times, smoothed.poses, smoothed.landmarks or last.landmarks, learned)


def _thinned(drive: Drive, name: str) -> list[s.Reading]:
    sensor = drive.rig.sensors[name]
    if isinstance(sensor, s.ImuSensor | s.BeaconSensor | s.Odometer) and name != drive.wheels:
        return list(drive.readings[name])
    if name != drive.wheels or not drive.reckoning:
        return drive.frames(
            name, _SCAN_PERIOD_S if isinstance(sensor, s.Scanner) else _GUESS_PERIOD_S
        )
    times = drive.reckoning.times
    times = times[np.unique(times // _GUESS_PERIOD_S, return_index=True)[1]]
    poses = drive.reckoning.at(times)
    motions = motions_between(poses[:-1], poses[1:]).tolist()
    return [
        s.Odometry(end, name, Pose(*motion), end - begin)
        for (begin, end), motion in zip(itertools.pairwise(times.tolist()), motions, strict=True)
    ]
