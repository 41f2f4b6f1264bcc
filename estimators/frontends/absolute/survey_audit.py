"""Finds the beacons whose places on a map are wrong, from the shares of their ranges that fit."""

from collections import Counter

# These are chosen.
_LEAST_RANGES = 30  # of a beacon, before it is judged
_TOO_SHORT = 0.1  # the share; an obstacle makes a range longer, and never shorter
_UNUSED = 0.5  # the share


class SurveyAudit:
    def __init__(self) -> None:
        self._heard, self._unused, self._short = Counter[int](), Counter[int](), Counter[int]()

    def add(self, beacon: int, is_used: bool, innovation: float) -> None:
        self._heard[beacon] += 1
        self._unused[beacon] += not is_used
        self._short[beacon] += not is_used and innovation < 0

    def misplaced(self) -> set[int]:
        return self._over(self._short, _TOO_SHORT)

    def unused(self) -> set[int]:
        """These are misplaced, or always behind an obstacle."""
        return self._over(self._unused, _UNUSED)

    def _over(self, counts: Counter[int], share: float) -> set[int]:
        """If most beacons are over it, it is rather the pose that was wrong."""
        judged = {beacon: heard for beacon, heard in self._heard.items() if heard >= _LEAST_RANGES}
        over = {beacon for beacon, heard in judged.items() if counts[beacon] > share * heard}
        return over if 2 * len(over) <= len(judged) else set()
