"""Simulated omni-stereo at both levels, and its front ends."""

import math

import numpy as np
import pytest

import driftlab
from driftlab import DisparityImage, OmniStereo, RangeScan
from estimators.frontends.registry import front_ends_for
from estimators.frontends.vision.stereo import ProfileFinder
from tests.support import readings_of, simulate
from tests.support.simulation import assert_gaussian
from worlds.config import WorldConfig
from worlds.sight import FLOOR, LEVEL, NOTHING, look
from worlds.world import World

EXACT = {"noise_scale": 0, "whole_disparities": False}
ROOM = {
    "walls": [{"points_m": [[-4, -4], [4, -4], [4, 4], [-4, 4]], "closed": True}],
    "polygons": [
        {"points_m": [[1.5, -1], [2.5, -1], [2.5, 1], [1.5, 1]], "bottom_m": 0.58, "top_m": 0.74}
    ],
}


def first(sensor="stereo", world=ROOM, **keys):
    robot = simulate(world=world, duration_s=0.1, sensors={sensor: keys})
    reading = readings_of(robot, sensor)[0]
    for front_end in front_ends_for(robot.rig, [(RangeScan,)])[sensor]:
        reading = front_end(reading)
    return reading


def test_rays_meet_sky_wall_table_top_table_edge_and_floor_where_geometry_says():
    slopes = np.array([1.0, 0.1, -0.03, -0.1, -0.18, -0.4])
    faces = World(WorldConfig(**ROOM)).faces
    sight = look(faces, np.empty((0, 4)), (0.0, 0.0, 0.8), np.zeros(1), slopes)
    assert sight.ranges[0] == pytest.approx([math.inf, 4, 2, 1.5, 4, 2])
    assert sight.faces[0].tolist() == [NOTHING, 1, LEVEL, 7, 1, FLOOR]


@pytest.mark.parametrize("output", ["profile", "disparity", "images"])
def test_stereo_sees_the_table_that_a_laser_passes_under_and_not_the_floor(output):
    profile = first(output=output, **EXACT)
    assert np.median(profile.ranges[:20]) == pytest.approx(1.5, abs=0.03)
    assert np.median(profile.ranges[350:370]) == pytest.approx(4, abs=0.1)
    assert np.isinf(profile.ranges[576:600]).all()  # the mast, from 288 to 300 degrees
    assert first("laser", noise_scale=0).ranges[180] == pytest.approx(4)


@pytest.mark.parametrize("output", ["profile", "disparity", "images"])
def test_an_open_floor_is_no_obstacle(output):
    assert np.mean(first(world={}, output=output).ranges < 10) < 0.02


def test_the_profile_has_the_stated_noise_rounding_gaps_and_false_matches():
    def ahead(**keys):
        robot = simulate(world=ROOM, duration_s=30, sensors={"stereo": keys})
        return 40 / np.array([scan.ranges[:8] for scan in robot.readings()])

    truth = 40 / 1.5 * np.cos(np.radians(np.arange(8) / 2))
    assert_gaussian((ahead(whole_disparities=False) - truth).ravel(), 0, 0.25)
    spoilt = ahead(miss_probability=0.1, false_probability=0.05)
    assert spoilt == pytest.approx(spoilt.round())
    assert np.mean(spoilt == 0) == pytest.approx(0.1, abs=0.02)
    assert np.mean((spoilt > 0) & (np.abs(spoilt - truth) > 3)) == pytest.approx(0.046, abs=0.015)


def test_a_noisy_disparity_image_gives_the_true_profile():
    noisy = first(output="disparity", miss_probability=0.1, false_probability=0.05)
    errors = np.abs(40 / noisy.ranges - 40 / first(**EXACT).ranges)
    assert np.mean(errors <= 1) > 0.95


def test_the_profile_takes_the_nearest_run_of_five():
    stereo = OmniStereo(whole_disparities=False)
    disparities = np.full((100, 720), 8.0)
    disparities[10:14, 0] = disparities[10:15, 1] = 20
    disparities[10:15, 2] = 20, 21.5, 23, 24.5, 26
    ranges = ProfileFinder(stereo)(DisparityImage(0, "stereo", disparities)).ranges
    assert ranges[:3] == pytest.approx([5, 2, 5])


def test_profiles_from_rendered_images_are_mostly_valid_and_within_a_pixel():
    keys = {"duration_s": 70, "sensors.stereo.rate_hz": 0.1}
    robot = driftlab.simulate("stereo-camera", overrides=keys)
    exact = {"sensors.stereo.output": "profile", "sensors.stereo.noise_scale": 0}
    truths = readings_of(driftlab.simulate("stereo-camera", overrides=keys | exact), "stereo")
    matcher, finder = front_ends_for(robot.rig, [(RangeScan,)])["stereo"]
    found = np.array([40 / finder(matcher(pair)).ranges for pair in readings_of(robot, "stereo")])
    unmasked = ~robot.rig.sensors["stereo"].is_blind(truths[0].bearings)
    errors = np.abs(found - [40 / scan.ranges for scan in truths])[found > 0]
    assert np.mean(found[:, unmasked] > 0) >= 0.7
    assert np.mean(errors <= 1) >= 0.9
