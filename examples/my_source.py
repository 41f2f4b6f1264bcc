"""A source of your own, with its rig: python examples/my_source.py examples/my_source.jsonl

The log is in a format that Driftlab does not know. Each line is one message, in JSON:

    {"ms": 400, "odom": [x_mm, y_mm, yaw_deg]}          the pose that the wheels add up to
    {"ms": 200, "tags": [[id, range_mm, bearing_deg]]}  it comes up to 0.3 s after its stamp
    {"ms": 400, "mocap": [x_mm, y_mm, yaw_deg]}         the truth
"""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import driftlab

# The rig says what the sensors are, where they sit, and how far to trust them.
RIG = driftlab.Rig.model_validate(
    {
        "sensors": {
            "wheels": {
                "kind": "odometry",
                "noise_per_metre": {"forward_m": 0.03, "left_m": 0.01, "turn_rad": 0.04},
                "noise_per_radian": {"turn_rad": 0.04},
            },
            "camera": {
                "kind": "landmarks",
                "mount": {"x_m": 0.2},
                "latency_s": 0.3,  # Other readings wait so long, and are then put in order.
                "range_sigma_m": 0.05,
                "bearing_sigma_deg": 1.0,
            },
        }
    }
)


def in_si(x_mm: float, y_mm: float, yaw_deg: float) -> driftlab.Pose:
    return driftlab.Pose(x_mm / 1000, y_mm / 1000, math.radians(yaw_deg))


class JsonLog(driftlab.Source):
    def __init__(self, path: str | Path) -> None:
        super().__init__(RIG)
        self.path = Path(path)

    def raw_readings(self) -> Iterator[driftlab.Reading]:
        """In the order of arrival, in SI units, and under the sensors' names in the rig."""
        before = None
        for time, message in self._messages():
            if "odom" in message:  # Odometry is the motion since the reading before.
                pose = in_si(*message["odom"])
                last_time, last_pose = before or (time, pose)
                yield driftlab.Odometry(time, "wheels", last_pose.motion_to(pose), time - last_time)
                before = time, pose
            elif "tags" in message:
                ids, ranges, bearings = np.reshape(message["tags"], (-1, 3)).T
                yield driftlab.Sightings(time, "camera", ranges / 1000, np.radians(bearings), ids)

    def truth(self) -> driftlab.Truth:
        """It goes to the scores, and never to an estimator."""
        rows = np.array([(t, *in_si(*m["mocap"])) for t, m in self._messages() if "mocap" in m])
        return driftlab.Truth(driftlab.Trajectory.planar(rows[:, 0], rows[:, 1:]))

    def _messages(self) -> Iterator[tuple[float, dict[str, Any]]]:
        with self.path.open() as file:
            for message in map(json.loads, file):
                yield message["ms"] / 1000, message


if __name__ == "__main__":
    print(driftlab.replay(JsonLog(sys.argv[1]), "ekf-slam"))
