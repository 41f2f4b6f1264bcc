"""Driftlab installed into a new environment, and run beside modules with its layers' names."""

import csv
import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

import driftlab
from tests.support import ROOT
from tests.support.installing import users_environment

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("install")]

USERS_MODULES = {
    "sim.py": "OFFSET_M = 3.0",
    "hardware.py": "WHEELS = 2",
    "estimators.py": """
import driftlab
import hardware
import sim

class Still(driftlab.Estimator):
    consumes = (driftlab.Odometry,)

    def update(self, reading):
        assert hardware.WHEELS == 2

    def estimate(self):
        return driftlab.Estimate(driftlab.Pose(sim.OFFSET_M))
""",
}
# The user's modules come before Driftlab, or after it, by the order of the arguments.
USERS_SCRIPT = """
import importlib.metadata, json, sys
for name in sys.argv[1:]:
    exec(f"from {name} import *")
import driftlab, estimators
from numba.core import event

with event.install_recorder("numba:compile") as compiling:
    keys = {"duration_s": 100}
    result = driftlab.run("slam-loop", estimators=["ekf-slam", estimators.Still], overrides=keys)
print(json.dumps({
    "compiled": bool(compiling.buffer),
    "pose": result.tracks["Still"].final.pose,
    "ate_m": result.metrics["ekf-slam"]["ate_m"],
    "names": [
        name for name, owners in importlib.metadata.packages_distributions().items()
        if "driftlab" in owners
    ],
    "folders": sorted({file.parts[0] for file in importlib.metadata.files("driftlab")}),
}))
"""
# It prints the kernels that were compiled or loaded only when a reading came.
BY_HAND = """
import driftlab, numba

robot = driftlab.simulate("msl-track", overrides={"duration_s": 1})
readings = list(robot.readings())
mcl = driftlab.make_estimator("mcl", robot.rig, robot.prior)
njit, late = numba.njit, []
numba.njit = lambda *words, **keys: late.append(words) or njit(*words, **keys)
for reading in readings:
    mcl.update(reading)
print(late)
"""


def call(*words, **variables):
    done = subprocess.run(
        words, env=users_environment() | variables, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """The ways of installing share it, so that the dependencies are installed once."""
    folder = tmp_path_factory.mktemp("env")
    venv.create(folder)
    return folder


def install(way, environment):
    """The folder of the environment's programs."""
    pip = sys.executable, "-m", "pip", "--python", environment
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    call(*pip, "uninstall", "--yes", "driftlab")
    assert not [*scripts.glob("driftlab*"), *environment.glob("**/site-packages/driftlab/*.py")]
    if way == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)  # It goes through the sdist.
    package = next(Path("dist").glob("*.whl")) if way == "wheel" else f"git+{ROOT.as_uri()}"
    call(*pip, "install", package)
    return scripts


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_a_new_environment_runs_beside_the_users_own_modules(way, environment, write):
    scripts = install(way, environment)
    for name, source in USERS_MODULES.items():
        write(name, source)
    on_the_path = {"PYTHONPATH": str(Path.cwd())}

    def estimators_of(*words):
        summary = json.loads(call(scripts / "driftlab", *words, "--json", **on_the_path))
        assert summary["passed"]
        return summary["estimators"]

    assert estimators_of("slam-loop")["ekf-slam"]["landmarks"] == 20

    script, ours = write("mine.py", USERS_SCRIPT), ["sim", "hardware", "estimators"]
    in_checkout = driftlab.run("slam-loop", estimators="ekf-slam", overrides={"duration_s": 100})
    for order in [*ours, "driftlab"], ["driftlab", *ours]:
        found = json.loads(call(scripts / "python", script, *order))
        assert (found["compiled"], found["pose"]) == (False, [3, 0, 0])
        assert found["ate_m"] == pytest.approx(in_checkout.metrics["ekf-slam"]["ate_m"], rel=1e-6)
        assert found["names"] == ["driftlab"]
        assert found["folders"] == ["..", "driftlab", f"driftlab-{driftlab.__version__}.dist-info"]

    sweep = "sweep slam-loop --seeds 2 --jobs 2 --set duration_s=100 --set limits=[]"
    sweep += " --estimator ekf-slam --out sweep --estimator"
    for plug_in, path in ("estimators:Still", on_the_path), ("estimators.py:Still", {}):
        call(scripts / "driftlab", *sweep.split(), plug_in, **path)
        rows = list(csv.DictReader(Path("sweep/results.csv").read_text().splitlines()))
        assert [row["seed"] for row in rows if row["estimator"] == "Still"] == ["0", "1"]
        assert all(float(row["position_rmse_m"]) > 0 for row in rows)

    # A sweep's fingerprint covers the user's sim.py, as it does any neighbour of a plug-in.
    before = Path("sweep/results.csv").read_text()
    write("sim.py", "OFFSET_M = 30.0")
    call(scripts / "driftlab", *sweep.split(), "estimators.py:Still")
    assert Path("sweep/results.csv").read_text() != before

    if way == "wheel":
        log = shutil.copy(ROOT / "tests/stored/format-1/recording.mcap", ".")
        plug_in = shutil.copy(ROOT / "examples/my_filter.py", ".") + ":Anchors"
        assert len(estimators_of("tour")) >= 5
        assert estimators_of("replay", log)["ekf-slam"]["landmarks"] == 4
        assert "ate_m" in estimators_of("slam-loop", "--estimator", plug_in)["Anchors"]
        assert call(scripts / "python", write("by_hand.py", BY_HAND)).strip() == "[]"
