"""The estimators' kernels that a run needs before it can move, for the compilers to take first.

They are those of the first 0.05 s of `tour`, which has every method. A name that is out of date
costs only time; tests/driftlab/running/test_first_kernels.py then prints the present ones.
"""

_BY_FILE = {
    "blob_kernels": "reproject",
    "fit_kernels": "distances_from_map is_degenerate refine_modes",
    "graph_kernels": "accumulate move_pivots scatter",
    "imu_strapdown_kernels": "attitude_now favour_small_bias integrate restart with_yaw",
    "kalman_kernels": "update",
    "landmark_kernels": "gather",
    "lookahead_kernels": "look_ahead",
    "loop_kernels": "describe outline project",
    "match_kernels": "own_covariance",
    "mounting_kernels": "mounted_pose turn_lever_arm",
    "noise_kernels": "residuals",
    "particle_kernels": "count_enough displace draw_evenly weigh",
    "pose_match_kernels": "absolute_pose relative_covariance step_covariances",
    "ray_kernels": "roughness",
    "scan_kernels": "count_blocked lay_out thin without_strays",
    "segment_kernels": "distinct_rays fit_segments tabulate",
    "sparse_kernels": "factorize fill_pattern substitute_back substitute_forward",
    "state_kernels": "add_noise local propagate retract submatrix",
    "stereo_kernels": "nearest_runs",
    "wheel_kernels": "arc_step predict",
}
FIRST_KERNELS = {f"{file}:{name}" for file, names in _BY_FILE.items() for name in names.split()}
