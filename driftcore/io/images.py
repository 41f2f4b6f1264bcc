"""The one way that image files are opened."""

import contextlib
import importlib
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from driftcore.bounds import TooLargeError, check_pixels
from driftcore.errors import InputError
from driftcore.io.text import read_bytes

_FORMATS = ("Png", "Jpeg", "Ppm", "Bmp", "Tiff", "Gif", "WebP")
"""The formats whose headers are read, as Pillow names them."""


def read_image(path: Path, *, as_stored: bool = False) -> NDArray[np.uint8]:
    """8-bit blue, green and red; or, `as_stored`, with the file's own channels and depth."""
    try:
        pixels = decode_image(np.frombuffer(read_bytes(path), np.uint8), as_stored=as_stored)
    except TooLargeError as error:
        raise InputError(f"{path}: {error}; crop it or scale it down") from None
    if pixels is None:
        raise InputError(f"{path}: is not a whole image; save it as PNG, PGM, BMP or JPEG")
    return pixels


def decode_image(
    content: NDArray[np.uint8], *, as_stored: bool = False
) -> NDArray[np.uint8] | None:
    """None if it is no whole image; a `TooLargeError` if its header says so."""
    import cv2

    if (size := _stated_size(content.tobytes())) is None:
        return None
    check_pixels(*size)
    with opencv_quiet(), contextlib.suppress(cv2.error):
        pixels = cv2.imdecode(content, cv2.IMREAD_UNCHANGED if as_stored else cv2.IMREAD_COLOR)
        return None if pixels is None else np.asarray(pixels)
    return None


def _stated_size(content: bytes) -> tuple[int, int] | None:
    """OpenCV cannot read a header alone, and Pillow's `open` has a limit and warning of its own."""
    for name in _FORMATS:
        header = getattr(importlib.import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")
        with contextlib.suppress(Exception):  # The file may be of another format, or damaged.
            return header(io.BytesIO(content)).size
    return None


@contextlib.contextmanager
def opencv_quiet() -> Iterator[None]:
    """For where a failure gets a message of our own."""
    import cv2

    level = cv2.utils.logging.getLogLevel()
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        yield
    finally:
        cv2.utils.logging.setLogLevel(level)


def as_grey(pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
    import cv2

    return pixels if pixels.ndim == 2 else np.asarray(cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY))
