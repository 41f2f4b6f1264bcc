"""The list of kernels to compile first is still about what a run needs first."""

import os
import subprocess
import sys

import pytest

from driftlab.running.first_kernels import FIRST_KERNELS
from tests.support import ROOT

SCRIPT = """
from driftcore import jit
from driftlab.running.job import Job
from driftlab.running.loop import Loop

jit.delegates.append(lambda name, build: print(name * name.startswith("estimators")) or build())
assembly = Job("tour").assemble()
loop = Loop(assembly.front_ends, assembly.estimators)
for reading in assembly.source.readings():
    if reading.time > 0.05:
        break
    loop.step(reading)
"""


@pytest.mark.full
def test_the_first_kernels_are_mostly_those_of_the_tours_first_steps():
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    needed = {name.rpartition(".")[2] for name in printed.split()}
    assert len(needed ^ FIRST_KERNELS) < 0.3 * len(needed), sorted(needed)
