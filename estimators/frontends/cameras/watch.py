"""One camera's own bookkeeping: its lens, its trails, and whether it has the robot in view."""

import math
from collections import Counter

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.sensors import Blobs, FixedCamera
from estimators.frontends.cameras import kernels
from estimators.frontends.cameras.trails import Trails

_LOCK_FRAMES = 4
_ODDS_PER_SIGHTING = 0.5
_MOST_BLOBS = 64
_CELL_M = 1.0
_FAMILIAR = 4  # sightings in a cell of the floor, and it is known to be in view
_MOST_MISSED_CELLS = 5  # a cell or two may lie on the edge of the view

UNSEEN_S = 3.0
"""After this long with no sighting, the robot is not called tracked."""


class Watch:
    def __init__(self, index: int, name: str, sensor: FixedCamera) -> None:
        self.index, self.name, self.sensor, self.mount = index, name, sensor, sensor.mount.pose
        self.trails = Trails(sensor.blob_sigma_px / min(sensor.focal_px))
        self.frame = 0
        """How many of its frames were used."""
        self.frames_at_rest = 0
        self.doubted_at = -math.inf
        """When it was found to have moved, if it was."""
        self.odds = math.inf
        """The log odds that its pose came from the robot; endless for a pose that was given."""
        self.last_seen_node = self.doubted_node = -1
        self.looked_at = self.examined_at = -math.inf
        self._seen_in_frame = -math.inf
        self._cells: Counter[tuple[float, float]] = Counter()
        self._missed_cells: set[tuple[float, float]] = set()

    @property
    def target(self) -> tuple[float, float, float]:
        diameter, height = self.sensor.target_size_m
        return self.sensor.target_height_m, diameter / 2, height / 2

    @property
    def is_locked(self) -> bool:
        """Whether it saw the robot in one of its last few frames."""
        return self.frame - self._seen_in_frame < _LOCK_FRAMES

    @property
    def has_moved(self) -> bool:
        return self.doubted_at > -math.inf

    def saw_robot(self, node: int, robot: Pose) -> None:
        self._cells[_cell_of(robot)] += 1
        self._missed_cells.clear()
        self.trails.trust_sigma()
        self.odds += _ODDS_PER_SIGHTING
        self._seen_in_frame, self.last_seen_node = self.frame, node

    def has_gone_blind(self, robot: Pose) -> bool:
        """Count a frame without the robot. Has it missed it all over where it used to see it?"""
        if self._cells.get(cell := _cell_of(robot), 0) >= _FAMILIAR:
            self._missed_cells.add(cell)
        return len(self._missed_cells) > _MOST_MISSED_CELLS

    def doubt(self, time: float, node: int) -> None:
        """Take it to have moved, before `node`."""
        if not self.has_moved:
            self.doubted_at, self.doubted_node, self._seen_in_frame = time, node, -math.inf
            self._cells.clear()
            self._missed_cells.clear()

    def acquit(self) -> None:
        self.doubted_at = -math.inf

    def marks(self, blobs: Blobs, robot: Pose) -> Floats:
        """The largest usable blobs as the kernels' rows. `robot` is in the frame of their node."""
        pixels = blobs.pixels
        if len(pixels) > 1:
            pixels = pixels[(-blobs.areas).argsort(kind="stable")[:_MOST_BLOBS]]
        x, y, _ = robot.compose(self.mount)
        sigma_px = self.trails.sigma * min(self.sensor.focal_px)
        return kernels.as_marks(x, y, *self.sensor.rays(pixels), sigma_px)


def _cell_of(robot: Pose) -> tuple[float, float]:
    return robot.x // _CELL_M, robot.y // _CELL_M
