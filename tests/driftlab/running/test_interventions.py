"""A run that was changed by hand repeats from its folder."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftlab.running.execution import execute
from driftlab.running.job import Job
from tests.support import tum_files

LATE_SENSOR = {"duration_s": 4, "sensors.laser.latency_s": 0.13, "limits": []}


def changed_run(job, acts):
    """Each act follows the reading of its number, wherever among those of one stamp that is."""
    assembly, count = job.assemble(), iter(range(10**6))
    hand = assembly.interventions
    return execute(assembly, Path("a"), [lambda *_: acts.get(next(count), id)(hand)])


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize(
    ("scenario", "keys"), [("laser-office", LATE_SENSOR), ("steer-by-estimate", {"duration_s": 4})]
)
def test_a_simulation_repeats_byte_for_byte(scenario, keys, shift):
    job = Job(scenario, overrides=keys)
    plain = job.assemble()
    sensor, start = list(plain.source.rig.sensors)[-1], plain.scenario.robot.start.pose
    acts = {
        5: lambda hand: hand.drive(driftlab.Twist(0.3, 0, 0.7)),
        17: lambda hand: hand.scale_noise(sensor, 2),
        24: lambda hand: hand.kidnap(start._replace(yaw=1.2345678)),
        31: lambda hand: hand.switch(sensor),
        38: lambda hand: hand.switch(sensor),
        43: lambda hand: hand.resume(),
        260: lambda hand: hand.finish(),
    }
    first = changed_run(job, {number + shift: act for number, act in acts.items()})
    saved = tomllib.loads(Path("a/scenario.toml").read_text())
    kinds = [event["kind"] for event in saved["events"]]
    assert kinds[-5:] == ["drive", "noise", "kidnap", "mute", "resume"]
    assert (saved["duration_s"] > 4, first.verdicts, len(first.truth.kidnaps)) == (True, [], 1)
    driftlab.run("a", out="b")
    assert tum_files("a") == tum_files("b")
    assert Path("a/scenario.toml").read_bytes() == Path("b/scenario.toml").read_bytes()


def test_a_sensor_of_a_log_is_muted_again_when_the_run_is_repeated(write):
    write("log.csv", "t,v,w\n" + "".join(f"{1.7e9 + k / 10},1,0.1\n" for k in range(50)))
    switch = dict.fromkeys((10, 20), lambda hand: hand.switch("odometry"))
    acts = switch | {35: lambda hand: hand.finish()}
    first = changed_run(Job(None, "log.csv", ["dead-reckoning"]), acts)
    assert len(first.tracks["dead-reckoning"].times) < 30
    assert np.diff(first.tracks["dead-reckoning"].times).max() == pytest.approx(1.1, abs=1e-5)
    driftlab.run("a", out="b")
    assert tum_files("a") == tum_files("b")


def test_the_events_do_what_they_say():
    events = [
        {"kind": "drive", "at_s": 0, "forward_m_s": -0.25},
        {"kind": "drive", "at_s": 2},
        {"kind": "resume", "at_s": 5},
    ]
    keys = {"duration_s": 7, "events": events, "limits": []}
    path = driftlab.run("slam-loop", overrides=keys).truth.trajectory
    at_2, at_5, at_7 = path.at(np.array([2.0, 5, 7])).positions[:, 1]
    assert (at_2, at_5) == pytest.approx((-0.5, -0.5))
    assert at_7 > at_5 + 0.1


@pytest.mark.parametrize("event", ['kind="mute"', 'kind="noise",factor=2'])
def test_an_event_of_an_unknown_sensor_is_refused(cli, event):
    outcome = cli("slam-loop", "--set", f'events=[{{{event},at_s=1,sensor="lazer"}}]')
    assert outcome.is_refusal("lazer")
