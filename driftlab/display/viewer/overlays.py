"""Overlays on the map: the legend, messages, the help and the list of scenarios."""

import functools
import textwrap

import pygame

from driftcore.interfaces.estimate import Health
from driftcore.io.text import read_toml
from driftlab.display.labels import CLOSURE_COLOUR
from driftlab.display.viewer.canvas import GRID, GROUND, QUIET, TEXT, WARNING, Canvas, text_width
from driftlab.display.viewer.history import History
from driftlab.display.viewer.state import LAYERS, ViewState
from scenarios.loading import BUNDLED, bundled_scenarios

# The height of a row of text, in pixels.
ROW = 21
# Each control, with what it does.
HELP = (
    ("Space  .", "pause; one step"),
    ("+  -", "faster; slower"),
    ("R", "restart with the next seed"),
    ("L", "list the scenarios, to switch"),
    ("drag, wheel", "pan; zoom, as do Page Up and Down"),
    ("F  0", "follow the robot; show everything"),
    ("Tab", "choose the estimator to chart and follow"),
    ("click in the legend", "choose; with the right button, hide"),
    ("1 to 9", "layers"),
    ("K", "the pose graph and its loop closures"),
    ("arrows or W A S D", "drive; Q and E go sideways"),
    ("gamepad", "left stick; on a live robot with a button held"),
    ("B", "back to the scenario's own way"),
    ("right drag on the map", "kidnap the robot: place, then heading"),
    ("C, or click a panel", "choose a sensor"),
    ("O", "switch it off or on"),
    ("N  M", "more noise; less"),
    ("P  V  G", "screenshot; start or end a video; a GIF"),
    ("H  Esc", "this help; close"),
)


def legend_area(history: History) -> pygame.Rect:
    names = max(text_width(estimator.name) for estimator in history.estimators)
    rows = len(history.estimators) + 1 + any(estimator.graph for estimator in history.estimators)
    return pygame.Rect(8, 8, min(names, 200) + 112, ROW * rows + 8)


def draw_legend(canvas: Canvas, history: History, state: ViewState) -> None:
    box = canvas.part(legend_area(history))
    box.fill(GROUND)
    for row, estimator in enumerate(history.estimators):
        y, is_hidden = 4 + ROW * (row + 0.5), estimator.name in state.hidden
        if row == state.chosen:
            box.part(pygame.Rect(0, 4 + ROW * row, box.width, ROW)).fill(GRID)
        box.disc((14, y), 5, estimator.colour, 1 if is_hidden else -1)
        box.text(estimator.name, 26, y, QUIET if is_hidden else TEXT)
        health = (
            "failed"
            if estimator.has_failed
            else estimator.estimate.health
            if estimator.estimate
            else ""
        )
        box.text(health, box.width - 6, y, QUIET if health == Health.TRACKING else WARNING, 12, 1)
    y = 4 + ROW * (len(history.estimators) + 0.5)
    box.disc((14, y), 5, TEXT, 1)
    box.text("no truth" if history.truth is None else "truth", 26, y, QUIET)
    box.text("ellipses: 3 sigma", box.width - 6, y, QUIET, 11, 1)
    shown = [b for b in history.estimators if b.name not in state.hidden]
    if graphs := [graph for estimator in shown if (graph := estimator.graph)]:
        count = sum(len(graph.closures.pairs) for graph in graphs)
        box.disc((14, y + ROW), 5, CLOSURE_COLOUR, -1 if "pose graphs" in state.layers else 1)
        box.text(f"closure edges: {count}", 26, y + ROW, QUIET)


def draw_message(canvas: Canvas, message: str) -> None:
    lines = textwrap.wrap(message, max(canvas.width // 8 - 6, 20))[:4]
    if lines:
        area = pygame.Rect(
            0, 0, max(text_width(line, 14) for line in lines) + 24, ROW * len(lines) + 10
        )
        area.midbottom = canvas.width // 2, canvas.height - 34
        box = canvas.part(area)
        box.fill(GRID)
        for row, line in enumerate(lines):
            box.text(line, 12, 5 + ROW * (row + 0.5), TEXT, 14)


def draw_help(canvas: Canvas, state: ViewState) -> None:
    box = _dialog(canvas, 720, len(HELP), "Keys")
    for row, (keys, meaning) in enumerate(HELP, start=2):
        box.text(keys, 170, ROW * row, TEXT, align=1)
        box.text(meaning, 186, ROW * row, QUIET)
    box.text("Layers", 560, ROW * 0.9, TEXT, 15)
    for row, (layer, key) in enumerate(LAYERS.items()):
        box.disc((566, ROW * (row + 2)), 4, TEXT, -1 if layer in state.layers else 1)
        box.text(f"{key.upper()}  {layer}", 580, ROW * (row + 2), QUIET)


def draw_menu(canvas: Canvas, picked: int) -> list[pygame.Rect]:
    """It gives where each row is."""
    box = _dialog(canvas, 860, len(scenario_list()), "Scenarios: up, down and Enter, or click")
    areas = []
    for row, (name, description) in enumerate(scenario_list()):
        area = pygame.Rect(0, ROW * (row + 1.5), box.width, ROW)
        if row == picked:
            box.part(area).fill(GRID)
        box.text(name, 16, area.centery)
        box.text(description, 176, area.centery, QUIET)
        areas.append(area.move(box.surface.get_abs_offset()))
    return areas


@functools.cache
def scenario_list() -> list[tuple[str, str]]:
    return [(n, read_toml(BUNDLED / f"{n}.toml")["description"]) for n in bundled_scenarios()]


def _dialog(canvas: Canvas, width: int, rows: int, title: str) -> Canvas:
    canvas.fill((0, 0, 0), 0.5)
    area = pygame.Rect(0, 0, width, ROW * (rows + 2))
    area.center = canvas.width // 2, canvas.height // 2
    box = canvas.part(area)
    box.fill(GROUND)
    box.text(title, 16, ROW * 0.9, TEXT, 15)
    return box
