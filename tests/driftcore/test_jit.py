"""When kernels are compiled, where they are kept, and that each has its test."""

import ast
import os
import re
import subprocess
import sys
import types
from typing import NamedTuple

import numpy as np
import pytest

import driftlab
from driftcore import jit
from driftcore.jit import Matrix, Vector, Written, fast_kernel, kernel, subroutine
from tests.support import ROOT
from tests.support.live import stand_in

PACKAGE = """
from driftcore.jit import Vector, kernel

@kernel
def first(values: Vector) -> float:
    return values[0] + 1
"""
BORROWING = """
from driftcore.jit import Vector, kernel
from middle_kernels import STEP

@kernel
def first(values: Vector) -> float:
    return values[0] + STEP
"""
CALLING = """
import numpy as np
from numba.core import event
from installed import first

with event.install_recorder("numba:compile") as compiling:
    print(first(np.ones(2)), bool(compiling.buffer))
"""
# Loading from the cache counts too, so the test holds whatever has been compiled before.
LIVE = """
import sys
import numba
import driftlab
from hardware.live.robot import LiveRobot

njit, raw_readings, late = numba.njit, LiveRobot.raw_readings, []

def watched(robot):
    numba.njit = lambda *words, **keys: late.append(words) or njit(*words, **keys)
    yield from raw_readings(robot)
    numba.njit = njit

LiveRobot.raw_readings = watched
keys = {"duration_s": 1, "limits": []}
result = driftlab.run(sys.argv[1], source="stand-in.toml", overrides=keys)
assert all(len(track.times) and not track.error for track in result.tracks.values())
print(late)
"""


class Line(NamedTuple):
    slope: float
    offsets: Vector


@kernel
def add_line(sums: Written[Matrix], line: Line, values: Vector) -> None:
    for i in range(len(values)):
        sums[0, i] += line.slope * values[i] + line.offsets[i]


def test_arguments_are_converted_to_the_one_signature():
    sums, strided = np.zeros((1, 3)), np.arange(6, dtype=np.int32)[::2]
    add_line(sums, Line(2, [1, 1, 1]), strided)
    assert sums.tolist() == [[1, 5, 9]]


def test_an_array_that_is_written_to_is_never_copied():
    with pytest.raises(TypeError):
        add_line(np.zeros((1, 3), np.float32), Line(2.0, np.ones(3)), np.ones(3))


@subroutine
def cancel(small: float, large: float) -> float:
    return (small + large) - large


@fast_kernel
def cancel_fast(small: float, large: float) -> float:
    return cancel(small, large)


@kernel
def cancel_exactly(small: float, large: float) -> float:
    return cancel(small, large)


def test_a_shared_subroutine_has_each_callers_arithmetic():
    assert cancel_fast(1.0, 1e20) == 1  # The sum was reordered.
    assert cancel_exactly(1.0, 1e20) == cancel(1.0, 1e20) == 0


def python(script, *words, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    line = [sys.executable, "-c", script, *words]
    return subprocess.check_output(line, env=inherited | environment, text=True).strip()


@pytest.mark.skipif(sys.platform != "linux", reason="names the user's cache as Linux does")
@pytest.mark.parametrize(("has_home", "compiles_again"), [(True, False), (False, True)])
def test_a_read_only_install_uses_the_users_cache(write, tmp_path, has_home, compiles_again):
    write("installed.py", PACKAGE)
    write("__pycache__", "")  # a file, where not even root can make the folder
    home = str(tmp_path / ("home" if has_home else "__pycache__"))
    assert python(CALLING, XDG_CACHE_HOME=home) == "2.0 True"
    assert python(CALLING, XDG_CACHE_HOME=home) == f"2.0 {compiles_again}"


def test_a_kernel_is_compiled_anew_when_a_kernel_file_that_it_imports_changes(write):
    write("installed.py", BORROWING)
    write("middle_kernels.py", "from step_kernels import STEP")
    write("step_kernels.py", "STEP = 1")
    assert [python(CALLING), python(CALLING)] == ["2.0 True", "2.0 False"]
    write("step_kernels.py", "STEP = 10")
    assert python(CALLING) == "11.0 True"


def test_a_kernel_is_compiled_anew_when_a_subroutine_of_another_file_changes(write):
    kernel_file = BORROWING.replace("from middle_kernels import STEP", "from steps import step")
    write("installed.py", kernel_file.replace("STEP", "step()"))
    for step in 1, 10:
        write("steps.py", f"from driftcore.jit import *\n@subroutine\ndef step(): return {step}")
        assert python(CALLING) == f"{step + 1.0} True"


@pytest.mark.parametrize(
    "scenario",
    [
        "room-cameras",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("slam-anonymous", "msl-track", "laser-office", "stereo-lab")
        ),
    ],
)
def test_a_live_run_compiles_nothing_after_its_first_reading(scenario):
    with stand_in(scenario, "--roam"):
        assert python(LIVE, scenario) == "[]"


def test_every_kernel_has_a_test_of_its_name():
    tests = [path.read_text() for path in ROOT.glob("tests/**/test_*kernels.py")]
    kernels = [
        function.name
        for package in ("driftcore", "worlds", "sim", "estimators", "hardware", "driftlab")
        for path in (ROOT / package).rglob("*.py")
        for function in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(function, ast.FunctionDef)
        and {"kernel", "fast_kernel"} & set(map(ast.unparse, function.decorator_list))
    ]
    tested = re.findall(r"^def test_(\w+)\(", "\n".join(tests), re.MULTILINE)
    assert len(kernels) > 50
    assert {name for name in kernels if kernels.count(name) > tested.count(name)} == set()


def test_compiling_is_kept_out_of_the_step_times(monkeypatch):
    """On a clock that moves only while a kernel is built."""
    clock = [0.0]

    def slowly(name, build):
        clock[0] += 100
        return lambda values: 1.0

    @kernel
    def late(values: Vector) -> float:
        return values[0]

    class Late(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            late(np.ones(1))

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose())

    monkeypatch.setattr(jit, "time", types.SimpleNamespace(perf_counter=lambda: clock[0]))
    monkeypatch.setattr(jit, "_compiling_s", 0.0)
    monkeypatch.setattr(jit, "delegates", [lambda n, b: slowly(n, b) if "late" in n else b()])
    result = driftlab.run("slam-loop", estimators=Late, overrides={"duration_s": 3})
    assert (clock, result.tracks["Late"].step_ms.max()) == ([100], 0)
