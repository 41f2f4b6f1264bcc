"""The verdict, on a plug-in that reports whatever innovations a test gives it."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab import Diagnostics, Estimate, Health, Innovation, Parameter, Pose
from driftlab.evaluation.verdict import suspect_of

WEAVING = [
    {"duration_s": 2, "forward_m_s": speed, "turn_deg_s": turn}
    for speed, turn in [(1, 0), (0, 60), (-1, 0), (0, -60)]
]
KEYS = {"duration_s": 80, "limits": [], "robot.commands": WEAVING, "sensors.odometry.rate_hz": 20}
KEYS |= {"sensors.odometry.noise_per_second": {"forward_m": 0.001, "turn_rad": 0.001}}


def judged(whitened, states=None, health=lambda time: Health.TRACKING, accepts=lambda z: True):
    """`whitened` takes the time, the twist, a range and a standard normal number."""

    class Reporter(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def start(self):
            self.pose, self.last = self.prior.start, None

        def update(self, reading):
            self.pose, range_m = self.pose.compose(reading.motion), self.rng.uniform(1, 5)
            twist = reading.motion.travel().times(1 / (reading.duration or 1))
            z = whitened(reading.time, twist, range_m, self.rng.normal())
            self.last = Innovation(reading.time, "eye", z * z, 1, accepts(z), [z], range_m)

        def estimate(self):
            diagnostics = Diagnostics([self.last], states or {})
            return Estimate(self.pose, health=health(self.last.time), diagnostics=diagnostics)

    result = driftlab.run("slam-loop", estimators=Reporter, overrides=KEYS)
    return result.metrics["Reporter"] | {"suspect": suspect_of(result.tracks["Reporter"])}


def white(time, twist, range_m, z):
    return z


def test_white_innovations_of_the_right_size_are_consistent():
    metrics = judged(white)
    assert metrics["verdict"] == "consistent"
    assert metrics["nis"] == metrics["nis_eye"] == pytest.approx(1, abs=0.1)
    assert metrics["rejected_share"] == metrics["rejected_share_eye"] == 0


@pytest.mark.parametrize(
    ("whitened", "words"),
    [
        (lambda t, v, r, z: 2 * z, "more noise"),
        (lambda t, v, r, z: 0.05 * z, "less noise"),
        (lambda t, v, r, z: z + 1, "biased"),
        (lambda t, v, r, z: z + 1.5 * v.forward, "follow the speed"),
        (lambda t, v, r, z: z + 1.5 * v.turn, "follow the turn rate"),
        (lambda t, v, r, z: z + (r - 3), "range scale"),
        (lambda t, v, r, z: z + 6 * (t % 2 < 0.1) * (1, -1, -1, 1)[int(t / 2) % 4], "delay"),
        (lambda t, v, r, z: 0.3 * z + 1.4 * math.sin(1.9 * t), "correlated"),
    ],
)
def test_the_reason_names_the_sensor_and_the_likely_cause(whitened, words):
    metrics = judged(whitened)
    assert metrics["verdict"] == "inconsistent"
    assert "eye" in metrics["verdict_reason"]
    assert words in metrics["verdict_reason"]
    assert metrics["suspect"] == "eye"


def test_a_gate_does_not_hide_what_it_rejects():
    metrics = judged(lambda t, v, r, z: 9 * z if r > 2 else z, accepts=lambda z: abs(z) < 2.5)
    assert metrics["rejected_share"] == pytest.approx(0.75 * 0.78, abs=0.05)
    assert (metrics["verdict"], "rejected" in metrics["verdict_reason"]) == ("inconsistent", True)


@pytest.mark.parametrize(
    ("state", "verdict", "is_said"),
    [
        (Parameter(2.0, 0.1, 0.0, 1.5), "inconsistent", True),
        (Parameter(2.0, 0.1, 0.0, 4.5), "consistent", True),
        (Parameter(2.0, 1.0, 0.0, 1.5), "consistent", False),
        (Parameter(2.0), "consistent", False),
    ],
)
def test_a_state_that_is_far_from_the_rig_is_given_with_its_figure(state, verdict, is_said):
    metrics = judged(white, {"eye.mount.yaw_deg": state})
    assert metrics["verdict"] == verdict
    assert ("eye.mount.yaw_deg is 2 and not 0" in metrics["verdict_reason"]) == is_said
    assert (metrics["suspect"] == "eye") == (verdict == "inconsistent")


@pytest.mark.parametrize("key", ["excluded_s", "misplaced_beacons", "bias_jump_deg_s"])
def test_a_sensor_that_fails_or_a_wrong_map_casts_no_suspicion_on_the_rig(key):
    metrics = judged(white, {f"eye.{key}": Parameter(9.0, stated=0.0, tolerance=5.0)})
    assert (metrics["verdict"], metrics["suspect"]) == ("inconsistent", None)


@pytest.mark.parametrize(
    ("begin", "end", "verdict", "words"),
    [(10, 13, "consistent", "agree"), (75, 99, "lost", "moved"), (0, 99, "lost", "wrong map")],
)
def test_a_run_is_lost_if_it_ends_so_or_mostly_was(begin, end, verdict, words):
    metrics = judged(white, health=lambda t: Health.LOST if begin <= t < end else Health.TRACKING)
    assert (metrics["verdict"], words in metrics["verdict_reason"]) == (verdict, True)
    assert (metrics["suspect"] == "eye") == ("a mount or a scale" in metrics["verdict_reason"])


class Fixed(driftlab.Estimator):
    consumes, baseline = (driftlab.Odometry,), None
    diagnostics = Diagnostics([Innovation(0.0, "<b>eye", 50.0, 2)])

    def update(self, reading):
        pass

    def estimate(self):
        return Estimate(Pose(), diagnostics=self.diagnostics)


def test_an_innovation_that_is_handed_over_again_counts_once_and_its_name_stays_text():
    result = driftlab.run("slam-loop", estimators=Fixed, overrides=KEYS, out="out")
    assert result.tracks["Fixed"].innovations["<b>eye"].nis.tolist() == [50]
    page = Path("out/report.html").read_text()
    assert ("NIS of &lt;b&gt;eye" in page, "<b>eye" in page) == (True, False)


@pytest.mark.parametrize(
    ("diagnostics", "words"),
    [
        ([1.0], "driftlab.Diagnostics"),
        (Diagnostics([1.0]), "driftlab.Innovation"),
        (Diagnostics([Innovation(0.0, "eye", math.nan, 2)]), "finite"),
        (Diagnostics([], {"radius": 0.1}), "driftlab.Parameter"),
    ],
)
def test_malformed_diagnostics_stop_the_plug_in(monkeypatch, diagnostics, words):
    monkeypatch.setattr(Fixed, "diagnostics", diagnostics)
    assert (
        words in driftlab.run("slam-loop", estimators=Fixed, overrides=KEYS).tracks["Fixed"].error
    )


def test_the_terminal_gives_a_sentence_and_the_exit_status_goes_by_the_limits(cli):
    words = "run", "laser-office", "--set", "duration_s=3", "--map", "lab", "--set"
    outcome = cli(*words, "limits=[]")
    assert outcome.status == 0
    assert "mcl is lost. The readings of laser" in outcome.out
    assert "Unchecked, because no innovations are reported: dead-reckoning." in outcome.out
    limit = 'limits=[{estimator="mcl", metric="verdict", equals="consistent"}]'
    outcome = cli(*words, limit)
    assert (outcome.status, "MISSED  mcl verdict is consistent: lost" in outcome.out) == (1, True)
    assert json.loads(cli(*words, limit, "--json").out)["limits"][0]["value"] == "lost"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('metric="verdict", max=1', "equals"),
        ('metric="verdict", equals="consistant"', "consistent"),
        ('metric="verdict", equals="lost", seeds=5', "share"),
        ('metric="nees", equals="lost"', "min, max"),
    ],
)
def test_a_limit_on_the_verdict_is_checked(cli, keys, words):
    limits = f'limits=[{{estimator="ekf-slam", {keys}}}]'
    assert cli("run", "slam-loop", "--set", limits).is_refusal(words)


def test_one_wild_row_rules_the_mean_nees_alone():
    class Glitch(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            self.time = reading.time

        def estimate(self):
            error = (1e3, 0, 0) if self.time == 40 else self.rng.normal(0, 0.1, 3)
            return Estimate(self.prior.start.compose(Pose(*error)), 0.01 * np.eye(3))

    keys = KEYS | {"robot.commands": [{"duration_s": 80}]}
    metrics = driftlab.run("slam-loop", estimators=Glitch, overrides=keys).metrics["Glitch"]
    assert metrics["nees"] > 1e4
    assert metrics["nees_median"] == pytest.approx(2.366 / 3, abs=0.08)
    assert metrics["inside_95_share"] == pytest.approx(0.95, abs=0.02)
    assert metrics["verdict"] == "unchecked"
