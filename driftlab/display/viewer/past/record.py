"""The interface between a run's past and what draws it."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from driftcore.interfaces.estimate import Health
from driftcore.sensors.rig import Rig
from driftlab.display.labels import colour_of
from driftlab.display.viewer.past import tables
from driftlab.display.viewer.past.moment import Belief, Moment
from driftlab.display.viewer.past.sensed import SensorLog
from driftlab.display.viewer.past.tables import Table
from driftlab.evaluation.surroundings import MapShapes
from sim.events import Event

# Of losses and closures, the latest so many are marked; chosen.
_MOST_MARKS = 5000
# A loss is marked where the health turns to one of these. A robot then has to stand.
LOSSES = Health.LOST, Health.AMBIGUOUS


class MarkKind(Enum):
    EVENT = auto()
    LOSS = auto()
    CLOSURE = auto()


class Mark(NamedTuple):
    time: float
    kind: MarkKind
    words: str


@dataclass
class Setting:
    """What stays the same throughout a run."""

    name: str
    seed: int
    estimators: Sequence[str]
    rig: Rig
    map_shapes: MapShapes
    is_simulated: bool
    robot_radius_m: float
    duration_s: float = 0.0
    """How long it is expected to last; zero if that is not known."""
    events: Sequence[Event] = field(default_factory=list)
    has_health: bool = True
    """False for a folder that keeps neither health nor innovations."""


class Past(ABC):
    def __init__(self, setting: Setting) -> None:
        self.setting, self.sensor_log = setting, SensorLog(setting.rig)
        self.began = 0.0
        """The stamp at which its time is zero."""
        self.end = -math.inf
        """The time of its latest moment."""
        self.true_path = Table.empty(tables.PATH_WIDTH)
        self.tracks = [Table.empty(tables.TRACK_WIDTH) for _ in setting.estimators]
        self.innovations = [Table.empty(tables.INNOVATION_WIDTH) for _ in setting.estimators]
        self.sensors = list(setting.rig.sensors)
        """The rig's, and then any other that an innovation has named."""
        beliefs = (Belief(name, colour_of(i)) for i, name in enumerate(setting.estimators))
        self.blank = Moment(0.0, tuple(beliefs))
        """It stands for the time before the first moment."""
        self._marks: deque[Mark] = deque(maxlen=_MOST_MARKS)

    @abstractmethod
    def at(self, time: float) -> Moment:
        """The last moment up to that time."""

    @abstractmethod
    def after(self, time: float) -> float | None:
        """The time of the next moment, if there is one yet."""

    def marks(self) -> list[Mark]:
        events = [Mark(e.at_s, MarkKind.EVENT, _words_for(e)) for e in list(self.setting.events)]
        return sorted([*events, *self._marks.copy()], key=lambda mark: mark.time)

    def sensor_number(self, name: str) -> int:
        if name not in self.sensors:
            self.sensors.append(name)
        return self.sensors.index(name)


def _words_for(event: Event) -> str:
    return f"{event.kind} of {event.sensor}" if hasattr(event, "sensor") else event.kind
