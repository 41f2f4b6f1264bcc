"""Tells ranges in plain sight from those round an obstacle, by a two-state hidden Markov model for
each beacon, after Morelli et al., "Hidden Markov Models for Radio Localization in Mixed LOS/NLOS
Conditions". A blocked range is too long by an exponential excess, and never too short."""

import math

# These are chosen.
_EXCESS_M, _EXCESS_SIGMAS = 1.0, 4.0  # the mean excess: the greater of these two
_PERSISTENCE_S = 2.0  # the time constant with which a line of sight changes
_FIRST_SHARE, _LEAST_SHARE = 0.1, 0.01  # of the ranges that are blocked
_MEMORY = 200  # ranges, over which that share is learned
_LEAST_COUNT = 20  # ranges, as which the first share counts


class LineOfSight:
    def __init__(self) -> None:
        self.blocked_share, self._count = _FIRST_SHARE, _LEAST_COUNT
        self._beacons: dict[int, tuple[float, float]] = {}

    def probability(
        self, time: float, beacon: int, innovation: float, spread: float, noise: float
    ) -> float:
        """That this range is in plain sight. `spread` and `noise` are the sigmas of the innovation
        and of such a range."""
        then, was_blocked = self._beacons.get(beacon, (-math.inf, 0.0))
        kept = math.exp((then - time) / _PERSISTENCE_S)
        prior = kept * was_blocked + (1 - kept) * max(self.blocked_share, _LEAST_SHARE)
        prior = min(max(prior, _LEAST_SHARE), 1 - _LEAST_SHARE)
        # The ratio of the exponentially modified Gaussian to the Gaussian is a Mills ratio.
        rate = spread / max(_EXCESS_M, _EXCESS_SIGMAS * noise)
        z = min(max(innovation / spread - rate, -8.0), 8.0)
        ratio = rate * math.sqrt(math.pi / 2) * math.erfc(-z / math.sqrt(2)) * math.exp(z * z / 2)
        blocked = prior * ratio / (prior * ratio + 1 - prior)
        self._beacons[beacon], self._count = (time, blocked), min(self._count + 1, _MEMORY)
        self.blocked_share += (blocked - self.blocked_share) / self._count
        return 1 - blocked
