"""The interface of the stand-in robot's end of a link."""

from typing import Any, NamedTuple, Protocol

from driftcore.geometry.planar import Twist
from driftcore.sensors import Reading


class DriveCommand(NamedTuple):
    twist: Twist
    timeout_s: float
    """The robot stops if no other command comes within it."""


class RobotEnd(Protocol):
    def device_table(self) -> dict[str, Any]:
        """How a rig file reaches it."""

    def has_client(self) -> bool: ...

    def begin(self) -> None:
        """A new client is there, and the robot starts afresh."""

    def send(self, reading: Reading) -> None: ...

    def receive(self, seconds: float) -> DriveCommand | None:
        """The newest command, waiting for one at most so long."""

    def close(self) -> None: ...
