"""What must hold for any seed: of every filter, and of each format's round trip."""

import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.sensors import CameraPlacement
from driftlab.running.run_files import write_tum
from hardware.live import protocol
from hardware.logs.truth_files import read_truth
from hardware.recording import arrays
from tests.support.live import framed
from worlds.camera_file import save_cameras
from worlds.config import WorldConfig, load_world
from worlds.map_server import save_occupancy_map

SEEDS = range(3)
RUNS = {
    "slam-loop": {"duration_s": 60},
    "msl-match": {"duration_s": 1.5},
    "stereo-crowd": {"duration_s": 8},
    "room-cameras": {"duration_s": 15, "estimators.camera-network-paper.particles": 500},
    "imu-curve": {"duration_s": 2, "sensors.camera.output": "features"},
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("scenario", RUNS)
def test_covariances_stay_symmetric_and_positive_under_any_noise_and_loss(scenario, seed):
    rng, keys = np.random.default_rng(seed), RUNS[scenario] | {"limits": []}
    for name in driftlab.simulate(scenario).rig.sensors:
        keys[f"sensors.{name}.noise_scale"] = rng.uniform(0, 4)
        keys[f"sensors.{name}.dropout_probability"] = rng.uniform(0, 0.4)
    tracks = driftlab.run(scenario, seed=seed, overrides=keys).tracks
    assert len(tracks) >= 3
    for name, track in tracks.items():
        stacks = [c for c in (track.covariances, track.attitude_covariances) if c is not None]
        assert track.error is None
        assert stacks or name in ("gyro-vision-paper", "paper-no-uncertainty")
        if track.final.landmarks is not None:
            stacks.append(track.final.landmarks.covariances)
        for stack in stacks:
            sizes = np.abs(stack).max(axis=(1, 2), keepdims=True)
            assert (np.abs(stack - stack.transpose(0, 2, 1)) <= 1e-9 * sizes).all(), name
            assert (np.linalg.eigvalsh(stack)[:, 0] > 0).all(), name


@pytest.fixture(params=SEEDS)
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def trajectory(rng):
    times = rng.choice([0, 1.7e9]) + np.cumsum(rng.exponential(0.1, 30))
    return driftlab.Trajectory(
        times, rng.normal(0, 50, (30, 3)), Rotation.random(30, rng).as_quat()
    )


@pytest.fixture
def chart(rng):
    cells = rng.choice(np.int8([-1, 0, 100]), rng.integers(1, 40, 2))
    return driftlab.OccupancyMap(cells, rng.uniform(0.01, 1), driftlab.Pose(*rng.uniform(-3, 3, 3)))


@pytest.fixture
def cameras(rng):
    keys = "x_m", "y_m", "z_m", "yaw_deg", "tilt_deg", "roll_deg"
    names = "top", "007", 'a: "b" #\u00e9'
    poses = {
        n: CameraPlacement(**dict(zip(keys, rng.uniform(1, 80, 6), strict=True))).pose
        for n in names
    }
    states = dict.fromkeys(names, driftlab.CameraState.CALIBRATED)
    return driftlab.Cameras(
        states=states, poses=poses, joint_covariance=np.cov(rng.normal(size=(18, 40)))
    )


def assert_same_cameras(found, cameras):
    assert found.states == cameras.states
    assert found.joint_covariance == pytest.approx(cameras.joint_covariance, abs=1e-9)
    for name, pose in cameras.poses.items():
        assert pose.offset_to(found.poses[name]) == pytest.approx(0, abs=1e-9)


def test_a_tum_file(trajectory):
    write_tum(Path("a.tum"), trajectory)
    found = read_truth(Path("a.tum"))
    assert found.times.tolist() == trajectory.times.tolist()
    assert found.positions == pytest.approx(trajectory.positions, abs=1e-9)
    assert found.quaternions == pytest.approx(trajectory.quaternions, abs=1e-8)


def test_an_occupancy_map(chart):
    save_occupancy_map(Path("a.yaml"), chart)
    found = driftlab.load_map("a.yaml").occupancy
    assert found.cells.tolist() == chart.cells.tolist()
    assert (found.resolution, *found.origin) == pytest.approx((chart.resolution, *chart.origin))


def test_a_calibration(cameras):
    lens = driftlab.FixedCamera(size_px=(640, 480), focal_px=500)
    save_cameras(Path("a.yaml"), cameras, dict.fromkeys(cameras.poses, lens))
    assert_same_cameras(driftlab.load_cameras("a.yaml"), cameras)


def test_a_recordings_prior_and_truth(rng, trajectory, chart, cameras):
    start, lines = driftlab.Pose(*rng.normal(size=3)), driftlab.LineMap(rng.normal(size=(5, 4)))
    prior = driftlab.Prior(start, lines=lines, occupancy=chart, cameras=cameras)
    found = arrays.unpack_prior(arrays.pack_prior(prior))
    assert (found.start, found.lines.segments.tolist()) == (start, lines.segments.tolist())
    assert found.occupancy.cells.tolist() == chart.cells.tolist()
    assert_same_cameras(found.cameras, cameras)
    truth = driftlab.Truth(trajectory, {7: (rng.normal(), rng.normal())}, (rng.random(),))
    found = arrays.unpack_truth(arrays.pack_truth(truth))
    assert (found.landmarks, found.kidnaps) == (truth.landmarks, truth.kidnaps)
    assert found.trajectory.quaternions.tolist() == trajectory.quaternions.tolist()


def test_a_world_a_rig_and_a_scenario(rng, write):
    world = WorldConfig(
        walls=[{"points_m": rng.uniform(2, 9, (3, 2)).tolist(), "top_m": rng.uniform(1, 3)}],
        landmarks=[{"id": int(rng.integers(2**62)), "x_m": rng.normal(), "y_m": rng.normal()}],
    )
    write("world.toml", tomli_w.dumps(world.model_dump(mode="json", exclude_none=True)))
    assert load_world("world.toml", Path(), "test") == world

    mount = {"x_m": rng.normal(), "yaw_rad": rng.uniform(-math.pi, math.pi)}
    keys = {"world": "world.toml", "duration_s": 3, "limits": [], "sensors.landmarks.mount": mount}
    driftlab.run("slam-loop", seed=int(rng.integers(2**62)), overrides=keys, out="first")
    driftlab.run("first", out="again")
    first, again = (Path(name, "scenario.toml").read_text() for name in ("first", "again"))
    assert (first, WorldConfig(**tomllib.loads(first)["world"])) == (again, world)

    rig = driftlab.simulate("first").rig
    write("rig.toml", tomli_w.dumps(rig.model_dump(mode="json", exclude_none=True)))
    assert driftlab.load_rig("rig.toml") == rig


def test_a_serial_line(rng):
    numbers = (rng.normal(size=20) * 10.0 ** rng.integers(-9, 9, 20)).tolist()
    line, splitter = protocol.line("laser", numbers), protocol.LineSplitter()
    assert line == framed(line[1:-6].decode())
    cut = rng.integers(len(line))
    ((name, fields),) = [*splitter.feed(line[:cut]), *splitter.feed(line[cut:])]
    assert (name, list(map(float, fields))) == ("laser", numbers)
