"""What lies over the picture: messages, progress, the help, the scenarios and the what-if form."""

import functools
import textwrap
from collections.abc import Sequence

import pygame

from driftcore.io.text import read_toml
from driftlab.display.viewer.drawing.canvas import (
    GRID,
    GROUND,
    MEASURED,
    QUIET,
    TEXT,
    USED,
    WARNING,
    Canvas,
    shortened,
    text_width,
)
from driftlab.display.viewer.past.health import MEANINGS
from driftlab.display.viewer.state import LAYERS, ViewState
from driftlab.display.viewer.what_if import Form
from scenarios.loading import BUNDLED, bundled_scenarios

# The height of a row of text, in pixels.
_ROW = 21
# The help's size in pixels at full scale.
_HELP_SIZE = 1060, 28 * _ROW
# By topic, each control with what it does.
_LEFT_HELP = {
    "Time": {
        "Space": "pause and play",
        "comma, period": "one step back; one step forward",
        "[  ]": "5 s back (also Backspace); 5 s forward",
        "J, Shift J": "to the previous mark; to the next",
        "Home  End": "to the start; to the present",
        "the time bar": "click or drag to seek",
        "+  -": "faster; slower",
    },
    "Why": {
        "Tab, the legend": "choose an estimator; a right click hides it",
        "I  U": "chart errors or innovations; overlay all",
        "the charts": "wheel zooms, drag scrolls, click seeks",
        "C": "choose a sensor",
        "Z, click a panel": "enlarge it",
        "drag, wheel": "pan; zoom (also Page Up and Page Down)",
        "F  0": "follow the robot; show everything",
    },
    "What if": {
        "X": "change options or assumed noise, and run again",
        "T  R  L": "rerun this seed; run the next seed; list scenarios",
        "arrows, W A S D": "drive; Q and E go sideways; B hands back",
        "gamepad": "left stick; on a live robot with a button held",
        "right drag": "kidnap the robot: place, then heading",
        "O  N  M": "the chosen sensor off or on; more noise; less",
    },
}
_RIGHT_HELP = {
    "Health": MEANINGS,
    "Figures": {
        "NEES": "squared error divided by the variance; about 1 is right",
        "NIS": "the same for a reading against its prediction, with no truth",
    },
    "Save and close": {
        "P  V  G": "screenshot; start or end a video; a GIF",
        "H  Esc": "help; close",
    },
}


def draw_message(canvas: Canvas, message: str) -> None:
    lines = textwrap.wrap(message, max(canvas.width // 8 - 6, 20))[:4]
    if lines:
        area = pygame.Rect(
            0, 0, max(text_width(line, 14) for line in lines) + 24, _ROW * len(lines) + 10
        )
        area.midbottom = canvas.width // 2, canvas.height - 34
        box = canvas.part(area)
        box.fill(GRID)
        for row, line in enumerate(lines):
            box.text(line, 12, 5 + _ROW * (row + 0.5), TEXT, 14)


def draw_progress(canvas: Canvas, done: int, count: int) -> None:
    area = pygame.Rect(0, 0, 480, 112)
    area.center = canvas.width // 2, canvas.height // 2
    box = canvas.part(area)
    box.fill(GRID)
    box.text(f"Compiling the inner loops: {done} of {count}", 20, 24, TEXT, 15)
    box.part(pygame.Rect(20, 44, 440, 8)).fill(GROUND)
    box.part(pygame.Rect(20, 44, 440 * done / count, 8)).fill(USED)
    box.text("Only a first run does this. It starts before all are compiled.", 20, 72, QUIET)
    box.text("Esc leaves, and keeps what is compiled.", 20, 92, QUIET)


def draw_help(canvas: Canvas, state: ViewState) -> None:
    """It shrinks to fit a small window."""
    box = Canvas.blank(*_HELP_SIZE, GROUND)
    _draw_topics(box, _LEFT_HELP, 20, 136)
    top = _draw_topics(box, _RIGHT_HELP, 530, 96)
    box.text("Layers", 530, top, TEXT, 15)
    for place, (layer, key) in enumerate(LAYERS.items()):
        x, y = 536 + 170 * (place // 4), top + _ROW * (place % 4 + 1.2)
        box.disc((x, y), 4, TEXT, -1 if layer in state.layers else 1)
        box.text(f"{key.upper()}  {layer}", x + 14, y, QUIET)
    area = box.surface.get_rect()
    area = area.fit(area.clip(canvas.surface.get_rect()))
    area.center = canvas.width // 2, canvas.height // 2
    canvas.fill((0, 0, 0), 0.5)
    canvas.surface.blit(pygame.transform.smoothscale(box.surface, area.size), area)


def _draw_topics(box: Canvas, topics: dict[str, dict[str, str]], left: int, indent: int) -> float:
    y = 1.2 * _ROW
    for topic, rows in topics.items():
        box.text(topic, left, y, TEXT, 15)
        for row, (term, meaning) in enumerate(rows.items()):
            box.text(term, left, y + _ROW * (row + 1.2), MEASURED)
            box.text(meaning, left + indent, y + _ROW * (row + 1.2), QUIET)
        y += _ROW * (len(rows) + 2.4)
    return y


def draw_menu(canvas: Canvas, picked: int) -> dict[int, pygame.Rect]:
    """It gives where each row is."""
    title = "Scenarios: up, down and Enter, or click"
    return _draw_list(canvas, title, scenario_list(), picked, 176, "")[1]


def draw_form(canvas: Canvas, form: Form) -> dict[int, pygame.Rect]:
    """It gives where each row is."""
    rows = [(entry.key, "") for entry in form.entries]
    title = "What if: type a value, or halve and double it with left and right"
    foot = form.problem or "Enter runs again from the start, on the same seed. Esc cancels."
    box, areas = _draw_list(
        canvas, title, rows, form.picked, 0, foot, is_warning=bool(form.problem)
    )
    for row, area in areas.items():
        entry, y = form.entries[row], area.centery - box.surface.get_abs_offset()[1]
        words = entry.text + "|" * (row == form.picked and form.is_typing)
        box.text(shortened(words, 170), 500, y, MEASURED if entry.is_changed else TEXT)
        box.text(f"was {entry.was}" * entry.is_changed, 680, y, QUIET)
    return areas


@functools.cache
def scenario_list() -> list[tuple[str, str]]:
    return [(n, read_toml(BUNDLED / f"{n}.toml")["description"]) for n in bundled_scenarios()]


def _draw_list(
    canvas: Canvas,
    title: str,
    rows: Sequence[tuple[str, str]],
    picked: int,
    indent: int,
    foot: str,
    *,
    is_warning: bool = False,
) -> tuple[Canvas, dict[int, pygame.Rect]]:
    """Of too many rows, the page that has the picked one."""
    count = max(min(len(rows), canvas.height // _ROW - 6), 1)
    area = pygame.Rect(0, 0, 860, _ROW * (count + 2.2 + 1.4 * bool(foot)))
    area.center = canvas.width // 2, canvas.height // 2
    canvas.fill((0, 0, 0), 0.5)
    box, areas = canvas.part(area), {}
    box.fill(GROUND)
    box.text(title, 16, _ROW * 0.9, TEXT, 15)
    box.text(f"{picked + 1} of {len(rows)}", box.width - 16, _ROW * 0.9, QUIET, align=1)
    box.text(shortened(foot, 828), 16, box.height - _ROW * 0.8, WARNING if is_warning else QUIET)
    for place, row in enumerate(range(len(rows))[picked // count * count :][:count]):
        line = pygame.Rect(0, _ROW * (place + 1.7), box.width, _ROW)
        if row == picked:
            box.part(line).fill(GRID)
        box.text(rows[row][0], 16, line.centery)
        box.text(rows[row][1], indent, line.centery, QUIET)
        areas[row] = line.move(box.surface.get_abs_offset())
    return box, areas
