"""The registry of aids: which one fuses which of a rig's sensors, given the prior."""

from dataclasses import replace
from enum import Enum, auto
from typing import Any

import numpy as np

from driftcore import sensors as s
from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Parameter
from driftcore.interfaces.estimate import Health, Landmarks, Smoothed
from driftcore.interfaces.prior import Prior
from driftcore.sensors.rig import Rig
from estimators.core.voting import Role
from estimators.frontends.absolute.beacons import BeaconAid, BeaconMap
from estimators.frontends.absolute.compass import CompassAid, MagnetometerAid
from estimators.frontends.absolute.custom import CustomAid
from estimators.frontends.absolute.gnss import GnssAid, Plane
from estimators.frontends.absolute.survey import SurveyAid
from estimators.frontends.aid import Aid
from estimators.frontends.direct import FusionContext
from estimators.frontends.relative.odometers import OdometerAid
from estimators.frontends.relative.turns import CameraTurnAid, GyroAid
from estimators.frontends.scans.scan_aid import ScanAid, ScanOptions
from estimators.frontends.smoothing.batch import Batch
from estimators.frontends.smoothing.journal import Journal
from estimators.frontends.smoothing.links import Links, along
from estimators.fusion.camera_aid import FixedCameraAid
from estimators.fusion.map_aid import MapAid
from estimators.fusion.smoothing import smooth

LOCATING = s.Gnss, s.BeaconSensor, s.LandmarkSensor, s.Scanner, s.FixedCamera, s.CustomSensor
"""The kinds of sensor that say something of the position."""


class Frame(Enum):
    """What the pose is relative to."""

    START = auto()
    """The start, whether that is given or is the origin."""
    GIVEN = auto()
    """A map or a datum, in which the start must be found."""
    FIRST_FIX = auto()
    """East and north from the first satellite fix."""


def has_map(scanner: s.Scanner, prior: Prior) -> bool:
    return (prior.occupancy if scanner.sees_walls else prior.lines) is not None


def is_absolute(name: str, sensor: s.Sensor, prior: Prior) -> bool:
    """Whether it can find the robot in a frame that the user gave."""
    match sensor:
        case s.Scanner():
            return has_map(sensor, prior)
        case s.LandmarkSensor() | s.BeaconSensor():
            return prior.landmarks is not None
        case s.FixedCamera():
            return prior.cameras is not None and name in prior.cameras.calibrated
        case s.Gnss():
            return sensor.datum is not None
    return isinstance(sensor, s.CustomSensor)


def frame_of(rig: Rig, prior: Prior) -> Frame:
    if prior.start is not None:
        return Frame.START
    if any(is_absolute(name, sensor, prior) for name, sensor in rig.sensors.items()):
        return Frame.GIVEN
    return Frame.FIRST_FIX if rig.of_type(s.Gnss) else Frame.START


class Aids:
    """All the aids of one filter."""

    def __init__(self, context: FusionContext, rig: Rig, rng: np.random.Generator) -> None:
        prior, frame = context.prior, frame_of(rig, context.prior)
        locating = [name for name, sensor in rig.sensors.items() if isinstance(sensor, LOCATING)]
        blind = s.Gnss, s.BeaconSensor, s.ImuSensor, s.PinholeCamera, s.FixedCamera
        self.is_heading_unseen = all(isinstance(sensor, blind) for sensor in rig.sensors.values())
        self.are_redundant = len(locating) + bool(locating and rig.of_type(s.ImuSensor)) > 1
        self.check_wheels = bool(context.wheels.name and locating)
        self._by_sensor: dict[str, Aid] = {}
        self._plane, self._beacons = Plane(rig.of_type(s.Gnss).values()), BeaconMap(context.state)
        is_free = frame is Frame.START and prior.start is None
        knows_north = is_free or frame is Frame.FIRST_FIX or self._plane.is_stated
        self._context, self._pointing = context, [*rig.of_type(s.CompassSensor)]
        self._pointing += list(rig.of_type(s.Magnetometer))
        context.locator.awaits_north = is_free and bool(self._pointing)
        for name, sensor in rig.sensors.items():
            match sensor:
                case s.Odometer() if name != context.wheels.name:
                    self._by_sensor[name] = OdometerAid(context, name, sensor)
                case s.ImuSensor():
                    self._by_sensor[name] = GyroAid(context, name, sensor)
                case s.PinholeCamera():
                    self._by_sensor[name] = CameraTurnAid(context, name, sensor)
                case s.CompassSensor():
                    self._by_sensor[name] = CompassAid(context, name, sensor, knows_north, is_free)
                case s.Magnetometer():
                    east = self._plane.east if knows_north else None
                    self._by_sensor[name] = MagnetometerAid(context, name, east, is_free)
                case s.Gnss():
                    sets_frame = frame is Frame.FIRST_FIX
                    self._by_sensor[name] = GnssAid(context, name, sensor, self._plane, sets_frame)
                case s.BeaconSensor():
                    places, is_alone = self._beacons, locating == [name]
                    self._by_sensor[name] = BeaconAid(context, name, sensor, places, is_alone)
                case s.CustomSensor():
                    self._by_sensor[name] = CustomAid(context, name, sensor)

        scanners, sighters = rig.of_type(s.Scanner), rig.of_type(s.LandmarkSensor)
        on_map = {name: scanner for name, scanner in scanners.items() if has_map(scanner, prior)}
        mapping = {name: scanner for name, scanner in scanners.items() if name not in on_map}
        cameras, compasses = rig.of_type(s.FixedCamera), rig.of_type(s.CompassSensor)
        is_alone = len(rig.sensors) == len(sighters) + bool(context.wheels.name)
        self._map = MapAid(context, on_map, compasses, rng) if on_map else None
        self._scans = ScanAid(context, mapping, ScanOptions()) if mapping else None
        self._survey = SurveyAid(context, sighters, is_alone) if sighters else None
        self._cameras = FixedCameraAid(context, cameras) if cameras else None
        for name in mapping:
            context.monitor.enrol(name, Role.MAPPING)
        for aid, names in (
            (self._map, on_map),
            (self._scans, mapping),
            (self._survey, sighters),
            (self._cameras, cameras),
        ):
            self._by_sensor |= dict.fromkeys(names, aid) if aid else {}
        self.gyro = next(
            (aid for aid in self._by_sensor.values() if isinstance(aid, GyroAid)), None
        )
        self._all = list(dict.fromkeys(self._by_sensor.values()))
        self._placing = [name for name in locating if name not in mapping]
        self._parts: tuple[dict[str, Any], Floats | None] | None = None

    @property
    def datum(self) -> Datum | None:
        return self._plane.datum

    def health(self) -> Health:
        """The monitor's, with what scans say of the frame and of rival poses."""
        is_lost = self._scans and self._scans.has_lost_frame and self._is_only_scans
        is_ambiguous = self._map is not None and self._map.is_ambiguous
        return self._context.monitor.health(is_localized=not is_lost, is_ambiguous=is_ambiguous)

    @property
    def _is_only_scans(self) -> bool:
        """A receiver that has had no fix, as indoors, does not count."""
        is_located, monitor = self._context.locator.is_located, self._context.monitor
        return not self._placing or (
            is_located and not any(map(monitor.has_accepted, self._placing))
        )

    @property
    def _scans_tie_frame(self) -> bool:
        return self._is_only_scans and not any(
            map(self._context.monitor.has_accepted, self._pointing)
        )

    def observe(self, reading: s.Reading) -> None:
        self._by_sensor[reading.sensor].observe(reading)
        if self._map and isinstance(reading, s.Compass):
            self._map.observe_compass(reading)
        self._parts = None

    def reseed(self) -> Pose | None:
        """Let closed loops correct the filter, unless other sensors know better. It returns the
        change of frame, if there was one."""
        scans = self._scans
        if scans and (self._scans_tie_frame or (scans.has_lost_frame and scans.has_found_way_back)):
            return scans.reseed()
        return None

    def follow(self, time: float) -> None:
        """The state has come to that `time`."""
        if self._scans:
            self._scans.mapper.follow(time)

    def parts(self) -> tuple[dict[str, Any], Floats | None]:
        """Those of an `Estimate`, and the covariance of errors that are not in the state."""
        if self._parts is None:
            landmarks = _joined(
                self._survey.landmarks if self._survey else None, self._beacons.placed()
            )
            parts = {
                "datum": self._plane.datum,
                "landmarks": landmarks,
                "scans": self._scans.scans if self._scans else (),
                "graph": self._scans.graph if self._scans else None,
                "cameras": self._cameras.cameras if self._cameras else None,
            }
            # The drift of a chain of scans does not last where another sensor checks it.
            aids = (aid for aid in self._all if aid is not self._scans or self._is_only_scans)
            more = [part for aid in aids if (part := aid.unmodelled()) is not None]
            self._parts = parts, sum(more[1:], more[0]) if more else None
        return self._parts

    def learned(self) -> dict[str, Parameter]:
        return {key: value for aid in self._all for key, value in aid.learned().items()}

    def notes(self) -> list[str]:
        return [note for aid in self._all for note in aid.notes()]

    def smoothed_at(self, times: Floats, journal: Journal) -> Smoothed | None:
        """Scans that alone tie the frame have a graph of their own."""
        if not ((scans := self._scans) and scans.scans):
            return smooth(journal, self._recall, times)
        if self._scans_tie_frame:
            return scans.smoothed_at(times)
        (stamps, edges), closer = scans.constraints(), scans.mapper.closer

        def recall(batch: Batch) -> None:
            self._recall(batch)
            batch.evidence.append(Links(batch, stamps, edges, len(closer.loops) if closer else 0))

        found = smooth(journal, recall, np.r_[times, stamps])
        assert found is not None
        assert found.covariances is not None
        poses, keyframes = np.split(found.poses, [len(times)])
        poses = along(scans.mapper.trail, times, poses, (stamps, keyframes))
        order = np.argsort(stamps)
        placed = scans.placed_on(stamps[order], keyframes[order])
        covariances = found.covariances[: len(times)] + scans.mapper.trail.doubt(times)
        return replace(found, poses=poses, covariances=covariances, scans=placed)

    def _recall(self, batch: Batch) -> None:
        for aid in self._all:
            aid.recall(batch)

    def follow_jump(self, time: float) -> None:
        for aid in self._all:
            if isinstance(aid, GyroAid):
                aid.follow_jump(time)

    def move(self, change: Pose) -> None:
        for aid in self._all:
            aid.move(change)
        self._parts = None


def _joined(landmarks: Landmarks | None, beacons: Landmarks | None) -> Landmarks | None:
    """A survey's beacons are in both, and only the ranges have improved on them."""
    if landmarks is None or beacons is None:
        return landmarks or beacons
    rest = ~np.isin(landmarks.ids, beacons.ids)
    return Landmarks(
        np.concatenate([landmarks.ids[rest], beacons.ids]),
        np.concatenate([landmarks.positions[rest], beacons.positions]),
        np.concatenate([landmarks.covariances[rest], beacons.covariances]),
    )
