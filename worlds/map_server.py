"""Occupancy maps in the format of ROS's map_server: a YAML file and an image."""

from pathlib import Path, PureWindowsPath
from typing import Any, Literal

import numpy as np
import yaml
from pydantic import BaseModel, ConfigDict, Field, model_validator

from driftcore.arrays import frozen
from driftcore.errors import InputError
from driftcore.geometry import Pose
from driftcore.images import read_image
from driftcore.maps import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from driftcore.settings import validate
from driftcore.text import read_text

MAX_CELLS = 64_000_000


class _Description(BaseModel):
    """Other keys are passed over, as map_server does: tools add their own."""

    model_config = ConfigDict(allow_inf_nan=False)

    image: str
    resolution: float = Field(ge=1e-4, le=100)
    origin: tuple[float, float, float]
    negate: bool = False
    occupied_thresh: float = Field(default=0.65, ge=0, le=1)
    free_thresh: float = Field(default=0.196, ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    @model_validator(mode="after")
    def _check_thresholds(self) -> "_Description":
        if self.free_thresh >= self.occupied_thresh:
            raise ValueError("free_thresh should be below occupied_thresh")
        return self


def load_occupancy_map(path: Path) -> OccupancyMap:
    description = validate(_Description, _read_yaml(path), str(path))
    image_path = path.parent / description.image
    beside = path.parent / PureWindowsPath(description.image).name
    if not image_path.exists() and beside.exists():  # map_saver writes its own machine's path
        image_path = beside
    pixels = read_image(image_path, as_stored=True)
    if pixels.dtype.kind != "u" or pixels.shape[0] * pixels.shape[1] > MAX_CELLS:
        raise InputError(
            f"{image_path}: a map should have 8 or 16 bits and at most {MAX_CELLS:,} cells; "
            "convert or crop it"
        )
    cells = _cells(np.atleast_3d(pixels), description)[::-1]  # the image's top row comes last
    return OccupancyMap(frozen(cells, np.int8), description.resolution, Pose(*description.origin))


def save_occupancy_map(path: Path, occupancy: OccupancyMap) -> None:
    """Write the YAML file, and beside it a PGM of the same name, as map_saver does."""
    cells, image = occupancy.cells[::-1], path.with_suffix(".pgm")
    shades = np.select(
        [cells == UNKNOWN, cells == FREE], [np.uint8(205), np.uint8(254)], np.uint8(0)
    )
    image.write_bytes(b"P5\n%d %d\n255\n" % cells.shape[::-1] + shades.tobytes())
    x, y, yaw = occupancy.origin
    keys = _Description(image=image.name, resolution=occupancy.resolution, origin=(x, y, yaw))
    table = keys.model_dump(mode="json") | {"negate": 0}
    path.write_text(yaml.safe_dump(table, default_flow_style=None, sort_keys=False), "utf-8")


def _read_yaml(path: Path) -> Any:
    try:
        table = yaml.safe_load(read_text(path).replace("\t", " "))
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(
            f"{place}: is not valid YAML ({getattr(error, 'problem', error)}); mend it"
        ) from None
    if isinstance(table, dict) and isinstance(table.get("mode"), str):
        table["mode"] = table["mode"].lower()
    return table


def _cells(pixels: np.ndarray, description: _Description) -> np.ndarray:
    white = np.iinfo(pixels.dtype).max
    shade = pixels[..., :3].mean(axis=2) / white
    if description.mode == "raw":
        values = np.round(shade * 255)
        cells = np.where(values <= OCCUPIED, values, UNKNOWN)
    else:
        low, high = description.free_thresh, description.occupied_thresh
        occupancy = shade if description.negate else 1 - shade
        scaled = np.round((occupancy - low) / (high - low) * OCCUPIED)
        cells = scaled if description.mode == "scale" else np.full(shade.shape, UNKNOWN)
        cells[occupancy > high], cells[occupancy < low] = OCCUPIED, FREE
    if pixels.shape[2] == 4:
        cells[pixels[..., 3] < white] = UNKNOWN
    return cells
