"""A text log of a satellite receiver's NMEA sentences.

The file may have any name, and may be gzipped. The sentences must be as the receiver sent them,
from any talker. Other sentences, a logger's prefixes and binary messages are skipped.

| sentence | gives |
|---|---|
| `GGA` | The position, the status, and the height above the ellipsoid. |
| `RMC`, `GLL` | The position and the status, if the epoch has no `GGA`. |
| `RMC`, `ZDA` | The date. |
| `GST` | The accuracy, which holds for 2 s. HDOP is not used. |

The sentences with the same time of day make one fix. Times are UTC. They count seconds since 1970
if any sentence has the date. Otherwise they count from the first day's midnight, and run on past
the next midnight. `rig.gnss.time_offset_s` puts them on the clock of other files.

A sentence with a wrong checksum is skipped and counted. So is one with no checksum, if earlier
sentences had one. Dead-reckoned and manually entered positions count as having no lock.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from driftcore.errors import InputError
from driftcore.interfaces.source import Channel, Source
from driftcore.io.text import check_count, read_bytes, read_lines, read_start
from driftcore.sensors import Fix, Reading
from driftcore.sensors.gnss import FIX
from driftcore.sensors.registry import reading_type_of
from driftcore.sensors.rig import Rig, SensorTables, build_rig
from driftcore.settings import Settings
from hardware.logs.tables.log import NoReadingsError
from hardware.nmea import POSITIONS, Epoch, Epochs

SUFFIXES = ".nmea", ".nma"
_START_BYTES = 2**16
"""How much of a file is searched for a sentence. It is chosen."""
_POSITION = rf"\$[A-Z]{{2}}({'|'.join(sorted(POSITIONS))}),[\d.]*,"
_PRINTABLE = re.compile(rb"\$[ -#%-~]{1,1024}")
"""What may be a sentence. The standard allows 82 characters, and receivers send more."""
_ACQUISITION_S = 900.0
"""An epoch with no lock counts if it is this near to one with a lock. A cold start takes less."""


class NmeaOptions(Settings):
    pass


def recognizes(path: Path) -> bool:
    """A table that has sentences in one of its columns stays a table."""
    name = path.name.lower().removesuffix(".gz")
    if not path.is_file() or name.endswith(SUFFIXES):
        return path.is_file()
    anchor = '(?m)^"?' if name.endswith((".csv", ".tsv")) else ""
    return bool(re.search(anchor + _POSITION, read_start(path, _START_BYTES)))


class NmeaLog(Source):
    """Times count from 1970 if a sentence has the date, and else from the first day's midnight."""

    def __init__(
        self, path: Path, options: NmeaOptions, declared: SensorTables | None = None
    ) -> None:
        tables = declared or {"gnss": {"kind": "gnss"}}
        if [reading_type_of(table) for table in tables.values()] != [Fix]:
            raise InputError(f'{path}: feeds one receiver; name it, as sensors = ["gnss"]')
        super().__init__(build_rig(tables, str(path)))
        self._path, self._parser = path, Epochs()
        epochs: list[Epoch] = []
        for line in _lines(path):
            epochs += self._parser.feed(line)
            check_count(path, len(epochs), "epochs")
        if (last := self._parser.current) and last.types & POSITIONS:
            epochs.append(last)
        if not epochs:
            cause = "no GGA, RMC or GLL sentence; set the receiver to send GGA"
            if self._parser.untimed:
                cause = "no fix, as the receiver never had a lock; record under the open sky"
            elif self._parser.damaged:
                cause = (
                    "no position whose sentence is whole and has the right checksum; copy it again"
                )
            raise NoReadingsError(f"{path}: has {cause}")
        self._epochs = _by_time(epochs)
        self._misfits = len(epochs) - len(self._epochs)

    def rename(self, sensor: str, name: str) -> None:
        self.rig = Rig(sensors={name: self.rig.sensors[sensor]})

    def raw_readings(self) -> Iterator[Reading]:
        (sensor,) = self.rig.sensors
        return (epoch.fix(time, sensor) for time, epoch in sorted(self._epochs.items()))

    def channels(self) -> list[Channel]:
        return self._parser.channels(*self.rig.sensors)

    def notes(self) -> list[str]:
        counts = {
            "damaged sentences": self._parser.damaged,
            "epochs with no lock and no time": max(self._parser.untimed.values(), default=0),
            "epochs whose time is repeated or not set": self._misfits,
        }
        skipped = [f"{self._path.name}: skipped {n} {what}" for what, n in counts.items() if n]
        return super().notes() + skipped


def _lines(path: Path) -> Iterable[str]:
    """Receivers put binary messages of their own between the sentences."""
    if "\0" in read_start(path, _START_BYTES).rstrip("\0"):
        return (found[0].decode("ascii") for found in _PRINTABLE.finditer(read_bytes(path)))
    return read_lines(path)


def _by_time(epochs: list[Epoch]) -> dict[float, Epoch]:
    """Until its first lock, a receiver's clock and date may be anything."""
    locked = [epoch for epoch in epochs if epoch.status >= FIX]
    first = next((e for e in locked if e.midnight), (locked or epochs)[0])
    latest, has_locked = (first.midnight or 0.0) + first.clock, not locked
    timed: dict[float, Epoch] = {}
    for epoch in epochs:
        is_locked, time = epoch.status >= FIX, epoch.time_near(latest)
        if is_locked and epoch.midnight:
            time = epoch.midnight + epoch.clock
        if is_locked or (has_locked and abs(time - latest) < _ACQUISITION_S):
            latest, has_locked = time, True
        elif has_locked or not 0 < latest - time < _ACQUISITION_S:
            continue
        if is_locked or time not in timed:
            timed[time] = epoch
    return timed
