"""`driftlab.sweep`, its tables and its figures."""

import csv
import importlib
import io
import json
import os
import pickle
import subprocess
import sys
import threading
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import driftlab
from driftlab.batch.sweeps.own_classes import OwnClasses
from driftlab.batch.sweeps.summary import Group
from driftlab.batch.sweeps.trial import Outcome
from driftlab.display.report.table import rounded
from driftlab.evaluation.intervals import Mean
from tests.support import ROOT

NOTEBOOK = ROOT / "examples/filter_to_figure.ipynb"
FILTER = "".join(json.loads(NOTEBOOK.read_text())["cells"][1]["source"])
SHORT = {"prior.map": "world", "duration_s": 60, "limits": []}
SIGMA = "sensors.landmarks.range_sigma_m"
SCRIPT = """
import sys
import driftlab
import own_gain

BIAS = float(sys.argv[1])

class Mine(driftlab.Estimator):
    consumes = (driftlab.Odometry,)

    class Options(driftlab.Options):
        gain: float = 1.0

    def start(self):
        self.pose = self.prior.start

    def update(self, reading):
        gain = own_gain.scaled(self.options.gain) + BIAS
        self.pose = self.pose.compose(reading.motion.travel().times(gain).arc())

    def estimate(self):
        return driftlab.Estimate(self.pose)

print("started")
keys = {"overrides": {"duration_s": 9, "limits": []}, "vary": {"estimators.Mine.gain": [1, 2]}}
sweep = driftlab.sweep("slam-loop", estimators=Mine, seeds=2, jobs=2, out="out", **keys)
again = sweep.rerun(1, {"estimators.Mine.gain": 2}).metrics["Mine"]["position_rmse_m"]
assert sweep.columns["position_rmse_m"][-2] == again, sweep.failures
print(again)
"""


def own_filter():
    exec(FILTER, names := {"__name__": "__main__"})
    return names["EKF"]


@pytest.fixture(scope="module")
def sweep():
    keys = {"vary": {SIGMA: np.array([0.4, 0.05, 0.1])}, "overrides": SHORT, "jobs": 1}
    return driftlab.sweep("slam-loop", estimators=[own_filter(), "fusion"], seeds=4, **keys)


@pytest.mark.xdist_group("sweep")
class TestOneSweep:
    def test_its_table_has_the_means_and_intervals_of_pandas_and_scipy(self, sweep):
        runs, table = pd.DataFrame(sweep.columns), pd.DataFrame(sweep.table().columns)
        assert (len(runs), len(table), sweep.passed, sweep.folder) == (36, 9, True, None)
        assert table.position_rmse_m.is_monotonic_increasing
        assert list(table["rank"]) == [1, 2, 3, 4, 5, 6, 7, 7, 7]
        for _, row in table.iterrows():
            own = runs[(runs.estimator == row.estimator) & (runs[SIGMA] == row[SIGMA])].nees
            interval = stats.ttest_1samp(own, 0).confidence_interval()
            assert (row.nees_low, row.nees_high) == pytest.approx(interval)
        assert np.all(np.diff(np.abs(np.log(sweep.table("nees").columns["nees"]))) >= 0)
        gaps = sweep.differences(against="dead-reckoning").columns
        assert (len(gaps["finding"]), max(gaps["difference"]) < 0) == (6, True)

    def test_a_built_in_filter_has_the_likelihood_of_a_textbook_one(self, sweep):
        runs = pd.DataFrame(sweep.columns).groupby("estimator").log_likelihood.mean()
        assert runs["fusion"] == pytest.approx(runs["EKF"], abs=0.02)

    def test_its_curves_are_those_of_its_runs(self, sweep):
        results = [sweep.rerun(seed, {SIGMA: 0.1}) for seed in range(4)]
        curves = pd.DataFrame(sweep.over_time)
        last = curves[(curves.estimator == "EKF") & (curves[SIGMA] == 0.1)].iloc[-1]
        errors = np.array([result.errors["EKF"][-1, :2] for result in results])
        assert last.position_rmse_m == pytest.approx(np.sqrt(np.sum(errors**2) / 4), rel=1e-3)
        assert last.anees == pytest.approx(np.mean([r.nees["EKF"][-1] for r in results]), rel=1e-3)
        assert last.anees_high == pytest.approx(stats.chi2.ppf(0.975, 12) / 12)

    def test_a_figure_shows_the_tables_numbers_in_one_column(self, sweep):
        figure = driftlab.figure(sweep, estimators="fusion")
        (axes,), table = figure.axes, pd.DataFrame(sweep.table().columns)
        own = table[table.estimator == "fusion"].sort_values(SIGMA)
        bars, line, _ = (np.array(drawn.get_ydata()) for drawn in axes.lines)
        assert line == pytest.approx(own.position_rmse_m)
        assert bars[1::3] == pytest.approx(own.position_rmse_m_high)
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("range sigma (m)", "position RMSE (m)")
        assert [label.get_text() for label in axes.get_xticklabels()] == ["0.05", "0.1", "0.4"]
        figure.savefig(pdf := io.BytesIO(), format="pdf")
        assert (figure.get_figwidth(), b"/Type3" in pdf.getvalue()) == (3.5, False)
        assert len(driftlab.figure(sweep, "anees").axes) == 3

    def test_variants_are_paired_by_seed(self, sweep):
        runs = pd.DataFrame(sweep.columns).query("estimator == 'EKF'")
        wide, narrow = (runs[runs[SIGMA] == sigma].position_rmse_m for sigma in (0.4, 0.05))
        row = pd.DataFrame(sweep.differences(against={SIGMA: 0.05}).columns).iloc[0]
        assert (row.estimator, row[SIGMA], row.finding) == ("EKF", 0.4, "worse")
        interval = stats.ttest_rel(wide, narrow).confidence_interval()
        assert (row.difference_low, row.difference_high) == pytest.approx(interval)

    def test_a_result_can_be_pickled(self, sweep):
        result = sweep.rerun(0, {SIGMA: 0.4})
        assert pickle.loads(pickle.dumps(result)).summary() == result.summary()

    def test_it_shows_briefly(self, sweep):
        result = sweep.rerun(0, {SIGMA: 0.4})
        assert max(len(repr(one)) for one in (sweep, result, result.tracks["EKF"])) < 250
        assert all("<td>EKF</td>" in one._repr_html_() for one in (sweep, result))
        rows = pd.DataFrame(result.columns).query("estimator == 'fusion'")
        squares = rows.error_x_m**2 + rows.error_y_m**2
        found = squares.mean() ** 0.5, rows.nees.mean()
        assert found == pytest.approx(
            [result.metrics["fusion"][k] for k in ("position_rmse_m", "nees")]
        )

    @pytest.mark.parametrize(
        ("call", "words"),
        [
            (lambda sweep: sweep.table("position_rmse"), "did you mean 'position_rmse_m'"),
            (lambda sweep: sweep.table().save("table.txt"), ".tex"),
            (lambda sweep: sweep.differences(against="ekf"), "did you mean 'EKF'"),
            (lambda sweep: sweep.rerun(0), "3 variants"),
            (lambda sweep: sweep.rerun(0, {SIGMA: 9}), "unknown value"),
            (lambda sweep: driftlab.figure(sweep, by="seed"), "varied key"),
            (lambda sweep: driftlab.figure(sweep, "nis", estimators="dead-reckoning"), "no nis"),
            (lambda sweep: driftlab.figure(sweep.rerun(0, {SIGMA: 0.1}), "map"), "its own"),
        ],
    )
    def test_a_wrong_request_says_what_there_is(self, sweep, call, words):
        with pytest.raises(driftlab.InputError, match=words):
            call(sweep)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"seeds": 0}, "seeds"),
        ({"seeds": [1, 5]}, "range"),
        ({"vary": {"duration_s": "12"}}, "list"),
        ({"vary": {"duration_s": [3, 3]}}, "twice"),
        ({"jobs": 0}, "jobs"),
        ({"estimators": [own_filter(), own_filter()]}, "two classes"),
        ({"estimators": type("Locked", (own_filter(),), {"lock": threading.Lock()})}, "jobs=1"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(keys, words):
    with pytest.raises(driftlab.InputError, match=words):
        driftlab.sweep("slam-loop", overrides=SHORT, out="out", **keys)
    assert not Path("out").exists()


def test_intervals_cover_a_known_mean_at_their_rate(sweep):
    """Two estimators whose errors go together from seed to seed, as on the same readings."""
    rng, variant, hits = np.random.default_rng(0), sweep.summary.groups[0].variant, []
    for _ in range(1000):
        group = Group(variant)
        for seed, (common, own) in enumerate(rng.normal(size=(5, 2)).tolist()):
            values = {"EKF": 3 + common, "fusion": 3.5 + common + 0.1 * own}
            group.add(seed, Outcome({k: {"ate_m": v} for k, v in values.items()}, {}, 1.0, {}))
        one = driftlab.Sweep(type(sweep.summary)("known", [group], Path()), None)
        mean, gap = one.table(ranked=False).rows[0][-1], one.differences().rows[0][-2]
        hits.append([abs(mean.value - 3) < mean.margin, abs(gap.value - 0.5) < gap.margin])
    low, high = stats.binom.interval(0.999, 1000, 0.95)
    assert all(low <= count <= high for count in np.sum(hits, axis=0))


@pytest.mark.full
def test_intervals_cover_the_known_mean_of_a_simulation():
    """The notebook's filter is consistent, so the mean of its NIS is one."""
    keys = {"estimators": own_filter(), "overrides": SHORT | {"duration_s": 20}}
    runs = pd.DataFrame(driftlab.sweep("slam-loop", seeds=2000, **keys).columns)
    means = map(Mean.of, runs[runs.estimator == "EKF"].nis.to_numpy().reshape(-1, 10))
    low, high = stats.binom.interval(0.99, 200, 0.95)
    assert low <= sum(abs(mean.value - 1) < mean.margin for mean in means) <= high


def test_with_no_truth_the_right_noise_ranks_first(cli, write):
    class Blind(driftlab.Source):
        def raw_readings(self):
            return robot.raw_readings()

    robot = driftlab.simulate("slam-loop", overrides=SHORT)
    driftlab.replay(Blind(robot.rig, robot.prior), "dead-reckoning", record=True, out="log")
    write("ekf.py", FILTER)
    words = ["sweep", "--source", "log/recording.mcap", "--estimator", "ekf.py:EKF", "--jobs", 1]
    words += ["--vary", "rig.landmarks.range_sigma_m=0.001,0.05,0.1,0.2", "--out", "out"]
    assert "Ranked by log likelihood" in cli(*words).out
    rows = list(csv.DictReader(Path("out/ranking.csv").read_text().splitlines()))
    assert [row["rig.landmarks.range_sigma_m"] for row in rows[:4]] == [
        "0.1",
        "0.2",
        "0.05",
        "0.001",
    ]


def test_a_row_that_lost_runs_does_not_win():
    class Fickle(own_filter()):
        def predict(self, reading, wheels):
            if reading.time == 1 and self.rng.random() < 0.5:
                raise ValueError("<b>")
            super().predict(reading, wheels)

    sweep = driftlab.sweep("slam-loop", estimators=Fickle, seeds=6, overrides=SHORT, jobs=1)
    table = sweep.table().columns
    assert (table["estimator"], sweep.passed) == (["dead-reckoning", "Fickle"], False)
    assert table["runs"] == [6, 6 - len(sweep.failures)]
    assert sweep.differences().columns["runs"] == [6 - len(sweep.failures)]
    assert "<b>" not in sweep._repr_html_()


def test_long_values_get_short_names_that_fit_a_figure():
    key, sigmas = "sensors.odometry.noise_per_metre", np.geomspace(0.01, 1, 4)[1:3]
    vary = {SIGMA: sigmas, key: [{"forward_m": 0.02, "turn_deg": turn} for turn in (1, 1.00001)]}
    keys = {"vary": vary, "overrides": SHORT | {"duration_s": 3}, "jobs": 1}
    sweep = driftlab.sweep("slam-loop", estimators="dead-reckoning", seeds=1, **keys)
    table = sweep.table(ranked=False)
    assert table.texts()[1][1:3] == ["0.04642", "forward_m = 0.02, turn_deg = 1.00001"]
    assert table.columns[SIGMA][1] == sigmas[0]
    for figure in (
        driftlab.figure(sweep, "rmse", where={SIGMA: 0.04642}),
        driftlab.figure(sweep, by=key),
    ):
        figure.draw_without_rendering()
        assert 0 <= figure.get_tightbbox().x0 < figure.get_tightbbox().x1 <= 3.5


def test_controllers_are_varied_as_classes_and_ranked_by_the_route():
    class Straight(driftlab.Controller):
        twist = driftlab.Twist(1.0, 0.0, 0.0)

        def steer(self, time, estimate, leg):
            return self.twist

    class Veering(Straight):
        twist = driftlab.Twist(1.0, 0.0, 0.004)

    class Still(Straight):
        twist = driftlab.Twist()

    keys = {"overrides": {"duration_s": 5, "robot.steer_by": "truth"}, "seeds": 2, "jobs": 1}
    vary = {"robot.controller": [Veering, Still, Straight]}
    sweep = driftlab.sweep("steer-by-estimate", estimators="dead-reckoning", vary=vary, **keys)
    ranked = [name.rpartition(":")[2] for name in sweep.table().columns["robot.controller"]]
    assert ranked == ["Straight", "Veering", "Still"]
    assert sweep.differences().columns["finding"] == ["worse", "no clear difference"]
    result = sweep.rerun(0, {"robot.controller": Veering})
    assert result.metrics["dead-reckoning"]["route_max_m"] == pytest.approx(
        0.004 * 5**2 / 2, abs=0.005
    )


def test_names_stay_text_in_tables_and_figures():
    names = [r"\input{x} $a_b$ 5%", "=1+1 | *b* <i>"]
    keys = {"vary": {"name": names}, "overrides": SHORT | {"duration_s": 3}, "jobs": 1}
    sweep = driftlab.sweep("slam-loop", estimators="dead-reckoning", seeds=1, **keys)
    table = sweep.table()
    assert r"\textbackslash{}input\{x\} \$a\_b\$ 5\%" in table.to_latex()
    assert r"=1+1 \| \*b\* \<i\>" in table.to_markdown()
    assert [row["name"] for row in csv.DictReader(table.to_csv().splitlines())][1][:3] == "'=1"
    assert driftlab.figure(sweep).as_bytes("png", 30).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("mean", "texts"),
    [
        (Mean(0.024412, 0.00123, 9), ["0.0244", "0.0012"]),
        (Mean(1.005, 0.059, 9), ["1.00", "0.06"]),
        (Mean(12345.6, 234.0, 9), ["12350", "230"]),
        (Mean(-0.001, 0.2, 9), ["0.00", "0.20"]),
        (Mean(0.5, 1e-17, 9), ["0.500"]),
        (Mean(3e8, 2e7, 9), ["3.00e+08", "2.0e+07"]),
    ],
)
def test_a_mean_is_rounded_to_its_margin(mean, texts):
    assert rounded(mean) == texts


def test_a_class_counts_as_changed_when_its_code_is():
    def digest(text):
        exec(text, names := {"__name__": "__main__"})
        return OwnClasses({"": names["EKF"]}).digest

    assert digest(FILTER) == digest("\n\n" + FILTER) != digest(FILTER.replace("dy / 2", "dy / 3"))


@pytest.mark.parametrize(
    "helper",
    [
        "@functools.cache\ndef gain(): return GAIN_VALUE",
        "class C:\n @functools.cached_property\n def g(self): return GAIN_VALUE\ngain = C",
        "class C(typing.NamedTuple):\n g: float = GAIN_VALUE\ngain = C",
        "class C(driftlab.Options):\n g: float = GAIN_VALUE\ngain = C",
        "settings.GAIN = GAIN_VALUE\ndef gain(): return settings.GAIN",
    ],
)
def test_a_class_counts_as_changed_with_its_helpers_and_not_with_other_names(helper, write):
    settings = types.ModuleType("settings")
    settings.__file__ = str(write("settings.py", ""))

    def digest(value, x):
        names = {"__name__": "__main__", "settings": settings, "x": x}
        text = "import driftlab, functools, typing\n" + helper.replace("GAIN_VALUE", value)
        exec(text + "\nclass Mine:\n def f(self): return gain() + self.x", names)
        return OwnClasses({"": names["Mine"]}).digest

    assert digest("1.0", x=0) == digest("1.0", x=1) != digest("2.0", x=0)


@pytest.mark.parametrize("is_by_name", [False, True])
def test_a_sweep_does_not_resume_once_its_package_has_changed(is_by_name, monkeypatch, write):
    def sweep_with(code):
        write("own_lab/filters.py", code)
        for name in "own_lab", "own_lab.filters":
            sys.modules.pop(name, None)
        own = importlib.import_module("own_lab.filters").EKF
        keys = {"overrides": SHORT | {"duration_s": 3}, "seeds": 1, "jobs": 1, "out": "out"}
        driftlab.sweep("slam-loop", estimators="own_lab.filters:EKF" if is_by_name else own, **keys)
        return Path("out/earlier-1").exists()

    Path("own_lab").mkdir()
    write("own_lab/__init__.py", "")
    monkeypatch.syspath_prepend(Path.cwd())
    changed = FILTER.replace("dy / 2", "dy / 2.5")
    assert [sweep_with(code) for code in (FILTER, FILTER, changed)] == [False, False, True]


@pytest.mark.slow
def test_a_script_with_no_guard_sweeps_its_own_class_on_a_pool_and_resumes(write):
    def run(bias):
        line, path = [sys.executable, "script.py", bias], {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(line, capture_output=True, text=True, env=os.environ | path)
        assert (done.returncode, done.stdout.count("started")) == (0, 1), done.stderr
        return done.stdout, "going on from the 4 of 4" in done.stderr

    write("script.py", SCRIPT)
    write("own_gain.py", "def scaled(gain):\n    return 1.1 * gain\n")
    (first, _), again = run("0"), run("0")
    assert again == (first, True)
    assert run("0.5")[0] != first


@pytest.mark.slow
def test_the_notebook(monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    notebook = NotebookClient(nbformat.read(NOTEBOOK, 4), timeout=600).execute()
    shown = [kind for c in notebook.cells for out in c.get("outputs", ()) for kind in out["data"]]
    assert (shown.count("image/png"), shown.count("text/html")) == (3, 3)
    assert Path("table.tex").read_text().count(r"\pm") == 18
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_runs_figures_are_saved_in_each_form_and_move_aside_with_it(cli):
    words = "run", "slam-loop", "--estimator", "ekf-slam", "--set", "limits=[]", "--out", "out"
    words += "--set", "duration_s=30"
    assert cli(*words, "--figures", "eps").is_refusal("pdf, svg or png")
    assert cli(*words, "--figures", "svg").status == 0
    kinds = ["path", *(f"{kind}-ekf-slam" for kind in ("map", "error", "nees"))]
    assert all("<svg" in Path(f"out/figure-{kind}.svg").read_text() for kind in kinds)
    cli(*words)
    assert (list(Path("out").glob("fig*")), Path("out/earlier-1/figure-path.svg").exists()) == (
        [],
        True,
    )
