"""Finds the convention of a log's truth, by its agreement with the robot's own sensors.

After a run, the truth is compared with the robot's own odometry, or else with its IMU or its GNSS
fixes. No estimate takes part, so no estimator can bend the truth towards itself. If another
convention at least halves the disagreement, the simplest such convention is used for the scores,
the plots and `truth.tum`. A note says so, and gives the keys that state it. The truth of a
simulation, or of its recording, is never changed.

| what is detected and corrected | by comparison with |
|---|---|
| other axes: NED, y up, a camera's, or mirrored | odometry, an IMU, or the fixes' path |
| a marker that is rotated by about 3° or more | odometry or an IMU |
| a marker that is off centre | odometry, while the robot turns |
| a quaternion in the other order, or inverted | odometry or an IMU |
| a yaw that runs clockwise | odometry or an IMU |
| millimetres or centimetres | odometry |
| ms, µs or ns that count from zero | the length of the run |

With other axes, a path on a map is fitted rigidly to the truth, unless the start, the fixes or
north show which way the truth's axes point. Three more cases are recognized:

- If the orientation is a constant although the robot turns, only the positions are scored.
- With an IMU alone, the magnetometer may show that the truth's x axis is over 20° from east. The
  field must then be constant in the truth's frame. The truth is rotated to that north, so an error
  that all headings share is not counted. RepoIMU's truth is 62° off.
- If the truth's origin disagrees with the given start, there is only a note, because this cannot be
  told from a wrong start.

A fault of a sensor can look like another convention: for example, an IMU whose `mount` is not
declared, or odometry that turns the wrong way. So nothing is changed if the gyro or the fixes agree
with the truth. If raw wheels may be swapped, and no second sensor can tell, there are no scores
until `source.truth_axes` is set. `source.truth_axes=enu` scores a truth as it stands.

The detection has these limits:

- On a single circle or line, a marker's mount is found only in part, unless `--start` is given. In
  a run of under 4 s, it is found only with exact sensors.
- A delay is not found. `driftlab calibrate` fits the delay, but needs other axes to be stated.
- The live viewer applies only the keys that you state.
- Only about the first 200,000 readings of each sensor are compared.
"""
