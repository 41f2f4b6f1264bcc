"""Writes timed pictures to a new PNG, GIF or MP4 file. The last is H.264, which browsers play."""

import contextlib
import math
import os
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from driftcore.errors import DeviceError, InputError, log

# The chosen frame rate of each file type. A PNG has none.
RATES_HZ = {".mp4": 30, ".gif": 10, ".png": 0}
# A GIF's width in pixels and its longest time, chosen because all its frames are held in memory.
_GIF_WIDTH, _LONGEST_GIF_S = 960, 60
# These are chosen.
_MOST_QUEUED = 8  # With so many pictures waiting to be encoded, `add` waits too.
_MOST_REPEATS = 300  # A picture that lasts for more frames is stored once, with its time.
_X264 = {"preset": "veryfast", "crf": "20"}
# How the colours are converted, in FFmpeg's numbers: by BT.601, which is its default, from sRGB.
_COLOURS = {"colorspace": 6, "color_primaries": 1, "color_trc": 13, "color_range": 1}

Pixels = NDArray[np.uint8]


class VideoWriter:
    """Each picture lasts until the next one's time, and a PNG keeps the last.

    Encoding goes on beside the caller. The file gets its name only once it is whole.
    """

    def __init__(self, path: Path) -> None:
        self.path, kind = path, path.suffix.lower()
        if kind not in RATES_HZ:
            raise InputError(f"{path}: should end in .mp4, .gif or .png")
        if path.exists():
            raise InputError(f"{path}: is there already; give a new name")
        self.rate_hz = RATES_HZ[kind]
        self._draft = path.with_name(f".{os.getpid()}-{path.name}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._draft.touch()
            self._draft.unlink()
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror})") from None
        self._encoder = _Mp4(self._draft) if kind == ".mp4" else _Gif(self._draft, path)
        self._thread = ThreadPoolExecutor(1)
        self._queued: deque[Future[None]] = deque()
        self._failure: BaseException | None = None
        self._held: Pixels | None = None
        self._held_from = 0

    @property
    def is_busy(self) -> bool:
        return len(self._queued) >= _MOST_QUEUED and not self._queued[0].done()

    def wants(self, time: float) -> bool:
        """Whether a picture of that time would begin a new frame."""
        return self._held is None or not self.rate_hz or self._frame_at(time) > self._held_from

    def add(self, pixels: Pixels, time: float) -> None:
        """Red, green and blue. All are scaled to the first one's size, which begins at zero."""
        if self.wants(time):
            if self._held is not None and self.rate_hz:
                self._encode_until(self._frame_at(time))
            self._held = pixels.copy()

    def close(self, length_s: float) -> None:
        if self._held is None:
            return
        try:
            if self.rate_hz:
                if (frames := max(round(length_s * self.rate_hz), 1)) > self._held_from:
                    self._encode_until(frames)
                self._thread.shutdown()
                failures = [self._failure, *(job.exception() for job in self._queued)]
                self._encoder.close()
                for failure in filter(None, failures):
                    raise failure
            else:
                Image.fromarray(self._held).save(self._draft)
            self._draft.rename(self.path)
        except OSError as error:
            with contextlib.suppress(OSError):
                self._draft.unlink()
            raise DeviceError(f"{self.path}: could not be written ({error.strerror})") from None

    def _frame_at(self, time: float) -> int:
        return math.floor(time * self.rate_hz + 1e-6)

    def _encode_until(self, frame: int) -> None:
        assert self._held is not None
        if len(self._queued) >= _MOST_QUEUED:
            self._failure = self._queued.popleft().exception() or self._failure
        frames, self._held_from = range(self._held_from, frame), frame
        self._queued.append(self._thread.submit(self._encoder.add, self._held, frames))


class _Mp4:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: Any = None
        self._stream: Any = None

    def add(self, pixels: Pixels, frames: range) -> None:
        import av

        if self._file is None:
            # With its index in front, it plays while it downloads.
            self._file = av.open(str(self._path.resolve()), "w", options={"movflags": "+faststart"})
            self._stream = stream = self._file.add_stream("libx264", RATES_HZ[".mp4"], _X264)
            stream.height, stream.width = (side // 2 * 2 for side in pixels.shape[:2])
            stream.pix_fmt, stream.codec_context.max_b_frames = "yuv420p", 0
            for key, value in _COLOURS.items():
                setattr(stream.codec_context, key, value)
        scaled = _scaled(pixels, (self._stream.width, self._stream.height))
        planes = np.asarray(cv2.cvtColor(scaled, cv2.COLOR_RGB2YUV_I420), np.uint8)
        for number in frames if len(frames) <= _MOST_REPEATS else (frames[0], frames[-1]):
            frame = av.VideoFrame.from_ndarray(planes, format="yuv420p")
            frame.pts = number
            self._file.mux(self._stream.encode(frame))

    def close(self) -> None:
        if self._file:
            with self._file:
                self._file.mux(self._stream.encode(None))


class _Gif:
    def __init__(self, path: Path, name: Path) -> None:
        self._path, self._name = path, name
        self._pictures: list[Image.Image] = []
        self._durations_ms: list[int] = []

    def add(self, pixels: Pixels, frames: range) -> None:
        rate, (height, width) = RATES_HZ[".gif"], pixels.shape[:2]
        if (most := _LONGEST_GIF_S * rate) in frames:
            log.warning(f"{self._name}: a GIF ends after a minute; raise the speed, or use .mp4")
        if kept := range(frames.start, min(frames.stop, most)):
            scale = min(_GIF_WIDTH / width, 1)
            size = round(scale * width), round(scale * height)
            picture = Image.fromarray(
                _scaled(pixels, self._pictures[0].size if self._pictures else size)
            )
            self._pictures.append(picture.quantize(method=Image.Quantize.FASTOCTREE))
            self._durations_ms.append(len(kept) * 1000 // rate)

    def close(self) -> None:
        first, *rest = self._pictures
        durations = self._durations_ms if rest else self._durations_ms[0]
        first.save(self._path, save_all=True, append_images=rest, duration=durations, loop=0)


def _scaled(pixels: Pixels, size: tuple[int, int]) -> Pixels:
    return np.asarray(cv2.resize(pixels, size, interpolation=cv2.INTER_AREA), np.uint8)
