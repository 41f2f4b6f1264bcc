"""A cache of panel pictures, so that one frame need not draw them all."""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from driftlab.display.viewer.drawing.canvas import Canvas

# In a hurry, a picture is kept for at least this many seconds; chosen to save drawing time.
_LEAST_AGE_S = 0.06

Name = TypeVar("Name")


class Tile(NamedTuple):
    size: tuple[int, int]
    subject: object
    """What it shows. While that is equal, its picture stays."""
    draw: Callable[[Canvas], None]


class _Kept(NamedTuple):
    drawn_at: float
    subject: object
    picture: Canvas


class Tiles:
    def __init__(self) -> None:
        self._kept: dict[object, _Kept] = {}

    def get(self, wanted: Mapping[Name, Tile], *, is_hurried: bool) -> dict[Name, Canvas]:
        """In a hurry, of those that are out of date only the oldest is drawn again."""
        kept, now = self._kept, time.monotonic()
        due = [
            n
            for n, tile in wanted.items()
            if n not in kept or kept[n].picture.surface.size != tile.size
        ]
        stale = [
            n for n, tile in wanted.items() if n not in due and kept[n].subject != tile.subject
        ]
        if is_hurried:
            stale = sorted(stale, key=lambda name: kept[name].drawn_at)[:1]
            stale = [name for name in stale if now - kept[name].drawn_at > _LEAST_AGE_S]
        for name in (*due, *stale):
            kept[name] = _Kept(now, wanted[name].subject, Canvas.blank(*wanted[name].size))
            wanted[name].draw(kept[name].picture)
        return {name: kept[name].picture for name in wanted}
