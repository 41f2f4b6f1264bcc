"""The measurement models that need no front end, by the kind of sensor that they are for."""

from collections.abc import Callable
from importlib import import_module

from estimators.core.factors import Factors

_MODULES: dict[str, str] = {"compass": "compass"}

MODELS: dict[str, Callable[..., Factors]] = {
    kind: import_module(f"{__package__}.{module}").factors for kind, module in _MODULES.items()
}
"""Each takes the state, the sensor's rig entry and one of its readings."""
