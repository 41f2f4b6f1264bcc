"""Image encodings, laid out here by their definitions from one picture of known colours."""

from types import SimpleNamespace

import numpy as np
import pytest

from hardware.ros.messages import IMAGE
from hardware.ros.pictures import colour_pixels

# Four flat quarters, as red, green and blue.
RGB = np.kron(
    [[(200, 40, 30), (20, 180, 60)], [(50, 70, 210), (190, 170, 40)]], np.ones((8, 12, 1))
)
INSIDE = np.ix_([3, 4, 11, 12], [4, 7, 16, 19])


def yuv():
    """By ITU-R BT.601, in its limited range."""
    rows = [[65.481, 128.553, 24.966], [-37.797, -74.203, 112], [112, -93.786, -18.214]]
    return np.moveaxis(np.round(RGB / 255 @ np.transpose(rows) + (16, 128, 128)), -1, 0)


def woven(*planes):
    return np.stack(planes, axis=-1).reshape(len(planes[0]), -1)


def planes_of(encoding):
    y, u, v = yuv()
    if encoding.startswith("bayer"):
        tile = np.reshape(["rgb".index(letter) for letter in encoding[6:10]], (2, 2))
        return [np.take_along_axis(RGB, np.tile(tile, (8, 12))[..., None], 2)[..., 0]]
    return {
        "uyvy": [woven(u[:, ::2], y[:, ::2], v[:, ::2], y[:, 1::2])],
        "yuyv": [woven(y[:, ::2], u[:, ::2], y[:, 1::2], v[:, ::2])],
        "nv12": [y, woven(u[::2, ::2], v[::2, ::2])],
        "nv21": [y, woven(v[::2, ::2], u[::2, ::2])],
        "nv24": [y, woven(u, v)],
    }.get(encoding) or [woven(*(RGB[..., "rgb".find(letter)] for letter in encoding))]


def message(encoding, planes, padding=0, order="<", **keys):
    if "16" in encoding:
        planes = [(256 * plane + 99).astype(f"{order}u2").view(np.uint8) for plane in planes]
    step = planes[0].shape[1] + padding
    padded = [np.pad(p, [(0, 0), (0, padding * p.shape[1] // (step - padding))]) for p in planes]
    data = np.concatenate([plane.ravel() for plane in padded]).astype(np.uint8)
    usual = {"encoding": encoding, "height": 16, "width": 24, "step": step, "data": data}
    return SimpleNamespace(__msgtype__=IMAGE, is_bigendian=order == ">", **usual | keys)


LAYOUTS = {
    **{f"{o}{bits}": o for o in ("rgb", "bgr", "rgba", "bgra") for bits in (8, 16)},
    **{
        f"bayer_{o}{bits}": f"bayer_{o}"
        for o in ("rggb", "bggr", "gbrg", "grbg")
        for bits in (8, 16)
    },
    **{name: name for name in ("uyvy", "yuyv", "nv12", "nv21", "nv24")},
    **{"yuv422": "uyvy", "yuv422_yuy2": "yuyv", "NV21": "nv21", "16UC3": "bgr", "8UC4": "bgra"},
    **dict.fromkeys(("mono8", "mono16", "8UC1", "16UC1"), "g"),
}


@pytest.mark.parametrize("encoding", LAYOUTS)
def test_every_encoding_gives_the_picture_however_it_is_padded_or_ordered(encoding):
    expected = RGB[..., [1, 1, 1] if LAYOUTS[encoding] == "g" else [2, 1, 0]]
    for padding, order in (0, "<"), (3, ">"), (8, "<"):
        pixels = colour_pixels(message(encoding, planes_of(LAYOUTS[encoding]), padding, order))
        assert (pixels.shape, pixels.dtype) == (RGB.shape, np.uint8)
        assert pixels[INSIDE] == pytest.approx(expected[INSIDE], abs=2)


def test_a_step_that_counts_both_planes():
    stated, usual = (message("nv21", planes_of("nv21"), step=step) for step in (36, 24))
    assert np.array_equal(colour_pixels(stated), colour_pixels(usual))


@pytest.mark.parametrize(
    ("encoding", "keys", "words"),
    [
        ("nv21", {"height": 18}, "fewer pixels"),
        ("nv21", {"height": 0}, "fewer pixels"),
        ("nv21", {"height": 15}, "cannot have"),
        ("nv21", {"width": 23}, "cannot have"),
        ("nv24", {}, "fewer pixels"),
        ("bgr8", {}, "fewer pixels"),
        ("32FC1", {}, "encoding '32FC1'"),
    ],
)
def test_what_is_no_picture_is_told(encoding, keys, words):
    with pytest.raises(ValueError, match=words):
        colour_pixels(message(encoding, planes_of("nv21"), **keys))
