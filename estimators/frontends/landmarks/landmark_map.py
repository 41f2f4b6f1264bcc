"""Landmark management: when a block joins the state, is confirmed, is restarted, and leaves."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from driftcore.arrays import Ints, frozen
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import UNNAMED, Sightings
from estimators.core.factors import Factors
from estimators.core.state import State
from estimators.models import landmarks as models

# These counts are empirical, and are tested in simulation and on MRCLAM set 6, robots 1 and 3.
_TRACKED_FRAMES = 10  # a landmark that was seen within so many frames is still being tracked
_OUTLIERS_TO_RESTART = 10  # in a row, after which a confirmed landmark is taken to have been moved
_OUTLIERS_TO_DROP_SURVEY = 3  # after which it is the prior's position that is taken to be wrong


@dataclass(eq=False)
class Landmark:
    """The evidence that a landmark is real. It is also the name of the landmark's block."""

    id: int
    last_seen: tuple[str, int] | None
    """The sensor, and the number of its frame. Other sensors may look elsewhere."""
    hits: int = 1
    misses: int = 0
    """Frames that it went unseen in while it was tentative."""
    outliers: int = 0
    """Sightings in a row that bore its id and did not fit."""
    is_confirmed: bool = False
    covisible: set["Landmark"] = field(default_factory=set)
    """Landmarks that were seen in one frame with it, and so are not the same."""
    is_provisional: bool = False
    """Whether it was mapped from a pose that is in doubt."""

    @property
    def is_trusted(self) -> bool:
        return self.is_confirmed and not self.is_provisional


class LandmarkMap:
    """A landmark's slot is its index in `entries`. Those of the prior come first."""

    def __init__(self, state: State, survey: Landmarks | None, sightings_to_confirm: int) -> None:
        self.state, self._survey, self._to_confirm = state, survey, sightings_to_confirm
        ids = [] if survey is None else survey.ids.tolist()
        self.entries = [Landmark(name, None, hits=0, is_confirmed=True) for name in ids]
        if survey is not None:
            models.add_landmarks(state, [*self.entries], survey.positions, survey.covariances)
        self.slot_of = {name: slot for slot, name in enumerate(ids) if name != UNNAMED}
        self.frame = ("", 0)
        self._frame_counts: Counter[str] = Counter()
        self._revision, self._has_provisional = -1, False
        self._suspects: set[Landmark] = set()  # trusted ones that have just not fitted
        self._confirmed: tuple[Ints, Ints] | None = None

    @property
    def starts(self) -> Ints:
        """By slot, the first column in the state."""
        if self._revision != self.state.revision:
            self._starts, self._revision = self.state.starts(self.entries), self.state.revision
        return self._starts

    def confirmed(self) -> Landmarks:
        if self._confirmed is None:
            slots = [slot for slot, entry in enumerate(self.entries) if entry.is_confirmed]
            self._confirmed = frozen([self.entries[s].id for s in slots], int), frozen(slots, int)
        return models.as_map(self.state, self._confirmed[0], self.starts[self._confirmed[1]])

    def is_mapped(self, name: int) -> bool:
        """Whether a landmark with that id is trusted, and has been seen."""
        entry = self.entries[self.slot_of[name]] if name in self.slot_of else None
        return bool(entry and entry.is_trusted and entry.hits)

    def trusted(self, slots: list[int]) -> set[Landmark]:
        return {entry for slot in slots if (entry := self.entries[slot]).is_trusted}

    def is_tracked(self, slot: int) -> bool:
        seen = self.entries[slot].last_seen
        return seen is not None and self._frame_counts[seen[0]] - seen[1] <= _TRACKED_FRAMES

    def begin_frame(self, sensor: str) -> None:
        self._frame_counts[sensor] += 1
        self.frame = sensor, self._frame_counts[sensor]

    def count_hits(self, slots: list[int]) -> None:
        seen = [self.entries[slot] for slot in slots]
        for entry in seen:
            entry.hits, entry.outliers, entry.last_seen = entry.hits + 1, 0, self.frame
            # An id that turns up twice in one place is evidence enough.
            needed = self._to_confirm if entry.id == UNNAMED else 2
            if entry.hits >= needed and not entry.is_confirmed:
                entry.is_confirmed, self._confirmed = True, None
            if entry.id == UNNAMED and not entry.covisible.issuperset(seen):
                _link(entry, seen)

    def initialize(
        self, model: models.RangeBearing, seen: Sightings, row: int, *, is_provisional: bool
    ) -> None:
        """A sighting that fits nothing is of a new landmark, or shows an old one to be wrong."""
        name = int(seen.ids[row])
        if name in self.slot_of:
            entry = self.entries[self.slot_of[name]]
            entry.outliers += entry.last_seen != self.frame
            if entry.is_trusted:
                self._suspects.add(entry)
            elif entry.outliers >= (_OUTLIERS_TO_RESTART if entry.is_confirmed else 1):
                model.initialize(self.state, entry, seen, row)
                self._restart(entry)
                entry.is_provisional = is_provisional
        else:
            model.initialize(self.state, entry := Landmark(name, self.frame), seen, row)
            if name != UNNAMED:
                self.slot_of[name] = len(self.entries)
            self.entries.append(entry)
            entry.is_provisional = is_provisional
        self._has_provisional |= is_provisional

    def confirm_pose(self) -> None:
        """The pose is in no doubt. So what was mapped from it stands, and a landmark that has
        contradicted it again and again is tentative once more."""
        while self._suspects:
            if (entry := self._suspects.pop()).outliers >= _OUTLIERS_TO_RESTART:
                entry.is_confirmed, entry.hits, self._confirmed = False, 1, None
        if self._has_provisional:
            for entry in self.entries:
                entry.is_provisional = False
            self._has_provisional = False

    def refute_pose(self) -> None:
        """The pose was wrong. So what was mapped from it goes, and no landmark was to blame."""
        while self._suspects:
            self._suspects.pop().outliers = 0
        if gone := [entry for entry in self.entries if entry.is_provisional]:
            self._remove(gone)

    def first_sightings(
        self, model: models.RangeBearing, seen: Sightings
    ) -> Iterator[tuple[int, int, Factors]]:
        """Restart each unseen landmark of the prior at its sighting. This gives the sighting's row,
        the slot, and the prior's position as a factor. Pass the gate's result to `judge_survey`."""
        for row, name in enumerate(seen.ids.tolist()):
            slot = self.slot_of.get(name)
            if self._survey and slot is not None and not (entry := self.entries[slot]).hits:
                model.initialize(self.state, entry, seen, row)
                surveyed = self._survey.positions[slot], self._survey.covariances[slot]
                yield row, slot, models.position(self.state, entry, *surveyed)

    def judge_survey(self, slot: int, is_accepted: bool) -> None:
        entry, survey = self.entries[slot], self._survey
        entry.outliers += 1
        if is_accepted:
            self.count_hits([slot])
        elif survey and entry.outliers < _OUTLIERS_TO_DROP_SURVEY:
            self.state.assign(entry, survey.positions[slot], survey.covariances[slot])
        else:
            self._restart(entry)

    def remove_expired(self) -> None:
        """Count a miss for each tentative unnamed landmark that this sensor did not see again."""
        tentative = [e for e in self.entries if not e.is_confirmed and e.id == UNNAMED]
        first = self.frame[0], 0  # Frames sort by their sensor, and then by their number.
        missed = [e for e in tentative if e.last_seen and first < e.last_seen < self.frame]
        for entry in missed:
            entry.misses += 1
        if expired := [entry for entry in missed if entry.misses > 2 * entry.hits + 1]:
            self._remove(expired)

    def merge(self, duplicates: Ints, originals: Ints) -> None:
        """Remove the duplicates' slots, and give their evidence to the originals."""
        for slot, original_slot in zip(duplicates[::-1], originals[::-1], strict=True):
            duplicate, original = self.entries[slot], self.entries[original_slot]
            original.hits, original.last_seen = original.hits + duplicate.hits, duplicate.last_seen
            _link(original, list(duplicate.covisible))
        self._remove([self.entries[slot] for slot in duplicates])

    def _restart(self, entry: Landmark) -> None:
        entry.last_seen, entry.hits, entry.outliers = self.frame, 1, 0
        entry.is_confirmed, self._confirmed = False, None

    def _remove(self, gone: list[Landmark]) -> None:
        self.state.remove(*gone)
        for entry in gone:
            self.entries.remove(entry)
            for other in entry.covisible - {entry}:
                other.covisible.discard(entry)
        self.slot_of = {e.id: slot for slot, e in enumerate(self.entries) if e.id != UNNAMED}
        self._confirmed = None


def _link(entry: Landmark, others: list[Landmark]) -> None:
    entry.covisible.update(others)
    for other in others:
        other.covisible.add(entry)
