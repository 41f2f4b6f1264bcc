"""Point clouds as readings: by their fields' names, or as a lidar's scan.

If a bag has no scan, a `PointCloud2` or a `PointCloud` serves as the laser. A cloud that is named
as a depth camera's, or that is in a fixed frame, is not taken.

The cloud is levelled by tf. A flat cloud gives all its points. A 3D cloud gives the nearest point
in each 0.5° of bearing, among the points in a band of heights. The band reaches from 5 cm below the
lidar to 25 cm or 2° above it, and starts at least 10 cm above the body frame. The times of single
points are not used, so the motion during the sweep is not undone.
"""

import math
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.sensors.kind import Layout
from hardware.ros import messages

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))
"""The NumPy type for each datatype code of sensor_msgs/PointField."""
# These are chosen.
_FLAT_M = 0.01  # A cloud that is no thicker is a planar scan.
_BELOW_M, _ABOVE_M = 0.05, 0.25  # A scan is cut from so far below and above the lidar,
_ABOVE_RAD = math.radians(2)  # and up to this elevation, since the rings of many are 2 deg apart.
_FLOOR_M = 0.1  # What is less far above the body frame may be the floor.
_SECTOR_RAD = math.radians(0.5)
_NEAREST_M = 0.05  # Drivers put a ray with no return at the origin.


def cloud_rows(cloud: Any, layout: Layout) -> Floats:
    """Fields by name. Points with x and y alone give their range and bearing."""
    if not (count := cloud.width * cloud.height):
        return np.empty(0)
    fields = _fields(cloud, {*layout.names, "x", "y"})
    for column in layout.columns:
        if column.default is not None:
            fields.setdefault(column.name, np.full(count, column.default, float))
    if "x" in fields and "y" in fields:
        with np.errstate(invalid="ignore", over="ignore"):
            fields.setdefault("range", np.hypot(fields["x"], fields["y"]))
            fields.setdefault("bearing", np.arctan2(fields["y"], fields["x"]))
    if lacking := [name for name in layout.names if name not in fields]:
        raise ValueError(f"lacks the field {lacking[0]}")
    return np.column_stack([fields[name] for name in layout.names]).ravel()


def cloud_rays(cloud: Any, to_level: Floats, height: float) -> tuple[Floats, Floats]:
    """Ranges and bearings. Of a 3D cloud, each sector's nearest point about the lidar's height.

    `to_level` takes the tilt out of the cloud's frame, which is `height` above the body's.
    """
    points = _points(cloud)
    points = points[np.all(np.abs(points) < 1e6, axis=1)]
    points = points[np.linalg.norm(points, axis=1) > _NEAREST_M]
    is_flat = not len(points) or np.ptp(points[:, 2]) <= _FLAT_M
    x, y, z = to_level @ points.T
    ranges, bearings = np.hypot(x, y), np.arctan2(y, x)
    if is_flat:
        kept = np.argsort(bearings)
    else:
        lowest = max(-_BELOW_M, _FLOOR_M - height)
        highest = lowest + _BELOW_M + np.maximum(_ABOVE_M, ranges * math.tan(_ABOVE_RAD))
        kept = np.flatnonzero((z >= lowest) & (z <= highest) & (ranges > _NEAREST_M))
        kept = kept[np.argsort(ranges[kept])]
        kept = kept[np.unique(np.round(bearings[kept] / _SECTOR_RAD), return_index=True)[1]]
    return ranges[kept], bearings[kept]


def _points(cloud: Any) -> Floats:
    if cloud.__msgtype__ == messages.OLD_CLOUD:
        return np.array([messages.xyz(point) for point in cloud.points]).reshape(-1, 3)
    if not cloud.width * cloud.height:
        return np.empty((0, 3))
    fields = _fields(cloud, {"x", "y", "z"})
    if lacking := [axis for axis in "xy" if axis not in fields]:
        raise ValueError(f"lacks the field {lacking[0]}")
    return np.column_stack([fields["x"], fields["y"], fields.get("z", np.zeros_like(fields["x"]))])


def _fields(cloud: Any, names: set[str]) -> dict[str, Floats]:
    """Rows may be padded."""
    width, step, order = cloud.width, cloud.point_step, ">" if cloud.is_bigendian else "<"
    row = cloud.row_step if width * step < cloud.row_step <= len(cloud.data) / cloud.height else 0
    if not 0 < cloud.height * width * step <= len(cloud.data):
        raise ValueError("has fewer points than its size says")
    shape, strides, fields = (cloud.height, width), (row or width * step, step), {}
    for field in cloud.fields:
        if field.name in names and field.datatype in _FIELD_TYPES:
            stored = np.dtype(order + _FIELD_TYPES[field.datatype])
            if field.offset + stored.itemsize > step:
                raise ValueError(f"has its field {field.name} beyond the end of a point")
            with np.errstate(invalid="ignore", over="ignore"):
                view = np.ndarray(shape, stored, cloud.data, field.offset, strides)
                fields[field.name] = view.astype(float).ravel()
    return fields
