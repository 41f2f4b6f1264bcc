"""Each documented way to install, into a new environment, run from outside the checkout."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path

import pytest
from support import ROOT

pytestmark = pytest.mark.slow


def call(*words):
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(words, env=clean, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git", "requirements"])
def test_a_new_environment_runs_a_scenario(way):
    venv.create("env", with_pip=True)
    scripts = Path("env", "Scripts" if os.name == "nt" else "bin").resolve()
    program = [scripts / "driftlab", "run"]
    if way == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        call(scripts / "pip", "install", *Path("dist").glob("*.whl"))
    elif way == "git":
        call(scripts / "pip", "install", f"git+{ROOT.resolve().as_uri()}")
    else:
        call(scripts / "pip", "install", "-r", ROOT / "requirements.txt")
        program = [scripts / "python", ROOT / "run_scenario.py"]
    summary = json.loads(call(*program, "slam-loop", "--json"))
    assert summary["passed"]
    assert summary["estimators"]["ekf-slam"]["landmarks"] == 20
