"""Landmark management: when a block joins the state, is confirmed, is restarted, and leaves."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from driftcore.arrays import Floats, Ints, frozen
from driftcore.bounds import MAX_MAPPED_LANDMARKS
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import UNNAMED, Sightings
from estimators.core.factors import Factors
from estimators.core.state import State
from estimators.frontends.landmarks.survey import Survey
from estimators.models import landmarks as models

# These counts are empirical, and are tested in simulation and on MRCLAM set 6, robots 1 and 3.
_TRACKED_FRAMES = 10  # a landmark that was seen within so many frames is still being tracked
_OUTLIERS_TO_RESTART = 10  # in a row, after which a confirmed landmark is taken to have been moved
_OUTLIERS_TO_DROP_SURVEY = 3  # after which it is the prior's position that is taken to be wrong
# These are chosen for speed, and change no estimate by much.
_LEAST_HELD = 32  # sure landmarks of a survey that stay in the state, though they are out of sight
_SPARE_SHARE = 16  # the state grows by one spare block for so many landmarks that it has

LIVES = 1 << 24
"""More than a landmark is ever restarted."""


@dataclass(eq=False)
class Landmark:
    """The evidence that a landmark is real. It is also the name of the landmark's block."""

    id: int
    number: int
    """It counts up from those of the survey, and is never used again."""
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
    is_sure: bool = False
    """Whether it was surveyed so well that sightings which contradict it are the ones to blame."""
    restarts: int = 0

    @property
    def key(self) -> int:
        """It tells a landmark from all others, and from what it was before a restart."""
        return self.number * LIVES + self.restarts

    @property
    def is_trusted(self) -> bool:
        return self.is_confirmed and not self.is_provisional


class LandmarkMap:
    """The landmarks that are in the state. A landmark's slot is its index in `entries`.

    Blocks that fall free stay in the state with no variance, so that clutter can come and go
    without a copy of the covariance.
    """

    def __init__(self, state: State, survey: Survey, sightings_to_confirm: int) -> None:
        self.state, self.survey, self._to_confirm = state, survey, sightings_to_confirm
        self.entries: list[Landmark] = []
        self.slot_of: dict[int, int] = {}
        self.next_number, self.has_survey = len(survey), len(survey) > 0
        self.revision = 0
        """Counts the changes of the set of confirmed landmarks."""
        self._surveyed: dict[int, Landmark] = {}  # by number; the latest to be needed comes last
        self.tentative: list[Landmark] = []
        """The unnamed ones, and any of them that the present frame has confirmed."""
        self.contradicted: set[int] = set()
        """The ids of sure landmarks that were seen elsewhere, from a pose that was in no doubt."""
        self.moved: dict[int, tuple[int, Floats]] = {}
        """By key, the id and the place of trusted landmarks that were then seen elsewhere."""
        self._originals: dict[int, int] = {}  # of the duplicates that were merged, by their keys
        self._spares: list[Hashable] = []
        self.frame = ("", 0)
        self._frame_counts: Counter[str] = Counter()
        self._layout, self._has_provisional = -1, False
        self._suspects: set[Landmark] = set()  # trusted ones that have just not fitted
        self._starts: Ints = np.empty(0, np.int64)
        self._sorted_at, self._listed_at = (-1, -1), -1

    @property
    def starts(self) -> Ints:
        """By slot, the first column in the state."""
        if self._layout != self.state.revision:
            self._starts, self._layout = self.state.starts(self.entries), self.state.revision
        return self._starts

    def by_age(self) -> tuple[list[Landmark], Ints]:
        """The confirmed entries in the order of their numbers, and their first columns."""
        if self._sorted_at != (self.revision, self.state.revision):
            entries = sorted([e for e in self.entries if e.is_confirmed], key=attrgetter("number"))
            self._by_age = entries, self.state.starts(entries)
            self._sorted_at = self.revision, self.state.revision
        return self._by_age

    def confirmed(self) -> Landmarks:
        """With those of the survey that are not in the state, in the order of their numbers."""
        survey, (entries, starts) = self.survey, self.by_age()
        if self._listed_at != self.revision:
            ids = np.array([entry.id for entry in entries], np.int64)
            if self.has_survey:
                self._rest = np.delete(np.arange(len(survey)), list(self._surveyed))
                self._order = np.argsort(np.append([e.number for e in entries], self._rest))
                ids = np.append(ids, survey.ids[self._rest])[self._order]
            self._ids, self._listed_at = frozen(ids, int), self.revision
        held = models.as_map(self.state, self._ids, starts)
        if not self.has_survey:
            return held
        positions = np.concatenate([held.positions, survey.positions[self._rest]])
        covariances = np.concatenate([held.covariances, survey.covariances[self._rest]])
        return Landmarks(self._ids, positions[self._order], covariances[self._order])

    def heir(self, key: int) -> int:
        """The key of the landmark that this one was merged into, or its own."""
        while key in self._originals:
            key = self._originals[key]
        return key

    def is_mapped(self, name: int) -> bool:
        """Whether a landmark with that id is trusted, and is sure or has been seen."""
        entry = self.entries[self.slot_of[name]] if name in self.slot_of else None
        return bool(entry and entry.is_trusted and (entry.hits or entry.is_sure))

    def hold(self, numbers: list[int]) -> list[Landmark]:
        """Have those landmarks of the survey in the state. Others make room, if sightings have
        added little to them. So the work does not grow with the size of a good map."""
        survey, held = self.survey, self._surveyed
        for number in numbers:
            if not (entry := held.pop(number, None)):
                name, is_sure = int(survey.ids[number]), bool(survey.is_sure[number])
                entry = Landmark(name, number, None, hits=0, is_confirmed=True, is_sure=is_sure)
                self._add(entry)
                self.state.assign(entry, survey.positions[number], survey.covariances[number])
                self.revision += 1
            held[number] = entry
        if len(held) > (room := _LEAST_HELD + len(numbers)):
            idle = list(held.values())[:-room]
            if gone := [e for e in idle if e.is_sure or not (e.hits or e.outliers)]:
                self.remove(gone)
        return [held[number] for number in numbers]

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
                entry.is_confirmed = True
                self.revision += 1
            if entry.id == UNNAMED and not entry.covisible.issuperset(seen):
                _link(entry, seen)

    def initialize(
        self, model: models.RangeBearing, seen: Sightings, row: int, *, is_provisional: bool
    ) -> Landmark | None:
        """A sighting that fits nothing is of a new landmark, or shows an old one to be wrong.

        It returns the landmark that starts from it, if any.
        """
        name, started = int(seen.ids[row]), None
        if name in self.slot_of:
            entry = self.entries[self.slot_of[name]]
            entry.outliers += entry.last_seen != self.frame
            if entry.is_trusted:
                self._suspects.add(entry)
            elif entry.outliers >= (_OUTLIERS_TO_RESTART if entry.is_confirmed else 1):
                model.initialize(self.state, entry, seen, row)
                self._restart(started := entry)
                entry.is_provisional = is_provisional
        else:
            self._add(entry := Landmark(name, self.next_number, self.frame))
            self.next_number += 1
            model.initialize(self.state, started := entry, seen, row)
            if name == UNNAMED:
                self.tentative.append(entry)
            entry.is_provisional = is_provisional
        self._has_provisional |= is_provisional
        return started

    def confirm_pose(self) -> None:
        """The pose is in no doubt. So what was mapped from it stands, and a landmark that has
        contradicted it again and again is tentative once more, unless it is sure."""
        while self._suspects:
            if (entry := self._suspects.pop()).outliers < _OUTLIERS_TO_RESTART:
                continue
            if entry.is_sure:
                self.contradicted.add(entry.id)
            else:
                entry.is_confirmed, entry.hits = False, 1
                self.moved[entry.key] = entry.id, self.state[entry].copy()
                self.revision += 1
        if self._has_provisional:
            for entry in self.entries:
                entry.is_provisional = False
            self._has_provisional = False

    def refute_pose(self) -> None:
        """The pose was wrong. So what was mapped from it goes, and no landmark was to blame."""
        while self._suspects:
            self._suspects.pop().outliers = 0
        if gone := [entry for entry in self.entries if entry.is_provisional]:
            self.remove(gone)

    def first_sightings(
        self, model: models.RangeBearing, seen: Sightings
    ) -> Iterator[tuple[int, int, Factors]]:
        """Restart each rough, unseen landmark of the survey at its sighting. This gives the row,
        the slot, and the survey's point as a factor. Give the gate's result to `judge_survey`."""
        for row, name in enumerate(seen.ids.tolist()):
            slot = self.slot_of.get(name)
            if slot is not None and not ((entry := self.entries[slot]).hits or entry.is_sure):
                model.initialize(self.state, entry, seen, row)
                surveyed = (
                    self.survey.positions[entry.number],
                    self.survey.covariances[entry.number],
                )
                yield row, slot, models.position(self.state, entry, *surveyed)

    def judge_survey(self, slot: int, is_accepted: bool) -> None:
        entry, survey = self.entries[slot], self.survey
        entry.outliers += 1
        if is_accepted:
            self.count_hits([slot])
        elif entry.outliers < _OUTLIERS_TO_DROP_SURVEY:
            self.state.assign(
                entry, survey.positions[entry.number], survey.covariances[entry.number]
            )
        else:
            self._restart(entry)

    def remove_expired(self) -> None:
        """Count a miss for each tentative unnamed landmark that this sensor did not see again."""
        tentative = self.tentative = [e for e in self.tentative if not e.is_confirmed]
        first = self.frame[0], 0  # Frames sort by their sensor, and then by their number.
        missed = [e for e in tentative if e.last_seen and first < e.last_seen < self.frame]
        for entry in missed:
            entry.misses += 1
        if expired := [entry for entry in missed if entry.misses > 2 * entry.hits + 1]:
            self.remove(expired)

    def merge(self, duplicates: list[Landmark], originals: list[Landmark]) -> None:
        """Remove the duplicates, and give their evidence to the originals."""
        for duplicate, original in zip(duplicates[::-1], originals[::-1], strict=True):
            original.hits, original.last_seen = original.hits + duplicate.hits, duplicate.last_seen
            if (heir := self.heir(original.key)) != duplicate.key:
                self._originals[duplicate.key] = heir
            _link(original, list(duplicate.covisible))
        self.remove(duplicates)

    def remove(self, gone: list[Landmark]) -> None:
        """One of the survey goes back to what the survey says."""
        for entry in gone:
            slot, starts = self.entries.index(entry), self.starts
            self._starts = np.concatenate([starts[:slot], starts[slot + 1 :]])
            del self.entries[slot]
            self.state.assign(entry, self.state[entry], np.zeros((2, 2)))
            self.state.rename(entry, spare := object())
            self._spares.append(spare)
            self._suspects.discard(entry)
            self.revision += bool(self._surveyed.pop(entry.number, None) or entry.is_confirmed)
            for other in entry.covisible - {entry}:
                other.covisible.discard(entry)
        self.tentative = [entry for entry in self.tentative if entry not in gone]
        if self.slot_of:
            self.slot_of = {e.id: slot for slot, e in enumerate(self.entries) if e.id != UNNAMED}
        if len(self._spares) > _LEAST_HELD + 2 * len(self.entries) // _SPARE_SHARE:
            self.state.remove(*self._spares)
            self._spares.clear()

    def _add(self, entry: Landmark) -> None:
        if not self._spares:
            room = MAX_MAPPED_LANDMARKS - len(self.entries)
            count = max(min(len(self.entries) // _SPARE_SHARE, room), 1)
            self._spares = [object() for _ in range(count)]
            models.add_landmarks(self.state, self._spares, np.zeros((count, 2)))
        self.state.rename(self._spares.pop(), entry)
        self._starts = np.concatenate([self.starts, self.state.starts([entry])])
        if entry.id != UNNAMED:
            self.slot_of[entry.id] = len(self.entries)
        self.entries.append(entry)

    def _restart(self, entry: Landmark) -> None:
        entry.last_seen, entry.hits, entry.outliers, entry.is_confirmed = self.frame, 1, 0, False
        entry.restarts += 1
        self.revision += 1


def _link(entry: Landmark, others: list[Landmark]) -> None:
    entry.covisible.update(others)
    for other in others:
        other.covisible.add(entry)
