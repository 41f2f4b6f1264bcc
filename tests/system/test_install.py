"""Installing as a package, into a new environment, run from outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.slow


def call(*words):
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(words, env=clean, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_a_new_environment_runs_a_scenario(way):
    venv.create("env", with_pip=True)
    scripts = Path("env", "Scripts" if os.name == "nt" else "bin").resolve()
    if way == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        call(scripts / "pip", "install", *Path("dist").glob("*.whl"))
    else:
        call(scripts / "pip", "install", f"git+{ROOT.resolve().as_uri()}")

    def estimators_of(*words):
        summary = json.loads(call(scripts / "driftlab", *words, "--json"))
        assert summary["passed"]
        return summary["estimators"]

    assert estimators_of("slam-loop")["ekf-slam"]["landmarks"] == 20
    if way == "wheel":
        log = shutil.copy(ROOT / "tests/stored/format-1/recording.mcap", ".")
        plug_in = shutil.copy(ROOT / "examples/my_filter.py", ".") + ":Anchors"
        assert len(estimators_of("tour")) >= 5
        assert estimators_of("replay", log)["ekf-slam"]["landmarks"] == 4
        assert "ate_m" in estimators_of("slam-loop", "--estimator", plug_in)["Anchors"]
