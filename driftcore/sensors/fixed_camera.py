"""Fixed cameras that watch the robot from the room: their blobs, intrinsics and extrinsics."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats, frozen
from driftcore.geometry.lens import Lens
from driftcore.geometry.planar import Pose, spatial_rotation
from driftcore.sensors.base import Reading, Sensor, set_columns, set_pixels
from driftcore.sensors.columns import PIXEL_U, PIXEL_V
from driftcore.sensors.images import IMAGE_FORMAT, Image, point_quantities
from driftcore.sensors.kind import Column, Layout, ReadingFormat, SensorKind, TableForm
from driftcore.sensors.quantities import (
    NUMBER,
)
from driftcore.settings import Count, NonNegative, Positive, Real, Settings


@dataclass(frozen=True, slots=True, eq=False, init=False)
class Blobs(Reading):
    """The moving regions in one frame of a fixed camera. One of them may be the robot."""

    pixels: Floats
    """(n, 2) The column and row of each centroid, in the distorted image."""
    areas: Floats
    """(n,) The areas in pixels, or ones if they are not known."""

    label: ClassVar[str] = "blobs"

    def __init__(
        self, time: float, sensor: str, pixels: ArrayLike, areas: ArrayLike | None = None
    ) -> None:
        Reading.__init__(self, time, sensor)
        set_columns(self, areas=frozen(np.ones(np.size(pixels) // 2) if areas is None else areas))
        set_pixels(self, len(self.areas), pixels=pixels)


class FixedCamera(Lens, Sensor):
    """A camera that is fixed in the room and watches the robot.

    It sees the robot as a *target*: an upright cylinder, whose place on the robot is the `mount`. A
    *blob* is a moving region of the image, which is reported by its centroid.
    """

    emits: ClassVar[type[Reading]] = Blobs
    kind: Literal["fixed-camera"] = "fixed-camera"
    output: Literal["blobs", "frames"] = "blobs"
    """Whether the camera sends blobs, or images in which a front end finds the blobs."""

    blob_sigma_px: Positive = 2.0
    """The standard deviation of a blob's position in the image."""
    target_height_m: NonNegative = 0.2
    """The height of the target's middle above the floor."""
    target_size_m: tuple[NonNegative, NonNegative] = (0.4, 0.4)
    """The diameter and the height of the target. Give [0, 0] for a point, such as a lamp."""

    min_area_px: Count = 60
    """The area of the smallest blob that is reported."""
    memory_s: Positive = 10.0
    """The time constant with which the front end's background image follows the scene."""

    @property
    def gives(self) -> type[Reading]:
        return Image if self.output == "frames" else Blobs


class CameraPose(NamedTuple):
    """The pose of a fixed camera in the world frame."""

    position: Floats
    """(3,) The x, y and z, where z is the height above the floor."""
    rotation: Floats
    """(3, 3) A matrix whose columns are the camera's right, down and forward directions."""

    def moved_by(self, motion: Pose) -> "CameraPose":
        """In the frame that `motion` is given in, from the frame of `motion` itself."""
        turn = spatial_rotation(motion.yaw, 0, 0)
        return CameraPose(turn @ self.position + (motion.x, motion.y, 0), turn @ self.rotation)

    def offset_to(self, other: "CameraPose") -> Floats:
        """Return six numbers: the shift to `other`, and the rotation vector in the world's axes."""
        from scipy.spatial.transform import Rotation

        turn = Rotation.from_matrix(other.rotation @ self.rotation.T).as_rotvec()
        return np.concatenate([other.position - self.position, turn])


LEVEL_CAMERA = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""The optical axes of a camera that looks along x."""


def optical_rotation(yaw: float, tilt: float, roll: float) -> Floats:
    """For a camera that faces `yaw`, looks down by `tilt`, and then drops its right by `roll`."""
    return spatial_rotation(yaw, tilt, roll) @ LEVEL_CAMERA


class CameraPlacement(Settings):
    """The pose of a fixed camera in the world. The yaw is applied first, then the tilt and the
    roll."""

    x_m: Real = 0.0
    """The position along the world's x axis."""
    y_m: Real = 0.0
    """The position along the world's y axis."""
    z_m: Positive
    """The height above the floor."""
    yaw_deg: Real = 0.0
    """The direction that the camera faces, counter-clockwise from the x axis."""
    tilt_deg: Real = 0.0
    """How far the camera looks down: 0 is level, and 90 is straight down."""
    roll_deg: Real = 0.0
    """The rotation about the optical axis. A positive roll lowers the right side."""

    @property
    def pose(self) -> CameraPose:
        angles = map(math.radians, (self.yaw_deg, self.tilt_deg, self.roll_deg))
        return CameraPose(np.array([self.x_m, self.y_m, self.z_m]), optical_rotation(*angles))


class CameraState(StrEnum):
    """How well the pose of a fixed camera is known."""

    UNCALIBRATED = "uncalibrated"
    """The camera has not seen enough of the robot. Its pose, if it has one, is rough."""
    CALIBRATED = "calibrated"
    """The camera's pose is known."""
    MOVED = "moved"
    """The camera sees the robot in places that contradict its pose."""


@dataclass(frozen=True, eq=False)
class Cameras:
    """The calibration of a set of fixed cameras."""

    states: dict[str, CameraState]
    """The state of every camera, by sensor name."""
    poses: dict[str, CameraPose]
    """The poses of the cameras that have one, by sensor name."""
    joint_covariance: Floats
    """(6 n, 6 n) The covariance of all `poses`, in their order. Each camera has a position, and
    then a rotation about the world's axes."""

    def covariance(self, name: str) -> Floats:
        """Return the (6, 6) covariance of one camera."""
        return self.only([name]).joint_covariance

    def only(self, names: list[str]) -> "Cameras":
        """Those of `names`, all of which have a pose."""
        order = list(self.poses)
        rows = [6 * order.index(name) + axis for name in names for axis in range(6)]
        return Cameras(
            {name: self.states[name] for name in names},
            {name: self.poses[name] for name in names},
            self.joint_covariance[np.ix_(rows, rows)],
        )

    @property
    def calibrated(self) -> list[str]:
        """The names of the cameras that are calibrated."""
        return [name for name, state in self.states.items() if state == CameraState.CALIBRATED]

    @classmethod
    def guessed(cls, poses: dict[str, CameraPose], sigma_m: float, sigma_rad: float) -> "Cameras":
        variances = np.tile(np.repeat([sigma_m**2, sigma_rad**2], 3), len(poses))
        return cls(dict.fromkeys(poses, CameraState.UNCALIBRATED), poses, np.diag(variances))


_LAYOUT = Layout(
    (PIXEL_U, PIXEL_V, Column("area", NUMBER, "(blob)?(area|size)", default=1.0)),
    lambda blobs: (*blobs.pixels.T, blobs.areas),
    lambda time, sensor, rows: Blobs(time, sensor, rows[:, :2], rows[:, 2]),
    is_list=True,
)
_TABLE = TableForm.of(
    _LAYOUT,
    "if it holds blobs, declare their camera and its lens in a rig file; "
    "if odometry, add a column yaw",
)
_FORMAT = ReadingFormat(
    Blobs, _LAYOUT, (_TABLE,), quantities=point_quantities, is_intermittent=True
)
KIND = SensorKind(FixedCamera, (_FORMAT, IMAGE_FORMAT))
