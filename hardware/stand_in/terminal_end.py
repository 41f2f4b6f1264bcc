"""The stand-in robot's end of a serial link, over a pseudo-terminal."""

import contextlib
import math
import os
import select
import time
from typing import Any

from driftcore.errors import DeviceError, InputError
from driftcore.geometry.planar import Twist
from driftcore.sensors import Reading
from driftcore.sensors.rig import Rig
from hardware.live import protocol
from hardware.stand_in.ends import DriveCommand

_CLIENT_PATIENCE_S = 0.5
"""How long a line waits for a client that does not read. It is chosen."""


class TerminalEnd:
    def __init__(self, rig: Rig) -> None:
        for name, sensor in rig.sensors.items():
            if not protocol.can_carry(sensor.gives):
                raise InputError(
                    f"a serial link cannot carry the {sensor.gives.label} of {name!r}; add --ros2"
                )
        if not hasattr(os, "openpty"):
            raise DeviceError("this system has no pseudo-terminals; add --ros2")
        import tty

        self._master, slave = os.openpty()
        self._port = os.ttyname(slave)
        tty.setraw(slave)
        os.close(slave)  # From now on, reading fails for as long as nobody has the port open.
        os.set_blocking(self._master, False)
        self._splitter, self._writer = protocol.LineSplitter(), protocol.LineWriter()
        self._has_client = False

    def device_table(self) -> dict[str, Any]:
        return {"kind": "serial", "port": self._port}

    def has_client(self) -> bool:
        return self._has_client

    def begin(self) -> None:
        self._writer = protocol.LineWriter()

    def send(self, reading: Reading) -> None:
        """What a client does not read in time is lost, as on a wire."""
        rest = self._writer.write(reading)
        with contextlib.suppress(OSError):
            while rest and select.select([], [self._master], [], _CLIENT_PATIENCE_S)[1]:
                rest = rest[os.write(self._master, rest) :]

    def receive(self, seconds: float) -> DriveCommand | None:
        try:
            is_ready = select.select([self._master], [], [], seconds)[0]
            content = os.read(self._master, 4096) if is_ready else b""
            self._has_client = bool(content) or not is_ready
        except BlockingIOError:
            content = b""
        except OSError:
            content, self._has_client = b"", False
        if not self._has_client:
            time.sleep(seconds)
        command = None
        for name, fields in self._splitter.feed(content):
            with contextlib.suppress(ValueError):
                forward, left, turn, timeout = map(float, fields)
                if name == protocol.DRIVE and math.isfinite(forward + left + turn + timeout):
                    command = DriveCommand(Twist(forward, left, turn), timeout)
        return command

    def close(self) -> None:
        os.close(self._master)
