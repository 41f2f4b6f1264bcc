"""A scenario: a source of readings, what is known beforehand, the estimators and their limits."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from driftcore.errors import unknown
from driftcore.settings import Natural, Positive, Settings
from scenarios.limits import Limit
from scenarios.prior_plan import PriorPlan
from sim.events import Event, Outage, Slip
from sim.movers import MoverPlan
from sim.robot import RobotPlan
from sim.sensors import AnySensorPlan
from worlds.plan import WorldPlan

FORMAT = 1
SIMULATION_KEYS = ("duration_s", "world", "robot", "sensors", "movers", "events")

_FILE_SAFE_NAME = re.compile(r"\w[\w.+-]{0,79}")


class Scenario(Settings):
    format: Literal[1] = 1
    name: str
    description: str = ""
    seed: Natural = 0

    duration_s: Annotated[Positive, Field(le=1e6)] = 60.0
    world: WorldPlan = WorldPlan()
    robot: RobotPlan = RobotPlan()
    sensors: dict[str, AnySensorPlan] = Field(default_factory=dict)
    movers: tuple[MoverPlan, ...] = ()
    events: tuple[Event, ...] = ()

    source: dict[str, Any] = Field(default_factory=dict)
    """A log in place of the simulator: `path`, `truth`, and the keys of its reader."""
    rig: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By sensor, changes to what the estimators are told about it."""
    prior: PriorPlan = PriorPlan()
    estimators: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By name, the options; `use` says which estimator it is, where the name does not."""
    limits: tuple[Limit, ...] = ()

    @field_validator("estimators")
    @classmethod
    def _check_names(cls, estimators: dict[str, Any]) -> dict[str, Any]:
        taken = {"truth"}
        for name in estimators:
            if not _FILE_SAFE_NAME.fullmatch(name):
                raise ValueError(
                    f"{name!r} names a file, so it should hold only letters, digits and _ . + -; "
                    'a plug-in goes under a name of its own as use = "file.py:Class"'
                )
            if name.lower() in taken:
                raise ValueError(f"{name!r} would share its .tum file with another; rename it")
            taken.add(name.lower())
        return estimators

    @model_validator(mode="after")
    def _check_events(self) -> "Scenario":
        for index, event in enumerate(self.events):
            if isinstance(event, Outage) and event.sensor not in self.sensors:
                raise ValueError(f"events.{index}: {unknown('sensor', event.sensor, self.sensors)}")
            if isinstance(event, Slip) and "-" in event.wheels and self.robot.drive != "omni":
                raise ValueError(f"events.{index}: only an omni drive has a {event.wheels} wheel")
        return self
