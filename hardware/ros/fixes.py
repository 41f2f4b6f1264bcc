"""A receiver's fix, from a NavSatFix or a GPSFix."""

import math
from typing import Any

from driftcore.sensors import Fix
from driftcore.sensors.gnss import FIX, GBAS_FIX, SBAS_FIX

_STATUSES = {-2: FIX, 18: SBAS_FIX, 19: GBAS_FIX, 20: GBAS_FIX, 33: SBAS_FIX}
"""NavSatStatus holds -2, since ROS 2 Jazzy, if the driver leaves it alone. The others are DGPS,
fixed and floating RTK, and WAAS in gps_msgs/GPSStatus."""
_LARGEST_VARIANCE = 1e12
"""In m^2. Above it, a driver means "unknown". It is chosen."""
_SIGMAS_IN_95 = math.sqrt(-2 * math.log(0.05))
"""The radius that holds 95 % of a circular Gaussian, which a GPSFix's `err_horz` is."""


def fix_of(time: float, sensor: str, message: Any) -> Fix:
    """The accuracy is the root of the mean of the variances to the east and north."""
    east, north = message.position_covariance[[0, 4]].tolist()
    is_stated = message.position_covariance_type and east > 0 and north > 0
    sigma = math.sqrt((east + north) / 2) if is_stated else getattr(message, "err_horz", 0)
    sigma /= 1 if is_stated else _SIGMAS_IN_95
    accuracy = sigma if 0 < sigma < math.sqrt(_LARGEST_VARIANCE / 2) else math.nan
    status = _STATUSES.get(message.status.status, message.status.status)
    return Fix(
        time, sensor, message.latitude, message.longitude, message.altitude, accuracy, status
    )
