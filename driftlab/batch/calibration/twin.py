"""The twin: a scenario with a log's path, its map, and the errors that were fitted to it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from driftcore import sensors as s
from driftcore.arrays import Floats
from driftcore.geometry.trajectory import Trajectory
from driftcore.interfaces.maps import FREE, OccupancyMap
from driftcore.sensors.rig import Rig
from driftlab.batch.calibration.drives import Log
from driftlab.batch.calibration.twin_sensors import Table, TwinSensors
from driftlab.evaluation.track import Track, in_hindsight
from driftlab.running.run_files import write_tum
from driftlab.running.run_folder import TWIN, TWIN_MAP, TWIN_PATH
from estimators.calibration.drive import Drive
from estimators.calibration.findings import Fit, Site
from scenarios.schema import FORMAT
from worlds.map_server import save_occupancy_map
from worlds.scan_map import occupancy_from_scans

# These are chosen. The real robot has driven this path, so nothing should hold the twin back.
_ROBOT = {"radius_m": 0.02, "max_speed_m_s": 100.0, "max_turn_deg_s": 1000.0}
_CLEARED_M = 0.12  # to either side of the path, where a wall on the map was somebody's legs
_SIDEWAYS_SHARE = 0.05  # of the travel, above which the drive is omnidirectional
_ROUTE_PERIOD_S = 0.1
_DIGITS = 9  # significant ones, which a latitude needs
_HEADER = """\
# Written by driftlab calibrate. [sensors] is how the robot behaved. Estimators are told the same,
# except for [rig]. To try another rig, add --rig FILE or --set rig.SENSOR.KEY=VALUE.
"""


def write_twin(folder: Path, log: Log, rig: Rig, fit: Fit, index: int, real: Track) -> Trajectory:
    """`real` is what `fusion` made of the `log`, which has that `index` in the `fit`.

    It returns the route, on the log's clock.
    """
    fitted = {one.sensor for one in fit.residuals if one.log == index}
    names = [sensor for sensor in rig.sensors if sensor in fitted]
    drive, site, occupancy = log.drive, fit.sites[index], None
    if any(isinstance(one := rig.sensors[n], s.Scanner) and one.sees_walls for n in names):
        site, occupancy = _with_walls(drive, site, real)
    sensors = TwinSensors(drive, fit, index)
    tables = {sensor: sensors.tables(sensor, rig.sensors[sensor]) for sensor in names}
    world = _world(drive, rig, site)
    if occupancy:
        save_occupancy_map(folder / TWIN_MAP, _cleared(occupancy, site.poses))
        world["floor_plan"] = TWIN_MAP
    write_tum(
        folder / TWIN_PATH, Trajectory.planar(np.round(site.times - site.times[0], 6), site.poses)
    )
    prior = drive.prior
    has_map = any(part is not None for part in (prior.landmarks, prior.lines, prior.occupancy))
    scenario = {
        "format": FORMAT,
        "description": f"The robot of {log.title}, as calibrated",
        "estimators": ["fusion"],
        "prior": {"map": "world", "start_known": prior.start is not None} if has_map else {},
        "robot": _robot(drive, rig) | {"route": TWIN_PATH},
        "sensors": {sensor: _plain(table) for sensor, (table, _) in tables.items()},
        "rig": {sensor: told for sensor, (_, told) in tables.items() if told},
        "world": world,
        "events": _plain(sensors.outages),
    }
    text = tomli_w.dumps({key: part for key, part in scenario.items() if part})
    (folder / TWIN).write_text(_HEADER + text, "utf-8", "replace", newline="\n")
    return Trajectory.planar(site.times, site.poses)


def _with_walls(drive: Drive, site: Site, real: Track) -> tuple[Site, OccupancyMap | None]:
    """The path is the smoother's, which used every ray and closed the loops of the map."""
    best, occupancy = in_hindsight(real), drive.prior.occupancy
    if occupancy is None and best.final and best.final.scans:
        occupancy = occupancy_from_scans(best.final.scans)
    if occupancy is None or best.poses is None:
        return site, occupancy
    rows, points = drive.thinned(best.times, _ROUTE_PERIOD_S), dict(site.points)
    for sensor, (ids, places) in points.items():
        # Each point keeps its place relative to the nearest part of the path.
        nodes = np.linalg.norm(site.poses[:, None, :2] - places, axis=2).argmin(axis=0)
        old = site.poses[nodes]
        new = best.poses[np.searchsorted(best.times[:-1], site.times[nodes])]
        moved = (places - old[:, :2]) @ (1, 1j) * np.exp(1j * (new[:, 2] - old[:, 2]))
        points[sensor] = ids, new[:, :2] + np.column_stack([moved.real, moved.imag])
    site = site._replace(times=best.times[rows], poses=best.poses[rows], points=points)
    return site, occupancy


def _cleared(occupancy: OccupancyMap, poses: Floats) -> OccupancyMap:
    import cv2

    way, size = np.zeros(occupancy.cells.shape, np.uint8), occupancy.resolution
    corners = (occupancy.origin.to_local(poses[:, :2]) / size).astype(np.int32)
    cv2.polylines(way, [corners], False, 1, max(round(2 * _CLEARED_M / size), 3))
    return replace(occupancy, cells=np.where(way, np.int8(FREE), occupancy.cells))


def _world(drive: Drive, rig: Rig, site: Site) -> Table:
    marks: dict[str, dict[int, Floats]] = {"landmarks": {}, "beacons": {}}
    spare = 1 + max((int(ids.max()) for ids, _ in site.points.values()), default=0)
    for sensor, (ids, places) in site.points.items():
        own = marks["beacons" if isinstance(rig.sensors[sensor], s.BeaconSensor) else "landmarks"]
        for name, place in zip(ids.tolist(), places, strict=True):
            own.setdefault(spare + len(own) if name == s.UNNAMED else name, place)
    world: Table = {
        kind: [
            {"id": name, "x_m": round(x, 4), "y_m": round(y, 4)}
            for name, place in some.items()
            for x, y in [place.tolist()]
        ]
        for kind, some in marks.items()
        if some
    }
    if (lines := drive.prior.lines) is not None:
        world["lines"] = [{"points_m": ends} for ends in lines.segments.reshape(-1, 2, 2).tolist()]
    return world


def _robot(drive: Drive, rig: Rig) -> Table:
    odometer = rig.sensors.get(drive.wheels or "")
    if not (isinstance(odometer, s.Odometer) and drive.reckoning):
        return _ROBOT | {"drive": "omni"}
    if odometer.output == "steering":
        return _ROBOT | {
            "drive": "steered",
            "wheelbase_m": odometer.wheelbase_m,
            "max_steering_deg": 89.0,
        }
    if odometer.output == "wheels":
        return _ROBOT | {"track_m": odometer.track_m}
    forward, left, _ = np.abs(drive.reckoning.travels).sum(axis=0)
    return _ROBOT | {"drive": "omni" if left > _SIDEWAYS_SHARE * forward else "differential"}


def _plain(part: Any) -> Any:
    """In the types that TOML has."""
    if isinstance(part, dict):
        return {key: _plain(value) for key, value in part.items()}
    if isinstance(part, list):
        return [_plain(value) for value in part]
    return float(f"{part:.{_DIGITS}g}") if isinstance(part, float) else part
