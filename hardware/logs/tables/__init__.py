"""Readings from tables with named columns, as people and loggers save them.

A table is a CSV or TSV file with a header of one or two lines. Each column is matched to a *role*
by its header, whatever the letter case and the punctuation. Other columns are listed as not used.
One table may hold several sensors, with empty cells between their samples.

Every table needs the role `time`. Its header may be like `t`, `Time (s)`, `timestamp [ns]` or
`millis`. Its cells may also be ISO dates or times of day, or it may be two columns, `sec` and
`nanosec`.

| reading | roles | other headers that are understood |
|---|---|---|
| gyro | `gyro_x`, `gyro_y`, `gyro_z` | `gx`, `Gyroscope X (deg/s)`, `angular_velocity.x` |
| accelerometer, with a gyro | `accel_x`, `accel_y`, `accel_z` | `ax`, `acc_x_g` |
| magnetometer, in any unit | `mag_x`, `mag_y`, `mag_z` | `mx`, `Magnetometer X (uT)` |
| odometry as a pose | `x`, `y`, `yaw` | `theta_deg` |
| the same with a quaternion | `x`, `y`, `qz`, `qw`, `qx`, `qy` | `pose.pose.orientation.w` |
| odometry as a velocity | `forward`, `turn`; optionally `left` | `v`, `omega`, `twist.linear.x` |
| two wheels | `left_travel`, `right_travel` | `left`, `right` |
| a steered vehicle | `steering`, `wheel_travel` | `distance` |
| GNSS | `latitude`, `longitude` | `lat`, `lon`, `lng` |
| GNSS, optionally | `altitude`, `accuracy`, `status` | `alt`, `hAcc` |
| compass, counter-clockwise | `heading` | `compass_deg` |
| beacon ranges | `beacon`, `range` | `anchor`, `distance` |
| landmarks | `range`, `bearing`; optionally `id` | `distance`, `angle`, `tag` |
| line or laser scans | `range`, `bearing` | `distance`, `angle` |
| blobs of a fixed camera | `u`, `v`; optionally `area` | `x`, `y` |
| true position | `true_x`, `true_y`, `true_z` | `gt_x` |
| true attitude | `true_qw`, `true_qx`, `true_qy`, `true_qz` | `Vicon Orientation W` |
| true heading | `true_yaw` | `gt_yaw` |
| the sensor's name | `sensor` | `camera` |

- A velocity holds until the next row, for at most 5 s.
- Wheels have further roles, which are in the section "Wheels and steering".
- For beacons, landmarks and scans, the rows with the same stamp make one reading. A row with only a
  stamp says that no landmark was seen.
- Beacons may be headed `id`, with a warning. If they have a `bearing`, they are landmarks.
- A table holds scans if its file has `line` or `laser` in its name.
- Blobs need a rig file, which gives the lens.
- The truth may be a position, an orientation, or both.
- With a rig file, the column `sensor` shares the rows out among the rig's sensors by name.

Units come from the headers, and are otherwise SI. Unix times in ms, µs or ns are recognized by
their size. Angles that make sense only in degrees are read as degrees, with a warning. You can
declare what the headers do not say, under `source` or in the device of a rig file:

```toml
columns = { time = 1, heading = "Kurs" } # a column's number from 1, or its header
units = { time = "ms", gyro = "deg/s", heading = -0.0174533 } # a unit, or the factor to SI
```

The exports of `rostopic echo -p` and of PlotJuggler are read as they are. If such a table has
several topics, a sensor's own topic is preferred to that of a filter or a command, with a warning.
The logger's time is used if the messages' stamps are unset, or are not in every row. The tables of
RepoIMU (Szczesna et al.) are read as published, with their Vicon attitude as the truth.
"""
