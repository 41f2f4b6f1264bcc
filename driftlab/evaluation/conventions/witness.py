"""Keeps what a robot's own sensors say of its motion, to hold a truth against."""

from array import array

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum
from driftcore.geometry.planar import chained
from driftcore.geometry.trajectory import Trajectory
from driftcore.sensors import Fix, Imu, MagneticField, Odometry, Reading
from driftcore.sensors.rig import Rig

_MOST_NUMBERS = 1_400_000
"""Of one sensor, so that a long log takes bounded memory: 200,000 IMU samples. It is chosen."""
_LARGEST = 1e12
"""A row with a number beyond this is no measurement. It is chosen."""
_WIDTHS: dict[type[Reading], int] = {Odometry: 4, Imu: 7, Fix: 3, MagneticField: 4}


class Witness:
    """A watcher of the run. It follows the rig's first sensor of each kind that shows motion.

    It cannot wait to see whether there is a truth: a bag or a robot gives one among its readings.
    """

    def __init__(self, rig: Rig) -> None:
        firsts = {sensor.gives: name for name, sensor in reversed(rig.sensors.items())}
        self.names = {kind: name for kind, name in firsts.items() if kind in _WIDTHS}
        self.rig = rig
        self._numbers = {name: array("d") for name in self.names.values()}

    def __call__(self, reading: Reading, _: object = None) -> None:
        numbers = self._numbers.get(reading.sensor)
        if numbers is None or len(numbers) > _MOST_NUMBERS:
            return
        if isinstance(reading, Imu):
            numbers.fromlist([reading.time, *reading.rate.tolist(), *reading.force.tolist()])
        elif isinstance(reading, Odometry):
            numbers.fromlist([reading.time, *reading.motion])
        elif isinstance(reading, MagneticField):
            numbers.fromlist([reading.time, *reading.field.tolist()])
        elif isinstance(reading, Fix) and reading.is_usable:
            numbers.fromlist([reading.time, reading.latitude_deg, reading.longitude_deg])

    def rows(self, kind: type[Reading]) -> Floats:
        """Each is a time and a reading's numbers. Only an IMU's force may be NaN."""
        numbers = self._numbers.get(self.names.get(kind, ""), ())
        rows = np.array(numbers, dtype=float).reshape(-1, _WIDTHS[kind])
        return rows[np.all(np.abs(rows[:, :4]) < _LARGEST, axis=1)]

    def reckoned(self) -> Floats:
        """Rows of time, x, y and a yaw that is not wrapped, by odometry from the origin."""
        rows = self.rows(Odometry)
        times, motions = rows[:, 0], rows[:, 1:]
        return np.column_stack([times, chained(motions)[1:, :2], np.cumsum(motions[:, 2])])

    def fixes(self) -> Trajectory | None:
        """In the receiver's datum, or else east and north of the first fix."""
        if len(rows := self.rows(Fix)) < 2:
            return None
        first = Datum(latitude_deg=rows.item(0, 1), longitude_deg=rows.item(0, 2))
        datum = getattr(self.rig.sensors[self.names[Fix]], "datum", None) or first
        return Trajectory.of_positions(rows[:, 0], datum.to_points(rows[:, 1:]))
