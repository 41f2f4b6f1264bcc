"""The noise of ranges from their scatter alone, for a filter that cannot predict them yet."""

_LONGEST_S = 3.0  # over which a range is taken to change at a steady rate; chosen


class RangeScatter:
    def __init__(self) -> None:
        self._recent: dict[int, list[tuple[float, float]]] = {}

    def add(self, time: float, beacon: int, measured: float) -> float | None:
        """A sample of the variance, from how far the last range but one lay off a straight line."""
        recent = self._recent[beacon] = [*self._recent.get(beacon, [])[-2:], (time, measured)]
        if len(recent) < 3 or not 0 < time - recent[0][0] <= _LONGEST_S:
            return None
        (then, first), (between, middle), _ = recent
        share = (between - then) / (time - then)
        gap = middle - first - share * (measured - first)
        return gap**2 / (1 + share**2 + (1 - share) ** 2)
