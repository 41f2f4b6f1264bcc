"""The blobs of the window, each tied to a node of the path, and which of them are the robot."""

from collections.abc import Sequence

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from estimators.core.losses import chi2_gate
from estimators.models.blobs import WIDTH

# These are empirical, and are tested on the simulated room and building.
_GATE = 1 - 1.5e-8  # six sigmas, so that a sound fit can grow into what it does not yet explain
_RUN, _RUN_SPAN = 5, 7  # a lone blob may fit by chance, but not so many in so many frames

NODE, CAMERA, FRAME, IS_ROBOT = range(4)  # the rows of `keys`


class Observations:
    """Rows as `models.blobs` describes them. Ids count from the start of the run."""

    def __init__(self) -> None:
        self.first = 0
        self._rows = np.empty((256, WIDTH))
        self._keys = np.empty((256, 4), np.int64)
        self.rows = self._rows[:0]

    @property
    def keys(self) -> Ints:
        return self._keys[: len(self.rows)].T

    def add(self, rows: Floats, node: int, camera: int, frame: int) -> range:
        """The ids that they get."""
        begin, end = len(self.rows), len(self.rows) + len(rows)
        if end > len(self._rows):
            self._rows = np.resize(self._rows, (2 * end, WIDTH))
            self._keys = np.resize(self._keys, (2 * end, 4))
        self._rows[begin:end], self._keys[begin:end] = rows, (node, camera, frame, False)
        self.rows = self._rows[:end]
        return range(self.first + begin, self.first + end)

    def claim(self, ids: Sequence[int] | Ints) -> None:
        self._keys[np.subtract(ids, self.first), IS_ROBOT] = True

    def scale_noise(self, camera: int, factor: float) -> None:
        """Multiply the sigma of all that camera's."""
        self.rows[self.keys[CAMERA] == camera, 4:8] /= factor

    def release(self, camera: int) -> None:
        self._keys[np.flatnonzero(self.keys[CAMERA] == camera), IS_ROBOT] = False

    def remove_before(self, node: int) -> None:
        gone = int(np.searchsorted(self.keys[NODE], node))
        self._rows, self._keys = self._rows[gone:], self._keys[gone:]
        self.first, self.rows = self.first + gone, self.rows[gone:]

    def choose(self, squared: Floats) -> None:
        self.keys[IS_ROBOT] = choose_runs(self.keys, squared)


def choose_runs(keys: Ints, squared: Floats) -> Mask:
    """Take for the robot the nearest blob of each frame, where such blobs come in a run.

    `squared` is each observation's chi-square as a sighting of the robot.
    """
    near = np.flatnonzero(squared < chi2_gate(_GATE, 2))
    near = near[np.argsort(squared[near])]
    frames, best = np.unique((keys[CAMERA, near] << 40) + keys[FRAME, near], return_index=True)
    near = near[best]
    in_run = np.zeros(len(near), bool)
    starts = np.flatnonzero(frames[_RUN - 1 :] - frames[: 1 - _RUN] < _RUN_SPAN)
    in_run[(starts[:, None] + np.arange(_RUN)).ravel()] = True
    is_robot = np.zeros(len(squared), bool)
    is_robot[near[in_run | (keys[IS_ROBOT, near] > 0)]] = True
    return is_robot
