"""Reads a log into the form that the calibrator takes, and refuses one that shows nothing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from driftcore import sensors as s
from driftcore.arrays import Floats
from driftcore.bounds import MAX_CALIBRATED_READINGS, MAX_CALIBRATED_SCANS
from driftcore.errors import InputError
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.source import Source
from driftcore.sensors.rig import Rig, SensorTables
from driftlab.batch.calibration.guess import guess_path
from driftlab.batch.calibration.latency import Arrivals, patient
from driftlab.evaluation.conventions.detection import for_calibration
from driftlab.evaluation.conventions.witness import Witness
from estimators.calibration.drive import KINDS, Drive
from estimators.frontends.registry import front_ends_for
from estimators.fusion.aids import LOCATING, has_map
from hardware.logs.truth_files import read_truth
from scenarios.assembly import build_source
from scenarios.loading import load_scenario
from scenarios.sources import is_live
from scenarios.truth_correction import TruthCorrection

# These are chosen.
_SHORTEST_S = 10.0
_LEAST_MOTION = 0.5  # in m or in rad, away from the start
_LEAST_COVERED_S = 5.0  # of a log, by its truth
_DRIVE = "drive for two minutes, with straight stretches and turns both ways"


class Log(NamedTuple):
    name: str
    keys: Mapping[str, Any]
    """The scenario keys with which it was read."""
    drive: Drive
    given: SensorTables
    """The rig keys that the user gave."""
    notes: list[str]

    @property
    def title(self) -> str:
        return Path(self.name).resolve().name


@dataclass
class Tally:
    """Counts what is held of all the logs, and refuses them as soon as that is too much."""

    readings: int = 0
    scans: int = 0

    def add(self, name: str, reading: s.Reading) -> None:
        self.readings += 1
        self.scans += isinstance(reading, s.RangeScan | s.LineScan)
        if self.readings > MAX_CALIBRATED_READINGS or self.scans > MAX_CALIBRATED_SCANS:
            raise InputError(
                f"{name}: takes the calibration over the limit of {MAX_CALIBRATED_READINGS:,} "
                f"readings or {MAX_CALIBRATED_SCANS:,} scans; give fewer or shorter logs"
            )


def read_log(
    name: str, keys: Mapping[str, Any], *, takes_truth: bool, tally: Tally | None = None
) -> Log:
    scenario, origin = load_scenario(None, log_path=name, estimators=["fusion"], overrides=keys)
    if is_live(scenario.source):
        raise InputError(
            f"{name}: is a live robot; record a drive with replay, and name the recording"
        )
    # A rig file may have corrected the truth, and the fit needs it as it was measured.
    file = scenario.source.get("truth") if takes_truth else None
    with build_source(scenario, origin) as source:
        stated = TruthCorrection.model_validate(TruthCorrection.keys_in(scenario.source))
        truth = read_truth(Path(file), stated.truth_columns) if file else None
        drive = read_drive(name, source, truth, takes_truth, stated, tally)
    return Log(name, keys, drive, scenario.rig, source.notes())


def joined_rig(logs: Sequence[Log]) -> Rig:
    """Every log's sensors, as the first log that has each one states it."""
    sensors: dict[str, s.Sensor] = {}
    for log in logs:
        for key, sensor in log.drive.rig.sensors.items():
            first = sensors.setdefault(key, sensor)
            if (type(first), first.sends) != (type(sensor), sensor.sends):
                raise InputError(
                    f"{log.name}: its {key!r} gives {sensor.sends.label}, and an earlier log's "
                    f"gives {first.sends.label}; calibrate one robot at a time"
                )
    return Rig(sensors=sensors)


def read_drive(
    name: str,
    source: Source,
    truth: Trajectory | None,
    takes_own_truth: bool,
    keys: TruthCorrection | None = None,
    tally: Tally | None = None,
) -> Drive:
    """Messages call the log by that `name`."""
    source.settle_rig()
    sensors: dict[str, s.Sensor] = {
        n: sensor for n, sensor in source.rig.sensors.items() if isinstance(sensor, KINDS)
    }
    front_ends = front_ends_for(Rig(sensors=sensors), [(s.RangeScan, s.LineScan)])
    readings: dict[str, list[Any]] = defaultdict(list)
    stated, source.rig, arrivals = source.rig, patient(source.rig), Arrivals()
    source.record(arrivals)
    witness, tally = Witness(stated), tally or Tally()
    for reading in source.readings():
        witness(reading)
        for front_end in front_ends.get(reading.sensor, ()):
            reading = front_end(reading)
        if reading.sensor in sensors:
            tally.add(name, reading)
            readings[reading.sensor].append(reading)
    is_exact = truth is None and source.has_exact_truth
    if truth is None and takes_own_truth:
        truth = source.truth().trajectory
    if truth is not None and not is_exact:
        stamps = np.unique([one.time for some in readings.values() for one in (some[0], some[-1])])
        truth = for_calibration(truth, witness, stamps, keys or TruthCorrection(), name)
    usable = {n: some for n, some in readings.items() if len(some) > 1}
    for blind in [n for n in usable if _lacks_map(sensors[n], source)]:
        del usable[blind]
    drive = Drive(stated, source.prior, usable, truth, arrivals.lateness)
    _check_sensors(name, drive)
    if drive.duration < _SHORTEST_S:
        raise InputError(
            f"{name}: lasts {drive.duration:.3g} s, which is too short to calibrate; {_DRIVE}"
        )
    _check_truth(name, drive)
    if drive.reckoning:
        _check_motion(name, drive.reckoning.at(drive.reckoning.times))
    drive.guess = guess_path(name, drive)
    if drive.guess:  # With no wheels, the heading may be unknown.
        _check_motion(name, drive.guess.poses * (1, 1, bool(drive.wheels)))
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
            f"{name}: its truth ({truth.times[0]:.1f} to {truth.times[-1]:.1f} s) does not cover "
            f"it ({drive.span[0]:.1f} to {drive.span[1]:.1f} s); check that they share a clock, "
            "or add --no-truth"
        )


def _check_motion(name: str, poses: Floats) -> None:
    spreads = np.ptp(poses[:, :2], axis=0).max(), np.ptp(np.unwrap(poses[:, 2]))
    if max(spreads) < _LEAST_MOTION:
        raise InputError(
            f"{name}: the robot stands still, which shows nothing of its rig; {_DRIVE}"
        )
