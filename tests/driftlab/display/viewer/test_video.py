"""Films keep the run's own time."""

import time
from pathlib import Path

import av
import cv2
import numpy as np
import PIL.Image
import PIL.ImageSequence
import pygame
import pytest

import driftlab
from driftlab.display.viewer.video_writer import VideoWriter
from tests.support.viewing import viewing


def test_screenshot_video_gif_help_and_any_window_size():
    with viewing("slam-loop") as user:
        user.pause()
        plain = user.picture()
        user.press("p", "v")
        for size in (200, 150), (1601, 903):
            pygame.display.set_mode(size, pygame.RESIZABLE)
            time.sleep(0.05)
            assert user.picture().shape[1::-1] == size
        assert user.window.screen.panel_area.right > 1590
        user.press("v", "g", "h")
        assert user.picture().mean() < plain.mean()
        user.press("space")
        user.watch(1)
    assert np.array_equal(PIL.Image.open("runs/slam-loop-1.png"), plain)
    assert (
        cv2.VideoCapture("runs/slam-loop-1.mp4").get(cv2.CAP_PROP_FRAME_COUNT) == 1
    )  # It was paused.
    assert PIL.Image.open("runs/slam-loop-1.gif").n_frames >= 2


SHORT = "--set", "limits=[]", "--set"


def film(path):
    """Its length in seconds, by the container and by the frames that OpenCV decodes."""
    with av.open(str(path)) as file:
        stream, seconds = file.streams.video[0], file.duration / av.time_base
        assert (stream.codec_context.name, stream.format.name) == ("h264", "yuv420p")
    content, video, frames = Path(path).read_bytes(), cv2.VideoCapture(str(path)), 0
    assert content.index(b"moov") < content.index(b"mdat")
    while video.grab():
        frames += 1
    return seconds, frames / 30


@pytest.mark.slow
def test_a_capture_is_as_long_as_the_run_at_its_speed(cli):
    words = "slam-loop", *SHORT, "duration_s=300"
    assert cli(*words, "--from", 290, "--pause-at", 292.5, "--capture", "a.mp4").status == 0
    assert film("a.mp4") == pytest.approx((2.5, 2.5), abs=1 / 30)
    assert cli(*words, "--speed", 200, "--capture", "a.gif").status == 0
    frames = PIL.ImageSequence.Iterator(PIL.Image.open("a.gif"))
    assert sum(frame.info["duration"] for frame in frames) == 1500


@pytest.mark.slow
def test_a_film_of_the_window_keeps_true_time_though_the_window_and_the_run_lag():
    class Slow(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            time.sleep(0.3 * (reading.time == 1))

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose())

    with viewing(
        "laser-office", speed=1, estimators=[Slow], overrides={"duration_s": 2, "limits": []}
    ) as user:
        user.go_to(0.5)
        user.press("v", "space")
        user.until(lambda: time.sleep(0.15) or user.window.state.status.startswith("finished"))
    assert film("runs/laser-office-1.mp4") == pytest.approx((1.5, 1.5), abs=1 / 30)


def test_each_picture_is_shown_from_its_time_and_in_its_colour_also_across_a_long_gap():
    colours = {0: (200, 40, 40), 0.5: (40, 200, 40), 3600: (40, 40, 200)}
    writer = VideoWriter(Path("a.mp4"))
    for time_s, colour in colours.items():
        writer.add(np.full((33, 65, 3), colour, np.uint8), time_s)
    writer.close(3601)
    assert film("a.mp4")[0] == pytest.approx(3601, abs=1 / 30)
    with av.open("a.mp4") as file:
        for frame in file.decode(video=0):
            due = [colour for time_s, colour in colours.items() if time_s <= frame.time + 1e-6]
            assert frame.to_ndarray(format="rgb24")[9, 9].tolist() == pytest.approx(due[-1], abs=6)
