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


class Health(StrEnum):
    TRACKING = "tracking"
    """The estimate and its covariance can be trusted."""
    AMBIGUOUS = "ambiguous"
    """Several distinct poses fit; the estimate is one of them."""
    DEGENERATE = "degenerate"
    """The readings do not pin down every direction, and odometry or the gyro fills in."""
    LOST = "lost"
    """The readings contradict the estimate."""


@dataclass(frozen=True, slots=True, eq=False)
class Landmarks:
    ids: Ints
    """(n,) the sensor's ids; `UNNAMED` for landmarks that it could not name."""
    positions: Floats
    """(n, 2)"""
    covariances: Floats
    """(n, 2, 2)"""


@dataclass(frozen=True, slots=True, eq=False)
class Particles:
    poses: Floats
    """(n, 3)"""
    weights: Floats
    """(n,) summing to one."""
    cameras: Mapping[str, Floats] = field(default_factory=dict)
    """By name, (n, 3) the x, y and yaw that each particle gives a fixed camera."""


@dataclass(frozen=True, slots=True, eq=False)
class PlacedScan:
    pose: Pose
    """The pose of the sensor."""
    points: Floats
    """(n, 2) in the sensor's frame."""


@dataclass(frozen=True, slots=True, eq=False)
class Attitude:
    quaternion: Floats
    """(4,) x, y, z, w: the body frame in the world frame."""
    covariance: Floats | None = None
    """(3, 3) of the small rotation, about world axes, that would correct it."""


@dataclass(frozen=True, slots=True, eq=False)
class ImuBias:
    """What the IMU reports too much, in the body's axes."""

    gyro: Floats
    accel: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Estimate:
    """A planar pose, an attitude in space, or both; every other part is optional."""

    pose: Pose | None = None
    covariance: Floats | None = None
    """(3, 3) over the pose's x, y and yaw, in world axes."""
    health: Health = Health.TRACKING
    attitude: Attitude | None = None
    landmarks: Landmarks | None = None
    particles: Particles | None = None
    scans: Sequence[PlacedScan] = ()
    """A map made of scans."""
    cameras: Cameras | None = None
    bias: ImuBias | None = None
    diagnostics: Diagnostics | None = None
    """Without innovations, the verdict on a run is `unchecked`."""
    datum: Datum | None = None
    """Where on Earth the pose's frame is."""
    graph: PoseGraph | None = None
    """Its keyframes and loop closures so far."""


@dataclass(frozen=True, slots=True, eq=False)
class Smoothed:
    """The path and the map, given all the readings. Every part but the poses is optional."""

    poses: Floats
    """(n, 3) at the times that were asked for."""
    covariances: Floats | None = None
    """(n, 3, 3) in world axes."""
    landmarks: Landmarks | None = None
    scans: Sequence[PlacedScan] = ()
    scans_before: Sequence[PlacedScan] = ()
    """The same, where they would lie with no loop closed."""
    cameras: Cameras | None = None
    graph: PoseGraph | None = None
    loop_closures: int | None = None
    """How often it recognized a place that it had left, without those that it took back."""
