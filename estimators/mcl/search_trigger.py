"""When to search the whole map: the fast and slow averages of augmented MCL, in Thrun, Burgard and
Fox, "Probabilistic Robotics", section 8.3.5, here of the inlier ratio."""

# These are empirical, and are tested on the simulated field and office, and on the MIT CSAIL log.
_LEAST_RATIO = 0.45  # below this inlier ratio, the pose is wrong
_USUAL_DROP = 0.8  # a search is also due when w_fast falls below this much of w_slow
_ALPHA_FAST, _ALPHA_SLOW = 0.3, 0.01  # the weight of one scan in the two averages
_SEARCHES_TO_TRUST = 3  # a search can miss, so its result must stand against this many
_LONGEST_PAUSE = 16  # scans between searches that change nothing


class SearchTrigger:
    def __init__(self) -> None:
        self._w_fast = self._w_slow = 0.85  # about the ratio of a good track
        self._owed = 0  # searches that are still due
        self._pause, self._wait = 1, 0

    @property
    def is_lost(self) -> bool:
        return self._w_fast < _LEAST_RATIO

    @property
    def is_doubtful(self) -> bool:
        return self.is_lost or self._w_fast < _USUAL_DROP * self._w_slow

    @property
    def is_checking(self) -> bool:
        return self._owed > 0

    def update(self, ratio: float) -> None:
        self._w_fast += _ALPHA_FAST * (ratio - self._w_fast)
        self._w_slow += _ALPHA_SLOW * (max(ratio, _LEAST_RATIO) - self._w_slow)

    def restart(self, ratio: float) -> None:
        """The best pose is a new one, which fits this well."""
        self._w_fast, self._owed = ratio, _SEARCHES_TO_TRUST - 1
        self._pause, self._wait = 1, 0

    def wants_search(self) -> bool:
        if self._owed:
            self._owed -= 1
            return True
        if not self.is_doubtful:
            self._pause, self._wait = 1, 0
            return False
        self._wait -= 1
        if self._wait > 0:
            return False
        self._wait, self._pause = self._pause, min(2 * self._pause, _LONGEST_PAUSE)
        return True
