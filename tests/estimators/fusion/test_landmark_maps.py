"""Hundreds of landmarks: in a known map, after a kidnapping without ids, and in a real park."""

import math
from pathlib import Path

import numpy as np
import pytest

import driftlab
from driftcore.sensors import TYPICAL_ODOMETER
from driftlab import Landmarks, LandmarkSensor, Odometry, Pose, Prior, Rig, Sightings, Twist

RADIUS_M, STEP_M, REACH_M = 25.0, 0.5, 8.0


class Wood:
    """A robot that circles among 400 trees, with biased wheels, missed trees and clutter."""

    def __init__(self, rng, *, named, known=slice(None), start_error=(0, 0, 0), map_errors=0.0):
        self.rng, self.named, self.time = rng, named, 0.0
        self.trees, self.pose = rng.uniform(-45, 45, (400, 2)), Pose(RADIUS_M, 0, math.pi / 2)
        self.mapped = (rng.normal(self.trees, 0.01) + map_errors)[known]
        count = len(self.mapped)
        survey = Landmarks(np.arange(count), self.mapped, np.tile(1e-4 * np.eye(2), (count, 1, 1)))
        prior = Prior(self.pose.compose(Pose(*start_error)), landmarks=survey if count else None)
        laser = LandmarkSensor(named=named, max_range_m=REACH_M)
        rig = Rig(sensors={"wheels": TYPICAL_ODOMETER, "laser": laser})
        self.slam = driftlab.make_estimator("ekf-slam", rig, prior)

    def drive(self, steps):
        """The error of the position after each step."""
        rng, errors = self.rng, []
        for _ in range(steps):
            self.time += 0.2
            self.pose = self.pose.compose(Twist(STEP_M, 0, STEP_M / RADIUS_M).arc())
            travel = Twist(rng.normal(1.01 * STEP_M, 0.02), 0, rng.normal(0.022, 0.01))
            self.slam.update(Odometry(self.time, "wheels", travel.arc(), 0.2))
            points = self.pose.to_local(self.trees) @ (1, 1j)
            ids = np.flatnonzero((abs(points) < REACH_M) & (rng.random(len(points)) < 0.9))
            ranges, bearings = rng.normal(
                [abs(points[ids]), np.angle(points[ids])], [[0.05], [0.01]]
            )
            if not self.named and rng.random() < 0.3:
                ranges, bearings = np.c_[[ranges, bearings], rng.uniform((1, -3), (REACH_M, 3))]
            self.slam.update(
                Sightings(self.time, "laser", ranges, bearings, ids if self.named else None)
            )
            errors.append(math.dist(self.slam.estimate().pose[:2], self.pose[:2]))
        return np.array(errors)


@pytest.mark.parametrize("named", [True, False])
def test_a_large_map_localizes_with_a_small_state(rng, named):
    wood = Wood(rng, named=named)
    assert wood.drive(320).max() < 0.15
    assert len(wood.slam.state.mean) < 200
    landmarks = wood.slam.estimate().landmarks
    assert landmarks.ids.tolist() == list(range(400))
    assert landmarks.positions == pytest.approx(wood.trees, abs=0.06)


@pytest.mark.parametrize("named", [True, False])
def test_a_wrong_start_is_mended_and_the_map_stays(rng, named):
    wood = Wood(rng, named=named, start_error=(15, -5, 2))
    assert wood.drive(60)[40:].max() < 0.15
    assert wood.slam.estimate().landmarks.positions == pytest.approx(wood.trees, abs=0.06)


def test_sure_landmarks_that_are_seen_elsewhere_stay_and_are_named(rng):
    wood = Wood(rng, named=True, map_errors=2.0 * (np.arange(400) % 10 == 0)[:, None])
    assert wood.drive(150).max() < 0.15
    assert wood.slam.estimate().landmarks.positions == pytest.approx(wood.mapped, abs=0.05)
    (note,) = wood.slam.aid.notes()
    assert {int(name) % 10 for name in note.split("ids ")[1].split(",")} == {0}


def test_a_kidnapping_in_a_known_map_is_mended_without_ids(rng):
    wood = Wood(rng, named=False)
    wood.drive(30)
    wood.pose = Pose(yaw=2.5).compose(wood.pose)
    errors = wood.drive(60)
    assert errors[0] > 40
    assert errors[40:].max() < 0.15


def test_a_kidnapping_in_its_own_map_is_mended_without_ids(rng):
    wood = Wood(rng, named=False, known=slice(0))
    wood.drive(20)
    earlier = wood.pose
    wood.drive(100)
    count, wood.pose = len(wood.slam.estimate().landmarks.ids), earlier
    errors = wood.drive(60)
    assert errors[0] > 40
    assert errors[40:].max() < 0.5
    assert len(wood.slam.estimate().landmarks.ids) <= count + 2


def test_landmarks_that_the_map_lacks_are_added_and_move_nothing(rng):
    wood = Wood(rng, named=False, known=slice(100))
    assert wood.drive(320).max() < 0.3
    added = wood.slam.estimate().landmarks.positions[100:]
    gaps = np.linalg.norm(added[:, None] - wood.trees[100:], axis=2)
    assert len(set(gaps.argmin(axis=1))) == len(added) > 70
    assert gaps.min(axis=1).max() < 0.3


@pytest.mark.parametrize(
    ("estimator", "until_s", "wheel_y_m"),
    [
        pytest.param("fusion", 350, 0.76, marks=pytest.mark.slow),
        pytest.param("fusion", math.inf, 0.76, marks=pytest.mark.full),
        pytest.param("ekf-slam", math.inf, 0.0, marks=pytest.mark.full),
    ],
)
def test_victoria_park(data, estimator, until_s, wheel_y_m):
    """The reference is GPS, whose antenna is not at the rear axle."""
    park, part = data("victoria-park"), Path("park")
    part.mkdir()
    for table in park.glob("*.csv"):
        header, *rows = table.read_text().splitlines(keepends=True)
        early = (row for row in rows if float(row.split(",")[0]) < until_s)
        (part / table.name).write_text(header + "".join(early))
    geometry = {
        "rig.odometry.wheelbase_m": 2.83,
        "rig.odometry.mount.y_m": wheel_y_m,
        "rig.landmarks.mount": {"x_m": 3.78, "y_m": 0.5},
    }
    truth = park / "reference" / "truth.txt"
    metrics = driftlab.replay(part, estimator, truth=truth, overrides=geometry).metrics
    assert metrics[estimator]["ate_m"] < 5 < metrics["dead-reckoning"]["ate_m"] / 2
    assert metrics[estimator]["lost_share"] < 0.01
