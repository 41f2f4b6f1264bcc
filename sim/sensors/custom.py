"""Simulates a user's own sensor: its `simulate` gives the truth, and Gaussian noise is added."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from driftcore.sensors import CustomSensor, Measurement, Reading, Sensor
from driftcore.sensors.registry import KINDS, layout_of
from sim.sensors.base import SensorConfig, SimulatedSensor, StaticWorld, TrueState


class CustomConfig(SensorConfig):
    @model_validator(mode="after")
    def _check_class(self) -> Self:
        entry = type(self.nominal())
        if entry.simulate is CustomSensor.simulate:
            raise ValueError(f"{entry.__name__} has no method simulate; add it, or play a log")
        for key in SensorConfig.model_fields:
            if key in entry.model_fields and key not in Sensor.model_fields:
                raise ValueError(f"{entry.__name__} has the simulator's key {key}; rename it")
        return self

    def build(self, name: str, static: StaticWorld, rng: np.random.Generator) -> "SimulatedCustom":
        return SimulatedCustom(self, name, rng)


def custom_simulators() -> dict[str, type[SensorConfig]]:
    """For each of the users' kinds that is loaded, by its name."""
    entries = {name: kind.sensor for name, kind in KINDS.items()}
    return {name: _config_of(e) for name, e in entries.items() if issubclass(e, CustomSensor)}


@functools.cache
def _config_of(entry: type[CustomSensor]) -> type[SensorConfig]:
    return type(entry.__name__, (entry, CustomConfig), {"__module__": __name__})


class SimulatedCustom(SimulatedSensor):
    def __init__(self, config: CustomConfig, name: str, rng: np.random.Generator) -> None:
        self._config, self._name, self._rng = config, name, rng
        self._sensor: CustomSensor = config.nominal()

    def measure(self, stamp: float, state: TrueState) -> list[Reading]:
        sensor, pose = self._sensor, state.pose.compose(self._config.mount.pose)
        rows = sensor.guarded("simulate", lambda: _listed(sensor.simulate(pose, self._rng)))
        return [self._with_noise(self._reading(stamp, row)) for row in rows]

    def _reading(self, stamp: float, row: Any) -> Measurement:
        sensor = self._sensor
        columns = sensor.given + sensor.measures
        try:
            if not isinstance(row, Mapping) or row.keys() != set(columns):
                raise ValueError
            numbers = np.array([row[column] for column in columns], float).reshape(len(columns))
            if not np.isfinite(numbers).all():
                raise ValueError
            reading = layout_of(sensor.gives).restore(self._name, stamp, numbers)
        except (TypeError, ValueError):
            raise sensor.mistake(
                f"simulate gave {' '.join(repr(row).split())[:80]}; yield dictionaries with a "
                f"finite number, whole for an id, for each of: {', '.join(columns)}"
            ) from None
        assert isinstance(reading, Measurement)
        return reading

    def _with_noise(self, true: Measurement) -> Measurement:
        sensor = self._sensor
        values = [getattr(true, column) for column in sensor.measures]
        noisy = self._rng.normal(values, self._config.noise_scale * sensor.sigmas(true))
        changes = dict(zip(sensor.measures, sensor.wrapped(noisy).tolist(), strict=True))
        return dataclasses.replace(true, **changes)


def _listed(answer: Any) -> list[Any]:
    """A lone reading may be returned as it is, and none as None."""
    return [answer] if isinstance(answer, Mapping) else [] if answer is None else list(answer)
