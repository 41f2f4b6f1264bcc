"""An estimator of your own: driftlab run slam-loop --estimator examples/my_filter.py:Anchors"""

import numpy as np

import driftlab


class Anchors(driftlab.Estimator):
    """Odometry, nudged toward the places where it first saw each landmark."""

    consumes = (driftlab.Odometry, driftlab.Sightings)

    class Options(driftlab.Options):
        gain: float = 0.5  # the share of each error that is corrected

    def start(self) -> None:
        self.pose = self.prior.start or driftlab.Pose()
        self.anchors: dict[int, np.ndarray] = {}

    def update(self, reading: driftlab.Reading) -> None:
        if isinstance(reading, driftlab.Odometry):
            self.pose = self.pose.compose(reading.motion)
        elif isinstance(reading, driftlab.Sightings):
            seen, mount = reading.usable(), self.rig.sensors[reading.sensor].mount.pose
            for name, distance, bearing in zip(seen.ids, seen.ranges, seen.bearings, strict=True):
                x, y, yaw = self.pose.compose(mount)
                ray = np.array([np.cos(yaw + bearing), np.sin(yaw + bearing)])
                dx, dy = self.anchors.setdefault(name, (x, y) + distance * ray) - (x, y)
                shift = self.options.gain * (np.hypot(dx, dy) - distance) * ray
                turn = self.options.gain * driftlab.wrap(np.arctan2(dy, dx) - yaw - bearing)
                self.pose = driftlab.Pose(*np.add(self.pose, (*shift, turn)))

    def estimate(self) -> driftlab.Estimate:
        return driftlab.Estimate(self.pose)
