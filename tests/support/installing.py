"""The environment for commands that install Driftlab as a user does."""

import os


def users_environment():
    """It has no trace of the checkout, of make or of a display.

    Python compiles the few modules that a run imports, which is quicker than pip compiling all.
    """
    ours = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "NUMBA_CACHE_DIR"
    kept = {
        key: value
        for key, value in os.environ.items()
        if not (key in ours or key.startswith("MAKE") or "DISPLAY" in key)
    }
    return kept | {"PIP_COMPILE": "0"}
