"""The registry of the calibrator's models: which series each kind of sensor gives."""

from collections.abc import Iterator, Sequence

from driftcore import sensors as s
from estimators.calibration import headings, odometry, positions, ranging, scans
from estimators.calibration.drive import Drive
from estimators.calibration.path import Path
from estimators.calibration.problem import Problem
from estimators.calibration.series import Series


def build_problem(drives: Sequence[Drive]) -> Problem:
    problem, before_s = Problem(), 0.0
    for drive in drives:
        path = Path(drive, before_s)
        problem.paths.append(path)
        for series in _series_of(problem, path):
            problem.series += [series] if len(series.times) else []
        before_s += drive.duration
    problem.settle()
    return problem


def _series_of(problem: Problem, path: Path) -> Iterator[Series]:
    """The sensors of heading come last, since they need the frames that the others bring."""
    drive, prior = path.drive, path.drive.prior
    sensors = {name: one for name, one in drive.rig.sensors.items() if name in drive.readings}
    if not drive.wheels:
        yield odometry.Coasting(problem, path)
    for name, sensor in sensors.items():
        match sensor:
            case s.Odometer():
                yield odometry.Wheels(problem, path, name, sensor)
            case s.ImuSensor():
                yield headings.Turns(problem, path, name, sensor)
            case s.Gnss():
                yield positions.Fixes(problem, path, name, sensor)
            case s.LandmarkSensor():
                yield ranging.Sightings(problem, path, name, sensor)
            case s.BeaconSensor():
                yield ranging.BeaconRanges(problem, path, name, sensor)
            case s.Scanner():
                if sensor.sees_walls:
                    yield scans.Matches(problem, path, name, sensor)
                    yield scans.Roughness(problem, path, name, sensor)
                known = prior.occupancy if sensor.sees_walls else prior.lines
                if known is not None and drive.guess:
                    yield scans.RaysOnMap(problem, path, name, sensor, known)
    if drive.reference is not None:
        yield positions.Reference(problem, path, drive.reference)
    for name, sensor in sensors.items():
        match sensor:
            case s.CompassSensor():
                yield headings.Headings(problem, path, name, sensor)
            case s.Magnetometer():
                yield headings.Fields(problem, path, name, sensor)
