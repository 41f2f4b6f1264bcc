"""The ASL layout of the EuRoC MAV data sets: mav0/imu0 and mav0/cam0, each with a sensor.yaml.

The EuRoC MAV data sets are by Burri et al. Any data set in their ASL layout is read.

- The IMU's samples are in `imu0/data.csv`. Its `sensor.yaml` gives the noise and the random walk,
  where a value of 0 counts as not given. The IMU's other keys keep their defaults.
- The frames' stamps come from `cam0/data.csv`, or else from the names of the image files.
- The camera's `sensor.yaml` gives its mount and its lens, which is a pinhole with radial-tangential
  or equidistant distortion.
- The truth is `state_groundtruth_estimate0`, or else the only file in a folder `groundtruth` beside
  `mav0`.
"""

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field

from driftcore.arrays import Floats
from driftcore.errors import InputError, log
from driftcore.geometry.lens import DistortionModel
from driftcore.geometry.trajectory import Trajectory
from driftcore.io.table_layout import find_separator, is_comment, split_cells
from driftcore.io.tables import ENDLESS, read_blocks, read_table
from driftcore.io.text import CUT_OFF, read_lines, warn_skipped
from driftcore.io.yaml_files import FlatMatrix, YamlKeys, read_yaml
from driftcore.sensors import ImuSensor, PinholeCamera
from driftcore.settings import validate
from hardware.logs.sequences import (
    Frames,
    ImageSequence,
    Samples,
    SequenceOptions,
    camera_mount,
    checked_rotation,
    find_sequence,
    the_camera,
    the_sequence,
)
from hardware.logs.truth_files import read_truth

_MARKER = "imu0/data.csv"
_COLUMNS = "nanoseconds", "wx", "wy", "wz", "ax", "ay", "az"
_IMAGE_SUFFIXES = ".png", ".jpg", ".jpeg", ".pgm", ".bmp", ".tif", ".tiff"
_NANOSECONDS = re.compile(r"(?<!\d)\d{9,20}(?!\d)")
_Transform = Annotated[
    list[Annotated[float, Field(ge=-1e6, le=1e6)]],
    Field(min_length=16, max_length=16),
    FlatMatrix,
]


class _ImuFile(YamlKeys):
    T_BS: _Transform = np.eye(4).ravel().tolist()
    gyroscope_noise_density: float = 0.0
    gyroscope_random_walk: float = 0.0
    accelerometer_noise_density: float = 0.0
    accelerometer_random_walk: float = 0.0


class _CameraFile(YamlKeys):
    model_config = ConfigDict(allow_inf_nan=False)

    T_BS: _Transform
    resolution: tuple[int, int]
    camera_model: Literal["pinhole"] = "pinhole"
    intrinsics: tuple[float, float, float, float]
    distortion_model: DistortionModel = "radial-tangential"
    distortion_coefficients: tuple[float, ...] = ()


def recognizes(path: Path) -> bool:
    return bool(find_sequence(path, _MARKER))


def open_sequence(path: Path, options: SequenceOptions) -> ImageSequence:
    """The body frame is the IMU's."""
    folder = the_sequence(path, _MARKER)
    imu, imu_in_body = _read_imu(folder / "imu0/sensor.yaml")
    camera, frames = None, []
    if eye := the_camera(folder, "cam[0-9]*", options):
        camera, frames = _read_camera(eye / "sensor.yaml", imu_in_body), _read_frames(eye)
    samples = _read_samples(folder / _MARKER)
    return ImageSequence(folder, options, imu, samples, camera, frames, _read_truth(folder))


def _read_samples(path: Path) -> Samples:
    """Only the stamps are held, unless rows have to be sorted or left out."""
    stamps, is_finite = [], True
    for block in read_blocks(path, _COLUMNS):
        is_finite &= bool(np.all(np.abs(block.values) < ENDLESS))
        stamps.append(block.stamps().copy())
    times = np.concatenate(stamps)
    steps = np.diff(times[np.abs(times) < ENDLESS])
    step = float(np.median(np.abs(steps))) if len(steps) else 1e9
    ticks = 1.0 if 1e-5 < step < 1 else 1e9  # A copy may have its stamps in seconds, or as dates.
    if step / ticks < 1e-6:
        raise InputError(f"{path}: the stamps should be whole nanoseconds; copy the file again")
    if is_finite and np.all(times > 0) and np.all(steps >= 0):

        def rows() -> Iterator[Floats]:
            for block in read_blocks(path, _COLUMNS, warns=False):
                yield from block.values[:, 1:]

        return Samples(times / ticks, rows)
    values = read_table(path, _COLUMNS, warns=False).finite().in_time_order(ticks).values
    return Samples(values[:, 0], lambda: values[:, 1:])


def _read_imu(path: Path) -> tuple[ImuSensor, Floats]:
    """A figure that is zero or absurd counts as not given."""
    if not path.exists():
        log.warning(f"{path}: is missing, so the IMU is taken to be a cheap one")
    file = validate(_ImuFile, read_yaml(path) if path.exists() else {}, str(path))
    figures = {
        "gyro_noise_rad_s": file.gyroscope_noise_density,
        "gyro_walk_rad_s": file.gyroscope_random_walk,
        "accel_noise_m_s2": file.accelerometer_noise_density,
        "accel_walk_m_s2": file.accelerometer_random_walk,
    }
    given = {key: value for key, value in figures.items() if 0 < value < 10}
    return validate(ImuSensor, given, str(path)), _rigid(file.T_BS, path)


def _read_camera(path: Path, imu_in_body: Floats) -> PinholeCamera:
    file = validate(_CameraFile, read_yaml(path), str(path))
    imu_to_camera = np.asarray(np.linalg.solve(_rigid(file.T_BS, path), imu_in_body), float)
    keys: dict[str, Any] = {
        "size_px": file.resolution,
        "focal_px": file.intrinsics[:2],
        "centre_px": file.intrinsics[2:],
        "distortion": file.distortion_coefficients,
        "distortion_model": file.distortion_model,
        "mount": camera_mount(imu_to_camera),
    }
    return validate(PinholeCamera, keys, str(path))


def _rigid(numbers: list[float], path: Path) -> Floats:
    transform = np.reshape(numbers, (4, 4))
    transform[:3, :3] = checked_rotation(transform[:3, :3], f"{path}: T_BS")
    transform[3] = 0, 0, 0, 1
    return transform


def _read_frames(folder: Path) -> Frames:
    """A file's name is its stamp, which serves where the list is missing or was rounded."""
    path = folder / "data.csv"
    frames: Frames = []
    for number, line in enumerate(read_lines(path) if path.exists() else (), start=1):
        cells = [] if is_comment(line) else split_cells(line, find_separator([line]))
        names = [PureWindowsPath(c).name for c in cells if c.lower().endswith(_IMAGE_SUFFIXES)]
        whole = [re.sub(r"[.,]0*$", "", cell) for cell in cells]
        stamps = [*filter(_NANOSECONDS.fullmatch, whole), *_NANOSECONDS.findall(" ".join(names))]
        stamps += [cell for cell in cells if re.fullmatch(r"\d[.,]\d{12,19}[eE]\+?\d\d", cell)]
        if names and stamps:
            frames.append((float(stamps[0].replace(",", ".")) / 1e9, folder / "data" / names[0]))
        elif frames and not line.endswith("\n") and line.lstrip('" ')[:1].isdigit():
            warn_skipped(path, [number], CUT_OFF)
        elif names or stamps:
            raise InputError(
                f"{path}, line {number}: should be whole nanoseconds and a file's name; mend it"
            )
    if frames:
        return frames
    log.warning(f"{path}: lists no frames")
    named = ((_NANOSECONDS.search(file.stem), file) for file in sorted(folder.glob("data/[!.]*")))
    return [(int(stamp[0]) / 1e9, file) for stamp, file in named if stamp]


def _read_truth(folder: Path) -> Trajectory | None:
    path = folder / "state_groundtruth_estimate0/data.csv"
    if not path.exists() and folder.resolve().name == "mav0":
        others = list(folder.resolve().parent.glob("groundtruth/[!.]*"))
        path = others[0] if len(others) == 1 else path
    try:
        return read_truth(path) if path.exists() else None
    except InputError as error:
        log.warning(f"going on without the truth: {error}")
        return None
