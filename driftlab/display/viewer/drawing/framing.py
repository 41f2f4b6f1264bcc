"""Aims the map: at the robot, or at the place and all of the trails so far."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.past.tables import PLACE
from driftlab.display.viewer.state import Camera

# With no map, the view reaches at least so many metres round the robot; chosen.
_LEAST_REACH_M = 4.0


class Framing:
    """The view depends on the moment alone, and not on those that were shown before it."""

    def __init__(self) -> None:
        self._place: Floats | None = None
        self._trails = np.empty((0, 2))
        """The corners of the box round the trails, up to `_time`."""
        self._time, self._key = -math.inf, object()

    def aim(self, scene: Scene, size: tuple[int, int], legend_width: int) -> None:
        camera, truth, pose = scene.state.camera, scene.moment.truth, scene.chosen.pose
        if camera.is_following and pose:
            camera.centre = np.array(pose[:2])
        elif camera.is_following and truth:
            camera.centre = truth.positions[0, :2]
        elif camera.is_fitting and len(bounds := self._bounds(scene)):
            _fit(camera, bounds, size, legend_width)

    def _bounds(self, scene: Scene) -> Floats:
        past, time, chosen = scene.past, scene.moment.time, scene.state.chosen
        if self._place is None:
            self._place = _box(past.setting.map_shapes.extent())
        if (key := (chosen, scene.chosen.frame)) != self._key or time < self._time:
            self._trails, self._time, self._key = np.empty((0, 2)), -math.inf, key
        true, own = (t.between(self._time, time) for t in (past.true_path, past.tracks[chosen]))
        places = true[:, PLACE], scene.chosen.frame.to_world(own[:, PLACE])
        self._trails, self._time = _box(np.vstack([self._trails, *places])), time
        if not len(trails := self._trails):
            return self._place
        if not len(self._place):
            trails = trails + np.array([[-_LEAST_REACH_M], [_LEAST_REACH_M]])
        # Where trails leave the place, the bounds grow in steps, and so seldom.
        whole = _box(np.vstack([self._place, trails]))
        step = 2.0 ** math.floor(math.log2(max(np.ptp(whole, axis=0).max(), 2) / 4))
        stepped = step * np.array([np.floor(whole[0] / step), np.ceil(whole[1] / step)])
        return np.where(whole == self._place, whole, stepped) if len(self._place) else stepped


def _box(points: Floats) -> Floats:
    points = points[np.isfinite(points).all(axis=1)]
    return np.array([points.min(axis=0), points.max(axis=0)]) if len(points) else points


def _fit(camera: Camera, bounds: Floats, size: tuple[int, int], legend_width: int) -> None:
    """Beside the legend, unless that would make it much smaller."""
    width, height = size[0] - 40, size[1] - 40
    camera.fit(bounds[0], bounds[1], (width, height))
    whole = camera.scale
    camera.fit(bounds[0], bounds[1], (max(width - legend_width, 1), height))
    if camera.scale < 0.5 * whole:
        camera.scale = whole
    else:
        camera.centre = camera.centre - (legend_width / 2 / camera.scale, 0)
