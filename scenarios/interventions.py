"""What a person does to a run as it goes, kept as events so that its scenario repeats it."""

import math
from typing import Any

from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.source import Source
from driftcore.sensors import Reading
from driftcore.settings import Placement
from scenarios.schema import Scenario
from sim.events import Drive, Event, Kidnap, Mute, Noise, Resume
from sim.simulator import Simulator

# Times and amounts are rounded to so many decimals, so that the saved events are easy to read.
_DECIMALS = 3


class Interventions:
    """Call it between two readings. A change takes effect just after all that has happened so far,
    by the same code as a scheduled event. A simulation then runs on until `finish`."""

    def __init__(self, scenario: Scenario, source: Source) -> None:
        self._source, self._is_simulated = source, not scenario.source
        self.events: list[Event] = [
            event for event in scenario.events if self._is_simulated or isinstance(event, Mute)
        ]
        """The scenario's own that apply to this source, and then those made by hand."""
        self.are_by_hand = False
        self.began: float | None = 0.0 if self._is_simulated else None
        """The stamp from which the events' times count."""
        self._mutes = [event for event in self.events if isinstance(event, Mute)]
        self._now = 0.0

    def withholds(self, reading: Reading) -> bool:
        """Whether it is to be kept from the estimators. Ask for every reading, in their order."""
        if self.began is None:
            self.began = reading.time
        self._now = reading.time - self.began
        return bool(self._mutes) and self._mute_of(reading.sensor, self._now) is not None

    def kidnap(self, to: Pose) -> None:
        x, y, yaw = _rounded(to.x, to.y, math.degrees(to.yaw))
        self._schedule(Kidnap(at_s=self._soon(), to=Placement(x_m=x, y_m=y, yaw_deg=yaw)))

    def drive(self, twist: Twist) -> None:
        ahead, left, turn = _rounded(twist.forward, twist.left, math.degrees(twist.turn))
        self._schedule(Drive(at_s=self._soon(), forward_m_s=ahead, left_m_s=left, turn_deg_s=turn))

    def resume(self) -> None:
        self._schedule(Resume(at_s=self._soon()))

    def scale_noise(self, sensor: str, factor: float) -> None:
        self._schedule(Noise(at_s=self._soon(), sensor=sensor, factor=factor))

    def switch(self, sensor: str) -> None:
        """Off if it is on, and on if it is off."""
        soon = self._soon()
        if (mute := self._mute_of(sensor, soon)) is None:
            self.events.append(Mute(at_s=soon, sensor=sensor))
        else:
            self.events.remove(mute)
            if lasted := round(soon - mute.at_s, 6):
                self.events.append(mute.model_copy(update={"duration_s": lasted}))
        self._mutes = [event for event in self.events if isinstance(event, Mute)]
        self._note_change()

    def finish(self) -> None:
        """End the run. One that was changed ends as one of that duration would."""
        source = self._source
        if source.is_live or not self.are_by_hand:
            source.stop()
        elif isinstance(source, Simulator):
            source.end_s = min(source.end_s, self._soon())
        else:
            source.duration_s = min(source.duration_s, _just_after(source.elapsed_s))

    def state_of(self, sensor: str, time: float) -> tuple[bool, float]:
        """Whether it is muted then, and by what factor its noise has changed."""
        changes = (e for e in self.events if isinstance(e, Noise) and e.sensor == sensor)
        factor = math.prod(change.factor for change in changes if change.at_s <= time)
        return self._mute_of(sensor, time) is not None, factor

    def scenario_keys(self) -> dict[str, Any]:
        """Those that make the scenario repeat this run. Its limits were for another."""
        events = [event.model_dump(mode="json", exclude_none=True) for event in self.events]
        keys: dict[str, Any] = {"events": events} if events else {}
        if self.are_by_hand:
            keys["limits"] = []
            if isinstance(robot := self._source, Simulator):
                keys["duration_s"] = robot.end_s if robot.end_s < math.inf else self._soon()
            elif not robot.is_live and robot.duration_s < math.inf:
                keys["source"] = {"until_s": robot.duration_s}
        return keys

    def _mute_of(self, sensor: str, time: float) -> Mute | None:
        return next((m for m in self._mutes if m.sensor == sensor and m.is_active(time)), None)

    def _soon(self) -> float:
        clock = self._source.time if isinstance(self._source, Simulator) else 0.0
        return _just_after(max(self._now, clock))

    def _schedule(self, event: Kidnap | Drive | Resume | Noise) -> None:
        if not isinstance(self._source, Simulator):
            raise InputError(f"only a simulation takes a {event.kind} event")
        self._source.schedule(event)
        self.events.append(event)
        self._note_change()

    def _note_change(self) -> None:
        self.are_by_hand = True
        if isinstance(self._source, Simulator) and not self._source.has_ended:
            self._source.end_s = math.inf


def _just_after(time: float) -> float:
    return round(time + 1 / 10**_DECIMALS, _DECIMALS)


def _rounded(*numbers: float) -> list[float]:
    return [round(float(number), _DECIMALS) + 0.0 for number in numbers]
