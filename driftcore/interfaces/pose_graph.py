"""A planar pose graph, perhaps with landmarks, as in a g2o file."""

from dataclasses import dataclass, field

import numpy as np

from driftcore.arrays import Floats, Ints, Mask


@dataclass(frozen=True, slots=True, eq=False)
class Edges:
    """Measurements of d numbers, each of one vertex in the frame of a pose."""

    pairs: Ints
    """(m, 2) the row of that pose, and the row of what it measured."""
    measured: Floats
    """(m, d)"""
    informations: Floats
    """(m, d, d) of g2o's error, which for a pose is in the axes of the measured pose."""

    @classmethod
    def none(cls, size: int) -> "Edges":
        return cls(np.empty((0, 2), np.int64), np.empty((0, size)), np.empty((0, size, size)))

    def joined(self, more: "Edges") -> "Edges":
        return Edges(
            np.concatenate([self.pairs, more.pairs]),
            np.concatenate([self.measured, more.measured]),
            np.concatenate([self.informations, more.informations]),
        )

    def pick(self, which: Ints | Mask) -> "Edges":
        rows = np.arange(len(self.pairs))[which]  # `take` is quicker than indexing.
        pairs, measured = self.pairs.take(rows, 0), self.measured.take(rows, 0)
        return Edges(pairs, measured, self.informations.take(rows, 0))


@dataclass(frozen=True, slots=True, eq=False)
class PoseGraph:
    poses: Floats
    """(n, 3)"""
    steps: Edges
    """From each pose to the next one that the robot reached."""
    closures: Edges = field(default_factory=lambda: Edges.none(3))
    """Between poses of different visits. Some may be false."""
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """(k, 2) landmarks."""
    sightings: Edges = field(default_factory=lambda: Edges.none(2))
    """From poses to points."""
    times: Floats | None = None
    """(n,) when the robot had each pose. With them, the truth can judge the closures."""
