"""Writes pictures to a new PNG, MP4 or GIF file."""

import contextlib
import os
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from driftcore.errors import DeviceError, InputError, log
from driftcore.io.images import opencv_quiet

# The chosen frame rate of each file type. A PNG has none.
RATES_HZ = {".mp4": 30, ".gif": 10, ".png": 0}
# A GIF's width in pixels and its most frames, chosen because all its frames are held in memory.
_GIF_WIDTH, _MOST_GIF_FRAMES = 960, 600


class VideoWriter:
    """A PNG keeps the last picture. The file gets its name only once it is whole."""

    def __init__(self, path: Path) -> None:
        self.path, self._kind = path, path.suffix.lower()
        if self._kind not in RATES_HZ:
            raise InputError(f"{path}: should end in .mp4, .gif or .png")
        if path.exists():
            raise InputError(f"{path}: is there already; give a new name")
        self.rate_hz = RATES_HZ[self._kind]
        self._draft = path.with_name(f".{os.getpid()}-{path.name}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._draft.touch()
            self._draft.unlink()
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror})") from None
        self._size: tuple[int, int] | None = None
        self._video: Any = None
        self._frames: list[Image.Image] = []

    def add(self, pixels: NDArray[np.uint8]) -> None:
        """Red, green and blue. All are scaled to the first one's size."""
        if self._size is None:
            scale = min(_GIF_WIDTH / pixels.shape[1], 1) if self._kind == ".gif" else 1
            self._size = (
                round(scale * pixels.shape[1]) // 2 * 2,
                round(scale * len(pixels)) // 2 * 2,
            )
        if self._kind == ".png":
            self._frames = [Image.fromarray(pixels.copy())]
            return
        scaled = cv2.resize(pixels, self._size, interpolation=cv2.INTER_AREA)
        if self._kind == ".mp4":
            if self._video is None:
                with opencv_quiet():
                    codec = cv2.VideoWriter.fourcc(*"mp4v")
                    self._video = cv2.VideoWriter(str(self._draft), codec, self.rate_hz, self._size)
            self._video.write(cv2.cvtColor(scaled, cv2.COLOR_RGB2BGR))
        elif len(self._frames) < _MOST_GIF_FRAMES:
            self._frames.append(Image.fromarray(scaled).quantize(method=Image.Quantize.FASTOCTREE))
            if len(self._frames) == _MOST_GIF_FRAMES:
                log.warning(f"{self.path}: a GIF ends after a minute; raise the speed, or use .mp4")

    def close(self) -> None:
        if self._size is None:
            return
        try:
            if self._video is not None:
                self._video.release()
            elif self._kind == ".gif":
                first, *rest = self._frames
                first.save(self._draft, save_all=True, append_images=rest, duration=100, loop=0)
            else:
                self._frames[0].save(self._draft)
            self._draft.rename(self.path)
        except OSError as error:
            with contextlib.suppress(OSError):
                self._draft.unlink()
            raise DeviceError(f"{self.path}: could not be written ({error.strerror})") from None
