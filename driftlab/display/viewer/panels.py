"""The column of sensor panels."""

import math
from functools import partial

import numpy as np
import pygame

from driftcore.arrays import Floats
from driftlab.display.viewer.canvas import GRID, PANEL, QUIET, TEXT, WARNING, Canvas
from driftlab.display.viewer.history import History
from driftlab.display.viewer.sensor_views import draw_sensor, is_wide
from driftlab.display.viewer.state import ViewState
from driftlab.display.viewer.tiles import Tile, Tiles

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
    def __init__(self, history: History) -> None:
        self._history = history
        self.areas: dict[str, pygame.Rect] = {}
        """By sensor, where it was last drawn."""
        self._tiles = Tiles()

    def draw(self, canvas: Canvas, state: ViewState, *, is_hurried: bool) -> None:
        self.areas, history = self._lay_out(canvas, state), self._history
        wanted = {
            name: Tile(
                (area.width, area.height - _TITLE),
                history.readings.get(name, history.time),
                partial(self._draw_picture, name, state),
            )
            for name, area in self.areas.items()
        }
        for name, picture in self._tiles.get(wanted, is_hurried=is_hurried).items():
            panel = canvas.part(area := self.areas[name])
            panel.part(pygame.Rect(0, 0, area.width, _TITLE)).fill(
                GRID if name == state.sensor else PANEL
            )
            panel.paste(picture.pixels, 0, _TITLE)
            if (note := state.sensor_notes.get(name, "")) == "off":
                panel.fill((0, 0, 0), 0.6)
            panel.text(name, 6, _TITLE / 2, TEXT if name == state.sensor else QUIET, 12)
            panel.text(note, area.width - 6, _TITLE / 2, WARNING, 12, align=1)

    def _draw_picture(self, name: str, state: ViewState, picture: Canvas) -> None:
        history = self._history
        if name in history.readings:
            recent = list(history.recent.get(name, ()))
            draw_sensor(picture, history.rig.sensors[name], history.readings[name], recent)
        else:
            draw_attitudes(picture, history, state)

    def _lay_out(self, canvas: Canvas, state: ViewState) -> dict[str, pygame.Rect]:
        """Of too many sensors, the page that has the chosen one."""
        sensors = self._history.rig.sensors
        names = list(sensors)
        page = names.index(state.sensor) // _MOST_PANELS if state.sensor in names else 0
        names = names[page * _MOST_PANELS :][:_MOST_PANELS]
        if self._history.has_map and any(
            b.estimate and b.estimate.attitude for b in self._history.estimators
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


def draw_attitudes(canvas: Canvas, history: History, state: ViewState) -> None:
    """A dart for each, seen from behind and above the true heading, so that differences show."""
    from scipy.spatial.transform import Rotation

    truth = history.truth if history.truth and history.truth.has_orientation else None
    darts = [] if truth is None else [(Rotation.from_quat(truth.quaternions[0]), TEXT, 3)]
    for estimator in reversed(history.estimators):
        if (
            estimator.estimate
            and estimator.estimate.attitude
            and estimator.name not in state.hidden
        ):
            own = Rotation.from_quat(np.array(estimator.estimate.attitude.quaternion))
            darts.append((Rotation.from_quat(estimator.turn).inv() * own, estimator.colour, 1))
    if darts:
        ahead = darts[0][0].apply([1, 0, 0])
        view = Rotation.from_euler("zy", [-math.atan2(ahead[1], ahead[0]), -0.7])
        middle = np.array([canvas.width, canvas.height]) / 2
        for attitude, colour, width in darts:
            points: Floats = (view * attitude).apply(_PLANE)
            canvas.lines([middle - 0.95 * middle.min() * points[:, 1:]], colour, width, closed=True)
