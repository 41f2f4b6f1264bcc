"""Live cameras, and video files that play as if they were."""

import threading
import time
from dataclasses import replace
from typing import Any

from driftcore.errors import DeviceError
from driftcore.interfaces.source import Channel
from driftcore.io.images import opencv_quiet
from driftcore.sensors.rig import SensorTables
from hardware.live.device import Deliver, Device, host_time
from hardware.rigs.device_configs import CameraConfig, VideoConfig
from hardware.video import VideoLog, open_capture, picture, the_sensor

_MOST_BUFFERED = 8
"""The most frames that are discarded to reach the newest one. The number is chosen."""
_AT_ONCE_S = 0.002
"""A frame that comes sooner than this was waiting in the driver's buffer. It is chosen."""
_RETRY_S = 0.2
"""The pause before a camera that failed is opened again. It is chosen."""


class LiveCamera(Device):
    """Frames are taken as fast as they come, so that none grows old in the driver's buffer."""

    latency_s = 0.15

    def __init__(self, name: str, config: CameraConfig, tables: SensorTables) -> None:
        super().__init__(name, tables, config.patience_s)
        self._config, self._sensor = config, the_sensor(name, tables, len(config.paths))
        self._captures: list[Any] = []
        self._count = 0
        if (missing := self._open()) is not None:
            raise DeviceError(
                f"{name}: the camera {missing} cannot be opened; plug it in, close the program "
                f"that is using it, or correct {name}.path"
            )

    def listen(self, deliver: Deliver, stopping: threading.Event) -> None:
        while not stopping.is_set():
            stamps = [self._grab_newest(capture) for capture in self._captures]
            with opencv_quiet():
                frames = [capture.retrieve() for capture in self._captures if None not in stamps]
            if frames and all(is_whole for is_whole, _ in frames):
                self._count += 1
                deliver(picture(stamps[0] or 0.0, self._sensor, [pixels for _, pixels in frames]))
            elif not stopping.wait(_RETRY_S):
                self.close()
                self._open()

    def why_silent(self) -> str:
        return f"the camera {self._config.paths[0]} gives no frames; check its cable"

    def close(self) -> None:
        while self._captures:
            self._captures.pop().release()

    def channels(self) -> list[Channel]:
        return [Channel(str(p), "camera", self._count, self._sensor) for p in self._config.paths]

    def _open(self) -> int | str | None:
        """The path that failed, if one did."""
        import cv2

        size = self.tables[self._sensor].get("size_px")
        for path in self._config.paths:
            if (capture := open_capture(path)) is None:
                self.close()
                return path
            self._captures.append(capture)
            if self._config.fourcc:
                capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*self._config.fourcc))
            if size:
                capture.set(cv2.CAP_PROP_FRAME_WIDTH, size[0])
                capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size[1])
            if self._config.rate_hz:
                capture.set(cv2.CAP_PROP_FPS, self._config.rate_hz)
        return None

    @staticmethod
    def _grab_newest(capture: Any) -> float | None:
        """The time of capture: the driver's if it keeps one, as V4L2 does, or else the present."""
        import cv2

        for _ in range(_MOST_BUFFERED):
            asked = time.monotonic()
            if not capture.grab():
                return None
            now = time.monotonic()
            if now - asked > _AT_ONCE_S:
                break
        stamp = capture.get(cv2.CAP_PROP_POS_MSEC) / 1e3
        return host_time(stamp if 0 <= now - stamp < 1 else now)


class PlayedVideo(Device):
    """At the file's own pace, from the moment that the run starts."""

    latency_s = LiveCamera.latency_s

    def __init__(self, name: str, config: VideoConfig, tables: SensorTables, origin: str) -> None:
        super().__init__(name, tables, config.patience_s)
        self._video, self._path = VideoLog(name, config, tables, origin), config.paths[0]

    def listen(self, deliver: Deliver, stopping: threading.Event) -> None:
        offset: float | None = None
        for frame in self._video.raw_readings():
            offset = host_time() - frame.time if offset is None else offset
            if stopping.wait(max(frame.time + offset - host_time(), 0)):
                return
            deliver(replace(frame, time=frame.time + offset))

    def why_silent(self) -> str:
        return f"{self._path} has ended; set a shorter duration_s"

    def close(self) -> None:
        pass

    def channels(self) -> list[Channel]:
        return self._video.channels()
