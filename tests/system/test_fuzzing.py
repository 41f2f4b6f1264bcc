"""Mangled input is read or refused in one line, within a cap on memory and processor time."""

import os
import subprocess
import sys

from tests.support import ROOT


def test_mangled_files_and_serial_lines_are_read_or_refused():
    line = [sys.executable, "-m", "tests.support.fuzzing"]
    variables = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(line, env=variables, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout.split()[-1:]) == (0, ["serial"]), done.stdout + done.stderr
