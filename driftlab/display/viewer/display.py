"""Detects a usable display. Run as a program, it answers by its exit status."""

import os
import sys


def has_display() -> bool:
    """SDL falls back on drivers that show nothing, which count only if the user asked for one."""
    is_chosen = bool(os.environ.get("SDL_VIDEODRIVER"))
    is_named = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform == "linux" and not (is_chosen or is_named):
        return False
    import pygame

    try:
        pygame.display.init()
    except pygame.error:
        return False
    return is_chosen or pygame.display.get_driver() not in ("offscreen", "dummy")


if __name__ == "__main__":
    sys.exit(0 if has_display() else 1)
