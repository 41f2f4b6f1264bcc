"""The map's cached background: grid, world, trails and settled scans.

It is kept as a picture somewhat larger than the view, to which each frame adds what is new. So a
frame costs the same however long the run has been. It starts afresh when a closure moves the scans.
"""

import math
from dataclasses import replace

import cv2
import numpy as np

from driftcore.arrays import Floats
from driftlab.display.labels import Colour
from driftlab.display.map_shapes import BEACON_MARKER, MOST_NAMED_BEACONS, round_step, shades
from driftlab.display.viewer.canvas import GRID, GROUND, PANEL, TEXT, WALL, Canvas, faded
from driftlab.display.viewer.history import History, Trail
from driftlab.display.viewer.scan_layer import ScanLayer
from driftlab.display.viewer.state import Camera, ViewState

# Pixels of background on each side of the view, so that a small pan needs no redraw; chosen.
_MARGIN = 200
# Red, green and blue of unknown, free and occupied cells.
_CELL_COLOURS = np.array([GROUND, (36, 42, 52), faded(WALL, 0.85)], np.uint8)


def grid_step(camera: Camera) -> float:
    return round_step(55 / camera.scale)


class Backdrop:
    def __init__(self, history: History) -> None:
        self._history = history
        self._canvas, self._camera = Canvas.blank(1, 1), Camera()
        self._key: object = None
        self._drawn: dict[int, int] = {}  # The corners drawn so far, by the id of their list.
        self._scans: list[ScanLayer] = []
        occupancy = history.map_shapes.occupancy
        self._cells = [] if occupancy is None else [shades(occupancy)]

    def draw(self, canvas: Canvas, state: ViewState) -> None:
        size, camera = (canvas.width, canvas.height), state.camera
        estimators = [b for b in reversed(self._history.estimators) if b.name not in state.hidden]
        trails = (
            [(self._history.true_trail, faded(TEXT, 0.4), 3)] if "truth" in state.layers else []
        )
        trails += [(estimator.trail, estimator.colour, 1) for estimator in estimators]
        trails *= "trails" in state.layers
        key = (
            size,
            camera.scale,
            frozenset(state.layers),
            [id(t.corners) for t, _, _ in trails],
            [estimator.name for estimator in estimators],
        )
        shift = np.rint((camera.centre - self._camera.centre) * camera.scale)
        has_moved = any(layer.has_moved(camera.scale) for layer in self._scans)
        if key != self._key or np.abs(shift).max() > _MARGIN or has_moved:
            self._key, self._camera, self._drawn, shift = key, replace(camera), {}, np.zeros(2)
            self._canvas = Canvas.blank(size[0] + 2 * _MARGIN, size[1] + 2 * _MARGIN)
            self._scans = [ScanLayer(one) for one in estimators if "scan maps" in state.layers]
            self._draw_place("world" in state.layers)
        camera.centre = self._camera.centre + shift / camera.scale  # It moves by whole pixels.
        for layer in self._scans:
            if len(points := layer.new_points()):
                self._canvas.dots(self._pixels(points), faded(layer.estimator.colour, 0.55), 1)
        for trail in trails:
            self._add_trail(*trail)
        canvas.paste(self._canvas.pixels[_MARGIN - int(shift[1]) :, _MARGIN + int(shift[0]) :])

    def _pixels(self, points: Floats) -> Floats:
        return self._camera.to_pixels(points, (self._canvas.width, self._canvas.height))

    def _add_trail(self, trail: Trail, colour: Colour, width: int) -> None:
        corners = trail.corners
        drawn, count = self._drawn.get(id(corners), 1), len(corners)
        if count > drawn:
            pixels = self._pixels(np.array(corners[drawn - 1 : count]))
            is_apart = np.r_[True, np.diff(np.floor(pixels / 2), axis=0).any(axis=1)]
            is_apart[-1] = True
            pixels = pixels[is_apart]
            pieces = np.split(pixels, np.flatnonzero(np.isnan(pixels[:, 0])))
            self._canvas.lines([piece[~np.isnan(piece[:, 0])] for piece in pieces], colour, width)
            self._drawn[id(corners)] = count

    def _draw_place(self, has_world: bool) -> None:
        canvas, camera, map_shapes = self._canvas, self._camera, self._history.map_shapes
        if has_world:
            self._draw_occupancy()
        step, size = grid_step(camera), (canvas.width, canvas.height)
        low, high = camera.to_world((0, size[1]), size), camera.to_world((size[0], 0), size)
        for axis, lines in enumerate((canvas.pixels.transpose(1, 0, 2), canvas.pixels)):
            places = step * np.arange(math.ceil(low[axis] / step), high[axis] / step)
            at = self._pixels(np.column_stack([places, places]))[:, axis].astype(int)
            at = at[(at >= 0) & (at < len(lines))]
            lines[at] = np.maximum(lines[at], faded(GRID, 0.8))
        if has_world:
            for solid in map_shapes.solids:
                canvas.area(self._pixels(solid), faded(WALL, 0.3))
            canvas.lines(self._pixels(map_shapes.lines.reshape(-1, 2, 2)), faded(WALL, 0.5), 2)
            canvas.lines(self._pixels(map_shapes.walls.reshape(-1, 2, 2)), WALL, 2)
            for landmark in self._pixels(map_shapes.landmarks):
                canvas.disc(landmark, 5, WALL)
                canvas.disc(landmark, 2, PANEL)
            for name, place in map_shapes.beacons.items():
                canvas.area((middle := self._pixels(place)) + BEACON_MARKER, WALL)
                if len(map_shapes.beacons) <= MOST_NAMED_BEACONS:
                    canvas.text(str(name), middle[0] + 7, middle[1] - 11, WALL, 11)

    def _draw_occupancy(self) -> None:
        if (grid := self._history.map_shapes.occupancy) is None:
            return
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
