"""How time and memory grow with ten times the work, against each algorithm's complexity."""

import functools
import gc
import math
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import driftlab
from benchmarks.measure import Row
from benchmarks.races import landmark_slam

# The factors by which linear and quadratic costs grow with ten times the work.
_LINEAR, _SQUARE = 10, 100
# The chosen allowance on them for noise, caches, and buffers that grow in steps.
_SLACK = 1.25
# The scenario in which each method is measured.
_METHODS = {
    "ekf-slam": "slam-loop",
    "mcl": "msl-track",
    "scan-fusion": "stereo-lab",
    "camera-network": "room-cameras",
    "gyro-vision": "imu-occluded",
}
# The x and y of the room's middle, and the radius of a ring of cameras just inside its walls.
_ROOM_MIDDLE_M, _RING_M = 4.0, 3.8


def rows() -> Iterator[Row]:
    for name in _METHODS:
        yield from _grown(f"seconds of `{name}`", functools.partial(_lasting, name), 60, _LINEAR)
    yield from _grown("blocks that `scan-fusion` closes", _round_blocks, 2, _LINEAR)
    yield from _grown("particles of `mcl`", _with_particles, 10_000, _LINEAR)
    yield from _grown("beams, simulated and localized by", _with_beams, 2000, _LINEAR)
    yield from _grown("landmarks of `ekf-slam`", _with_landmarks, 100, _SQUARE)
    yield from _grown("cameras that all see the robot", _with_cameras, 3, _SQUARE)


def _grown(what: str, work: Callable[[int], object], size: int, needed: int) -> Iterator[Row]:
    work(size)  # This loads the kernels.
    what = f"{10 * size:,} against {size:,} {what}"
    small, large = (min(_seconds(work, n) for _ in range(2)) for n in (size, 10 * size))
    yield Row(f"{what}: time", large, small, "s", _SLACK * needed)
    small, large = _peak_mb(work, size), _peak_mb(work, 10 * size)
    yield Row(f"{what}: peak memory", large, small, "MB", _SLACK * needed)


def _seconds(work: Callable[[int], object], size: int) -> float:
    began = time.thread_time()
    work(size)
    return time.thread_time() - began


def _peak_mb(work: Callable[[int], object], size: int) -> float:
    """What the work itself allocates, kernels' arrays included."""
    gc.collect()
    tracemalloc.start()
    try:
        work(size)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _run(scenario: str, name: str, keys: dict[str, Any]) -> driftlab.Track:
    track = driftlab.run(scenario, estimators=name, overrides={"limits": []} | keys).tracks[name]
    if track.error or track.health[-1] == driftlab.Health.LOST:
        raise SystemExit(f"{name} did not get through {scenario} with {keys}")
    return track


def _lasting(name: str, seconds: int) -> None:
    keys: dict[str, Any] = {"duration_s": seconds, "robot.repeat": True}
    if name == "gyro-vision":
        keys |= {"sensors.camera.output": "features", "events": []}
        keys["robot.commands"] = [{"duration_s": 1, "forward_m_s": 0.3, "turn_deg_s": 15}]
    _run(_METHODS[name], name, keys)


def _round_blocks(count: int) -> None:
    """Round each of a row of blocks in turn, so that both the map and the loops grow."""
    side, rng = 14.0, np.random.default_rng(0)
    outlines, route = [_square(-1, -1, count * side + 2, side + 2)], []
    for x in side * np.arange(count):
        outlines.append(_square(x + 1, 1, side - 2, side - 2))
        for along in rng.uniform(1.5, side - 1.5, (4, 4)):  # Pillars make each place its own.
            places = np.array(
                [(along[0], -1), (along[1], side + 0.8), (0.8, along[2]), (side - 1, along[3])]
            )
            outlines += [_square(x + east, north, 0.2, 0.2) for east, north in places]
        route += [[x + side, 0], [x + side, side], [x, side], [x, 0], [x + side, 0]]
    keys = {"world": {"walls": outlines}, "robot.route.waypoints_m": np.array(route).tolist()}
    _run("laser-building", "scan-fusion", keys | {"duration_s": 5.8 * side * count})


def _square(x: float, y: float, width: float, height: float) -> dict[str, Any]:
    corners = (x, y), (x + width, y), (x + width, y + height), (x, y + height)
    return {"points_m": np.array(corners).tolist(), "closed": True}


def _with_particles(count: int) -> None:
    options = {"mcl": {"adaptive": False, "particles": count}}
    _run("msl-track", "mcl", {"duration_s": 5, "estimators": options})


def _with_beams(count: int) -> None:
    _run("laser-office", "mcl", {"duration_s": 20, "sensors.laser.beams": count})


def _with_landmarks(count: int) -> None:
    landmark_slam.follow(landmark_slam.made_drive(count, sightings=10, steps=300))


def _with_cameras(count: int) -> None:
    """A ring of them in one room calibrates itself from nothing."""
    sensors: dict[str, object] = {"odometry": {"rate_hz": 5}}
    for index in range(count):
        angle = math.tau * index / count
        x, y = (_ROOM_MIDDLE_M - _RING_M * part(angle) for part in (math.cos, math.sin))
        pose = {"x_m": x, "y_m": y, "z_m": 2.6, "yaw_rad": angle, "tilt_deg": 35}
        sensors[f"camera-{index}"] = {"kind": "fixed-camera", "pose": pose}
    keys = {"duration_s": 40, "sensors": sensors, "prior.guess_cameras": False}
    final = _run("room-cameras", "camera-network", keys).final
    if not (final and final.cameras and len(final.cameras.calibrated) == count):
        raise SystemExit(f"camera-network did not calibrate all of {count} cameras")
