"""Ranges to beacons, as ultra-wideband radios measure them."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from numpy.typing import ArrayLike

from driftcore.arrays import Floats, Ints, frozen
from driftcore.errors import log
from driftcore.sensors.base import RangingSensor, Reading, set_columns
from driftcore.sensors.columns import RANGE
from driftcore.sensors.kind import (
    Column,
    Layout,
    ReadingFormat,
    SensorKind,
    TableForm,
    TableSample,
)
from driftcore.settings import MotionSigma, NonNegative, Positive, Real


@dataclass(frozen=True, slots=True, eq=False, init=False)
class BeaconRanges(Reading):
    """The ranges to beacons that were measured at one moment.

    Beacons and landmarks share one set of ids. Both are in the `landmarks` of a `Prior` or an
    `Estimate`.
    """

    ids: Ints
    """(n,) The id of each beacon."""
    ranges: Floats
    """(n,) The distance to each beacon, in metres."""

    label: ClassVar[str] = "beacon ranges"

    def __init__(self, time: float, sensor: str, ids: ArrayLike, ranges: ArrayLike) -> None:
        Reading.__init__(self, time, sensor)
        set_columns(self, ids=frozen(ids, int), ranges=frozen(ranges))


class BeaconSensor(RangingSensor):
    """A radio tag, such as an ultra-wideband one, that measures its ranges to fixed beacons.

    The tag reports `range_scale * distance + range_offset_m`, and estimators get the distance. The
    keys `range_scale_sigma`, `range_offset_sigma_m` and `beacon_bias_sigma_m` describe the constant
    errors that remain. The simulator draws those errors once in each run.
    """

    emits: ClassVar[type[Reading]] = BeaconRanges
    kind: Literal["beacons"] = "beacons"

    max_range_m: Positive = 1000.0
    range_sigma_m: Positive = 0.15
    """The standard deviation of the noise of a range."""
    range_scale: Positive = 1.0
    """The known factor by which the tag multiplies the distance."""
    range_offset_m: Real = 0.0
    """The known length that the tag adds to every range."""
    range_scale_sigma: MotionSigma = 0.05
    """The standard deviation of the remaining error of the scale."""
    range_offset_sigma_m: NonNegative = 0.2
    """The standard deviation of the remaining error of the offset."""
    beacon_bias_sigma_m: NonNegative = 0.05
    """The standard deviation of each beacon's own offset, which its antenna's delay causes."""
    beacon_height_m: Real = 0.0
    """The height of the beacons above the tag."""

    def calibrate(self, raw: BeaconRanges) -> Reading:
        if (self.range_scale, self.range_offset_m) != (1, 0):
            ranges = (raw.ranges - self.range_offset_m) / self.range_scale
            raw = BeaconRanges(raw.time, raw.sensor, raw.ids, ranges)
        return super().calibrate(raw)


def _quantities(heard: BeaconRanges, sensor: BeaconSensor) -> dict[str, ArrayLike]:
    return {"beacon": heard.ids, "range m": heard.ranges}


def _undeclared_by_id(sample: TableSample) -> dict[str, Any]:
    """Sightings look the same if the header of their bearings is not understood."""
    log.warning(
        f"{sample.file}: is read as ranges to beacons; head the ids 'beacon', or if it has "
        f"bearings, name their column in {sample.key}.columns.bearing"
    )
    return {"kind": "beacons"}


_BEACON = Column(
    "beacon",
    headers="(uwb)?(beacon|anchor|anc|node|station|responder)(id|no|nr|num(ber)?|index|addr(ess)?)?",
    is_id=True,
)
_LAYOUT = Layout(
    (_BEACON, RANGE),
    lambda heard: (heard.ids, heard.ranges),
    lambda time, sensor, rows: BeaconRanges(time, sensor, rows[:, 0], rows[:, 1]),
    is_list=True,
)
_TABLE = TableForm.of(_LAYOUT, lambda sample: {"kind": "beacons"})
_TABLE_BY_ID = _TABLE._replace(
    columns=(_BEACON._replace(headers="id|(landmark|tag|marker)(id)?"), RANGE),
    undeclared=_undeclared_by_id,
)
_FORMAT = ReadingFormat(
    BeaconRanges, _LAYOUT, (_TABLE, _TABLE_BY_ID), quantities=_quantities, is_intermittent=True
)
KIND = SensorKind(BeaconSensor, (_FORMAT,))
