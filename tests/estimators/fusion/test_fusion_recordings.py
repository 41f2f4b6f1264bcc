"""`fusion` on real recordings, with its defaults and only the geometry that their makers state."""

import math

import numpy as np
import pytest

import driftlab
from driftlab import Fix
from driftlab.running.api import prepare

TRACK = {"rig.odometry.track_m": 1.6}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "has_map", "most_m"),
    [
        ("uwb-labyrinth", True, 0.10),
        ("uwb-plaza2", True, 0.36),
        ("uwb-plaza2", False, 0.8),
        ("nclt-2013-01-10", False, 4.3),
        ("nclt-2013-02-23", False, 14),
    ],
)
def test_the_path_is_near_the_truth(data, name, has_map, most_m):
    reference = data(name) / "reference"
    chart = reference / "map.csv" if has_map else None
    result = driftlab.replay(data(name), truth=reference / "truth.txt", map=chart)
    assert result.metrics["fusion"]["smoothed_ate_m"] < result.metrics["fusion"]["ate_m"] < most_m


@pytest.mark.slow
def test_a_car_is_as_near_as_its_fixes_and_bridges_20_s_without_them(data):
    """The truth's origin is that of the fixes, so nothing is aligned."""
    with prepare(None, data("comma2k19"), [], 0, TRACK).source as source:
        readings = list(source.readings())
    times, *truth = np.loadtxt(data("comma2k19") / "reference/truth.txt", delimiter=",").T

    def gap(time, place):
        return math.dist(place, [np.interp(time, times, axis) for axis in truth])

    def follow(is_lost):
        fusion, gaps = driftlab.make_estimator("fusion", source.rig), {}
        for reading in readings:
            if not (isinstance(reading, Fix) and is_lost(reading.time - times[0])):
                fusion.update(reading)
            if (estimate := fusion.estimate()).pose and reading.time < times[-1]:
                gaps[reading.time - times[0]] = gap(reading.time, estimate.pose[:2])
        return gaps, estimate.datum

    gaps, datum = follow(lambda time: False)
    fixes = [r for r in readings if isinstance(r, Fix) and r.time < times[-1]]
    of_fixes = [gap(fix.time, datum.to_local(fix.latitude_deg, fix.longitude_deg)) for fix in fixes]
    assert np.mean(np.square(list(gaps.values()))) < np.mean(np.square(of_fixes))
    assert max(follow(lambda time: 20 < time < 40)[0].values()) < 5


@pytest.mark.slow
def test_the_huskys_wheels_imu_and_receiver_agree(data):
    result = driftlab.replay(data("ros1-husky-imu"), overrides={"source.until_s": 150})
    assert result.summary()["sensors"]["fusion"] == ["odometry", "imu", "gnss"]
    assert result.metrics["fusion"]["verdict"] == "consistent"
    assert result.metrics["fusion"]["rejected_share_imu"] < 0.01
    assert any("feels gravity along +y" in note for note in result.notes)


@pytest.mark.full
@pytest.mark.parametrize("robot", range(1, 6))
def test_with_one_aid_it_is_as_good_as_the_preset(data, robot):
    result = driftlab.replay(
        data("mrclam6"), ["fusion", "ekf-slam"], overrides={"source.robot": robot}
    )
    assert result.metrics["fusion"]["ate_m"] < 1.1 * result.metrics["ekf-slam"]["ate_m"]
