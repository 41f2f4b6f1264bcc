"""The keyframes of a run so far, handed out without copying them."""

from collections.abc import Sequence
from typing import Any

from driftcore.interfaces.estimate import PlacedScan


class ScanHistory(Sequence[PlacedScan]):
    """Immutable: the scans that are in `settled` now, and then `recent`.

    `settled` is shared, so its owner may append to it but never change it otherwise.
    """

    def __init__(self, settled: list[PlacedScan], recent: Sequence[PlacedScan]) -> None:
        self._settled, self._count, self._recent = settled, len(settled), tuple(recent)

    def __len__(self) -> int:
        return self._count + len(self._recent)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[k] for k in range(len(self))[index])
        k = range(len(self))[index]
        return self._settled[k] if k < self._count else self._recent[k - self._count]
