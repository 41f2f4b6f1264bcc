import contextlib
import csv
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import driftlab
from driftlab.batch.sweeps.campaign import run_studies
from driftlab.batch.sweeps.comparison import differences
from driftlab.batch.sweeps.study import plan_study
from tests.support.live import started, wait_until
from tests.support.reports import Page

SCENARIO = """
world = "nine-posts"
duration_s = 10
robot.commands = [{ duration_s = 60, forward_m_s = 0.1, turn_deg_s = 10 }]
sensors.odometry.noise_per_metre = { forward_m = 0.02, left_m = 0.02, turn_deg = 2 }
estimators.mine = { use = "mine.py:Mine" }
"""
PLUG_IN = """
import os, sys, time
import driftlab, sweep_neighbour

FAULTS = {"raise": lambda: 1 / 0, "exit": sys.exit, "die": lambda: os._exit(1)}

class Mine(driftlab.Estimator):
    consumes = (driftlab.Odometry,)

    class Options(driftlab.Options):
        gain: float = 1.0
        nap_s: float = 0.0
        diary: str = ""
        fault: str = ""

    def start(self):
        self.pose, self.lot = driftlab.Pose(), self.rng.random()

    def update(self, reading):
        if not reading.time:
            if self.options.diary:
                with open(self.options.diary, "a") as file:
                    print(os.getpid(), self.lot, file=file)
            time.sleep(self.options.nap_s)
            if self.options.fault and self.lot > 0.8:
                FAULTS[self.options.fault]()
        travel = reading.motion.travel().times(self.options.gain * sweep_neighbour.SCALE)
        self.pose = self.pose.compose(travel.arc())

    def estimate(self):
        return driftlab.Estimate(self.pose)
"""


@pytest.fixture(autouse=True)
def _own_files(write):
    write("own/s.toml", SCENARIO)
    write("own/mine.py", PLUG_IN)
    write("own/sweep_neighbour.py", "SCALE = 1.01")
    yield
    sys.modules.pop("sweep_neighbour", None)
    sys.path[:] = [entry for entry in sys.path if not entry.endswith("own")]


def rows_of(folder):
    with Path(folder, "results.csv").open(newline="") as file:
        return [
            {k: v for k, v in row.items() if "step_ms" not in k} for row in csv.DictReader(file)
        ]


def lines_of(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []


def slowly(out, seeds=12):
    keys = {"nap_s": 0.2, "diary": Path("diary").resolve()}
    changes = [f"--set=estimators.mine.{key}={value}" for key, value in keys.items()]
    return "sweep", "own/s.toml", "--seeds", seeds, "--out", out, *changes


def is_whole(folder, seeds=12):
    names = "mine", "dead-reckoning"
    rows = rows_of(folder)
    assert [(row["seed"], row["estimator"]) for row in rows] == [
        (str(s), n) for s in range(seeds) for n in names
    ]
    return all(row["ate_m"] and not row.get("error") for row in rows)


def test_seeds_by_estimators_by_keys_on_the_same_readings_in_one_process_or_a_pool(cli):
    words = ["sweep", "own/s.toml", "--seeds", 2, "--vary", "estimators.mine.gain=1,1.5"]
    words += ["--vary", "robot.start={x_m = 0, y_m = 0},{x_m = 0.5}"]
    assert cli(*words, "--jobs", 1, "--out", "one").status == 0
    assert cli(*words, "--jobs", 2, "--out", "two").status == 0
    rows = rows_of("one")
    assert (rows == rows_of("two"), len(rows)) == (True, 16)
    assert list(rows[0])[:4] == ["seed", "estimator", "estimators.mine.gain", "robot.start"]
    assert [row["ate_m"] for row in rows[1:8:2]] == [row["ate_m"] for row in rows[9::2]]
    alone = driftlab.run("own/s.toml", seed=1, overrides={"estimators.mine.gain": 1.5})
    assert float(rows[10]["ate_m"]) == alone.metrics["mine"]["ate_m"]
    assert "By estimators.mine.gain" in Page("one/report.html").text


def test_the_statistics_are_those_of_scipy():
    (summary,) = run_studies([(plan_study("own/s.toml", range(30)), Path("out"))], 1)
    (group,) = summary.groups
    mine, plain = (group.values(name, "position_rmse_m") for name in group.estimators)
    ((name, gap, finding),) = differences(summary, "position_rmse_m").rows
    assert (name, finding) == ("dead-reckoning", "no clear difference")
    interval = stats.ttest_rel(plain, mine).confidence_interval()
    assert (gap.value - gap.margin, gap.value + gap.margin) == pytest.approx(interval)
    times, means, low, high = group.average_nees("dead-reckoning").T
    assert (times[-1], low[0], high[0]) == pytest.approx(
        [10, *stats.chi2.ppf([0.025, 0.975], 90) / 90]
    )
    assert means.mean() == pytest.approx(group.values("dead-reckoning", "nees").mean(), rel=0.05)
    assert np.mean((low < means) & (means < high)) > 0.6


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("raise", "ZeroDivisionError"),
        ("exit", "SystemExit"),
        pytest.param("die", "worker died", marks=pytest.mark.slow),
    ],
)
def test_a_run_that_fails_is_a_row_and_the_rest_go_on(cli, fault, reason):
    words = "--set", f"estimators.mine.fault={fault}", "--jobs", 1 + (fault == "die")
    status, out, _ = cli("sweep", "own/s.toml", "--seeds", 3, "--out", "out", *words)
    errors = [row["error"] for row in rows_of("out") if row["estimator"] == "mine"]
    assert (status, "FAILED" in out, len(errors)) == (1, True, 3)
    assert {reason in error if error else None for error in errors} == {True, None}


@pytest.mark.slow
def test_a_killed_worker_loses_and_repeats_no_row():
    with started(*slowly("out"), "--jobs", 2) as process:
        wait_until(lambda: len(lines_of("diary")) > 3)
        os.kill(int(lines_of("diary")[-1].split()[0]), signal.SIGKILL)
        _, err = process.communicate(timeout=120)
    assert (process.returncode, "a worker died" in err, is_whole("out")) == (0, True, True)


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_does_no_finished_run_again(cli):
    with started(*slowly("out"), "--jobs", 2) as process:
        wait_until(lambda: len(lines_of("out/results.csv")) > 8)
        assert cli(*slowly("out")).is_refusal("another sweep")
        process.kill()
    with Path("out/runs.jsonl").open("a") as file:
        file.write('{"variant": "cut off')
    finished = sum(line.endswith("}") and "seed" in line for line in lines_of("out/runs.jsonl"))
    status, _, err = cli(*slowly("out"), "--jobs", 1)
    assert (status, f"{finished} of 12" in err, is_whole("out")) == (0, True, True)
    assert sum(line.startswith(f"{os.getpid()} ") for line in lines_of("diary")) == 12 - finished


def test_more_seeds_add_to_a_sweep_and_changed_code_starts_another(cli, write):
    words = "sweep", "own/s.toml", "--jobs", 1, "--out", "out", "--seeds"
    cli(*words, 2, "--figures", "svg")
    assert "2 of 2" in cli(*words, 2).err
    assert Path("out/figure-anees.svg").exists()
    assert "2 of 3" in cli(*words, 3).err
    assert not list(Path("out").glob("fig*"))
    assert Path("out/earlier-1/figure-anees.svg").exists()
    assert "3 seeds" in Path("out/ranking.tex").read_text()
    assert "2 of 2" in cli(*words, 2).err
    assert (is_whole("out/earlier-2", 3), is_whole("out", 2)) == (True, True)
    write("own/mine.py", PLUG_IN.replace("1.0", "2.0"))
    assert "going on" not in cli(*words, 2).err
    assert rows_of("out")[0]["ate_m"] != rows_of("out/earlier-2")[0]["ate_m"]


def test_names_stay_text(cli):
    names = ["=1+1", 'a "b", c', "<script>x</script>"]
    vary = "name=" + ",".join(map(json.dumps, names))
    cli("sweep", "own/s.toml", "--seeds", 1, "--jobs", 1, "--vary", vary, "--out", "out")
    assert [row["name"] for row in rows_of("out")[::2]] == ["'=1+1", *names[1:]]
    page = Page("out/report.html")
    assert ("script" in page.tags, all(name in page.text for name in names)) == (False, True)


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("duration_s", ["KEY=A,B,C"]),
        ("duration_s=1,1", ["twice"]),
        ("duration_s=1,-1", ["duration_s", "-1"]),
        ("estimators.mine.gane=1,2", ["'gain'"]),
        ("seed=1,2", ["--seeds"]),
    ],
)
def test_a_bad_variation_is_refused_before_any_run(cli, vary, words):
    assert cli("sweep", "own/s.toml", "--seeds", 2, "--vary", vary, "--out", "o").is_refusal(*words)
    assert not Path("o").exists()


@contextlib.contextmanager
def dask_cluster():
    """A real scheduler and two workers on loopback, started in a folder of their own."""
    Path("far").mkdir()
    dask, file = [sys.executable, "-m", "dask"], Path("far/scheduler.json").resolve()
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    lines = [[*dask, "scheduler", "--port", "0"]]
    lines += [[*dask, "worker", "--nthreads", "1", "--no-nanny"]] * 2
    with contextlib.ExitStack() as stack:
        processes = []
        for line in lines:
            words = [*line, *local, "--scheduler-file", file]
            processes.append(
                stack.enter_context(subprocess.Popen(words, cwd="far", stderr=subprocess.DEVNULL))
            )
            stack.callback(processes[-1].kill)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], processes


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_rows_though_it_lacks_the_files_and_loses_a_worker(cli):
    cli(*slowly("here", 20), "--jobs", 1)
    Path("diary").unlink()
    with dask_cluster() as (address, (scheduler, *workers)):
        with started(*slowly("there", 20), "--scheduler", address) as process:
            wait_until(lambda: Path("there/runs.jsonl").exists())
            Path("own").rename("gone")
            wait_until(lambda: len({line.split()[0] for line in lines_of("diary")}) == 2)
            workers[0].kill()
            _, err = process.communicate(timeout=120)
        assert (process.returncode, "Traceback" in err) == (0, False)
        assert is_whole("there", 20)
        assert rows_of("there") == rows_of("here")

        class Still(driftlab.Estimator):
            consumes, update = (driftlab.Odometry,), lambda *_: None

            def estimate(self):
                return driftlab.Estimate(self.prior.start)

        keys = {"estimators": Still, "seeds": 2, "overrides": {"duration_s": 4, "limits": []}}
        sweep = driftlab.sweep("slam-loop", scheduler=address, **keys)
        assert sweep.columns["position_rmse_m"][0] == pytest.approx(0.25 * 6**0.5, rel=0.01)

        Path("gone").rename("own")
        Path("own/sweep_neighbour.py").write_text("SCALE = 2")
        with started(*slowly("cut", 99), "--scheduler", address) as process:
            wait_until(lambda: len(lines_of("cut/results.csv")) > 4)
            scheduler.kill()
            _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err, "resumes" in err) == (3, False, True)
    assert ("was lost" in err, "need this Driftlab" in err) == (True, False)
    assert float(rows_of("cut")[0]["ate_m"]) > 3 * float(rows_of("here")[0]["ate_m"])


@pytest.mark.slow
def test_an_unreachable_scheduler_is_exit_3():
    with socket.socket() as ours:  # a port of our own, on which nobody listens
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with started(*slowly("out"), "--scheduler", address) as process:
            _, err = process.communicate(timeout=120)
    assert (process.returncode, len(err.splitlines()), Path("out").exists()) == (3, 1, False)
    assert "cannot be reached" in err
