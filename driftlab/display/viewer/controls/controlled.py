"""The part of the window that the controls use, and the checks that they share."""

from collections.abc import Callable
from typing import Protocol

from driftlab.display.viewer.drawing.dialogs import scenario_list
from driftlab.display.viewer.drawing.screen import Screen
from driftlab.display.viewer.filming import Filming
from driftlab.display.viewer.session import Plan, Run, Session
from driftlab.display.viewer.state import ViewState
from driftlab.running.job import Job


class Controlled(Protocol):
    state: ViewState
    screen: Screen
    filming: Filming
    is_open: bool

    @property
    def session(self) -> Session: ...
    def say(self, message: str) -> None: ...
    def switch(self, plan: Callable[[], Plan]) -> None: ...


def changeable_run(window: Controlled, only_simulated: str = "") -> Run | None:
    """The run, or None with the reason said. `only_simulated` is what no other robot can do."""
    session = window.session
    if only_simulated and not session.past.setting.is_simulated:
        window.say(f"Only a simulated robot can {only_simulated}")
    elif isinstance(session, Run) and not session.is_over:
        return session
    else:
        window.say("The run is over; T runs it again")
    return None


def seek(window: Controlled, time: float) -> None:
    """The charts follow."""
    window.session.player.seek(time)
    window.state.charts.end_s = None


def switch_to_scenario(window: Controlled, row: int) -> None:
    job, window.state.menu = window.session.plan.job, None
    window.switch(lambda: Plan(Job(scenario_list()[row][0], out=job.out, record=job.record)))
