"""The map panel: the truth, and each estimator's estimate."""

import math
from collections.abc import Mapping

import numpy as np
import pygame

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose
from driftcore.interfaces.pose_graph import PoseGraph
from driftcore.sensors import CameraPose, CameraState, FixedCamera
from driftlab.display.labels import CLOSURE_COLOUR, Colour
from driftlab.display.map_shapes import ellipses, frustum
from driftlab.display.viewer.drawing.backdrop import Backdrop, grid_step
from driftlab.display.viewer.drawing.canvas import GROUND, QUIET, TEXT, WALL, WARNING, Canvas, faded
from driftlab.display.viewer.drawing.framing import Framing
from driftlab.display.viewer.drawing.reading_marks import ReadingMarks
from driftlab.display.viewer.drawing.scan_layer import UNSETTLED_SCANS, scan_points
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.past.moment import Belief
from driftlab.display.viewer.state import Camera

# The outline of a robot's marker, in pixels.
_ARROW = np.array([[11, 0], [-7, 6.5], [-3.5, 0], [-7, -6.5]])
# A larger set of closures is thinned for drawing; chosen to keep frames fast.
_MOST_CLOSURES = 1000


class MapView:
    def __init__(self) -> None:
        self._backdrop, self._framing, self._marks = Backdrop(), Framing(), ReadingMarks()
        self._canvas, self._camera = Canvas.blank(1, 1), Camera()
        self._lenses: Mapping[str, FixedCamera] = {}

    def draw(self, canvas: Canvas, scene: Scene, legend_width: int) -> None:
        state, layers = scene.state, scene.state.layers
        self._canvas, self._camera = canvas, state.camera
        self._lenses = scene.past.setting.rig.of_type(FixedCamera)
        self._framing.aim(scene, (canvas.width, canvas.height), legend_width)
        self._backdrop.draw(canvas, scene)
        shown = [scene.moment.estimators[index] for index in scene.shown]
        if "truth" in layers:
            self._draw_truth(scene)
        for estimator in shown:
            self._draw_parts(estimator, layers)
        if "readings" in layers:
            self._marks.draw(canvas, scene)
        for estimator in shown:
            width = 2 if estimator is scene.chosen else 1
            self._draw_robot(estimator, width * ("ellipses" in layers))
        if state.arrow is not None:
            canvas.lines([self._pixels(state.arrow)], WARNING, 2)
            canvas.disc(self._pixels(state.arrow[0]), 6, WARNING)
        self._draw_scale()

    def _pixels(self, points: Floats) -> Floats:
        return self._camera.to_pixels(points, (self._canvas.width, self._canvas.height))

    def _draw_truth(self, scene: Scene) -> None:
        moment, canvas, scale = scene.moment, self._canvas, self._camera.scale
        for x, y, radius, _ in moment.movers.tolist():
            canvas.disc(self._pixels(np.array([x, y])), radius * scale, faded(WALL, 0.6))
        if "cameras" in scene.state.layers:
            self._draw_cameras(moment.cameras, Pose(), WALL, 2)
        if (truth := moment.truth) is not None:
            x, y, yaw = truth.poses[0].tolist()
            middle = self._pixels(np.array([x, y]))
            radius = max(scene.past.setting.robot_radius_m * scale, 13)
            canvas.disc(middle, radius, TEXT, 1)
            if truth.has_orientation:
                canvas.lines([middle + np.outer([0, radius + 6], _on_screen(yaw))], TEXT, 2)

    def _draw_parts(self, estimator: Belief, layers: set[str]) -> None:
        canvas, colour, frame = self._canvas, estimator.colour, estimator.frame
        if (estimate := estimator.estimate) is None:
            return
        if estimate.scans and "scan maps" in layers:
            points = scan_points(estimate.scans[-UNSETTLED_SCANS:], frame)
            canvas.dots(self._pixels(points), faded(colour, 0.7), 1)
        if estimate.graph is not None and "pose graphs" in layers:
            self._draw_graph(estimate.graph, frame, colour)
        if estimate.particles is not None and "particles" in layers:
            places = frame.to_world(estimate.particles.poses[:, :2])
            canvas.dots(self._pixels(places), faded(colour, 0.8))
        if (marks := estimate.landmarks) is not None and len(marks.ids) and "landmarks" in layers:
            places = np.asarray(marks.positions, dtype=float)
            canvas.dots(self._pixels(frame.to_world(places)), colour, 4)
            if "ellipses" in layers:
                rings = ellipses(places, np.asarray(marks.covariances, dtype=float), 20)
                canvas.lines(self._pixels(frame.to_world(rings)), colour, closed=True)
        if (cameras := estimate.cameras) is not None and "cameras" in layers:
            self._draw_cameras(cameras.poses, frame, colour, 1)
            for name, pose in cameras.poses.items():
                place = frame.to_world(np.asarray(pose.position)[None, :2])
                if (state := cameras.states[name]) != CameraState.CALIBRATED:
                    x, y = self._pixels(place)[0].tolist()
                    canvas.text(state, x, y - 12, WARNING, 11, align=0.5)

    def _draw_graph(self, graph: PoseGraph, frame: Pose, colour: Colour) -> None:
        canvas, places = self._canvas, self._pixels(frame.to_world(graph.poses[:, :2]))
        steps, closures = graph.steps.pairs, graph.closures.pairs
        breaks = np.flatnonzero(steps[1:, 0] != steps[:-1, 1]) + 1
        chains = [np.r_[run[:1, 0], run[:, 1]] for run in np.split(steps, breaks)]
        canvas.lines([places[chain] for chain in chains], faded(colour, 0.5))
        canvas.dots(places, faded(colour, 0.8), 3)
        ends = places[closures[:: len(closures) // _MOST_CLOSURES + 1]]
        canvas.lines(ends, CLOSURE_COLOUR)
        canvas.dots(ends.reshape(-1, 2), CLOSURE_COLOUR, 4)

    def _draw_cameras(
        self, poses: Mapping[str, CameraPose], frame: Pose, colour: Colour, width: int
    ) -> None:
        views = [frustum(pose, self._lenses.get(name)) for name, pose in poses.items()]
        self._canvas.lines([self._pixels(frame.to_world(view)) for view in views], colour, width)

    def _draw_robot(self, estimator: Belief, ellipse_width: int) -> None:
        estimate = estimator.estimate
        if estimate is None or estimate.pose is None:
            return
        x, y, yaw = estimator.placed(estimate.pose)
        if ellipse_width and estimate.covariance is not None:
            spread = np.asarray(estimate.covariance, dtype=float)[None, :2, :2]
            ring = estimator.frame.to_world(ellipses(np.array([estimate.pose[:2]]), spread, 48))
            self._canvas.lines(self._pixels(ring), estimator.colour, ellipse_width, closed=True)
        outline = Pose(yaw=-yaw).to_world(_ARROW) + self._pixels(np.array([x, y]))
        self._canvas.area(outline, estimator.colour)

    def _draw_scale(self) -> None:
        canvas, metres = self._canvas, grid_step(self._camera)
        right, row = canvas.width - 16.0, canvas.height - 16.0
        left = right - metres * self._camera.scale
        canvas.part(pygame.Rect(left - 58, row - 14, right - left + 66, 22)).fill(GROUND)
        canvas.lines(
            [np.array([[left, row - 5], [left, row], [right, row], [right, row - 5]])], TEXT
        )
        canvas.text(f"{metres:g} m", left - 8, row - 3, QUIET, align=1)


def _on_screen(yaw: float) -> Floats:
    return np.array([math.cos(yaw), -math.sin(yaw)])
