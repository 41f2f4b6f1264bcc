"""The record of each landmark in the state: its name, and the evidence that it is real."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from driftcore.arrays import Ints, frozen
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import UNNAMED

RECENT_FRAMES = 10
"""A landmark seen within this many frames is still being tracked."""


@dataclass(eq=False)
class Entry:
    name: int
    last_seen: tuple[str, int] | None
    """The sensor, and the number of its frame. Other sensors may look elsewhere."""
    hits: int = 1
    misses: int = 0
    """Frames that it went unseen in while tentative."""
    strikes: int = 0
    """Sightings in a row that bore its name and did not fit."""
    is_confirmed: bool = False
    companions: set["Entry"] = field(default_factory=set)
    """Unnamed landmarks seen in one frame with it, which therefore are not it."""


class Roster:
    """Entries in the order of the belief's slots."""

    def __init__(self, known: Landmarks | None, sightings_to_confirm: int) -> None:
        names = [] if known is None else known.ids.tolist()
        self.entries = [Entry(name, None, hits=0, is_confirmed=True) for name in names]
        self.frame = ("", 0)
        self._frame_counts: Counter[str] = Counter()
        self._sightings_to_confirm = sightings_to_confirm
        self._mapped: tuple[Ints, Ints] | None = None
        self._index()

    def begin_frame(self, sensor: str) -> None:
        self._frame_counts[sensor] += 1
        self.frame = sensor, self._frame_counts[sensor]

    def add(self, name: int) -> None:
        self.entries.append(Entry(name, self.frame))
        if name != UNNAMED:
            self.slot_of[name] = len(self.entries) - 1

    def restart(self, slot: int) -> None:
        self.entries[slot], self._mapped = Entry(self.entries[slot].name, self.frame), None

    def remove(self, slots: Iterable[int]) -> None:
        for slot in sorted(slots, reverse=True):
            gone = self.entries.pop(slot)
            for companion in gone.companions - {gone}:
                companion.companions.discard(gone)
        self._index()

    def absorb(self, slot: int, twin_slot: int) -> None:
        """Give an entry the evidence of its twin, which is about to be removed."""
        entry, twin = self.entries[slot], self.entries[twin_slot]
        entry.hits += twin.hits
        entry.last_seen = twin.last_seen
        for companion in list(twin.companions):
            entry.companions.add(companion)
            companion.companions.add(entry)

    def credit(self, slots: Iterable[int]) -> None:
        """Count a sighting of each."""
        seen = [self.entries[slot] for slot in slots]
        for entry in seen:
            entry.hits, entry.strikes, entry.last_seen = entry.hits + 1, 0, self.frame
            # An id that turns up twice in one place is evidence enough.
            needed = self._sightings_to_confirm if entry.name == UNNAMED else 2
            if entry.hits >= needed and not entry.is_confirmed:
                entry.is_confirmed, self._mapped = True, None
            if entry.name == UNNAMED:
                for other in seen:
                    entry.companions.add(other)
                    other.companions.add(entry)

    def is_recent(self, slot: int) -> bool:
        last_seen = self.entries[slot].last_seen
        return (
            last_seen is not None
            and self._frame_counts[last_seen[0]] - last_seen[1] <= RECENT_FRAMES
        )

    def fading(self) -> list[int]:
        """Count a miss for each unseen tentative landmark; those that have missed too often."""
        faded = []
        for slot, entry in enumerate(self.entries):
            if entry.is_confirmed or entry.name != UNNAMED or entry.last_seen == self.frame:
                continue
            if entry.last_seen and entry.last_seen[0] == self.frame[0]:
                entry.misses += 1
                if entry.misses > 2 * entry.hits + 1:
                    faded.append(slot)
        return faded

    def mapped(self) -> tuple[Ints, Ints]:
        """The ids and the slots of those that belong on the map."""
        if self._mapped is None:
            slots = [slot for slot, entry in enumerate(self.entries) if entry.is_confirmed]
            self._mapped = (
                frozen([self.entries[slot].name for slot in slots], int),
                frozen(slots, int),
            )
        return self._mapped

    def _index(self) -> None:
        self.slot_of = {e.name: slot for slot, e in enumerate(self.entries) if e.name != UNNAMED}
        self._mapped = None
