"""With an empty cache, child processes compile while the window shows progress."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

# It presses Esc at the first sight of progress, or else once the run has moved.
SCRIPT = """
import sys
import numba.core.compiler
import pygame
from driftlab import cli
from driftlab.display.viewer.window import Window

tick, counts = Window.tick, set()

def watched(window):
    tick(window)
    if progress := window._compilers.progress:
        counts.add(progress[0])
    has_moved = window.last_session and window.session.player.moment.time > 0
    if has_moved or (progress and sys.argv[1] == "at once"):
        pygame.event.post(pygame.Event(pygame.KEYDOWN, key=pygame.K_ESCAPE))
        watched.children = window._compilers._children

Window.tick = watched
compiled, compile_ir = [], numba.core.compiler.compile_extra
numba.core.compiler.compile_extra = lambda *a, **k: compiled.append(a) or compile_ir(*a, **k)
assert cli.invoke(sys.argv[2:]) in (0, 130)
ended = [child.wait(10) for child in watched.children]
print(len(counts), len(compiled), len(ended))
"""


def first_run(when, *words):
    """How many stages of progress were seen, kernels compiled by the window's process, children."""
    settings = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": "cache", "SDL_VIDEODRIVER": "dummy"}
    command = [sys.executable, "-c", SCRIPT, when, *words, "--view"]
    done = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True, check=True
    )
    assert "Traceback" not in done.stderr
    return tuple(map(int, done.stdout.splitlines()[-1].split()))


@pytest.mark.slow
def test_esc_leaves_without_waiting_for_the_compiler():
    stages, compiled_here, children = first_run("at once", "tour")
    assert (stages > 0, compiled_here, children > 0) == (True, 0, True)
    assert len(list(Path("cache").rglob("*.nbc"))) < 5


@pytest.mark.full
def test_the_run_moves_on_kernels_that_the_children_compiled():
    stages, compiled_here, _ = first_run("later", "slam-loop")
    assert (stages > 3, compiled_here) == (True, 0)
    assert Path("runs/slam-loop-seed0/ekf-slam.tum").exists()
