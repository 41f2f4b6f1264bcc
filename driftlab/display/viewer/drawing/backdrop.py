"""The map's cached background: grid, world, trails and settled scans.

It is kept as a picture somewhat larger than the view, to which each frame adds what is new. So a
frame costs the same however long the run has been. It starts afresh when a closure moves the scans,
on going back, and for a still picture.
"""

import math
from dataclasses import replace

import cv2
import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.maps import OccupancyMap
from driftlab.display.labels import Colour
from driftlab.display.map_shapes import BEACON_MARKER, MOST_NAMED_BEACONS, round_step, shades
from driftlab.display.viewer.drawing.canvas import (
    GRID,
    GROUND,
    MEASURED,
    PANEL,
    TEXT,
    WALL,
    Canvas,
    faded,
)
from driftlab.display.viewer.drawing.scan_layer import ScanLayer
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.past.tables import PIECE, PLACE, Table
from driftlab.display.viewer.state import Camera
from driftlab.evaluation.surroundings import MapShapes

# Pixels of background on each side of the view, so that a small pan needs no redraw; chosen.
_MARGIN = 200
# Longer stretches of a trail are thinned to so many points; chosen to keep a seek fast.
_MOST_CORNERS = 20_000
# Red, green and blue of unknown, free and occupied cells.
_CELL_COLOURS = np.array([GROUND, (36, 42, 52), faded(WALL, 0.85)], np.uint8)


def grid_step(camera: Camera) -> float:
    return round_step(55 / camera.scale)


class Backdrop:
    def __init__(self) -> None:
        self._canvas, self._camera = Canvas.blank(1, 1), Camera()
        self._key: object = None
        self._time = -math.inf
        """Up to which the trails are drawn."""
        self._scans: dict[int, ScanLayer] = {}
        self._cells: list[np.ndarray] = []

    def draw(self, canvas: Canvas, scene: Scene) -> None:
        past, time, beliefs = scene.past, scene.moment.time, scene.moment.estimators
        size, camera, layers = (canvas.width, canvas.height), scene.state.camera, scene.state.layers
        frames = [(index, beliefs[index].frame) for index in scene.shown]
        key = size, camera.scale, frozenset(layers), frames, time if scene.is_still else None
        shift = np.rint((camera.centre - self._camera.centre) * camera.scale)
        has_moved = any(s.has_moved(beliefs[i], camera.scale) for i, s in self._scans.items())
        if key != self._key or np.abs(shift).max() > _MARGIN or has_moved or time < self._time:
            self._key, self._camera, shift = key, replace(camera), np.zeros(2)
            self._canvas = Canvas.blank(size[0] + 2 * _MARGIN, size[1] + 2 * _MARGIN)
            self._scans = {index: ScanLayer() for index in scene.shown if "scan maps" in layers}
            self._time = -math.inf
            self._draw_place(past.setting.map_shapes if "world" in layers else MapShapes())
        camera.centre = self._camera.centre + shift / camera.scale  # It moves by whole pixels.
        for index, layer in self._scans.items():
            if len(points := layer.new_points(beliefs[index])):
                self._canvas.dots(self._pixels(points), faded(beliefs[index].colour, 0.55), 1)
        if "trails" in layers and time > self._time:
            if "truth" in layers:
                self._add_trail(past.true_path, time, Pose(), faded(TEXT, 0.4), 3)
            for index, frame in frames:
                self._add_trail(past.tracks[index], time, frame, beliefs[index].colour, 1)
        self._time = time
        canvas.paste(self._canvas.pixels[_MARGIN - int(shift[1]) :, _MARGIN + int(shift[0]) :])

    def _pixels(self, points: Floats) -> Floats:
        return self._camera.to_pixels(points, (self._canvas.width, self._canvas.height))

    def _add_trail(
        self, path: Table, until: float, frame: Pose, colour: Colour, width: int
    ) -> None:
        rows = path.between(until=until)[max(len(path.between(until=self._time)) - 1, 0) :]
        if len(rows) < 2 or math.isnan(rows[-1, PLACE][0]):
            return
        rows = rows[:: -(len(rows) // _MOST_CORNERS + 1)][::-1]
        rows = rows[~np.isnan(rows[:, PLACE][:, 0])]
        pixels = self._pixels(frame.to_world(rows[:, PLACE]))
        is_apart = np.r_[True, np.diff(np.floor(pixels / 2), axis=0).any(axis=1)]
        is_apart[-1] = True
        jumps = np.flatnonzero(np.diff(rows[is_apart, PIECE])) + 1
        self._canvas.lines(np.split(pixels[is_apart], jumps), colour, width)

    def _draw_place(self, map_shapes: MapShapes) -> None:
        canvas, camera = self._canvas, self._camera
        if map_shapes.occupancy:
            self._draw_occupancy(map_shapes.occupancy)
        step, size = grid_step(camera), (canvas.width, canvas.height)
        low, high = camera.to_world((0, size[1]), size), camera.to_world((size[0], 0), size)
        for axis, lines in enumerate((canvas.pixels.transpose(1, 0, 2), canvas.pixels)):
            places = step * np.arange(math.ceil(low[axis] / step), high[axis] / step)
            at = self._pixels(np.column_stack([places, places]))[:, axis].astype(int)
            at = at[(at >= 0) & (at < len(lines))]
            lines[at] = np.maximum(lines[at], faded(GRID, 0.8))
        for solid in map_shapes.solids:
            canvas.area(self._pixels(solid), faded(WALL, 0.3))
        canvas.lines(self._pixels(map_shapes.lines.reshape(-1, 2, 2)), faded(WALL, 0.5), 2)
        canvas.lines(self._pixels(map_shapes.walls.reshape(-1, 2, 2)), WALL, 2)
        canvas.lines([self._pixels(map_shapes.route)], faded(MEASURED, 0.35))
        for landmark in self._pixels(map_shapes.landmarks):
            canvas.disc(landmark, 5, WALL)
            canvas.disc(landmark, 2, PANEL)
        for name, place in map_shapes.beacons.items():
            canvas.area((middle := self._pixels(place)) + BEACON_MARKER, WALL)
            if len(map_shapes.beacons) <= MOST_NAMED_BEACONS:
                canvas.text(str(name), middle[0] + 7, middle[1] - 11, WALL, 11)

    def _draw_occupancy(self, grid: OccupancyMap) -> None:
        self._cells = self._cells or [shades(grid)]
        level = max(math.ceil(-math.log2(grid.resolution * self._camera.scale)), 0)
        while len(self._cells) <= level:  # Each level halves the map, and keeps thin walls.
            self._cells.append(
                cv2.dilate(self._cells[-1], np.ones((2, 2)), anchor=(0, 0))[::2, ::2]
            )
        cells = grid.resolution * 2**level * np.array([[0.5, 0.5], [1.5, 0.5], [0.5, 1.5]])
        first, across, up = self._pixels(grid.origin.to_world(cells))
        placing = np.column_stack([across - first, up - first, first])
        size = self._canvas.width, self._canvas.height
        placed = cv2.warpAffine(self._cells[level], placing, size, flags=cv2.INTER_NEAREST)
        self._canvas.paste(_CELL_COLOURS.take(np.asarray(placed, np.uint8), axis=0))
