"""What the map draws, and where."""

import math
from pathlib import Path

import cv2
import numpy as np
import pygame
import pytest

import driftlab
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from driftlab.display.labels import CLOSURE_COLOUR, colour_of
from driftlab.display.viewer.drawing.canvas import faded
from driftlab.display.viewer.drawing.scan_layer import scan_points
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.drawing.screen import Screen
from driftlab.display.viewer.past.history import History
from driftlab.display.viewer.state import LAYERS, Camera, ViewState
from driftlab.running.execution import execute
from driftlab.running.job import Job
from tests.support.smoothers import SQUARE, Closer
from tests.support.viewing import viewing


def test_a_robot_is_drawn_where_it_is_believed_to_be_through_pan_zoom_and_follow():
    with viewing("slam-loop", speed=64) as user:
        user.watch(30)
        user.pause()
        place, camera = user.moment.estimators[0].pose[:2], user.window.state.camera

        def drawn_at():
            column, row = user.pixel_of(*place)
            assert tuple(user.picture()[row, column]) == colour_of(0)
            return np.array([column, row])

        first, scale = drawn_at(), camera.scale
        user.drag((500, 400), (470, 420))
        assert drawn_at() - first == pytest.approx([-30, 20], abs=1)
        user.press("f")
        user.post(pygame.MOUSEWHEEL, y=2)
        assert camera.scale == pytest.approx(scale * 1.25**2)
        assert drawn_at() == pytest.approx(user.window.screen.map_area.center, abs=1)
        user.press("0")
        assert drawn_at() == pytest.approx(first, abs=1)


def test_a_plug_in_has_every_part_drawn_and_each_layer_can_be_hidden():
    class Everything(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            pass

        def estimate(self):
            ring = driftlab.Pose(1, 1).to_world(np.random.default_rng(0).normal(size=(99, 2)))
            eye = driftlab.CameraPose(np.array([2.0, 0, 2]), np.eye(3)[[2, 0, 1]])
            return driftlab.Estimate(
                driftlab.Pose(1, 1),
                np.eye(3) / 4,
                landmarks=driftlab.Landmarks([1], [[0, 2]], [np.eye(2) / 9]),
                particles=driftlab.Particles(np.c_[ring, np.zeros(99)], np.ones(99) / 99),
                scans=(driftlab.PlacedScan(driftlab.Pose(3), ring),),
                cameras=driftlab.Cameras({"c": driftlab.CameraState.MOVED}, {"c": eye}, np.eye(6)),
                graph=PoseGraph(np.array([[5.0, 2, 0], [6, 3, 0]]), Edges.none(3)),
            )

    with viewing("laser-office", estimators=[Everything]) as user:
        user.watch(1)
        user.pause()
        whole = user.map_picture()
        for layer, key in LAYERS.items():
            user.press(key)
            assert (user.map_picture() != whole).any(), layer
            user.press(key)
        legend = user.window.screen.legend.rows[0].move(user.window.screen.map_area.topleft).center
        user.drag(legend, legend, pygame.BUTTON_RIGHT)
        assert not (user.map_picture() == colour_of(0)).all(axis=2).any()
        assert (whole == colour_of(0)).all(axis=2).any()


def test_the_map_snaps_together_when_a_loop_closes():
    Path("square.toml").touch()
    assembly = Job("square.toml", estimators=[Closer], overrides=SQUARE).assemble()
    history, pictures = History(assembly), {}
    screen, state = Screen(), ViewState(layers={"scan maps", "pose graphs"})
    state.camera = Camera(np.array([9.0, 5.5]), scale=40, is_fitting=False)

    def picture(screen, is_still):
        area = screen.map_area
        return (
            screen.draw(Scene(history, history.latest, state, is_still))
            .pixels[area.top : area.bottom, : area.right]
            .copy()
        )

    def film(reading, loop):
        history.flush()
        pictures[reading.time] = picture(screen, False)

    execute(assembly, watchers=[history, film])
    assert (pictures[17] == picture(Screen(), True)).all()
    before, after = (pictures[time][150:] for time in (15.5, 16))
    settled = faded(colour_of(0), 0.55)
    assert (after == settled).all(axis=2).sum() < 0.7 * (before == settled).all(axis=2).sum()
    assert [(one == CLOSURE_COLOUR).all(axis=2).any() for one in (before, after)] == [False, True]


def test_a_huge_map_is_thinned_and_stays_in_place(rng):
    ring = np.column_stack([np.cos(np.arange(500)), np.sin(np.arange(500))])
    scans = [driftlab.PlacedScan(driftlab.Pose(3, 0, yaw), ring) for yaw in rng.normal(size=900)]
    points = scan_points(scans, driftlab.Pose(1, 1, math.pi / 2))
    assert 50_000 < len(points) <= 101_000
    assert np.abs(np.hypot(*(points - np.array([1, 4])).T) - 1).max() < 1e-9


def test_a_bag_is_watched_but_not_driven(data):
    source = str(data("ros1-mit-racecar"))
    with viewing(None, source=source, estimators=["scan-fusion"]) as user:
        user.watch(2)
        user.press("w")
        assert "cannot be driven" in user.window.state.message
        assert (user.map_picture() == colour_of(0)).all(axis=2).any()


def test_the_colours_stay_apart_for_the_colour_blind():
    """In CIELAB, through the matrices of Machado, Oliveira and Fernandes for full dichromacy."""
    protan = [[0.1523, 1.0526, -0.2049], [0.1145, 0.7863, 0.0992], [-0.0039, -0.0481, 1.0520]]
    deutan = [[0.3673, 0.8606, -0.2280], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]]
    linear = (np.array([colour_of(index) for index in range(7)]) / 255) ** 2.2
    for eye in protan, deutan:
        seen = (linear @ np.transpose(eye)).clip(0, 1) ** (1 / 2.2)
        lab = cv2.cvtColor(seen[None].astype(np.float32), cv2.COLOR_RGB2Lab)[0]
        gaps = np.linalg.norm(lab[:, None] - lab, axis=2)
        assert gaps[np.triu_indices(7, 1)].min() > 12
