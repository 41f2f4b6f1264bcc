"""KITTI's raw recordings: a drive's oxts and image_0N folders, and the day's calibration files.

KITTI's raw recordings are by Geiger, Lenz, Stiller and Urtasun.

- The IMU's samples are the columns `wx` to `wz` and `ax` to `az` in `oxts`.
- The frames are in `image_00`, and `timestamps.txt` is read as UTC.
- The three files `calib_*.txt` give the lens and the mount. They may be in the drive's folder or in
  the one above it. The size of the frames shows whether they are rectified.
- The truth is the OXTS unit's own attitude and position.
- The rig allows for a gyro bias of 1°/s, which is far above the real one, a scale error of 0.1 %,
  and an accelerometer bias of 0.05 m/s².

KITTI's angular rates lag its attitude by about half of their period of 0.1 s. The reader leaves the
stamps as they were published. `--set rig.imu.averaged=true` allows for the lag.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from driftcore.arrays import Floats
from driftcore.errors import InputError, log
from driftcore.geometry.trajectory import Trajectory
from driftcore.io.images import read_image
from driftcore.io.table_layout import find_separator, split_cells, to_seconds
from driftcore.io.tables import read_table
from driftcore.io.text import CUT_OFF, read_lines, read_text, warn_skipped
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

_MARKER = "oxts/timestamps.txt"
_OXTS_VALUES = 30
"""The numbers in one OXTS record, as KITTI's dataformat.txt lists them."""
_ATTITUDE, _FORCE, _RATE = slice(3, 6), slice(11, 14), slice(17, 20)
"""Where a record has roll, pitch and yaw, the specific force and the angular rate."""
_EARTH_RADIUS_M = 6378137.0
"""The equatorial radius of WGS 84."""
# The unit's own bias is near zero. This one allows for a copy that somebody has degraded.
_OXTS = ImuSensor(gyro_bias_deg_s=1.0, gyro_scale_sigma=0.001, accel_bias_m_s2=0.05)


def recognizes(path: Path) -> bool:
    return bool(find_sequence(path, _MARKER))


def open_sequence(path: Path, options: SequenceOptions) -> ImageSequence:
    """The body frame is the OXTS unit's."""
    drive = the_sequence(path, _MARKER)
    times, oxts = _read_oxts(drive / "oxts")
    camera, frames = None, []
    if eye := the_camera(drive, "image_[0-9][0-9]", options):
        frames = _listed(eye, ".png")
        if first := next((file for _, file in frames if file.is_file()), None):
            camera = _read_camera(drive, eye.name[-2:], first)
    samples = Samples(times, lambda: np.hstack([oxts[:, _RATE], oxts[:, _FORCE]]))
    truth = _trajectory(times, oxts) if len(times) else None
    return ImageSequence(drive, options, _OXTS, samples, camera, frames, truth)


def _listed(folder: Path, suffix: str) -> Frames:
    """Each line of timestamps.txt is one file's, and is empty where that was not recorded.

    KITTI names no time zone, so its times are read as UTC.
    """
    path, times, notes = folder / "timestamps.txt", dict[int, float](), []
    first, widths, is_titled = 1, set[int](), False
    for number, line in enumerate(read_lines(path), start=1):
        text = line.strip("\"',; \t\n")
        if not re.match(r"\d+[-/.:,]\d|\d+$|$", text) or (not text and is_titled and not times):
            notes += [number] if times else []
            first, is_titled = (first, is_titled) if times else (number + 1, True)
        elif text and not line.endswith("\n") and len(text) < min(widths, default=0):
            warn_skipped(path, [number], CUT_OFF)
        elif text:
            if (time := to_seconds(text)) is None or notes:
                raise InputError(
                    f"{path}, line {notes[0] if notes else number}: should be a time such as "
                    "2011-09-26 13:04:32.351950336; mend it"
                )
            times[number - first] = time
            widths.add(len(text))
    warn_skipped(path, notes, "of text below the table")
    files = [folder / f"data/{index:010}{suffix}" for index in times]
    present = sorted(folder.glob(f"data/[!.]*{suffix}"))
    # With a file for each time, neither empty rows nor the files' names can mislead.
    return list(zip(times.values(), present if len(present) == len(files) else files, strict=True))


def _read_oxts(folder: Path) -> tuple[Floats, Floats]:
    """Times that increase, and the rows for them."""
    listed, rows = _listed(folder, ".txt"), {}
    for time, file in listed:
        if file.is_file() and len(table := read_table(file).finite()):
            if file == listed[-1][1] and table.values.size < _OXTS_VALUES:
                continue  # The recording was cut off within this file.
            if table.values.shape != (1, _OXTS_VALUES):
                raise table.error(0, f"should be one line of {_OXTS_VALUES} values; copy it again")
            rows[time] = table.values[0]
    if lacking := len(listed) - len(rows):
        log.warning(f"{folder}: skipped {lacking} samples that are missing, cut off or repeated")
    times = sorted(rows)
    return np.array(times), np.reshape([rows[time] for time in times], (-1, _OXTS_VALUES))


def _trajectory(times: Floats, oxts: Floats) -> Trajectory:
    """East, north and up from the first sample, by a Mercator projection."""
    from scipy.spatial.transform import Rotation

    latitudes, longitudes = np.radians(oxts[:, :2].T.clip([[-89], [-180]], [[89], [180]]))
    radius = _EARTH_RADIUS_M * math.cos(latitudes[0])
    places = np.column_stack(
        [radius * longitudes, radius * np.arcsinh(np.tan(latitudes)), oxts[:, 2]]
    )
    quaternions = Rotation.from_euler("xyz", oxts[:, _ATTITUDE]).as_quat()
    return Trajectory(times, places - places[0], quaternions)


def _read_camera(drive: Path, number: str, frame: Path) -> PinholeCamera:
    """A frame's size tells whether it is rectified (a sync drive) or not (an extract)."""
    cameras = _Calibration(drive, "calib_cam_to_cam.txt")
    imu_to_first = _Calibration(drive, "calib_velo_to_cam.txt").rigid("R", "T")
    imu_to_first = imu_to_first @ _Calibration(drive, "calib_imu_to_velo.txt").rigid("R", "T")
    rows, columns = read_image(frame).shape[:2]
    keys: dict[str, Any] = {"size_px": (columns, rows)}
    if cameras.numbers(f"S_rect_{number}", 2).tolist() == [columns, rows]:
        projection = cameras.numbers(f"P_rect_{number}", 12).reshape(3, 4)
        matrix, from_first = projection[:, :3], cameras.rigid("R_rect_00")
        from_first[0, 3] = projection[0, 3] / (projection[0, 0] or 1)
    elif cameras.numbers(f"S_{number}", 2).tolist() == [columns, rows]:
        matrix = cameras.numbers(f"K_{number}", 9).reshape(3, 3)
        from_first = cameras.rigid(f"R_{number}", f"T_{number}")
        keys["distortion"] = cameras.numbers(f"D_{number}", 5).tolist()
    else:
        raise InputError(
            f"{frame}: is {columns} x {rows} px, which {cameras.path} has no lens for; "
            "use the calibration of the same day"
        )
    keys["focal_px"], keys["centre_px"] = matrix.diagonal()[:2].tolist(), matrix[:2, 2].tolist()
    keys["mount"] = camera_mount(from_first @ imu_to_first)
    return validate(PinholeCamera, keys, str(cameras.path))


class _Calibration:
    """A file of lines `key: numbers`, in the drive's folder or the one above."""

    def __init__(self, drive: Path, name: str) -> None:
        folders = drive, drive.resolve().parent
        found = [file for folder in folders for file in sorted(folder.glob(f"*{name}"))]
        # Failing the exact name, a name with a prefix will do.
        found = [file for file in found if file.name == name] or found
        if not found or len({f.name for f in found}) > 1:
            raise InputError(
                f"{folders[1] / name}: is missing; unpack the day's calibration beside the drive"
            )
        self.path = found[0]
        lines = (line.partition(":") for line in read_text(self.path).split("\n"))
        self._values = {key.strip('" \t').lower(): value for key, _, value in lines}

    def numbers(self, key: str, count: int) -> Floats:
        line = self._values.get(key.lower(), "").lstrip('"')
        cells = filter(None, split_cells(line, find_separator([line])))
        try:
            numbers = np.array([cell.replace(",", ".") for cell in cells], float)
        except ValueError:
            numbers = np.empty(0)
        if len(numbers) != count or not np.all(np.abs(numbers) < 1e9):
            raise InputError(f"{self.path}: {key} should be {count} numbers; copy the file again")
        return numbers

    def rigid(self, rotation: str, shift: str | None = None) -> Floats:
        transform, matrix = np.eye(4), self.numbers(rotation, 9).reshape(3, 3)
        transform[:3, :3] = checked_rotation(matrix, f"{self.path}: {rotation}")
        transform[:3, 3] = self.numbers(shift, 3) if shift else 0
        return transform
