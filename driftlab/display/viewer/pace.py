"""How the user has asked to see a run. The command line imports it, so it loads no library."""

from typing import NamedTuple


class Pace(NamedTuple):
    speed: float | None = None
    """A multiple of real time."""
    from_s: float | None = None
    pause_at_s: float | None = None
