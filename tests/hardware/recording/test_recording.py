import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
from rosbags.highlevel import AnyReader

import driftlab
from hardware.ros.bags import Bag, BagOptions
from tests.support import ROOT
from tests.support.live import same_estimates


def record(scenario, seconds, estimators=(), **keys):
    keys |= {"duration_s": seconds, "limits": []}
    return driftlab.run(
        scenario, estimators=estimators, seed=5, overrides=keys, out="out", record=True
    )


@pytest.mark.parametrize(
    ("scenario", "seconds", "keys"),
    [
        ("slam-loop", 100, {"sensors.landmarks.latency_s": 0.3, "sensors.odometry.rate_hz": 3}),
        ("msl-track", 2, {"estimators.mine.use": "mcl-paper"}),
        ("msl-camera", 0.3, {}),
        ("laser-office", 2, {"sensors.laser.time_offset_s": -0.0123456789}),
        ("stereo-lab", 5, {}),
        ("stereo-lab", 3, {"sensors.stereo.output": "disparity"}),
        ("stereo-camera", 4, {}),
        ("room-cameras", 20, {"estimators.camera-network-paper.particles": 500}),
        ("room-cameras-video", 1, {}),
        ("imu-curve", 0.4, {"sensors.imu.gyro_unit": "deg/s"}),
        ("imu-curve", 2, {"sensors.camera.output": "features"}),
    ],
)
def test_a_recording_replays_on_its_own_to_the_last_bit(scenario, seconds, keys):
    run = driftlab.run(
        scenario, seed=5, overrides=keys | {"duration_s": seconds}, out="out", record=True
    )
    shutil.move("out/recording.mcap", "elsewhere.mcap")
    shutil.rmtree("out")
    again = driftlab.replay("elsewhere.mcap")
    assert same_estimates(run, again)
    assert again.unused == run.unused
    for name, metrics in run.metrics.items():
        errors = {key: value for key, value in metrics.items() if not key.startswith("step_ms")}
        assert errors.items() <= again.metrics[name].items()


def test_a_recording_of_a_real_log_needs_neither_the_log_nor_the_map(data):
    maps = shutil.copytree(data("map-olin-mac"), "maps")
    keys = {"start": (6.86, -8.36, 1.78), "overrides": {"source.until_s": 4}, "record": True}
    chart = Path(maps, "mac_1st_floor_final.yaml")
    run = driftlab.replay(data("ros2-turtlebot4-olin"), "mcl", map=chart, **keys)
    shutil.rmtree(maps)
    assert same_estimates(run, driftlab.replay(run.folder))
    assert np.ptp(run.tracks["mcl"].times) == pytest.approx(4, abs=0.3)


def test_a_mask_travels_with_it(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    cv2.imwrite("mask.png", np.pad(np.full((480, 320), 255, np.uint8), [(0, 0), (0, 320)]))
    run = record("msl-camera", 0.3, "mcl", **{"rig.mirror.mask": "mask.png"})
    Path("mask.png").unlink()
    assert same_estimates(run, driftlab.replay("out"))


def test_other_tools_read_it_by_its_own_definitions_as_standard_messages():
    record("laser-office", 2, **{"sensors.laser.mount": {"x_m": 0.1, "yaw_deg": 30}})
    with AnyReader([Path("out/recording.mcap")]) as reader:
        types = {c.topic: c.msgtype for c in reader.connections if "exact" not in c.topic}
        messages = [reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages()]
    assert types == {
        "/odometry": "nav_msgs/msg/Odometry",
        "/laser": "sensor_msgs/msg/LaserScan",
        "/tf": "tf2_msgs/msg/TFMessage",
        "/tf_static": "tf2_msgs/msg/TFMessage",
    }
    assert len(messages) == 2 * (101 + 21) + 101 + 1
    plain = Bag(Path("out/recording.mcap"), BagOptions())
    assert plain.rig.sensors["laser"].mount.pose == pytest.approx((0.1, 0, np.pi / 6))
    ends = [driftlab.replay(log, "scan-fusion", start=(0, 0, 0)) for log in (plain, "out")]
    assert ends[0].tracks["scan-fusion"].poses[-1] == pytest.approx(
        ends[1].tracks["scan-fusion"].poses[-1], abs=0.03
    )


def test_a_cameras_lens_and_mount_survive_as_camera_info_and_tf():
    mount = {"x_m": 0.2, "z_m": 0.8, "yaw_deg": 20.0, "pitch_deg": 10.0, "roll_deg": 5.0, "y_m": 0}
    record("imu-curve", 0.2, "gyro-only", **{"sensors.camera.mount": mount})
    camera = Bag(Path("out/recording.mcap"), BagOptions()).rig.sensors["camera"]
    assert camera.mount.model_dump() == pytest.approx(mount)
    assert camera.distortion[:2] == (-0.12, 0.03)


def test_cut_or_damaged_anywhere_it_plays_a_beginning_or_is_refused(cli):
    whole = record("laser-office", 40, "dead-reckoning").tracks["dead-reckoning"].poses
    content, rng, lengths = Path("out/recording.mcap").read_bytes(), np.random.default_rng(0), set()
    for at in [70, 2000, *rng.integers(len(content), size=4), len(content) - 3]:
        for spoilt in content[:at], content[:at] + b"\xff" * 9 + content[at + 9 :]:
            Path("cut.mcap").write_bytes(spoilt)
            try:
                poses = driftlab.replay("cut.mcap").tracks["dead-reckoning"].poses
            except driftlab.InputError:
                poses = None
            lengths.add(0 if poses is None else len(poses))
            assert poses is None or np.array_equal(poses, whole[: len(poses)])
    assert {0, len(whole)} < lengths


def test_a_recording_runs_no_plug_in_unless_the_user_names_it(cli):
    plug_in = f"{ROOT / 'examples/my_filter.py'}:Anchors"
    run = record("slam-loop", 50, plug_in)
    status, out, err = cli("replay", "out", "--json")
    assert (status, list(json.loads(out)["estimators"])) == (0, ["dead-reckoning"])
    assert f"--estimator {plug_in}" in err
    assert same_estimates(run, driftlab.replay("out", plug_in))


def test_a_recording_is_never_written_over(cli):
    record("slam-loop", 10)
    first = Path("out/recording.mcap").read_bytes()
    assert cli("replay", "out", "--out", "out").is_refusal("holds the log")
    record("slam-loop", 20)
    assert Path("out/earlier-1/recording.mcap").read_bytes() == first
    assert sorted(p.name for p in Path("out/earlier-1").iterdir()) == sorted(
        p.name for p in Path("out").glob("*.*")
    )
