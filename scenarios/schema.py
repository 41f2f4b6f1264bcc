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
from sim.events import Cover, Event, Fault, Knock, Noise, Outage, Slip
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
    Noise: ("sensor", object),
    Knock: ("fixed camera", FixedCameraConfig),
    Cover: ("camera", PinholeConfig),
}
_FILE_SAFE_NAME = re.compile(r"\w[\w.+-]{0,79}")


class RegressConfig(Settings):
    """How `driftlab regress` runs a scenario that would take too long as it is."""

    seeds: Annotated[Count, Field(le=1_000_000)] | None = None
    """The number of seeds to run. By default it is as many as the limits need, and at least 3."""
    estimators: tuple[str, ...] = ()
    """The estimators to run in place of the scenario's, as with `--estimator`."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Keys to change, each with its new value, as with `--set`."""
    quick: bool = False
    """Whether a bundled scenario is part of `regress --quick`."""


class Scenario(Settings):
    """A scenario names the source of the readings, the estimators, and the limits on their
    errors."""

    format: Literal[1] = 1
    """The version of the file's format."""
    name: str
    """The name under which the results are filed."""
    description: str = ""
    """A line of text about the scenario."""
    seed: Natural = 0
    """The seed of all random numbers. Each sensor, mover and estimator has its own random stream,
    so adding one changes no other."""

    duration_s: Annotated[Positive, Field(le=MAX_DURATION_S)] = 60.0
    """The length of the run. A live robot that is the scenario's own `source` runs until Ctrl-C,
    unless this key is given."""
    world: WorldConfig = WorldConfig()
    """The simulated world: a bundled name, a TOML file, a map_server YAML file as a floor plan, or
    a table of a world's keys."""
    robot: RobotConfig = RobotConfig()
    """The simulated robot, and how it drives."""
    sensors: dict[str, AnySensorConfig] = Field(default_factory=dict)
    """A table `[sensors.NAME]` for each simulated sensor."""
    movers: tuple[MoverConfig, ...] = ()
    """People and other robots that move through the world."""
    events: tuple[Event, ...] = ()
    """Things that go wrong during the run."""

    source: dict[str, Any] = Field(default_factory=dict)
    """A log or a rig file that replaces the simulator: its path, or a table with `path`."""
    rig: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """A table `[rig.SENSOR]` of rig keys for any sensor. It changes what the estimators are told
    about the sensor, but not the sensor itself. `rig = "FILE"` is short for `rig_file`."""
    prior: PriorConfig = PriorConfig()
    """What the estimators are told about the start and the map."""
    estimators: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """A list of the estimators' names, or a table `[estimators.NAME]` of options for each. In such
    a table, `use = "ekf-slam"` or `use = "mine.py:Mine"` runs that estimator under the name
    `NAME`."""
    limits: tuple[Limit, ...] = ()
    """The bounds that the metrics must keep."""
    regress: RegressConfig = RegressConfig()
    """How `driftlab regress` runs this scenario."""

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
            if isinstance(event, Outage | Knock | Cover | Fault | Noise):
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
