"""The names of the metrics, each with its meaning.

A metric that cannot be computed is absent, and never zero. Means are taken over the rows of
`NAME.tum`. Every metric is of the live (causal) estimate, unless its name begins with `smoothed_`.
The truth is interpolated at the estimate's stamps. It is not extended beyond its ends, nor across a
gap that is longer than both a second and ten times its usual spacing.
"""

_ACCURACY = {
    "position_rmse_m": "The root mean square (RMS) of the position error, once the frames are "
    "aligned.",
    "heading_rmse_deg": "The RMS of the heading error, once the frames are aligned.",
    "attitude_rmse_deg": "The RMS angle of the whole attitude error. With a magnetometer or a "
    "compass it is taken in east-north-up, with no alignment. Otherwise the first attitude is laid "
    "on the truth's, unless the prior gives it.",
    "inclination_rmse_deg": "The RMS angle between the estimated and the true vertical, with no "
    "alignment. Tables call it tilt.",
    "roll_rmse_deg": "The RMS attitude error about the x axis of the estimator's frame.",
    "pitch_rmse_deg": "The RMS attitude error about the y axis of the estimator's frame.",
    "yaw_rmse_deg": "The RMS attitude error about the z axis of the estimator's frame.",
    "ate_m": "The absolute trajectory error: the position RMSE after the best rigid alignment in "
    "the plane. It is absent for a robot that stays on one spot.",
    "rpe_percent": "The relative pose error: the RMS position error of the motion over "
    "`rpe_distance_m` of the true path, divided by that distance. It needs a truth with headings.",
    "rpe_deg_per_m": "The same as `rpe_percent`, for the error of rotation.",
    "rpe_distance_m": "The distance over which those two are taken. It is 1 m, or 10 or 100 m "
    "where the poses lie more than a fifth of the distance apart.",
    "rpe_m_per_s": "The RMS position error of the motion over `rpe_interval_s`, divided by that "
    "time.",
    "rpe_deg_per_s": "The same as `rpe_m_per_s`, for the error of rotation.",
    "rpe_interval_s": "The time over which those two are taken, which is 1, 10 or 100 s.",
    "step_position_error_m": "The mean position error of the motion from one true pose to the "
    "next. It is absent where the truth and the estimate do not share stamps.",
    "step_rotation_error_deg": "The same as `step_position_error_m`, for the error of rotation.",
}
_CONSISTENCY = {
    "nees": "The mean normalized estimation error squared, per degree of freedom. It is 1 if the "
    "covariance is right, and more if the estimator is overconfident. It covers the pose, or the "
    "attitude where there is no pose, or x and y against a truth of positions. Errors last long, "
    "so one run scatters widely: judge it over many seeds.",
    "nees_median": "The median of the NEES, which a few wild rows cannot move. It is 0.79 if the "
    "covariance is right.",
    "inside_95_share": "The share of rows whose error lies inside the 95 % region that the "
    "covariance claims.",
    "nis": "The mean normalized innovation squared, per degree of freedom. It covers the accepted "
    "measurements, against the noise level in use, and should be near 1. It needs no truth.",
    "rejected_share": "The share of the measurements that the estimator did not accept.",
    "log_likelihood": "The mean logarithm of the density that the estimator predicted for each "
    "measurement from the earlier ones. Higher is better. Sweeps rank by it where there is no "
    "truth. A rejected measurement counts too, as 30 standard deviations off if its size is "
    "unknown. A scan counts as a measurement of the pose. In an attitude filter, gravity and a "
    "compass or magnetometer do not count. A plug-in gets this metric if its innovations have a "
    "`log_likelihood`.",
}
_MAPPING = {
    "recovery_s": "The longest time from a kidnapping, or an unknown start, until the position "
    "error stays under 0.3 m. It is absent if that never happens.",
    "landmarks": "The number of landmarks in the final map.",
    "map_rmse_m": "The RMS error of the landmarks, after the best rigid alignment of the maps. "
    "Landmarks with no id are paired one to one with the nearest true ones.",
    "map_sigma_m": "The RMS error of the landmarks that the final covariance claims, in the "
    "world's frame.",
    "smoothed_position_rmse_m": "The same as `position_rmse_m`, for the smoothed path.",
    "smoothed_heading_rmse_deg": "The same as `heading_rmse_deg`, for the smoothed path.",
    "smoothed_ate_m": "The same as `ate_m`, for the smoothed path.",
    "smoothed_nees": "The same as `nees`, for the smoothed path.",
    "smoothed_map_rmse_m": "The same as `map_rmse_m`, for the smoothed landmarks.",
    "loop_closures": "How often the estimator recognized a place that it had left. Closures that "
    "it later took back do not count.",
    "false_closures": "The number of the pose graph's closure edges that the truth contradicts. "
    "One return to a place may add many edges. The test is at 99.9 %, under the edge's covariance "
    "plus standard deviations of 0.1 m and 2°, so an error under 0.4 m or 8° never counts. It "
    "needs a truth with headings, and leaves out edges that the truth does not cover.",
}
_CAMERAS = {
    "cameras_calibrated": "The number of fixed cameras that are calibrated at the end.",
    "camera_position_error_m": "The mean position error of those cameras, in the frame of the "
    "robot's start.",
    "camera_angle_error_deg": "The mean angle of the whole rotation error of those cameras, in the "
    "same frame.",
    "camera_nees": "The mean NEES of those cameras' poses.",
}
_FINAL = {
    "final_sideways_error_m": "The last position error, measured across the robot's true heading.",
    "final_position_sigma_m": "The RMS position error that the final covariance claims, in the "
    "world's frame.",
    "final_heading_sigma_deg": "The standard deviation of the heading that the final covariance "
    "claims.",
    "gyro_bias_x_rad_s": "The final estimate of the gyro's bias about the body's x axis.",
    "gyro_bias_y_rad_s": "The final estimate of the gyro's bias about the body's y axis.",
    "gyro_bias_z_rad_s": "The final estimate of the gyro's bias about the body's z axis.",
}
_HEALTH = {
    "lost_share": "The share of rows with the health `lost`: the readings contradict the estimate.",
    "ambiguous_share": "The share of rows with the health `ambiguous`: several distinct poses fit "
    "the readings.",
    "degenerate_share": "The share of rows with the health `degenerate`: the readings leave some "
    "direction undetermined, as in a bare corridor.",
    "truth_coverage": "The share of the run's time that the truth covers, and that was therefore "
    "scored.",
}
ROUTE = {
    "route_rmse_m": "The RMS distance of the robot from the leg of the route that it is on, until "
    "the route ends. For a trajectory file, it is the distance from the file's nearest point.",
    "route_max_m": "The largest such distance.",
    "route_time_s": "The time at which the route ended. It is absent if the route did not end.",
    "goals_reached": "The number of waypoints that the robot was truly within "
    "`robot.route.goal_radius_m` of, when it went on to the next.",
    "collisions": "How often a wall or a polygon stopped the robot. The robot must move 5 cm "
    "before the next collision counts. Movers do not stop it.",
    "stuck_share": "The share of the run for which the robot pushed against a wall or a polygon.",
}
_TIMING = {
    "step_ms_median": "The median time in milliseconds that the front end and the estimator "
    "compute from one scan, frame or set of sightings to the next. For an estimator that takes "
    "none of those, it is the time for one reading.",
    "step_ms_p99": "The 99th percentile of that time, in milliseconds.",
}
GROUPS = {
    "Errors of the path": _ACCURACY,
    "Consistency": _CONSISTENCY,
    "Recovery, maps and smoothing": _MAPPING,
    "Fixed cameras": _CAMERAS,
    "The final estimate": _FINAL,
    "Health and coverage": _HEALTH,
    "Following a route": ROUTE,
    "Computing time": _TIMING,
}
"""The metrics that are numbers and have fixed names, in the order in which tables have them."""

VERDICT = {
    "verdict": "The word `consistent`, `inconsistent` or `lost`, which is judged without the "
    "truth. It is `unchecked` for an estimator that reports no innovations.",
    "verdict_reason": "One sentence that explains the verdict.",
}
"""The metrics that are words."""
NAMED = {
    "nis_SENSOR": "The same as `nis`, for one sensor.",
    "rejected_share_SENSOR": "The same as `rejected_share`, for one sensor.",
    "learned_STATE": "The final value of something that the estimator learned, such as "
    "`learned_odometry.distance_scale`, for use in limits and sweeps.",
}
"""The metrics whose names end in that of a sensor or of a learned state."""
SCORE_ONLY = {
    "scale": "The factor by which `--align scale` multiplied the estimate. The RPE is taken "
    "after this scaling.",
    "time_offset_s": "The time that `--time-offset` added to the estimate's stamps.",
    "relations": "The number of relations that were scored. A relation counts if the estimate has "
    "a pose within 0.1 s of both its stamps.",
    "relation_error_m": "The mean position error of the motions that `--relations` lists.",
    "relation_sigma_m": "The standard deviation of that position error.",
    "relation_error_deg": "The mean rotation error of those motions.",
    "relation_sigma_deg": "The standard deviation of that rotation error.",
}
"""The metrics that only `driftlab score` gives."""
