"""Driftlab's floors have plain names, which a user's own files can hide."""

import importlib.util
from pathlib import Path

PACKAGES = "driftcore", "worlds", "sim", "hardware", "estimators", "scenarios"


def find_clash() -> str | None:
    """The message for a file that does. A folder with no __init__.py hides nothing."""
    root = Path(__file__).resolve().parent.parent
    for name in PACKAGES:
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != root / name:
            return f"{spec.origin}: hides Driftlab's own package {name!r}; rename it"
    return None
