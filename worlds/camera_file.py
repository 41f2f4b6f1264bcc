"""The calibration of fixed cameras, as a YAML file that OpenCV's FileStorage reads."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, model_validator

from driftcore.errors import InputError
from driftcore.geometry.lens import Lens
from driftcore.io.text import check_format
from driftcore.io.yaml_files import FlatMatrix, YamlKeys, read_yaml
from driftcore.sensors import CameraPose, Cameras, CameraState
from driftcore.settings import validate

FORMAT = 1
"""The newest version of the calibration file's format."""
_HEADER = """%YAML:1.0
---
# rvec and tvec take world points, in metres, into the camera, as cv2.projectPoints wants them.
# A covariance is over the camera's position and its turn about the world's axes.
"""

_Number = Annotated[float, Field(ge=-1e12, le=1e12)]
_Vector = Annotated[list[_Number], Field(min_length=3, max_length=3), FlatMatrix]


class _Camera(YamlKeys):
    """One camera. A file of your own needs only `name`, `rvec` and `tvec`.

    A run also writes `position`, `covariance`, `image_width`, `image_height`, `camera_matrix`,
    `distortion_model` and `distortion_coefficients` for other programs. An `equidistant` lens is
    for `cv2.fisheye`. Driftlab ignores those keys, and takes the lens from the rig.
    """

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)

    name: str
    """The sensor's name in the rig."""
    state: CameraState = CameraState.CALIBRATED
    """How far the pose can be trusted. Only a calibrated camera is relied on."""
    rvec: _Vector | None = None
    """OpenCV's rotation vector from the world to the camera. The world's z is up from the floor."""
    tvec: _Vector | None = None
    """OpenCV's translation from the world to the camera, in metres."""

    @model_validator(mode="after")
    def _check_pose(self) -> "_Camera":
        wants_pose = self.state == CameraState.CALIBRATED or self.rvec or self.tvec
        if wants_pose and not (self.rvec and self.tvec):
            raise ValueError("needs both rvec and tvec")
        return self


class _Calibration(YamlKeys):
    """A run saves the poses of fixed cameras as `NAME-cameras.yaml`, with `format: 1`.

    `prior.calibration` loads such a file, and `cv2.FileStorage` reads it too.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    cameras: list[_Camera]
    """An entry for each camera."""
    joint_covariance: Annotated[list[_Number], FlatMatrix] | None = None
    """The covariance of the positions, and of the rotations about the world's axes, of all cameras
    that have a pose. It records that the cameras are known far better relative to each other than
    relative to the start."""


def save_cameras(path: Path, cameras: Cameras, lenses: Mapping[str, Lens]) -> None:
    from scipy.spatial.transform import Rotation

    lines = [f"format: {FORMAT}", "cameras:"]
    for name, state in cameras.states.items():
        keys = {"name": json.dumps(name, ensure_ascii=False), "state": str(state)}
        if lens := lenses.get(name):
            keys |= {
                "image_width": str(lens.size_px[0]),
                "image_height": str(lens.size_px[1]),
                "camera_matrix": _matrix(lens.matrix),
                "distortion_model": lens.ros_model,
                "distortion_coefficients": _matrix([lens.coefficients]),
            }
        if name in cameras.poses:
            position, rotation = cameras.poses[name]
            keys |= {
                "position": _matrix(position),
                "rvec": _matrix(Rotation.from_matrix(rotation.T).as_rotvec()),
                "tvec": _matrix(-rotation.T @ position),
                "covariance": _matrix(cameras.covariance(name)),
            }
        lines += ["  -", *(f"    {key}: {value}" for key, value in keys.items())]
    if posed := [name for name in cameras.states if name in cameras.poses]:
        lines.append(f"joint_covariance: {_matrix(cameras.only(posed).joint_covariance)}")
    path.write_text(_HEADER + "\n".join(lines) + "\n", "utf-8", "replace", newline="\n")


def _matrix(values: ArrayLike) -> str:
    rows = np.asarray(values, dtype=float)
    rows = rows.reshape(len(rows), -1)
    # OpenCV reads only short lines.
    width = min(rows.shape[1], 6) if rows.shape[1] > 1 else len(rows)
    numbers = list(map(repr, rows.ravel().tolist()))
    data = ",\n          ".join(
        ", ".join(numbers[i : i + width]) for i in range(0, len(numbers), width)
    )
    keys = f"rows: {len(rows)}", f"cols: {rows.shape[1]}", "dt: d", f"data: [ {data} ]"
    return "\n      ".join(["!!opencv-matrix", *keys])


def load_cameras(path: Path, sigma_m: float, sigma_rad: float) -> Cameras:
    """The sigmas are for a file with no joint covariance."""
    from scipy.spatial.transform import Rotation

    table = read_yaml(path)
    if isinstance(table, dict):
        check_format(table, FORMAT, path)
    calibration = validate(_Calibration, table, str(path))
    for name, count in Counter(camera.name for camera in calibration.cameras).items():
        if count > 1:
            raise InputError(f"{path}: {count} cameras are called {name!r}; give each its own name")
    poses = {}
    for camera in calibration.cameras:
        if camera.rvec and camera.tvec:
            rotation = Rotation.from_rotvec(camera.rvec).as_matrix().T
            poses[camera.name] = CameraPose(-rotation @ camera.tvec, rotation)
            height = poses[camera.name].position[2]
            if not 0 < height < 100:
                raise InputError(
                    f"{path}: {camera.name!r} would be {height:.3g} m above the floor; give rvec "
                    "and tvec from world to camera, in metres, with the world's z up"
                )
    covariance = Cameras.guessed(poses, sigma_m, sigma_rad).joint_covariance
    if calibration.joint_covariance is not None:
        numbers = np.array(calibration.joint_covariance)
        if numbers.size != covariance.size or not _is_definite(numbers.reshape(covariance.shape)):
            raise InputError(
                f"{path}: joint_covariance is no covariance of its {len(poses)} cameras with a "
                "pose; if you added or removed one, delete joint_covariance"
            )
        covariance = numbers.reshape(covariance.shape)
    return Cameras({c.name: c.state for c in calibration.cameras}, poses, covariance)


def _is_definite(matrix: np.ndarray) -> bool:
    return bool(np.allclose(matrix, matrix.T) and np.all(np.linalg.eigvalsh(matrix) > 0))
