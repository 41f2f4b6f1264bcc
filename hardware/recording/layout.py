"""The layout of a recording: its topics, attachments and version.

A recording of format 1 is an MCAP file with the `ros2` profile, CDR messages and zstd chunks. The
library in its header is `driftlab`. A sensor's topic is its name, with `_` in place of characters
that ROS does not allow.

| content | type |
|---|---|
| odometry, added up from the start | `nav_msgs/Odometry` |
| wheel travel, added up from the start, and steering | `sensor_msgs/JointState` |
| GNSS fixes | `sensor_msgs/NavSatFix` |
| magnetometer | `sensor_msgs/MagneticField` |
| IMU, in SI units | `sensor_msgs/Imu` |
| compass | `geometry_msgs/QuaternionStamped` |
| range scans | `sensor_msgs/LaserScan` |
| sightings, beacon ranges, line scans, blobs, features | `sensor_msgs/PointCloud2` |
| `/NAME/image_raw`, `/NAME/camera_info` | `sensor_msgs/Image`, `sensor_msgs/CameraInfo` |
| `/tf`, `/tf_static` | `tf2_msgs/TFMessage` |
| `/truth`, from a live robot | `geometry_msgs/PoseStamped` |
| an initial pose that was given during the run | `geometry_msgs/PoseStamped` |

- A joint that is not in radians has a name that ends in `_in_m` or `_in_ticks`.
- In a `LaserScan`, unevenly spaced rays are moved to the nearest of evenly spaced angles.
- A point cloud has `x`, `y` and `z`, and those of the fields `range`, `bearing`, `id`, `beacon`,
  `u`, `v` and `area` that apply.
- A stereo pair is one image, with the lower camera's on top. Disparities are `32FC1`. Images are
  stored without loss, which takes up to 1 MB for each VGA frame.
- Where a standard message would round a reading, a message under `/driftlab/exact/` follows it.
  That has the exact `float64 time` and `float64[] values`.
- A `CustomSensor` is recorded too, but a class that derives from `Sensor` alone cannot be.

The metadata record `driftlab` has `format`, `scenario` and `rig` as JSON. In the scenario,
`simulated` says that the truth is a simulator's. The attachments are `prior.npz`, `truth.npz` and
the masks of mirror cameras. A mask that is no longer in its place is unpacked to
`~/.cache/driftlab`. A simulation's truth is written at the end, and a live robot's as it comes.
"""

import functools
from typing import Any

from hardware.ros import messages

FORMAT = 1
"""The newest version of the recording's format."""
FILE_NAME = "recording.mcap"
LIBRARY = "driftlab"
"""In the file's header, and the name of its metadata record."""
EXACT = "driftlab_msgs/msg/Exact"
EXACT_TOPICS = "/driftlab/exact"
PRIOR, TRUTH_PARTS, MASK = "prior.npz", "truth.npz", "mask/"


@functools.cache
def typestore() -> Any:
    """With the type that holds what a standard message would round."""
    from rosbags.typesys import get_types_from_msg

    store = messages.typestore(False)
    store.register(get_types_from_msg("float64 time\nfloat64[] values", EXACT))
    return store
