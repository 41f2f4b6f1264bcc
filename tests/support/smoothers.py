"""A plug-in with a smoother whose errors are known, and a run of it round a square."""

import math
from pathlib import Path

import numpy as np

import driftlab
from driftcore.geometry.planar import motions_between
from driftcore.interfaces.pose_graph import Edges, PoseGraph

SQUARE = {
    "duration_s": 17,
    "world": "office",
    "robot.start": {"x_m": 3.2, "y_m": 2.0},
    "robot.commands": [
        {"duration_s": 2, "forward_m_s": 0.75},
        {"duration_s": 2, "turn_deg_s": 45},
    ],
    "robot.repeat": True,
    "sensors.odometry": {"rate_hz": 2},
    "sensors.laser": {"rate_hz": 2, "range_sigma_m": 0.001},
}
ASIDE_M = 0.03
SIGMA = 0.1


class Closer(driftlab.Estimator):
    """The odometry is exact. It drifts from that on purpose, until it closes a loop at 16 s."""

    consumes = (driftlab.Odometry, driftlab.RangeScan)
    baseline = None

    class Options(driftlab.Options):
        wrong_by_m: float = 0.0

    def start(self):
        self.pose, self.time, self.keyframes = self.prior.start, 0.0, []
        self.scans, self.graph = [], None

    def update(self, reading):
        self.time = reading.time
        if isinstance(reading, driftlab.Odometry):
            self.pose = self.pose.compose(reading.motion)
            return
        ranges, bearings = reading.returns(0.1, 20)
        points = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
        self.keyframes.append((self.time, self.pose, points))
        if self.time == 16:
            self.scans = self.placed(0.0)
        else:
            self.scans.append(driftlab.PlacedScan(self.estimate().pose, points))
        self.graph = self.graph_of(np.array([scan.pose for scan in self.scans]))

    def estimate(self):
        drift = 0.05 * self.time * (self.time < 16)
        pose = driftlab.Pose(self.pose.x + drift, *self.pose[1:])
        return driftlab.Estimate(pose, scans=self.scans, graph=self.graph)

    def smoothed_at(self, times):
        stamps, poses = self.graph.times, np.array([pose for _, pose, _ in self.keyframes])
        return driftlab.Smoothed(
            poses[np.searchsorted(stamps, times)] + np.array([0, ASIDE_M, 0]),
            np.tile(SIGMA**2 * np.eye(3), (len(times), 1, 1)),
            scans=self.placed(0.0),
            scans_before=self.placed(0.05),
            graph=self.graph,
            loop_closures=len(self.graph.closures.pairs),
        )

    def placed(self, drift_m_s):
        return [
            driftlab.PlacedScan(driftlab.Pose(x + drift_m_s * time, y, yaw), points)
            for time, (x, y, yaw), points in self.keyframes
        ]

    def graph_of(self, poses):
        def edges(pairs, error=0.0):
            pairs = np.array(pairs, dtype=int).reshape(-1, 2)
            measured = motions_between(*poses[pairs.T]) + np.array([error, 0, 0])
            information = np.diag([1e4, 1e4, math.radians(1) ** -2])
            return Edges(pairs, measured, np.tile(information, (len(pairs), 1, 1)))

        steps = edges([(row, row + 1) for row in range(len(poses) - 1)])
        closures = edges([(10, 32)] * (self.time >= 16), self.options.wrong_by_m)
        return PoseGraph(poses, steps, closures, times=np.array([k[0] for k in self.keyframes]))


def square(estimator=Closer, out=None, **keys):
    Path("square.toml").touch()
    return driftlab.run("square.toml", estimators=estimator, overrides=SQUARE | keys, out=out)
