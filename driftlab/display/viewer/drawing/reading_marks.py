"""Draws readings on the map, from where one estimator takes the robot to be.

So a misfit shows that estimator's error. Their colours tell what it accepted and rejected.
"""

import math
from collections.abc import Callable

import numpy as np

from driftcore import sensors as kinds
from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, polar_to_points
from driftlab.display.labels import FIX_COLOUR
from driftlab.display.reading_series import is_steered, steering_angle, usable_fixes
from driftlab.display.viewer.drawing.canvas import MEASURED, REJECTED, TEXT, Canvas, faded
from driftlab.display.viewer.drawing.fates import colour_of_fate, draw_sightings
from driftlab.display.viewer.drawing.scene import Scene

# These are chosen for looks. In pixels: the length of the magnetometer's needle, half that of the
# arc that ends a range, and the least wheelbase at which a vehicle is drawn.
_NEEDLE, _ARC, _LEAST_WHEELBASE = 34, 16, 34
# A range or a fix is drawn as the present one for so many seconds.
_FRESH_S = 2.0
# A steered vehicle's track, and the length of its wheels, as shares of its wheelbase.
_TRACK, _WHEEL = 0.6, 0.32


class ReadingMarks:
    def __init__(self) -> None:
        self._canvas, self._scale = Canvas.blank(1, 1), 1.0
        self._pixels: Callable[[Floats], Floats] = np.asarray
        self._fixes: dict[str, tuple[object, Floats]] = {}
        """By receiver: what its points were made from, and those, in the datum's frame."""

    def draw(self, canvas: Canvas, scene: Scene) -> None:
        camera, size = scene.state.camera, (canvas.width, canvas.height)
        self._canvas, self._scale = canvas, camera.scale
        self._pixels = lambda points: camera.to_pixels(points, size)
        for name, latest in scene.moment.sensed.latest.items():
            sensor = scene.past.setting.rig.sensors[name]
            if scene.moment.sensor_notes.get(name) == "off":
                continue
            if isinstance(sensor, kinds.Gnss) and isinstance(
                fix := latest.get(kinds.Fix), kinds.Fix
            ):
                self._draw_fixes(scene, sensor, fix)
            if (pose := scene.chosen.pose_at_frame(name)) is not None:
                for reading in latest.values():
                    self._draw_reading(scene, reading, sensor, pose)

    def _draw_reading(
        self, scene: Scene, reading: kinds.Reading, sensor: kinds.Sensor, pose: Pose
    ) -> None:
        sensor_pose = pose.compose(sensor.mount.pose)
        match reading:
            case kinds.Scan() if isinstance(sensor, kinds.Scanner):
                points = polar_to_points(*reading.returns(sensor.min_range_m, sensor.max_range_m))
                size = 2 if len(points) > 200 else 3
                colour = colour_of_fate(scene, reading.sensor, reading.time, TEXT)
                self._canvas.dots(self._pixels(sensor_pose.to_world(points)), colour, size)
            case kinds.Sightings():
                seen = reading.usable()
                ends = sensor_pose.to_world(polar_to_points(seen.ranges, seen.bearings))
                rays = np.stack([np.broadcast_to(sensor_pose[:2], ends.shape), ends], axis=1)
                self._canvas.lines(self._pixels(rays), faded(TEXT, 0.35))
                origin, *axes = self._pixels(sensor_pose.to_world(np.eye(3, 2, -1)))
                placing = np.vstack([axes - origin, origin])
                draw_sightings(self._canvas, scene, reading, placing, TEXT)
            case kinds.BeaconRanges() if isinstance(sensor, kinds.BeaconSensor):
                self._draw_ranges(scene, reading.sensor, sensor, sensor_pose)
            case kinds.MagneticField():
                self._draw_needle(pose, reading.field)
            case kinds.Odometry() if isinstance(sensor, kinds.Odometer) and is_steered(sensor):
                self._draw_vehicle(pose, sensor, steering_angle(sensor, reading))

    def _draw_fixes(self, scene: Scene, receiver: kinds.Gnss, latest: kinds.Fix) -> None:
        """All so far as dots, and the present one in a ring of its stated accuracy."""
        name, owners = (
            latest.sensor,
            [b for b in (scene.chosen, *scene.moment.estimators) if b.datum],
        )
        datum, frame = (owners[0].datum, owners[0].frame) if owners else (receiver.datum, Pose())
        if datum is None:
            return
        if self._fixes.get(name, (None,))[0] != (latest.time, datum):
            before = [fix for fix in scene.past.sensor_log.fixes.of(name) if fix.time < latest.time]
            self._fixes[name] = (
                (latest.time, datum),
                datum.to_points(usable_fixes([*before, latest])),
            )
        pixels = self._pixels(frame.to_world(self._fixes[name][1]))
        self._canvas.dots(pixels, FIX_COLOUR)
        if latest.is_usable and _is_fresh(scene, latest.time):
            colour = colour_of_fate(scene, name, latest.time, FIX_COLOUR)
            self._canvas.disc(pixels[-1], latest.accuracy * self._scale, colour, 1)
            if colour == REJECTED:
                self._canvas.crosses(pixels[-1:], colour)
            else:
                self._canvas.disc(pixels[-1], 3, colour)
            if colour != FIX_COLOUR and (pose := scene.chosen.pose_at_frame(name)):
                predicted = self._pixels(np.array(pose.compose(receiver.mount.pose)[:2]))
                self._canvas.lines([np.array([pixels[-1], predicted])], faded(colour, 0.7))

    def _draw_ranges(self, scene: Scene, name: str, sensor: kinds.BeaconSensor, tag: Pose) -> None:
        """From each beacon whose place is known, a ray as long as the range, ending in an arc."""
        places, chosen = dict(scene.past.setting.map_shapes.beacons), scene.chosen
        if chosen.estimate and (marks := chosen.estimate.landmarks) is not None:
            points = chosen.frame.to_world(np.reshape(marks.positions, (-1, 2)))
            places |= dict(zip(np.asarray(marks.ids).tolist(), points, strict=True))
        for beacon, (time, slant) in scene.moment.sensed.latest_ranges(name).items():
            is_fresh = _is_fresh(scene, time)
            if beacon in places and is_fresh and abs(sensor.beacon_height_m) < slant < math.inf:
                place, reach = places[beacon], math.sqrt(slant**2 - sensor.beacon_height_m**2)
                half = min(_ARC / (reach * self._scale), math.pi)
                angles = math.atan2(tag.y - place[1], tag.x - place[0]) + np.linspace(
                    -half, half, 13
                )
                arc = self._pixels(place + polar_to_points(np.full(len(angles), reach), angles))
                ray = np.array([self._pixels(place), arc[len(arc) // 2]])
                colour = colour_of_fate(scene, name, time, MEASURED, slant)
                self._canvas.lines([ray], faded(colour, 0.3))
                self._canvas.lines([arc], colour)
                if colour == REJECTED:
                    self._canvas.crosses(ray[1:], colour)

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


def _is_fresh(scene: Scene, stamp: float) -> bool:
    return scene.past.began + scene.moment.time - stamp < _FRESH_S
