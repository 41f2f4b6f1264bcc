"""The column of sensor panels, and one of them enlarged."""

import math
from functools import partial

import numpy as np
import pygame

from driftcore.arrays import Floats
from driftlab.display.viewer.drawing.canvas import GRID, PANEL, QUIET, TEXT, WARNING, Canvas
from driftlab.display.viewer.drawing.fates import colour_of_fate
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.sensor_views import draw_sensor, is_wide
from driftlab.display.viewer.drawing.tiles import Tile, Tiles

# Layout in pixels: the gap between panels, and the height of a panel's title.
_GAP, _TITLE = 6, 20
# More sensors than this are shown a page at a time; chosen to keep panels legible.
_MOST_PANELS = 15
# The title of the panel that shows attitudes.
_ATTITUDE = "attitudes"
# The outline of the dart that shows an attitude, in the body's axes and without a unit.
_PLANE = np.array(
    [[1.0, 0, 0], [-0.6, 0.9, 0], [-0.3, 0, 0], [-0.6, 0, 0.5], [-0.3, 0, 0], [-0.6, -0.9, 0]]
)


class Panels:
    def __init__(self) -> None:
        self.areas: dict[str, pygame.Rect] = {}
        """By sensor, where it was last drawn."""
        self._tiles, self._large_tiles = Tiles(), Tiles()

    def draw(self, canvas: Canvas, scene: Scene) -> None:
        self.areas = self._lay_out(canvas, scene)
        _draw_panels(canvas, scene, self.areas, self._tiles)
        if not scene.past.setting.rig.sensors:
            words = "The folder has no readings.", "A run with --record keeps them."
            for row, line in enumerate(words):
                canvas.text(line, canvas.width / 2, canvas.height - 60 + 20 * row, QUIET, align=0.5)

    def draw_enlarged(self, canvas: Canvas, scene: Scene, name: str) -> None:
        area = canvas.surface.get_rect()
        _draw_panels(canvas, scene, {name: area}, self._large_tiles)
        canvas.text("click or Z to close", area.width / 2, _TITLE / 2, QUIET, 12, align=0.5)

    def _lay_out(self, canvas: Canvas, scene: Scene) -> dict[str, pygame.Rect]:
        """Of too many sensors, the page that has the chosen one."""
        sensors, chosen = scene.past.setting.rig.sensors, scene.state.sensor
        names = list(sensors)
        page = names.index(chosen) // _MOST_PANELS if chosen in names else 0
        names = names[page * _MOST_PANELS :][:_MOST_PANELS]
        if scene.has_map and any(
            b.estimate and b.estimate.attitude for b in scene.moment.estimators
        ):
            names.append(_ATTITUDE)
        wide = [name for name in names if name in sensors and is_wide(sensors[name])]
        small = [name for name in names if name not in wide]
        across = 1 if len(names) <= 4 else 2 if len(names) <= 12 else 3
        rows = len(wide) + math.ceil(len(small) / across)
        width = (canvas.width + _GAP) // across
        height = min((canvas.height + _GAP) // max(rows, 1), _TITLE + _GAP + 3 * width // 4)
        height = max(height, _TITLE + _GAP + 2)
        areas = {n: (0, row * height, canvas.width + _GAP) for row, n in enumerate(wide)}
        for place, name in enumerate(small):
            areas[name] = place % across * width, (len(wide) + place // across) * height, width
        return {n: pygame.Rect(x, y, w - _GAP, height - _GAP) for n, (x, y, w) in areas.items()}


def _draw_panels(canvas: Canvas, scene: Scene, areas: dict[str, pygame.Rect], tiles: Tiles) -> None:
    state, sensors = scene.state, scene.past.setting.rig.sensors
    wanted = {
        name: Tile(
            (area.width, area.height - _TITLE),
            _subject(scene, name),
            partial(draw_sensor, scene=scene, name=name)
            if name in sensors
            else partial(draw_attitudes, scene=scene),
        )
        for name, area in areas.items()
    }
    for name, picture in tiles.get(wanted, is_hurried=scene.is_hurried).items():
        panel = canvas.part(area := areas[name])
        panel.part(pygame.Rect(0, 0, area.width, _TITLE)).fill(
            GRID if name == state.sensor else PANEL
        )
        panel.paste(picture.pixels, 0, _TITLE)
        if (note := scene.moment.sensor_notes.get(name, "")) == "off":
            panel.fill((0, 0, 0), 0.6)
        panel.text(name, 6, _TITLE / 2, TEXT if name == state.sensor else QUIET, 12)
        panel.text(note, area.width - 6, _TITLE / 2, WARNING, 12, align=1)


def _subject(scene: Scene, name: str) -> object:
    """A moving picture of a sensor is drawn once for each reading and what became of it."""
    latest = scene.moment.sensed.latest.get(name)
    if scene.is_still or not latest:
        return scene.moment.time, scene.moment.sensed.time, scene.state.chosen, scene.shown
    stamp = next(iter(latest.values())).time
    return stamp, scene.state.chosen, colour_of_fate(scene, name, stamp, TEXT)


def draw_attitudes(canvas: Canvas, scene: Scene) -> None:
    """A dart for each, seen from behind and above the true heading, so that differences show."""
    from scipy.spatial.transform import Rotation

    truth, darts = scene.moment.truth, []
    if truth and truth.has_orientation:
        darts.append((Rotation.from_quat(np.array(truth.quaternions[0])), TEXT, 3))
    for belief in (scene.moment.estimators[index] for index in scene.shown):
        if belief.estimate and belief.estimate.attitude:
            own = Rotation.from_quat(np.array(belief.estimate.attitude.quaternion))
            darts.append((Rotation.from_quat(belief.turn).inv() * own, belief.colour, 1))
    if darts:
        ahead = darts[0][0].apply([1, 0, 0])
        view = Rotation.from_euler("zy", [-math.atan2(ahead[1], ahead[0]), -0.7])
        middle = np.array([canvas.width, canvas.height]) / 2
        for attitude, colour, width in darts:
            points: Floats = (view * attitude).apply(_PLANE)
            canvas.lines([middle - 0.95 * middle.min() * points[:, 1:]], colour, width, closed=True)
