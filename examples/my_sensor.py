"""A sensor of your own: driftlab run examples/my_sensor.toml"""

import math
from collections.abc import Iterator

import numpy as np

import driftlab


class DirectionFinder(driftlab.CustomSensor):
    """An antenna array, which hears the direction of each radio mast within reach."""

    given = ("mast_id",)  # exact
    measures = ("bearing_rad",)  # noisy; an angle, since it ends in _rad

    # These are its keys in a scenario or a rig file.
    masts_m: list[tuple[float, float]]
    sigma_deg: float = 2.0
    reach_m: float = 15.0

    def predict(self, pose: driftlab.Pose, reading: driftlab.Measurement) -> float | None:
        if not 0 <= reading.mast_id < len(self.masts_m):
            return None  # A mast that is not on the map says nothing.
        x, y = self.masts_m[reading.mast_id]
        return math.atan2(y - pose.y, x - pose.x) - pose.yaw

    def noise(self, reading: driftlab.Measurement) -> float:
        return math.radians(self.sigma_deg)

    def simulate(self, pose: driftlab.Pose, rng: np.random.Generator) -> Iterator[dict[str, float]]:
        for mast, (ahead, left) in enumerate(pose.to_local(np.array(self.masts_m))):
            if math.hypot(ahead, left) < self.reach_m and rng.random() < 0.9:
                yield {"mast_id": mast, "bearing_rad": math.atan2(left, ahead)}
