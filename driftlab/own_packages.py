"""Driftlab's floors have plain names, which a user's own files can hide."""

import importlib.util
from pathlib import Path

from driftcore.errors import InputError


def check_own_packages() -> None:
    root = Path(__file__).resolve().parent.parent
    for name in "scenarios", "sim", "hardware", "estimators", "worlds":
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != root / name:
            raise InputError(f"{spec.origin}: hides Driftlab's own package {name!r}; rename it")
