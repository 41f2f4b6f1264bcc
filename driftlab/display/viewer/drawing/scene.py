"""What one picture is drawn from."""

from typing import NamedTuple

from driftlab.display.viewer.past.moment import Belief, Moment
from driftlab.display.viewer.past.record import Past
from driftlab.display.viewer.state import ViewState


class Scene(NamedTuple):
    past: Past
    moment: Moment
    state: ViewState
    is_still: bool = True
    """Whether the map is drawn afresh, and not by adding to the last one."""
    is_hurried: bool = False
    """Whether panels and charts may lag by a few frames."""

    @property
    def chosen(self) -> Belief:
        return self.moment.estimators[self.state.chosen]

    @property
    def shown(self) -> list[int]:
        """The estimators that are not hidden, by their places, in the order of drawing."""
        beliefs, state = self.moment.estimators, self.state
        places = [i for i in reversed(range(len(beliefs))) if beliefs[i].name not in state.hidden]
        return sorted(places, key=lambda place: place == state.chosen)

    @property
    def has_map(self) -> bool:
        """False for a log of which only attitudes are estimated."""
        known = [belief for belief in self.moment.estimators if belief.estimate]
        is_simulated = self.past.setting.is_simulated
        return is_simulated or not known or not all(b.has_attitude_alone for b in known)
