"""What the chosen estimator made of a reading: whether it accepted it, and what it predicted."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, polar_to_points
from driftcore.sensors import UNNAMED, Sightings
from driftlab.display.labels import Colour
from driftlab.display.viewer.drawing.canvas import REJECTED, USED, Canvas, faded
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.past.tables import ACCEPTED, RANGE, SENSOR, STAMP

# Stamps and ranges that differ by less are the same; chosen above the rounding of epoch stamps.
_SAME = 1e-5
# A reading is taken to wait for its test for up to so many seconds; chosen.
_WAIT_S = 0.15


def colour_of_fate(
    scene: Scene, sensor: str, stamp: float, untested: Colour, range_m: float = math.nan
) -> Colour:
    """Of a whole reading, or with `range_m` of that one of its measurements.

    A new reading waits for the next odometry. Meanwhile a whole one has the last one's colour.
    """
    rows, time = _innovations_of(scene, sensor, stamp), stamp - scene.past.began
    if not len(rows) and math.isnan(range_m) and scene.moment.time - time < _WAIT_S:
        rows = _reported(scene, sensor, since=time - _WAIT_S)[-1:]
    return _colour(rows, range_m, untested)


def draw_sightings(
    canvas: Canvas, scene: Scene, seen: Sightings, placing: Floats, untested: Colour
) -> None:
    """A dot or a cross where each was measured, joined to a ring where the map predicts it.

    `placing` (3, 2) takes rows of x, y and 1 in the sensor's frame to pixels.
    """
    seen, rows = seen.usable(), _innovations_of(scene, seen.sensor, seen.time)
    measured = polar_to_points(seen.ranges, seen.bearings)
    colours = [_colour(rows, range_m, untested) for range_m in seen.ranges.tolist()]
    ends, rings = (
        p @ placing[:2] + placing[2] for p in (measured, _predicted(scene, seen, measured))
    )
    for colour, end, ring in zip(colours, ends, rings, strict=True):
        if colour != untested:
            canvas.lines([np.array([end, ring])], faded(colour, 0.7))
            canvas.disc(ring, 7, colour, 1)
        canvas.crosses(end[None], colour) if colour == REJECTED else canvas.disc(end, 2.5, colour)


def _innovations_of(scene: Scene, sensor: str, stamp: float) -> Floats:
    time = stamp - scene.past.began
    rows = _reported(scene, sensor, since=time - _SAME)
    return rows[abs(rows[:, STAMP] - time) < _SAME]


def _reported(scene: Scene, sensor: str, since: float) -> Floats:
    rows = scene.past.innovations[scene.state.chosen].between(since, scene.moment.time)
    return rows[rows[:, SENSOR] == scene.past.sensors.index(sensor)]


def _colour(rows: Floats, range_m: float, untested: Colour) -> Colour:
    if math.isfinite(range_m):
        rows = rows[~(abs(rows[:, RANGE] - range_m) > _SAME)]
    return untested if not len(rows) else USED if rows[:, ACCEPTED].any() else REJECTED


def _predicted(scene: Scene, seen: Sightings, measured: Floats) -> Floats:
    """In the sensor's frame, the landmark of each id, or the nearest for none; else NaN."""
    chosen, predicted = scene.chosen, np.full(measured.shape, math.nan)
    marks, pose = chosen.estimate and chosen.estimate.landmarks, chosen.pose_at_frame(seen.sensor)
    if marks and len(marks.ids) and pose:
        sensor: Pose = pose.compose(scene.past.setting.rig.sensors[seen.sensor].mount.pose)
        places = sensor.to_local(chosen.frame.to_world(np.reshape(marks.positions, (-1, 2))))
        for row, name in enumerate(seen.ids.tolist()):
            if len(fitting := places if name == UNNAMED else places[marks.ids == name]):
                predicted[row] = fitting[np.hypot(*(fitting - measured[row]).T).argmin()]
    return predicted
