"""Cameras and video files, through OpenCV."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from driftcore.bounds import TooLargeError, check_pixels
from driftcore.errors import InputError, log
from driftcore.interfaces.source import Channel, Source
from driftcore.io.images import opencv_quiet
from driftcore.sensors import Image, ImagePair, Reading
from driftcore.sensors.registry import reading_type_of
from driftcore.sensors.rig import SensorTables, build_rig
from hardware.rigs.device_configs import VideoConfig


def open_capture(place: int | str) -> Any:
    """None if it cannot be opened."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    import cv2

    with opencv_quiet():
        capture = cv2.VideoCapture(place)
    return capture if capture.isOpened() else None


def the_sensor(name: str, tables: SensorTables, cameras: int) -> str:
    """The one sensor that a camera device feeds."""
    if len(tables) != 1:
        raise InputError(f'{name}: feeds one sensor; name it, as sensors = ["camera"]')
    ((sensor, table),) = tables.items()
    if reading_type_of(table) is not (ImagePair if cameras == 2 else Image):
        raise InputError(
            f"{name}: {sensor!r} gives {reading_type_of(table).label}; a camera needs one path and "
            'output = "frames", and a stereo sensor two paths and output = "images"'
        )
    return sensor


def picture(time: float, sensor: str, frames: Sequence[Any]) -> Reading:
    return ImagePair(time, sensor, *frames) if len(frames) == 2 else Image(time, sensor, *frames)


def _next_frames(captures: Sequence[Any]) -> list[Any]:
    """One of each, or none."""
    frames = [capture.read() for capture in captures]
    return [pixels for _, pixels in frames] if all(is_read for is_read, _ in frames) else []


class VideoLog(Source):
    """Every frame, at the time that the file gives it."""

    def __init__(self, name: str, config: VideoConfig, tables: SensorTables, origin: str) -> None:
        super().__init__(build_rig(tables, origin))
        self._config, self._sensor = config, the_sensor(name, tables, len(config.paths))
        self._count = 0
        for capture in self._open():
            capture.release()

    def raw_readings(self) -> Iterator[Reading]:
        import cv2

        captures, time, self._count = self._open(), 0.0, 0
        period = 1 / max(captures[0].get(cv2.CAP_PROP_FPS), 1.0)
        stated = captures[0].get(cv2.CAP_PROP_FRAME_COUNT)
        try:
            while pixels := _next_frames(captures):
                stamp = captures[0].get(cv2.CAP_PROP_POS_MSEC) / 1e3
                time = stamp if stamp > time else time + period * bool(self._count)
                self._count += 1
                yield picture(round(self._config.start_s + time, 6), self._sensor, pixels)
        finally:
            for capture in captures:
                capture.release()
        if self._count < 0.98 * stated:
            log.warning(f"{self._config.paths[0]}: ends after {self._count} of {stated:.0f} frames")

    def channels(self) -> list[Channel]:
        names = (Path(str(path)).name for path in self._config.paths)
        return [Channel(name, "video", self._count, self._sensor) for name in names]

    def _open(self) -> list[Any]:
        return [_open_file(str(path)) for path in self._config.paths]


def _open_file(path: str) -> Any:
    import cv2

    if not Path(path).is_file():
        raise InputError(f"{path}: no such file; check the path")
    if (capture := open_capture(path)) is None:
        raise InputError(f"{path}: is not a video that OpenCV reads; convert it to MP4")
    width, height = capture.get(cv2.CAP_PROP_FRAME_WIDTH), capture.get(cv2.CAP_PROP_FRAME_HEIGHT)
    try:
        check_pixels(int(width), int(height))
    except TooLargeError as error:
        raise InputError(f"{path}: {error}; scale it down") from None
    return capture
