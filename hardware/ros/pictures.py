"""The pixels of Image and CompressedImage messages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftcore.bounds import check_pixels
from driftcore.io.images import decode_image
from hardware.ros.messages import COMPRESSED_IMAGE

# Each encoding has its channels, and OpenCV's conversion to blue, green and red. OpenCV's Bayer
# names start one row and one column further in than those of ROS.
_ENCODINGS = {
    "bgr8": (3, None),
    "8UC3": (3, None),
    "rgb8": (3, "RGB2BGR"),
    "bgra8": (4, "BGRA2BGR"),
    "8UC4": (4, "BGRA2BGR"),
    "rgba8": (4, "RGBA2BGR"),
    "mono8": (1, "GRAY2BGR"),
    "8UC1": (1, "GRAY2BGR"),
    "mono16": (1, "GRAY2BGR"),
    "yuv422": (2, "YUV2BGR_UYVY"),
    "uyvy": (2, "YUV2BGR_UYVY"),
    "yuv422_yuy2": (2, "YUV2BGR_YUY2"),
    "yuyv": (2, "YUV2BGR_YUY2"),
    "bayer_rggb8": (1, "BayerBG2BGR"),
    "bayer_bggr8": (1, "BayerRG2BGR"),
    "bayer_gbrg8": (1, "BayerGR2BGR"),
    "bayer_grbg8": (1, "BayerGB2BGR"),
}


def colour_pixels(message: Any) -> NDArray[np.uint8]:
    if message.__msgtype__ == COMPRESSED_IMAGE:
        return _decompressed(message)
    if message.encoding not in _ENCODINGS:
        raise ValueError(
            f"has the encoding {message.encoding[:20]!r}, and not 8-bit colour or grey"
        )
    channels, _ = _ENCODINGS[message.encoding]
    if message.encoding == "mono16":
        pixels = (stored_pixels(message, "u2", 1) >> 8).astype(np.uint8)
    else:
        pixels = stored_pixels(message, "u1", channels)
    return _as_bgr(pixels, message.encoding)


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
