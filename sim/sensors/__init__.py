"""A simulator for each sensor kind. None shares a noise or measurement model with a filter."""

import importlib
from typing import Annotated

from pydantic import SerializeAsAny

from driftcore.sensors.registry import BUILT_IN
from driftcore.settings import by_kind
from sim.sensors.base import SIMULATORS, SensorConfig
from sim.sensors.custom import custom_simulators

AnySensorConfig = Annotated[
    SensorConfig, by_kind(SensorConfig, lambda: SIMULATORS | custom_simulators()), SerializeAsAny()
]
"""A scenario's table `[sensors.NAME]`."""

for _module in BUILT_IN:  # Each registers its simulator as it is imported.
    importlib.import_module(f"{__package__}.{_module}")
