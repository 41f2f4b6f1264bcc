"""Decides, from how well scans fit, whether the robot is lost and when to search the map."""

_LEAST_SHARE = 0.45  # of a scan's points that lie on the map, below which the pose is wrong
_USUAL_DROP = 0.8  # or this much of the share that is usual here
_QUICK, _SLOW = 0.3, 0.01  # the weight of one scan in the two running means
_SEARCHES_TO_TRUST = 3  # a search can miss, so a pose found by one stands against this many
_RESTLESS = 3.0  # changes of mind, within about a hundred scans, that put the map in doubt
_LONGEST_PAUSE = 16  # scans between searches that change nothing


class Watchdog:
    def __init__(self) -> None:
        self._lately = self._usually = 0.85
        self._churn = 0.0  # recent changes of mind
        self._owed = 0  # searches that are still due
        self._pause, self._wait = 1, 0

    @property
    def is_lost(self) -> bool:
        return self._lately < _LEAST_SHARE

    @property
    def is_checking(self) -> bool:
        return self._owed > 0 or self._churn > _RESTLESS

    def hear(self, share: float) -> None:
        self._churn *= 1 - _SLOW
        self._lately += _QUICK * (share - self._lately)
        self._usually += _SLOW * (max(share, _LEAST_SHARE) - self._usually)

    def restart(self, share: float) -> None:
        """The best pose is a new one, which fits this well."""
        self._churn += 1
        self._lately, self._owed = share, _SEARCHES_TO_TRUST - 1
        self._pause, self._wait = 1, 0

    def wants_search(self) -> bool:
        if self._owed:
            self._owed -= 1
            return True
        if not (self.is_lost or self._lately < _USUAL_DROP * self._usually):
            self._pause, self._wait = 1, 0
            return False
        self._wait -= 1
        if self._wait > 0:
            return False
        self._wait, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return True
