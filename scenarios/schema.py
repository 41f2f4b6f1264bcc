"""A scenario: a source of readings, what is known beforehand, the estimators and their limits."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from driftcore.bounds import MAX_DURATION_S, MAX_MOVERS, MAX_READINGS
from driftcore.errors import unknown
from driftcore.sensors import Gnss
from driftcore.settings import Count, Natural, Positive, Settings
from scenarios.limits import Limit
from scenarios.prior_config import PriorConfig
from sim.events import Cover, Event, Fault, Knock, Outage, Slip
from sim.faults import check_fault
from sim.movers import MoverConfig
from sim.robot import RobotConfig
from sim.sensors import AnySensorConfig
from sim.sensors.camera import PinholeConfig
from sim.sensors.fixed_camera import FixedCameraConfig
from worlds.config import WorldConfig

FORMAT = 1
"""The newest version of the scenario file's format."""
DEFAULT_ESTIMATOR = "fusion"
"""It runs where no estimator is named."""
SIMULATION_KEYS = ("duration_s", "world", "robot", "sensors", "movers", "events")

_SENSOR_OF = {
    Outage: ("sensor", object),
    Fault: ("sensor", object),
    Knock: ("fixed camera", FixedCameraConfig),
    Cover: ("camera", PinholeConfig),
}
_FILE_SAFE_NAME = re.compile(r"\w[\w.+-]{0,79}")


class RegressConfig(Settings):
    """How `regress` runs a scenario that would take too long as it is."""

    seeds: Annotated[Count, Field(le=1_000_000)] | None = None
    """By default as many as the limits need, and at least three."""
    estimators: tuple[str, ...] = ()
    set: dict[str, Any] = Field(default_factory=dict)
    quick: bool = False
    """Whether it is among the bundled scenarios of `regress --quick`."""


class Scenario(Settings):
    format: Literal[1] = 1
    name: str
    description: str = ""
    seed: Natural = 0

    duration_s: Annotated[Positive, Field(le=MAX_DURATION_S)] = 60.0
    world: WorldConfig = WorldConfig()
    robot: RobotConfig = RobotConfig()
    sensors: dict[str, AnySensorConfig] = Field(default_factory=dict)
    movers: tuple[MoverConfig, ...] = ()
    events: tuple[Event, ...] = ()

    source: dict[str, Any] = Field(default_factory=dict)
    """A log in place of the simulator: `path`, `truth`, and the keys of its reader."""
    rig: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By sensor, changes to what the estimators are told about it."""
    prior: PriorConfig = PriorConfig()
    estimators: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """By name, the options; `use` says which estimator it is, where the name does not."""
    limits: tuple[Limit, ...] = ()
    regress: RegressConfig = RegressConfig()

    @property
    def fixed_cameras(self) -> dict[str, FixedCameraConfig]:
        return {name: s for name, s in self.sensors.items() if isinstance(s, FixedCameraConfig)}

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
    def _check_size(self) -> "Scenario":
        readings = self.duration_s * sum(sensor.rate_hz for sensor in self.sensors.values())
        if readings > MAX_READINGS and not self.source:
            raise ValueError(
                f"would give {readings:,.0f} readings, over the limit of {MAX_READINGS:,}; "
                "lower duration_s or a rate_hz"
            )
        if sum(mover.count for mover in self.movers) > MAX_MOVERS:
            raise ValueError(f"movers: are more than the limit of {MAX_MOVERS:,}; drop some")
        return self

    @model_validator(mode="after")
    def _check_datums(self) -> "Scenario":
        datums = {s.datum: name for name, s in self.sensors.items() if isinstance(s, Gnss)}
        if len(datums) > 1:
            raise ValueError(
                f"sensors: {' and '.join(datums.values())} put the world at different places on "
                "Earth; give them the same datum"
            )
        return self

    @model_validator(mode="after")
    def _check_events(self) -> "Scenario":
        for index, event in enumerate(self.events):
            if isinstance(event, Outage | Knock | Cover | Fault):
                kind, config = _SENSOR_OF[type(event)]
                suited = [name for name, s in self.sensors.items() if isinstance(s, config)]
                if event.sensor not in suited:
                    raise ValueError(f"events.{index}: {unknown(kind, event.sensor, suited)}")
            if isinstance(event, Fault):
                try:
                    check_fault(event, self.sensors[event.sensor])
                except ValueError as error:
                    raise ValueError(f"events.{index}.{error}") from None
            if isinstance(event, Slip) and "-" in event.wheels and self.robot.drive != "omni":
                raise ValueError(f"events.{index}: only an omni drive has a {event.wheels} wheel")
        return self
