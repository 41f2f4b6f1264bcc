"""Draws readings on the map, from where one estimator takes the robot to be.

So a misfit shows that estimator's error.
"""

import math
from collections.abc import Callable

import numpy as np

from driftcore import sensors as kinds
from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, polar_to_points
from driftlab.display.labels import FIX_COLOUR
from driftlab.display.reading_series import is_steered, steering_angle, usable_fixes
from driftlab.display.viewer.canvas import MEASURED, TEXT, Canvas, faded
from driftlab.display.viewer.history import EstimatorView, History
from driftlab.display.viewer.state import ViewState

# These are chosen for looks. In pixels: the length of the magnetometer's needle, half that of the
# arc that ends a range, and the least wheelbase at which a vehicle is drawn.
_NEEDLE, _ARC, _LEAST_WHEELBASE = 34, 16, 34
# A range or a fix is drawn as the present one for so many seconds.
_FRESH_S = 2.0
# A steered vehicle's track, and the length of its wheels, as shares of its wheelbase.
_TRACK, _WHEEL = 0.6, 0.32


class ReadingMarks:
    def __init__(self, history: History) -> None:
        self._history = history
        self._canvas, self._scale = Canvas.blank(1, 1), 1.0
        self._pixels: Callable[[Floats], Floats] = np.asarray
        self._fixes: dict[str, tuple[object, Floats]] = {}
        """By receiver: what its points were made from, and those, in the datum's frame."""

    def draw(self, canvas: Canvas, state: ViewState) -> None:
        history, size = self._history, (canvas.width, canvas.height)
        self._canvas, self._scale = canvas, state.camera.scale
        self._pixels = lambda points: state.camera.to_pixels(points, size)
        chosen = history.estimators[state.chosen]
        for name, sensor in history.rig.sensors.items():
            if state.sensor_notes.get(name) == "off":
                continue
            if isinstance(sensor, kinds.Gnss):
                self._draw_fixes(name, sensor, chosen)
            poses = history.seen_from.get(name)
            if (pose := poses[state.chosen] if poses else chosen.pose) is not None:
                for reading in history.readings[name].values():
                    self._draw_reading(reading, sensor, pose, chosen)

    def _draw_reading(
        self, reading: kinds.Reading, sensor: kinds.Sensor, pose: Pose, chosen: EstimatorView
    ) -> None:
        sensor_pose = pose.compose(sensor.mount.pose)
        match reading:
            case kinds.Scan() if isinstance(sensor, kinds.Scanner):
                points = polar_to_points(*reading.returns(sensor.min_range_m, sensor.max_range_m))
                size = 2 if len(points) > 200 else 3
                self._canvas.dots(self._pixels(sensor_pose.to_world(points)), TEXT, size)
            case kinds.Sightings():
                seen = reading.usable()
                ends = sensor_pose.to_world(polar_to_points(seen.ranges, seen.bearings))
                rays = np.stack([np.broadcast_to(sensor_pose[:2], ends.shape), ends], axis=1)
                self._canvas.lines(self._pixels(rays), faded(TEXT, 0.35))
            case kinds.BeaconRanges() if isinstance(sensor, kinds.BeaconSensor):
                self._draw_ranges(reading.sensor, sensor, sensor_pose, chosen)
            case kinds.MagneticField():
                self._draw_needle(pose, reading.field)
            case kinds.Odometry() if isinstance(sensor, kinds.Odometer) and is_steered(sensor):
                self._draw_vehicle(pose, sensor, steering_angle(sensor, reading))

    def _draw_fixes(self, name: str, receiver: kinds.Gnss, chosen: EstimatorView) -> None:
        """All so far as dots, and the present one in a ring of its stated accuracy."""
        history = self._history
        owners = [one for one in (chosen, *history.estimators) if one.datum]
        datum, frame = (owners[0].datum, owners[0].frame) if owners else (receiver.datum, Pose())
        latest = history.readings[name].get(kinds.Fix)
        if datum is None or not isinstance(latest, kinds.Fix):
            return
        if self._fixes.get(name, (None,))[0] != (latest, datum):
            degrees = usable_fixes([*history.fixes.of(name), latest])
            self._fixes[name] = (latest, datum), datum.to_points(degrees)
        pixels = self._pixels(frame.to_world(self._fixes[name][1]))
        self._canvas.dots(pixels, FIX_COLOUR)
        if latest.is_usable and history.now - latest.time < _FRESH_S:
            self._canvas.disc(pixels[-1], 3, FIX_COLOUR)
            self._canvas.disc(pixels[-1], latest.accuracy * self._scale, FIX_COLOUR, 1)

    def _draw_ranges(
        self, name: str, sensor: kinds.BeaconSensor, tag: Pose, chosen: EstimatorView
    ) -> None:
        """From each beacon whose place is known, a ray as long as the range, ending in an arc."""
        places = dict(self._history.map_shapes.beacons)
        if chosen.estimate and (marks := chosen.estimate.landmarks) is not None:
            points = chosen.frame.to_world(np.reshape(marks.positions, (-1, 2)))
            places |= dict(zip(np.asarray(marks.ids).tolist(), points, strict=True))
        for beacon, (time, slant) in self._history.latest_ranges(name).items():
            is_fresh = self._history.now - time < _FRESH_S
            if beacon in places and is_fresh and abs(sensor.beacon_height_m) < slant < math.inf:
                place, reach = places[beacon], math.sqrt(slant**2 - sensor.beacon_height_m**2)
                half = min(_ARC / (reach * self._scale), math.pi)
                angles = math.atan2(tag.y - place[1], tag.x - place[0]) + np.linspace(
                    -half, half, 13
                )
                arc = self._pixels(place + polar_to_points(np.full(len(angles), reach), angles))
                ray = np.array([self._pixels(place), arc[len(arc) // 2]])
                self._canvas.lines([ray], faded(MEASURED, 0.3))
                self._canvas.lines([arc], MEASURED)

    def _draw_needle(self, pose: Pose, field: Floats) -> None:
        """It points up the map if the heading is right, and y is magnetic north."""
        if np.isfinite(field).all() and field[:2].any():
            middle, angle = self._pixels(np.array(pose[:2])), pose.yaw + math.atan2(*field[1::-1])
            along = np.array([math.cos(angle), -math.sin(angle)])
            self._canvas.lines([middle + np.outer([_NEEDLE / 2, _NEEDLE], along)], MEASURED, 2)
            x, y = (middle + (_NEEDLE + 8) * along).tolist()
            self._canvas.text("N", x, y, MEASURED, 11, align=0.5)

    def _draw_vehicle(self, pose: Pose, odometer: kinds.Odometer, steering: float) -> None:
        """Its axles and wheels; larger than life where they would be too small to see."""
        length = max(odometer.wheelbase_m or 0.0, _LEAST_WHEELBASE / self._scale)
        rear = pose.compose(Pose(odometer.mount.x_m))
        front = rear.compose(Pose(length))
        sides = length * _TRACK / 2 * np.array([[0, -1], [0, 1]])
        chassis = [rear.to_world(sides), front.to_world(sides), np.array([rear[:2], front[:2]])]
        wheel = length * _WHEEL / 2 * np.array([[-1, 0], [1, 0]])
        wheels = [
            axle.compose(Pose(0, left, angle)).to_world(wheel)
            for axle, angle in ((rear, 0.0), (front, float(np.nan_to_num(steering))))
            for left in sides[:, 1].tolist()
        ]
        self._canvas.lines(self._pixels(np.array(chassis)), faded(TEXT, 0.5))
        self._canvas.lines(self._pixels(np.array(wheels)), TEXT, 2)
