"""What the kinds that give images have in common."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from driftcore.sensors.base import Reading


class Picture(Reading):
    """A reading that is too large to be queued up or sent as text."""

    __slots__ = ()


@dataclass(frozen=True, slots=True, eq=False)
class Image(Picture):
    pixels: NDArray[np.uint8]
    """(rows, columns, 3) in OpenCV's order of blue, green, red. It is shared, and not copied."""

    label: ClassVar[str] = "images"

    def __post_init__(self) -> None:
        share_arrays(self, "pixels")


def share_arrays(reading: Reading, *names: str) -> None:
    for name in names:
        view = np.asarray(getattr(reading, name)).view()
        view.flags.writeable = False
        object.__setattr__(reading, name, view)
