"""The base classes of simulated sensors, and the registry of their configurations."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.bounds import MAX_NOISE_SCALE
from driftcore.geometry.planar import Pose, Twist
from driftcore.sensors import Reading, Sensor
from driftcore.sensors.kind import kind_name
from driftcore.sensors.registry import KINDS
from driftcore.settings import NonNegative, Placement, Probability, Rate
from sim.events import Event
from sim.floor import Floor
from sim.robot import RobotConfig
from worlds.world import World


class StaticWorld(NamedTuple):
    """What stays the same throughout a run."""

    world: World
    robot: RobotConfig
    events: tuple[Event, ...]
    floor: Floor
    x_from_east: float = 0.0
    """The direction of the world's x axis on Earth, counter-clockwise from east."""


class TrueState(NamedTuple):
    """The truth at the moment that a sensor samples."""

    pose: Pose
    wheel_pose: Pose
    turned: float
    """The angle that the robot has really turned through, kidnappings aside."""
    discs: Floats
    """The movers, as rows x, y, radius, height."""
    velocity: Twist
    past: Callable[[Floats], Floats] | None = None
    """(n, 3) the poses so many seconds ago."""


class SensorConfig(Sensor):
    """A rig's sensor, and the facts about it that only the simulator knows."""

    rate_hz: Rate = 10.0
    """The number of readings in a second."""
    noise_scale: Annotated[NonNegative, Field(le=MAX_NOISE_SCALE)] = 1.0
    """The simulated noise divided by the noise that the rig states."""
    dropout_probability: Probability = 0.0
    """The probability that a whole reading is lost."""

    def fitted_to(self, robot: RobotConfig) -> Self:
        """With the keys filled in whose defaults are the robot's."""
        return self

    def nominal(self) -> Any:
        """What goes into the rig."""
        entry = KINDS[kind_name(type(self))].sensor
        return entry(**{key: getattr(self, key) for key in entry.model_fields})

    @abstractmethod
    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "SimulatedSensor":
        """The sensor that this describes."""


SIMULATORS: dict[str, type[SensorConfig]] = {}
"""By the name of the sensor kind."""
_Config = TypeVar("_Config", bound=type[SensorConfig])


def register_simulator(config: _Config) -> _Config:
    """Let scenarios have the kind whose rig entry `config` derives from."""
    SIMULATORS[kind_name(config)] = config
    return config


class SimulatedSensor(ABC):
    first_sample = 1
    """It samples at this multiple of its period, and at every later one."""

    _config: Any

    def scale_noise(self, factor: float) -> None:
        """From now on. Constant errors stay as they were drawn."""
        self._config = self._config.model_copy(
            update={"noise_scale": self._config.noise_scale * factor}
        )

    def remount(self, mount: Placement) -> None:
        """From now on."""
        self._config = self._config.model_copy(update={"mount": mount})

    @abstractmethod
    def measure(self, stamp: float, state: TrueState) -> Reading | list[Reading]:
        """The raw reading of `state`, or any number of them."""

    def sample(self, stamp: float, state: TrueState) -> list[Reading]:
        measured = self.measure(stamp, state)
        return measured if isinstance(measured, list) else [measured]

    def lose(self, reading: Any) -> Reading | None:
        """What it sends in place of `reading`, which is lost to a dropout or an outage."""
        return None
