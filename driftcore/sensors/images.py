"""The image reading, which several sensor kinds give."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from driftcore.sensors.base import Picture, Reading, Sensor
from driftcore.sensors.kind import ReadingFormat


@dataclass(frozen=True, slots=True, eq=False)
class Image(Picture):
    """One frame of a camera."""

    pixels: NDArray[np.uint8]
    """(rows, columns, 3) In OpenCV's order of blue, green, red. The array is shared, not copied."""

    label: ClassVar[str] = "images"

    def __post_init__(self) -> None:
        share_arrays(self, "pixels")


def share_arrays(reading: Reading, *names: str) -> None:
    for name in names:
        view = np.asarray(getattr(reading, name)).view()
        view.flags.writeable = False
        object.__setattr__(reading, name, view)


def point_quantities(points: Any, sensor: Sensor) -> dict[str, ArrayLike]:
    """For `inspect`, of a reading whose `pixels` are points in an image."""
    columns, rows = points.pixels.T
    return {"points": len(rows), "column px": columns, "row px": rows}


def _quantities(image: Image, sensor: Sensor) -> dict[str, ArrayLike]:
    rows, columns = image.pixels.shape[:2]
    return {"width px": columns, "height px": rows, "brightness": image.pixels[::8].mean()}


IMAGE_FORMAT = ReadingFormat(Image, quantities=_quantities)
