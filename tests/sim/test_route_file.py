"""A trajectory file as the route, against the motion that the file was written from."""

import math
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import driftlab
from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, Twist, wrap
from driftcore.sensors import Odometry
from scenarios.loading import load_scenario

START = Pose(3.0, -2.0, 2.5)
EPOCH = 1.7e9
CURVES = [(3, Twist(0.5, 0, 0.4)), (2, Twist()), (3, Twist(-0.4, 0, 0.3)), (3, Twist(0.6))]
SPIN = [(2, Twist(turn=-1.5)), (2, Twist(0.3))]


def driven(legs: list[tuple[int, Twist]], rate: int = 10) -> Floats:
    """Rows of time, x, y and yaw."""
    poses = [START]
    for seconds, twist in legs:
        for _ in range(seconds * rate):
            poses.append(
                poses[-1].compose(twist.times(1 / rate).arc()) if any(twist) else poses[-1]
            )
    return np.column_stack([np.arange(len(poses)) / rate, poses])


def scenario(folder: Path, rows: Floats) -> Path:
    np.savetxt(folder / "path.txt", np.column_stack([rows[:, 0] + EPOCH, rows[:, 1:]]), "%.9f")
    (folder / "run.toml").write_text('robot.route = "path.txt"\n[sensors.odometry]\n')
    return folder / "run.toml"


def follow(folder: Path, rows: Floats, **keys: Any) -> tuple[Floats, list[Odometry], list[str]]:
    """The true poses at 10 Hz, the odometry and the notes. In a key, __ stands for a dot."""
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    robot = driftlab.simulate(scenario(folder, rows), overrides=overrides)
    steps = [r for r in robot.readings() if isinstance(r, Odometry) and r.sensor == "odometry"]
    path = robot.truth().trajectory
    return path.at(np.arange(round(path.times[-1] * 10) + 1) / 10).poses, steps, robot.notes()


def distances(poses: Floats, rows: Floats) -> Floats:
    return np.hypot(*(poses[:, :2] - rows[:, 1:3]).T)


@pytest.mark.parametrize(
    ("drive", "more"),
    [("differential", SPIN), ("steered", []), ("omni", [*SPIN, (2, Twist(0.1, 0.5, 1))])],
)
def test_wheels_make_the_path_and_stand_in_a_stop(tmp_path: Path, drive: str, more: list) -> None:
    legs = CURVES + more
    poses, steps, notes = follow(
        tmp_path, driven(legs, 2), robot__drive=drive, robot__wheelbase_m=0.5
    )
    assert distances(poses, driven(legs)).max() < 1e-6
    assert np.abs(wrap(poses[:, 2] - driven(legs)[:, 3])).max() < 1e-6
    reckoned = START
    for step in steps:
        reckoned = reckoned.compose(step.motion)
        assert any(step.motion) == (0 < step.time <= 3 or step.time > 5)
    assert reckoned == pytest.approx(poses[-1])
    assert not notes


def test_jitter_and_slip_neither_lose_the_path_nor_shake_the_heading(tmp_path: Path) -> None:
    legs = [(8, Twist(0.5, 0.04, 0.2)), (4, Twist())]
    rows = driven(legs, 100)
    rows[1:, 1:] += np.random.default_rng(0).normal(0, 0.002, (len(rows) - 1, 3))
    poses, _, _ = follow(tmp_path, rows)
    assert distances(poses, driven(legs)).max() < 0.02
    assert np.abs(wrap(np.diff(poses[:, 2]))).sum() < 1.6 + 0.25
    faster = {"kind": "odometry", "rate_hz": 37}
    assert follow(tmp_path, rows, sensors__other=faster)[0] == pytest.approx(poses, abs=1e-12)


def test_positions_face_the_way_and_a_car_reverses(tmp_path: Path) -> None:
    legs = [(2, Twist(0.5)), (1, Twist()), (2, Twist(0.5)), (2, Twist(turn=1)), (3, Twist(0.5))]
    rows = driven(legs)
    poses, steps, _ = follow(tmp_path, rows[:, :3])
    assert distances(poses, rows).max() < 0.02
    assert np.abs(wrap(poses[:, 2] - rows[:, 3]))[np.r_[:50, 70:101]].max() < 0.1
    assert not any(any(step.motion) for step in steps if 2 < step.time <= 3)
    rows = driven(CURVES)
    poses, _, _ = follow(tmp_path, rows[:, :3], robot__drive="steered", robot__wheelbase_m=0.5)
    assert distances(poses, rows).max() < 0.03


def test_a_hole_is_bridged_and_a_repeat_returns_to_the_start(tmp_path: Path) -> None:
    rows = driven(
        [(2, Twist(0.5)), (2, Twist(0.5, 0, 0.6)), (2, Twist(0.5, 0, -0.6)), (2, Twist(0.5))]
    )
    holed = np.delete(rows, np.s_[21:60], axis=0)
    poses, _, _ = follow(tmp_path, holed, robot__repeat=True, duration_s=35)
    assert distances(poses[60:81], rows[60:]).max() < 0.02
    second_lap = poses[150:, None, :2] - rows[None, [0, 70], 1:3]
    assert np.linalg.norm(second_lap, axis=2).min(axis=0).max() < 0.05


def test_limits_delay_the_robot_along_its_route_and_it_says_so(tmp_path: Path) -> None:
    rows = driven([(4, Twist(1.0, 0, 0.5)), (5, Twist())])
    poses, _, (note,) = follow(tmp_path, rows, robot__max_speed_m_s=0.5)
    assert distances(poses[:81:2], rows[:41]).max() < 1e-3
    assert f"fell behind its route, by up to {4 * math.sin(0.5):.2f} m at 4.0 s" in note


@pytest.mark.parametrize("drive", ["differential", "steered", "omni"])
def test_a_robot_that_starts_elsewhere_joins_its_route(tmp_path: Path, drive: str) -> None:
    rows = driven([(25, Twist(0.4, 0, 0.05))])
    poses, _, _ = follow(tmp_path, rows, robot__drive=drive, robot__start={"x_m": 4, "y_m": 1})
    assert poses[0].tolist() == [4, 1, 0]
    assert distances(poses, rows)[-1] < 0.02


def test_a_wall_stops_it(tmp_path: Path) -> None:
    world = {"walls": [{"points_m": [(2, -9), (2, 9)]}]}
    poses, _, (note,) = follow(tmp_path, driven([(6, Twist(0.5))]), world=world)
    assert poses[:, 0].min() == pytest.approx(2.2, abs=0.003)
    assert "a wall in its way" in note


def test_the_resolved_scenario_stands_alone(tmp_path: Path) -> None:
    path = scenario(tmp_path, driven(SPIN))
    driftlab.run(path, estimators=["dead-reckoning"], out=tmp_path / "out")
    table = tomllib.loads((tmp_path / "out/scenario.toml").read_text())
    assert table["robot"]["route"] == {"path": str(tmp_path / "path.txt")}
    assert table["robot"]["start"] == pytest.approx({"x_m": 3, "y_m": -2, "yaw_deg": 143.23945})
    assert table["duration_s"] == 4


def test_what_cannot_be_driven_is_refused(tmp_path: Path) -> None:
    path = scenario(tmp_path, driven(SPIN))
    with pytest.raises(InputError, match=r"robot\.route: a trajectory file is for the simulator"):
        driftlab.run(path, source=driftlab.simulate(path), drive=True)
    with pytest.raises(InputError, match=r"robot\.route: unknown key 'speed_m_s'"):
        load_scenario(path, overrides={"robot.route.speed_m_s": 1})
    with pytest.raises(InputError, match=r"path\.txt: lasts 0 s"):
        load_scenario(scenario(tmp_path, driven([])))
