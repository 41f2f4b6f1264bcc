"""Makes a simulated sensor of any kind lie, as its `Fault` events say."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from driftcore.errors import unknown
from driftcore.geometry.planar import Pose
from driftcore.sensors import Reading, Sensor
from driftcore.sensors.registry import READING_FORMATS, layout_of
from sim.events import Fault
from sim.sensors.base import SimulatedSensor, TrueState


def check_fault(fault: Fault, sensor: Sensor) -> None:
    """A ValueError names a key of `fault` that means nothing for `sensor`."""
    for key, change in fault.mount:
        if change and key not in type(sensor.mount).model_fields:
            raise ValueError(f"mount: {unknown('key', key, type(sensor.mount).model_fields)}")
    for name, given, known in (
        ("scale", fault.scale, _places(sensor)),
        ("bias", fault.bias, _places_and_units(sensor)),
    ):
        if given and not known:
            raise ValueError(f"{name}: pictures have no columns; use mount, shift_m or frozen")
        for key in sorted(given.keys() - known.keys()):
            raise ValueError(f"{name}: {unknown('key', key, known)}")


class FaultySensor(SimulatedSensor):
    """Stands between the simulator and an honest sensor."""

    def __init__(self, honest: SimulatedSensor, config: Sensor, faults: Sequence[Fault]) -> None:
        self._honest, self._config, self._faults = honest, config, faults
        self._active: list[Fault] = []
        self._held: list[Reading] | None = None

    def measure(self, stamp: float, state: TrueState) -> list[Reading]:
        time = round(stamp + self._config.time_offset_s, 6)
        active = [fault for fault in self._faults if fault.is_active(time)]
        if active != self._active:
            self._active, mount = active, self._config.mount
            moved = {key: v + sum(getattr(f.mount, key) for f in active) for key, v in mount}
            self._honest.remount(mount.model_copy(update=moved))
        for fault in active:
            state = state._replace(pose=Pose(*fault.shift_m).compose(state.pose))
        # It measures even while frozen, so that its noise afterwards is as without the fault.
        readings = self._honest.sample(stamp, state)
        for fault in active:
            if fault.scale or fault.bias:
                readings = [self._distorted(reading, fault) for reading in readings]
        if self._held is not None and any(fault.frozen for fault in active):
            return [dataclasses.replace(reading, time=stamp) for reading in self._held]
        self._held = readings
        return readings

    def lose(self, reading: Reading) -> Reading | None:
        return self._honest.lose(reading)

    def _distorted(self, reading: Reading, fault: Fault) -> Reading:
        layout = layout_of(type(reading))
        rows = np.reshape(layout.flatten(reading), (-1, len(layout.columns)))
        for key, factor in fault.scale.items():
            rows[:, _places(self._config)[key]] *= factor
        for key, amount in fault.bias.items():
            place, unit = _places_and_units(self._config)[key]
            rows[:, place] += amount * unit
        return layout.from_rows(reading.time, reading.sensor, rows)


def _places(sensor: Sensor) -> dict[str, int]:
    """Where each measured column is in a row of the sensor's readings, by its name."""
    layout = READING_FORMATS[sensor.sends].layout
    return {
        c.name: place for place, c in enumerate(layout.columns if layout else ()) if not c.is_id
    }


def _places_and_units(sensor: Sensor) -> dict[str, tuple[int, float]]:
    """By keys such as `gyro_z_deg_s`: the column's place, and that unit in the raw reading's."""
    keys = {}
    for name, place in _places(sensor).items():
        column = layout_of(sensor.sends).columns[place]
        units = column.quantity.units
        raw_unit = units[getattr(sensor, column.unit_key[0])] if column.unit_key else 1
        for unit, factor in units.items():
            keys[f"{name}_{unit}".replace("/", "_").rstrip("_")] = place, factor / raw_unit
    return keys
