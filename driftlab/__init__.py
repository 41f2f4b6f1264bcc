"""Driftlab: a sandbox for mobile-robot state estimation. Import everything from here."""

import importlib.util
from typing import TYPE_CHECKING

from driftlab.own_packages import find_clash

__version__ = "0.1.0"

if TYPE_CHECKING:
    from driftlab._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Loading on first use keeps NumPy and the compiler out of `driftlab --help`.
        if "__all__" not in globals() and _may_be_public(name):
            if clash := find_clash():
                raise ImportError(clash)
            public = importlib.import_module("driftlab._public")
            globals().update({key: getattr(public, key) for key in [*public.__all__, "__all__"]})
        if name not in globals():
            raise AttributeError(f"module 'driftlab' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))

    def _may_be_public(name: str) -> bool:
        if name.startswith("_"):
            return name == "__all__"
        return importlib.util.find_spec(f"driftlab.{name}") is None  # It is no submodule.
