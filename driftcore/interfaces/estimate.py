"""The estimate and its optional parts. Scoring works from these, and knows no estimator by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from driftcore.arrays import Floats, Ints
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import Pose
from driftcore.interfaces.diagnostics import Diagnostics
from driftcore.interfaces.pose_graph import PoseGraph
from driftcore.sensors import Cameras

STALE_S = 3.0
"""A robot is not to go by an estimate that is older than this many seconds. It is chosen."""


class Health(StrEnum):
    """The estimator's own judgement of its estimate."""

    TRACKING = "tracking"
    """The estimate and its covariance can be trusted."""
    AMBIGUOUS = "ambiguous"
    """Several distinct poses fit; the estimate is one of them."""
    DEGENERATE = "degenerate"
    """The readings do not constrain every direction, so odometry or the gyro fills in."""
    LOST = "lost"
    """The readings contradict the estimate."""


@dataclass(frozen=True, slots=True, eq=False)
class Landmarks:
    """A map of point landmarks or beacons."""

    ids: Ints
    """(n,) The ids that the sensor reports, or `UNNAMED` for a landmark that has none."""
    positions: Floats
    """(n, 2) The x and y of each landmark."""
    covariances: Floats
    """(n, 2, 2) The covariance of each position."""


@dataclass(frozen=True, slots=True, eq=False)
class Particles:
    """The samples of a particle filter."""

    poses: Floats
    """(n, 3) The x, y and yaw of each particle."""
    weights: Floats
    """(n,) The weights, which sum to one."""
    cameras: Mapping[str, Floats] = field(default_factory=dict)
    """For each fixed camera by name, the (n, 3) x, y and yaw that the particles give it."""


@dataclass(frozen=True, slots=True, eq=False)
class PlacedScan:
    """A scan with the pose from which it was taken. A run saves such scans as an occupancy map."""

    pose: Pose
    """The pose of the sensor in the world frame."""
    points: Floats
    """(n, 2) The points of the scan, in the sensor's frame."""


@dataclass(frozen=True, slots=True, eq=False)
class Attitude:
    """An orientation in space, with its uncertainty."""

    quaternion: Floats
    """(4,) The x, y, z and w of the rotation from the body frame to the world frame."""
    covariance: Floats | None = None
    """(3, 3) The covariance of the error, which is a small rotation about the world's axes."""


@dataclass(frozen=True, slots=True, eq=False)
class ImuBias:
    """The offsets that an IMU adds to the true values, in the body's axes."""

    gyro: Floats
    """(3,) The gyro's bias, in rad/s."""
    accel: Floats
    """(3,) The accelerometer's bias, in m/s²."""


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """What an estimator believes at one moment: a planar pose, an attitude in space, or both.

    Every other part is optional. An estimate with neither a pose nor an attitude adds no row to the
    `Track`. The track of an estimator that gives poses starts at its first pose.
    """

    pose: Pose | None = None
    """The pose of the body in the world frame."""
    covariance: Floats | None = None
    """(3, 3) The covariance of the pose's x, y and yaw, in the world's axes."""
    health: Health = Health.TRACKING
    """Whether the estimator trusts this estimate."""
    attitude: Attitude | None = None
    """The orientation in space."""
    landmarks: Landmarks | None = None
    """The map of landmarks and beacons."""
    particles: Particles | None = None
    """The samples of a particle filter, which the viewer draws."""
    scans: Sequence[PlacedScan] = ()
    """A map that is made of scans."""
    cameras: Cameras | None = None
    """The calibration of the fixed cameras."""
    bias: ImuBias | None = None
    """The biases of the IMU."""
    diagnostics: Diagnostics | None = None
    """Innovations and learned parameters. Without innovations, the verdict is `unchecked`."""
    datum: Datum | None = None
    """Where on Earth the pose's frame is."""
    graph: PoseGraph | None = None
    """Its keyframes and loop closures so far."""


@dataclass(frozen=True, slots=True, eq=False)
class Smoothed:
    """The path and the map, given all the readings. Every part but the poses is optional.

    A run saves these maps in place of those of the last `Estimate`.
    """

    poses: Floats
    """(n, 3) The x, y and yaw at the times that were asked for."""
    covariances: Floats | None = None
    """(n, 3, 3) The covariances of the poses, in the world's axes."""
    landmarks: Landmarks | None = None
    """The final map of landmarks and beacons."""
    scans: Sequence[PlacedScan] = ()
    """The scans at their smoothed poses."""
    scans_before: Sequence[PlacedScan] = ()
    """The same scans, where they would lie if no loop had been closed."""
    cameras: Cameras | None = None
    """The final calibration of the fixed cameras."""
    graph: PoseGraph | None = None
    loop_closures: int | None = None
    """How often the estimator recognized a place that it had left. Closures that it later withdrew
    are not counted."""
