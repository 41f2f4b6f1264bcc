import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import driftlab
from tests.support import ROOT

SHORT = {"duration_s": 20, "limits": []}
AT_ORIGIN = "driftlab.Estimate((0, 0, 0), "
PLUG_IN = """
import driftlab

class Mine(driftlab.Estimator):
    "Stays where it is told."
    consumes = (driftlab.Odometry | driftlab.Sightings,)

    class Options(driftlab.Options):
        x_m: float = 1.0

    def update(self, reading):
        print("noise on standard output")
        self.time = reading.time

    def estimate(self):
        return driftlab.Estimate(driftlab.Pose(self.options.x_m, self.rng.random()))
"""


class Still(driftlab.Estimator):
    consumes = (driftlab.Odometry,)

    def update(self, reading):
        pass

    def estimate(self):
        return driftlab.Estimate(self.prior.start)


@pytest.mark.parametrize("file", ["my filter.py", "estimators.py"])
def test_a_file_with_options_and_its_saved_scenario(cli, write, file):
    write(file, PLUG_IN)
    words = [
        "--estimator",
        f"{file}:Mine",
        "--set",
        "estimators.Mine.x_m=7",
        "--set",
        "duration_s=9",
    ]
    outcome = cli("slam-loop", *words, "--json", "--out", "first")
    assert list(json.loads(outcome.out)["estimators"]) == ["Mine", "dead-reckoning"]
    assert set(np.loadtxt("first/Mine.tum")[:, 1]) == {7}
    cli("first/scenario.toml", "--out", "again")
    assert Path("first/Mine.tum").read_bytes() == Path("again/Mine.tum").read_bytes()


def test_a_module_and_an_entry_point(cli, write, monkeypatch):
    write("site/their_lab/filters.py", PLUG_IN)
    write("site/their_lab-1.0.dist-info/METADATA", "Name: their-lab\nVersion: 1.0\n")
    points = "[driftlab.estimators]\ntheirs = their_lab.filters:Mine\nbroken = gone:Mine\n"
    write("site/their_lab-1.0.dist-info/entry_points.txt", points)
    monkeypatch.syspath_prepend(Path("site").resolve())
    result = driftlab.run(
        "slam-loop", estimators=["theirs", "their_lab.filters:Mine"], overrides=SHORT
    )
    assert list(result.tracks) == ["theirs", "Mine", "dead-reckoning"]
    assert re.search(r"theirs +Stays where it is told", cli("list").out)


def test_a_class_from_python():
    result = driftlab.run("slam-loop", estimators=Still, overrides=SHORT)
    assert result.metrics["Still"]["position_rmse_m"] > 1


def test_one_estimator_runs_twice_and_another_changes_nothing(write):
    use = f"{write('mine.py', PLUG_IN)}:Mine"
    alone = driftlab.run("slam-loop", overrides=SHORT | {"estimators": {"a": {"use": use}}})
    both = {"b": {"use": use, "x_m": 2}, "a": {"use": use}}
    beside = driftlab.run("slam-loop", overrides=SHORT | {"estimators": both})
    assert np.array_equal(alone.tracks["a"].poses, beside.tracks["a"].poses)
    assert not np.any(beside.tracks["b"].poses[:, :2] == beside.tracks["a"].poses[:, :2])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("driftlab.Estimate((float('nan'), 0, 0))", "pose should be finite"),
        ("driftlab.Estimate((0, 0))", "shape (3,)"),
        ("driftlab.Estimate((0, 0, 0), [1, 1, 1])", "covariance should have shape (3, 3)"),
        ("__import__('sys').exit(4)", "SystemExit"),
        (f"{AT_ORIGIN}particles=driftlab.Particles([(0, 0, 1e999)], [1]))", "should be finite"),
        (f"{AT_ORIGIN}particles=driftlab.Particles([(0, 0, 0)], [1, 1]))", "(n, 3) and (n,)"),
        (f"{AT_ORIGIN}bias=driftlab.ImuBias([0, 0], [0, 0, 0]))", "bias should have shape"),
        (f"{AT_ORIGIN}landmarks=driftlab.Landmarks([1], [(0, 0)], [[(1e999, 0)] * 2]))", "finite"),
        ("(0, 0, 0)", "should return a driftlab.Estimate"),
    ],
)
def test_a_failing_plug_in_is_named_and_the_others_finish(cli, write, fault, message):
    write(
        "bad.py",
        PLUG_IN.replace("        return", f"        return {fault} if self.time >= 5 else"),
    )
    words = ["--estimator", "bad.py:Mine", "--set", "duration_s=9", "--out", "out"]
    outcome = cli("slam-loop", *words)
    assert outcome.status == 1
    assert re.search("Mine stopped: .*at 5.0 s", outcome.err)
    assert message in outcome.err
    assert set(re.findall(r"(\w+\.py)\"?, line", outcome.err)) == {"bad.py"}
    assert (len(np.loadtxt("out/Mine.tum")), len(np.loadtxt("out/dead-reckoning.tum"))) == (5, 10)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (PLUG_IN.replace("class Mine", "class Mina"), ["did you mean 'Mina'"]),
        (PLUG_IN.replace("def update", "def updat"), ["lacks update"]),
        (PLUG_IN.replace("Sightings,)", "Sightings)"), ["consumes = ("]),
        (
            PLUG_IN.replace("(driftlab.Odometry | driftlab.Sightings,)", "('odometry',)"),
            ["consumes = ("],
        ),
        (PLUG_IN.replace("Options(driftlab.Options)", "Options"), ["driftlab.Options"]),
        (PLUG_IN + "    def __init__(self): pass", ["start()"]),
        (PLUG_IN + "    def start(self): 1 / 0", ["ZeroDivisionError", "p.py, line 17"]),
        ("class Mine: pass", ["driftlab.Estimator"]),
        ("\nimport nothing_like_this", ["p.py, line 2", "nothing_like_this"]),
        ("def broken(:", ["p.py", "SyntaxError", "line 1"]),
    ],
)
def test_a_plug_in_that_cannot_load_is_one_line(cli, write, source, words):
    write("p.py", source)
    assert cli("slam-loop", "--estimator", "p.py:Mine").is_refusal(*words)


def beside_my_script(write):
    script = write("mine.py", "import driftlab\nprint(driftlab.simulate('slam-loop').prior.start)")
    return subprocess.run([sys.executable, script], capture_output=True, text=True)


@pytest.mark.parametrize("file", ["sim.py", "estimators.py", "driftcore.py", "worlds/__init__.py"])
def test_a_file_that_hides_one_of_our_packages_is_named(write, file):
    write(file, "")
    assert f"{file}: hides Driftlab's own package" in beside_my_script(write).stderr


def test_a_folder_of_data_hides_nothing(write):
    write("scenarios/mine.toml", ""), write("worlds/lab.toml", ""), write("estimators/a.py", "")
    assert beside_my_script(write).stdout.startswith("Pose(")


def test_the_example_beats_dead_reckoning():
    metrics = driftlab.run("slam-loop", estimators=f"{ROOT}/examples/my_filter.py:Anchors").metrics
    assert metrics["Anchors"]["ate_m"] < metrics["dead-reckoning"]["ate_m"] / 3
