"""Rows of numbers that cost almost nothing to record, and little memory."""

import struct
from array import array

import numpy as np

from driftcore.arrays import Floats


class Tape:
    def __init__(self, width: int) -> None:
        self._numbers, self._width, self._format = array("d"), width, f"{width}d"

    def __len__(self) -> int:
        return len(self._numbers) // self._width

    def add(self, *row: float) -> None:
        self._numbers.frombytes(struct.pack(self._format, *row))  # twice as quick as `extend`

    def amend(self, *end: float) -> None:
        """Replace the last numbers of the last row."""
        self._numbers[-len(end) :] = array("d", end)

    def rows(self) -> Floats:
        """A copy."""
        return np.array(self._numbers).reshape(-1, self._width)

    def view(self) -> Floats:
        """The rows themselves. None can be added while this is alive."""
        return np.frombuffer(self._numbers).reshape(-1, self._width)

    def clear(self) -> None:
        del self._numbers[:]


def in_hindsight(levels: Floats) -> Floats:
    """A noise level is learned late. So each row gets the mean of those from there to the end."""
    counts = np.arange(len(levels), 0, -1)
    return np.exp(np.cumsum(np.log(levels)[::-1], axis=0)[::-1].T / counts).T
