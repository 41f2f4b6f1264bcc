"""A filter's guess at a log's path, from which the fit starts."""

import heapq
import itertools
import math

import numpy as np

from driftcore import sensors as s
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, motions_between
from driftcore.sensors.base import RangingSensor
from driftcore.sensors.rig import Rig
from estimators.calibration.drive import Drive, Guess, stamps_of
from estimators.fusion.aids import LOCATING, has_map
from estimators.fusion.estimator import Fusion

_GUESS_PERIOD_S, _SCAN_PERIOD_S = 0.1, 0.2  # The filter gets no more, which saves time; chosen
# These are chosen. From a yaw that is far off, the filter would take the robot to drive backward.
_FACING_PERIOD_S, _CLEAR_SIGMAS, _FAR_OFF_RAD = 0.5, 5.0, 1.2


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
    # Landmarks with no ids are mistaken for each other if the filter is vaguer than it need be.
    rough = {"roughly_calibrated": True}
    sensors |= {
        n: one.model_copy(update=rough)
        for n, one in sensors.items()
        if isinstance(one, RangingSensor) and getattr(one, "named", True)
    }
    for key, one in sensors.items():
        yaw = _facing(drive, key) if isinstance(one, s.LandmarkSensor) else None
        if yaw is not None and math.cos(yaw - one.mount.pose.yaw) < math.cos(_FAR_OFF_RAD):
            mount = one.mount.model_copy(update={"yaw_deg": math.degrees(yaw)})
            sensors[key] = one.model_copy(update={"mount": mount})
    fusion = Fusion(Rig(sensors=sensors), drive.prior)
    streams = (_thinned(drive, sensor) for sensor in fusion.sensors_in_use())
    for reading in heapq.merge(*streams, key=lambda reading: reading.time):
        fusion.update(reading)
    times = np.linspace(*drive.span, int(drive.duration / _GUESS_PERIOD_S) + 2)
    smoothed, last = fusion.smoothed_at(times), fusion.estimate()
    if smoothed is None:
        raise InputError(f"{name}: fusion {'; '.join(fusion.notes()) or 'found no path in it'}")
    states = last.diagnostics.states.items() if last.diagnostics else ()
    learned = {
        key: state.value
        for key, state in states
        if isinstance(sensors.get(key.partition(".")[0]), RangingSensor | s.Odometer)
    }
    return Guess(times, smoothed.poses, smoothed.landmarks or last.landmarks, learned)


def _facing(drive: Drive, name: str) -> float | None:
    """A landmark sensor's rough yaw, if that is clear. Ranges shrink most in the way of travel."""
    if drive.reckoning is None:
        return None
    frames = [frame.usable() for frame in drive.frames(name, _FACING_PERIOD_S)]
    poses = drive.reckoning.at(stamps_of(frames))
    steps, pulls = motions_between(poses[:-1], poses[1:])[:, :2] @ (1, 1j), []
    for step, (old, new) in zip(steps, itertools.pairwise(frames), strict=True):
        ids, before, after = np.intersect1d(old.ids, new.ids, return_indices=True)
        nearer = np.sign(old.ranges[before] - new.ranges[after]) * (ids != s.UNNAMED)
        pulls += list(step * nearer * np.exp(-1j * old.bearings[before]))
    total = np.sum(pulls)
    return float(np.angle(total)) if abs(total) > _CLEAR_SIGMAS * np.linalg.norm(pulls) else None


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
