"""A filter's guess at a log's path, from which the fit starts."""

import heapq
import itertools

import numpy as np

from driftcore import sensors as s
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, motions_between
from driftcore.sensors.base import RangingSensor
from driftcore.sensors.rig import Rig
from estimators.calibration.drive import Drive, Guess
from estimators.fusion.aids import LOCATING, has_map
from estimators.fusion.estimator import Fusion

_GUESS_PERIOD_S, _SCAN_PERIOD_S = 0.1, 0.2  # The filter gets no more, which saves time; chosen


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
