"""A laser's sweep, from its messages and the times at which they arrived.

From a `LaserScan`, the reader sets these keys of the rig:

- `sweep_s` is `time_increment` times the number of steps between the rays.
- `sweep_order` is `"reverse"` if `time_increment` is negative, and otherwise `"unknown"`.
- `time_offset_s` is minus `sweep_s` if the scans arrive sooner after their stamps than half a
  sweep. The driver must then have stamped the end of the sweep.

If a bag's times of arrival equal its stamps, they cannot show which end is stamped, and the reader
assumes the start. `driftlab calibrate` finds the delay in either case.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from driftcore.sensors.laser import LONGEST_SWEEP_S
from hardware.ros.messages import stamp_of

Lags: TypeAlias = Mapping[str, Sequence[float]]
"""By topic, for its first messages, the time of arrival less the stamp."""

# These are chosen.
_SHORTEST_S = 0.001  # A shorter sweep skews nothing.
_LONGEST_TRANSIT_S = 0.1  # If the quickest topic seems to take longer, the clocks differ.
_SAME_S = 1e-5  # A converter writes the stamp as the arrival, to within this.


def lag_of(message: Any, arrival: float) -> float:
    """Infinite for a message with no header."""
    return arrival - stamp_of(message) if hasattr(message, "header") else math.inf


def sweep_keys(scans: Sequence[Any], topic: str, lags: Lags) -> dict[str, Any]:
    """The rig keys, or none if the messages state no time between their rays.

    ROS wants the stamp at the first ray, and many drivers put it at the last. A scan that arrives
    before it could have ended must be one of those.
    """
    sweep = statistics.median_low(
        getattr(scan, "time_increment", 0.0) * max(len(getattr(scan, "ranges", ())) - 1, 0)
        for scan in scans
    )
    if not _SHORTEST_S < abs(sweep) <= LONGEST_SWEEP_S:
        return {}
    keys: dict[str, Any] = {"sweep_s": round(abs(sweep), 6)}
    keys["sweep_order"] = "unknown" if sweep > 0 else "reverse"
    usual = {name: statistics.median(some) for name, some in lags.items() if some}
    usual = {name: lag for name, lag in usual.items() if lag < math.inf}
    if topic in usual and max(map(abs, usual.values())) > _SAME_S:
        lag = usual.pop(topic)
        quickest = min(usual.values(), default=0.0)
        lag -= 0.0 if 0 <= quickest <= _LONGEST_TRANSIT_S else quickest
        if -abs(sweep) < lag < abs(sweep) / 2:
            keys["time_offset_s"] = -keys["sweep_s"]
    return keys
