"""Other projects' code, run in an environment of its own.

Each script here reads its work from the .npz file that is its first argument, and writes its
answers and times to the second. None imports Driftlab.
"""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import ROOT

# The interpreter of the peers' environment.
PYTHON = Path(os.environ.get("DRIFTLAB_PEERS", ROOT / ".venv-peers")) / "bin" / "python"
# The environment that holds maths libraries to one thread.
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def ask(script: str, **work: Any) -> dict[str, Any]:
    """The arrays that `script` answers with."""
    with tempfile.TemporaryDirectory() as scratch:
        asked, answered = Path(scratch, "work.npz"), Path(scratch, "answer.npz")
        np.savez(asked, **work)
        subprocess.run(
            [PYTHON, "-I", Path(__file__).with_name(script), asked, answered],
            cwd=scratch,
            env=os.environ | ONE_THREAD | {"MPLBACKEND": "Agg"},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        with np.load(answered) as answer:
            return dict(answer)
