"""Detects two sensors that turn opposite ways, by the correlation of their turns.

One of them is then mirrored, as by swapped coordinates or wheels, or by a wrong sign.
"""

import cmath
import math

from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.diagnostics import Parameter

# These are chosen.
_KEPT = 0.95  # of the sums at each turn, so that about twenty count
_LEAST_EVIDENCE = 1.0  # the sum of the products of the sines, as from one right angle
_MIRRORED = -0.7  # the correlation
_TURN_RAD = 0.5  # to which small turns are added up
_CHORD_SIGMAS, _LEAST_CHORD_M = 3.0, 1.0  # the length from which a chord has a direction


class Handedness:
    def __init__(self) -> None:
        self._sums, self._pending = (0.0, 0.0, 0.0), (0.0, 0.0)
        self.is_mirrored = self.was_mirrored = False

    def add(self, one: float, other: float) -> None:
        """Take the angles by which the two sensors have turned in the same time."""
        one, other = self._pending = self._pending[0] + one, self._pending[1] + other
        if max(abs(one), abs(other)) < _TURN_RAD:
            return
        a, b, (aa, ab, bb), self._pending = math.sin(one), math.sin(other), self._sums, (0.0, 0.0)
        aa, ab, bb = self._sums = _KEPT * aa + a * a, _KEPT * ab + a * b, _KEPT * bb + b * b
        self.is_mirrored = ab < min(-_LEAST_EVIDENCE, _MIRRORED * math.sqrt(aa * bb))
        self.was_mirrored |= self.is_mirrored

    def learned(self, sensor: str) -> dict[str, Parameter]:
        sign = Parameter(-1.0, stated=1.0, tolerance=1.0)
        return {f"{sensor}.turn_sign": sign} if self.was_mirrored else {}


class PathHandedness(Handedness):
    """For a sensor of position, whose turns are those between successive chords of its path."""

    def __init__(self) -> None:
        super().__init__()
        self._reckoned, self._corners = Pose(), list[tuple[complex, complex]]()

    def follow(self, travel: Twist, place: tuple[float, float], sigma: float) -> None:
        """The wheels have made that `travel` since the last `place`."""
        self._reckoned = self._reckoned.compose(travel.arc())
        corner, corners = (complex(*self._reckoned[:2]), complex(*place)), self._corners
        shortest = max(_CHORD_SIGMAS * sigma, _LEAST_CHORD_M)
        if corners and abs(corner[0] - corners[-1][0]) < shortest:
            return
        corners[:] = *corners[-2:], corner
        if len(corners) == 3:
            paths = zip(*corners, strict=True)
            self.add(*(cmath.phase((c - b) * (b - a).conjugate()) for a, b, c in paths))

    def interrupt(self) -> None:
        self._corners.clear()
