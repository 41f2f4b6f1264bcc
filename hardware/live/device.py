"""The base class of live devices, and the host's clock."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from driftcore.geometry.planar import Twist
from driftcore.interfaces.maps import OccupancyMap
from driftcore.interfaces.source import Channel
from driftcore.sensors import Reading
from driftcore.sensors.rig import Rig, SensorTables
from hardware.clock import steady_time
from hardware.live.pose_output import PoseReport

_EPOCH = time.time() - steady_time()

Deliver = Callable[[Reading], None]


def host_time(steady: float | None = None) -> float:
    """Seconds since 1970, on a clock that no adjustment of the date moves."""
    return _EPOCH + (steady_time() if steady is None else steady)


class Device(ABC):
    """Constructing one opens it, or raises a DeviceError."""

    latency_s: ClassVar[float]
    """The latency of those of its sensors that state none. Each device's is chosen."""
    takes_maps = False

    def __init__(self, name: str, tables: SensorTables, patience_s: float) -> None:
        self.name, self.patience_s = name, patience_s
        self.tables = tables
        """Its sensors, with what the device itself knows of them."""

    @abstractmethod
    def listen(self, deliver: Deliver, stopping: threading.Event) -> None:
        """Deliver raw readings until `stopping` is set. It runs in a thread of its own."""

    @abstractmethod
    def why_silent(self) -> str:
        """The likely cause of a lack of readings, and the remedy."""

    @abstractmethod
    def close(self) -> None:
        """Let go of it."""

    def prepare_to_drive(self) -> None:  # noqa: B027 (optional)
        """Called once before `send`, and only if the user allowed driving."""

    def send(self, twist: Twist, timeout_s: float) -> bool:
        """Command a velocity, and say whether that went out."""
        raise NotImplementedError

    @property
    def takes_poses(self) -> bool:
        return False

    def prepare_to_publish(self, estimator: str, rig: Rig) -> None:  # noqa: B027 (optional)
        """Called once before `send_pose`, and only if the user asked for that."""

    def send_pose(self, report: PoseReport) -> None:
        """It is called as a reading arrives, so it must not keep a device's thread waiting."""
        raise NotImplementedError

    def send_map(self, grid: OccupancyMap) -> None:
        raise NotImplementedError

    def channels(self) -> list[Channel]:
        return []

    def notes(self) -> list[str]:
        return []
