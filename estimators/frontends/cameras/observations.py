"""The blobs of the window, each tied to a node of the path, and which of them are the robot."""

from collections.abc import Sequence

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from estimators.core.losses import chi2_gate
from estimators.models.blobs import WIDTH

# These are empirical, and are tested on the simulated room and building.
_GATE = 1 - 1.5e-8  # six sigmas, so that a sound fit can grow into what it does not yet explain
_RUN, _RUN_SPAN = 5, 7  # a lone blob may fit by chance, but not so many in so many frames


class Observations:
    """Rows as `models.blobs` describes them. Ids count from the start of the run."""

    def __init__(self) -> None:
        self.first = 0
        self._count = 0
        self._rows = np.empty((256, WIDTH))
        self._keys = np.empty((256, 4), np.int64)  # node, camera, the camera's frame, is the robot

    @property
    def rows(self) -> Floats:
        return self._rows[: self._count]

    @property
    def nodes(self) -> Ints:
        return self._keys[: self._count, 0]

    @property
    def cameras(self) -> Ints:
        return self._keys[: self._count, 1]

    @property
    def frames(self) -> Ints:
        return self._keys[: self._count, 2]

    @property
    def is_robot(self) -> Mask:
        return self._keys[: self._count, 3] > 0

    def add(self, rows: Floats, node: int, camera: int, frame: int) -> range:
        """The ids that they get."""
        begin, self._count = self._count, self._count + len(rows)
        if self._count > len(self._rows):
            self._rows = np.resize(self._rows, (2 * self._count, WIDTH))
            self._keys = np.resize(self._keys, (2 * self._count, 4))
        self._rows[begin : self._count] = rows
        self._keys[begin : self._count] = node, camera, frame, False
        return range(self.first + begin, self.first + self._count)

    def claim(self, ids: Sequence[int] | Ints) -> None:
        self._keys[np.subtract(ids, self.first), 3] = True

    def release(self, camera: int) -> None:
        self._keys[np.flatnonzero(self.cameras == camera), 3] = False

    def remove_before(self, node: int) -> None:
        gone = int(np.searchsorted(self.nodes, node))
        self._rows, self._keys = self._rows[gone:], self._keys[gone:]
        self.first, self._count = self.first + gone, self._count - gone

    def choose(self, squared: Floats) -> None:
        """Take for the robot the nearest blob of each frame, where such blobs come in a run.

        `squared` is each observation's chi-square as a sighting of the robot.
        """
        keys = self._keys[: self._count]
        near = np.flatnonzero(squared < chi2_gate(_GATE, 2))
        near = near[np.argsort(squared[near])]
        frames, best = np.unique((keys[near, 1] << 40) + keys[near, 2], return_index=True)
        near = near[best]
        in_run = np.zeros(len(near), bool)
        starts = np.flatnonzero(frames[_RUN - 1 :] - frames[: 1 - _RUN] < _RUN_SPAN)
        in_run[(starts[:, None] + np.arange(_RUN)).ravel()] = True
        chosen = near[in_run | (keys[near, 3] > 0)]
        keys[:, 3] = False
        keys[chosen, 3] = True
