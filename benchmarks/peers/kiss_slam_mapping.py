"""KISS-SLAM on planar scans, with the odometry's motion as each guess in place of its last one."""

import os
import sys
import time

import numpy as np
import open3d
from kiss_slam.config import KissSLAMConfig
from kiss_slam.slam import KissSLAM

work = dict(np.load(sys.argv[1]))
config = KissSLAMConfig()
config.odometry.preprocessing.max_range = float(work["max_range_m"])
config.odometry.preprocessing.deskew = False
config.odometry.registration.max_num_threads = 1
config.odometry.mapping.voxel_size = float(work["voxel_m"])
slam, no_stamps = KissSLAM(config), np.empty(0)
# Its own point-to-plane check of a loop is singular when all points lie in one plane.
slam.closer.icp_algorithm = open3d.t.pipelines.registration.TransformationEstimationPointToPoint()
clouds = np.split(np.pad(work["points"], [(0, 0), (0, 1)]), work["ends"][:-1])
guesses = np.tile(np.eye(4), (len(clouds), 1, 1))
for guess, (x, y, yaw) in zip(guesses, work["motions"], strict=True):
    guess[:2] = (np.cos(yaw), -np.sin(yaw), 0, x), (np.sin(yaw), np.cos(yaw), 0, y)

os.dup2(1, 2)  # Its solver reports every iteration.
began = time.process_time()
for guess, cloud in zip(guesses, clouds, strict=True):
    slam.odometry.last_delta = guess
    slam.process_scan(cloud, no_stamps)
# This is how its own pipeline ends.
slam.generate_new_node()
slam.local_map_graph.erase_last_local_map()
poses = np.array(slam.fine_grained_optimization()[0])
seconds = time.process_time() - began
np.savez(sys.argv[2], seconds=seconds, positions=poses[:, :2, 3], closures=len(slam.closures))
