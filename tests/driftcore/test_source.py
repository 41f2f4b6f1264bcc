import dataclasses
import math
import runpy

import numpy as np
import pytest

import driftlab
from driftlab import LandmarkSensor, Odometer, Odometry, Pose, Rig, Sightings
from tests.support import ROOT


class Playback(driftlab.Source):
    def __init__(self, arrivals, **sensors):
        super().__init__(Rig(sensors=sensors))
        self.arrivals = arrivals

    def raw_readings(self):
        return iter(self.arrivals)


def late_camera():
    """Wheels at 100 Hz, and a camera whose readings come 100 ms after their stamps."""
    wheels = [(k / 100, Odometry(k / 100, "wheels", Pose(0.01), 0.01)) for k in range(100)]
    camera = [(k / 10 + 0.105, Sightings(k / 10 + 0.005, "camera", [], [])) for k in range(8)]
    return [reading for _, reading in sorted(wheels + camera, key=lambda pair: pair[0])]


def test_late_readings_are_put_in_order_within_the_stated_latency():
    source = Playback(late_camera(), wheels=Odometer(), camera=LandmarkSensor(latency_s=0.1))
    times = [reading.time for reading in source.readings()]
    assert times == sorted(reading.time for reading in source.arrivals)
    assert not source.dropped


def test_readings_later_than_that_are_dropped_and_counted(caplog):
    source = Playback(late_camera(), wheels=Odometer(), camera=LandmarkSensor(latency_s=0.05))
    assert {reading.sensor for reading in source.readings()} == {"wheels"}
    assert source.dropped == {"camera": 8}
    assert "rig.camera.latency_s" in caplog.text


def test_a_loop_that_is_broken_off_resumes_with_nothing_lost():
    source = Playback(late_camera(), wheels=Odometer(), camera=LandmarkSensor(latency_s=0.1))
    first = next(reading for reading in source.readings() if reading.time > 0.5)
    assert [first, *source.readings()] == sorted(source.arrivals, key=lambda r: r.time)[56:]


def test_a_stream_of_ones_own_reaches_its_estimator():
    @dataclasses.dataclass(frozen=True)
    class Fix(driftlab.Reading):
        x: float

    class Receiver(driftlab.Sensor):
        emits = Fix

    class Follower(driftlab.Estimator):
        consumes = (Fix,)

        def update(self, reading):
            self.x = reading.x

        def estimate(self):  # no pose until there is a fix
            return driftlab.Estimate(Pose(self.x) if self.x else None)

    source = Playback([Fix(1.0, "gps", 0.0), Fix(2.0, "gps", 7.0)], gps=Receiver(time_offset_s=1))
    track = driftlab.replay(source, Follower, out="out").tracks["Follower"]
    assert (track.times.tolist(), track.poses.tolist()) == ([3], [[7, 0, 0]])
    with pytest.raises(driftlab.InputError, match="needs Fix"):
        driftlab.run("slam-loop", estimators=Follower)


def test_a_time_offset_is_added_to_the_stamps():
    arrivals = [Odometry(1.0, "wheels", Pose(), 0), Sightings(1.1, "camera", [], [])]
    source = Playback(arrivals, wheels=Odometer(time_offset_s=0.2), camera=LandmarkSensor())
    assert [(r.sensor, r.time) for r in source.readings()] == [("camera", 1.1), ("wheels", 1.2)]


def test_depth_is_calibrated_to_distance():
    camera = LandmarkSensor(range_measures="depth", range_scale=2, range_offset_m=0.5, fov_deg=150)
    source = Playback([Sightings(0, "camera", [3.5], [math.pi / 3], [7])], camera=camera)
    (seen,) = source.readings()
    assert (seen.ranges.tolist(), seen.ids.tolist()) == ([pytest.approx(3.0)], [7])


def test_no_estimator_can_change_a_reading_for_the_others():
    ranges = np.array([1.0])
    seen = Sightings(0, "camera", ranges, [0.0])
    ranges[0] = 2
    assert seen.ranges[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        seen.ranges[0] = 3


def test_a_source_that_is_used_up_is_refused_and_one_that_starts_again_is_not(tmp_path):
    sensors = {"wheels": Odometer(), "camera": LandmarkSensor(latency_s=0.1)}
    again, once = Playback(late_camera(), **sensors), Playback(iter(late_camera()), **sensors)
    replayed, looped = (driftlab.simulate("slam-loop", overrides={"duration_s": 3}) for _ in "ab")
    for source in again, again, once, replayed:
        assert len(driftlab.replay(source, "dead-reckoning").tracks["dead-reckoning"].times) > 2
    list(looped.readings())
    again.stop()
    for source in again, once, replayed, looped:
        with pytest.raises(driftlab.InputError, match="used up, so make a new one"):
            driftlab.replay(source, "dead-reckoning", out="out")
    assert not (tmp_path / "out").exists()


def test_a_source_that_was_read_in_part_is_warned_of(caplog):
    robot = driftlab.simulate("slam-loop", overrides={"duration_s": 5})
    next(reading for reading in robot.readings() if reading.time >= 2)
    driftlab.replay(robot, "dead-reckoning")
    assert "was read in part before" in caplog.text


def test_the_example_of_a_source_runs_and_its_rig_is_borne_out(monkeypatch, capsys):
    log = ROOT / "examples/my_source.jsonl"
    monkeypatch.setattr("sys.argv", ["my_source.py", str(log)])
    example = runpy.run_path(str(log.with_suffix(".py")), run_name="__main__")
    assert "ekf-slam: position_rmse_m" in capsys.readouterr().out
    source = example["JsonLog"](log)
    slam, wheels = driftlab.replay(source, "ekf-slam").metrics.values()
    assert (slam["verdict"], slam["landmarks"], source.dropped) == ("consistent", 5, {})
    assert slam["ate_m"] < wheels["ate_m"] / 2


def test_a_source_of_ones_own_can_be_replayed():
    source = Playback(late_camera(), wheels=Odometer(), camera=LandmarkSensor(latency_s=0.1))
    result = driftlab.replay(source, "ekf-slam", start=(1, 2, math.pi / 2))
    assert result.tracks["ekf-slam"].poses[-1] == pytest.approx([1, 3, math.pi / 2])
