"""Attitude with no position: on made-up motions with a known truth, and on BROAD beside VQF."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.sensors import MagneticField, Magnetometer
from estimators.frontends.inertial.magnetic_heading import MagneticHeading
from estimators.fusion.attitude import AttitudeFusion
from tests.support.inertial import EARTH_UT, broad, by_vqf, fuse, made_up, rms

MAGNET_UT = np.array([25.0, -15.0, 12.0])


def waving(t):
    """At rest for 4 s, and then turned about every axis."""
    t = np.logaddexp(0, 8 * (t - 4.5)) / 8
    return 2 + 1.5 * np.sin(0.5 * t), 0.7 * np.sin(0.9 * t), np.sin(0.7 * t)


def level(t):
    return 1.0, 0.0, 0.0


def in_world(samples, field):
    """A field that is fixed in the world, as a waving body reads it."""
    return Rotation.from_euler("ZYX", np.transpose(waving(samples.times))).inv().apply(field)


def without_fields(samples):
    return samples._replace(fields=None)


def test_it_finds_east_north_up_and_the_gyros_bias():
    samples = made_up(waving, 30)
    turned = samples.fields - in_world(
        samples, EARTH_UT - Rotation.from_euler("z", -0.3).apply(EARTH_UT)
    )
    result = fuse(
        samples._replace(fields=turned), mag=Magnetometer(declination_deg=math.degrees(0.3))
    )
    assert result.totals_deg[0] < 8
    assert rms(result.totals_deg[result.times > 10]) < 0.7
    assert set(result.healths) == {"tracking"}
    bias = samples.rates[:150].mean(axis=0)
    assert result.fusion.estimate().bias.gyro == pytest.approx(bias, abs=1e-3)
    assert result.learned["imu.gyro_bias_z_deg_s"] == pytest.approx(math.degrees(bias[2]), abs=0.05)
    assert result.learned["mag.dip_deg"] == pytest.approx(66, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("has_fields", [True, False])
def test_the_covariance_is_honest(has_fields):
    squares, start = [], driftlab.Prior(start=driftlab.Pose(0, 0, 2))
    for seed in range(10):
        samples = made_up(waving, 25, seed, accel_bias=0.3)
        result = fuse(samples) if has_fields else fuse(without_fields(samples), prior=start)
        squares += list(result.squared_sigmas[result.times > 10])
    assert 0.4 < np.mean(squares) / 3 < 1.5


@pytest.mark.parametrize("seed", range(3))
def test_hard_shaking_from_the_first_sample_on_does_not_tilt_it(seed):
    def shaking(t):
        return 30 * np.cos(9 * t + seed), 15 * np.sin(7 * t), -25 * np.cos(11 * t)

    result = fuse(made_up(lambda t: waving(t + 6), 40, seed, shaking))
    assert result.tilts_deg[0] > 30
    assert rms(result.tilts_deg[result.times > 25]) < 1.5
    assert np.mean(result.squared_sigmas[result.times > 5]) < 6


def test_a_car_that_speeds_up_is_hardly_tilted():
    """The force leans by 11.5 degrees for 8 s."""
    samples = made_up(level, 35, 0, lambda t: (2.0 * ((t > 15) & (t < 23)), 0, 0))
    result = fuse(without_fields(samples), prior=driftlab.Prior(start=driftlab.Pose(0, 0, 1)))
    assert result.tilts_deg[result.times > 10].max() < 2
    assert result.squared_sigmas[result.times > 10].max() < 8


@pytest.mark.parametrize("rate_deg_s", [0.3, 1, 5])
def test_a_steady_turn_from_the_start_is_not_kept_as_a_bias(rate_deg_s):
    result = fuse(made_up(lambda t: (math.radians(rate_deg_s) * t, 0, 0), 60, hz=25))
    assert result.totals_deg[-25:].max() < 3


def test_a_disturbance_is_coasted_through_and_leaves_the_tilt_alone():
    samples = made_up(waving, 40)
    near = samples.between(20, 32) * in_world(samples, MAGNET_UT)
    clean, result = fuse(samples), fuse(samples._replace(fields=samples.fields + near))
    assert result.totals_deg[result.times > 15].max() < 1.5
    assert np.abs(result.tilts_deg - clean.tilts_deg).max() < 0.1
    assert list(result.healths[np.searchsorted(result.times, [19, 30, 39])]) == [
        "tracking",
        "degenerate",
        "tracking",
    ]


def test_a_start_in_a_false_field_is_mended():
    samples = made_up(waving, 30)
    result = fuse(
        samples._replace(
            fields=samples.fields + samples.between(0, 6) * in_world(samples, MAGNET_UT)
        )
    )
    assert result.totals_deg[15] > 60
    assert result.totals_deg[-25:].max() < 1.5
    assert result.fusion.notes() == ["'mag' settled on a new field or offset once"]


@pytest.mark.parametrize("since", [0, 12])
def test_a_magnet_on_the_body_is_calibrated_away(since):
    samples = made_up(waving, 45)
    result = fuse(samples._replace(fields=samples.fields + samples.between(since, 99) * MAGNET_UT))
    offset = [result.learned[f"mag.offset_{axis}_share"] for axis in "xyz"]
    assert offset == pytest.approx(MAGNET_UT / np.linalg.norm(EARTH_UT), abs=0.03)
    assert result.totals_deg[-25:].max() < 2
    assert result.healths[-1] == "tracking"


def test_a_magnetometers_delay_is_learned():
    samples = made_up(lambda t: waving(3 * t - 8), 30)
    late = np.vstack([samples.fields[:2], samples.fields[:-2]])
    assert fuse(samples._replace(fields=late)).learned["mag.delay_s"] == pytest.approx(
        0.04, abs=0.008
    )


@pytest.mark.parametrize("directions", [0, 16])
def test_a_compass_gives_the_heading_and_a_spell_of_lies_is_rejected(directions):
    samples, rng = without_fields(made_up(waving, 40)), np.random.default_rng(0)
    headings = waving(samples.times)[0] + rng.normal(0, 0.08, len(samples.times))
    headings += 2 * samples.between(25, 33)[:, 0]
    if directions:
        headings = np.round(headings * directions / math.tau) * math.tau / directions

    def compass(row):
        return [driftlab.Compass(samples.times[row], "compass", headings[row])] * (row % 5 == 0)

    result = fuse(samples, extra=compass, compass=driftlab.CompassSensor(directions=directions))
    assert result.totals_deg[result.times > 15].max() < 3


def test_a_second_magnetometer_that_is_turned_does_not_take_over():
    samples = made_up(waving, 40)
    wrong = in_world(samples, Rotation.from_euler("z", 1.5).apply(EARTH_UT))

    def second(row):
        return [MagneticField(samples.times[row], "other", wrong[row])]

    result = fuse(samples, extra=second, other=Magnetometer())
    assert result.totals_deg[result.times > 10].max() < 2
    assert result.fusion.sensors_in_use() == ["imu", "mag", "other"]


@pytest.mark.parametrize("angle_deg", [20, 90, 179])
def test_it_finds_the_tilt_again_after_a_turn_that_the_gyro_missed(angle_deg):
    samples = made_up(lambda t: (1, 0, math.radians(angle_deg) * (t > 10.01)), 55, hz=25)
    samples.rates[251] = samples.rates[250]
    result = fuse(samples)
    assert result.totals_deg[-10:].max() < 3
    assert "lost" in result.healths
    assert "the tilt was lost and found again once" in result.fusion.notes()[-1]


@pytest.mark.parametrize("force", [math.nan, 0.0])
def test_a_gyro_with_no_accelerometer_follows_the_magnetometer(force):
    samples = made_up(waving, 30)
    result = fuse(samples._replace(forces=np.full_like(samples.forces, force)))
    assert result.totals_deg.max() < 12
    assert result.squared_sigmas.max() < 16


def test_unusable_samples_equal_stamps_and_a_gap_are_survived():
    samples = made_up(waving, 40)
    samples.fields[:3] = samples.fields[700:720] = 0
    samples.fields[300], samples.fields[400], samples.fields[500] = math.nan, math.inf, 1e20
    samples.forces[310], samples.forces[410], samples.rates[320] = math.nan, 1e300, math.nan
    samples.rates[800:850], samples.times[601] = math.nan, samples.times[600]
    result = fuse(samples)
    assert np.isfinite(result.covariances).all()
    assert result.totals_deg[-10:].max() < 2


def test_the_tilt_goes_out_with_another_filters_yaw():
    rig = driftlab.Rig(sensors={"imu": driftlab.ImuSensor(), "spare": driftlab.ImuSensor()})
    fusion, tilted = (
        AttitudeFusion(rig, driftlab.Prior()),
        Rotation.from_euler("ZYX", [0, 0.2, -0.1]),
    )
    assert fusion.attitude_with_yaw(0.0, 1.0).quaternion == pytest.approx([0, 0, 0, 1])
    fusion.update(driftlab.Imu(0, "imu", [0, 0, 0], tilted.inv().apply([0, 0, 9.8])))
    attitude = fusion.attitude_with_yaw(2.5, 0.01)
    assert Rotation.from_quat(attitude.quaternion).as_euler("ZYX") == pytest.approx(
        [2.5, 0.2, -0.1]
    )
    assert attitude.covariance[2] == pytest.approx([0, 0, 0.01])
    assert fusion.rotation() == pytest.approx(tilted.as_matrix())
    assert fusion.sensors_in_use() == ["imu"]


def test_headings_are_honest_until_a_disturbance_and_come_back_in_a_new_field():
    samples, compass = made_up(waving, 50), MagneticHeading(Magnetometer(declination_deg=10))
    fields = samples.fields + samples.between(20, 99) * in_world(samples, [0, 15, 0])
    yaws, *tilts = waving(samples.times)
    levelled = Rotation.from_euler("ZYX", np.transpose([0 * yaws + 0.4, *tilts])).as_matrix()
    found = [
        compass.measure(MagneticField(time, "mag", field), rotation) or (math.nan, math.nan)
        for time, field, rotation in zip(samples.times, fields, levelled, strict=True)
    ]
    measured, variances = np.transpose(found)
    errors = np.angle(np.exp(1j * (measured - yaws + math.radians(10))))
    before, after = samples.times < 20, samples.times > 42
    assert np.mean(errors[before] ** 2 / variances[before]) == pytest.approx(1, abs=0.2)
    assert abs(errors[after].mean()) < 0.01
    assert np.isnan(measured[samples.between(20, 39)[:, 0]]).all()


@pytest.mark.parametrize(
    "end", [pytest.param(80, marks=pytest.mark.slow), pytest.param(999, marks=pytest.mark.full)]
)
@pytest.mark.parametrize("trial", ["broad-02", "broad-16"])
def test_broad_beside_vqf(data, trial, end):
    samples = broad(data(trial)).part(0, end)
    ours, peer = fuse(samples, averaged=False), by_vqf(samples)
    assert rms(ours.tilts_deg) < rms(peer.tilts_deg)
    assert rms(ours.totals_deg) < rms(peer.totals_deg)
    assert np.mean(ours.squared_sigmas < 7.81) > 0.9
