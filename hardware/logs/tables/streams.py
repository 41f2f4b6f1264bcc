"""From a table's columns to one sensor's readings."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.geometry.planar import Pose, Twist
from driftcore.sensors import (
    TYPICAL_LASER,
    TYPICAL_ODOMETER,
    UNNAMED,
    Blobs,
    Compass,
    Imu,
    LineScan,
    Odometry,
    RangeScan,
    Reading,
    Sightings,
)
from hardware import flat
from hardware.logs.tables.columns import Columns
from hardware.pose_steps import PoseSteps

_LONGEST_HOLD_S = 5.0  # of a velocity
_DEFAULTS = {"id": float(UNNAMED), "area": 1.0, "left": 0.0}


class Form(NamedTuple):
    """One way for a table to hold one kind of reading."""

    kind: type[Reading]
    needs: tuple[str, ...]
    roles: tuple[str, ...]
    """Those, and the ones that it can do without."""


def _form(kind: type[Reading], needed: int) -> Form:
    return Form(kind, flat.LAYOUTS[kind].columns[:needed], flat.LAYOUTS[kind].columns)


FORMS = (
    _form(Imu, 3),
    Form(Odometry, ("x", "y", "yaw"), ("x", "y", "yaw")),
    Form(Odometry, ("forward", "turn"), ("forward", "left", "turn")),
    _form(Sightings, 2),
    _form(LineScan, 2),
    _form(RangeScan, 2),
    _form(Blobs, 2),
    _form(Compass, 1),
)


class Stream:
    """Rows that share a stamp are one frame. A stamp with no values is a frame that saw nothing."""

    def __init__(
        self, sensor: str, form: Form, columns: Columns, times: Floats, is_ours: Mask
    ) -> None:
        self.sensor, self.form = sensor, form
        values = np.column_stack([columns.take(r, _DEFAULTS.get(r, math.nan)) for r in form.roles])
        needed = values[:, [form.roles.index(role) for role in form.needs]]
        self.is_filled: Mask = is_ours & np.all(np.abs(needed) < 1e12, axis=1)
        self.is_blank: Mask = is_ours & np.all(np.isnan(needed), axis=1)
        self.has_ids = "id" in form.roles and columns.has("id")
        for place, role in enumerate(form.roles):
            if role in _DEFAULTS:
                values[np.isnan(values[:, place]), place] = _DEFAULTS[role]
        if self.has_ids:
            for row in np.flatnonzero((values[:, 2] % 1 != 0) | (np.abs(values[:, 2]) >= 2**53)):
                raise columns.table.error(row, f"the id {values[row, 2]} should be a whole number")
        self._times, self._values = times, values
        self.is_list = form.kind is not Odometry and flat.LAYOUTS[form.kind].is_list

    def sensor_keys(self) -> dict[str, Any]:
        """For a sensor that no rig file declares: generous figures, and the reach that is seen."""
        kind, values = self.form.kind, self._values[self.is_filled]
        if kind is Odometry:
            return TYPICAL_ODOMETER.model_dump()
        if kind in (Imu, Compass):
            return {"kind": "imu"} if kind is Imu else {"kind": "compass", "directions": 0}
        reach = {"max_range_m": float(math.ceil(1.01 * values[:, 0].max(initial=0.5)))}
        if kind is Sightings:
            widest = np.degrees(np.arccos(np.cos(values[:, 1])).max(initial=0))
            view = min(2.0 * math.ceil(widest) + 2, 360.0)
            return {"kind": "landmarks", "named": self.has_ids, "fov_deg": view} | reach
        return {"kind": "lines"} | reach if kind is LineScan else TYPICAL_LASER.model_dump()

    def readings(self, *, keeps_blanks: bool) -> Iterator[Reading]:
        rows = np.flatnonzero(self.is_filled | (self.is_blank & (self.is_list and keeps_blanks)))
        times, kind, sensor = self._times[rows], self.form.kind, self.sensor
        if self.is_list:
            for frame in np.split(rows, np.flatnonzero(np.diff(times)) + 1) if len(rows) else ():
                seen = self._values[frame[self.is_filled[frame]]]
                yield flat.restore(kind, self._times.item(frame[0]), sensor, seen.ravel())
        elif kind is not Odometry:
            for row in rows:
                yield flat.restore(kind, self._times.item(row), sensor, self._values[row])
        elif "yaw" in self.form.roles:
            steps = PoseSteps(sensor)
            for row in rows:
                if step := steps.to(self._times.item(row), Pose(*self._values[row].tolist())):
                    yield step
        else:  # each velocity holds until the next row
            for before, row in zip(np.r_[rows[:1], rows[:-1]], rows, strict=True):
                duration = self._times.item(row) - self._times.item(before)
                travel = Twist(*self._values[before].tolist()).times(min(duration, _LONGEST_HOLD_S))
                yield Odometry(self._times.item(row), sensor, travel.arc(), duration)
