"""The pixels of Image and CompressedImage messages.

| kind | encodings |
|---|---|
| grey | `mono8`, `mono16`, `8UC1`, `16UC1` |
| colour | `rgb`, `bgr`, `rgba` and `bgra`, of 8 or 16 bits |
| colour, read as blue, green, red | `8UC3`, `8UC4`, `16UC3`, `16UC4` |
| Bayer | all four patterns, of 8 or 16 bits |
| YUV | `uyvy` (`yuv422`), `yuyv` (`yuv422_yuy2`), `nv12`, `nv21`, `nv24` |

Rows may be padded, and numbers may be big-endian. Of 16 bits, the upper 8 are kept. So the images
of a camera that fills only the lower 10 or 12 bits look dark.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftcore.bounds import check_pixels
from driftcore.io.images import decode_image
from hardware.ros.messages import COMPRESSED_IMAGE

# Each encoding of 8 bits has its channels, and OpenCV's conversion to blue, green and red. OpenCV's
# Bayer names start one row and one column further in than those of ROS.
_ENCODINGS = {
    "bgr8": (3, None),
    "8uc3": (3, None),
    "rgb8": (3, "RGB2BGR"),
    "bgra8": (4, "BGRA2BGR"),
    "8uc4": (4, "BGRA2BGR"),
    "rgba8": (4, "RGBA2BGR"),
    "mono8": (1, "GRAY2BGR"),
    "8uc1": (1, "GRAY2BGR"),
    "yuv422": (2, "YUV2BGR_UYVY"),
    "uyvy": (2, "YUV2BGR_UYVY"),
    "yuv422_yuy2": (2, "YUV2BGR_YUY2"),
    "yuyv": (2, "YUV2BGR_YUY2"),
    "yuy2": (2, "YUV2BGR_YUY2"),
    "bayer_rggb8": (1, "BayerBG2BGR"),
    "bayer_bggr8": (1, "BayerRG2BGR"),
    "bayer_gbrg8": (1, "BayerGR2BGR"),
    "bayer_grbg8": (1, "BayerGB2BGR"),
    "nv12": (1, "YUV2BGR_NV12"),
    "nv21": (1, "YUV2BGR_NV21"),
}
_ROWS_PER_ROW = {"nv12": 1.5, "nv21": 1.5, "nv24": 3}
"""In these, a plane of colours follows that of brightness, so the data has more rows."""


def colour_pixels(message: Any) -> NDArray[np.uint8]:
    """Of 16 bits, the upper 8 are kept."""
    if message.__msgtype__ == COMPRESSED_IMAGE:
        return _decompressed(message)
    stated = message.encoding.strip().lower()
    if stated in _ROWS_PER_ROW:
        return _from_planes(message, stated)
    encoding = re.sub(r"^(8|16)u$", r"\1uc1", stated).replace("16", "8")
    if encoding not in _ENCODINGS:
        raise ValueError(
            f"has the encoding {message.encoding[:20]!r}, and not colour or grey of 8 or 16 bits"
        )
    channels, _ = _ENCODINGS[encoding]
    if "16" in stated:
        return _as_bgr((stored_pixels(message, "u2", channels) >> 8).astype(np.uint8), encoding)
    return _as_bgr(stored_pixels(message, "u1", channels), encoding)


def _from_planes(message: Any, encoding: str) -> NDArray[np.uint8]:
    """The layouts are those of V4L2. Some drivers state a step that counts both planes."""
    height, width, share = message.height, message.width, _ROWS_PER_ROW[encoding]
    check_pixels(width, height)
    rows = int(height * share)
    step = min(message.step, len(message.data) // max(rows, 1))
    if not (height and 0 < width <= step):
        raise ValueError("has fewer pixels than its size says")
    planes = message.data[: rows * step].reshape(rows, step)
    if encoding != "nv24":
        if height % 2:
            raise ValueError(f"has a size that {encoding} cannot have")
        return _as_bgr(planes[:, :width], encoding)
    # OpenCV converts this range of YUV only with shared colours, so each pixel becomes a pair.
    colours = planes[height:].reshape(height, step, 2)[:, :width]
    pairs = np.stack([planes[:height, :width].repeat(2, axis=1), colours.reshape(height, -1)], -1)
    return np.ascontiguousarray(_as_bgr(pairs, "yuyv")[:, ::2])


def _decompressed(message: Any) -> NDArray[np.uint8]:
    """The format reads `ORIGINAL; CODEC compressed STORED`, or only names the codec.

    Where it names no stored encoding, the codec was given the original one.
    """
    if (pixels := decode_image(message.data)) is None:
        raise ValueError(f"is not a whole {message.format[:20]} image")
    original, _, rest = message.format.partition(";")
    stored = rest.partition("compressed")[2].strip() or original.strip()
    if rest and stored.startswith("rgb"):
        return _as_bgr(pixels, "rgb8")
    mosaic = stored.replace("16", "8")  # Decoding has cut the image to 8 bits.
    is_mosaic = mosaic.startswith("bayer") and mosaic in _ENCODINGS
    if is_mosaic and np.array_equal(pixels[..., 0], pixels[..., 2]):
        # Channels that differ mean that the image already has its colours.
        return _as_bgr(pixels[..., 0], mosaic)
    return pixels


def _as_bgr(pixels: NDArray[np.uint8], encoding: str) -> NDArray[np.uint8]:
    import cv2

    if (conversion := _ENCODINGS[encoding][1]) is None:
        return pixels
    try:
        return np.asarray(cv2.cvtColor(pixels, getattr(cv2, f"COLOR_{conversion}")))
    except cv2.error:
        raise ValueError(f"has a size that {encoding} cannot have") from None


def stored_pixels(message: Any, number_type: str, channels: int) -> NDArray[Any]:
    """(rows, columns), and channels if there are several, without the padding of the rows."""
    check_pixels(message.width, message.height)
    stored = np.dtype((">" if message.is_bigendian else "<") + number_type)
    rows, row_bytes = message.height, message.width * channels * stored.itemsize
    if not 0 < rows * row_bytes <= rows * message.step <= len(message.data):
        raise ValueError("has fewer pixels than its size says")
    content = message.data[: rows * message.step].reshape(rows, -1)[:, :row_bytes]
    pixels = np.ascontiguousarray(content).view(stored).astype(number_type, copy=False)
    return pixels.reshape(rows, -1, channels) if channels > 1 else pixels
