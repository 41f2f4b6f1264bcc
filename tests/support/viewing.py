"""A scripted user of the window's own event loop, on SDL's dummy driver."""

import contextlib
import os
from pathlib import Path
from unittest import mock

import numpy as np
import pygame

from driftlab.display.viewer.drawing.legend import figures
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.pace import Pace
from driftlab.display.viewer.past.health import diagnose
from driftlab.display.viewer.session import Plan, Playback, Run
from driftlab.display.viewer.window import Window
from driftlab.running.job import Job
from tests.support.live import wait_until

LEGEND_END = 310


class User:
    def __init__(self, window):
        self.window = window

    @property
    def past(self):
        return self.window.session.past

    @property
    def player(self):
        return self.window.session.player

    @property
    def moment(self):
        return self.player.moment

    def post(self, kind, **details):
        pygame.event.post(pygame.Event(kind, details))
        self.window.tick()

    def press(self, *names):
        for name in names:
            self.post(pygame.KEYDOWN, key=pygame.key.key_code(name))
            self.post(pygame.KEYUP, key=pygame.key.key_code(name))

    def drag(self, start, end, button=pygame.BUTTON_LEFT):
        self.post(pygame.MOUSEBUTTONDOWN, pos=start, button=button)
        if start != end:
            self.post(pygame.MOUSEMOTION, pos=end, rel=np.subtract(end, start).tolist())
        self.post(pygame.MOUSEBUTTONUP, pos=end, button=button)

    def until(self, condition):
        wait_until(lambda: self.window.tick() or condition())
        self.window.tick()

    def watch(self, seconds):
        end = self.moment.time + seconds
        self.until(lambda: self.moment.time >= end)

    def pause(self):
        self.press("space")
        assert self.player.is_paused

    def go_to(self, seconds):
        self.player.pause()
        self.player.seek(seconds)
        self.until(lambda: not self.player.is_seeking)

    def click(self, pixel, button=pygame.BUTTON_LEFT):
        self.drag(pixel, pixel, button)

    def type(self, letters):
        for letter in letters:
            self.post(pygame.KEYDOWN, key=ord(letter), unicode=letter)

    def click_panel(self, sensor):
        screen = self.window.screen
        self.click(screen.panels.areas[sensor].move(screen.panel_area.topleft).center)

    def until_next_run(self, *keys):
        before = self.window.session
        self.press(*keys)
        self.until(lambda: self.window.session is not before)

    def legend(self, index=0):
        """The error, the NEES, the health and its reason."""
        scene = Scene(self.past, self.moment, self.window.state)
        return *figures(scene, index), *diagnose(self.past, self.moment, index)

    def picture_of_the_moment(self):
        """Without the two bars, which also tell how far the run has come."""
        self.window.state.message = ""
        screen = self.window.screen
        return self.picture()[screen.map_area.top : screen.time_bar.area.top]

    def pixel_of(self, x, y):
        area = self.window.screen.map_area
        place = self.window.state.camera.to_pixels(np.array([x, y]), area.size) + area.topleft
        return tuple(place.round().astype(int).tolist())

    def picture(self):
        self.window.tick()
        return pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1)

    def map_picture(self):
        area = self.window.screen.map_area
        return self.picture()[area.top : area.bottom - 70, LEGEND_END : area.right]


@contextlib.contextmanager
def opened(start):
    with (
        mock.patch.dict(os.environ, SDL_VIDEODRIVER="dummy"),
        contextlib.closing(Window(start)) as window,
    ):
        user = User(window)
        user.until(lambda: window.last_session and user.moment is not user.past.blank)
        yield user


def viewing(scenario, speed=4, from_s=None, pause_at_s=None, **job):
    return opened(lambda: Run.start(Plan(Job(scenario, **job), Pace(speed, from_s, pause_at_s))))


def viewing_folder(folder, *pace):
    return opened(lambda: Playback(Path(folder), Pace(*pace)))


def has_colour(picture, colour):
    return (picture == colour).all(axis=2).any()
