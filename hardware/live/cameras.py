"""Live cameras, and video files that play as if they were."""

import contextlib
import threading
from dataclasses import replace
from typing import Any

from driftcore.errors import DeviceError
from driftcore.interfaces.source import Channel
from driftcore.io.images import opencv_quiet
from driftcore.sensors import Reading
from driftcore.sensors.rig import SensorTables
from hardware.live.captures import Grab, Grabber, NoFrameError
from hardware.live.device import Deliver, Device, host_time
from hardware.rigs.device_configs import CameraConfig, VideoConfig
from hardware.video import VideoLog, open_capture, picture, the_sensor

_MOST_SKEW_S = 0.005
"""A pair whose stamps are further apart was not taken on one trigger. It is chosen."""
_RETRY_S = 0.2
"""The pause before a camera that failed is opened again. It is chosen."""


class LiveCamera(Device):
    """Frames are taken as fast as they come, so that none grows old in the driver's buffer."""

    latency_s = 0.15

    def __init__(self, name: str, config: CameraConfig, tables: SensorTables) -> None:
        super().__init__(name, tables, config.patience_s)
        self._config, self._sensor = config, the_sensor(name, tables, len(config.paths))
        self._captures: list[Any] = []
        self._count = self._unmatched = self._skewed = 0
        if (missing := self._open()) is not None:
            raise DeviceError(
                f"{name}: the camera {missing} cannot be opened; plug it in, close the program "
                f"that is using it, or correct {name}.path"
            )

    def listen(self, deliver: Deliver, stopping: threading.Event) -> None:
        while not stopping.is_set():
            with contextlib.suppress(NoFrameError):
                grabber = Grabber(self._captures)
                while self._captures and not stopping.is_set():
                    if grabs := grabber.grab():
                        deliver(self._retrieve(grabs))
                    else:
                        self._unmatched += 1
            if not stopping.wait(_RETRY_S):
                self.close()
                self._open()

    def why_silent(self) -> str:
        if self._unmatched:
            return "its cameras give no frames of the same time; give them one rate and trigger"
        return f"the camera {self._config.paths[0]} gives no frames; check its cable"

    def notes(self) -> list[str]:
        notes = []
        if self._unmatched:
            notes.append(f"{self._unmatched} frames of {self._sensor!r} found no partner in time")
        if self._skewed:
            notes.append(
                f"{self._skewed} of {self._count} pairs of {self._sensor!r} were taken over "
                f"{1e3 * _MOST_SKEW_S:g} ms apart; give the cameras one trigger"
            )
        return notes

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

    def _retrieve(self, grabs: list[Grab]) -> Reading:
        with opencv_quiet():
            frames = [capture.retrieve() for capture in self._captures]
        if not all(is_whole for is_whole, _ in frames):
            raise NoFrameError
        stamps = [grab.time for grab in grabs if grab.is_stamped] or [0.0]
        self._count += 1
        self._skewed += max(stamps) - min(stamps) > _MOST_SKEW_S
        return picture(host_time(grabs[0].time), self._sensor, [pixels for _, pixels in frames])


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
