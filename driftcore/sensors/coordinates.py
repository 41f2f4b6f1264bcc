"""A table's latitude and longitude, and the ways in which they are not in degrees.

Coordinates are degrees in WGS 84, and `accuracy` is the standard deviation of one horizontal axis.
One of three roles may say whether the receiver had a lock:

| role | headers | no lock | other values |
|---|---|---|---|
| `status` | `status` | -1 or `V` | 0 a fix, 1 SBAS, 2 RTK, as in ROS |
| `fix_quality` | `quality`, `valid` | 0, 6 to 8, or `false` | as in NMEA's `GGA` |
| `fix_type` | `fixType`, `fix_mode` | below 2 | 2D or 3D |

A fix with no lock, a fix at 0, 0, or a stray fix that is not on Earth stays a reading whose
`is_usable` is false. A note counts such fixes. This holds for every source, not only for tables.

- Radians are converted, with a warning. So are counts of 1e-7°, if they are too large to be counts
  of 1e-6°.
- Columns of hemispheres, such as `N/S` and `E/W`, give the signs.
- The form ddmm.mmmm, and other numbers that are not on Earth, are refused with advice.
- Swapped coordinates are refused if the latitude is beyond 90°. There is a warning if it is north
  of 72° or south of -60°. `fusion` reports other swaps once the robot has turned.
- A `heading` beside the fixes is read as a compass. A warning gives the keys to set if it is a
  course, which runs clockwise from north.
"""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError, log
from driftcore.sensors.kind import Column, TableSample
from driftcore.sensors.quantities import Quantity

_DEGREES = Quantity(
    dict.fromkeys(("deg", "dd", "degn", "dege", "deg_north", "deg_east", "wgs84"), 1.0)
    | {"rad": 180 / math.pi, "dege7": 1e-7},
    "deg",
)
_PREFIX = "(gps|gnss|fix|field|pos(ition)?|location)?"
LATITUDE = Column("latitude", _DEGREES, f"{_PREFIX}lat(itude)?(deg|dd|e7)?")
LONGITUDE = Column("longitude", _DEGREES, f"{_PREFIX}(lon|lng|long|longitude)(deg|dd|e7)?")
_SIDE = "(dir(ection)?|hemi(sphere)?|ref)"
HEMISPHERES = (
    Column(
        "north_south",
        Quantity({"s": 1}, takes_any_unit=True),  # The header N/S looks like n, in seconds.
        f"ns|northsouth|lat(itude)?{_SIDE}",
        default=1.0,
        headers_with_unit="n",
        words=(("n|north", 1), ("s|south", -1)),
    ),
    Column(
        "east_west",
        headers=f"ew|eastwest|lon(gitude)?{_SIDE}",
        default=1.0,
        words=(("e|east", 1), ("w|west", -1)),
    ),
)
"""The signs, where a table gives them as letters in columns of their own."""
_LIMITS_DEG = np.array([90.0, 180.0])
_NEAR_ZERO_DEG = 0.05
"""Simulators put their origin at 0, 0. It is chosen that a robot stays within 5 km of it."""


def in_degrees(sample: TableSample) -> Floats:
    """The rows, whose first columns are these two. Most of them decide; a stray one does not."""
    sizes = np.abs(sample.rows[:, :2])
    (placed,) = np.nonzero(sizes.max(axis=1) > _NEAR_ZERO_DEG)
    if not len(placed):
        return sample.rows
    row = placed[np.argsort(sizes[placed, 0])[len(placed) // 2]]
    size, is_stated = sizes[row], bool({LATITUDE.name, LONGITUDE.name} & sample.stated)
    # In degrees, all these places are in the open Atlantic.
    if not is_stated and all(size <= np.radians(_LIMITS_DEG)):
        return _scaled(sample, 180 / math.pi, "radians")
    if all(size <= _LIMITS_DEG):
        return sample.rows
    # Counts of 1e-6 degrees cannot be this large.
    if not is_stated and any(size > 1e6 * _LIMITS_DEG) and all(size <= 1e7 * _LIMITS_DEG):
        return _scaled(sample, 1e-7, "1e-7 degrees")
    latitude, longitude = sample.rows[row, :2].tolist()
    raise InputError(
        f"{sample.file}, line {sample.lines[row]}: latitude {latitude:.10g}, longitude "
        f"{longitude:.10g} is not on Earth; {_mend(sample, size)}"
    )


def _scaled(sample: TableSample, factor: float, unit: str) -> Floats:
    log.warning(
        f"{sample.file}: latitude and longitude are read as {unit}; give their unit in their "
        f"headers, or in {sample.key}.units.latitude and .longitude"
    )
    return np.column_stack([sample.rows[:, :2] * factor, sample.rows[:, 2:]])


def _mend(sample: TableSample, size: Floats) -> str:
    key, headers = sample.key, sample.headers
    if all(size[::-1] <= _LIMITS_DEG):
        return (
            f"they seem swapped, so swap the headers, or --set {key}.columns.latitude="
            f"{headers['longitude']} --set {key}.columns.longitude={headers['latitude']}"
        )
    if size[0] <= 90 and size[1] <= 360:
        return "write longitudes from -180 to 180"
    if all(size <= 100 * _LIMITS_DEG) and all(size % 100 < 60):
        return (
            "they seem to be NMEA's ddmm.mmmm, so convert them to degrees that are negative to "
            "the south and west, or give the NMEA log itself"
        )
    return (
        "give the factor that makes them degrees, as "
        f"--set {key}.units.latitude=1e-7 --set {key}.units.longitude=1e-7"
    )
