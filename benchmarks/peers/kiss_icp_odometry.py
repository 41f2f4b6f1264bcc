"""KISS-ICP on planar scans, with the odometry's motion as each guess in place of its last one."""

import sys
import time

import numpy as np
from kiss_icp.config import KISSConfig
from kiss_icp.kiss_icp import KissICP

work = dict(np.load(sys.argv[1]))
config = KISSConfig()
config.data.max_range, config.data.deskew = float(work["max_range_m"]), False
config.mapping.voxel_size = float(work["voxel_m"])
config.registration.max_num_threads = 1
odometry, no_stamps = KissICP(config), np.empty(0)

seconds, poses = [], []
for (x, y, yaw), points in zip(
    work["motions"], np.split(work["points"], work["ends"][:-1]), strict=True
):
    cloud = np.column_stack([points, np.zeros(len(points))])
    odometry.last_delta = np.eye(4)
    odometry.last_delta[:2] = (np.cos(yaw), -np.sin(yaw), 0, x), (np.sin(yaw), np.cos(yaw), 0, y)
    began = time.thread_time()
    odometry.register_frame(cloud, no_stamps)
    seconds.append(time.thread_time() - began)
    pose = odometry.last_pose
    poses.append((pose[0, 3], pose[1, 3], np.arctan2(pose[1, 0], pose[0, 0])))
np.savez(sys.argv[2], seconds=seconds, poses=poses)
