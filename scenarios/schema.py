"""A scenario: a source of readings, what is known beforehand, the estimators and their limits."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from driftcore.arrays import frozen
from driftcore.errors import unknown
from driftcore.estimate import Landmarks
from driftcore.geometry import Pose
from driftcore.prior import Prior
from driftcore.settings import Natural, Placement, Positive, Settings
from scenarios.limits import Limit
from sim.events import Event, Outage
from sim.movers import MoverPlan
from sim.robot import RobotPlan
from sim.sensors import AnySensorPlan
from worlds.plan import Landmark, WorldPlan, check_unique_ids

FORMAT = 1
SIMULATION_KEYS = ("duration_s", "world", "robot", "sensors", "movers", "events")

_FILE_SAFE_NAME = re.compile(r"\w[\w.+-]{0,79}")


class PriorPlan(Settings):
    start: Placement | None = None
    """By default the simulated robot's start; for a log, none."""
    start_known: bool = True
    start_sigma_m: Positive = 1e-4
    start_sigma_rad: Positive = 1e-4
    landmarks: tuple[Landmark, ...] = ()
    landmark_sigma_m: Positive = 1.0

    @model_validator(mode="after")
    def _check(self) -> "PriorPlan":
        check_unique_ids(self.landmarks)
        return self

    def build(self, default_start: Pose | None) -> Prior:
        start = self.start.pose if self.start else default_start
        sigmas = self.start_sigma_m, self.start_sigma_m, self.start_sigma_rad
        landmarks = Landmarks(
            frozen([landmark.id for landmark in self.landmarks], int),
            frozen([(landmark.x_m, landmark.y_m) for landmark in self.landmarks]),
            frozen([np.eye(2) * self.landmark_sigma_m**2] * len(self.landmarks)),
        )
        return Prior(
            start=start if self.start_known else None,
            start_covariance=frozen(np.diag(np.square(sigmas))),
            landmarks=landmarks if self.landmarks else None,
        )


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
        return self
