"""A drawing surface that OpenCV (for smooth shapes) and pygame (for text) share."""

import functools
import itertools
import warnings
from collections.abc import Sequence

import cv2
import numpy as np
import pygame
from numpy.typing import ArrayLike, NDArray

from driftcore.arrays import Floats
from driftcore.errors import printable
from driftlab.display.labels import Colour

# The viewer's colours as red, green and blue, chosen for a dark window.
GROUND, PANEL, GRID = (18, 21, 27), (27, 31, 39), (40, 46, 57)
WALL, QUIET, TEXT, WARNING = (139, 149, 165), (154, 164, 180), (236, 239, 244), (255, 157, 92)
MEASURED, USED, REJECTED = (255, 214, 64), (122, 226, 160), (255, 92, 80)
# System fonts, in order of preference.
_FONTS = "inter,segoeui,helveticaneue,dejavusans,notosans,liberationsans,arial"
# The fractional bits of a coordinate, for OpenCV's `shift` argument; chosen for an eighth of a
# pixel.
_SHIFT = 3
# Coordinates are clipped to this many pixels, so that they fit OpenCV's 32-bit integers.
_FAR = 1e6


class Canvas:
    """Points are columns and rows from its top left corner, and may lie anywhere."""

    def __init__(self, pixels: NDArray[np.uint8], surface: pygame.Surface) -> None:
        self.pixels, self.surface = pixels, surface
        """(rows, columns, 3) red, green and blue; and the same memory as a surface."""
        self.height, self.width = pixels.shape[:2]

    @classmethod
    def blank(cls, width: int, height: int, colour: Colour = PANEL) -> "Canvas":
        pixels = np.empty((max(height, 1), max(width, 1), 3), np.uint8)
        canvas = cls(pixels, pygame.image.frombuffer(pixels.data, pixels.shape[1::-1], "RGB"))
        canvas.fill(colour)
        return canvas

    def part(self, area: pygame.Rect) -> "Canvas":
        area = area.clip(self.surface.get_rect())
        if not (area.width and area.height):
            return Canvas.blank(1, 1)
        pixels = self.pixels[area.top : area.bottom, area.left : area.right]
        return Canvas(pixels, self.surface.subsurface(area))

    def fill(self, colour: Colour, opacity: float = 1.0) -> None:
        if opacity == 1:
            self.pixels[0] = colour
            self.pixels[1:] = self.pixels[0]
        else:
            cv2.addWeighted(self.pixels, 1 - opacity, self.pixels, 0, 0, self.pixels)
            cv2.add(self.pixels, (*(opacity * c for c in colour), 0), self.pixels)

    def paste(self, pixels: np.ndarray, left: int = 0, top: int = 0) -> None:
        room = self.pixels[top : top + len(pixels), left : left + pixels.shape[1]]
        room[:] = pixels[: len(room), : room.shape[1]]

    def lines(
        self,
        shapes: Floats | Sequence[Floats],
        colour: Colour,
        width: int = 1,
        *,
        closed: bool = False,
    ) -> None:
        """Each of `shapes` is (n, 2). One with a NaN is left out."""
        if isinstance(shapes, np.ndarray):
            strokes = list(_fixed(shapes[np.isfinite(shapes).all(axis=(1, 2))]))
        else:
            strokes = [_fixed(shape) for shape in shapes if len(shape) and np.isfinite(shape).all()]
        cv2.polylines(self.pixels, strokes, closed, colour, width, cv2.LINE_AA, _SHIFT)

    def area(self, outline: Floats, colour: Colour) -> None:
        if len(outline) and np.isfinite(outline).all():
            near = outline.clip(-2e4, 2e4)  # Filling visits every row that the outline spans.
            cv2.fillPoly(self.pixels, [_fixed(near)], colour, cv2.LINE_AA, _SHIFT)

    def disc(self, centre: ArrayLike, radius: float, colour: Colour, width: int = -1) -> None:
        """With a `width`, a ring."""
        place = np.asarray(centre, dtype=float)
        if np.all(np.abs(place) < 2e4) and 0 < radius < 2e4:
            middle, size = _fixed(place).tolist(), round(radius * 2**_SHIFT)
            cv2.circle(self.pixels, middle, size, colour, width, cv2.LINE_AA, _SHIFT)

    def dots(self, points: Floats, colour: Colour, size: int = 2) -> None:
        """Squares, for when there are thousands."""
        x, y = (points + (1 - size / 2)).T
        inside = (x >= 0) & (y >= 0) & (x < self.width - size) & (y < self.height - size)
        columns, rows = x[inside].astype(int), y[inside].astype(int)
        whole, ink = self.pixels.view("V3")[:, :, 0], np.void(bytes(colour))
        for down, across in itertools.product(range(size), repeat=2):
            whole[rows + down, columns + across] = ink

    def crosses(self, points: Floats, colour: Colour, size: float = 4) -> None:
        arms = size * np.array([[[-1, -1], [1, 1]], [[-1, 1], [1, -1]]])
        self.lines((points[:, None, None] + arms).reshape(-1, 2, 2), colour)

    def text(
        self,
        words: str,
        x: float,
        y: float,
        colour: Colour = TEXT,
        size: int = 13,
        align: float = 0,
    ) -> int:
        """`y` is the line's middle, and `align` 0 for left or 1 for right. It gives the width."""
        picture = _lettering(words[:200], colour, size)
        width, height = picture.get_size()
        if abs(x) + abs(y) < _FAR:
            self.surface.blit(picture, (round(x - align * width), round(y - height / 2)))
        return width


def text_width(words: str, size: int = 13) -> int:
    return _lettering(words[:200], TEXT, size).get_width()


def shortened(words: str, width: int, size: int = 13) -> str:
    """Cut, with an ellipsis, to so many pixels."""
    kept = words = words[:200]
    while kept and _font(size).size(printable(words))[0] > width:
        words = (kept := kept[:-1]) + "…"
    return words


def faded(colour: Colour, opacity: float, ground: Colour = PANEL) -> Colour:
    red, green, blue = (round(g + opacity * (c - g)) for c, g in zip(colour, ground, strict=True))
    return red, green, blue


def _fixed(points: Floats) -> NDArray[np.int32]:
    return np.rint(points.clip(-_FAR, _FAR) * 2**_SHIFT).astype(np.int32)


@functools.lru_cache(maxsize=1024)
def _lettering(words: str, colour: Colour, size: int) -> pygame.Surface:
    return _font(size).render(printable(words), True, colour)


@functools.cache
def _font(size: int) -> pygame.font.Font:
    pygame.font.init()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A system with no font list gets pygame's own font.
        path = pygame.font.match_font(_FONTS)
    return pygame.font.Font(path, size if path else round(1.4 * size))
