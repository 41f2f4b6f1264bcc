"""Occupancy maps in the format of ROS's map_server: a YAML file and an image."""

import os
import re
from pathlib import Path, PureWindowsPath
from typing import Annotated, Literal

import numpy as np
import yaml
from pydantic import BeforeValidator, ConfigDict, Field

from driftcore.arrays import frozen
from driftcore.errors import InputError, log
from driftcore.geometry.planar import Pose
from driftcore.interfaces.maps import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from driftcore.io.images import read_image
from driftcore.io.text import locate, read_start
from driftcore.io.yaml_files import YamlKeys, read_yaml
from driftcore.settings import validate

_LOWER_CASE = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
_ANY_NUMBER = BeforeValidator(lambda value: bool(value) if isinstance(value, int) else value)
_NETPBM_HEADER = re.compile(r"P([2356])(?:(?:\s|#.*+)++(\d{1,9})){3}")
_STRIP_ROWS = 32  # are converted at once, since that takes 24 bytes a cell; chosen


class _Description(YamlKeys):
    """An occupancy map is a YAML file and an image, which are read as ROS's map_server reads them.

    The image may be PGM, PNG or another format, grey or colour, with 8 or 16 bits. Cells that are
    occupied by 65 % or more are walls, except for a graded fringe beside a darker cell. A wall
    counts for `mcl` and `calibrate` if a free cell lies within three cells or 0.15 m of it, so a
    grey fringe does no harm.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    image: Annotated[str, Field(coerce_numbers_to_str=True, max_length=800)]
    """The image's path from the YAML file's folder. If an absolute path does not exist, the file of
    that name beside the YAML file is read."""
    resolution: float = Field(ge=1e-4, le=100)
    """The side of a cell in metres."""
    origin: tuple[float, float, float]
    """The x and y in metres, and the yaw in radians, of the image's lower left corner. A yaw that
    is missing or `-nan` is 0."""
    negate: Annotated[bool, _ANY_NUMBER] = False
    """Whether white, and not black, means occupied."""
    occupied_thresh: float = Field(default=0.65, ge=0, le=1)
    """A cell whose occupancy is this or more is occupied. As in Nav2, a cell that meets both
    thresholds is free. A threshold that is left empty has its default."""
    free_thresh: float = Field(default=0.196, ge=0, le=1)
    """A cell whose occupancy is this or less is free. With 0.25, the usual grey of unknown cells
    counts as free, which makes a search for the robot slower."""
    mode: Annotated[Literal["trinary", "scale", "raw"], _LOWER_CASE] = "trinary"
    """`"trinary"` makes the cells between the thresholds unknown, and `"scale"` grades them. With
    `"raw"` the shade is the occupancy in percent. A transparent cell is always unknown."""


def _read_description(path: Path) -> _Description:
    table = read_yaml(path)
    if isinstance(table, dict):  # A key with no value is as good as none.
        table = {str(k).strip().lower(): v for k, v in table.items() if v not in (None, "")}
        match table.get("origin"):
            case [x, y]:
                table["origin"] = x, y, 0
            case [x, y, yaw] if re.fullmatch(r"[-+]?\.?nan(\(ind\))?", str(yaw), re.I):
                # map_saver writes this for a map whose quaternion is all zeros.
                log.warning(f"{path}: the origin's yaw is not a number, and is taken as 0")
                table["origin"] = x, y, 0
    description = validate(_Description, table, str(path))
    if description.free_thresh > description.occupied_thresh and description.mode != "raw":
        log.warning(
            f"{path}: free_thresh is above occupied_thresh, so the shades between them are free, "
            "as in Nav2; swap the two if they should be unknown"
        )
    return description


def load_occupancy_map(path: Path) -> OccupancyMap:
    description = _read_description(path)
    image_path = locate(description.image, path.parent)
    beside = path.parent / PureWindowsPath(description.image).name
    exists = os.path.exists  # Path.exists raises on a name that is too long.
    if not exists(image_path) and exists(beside):
        # ROS's map_saver writes a path of the machine that it ran on.
        image_path = beside
    pixels = read_image(image_path, as_stored=True)
    if pixels.dtype.kind != "u":
        raise InputError(f"{image_path}: a map should have 8 or 16 bits; convert it")
    white = _white(image_path, pixels)
    # An image has its top row first, and a map has it last.
    pixels, cells = np.atleast_3d(pixels)[::-1], np.empty(pixels.shape[:2], np.int8)
    for first in range(0, len(cells), _STRIP_ROWS):
        strip = slice(first, first + _STRIP_ROWS)
        cells[strip] = _cells(pixels[strip], white, description)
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


def _white(path: Path, pixels: np.ndarray) -> int:
    """A PGM or PPM states its own, and OpenCV scales by that only where it is 8-bit and in text."""
    header = _NETPBM_HEADER.match(read_start(path, 4096))
    is_scaled = not header or (header[1] in "23" and pixels.dtype == np.uint8)
    return int(header[2]) if header and not is_scaled else int(np.iinfo(pixels.dtype).max)


def _cells(pixels: np.ndarray, white: int, description: _Description) -> np.ndarray:
    """As Nav2's map_io: in single precision, with both thresholds inclusive and free first."""
    shade = pixels[..., :3].mean(axis=2, dtype=np.float32) / np.float32(white)
    if description.mode == "raw":
        values = np.round(shade * 255)
        cells = np.where(values <= OCCUPIED, values, UNKNOWN)
    else:
        low, high = description.free_thresh, description.occupied_thresh
        occupancy = shade if description.negate else 1 - shade
        scaled = np.round((occupancy - low) / max(high - low, 1e-9) * OCCUPIED)
        cells = scaled if description.mode == "scale" else np.full(shade.shape, UNKNOWN)
        cells[occupancy >= high], cells[occupancy <= low] = OCCUPIED, FREE
    if pixels.shape[2] == 4:
        cells[pixels[..., 3] < white] = UNKNOWN
    return cells
