"""A sensor kind that a user defines in one file, by a function that predicts it from the pose."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, wrap
from driftcore.io.plugins import describe_failure
from driftcore.sensors.base import Reading, Sensor

_Answer = TypeVar("_Answer")


@dataclass(frozen=True, slots=True, eq=False)
class Measurement(Reading):
    """A reading of a `CustomSensor`. Each of the sensor's columns is an attribute of it."""

    label: ClassVar[str] = "measurements of a user's sensor"
    measures: ClassVar[tuple[str, ...]] = ()
    given: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:

        def __getattr__(self, column: str) -> Any: ...


class CustomSensor(Sensor):
    """The base class of a sensor of your own, as docs/own-sensor.md describes.

    The annotated attributes of a subclass are its keys in a scenario or a rig file. They are
    checked by their types, and one with no default is required. The object is frozen.

    A column's name is in lower case, and its ending gives its unit:

    - `_rad` marks an angle, whose residual is wrapped.
    - `_m`, `_s`, `_m_s`, `_m_s2` and `_rad_s` are SI units. A table may give such a column in
      another unit.
    - `id`, or the ending `_id`, marks a whole number, which belongs in `given`.
    - Any other column is a number that is taken as it stands.

    In a bag or a recording, a reading is a `PointCloud2` with one point, whose fields are the
    columns without their units.
    """

    measures: ClassVar[tuple[str, ...]] = ()
    """The names of the columns that are measured with noise."""
    given: ClassVar[tuple[str, ...]] = ()
    """The names of the exact columns, such as the id or the position of the target."""

    kind: str = ""
    """Where its class is, as `file.py:Class`. Loading sets it."""

    def predict(self, pose: Pose, reading: Measurement) -> ArrayLike | None:
        """Return what the sensor would measure at `pose`: a number for each of `measures`.

        `pose` is the sensor's own pose, with the mount applied. Return `None` to leave the reading
        out. The function is differentiated numerically, so it must be smooth.
        """
        raise NotImplementedError

    def noise(self, reading: Measurement) -> ArrayLike:
        """Return the standard deviation of each of `measures`, or one number for all.

        The noises are taken to be white and independent.
        """
        raise NotImplementedError

    def simulate(self, pose: Pose, rng: np.random.Generator) -> Iterable[Mapping[str, float]]:
        """Yield the true readings of one sample at `pose`, each as a dict with every column.

        Only the simulator needs this method. It adds Gaussian noise as `noise` states; draw any
        other error from `rng`.
        """
        raise NotImplementedError

    def residual(self, pose: Pose, reading: Measurement) -> Floats:
        """Measured less predicted, for the sensor at `pose`, with angles wrapped.

        It is NaN for a reading that cannot be predicted.
        """
        measured = np.array([getattr(reading, column) for column in self.measures])
        answer = self.guarded("predict", lambda: self.predict(pose, reading))
        if answer is None:
            return np.full(len(measured), math.nan)
        return self.wrapped(measured - self._numbers("predict", answer))

    def sigmas(self, reading: Measurement) -> Floats:
        """Of each of the residual's components."""
        answer = self.guarded("noise", lambda: self.noise(reading))
        if isinstance(answer, int | float):
            answer = [answer] * len(self.measures)
        sigmas = self._numbers("noise", answer)
        if not np.all((sigmas > 0) & (sigmas < math.inf)):
            raise self.mistake(f"noise gave {sigmas.tolist()}; return finite sigmas above zero")
        return sigmas

    def wrapped(self, values: Floats) -> Floats:
        """The values of the measured columns, with the angles among them wrapped."""
        is_angle = [column.endswith("_rad") for column in self.measures]
        with np.errstate(invalid="ignore"):
            return np.where(is_angle, wrap(values), values)

    def guarded(self, method: str, call: Callable[[], _Answer]) -> _Answer:
        """What `call` returns. Whatever the user's `method` raises becomes one line."""
        try:
            return call()
        except (Exception, SystemExit) as error:
            raise self.mistake(f"{method} {describe_failure(error, self.kind)}") from error

    def mistake(self, problem: str) -> InputError:
        return InputError(f"{self.kind or type(self).__name__}.{problem}")

    def _numbers(self, method: str, answer: Any) -> Floats:
        try:
            return np.array(answer, dtype=float).reshape(len(self.measures))
        except (TypeError, ValueError):
            raise self.mistake(
                f"{method} gave {' '.join(repr(answer).split())[:60]}; return a number for each "
                f"of: {', '.join(self.measures)}"
            ) from None
