"""The one way that image files are opened."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from driftcore.errors import InputError
from driftcore.text import read_bytes


def read_image(path: Path, *, as_stored: bool = False) -> NDArray[np.uint8]:
    """8-bit blue, green and red; or, `as_stored`, with the file's own channels and depth."""
    import cv2

    content = np.frombuffer(read_bytes(path), np.uint8)
    level = cv2.utils.logging.getLogLevel()
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    try:
        pixels = cv2.imdecode(content, cv2.IMREAD_UNCHANGED if as_stored else cv2.IMREAD_COLOR)
    except cv2.error:
        pixels = None
    finally:
        cv2.utils.logging.setLogLevel(level)
    if pixels is None:
        raise InputError(f"{path}: is not a whole image; save it as PNG, PGM, BMP or JPEG")
    return np.asarray(pixels)
