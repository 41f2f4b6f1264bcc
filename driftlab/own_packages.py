"""Where Driftlab's lower layers are: top-level packages in a checkout, or inside `driftlab`.

The build (setup.py) moves them inside, so that an installed Driftlab takes only one name.
"""

import importlib.util
from pathlib import Path

# The packages below `driftlab`, lowest first.
_LAYERS = "driftcore", "worlds", "sim", "hardware", "estimators", "scenarios"
_FOLDER = Path(__file__).resolve().parent
_IS_NESTED = (_FOLDER / "driftcore").is_dir()

TOP_LEVEL = ("driftlab",) if _IS_NESTED else ("driftlab", *_LAYERS)
"""The names that this copy of Driftlab takes on the import path."""


def import_name(layer: str) -> str:
    """The name by which this copy imports a layer, such as `sim` or `driftlab.sim`."""
    return f"driftlab.{layer}" if _IS_NESTED else layer


def find_clash() -> str | None:
    """The message for a user's file that hides a layer of a checkout, if there is one.

    A folder with no __init__.py hides nothing.
    """
    for name in () if _IS_NESTED else _LAYERS:
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != _FOLDER.parent / name:
            return (
                f"{spec.origin}: hides Driftlab's own package {name!r}; "
                "rename it, or install Driftlab with pip install ."
            )
    return None
