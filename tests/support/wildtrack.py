"""A WILDTRACK pedestrian as a robot. The cameras, the paths and the crowd are real. The blobs are
the middles of the published boxes, which were generated from positions. Odometry is made up."""

import json
import math

import cv2
import numpy as np

import driftlab

VIEWS = ("CVLab1", "CVLab2", "CVLab3", "CVLab4", "IDIAP1", "IDIAP2", "IDIAP3")
STEP_SIGMAS = np.array([0.01, 0.005, 0.004])  # m, m and rad in each half second


class Wildtrack(driftlab.Source):
    def __init__(self, folder, person, seed=0):
        self.cameras, sensors = {}, {}
        for name in VIEWS:
            lens = cv2.FileStorage(str(folder / f"calibrations/intrinsic_zero/intr_{name}.xml"), 0)
            (fx, _, cx), (_, fy, cy), _ = lens.getNode("camera_matrix").mat().tolist()
            sensors[name] = driftlab.FixedCamera(
                size_px=(1920, 1080),
                focal_px=(fx, fy),
                centre_px=(cx, cy),
                target_height_m=0.9,
                target_size_m=(0.4, 1.8),
            )
            pose = cv2.FileStorage(str(folder / f"calibrations/extrinsic/extr_{name}.xml"), 0)
            rvec, tvec = (
                np.array([pose.getNode(key).at(i).real() for i in range(3)])
                for key in ("rvec", "tvec")
            )
            rotation = cv2.Rodrigues(rvec)[0].T
            self.cameras[name] = driftlab.CameraPose(-rotation @ tvec / 100, rotation)
        noise = dict(zip(("forward_m", "left_m", "turn_rad"), STEP_SIGMAS * 2**0.5, strict=True))
        sensors["odometry"] = driftlab.Odometer(noise_per_second=noise)

        files = sorted((folder / "annotations_positions").glob("*.json"))
        self.frames, cells = {}, []
        for index, people in enumerate(json.loads(file.read_text()) for file in files):
            for cell in (p["positionID"] for p in people if p["personID"] == person):
                self.frames[index / 2] = people
                cells.append((cell % 480, cell // 480))
        points = 0.025 * np.array(cells) - (3, 9)
        dx, dy = np.gradient(points, axis=0).T
        self.poses = np.column_stack([points, np.arctan2(dy, dx)])
        self.rng = np.random.default_rng(seed)
        start = driftlab.Pose(*self.poses[0].tolist())
        super().__init__(driftlab.Rig(sensors=sensors), driftlab.Prior(start=start))

    def raw_readings(self):
        before = None
        for (time, people), row in zip(self.frames.items(), self.poses.tolist(), strict=True):
            pose = driftlab.Pose(*row)
            if before:
                duration = time - before[0]
                noise = self.rng.normal(0, STEP_SIGMAS * math.sqrt(2 * duration))
                travel = driftlab.Twist(*(before[1].motion_to(pose).travel() + noise).tolist())
                yield driftlab.Odometry(time, "odometry", travel.arc(), duration)
            before = time, pose
            for view, name in enumerate(VIEWS):
                boxes = [box for p in people if (box := p["views"][view])["xmax"] != -1]
                corners = np.reshape(
                    [[b["xmin"], b["ymin"], b["xmax"], b["ymax"]] for b in boxes], (-1, 2, 2)
                )
                middles = corners.mean(axis=1)
                yield driftlab.Blobs(time, name, middles[self.rig.sensors[name].holds(middles)])

    def truth(self):
        path = driftlab.Trajectory.planar(np.array(list(self.frames)), self.poses)
        return driftlab.Truth(path, cameras=self.cameras)
