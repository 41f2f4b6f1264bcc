"""Readings as flat lists of numbers, for serial lines and recordings. Images are not among them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.sensors import (
    Blobs,
    Compass,
    Features,
    Imu,
    LineScan,
    Odometry,
    RangeScan,
    Reading,
    Scan,
    Sightings,
)
from hardware.true_poses import TruePose


class Layout(NamedTuple):
    columns: tuple[str, ...]
    is_list: bool
    """Whether there is a row for each of any number of things, or else just one row."""
    to_columns: Callable[[Any], tuple[Any, ...]]
    from_rows: Callable[[float, str, Floats], Reading]


def _ids(column: Floats) -> Floats:
    if not np.all((np.abs(column) < 2**53) & (column == np.round(column))):
        raise ValueError("ids should be whole numbers")
    return column


def _scan(kind: type[Scan]) -> Layout:
    return Layout(
        ("range", "bearing"),
        True,
        lambda scan: (scan.ranges, scan.bearings),
        lambda time, name, rows: kind(time, name, rows[:, 0], rows[:, 1]),
    )


LAYOUTS: dict[type[Reading], Layout] = {
    Odometry: Layout(
        ("x", "y", "yaw", "duration"),
        False,
        lambda step: (*step.motion, step.duration),
        lambda time, name, rows: Odometry(time, name, Pose(*rows[0, :3].tolist()), rows.item(3)),
    ),
    Imu: Layout(
        ("gyro_x", "gyro_y", "gyro_z", "accel_x", "accel_y", "accel_z"),
        False,
        lambda imu: (*imu.rate.tolist(), *imu.force.tolist()),
        lambda time, name, rows: Imu(time, name, rows[0, :3], rows[0, 3:]),
    ),
    Compass: Layout(
        ("heading",),
        False,
        lambda compass: (compass.heading,),
        lambda time, name, rows: Compass(time, name, rows.item()),
    ),
    Sightings: Layout(
        ("range", "bearing", "id"),
        True,
        lambda seen: (seen.ranges, seen.bearings, seen.ids),
        lambda time, name, rows: Sightings(time, name, rows[:, 0], rows[:, 1], _ids(rows[:, 2])),
    ),
    LineScan: _scan(LineScan),
    RangeScan: _scan(RangeScan),
    Blobs: Layout(
        ("u", "v", "area"),
        True,
        lambda blobs: (*blobs.pixels.T, blobs.areas),
        lambda time, name, rows: Blobs(time, name, rows[:, :2], rows[:, 2]),
    ),
    Features: Layout(
        ("u", "v", "id"),
        True,
        lambda features: (*features.pixels.T, features.ids),
        lambda time, name, rows: Features(time, name, _ids(rows[:, 2]), rows[:, :2]),
    ),
    TruePose: Layout(
        ("x", "y", "z", "qx", "qy", "qz", "qw"),
        False,
        lambda pose: pose.numbers,
        lambda time, name, rows: TruePose(time, name, tuple(rows[0].tolist())),
    ),
}


def flatten(reading: Reading) -> Floats:
    """Row after row."""
    return np.array(LAYOUTS[type(reading)].to_columns(reading), dtype=float).T.ravel()


def restore(kind: type[Reading], time: float, sensor: str, numbers: Floats) -> Reading:
    """The reverse; a ValueError says what is wrong with the numbers."""
    layout, width = LAYOUTS[kind], len(LAYOUTS[kind].columns)
    if len(numbers) % width if layout.is_list else len(numbers) != width:
        each = " for each item" * layout.is_list
        raise ValueError(f"has {len(numbers)} values, not {', '.join(layout.columns)}{each}")
    return layout.from_rows(time, sensor, numbers.reshape(-1, width))


def even_rays(scan: Scan) -> tuple[float, float, Floats]:
    """The first bearing, the step and the ranges. Uneven rays go to the nearest of an even fan."""
    known = np.isfinite(scan.bearings)
    ranges, bearings = scan.ranges[known], scan.bearings[known]
    steps = np.diff(bearings)
    if not steps.any():
        return float(bearings[0]) if len(bearings) else 0.0, 0.0, ranges
    if np.ptp(steps) < 1e-6:
        return float(bearings[0]), float(steps.mean()), ranges
    bearings = bearings % (2 * np.pi) if np.ptp(bearings) > 7 else bearings
    step = max(float(np.median(np.abs(steps[steps != 0]))), 1e-3)
    slots = np.round((bearings - bearings.min()) / step).astype(int)
    fan = np.full(slots.max() + 1, np.inf)
    fan[slots] = ranges
    return float(bearings.min()), step, fan
