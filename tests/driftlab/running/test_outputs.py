"""What a run says beside its errors: the sensors used, the datum, and what was learned."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import shapely

import driftlab
from driftlab.running.api import prepare
from driftlab.running.geojson import save_geojson
from tests.support.reports import Page

WHEELS = "t,v,w,battery\n" + "".join(f"{k / 10},1,0,12\n" for k in range(21))
IMU = "t,gx,gy,gz,ax,ay,az\n" + "".join(f"{k / 50},0,0,0,0,0,9.81\n" for k in range(101))
FIXES = "t,latitude,longitude\n" + "".join(f"{k / 2},48,{11 + k * 6.7e-6}\n" for k in range(5))
PLUG_IN = """
import driftlab

class Placed(driftlab.Estimator):
    consumes = (driftlab.Odometry,)

    def update(self, reading):
        self.time = reading.time

    def notes(self):
        return ["<b>mind the gap</b>"]

    def estimate(self):
        # The datum's yaw settles as the run goes, with x pointing north at the end.
        datum = driftlab.Datum(latitude_deg=0, longitude_deg=10, yaw_deg=45 * self.time)
        scale = driftlab.Parameter(1.25, 0.5, 1.0)
        states = {"odometry.scale": scale, "slip": driftlab.Parameter(float("nan"))}
        pose, diagnostics = driftlab.Pose(55.287 * self.time), driftlab.Diagnostics((), states)
        return driftlab.Estimate(pose, datum=datum, diagnostics=diagnostics)
"""


@pytest.fixture
def log(write):
    for name, text in {"odometry": WHEELS, "imu": IMU, "gnss": FIXES}.items():
        write(f"log/{name}.csv", text)
    return "log"


def test_fusion_is_the_default_and_says_what_it_used(cli, log):
    outcome = cli("replay", log, "--without", "imu", "--out", "out")
    summary = json.loads(Path("out/metrics.json").read_text())
    used = {name: sorted(sensors) for name, sensors in summary["sensors"].items()}
    assert used == {"fusion": ["gnss", "odometry"], "dead-reckoning": ["odometry"]}
    assert [stream.split()[0] for stream in summary["unused"]] == ["imu", "battery"]
    for text in outcome.out, Page("out/report.html").text:
        assert "dead-reckoning used odometry" in text
        assert "Not used: imu (sensor), battery" in text
    assert sorted(driftlab.run("out").tracks["fusion"].sensors) == ["gnss", "odometry"]


def test_a_note_names_the_estimators_that_it_is_for(write, log):
    truth = write("truth.txt", "".join(f"{k / 10} {k / 10 + 100} 50\n" for k in range(21)))
    result = driftlab.replay(log, truth=truth)
    starts = {note.partition(" ")[0] for note in result.notes if " onto it" in note}
    assert starts == {"fusion:", "dead-reckoning:"}
    assert "the truth has positions alone, so no heading or attitude is scored" in result.notes


def test_with_no_wheels_the_gyro_is_the_baseline(log):
    assert list(driftlab.replay(f"{log}/imu.csv").tracks) == ["fusion", "gyro-only"]


def test_a_scenario_with_no_estimators_runs_fusion_and_a_recording_its_own(write):
    write("a.toml", "duration_s = 1\n[sensors.odometry]\n")
    assert list(driftlab.run("a.toml").tracks) == ["fusion", "dead-reckoning"]
    driftlab.run("a.toml", estimators="dead-reckoning", out="out", record=True)
    assert list(driftlab.replay("out").tracks) == ["dead-reckoning"]


def test_without_needs_a_sensor_and_an_estimator_that_chooses(cli, log):
    assert cli("replay", log, "--without", "gps").is_refusal("--without gps", "gnss")
    outcome = cli("replay", log, "--without", "imu", "--estimator", "dead-reckoning")
    assert outcome.is_refusal("--without imu", "--estimator fusion")


def test_no_front_end_runs_for_a_sensor_that_nobody_uses():
    class Western(driftlab.Estimator):
        consumes = (driftlab.Blobs,)
        update = estimate = None

        def sensors_in_use(self):
            return ["west"]

    assembly = prepare("tour", None, Western, None, {"limits": []})
    assert [name for name, chain in assembly.front_ends.items() if chain] == ["west"]


def test_a_plug_in_may_have_data_called_notes(log):
    class Older(driftlab.Estimator):
        consumes = (driftlab.Odometry,)

        def update(self, reading):
            self.notes, self.sensors_in_use = [1], 2

        def estimate(self):
            return driftlab.Estimate(driftlab.Pose())

    assert driftlab.replay(log, Older).passed


def test_the_final_datum_places_the_path_and_what_was_learned_is_given(cli, write, log):
    write("placed.py", PLUG_IN)
    outcome = cli("replay", log, "--estimator", "placed.py:Placed", "--out", "out")
    summary, page = json.loads(Path("out/metrics.json").read_text()), Page("out/report.html")
    assert summary["datum"] == {"Placed": {"latitude_deg": 0, "longitude_deg": 10, "yaw_deg": 90}}
    figures = {"value": 1.25, "sigma": 0.5, "stated": 1}
    assert summary["learned"] == {"Placed": {"odometry.scale": figures, "slip": {}}}
    for text in outcome.out, page.text:
        assert "longitude 10.0000000, and x pointing 90.00 deg" in text
        assert "Placed: <b>mind the gap</b>" in text
    assert "odometry.scale" in page.text
    # Along a meridian at the equator, 110.574 m are a thousandth of a degree.
    (line,) = shapely.from_geojson(Path("out/Placed.geojson").read_text()).geoms
    assert np.array(line.coords) == pytest.approx(np.array([[10, 0], [10, 0.001]]), abs=1e-8)
    assert not Path("out/dead-reckoning.geojson").exists()
    result = driftlab.run("out")
    assert result.datum.yaw_deg == 90
    assert result.tracks["Placed"].learned["odometry.scale"].sigma == 0.5


def test_what_was_learned_can_be_limited_and_swept(cli, write):
    write("placed.py", PLUG_IN)
    limit = '{ estimator = "Placed", metric = "learned_odometry.scale", max = 1.1, seeds = 2 }'
    keys = f'duration_s = 1\nestimators = ["placed.py:Placed"]\nlimits = [{limit}]\n'
    write("a.toml", keys + "[sensors.odometry]\n")
    outcome = cli("sweep", "a.toml", "--seeds", 2, "--jobs", 1, "--out", "out")
    assert (outcome.status, "seeds: 1.25" in outcome.out) == (1, True)
    rows = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert {row["learned_odometry.scale"] for row in rows} == {"1.25", ""}


def geometry_of(points, longitude_deg=11.0):
    datum = driftlab.Datum(latitude_deg=0, longitude_deg=longitude_deg)
    save_geojson(Path("a.geojson"), "a", np.arange(len(points)), np.array(points, float), datum)
    return shapely.from_geojson(Path("a.geojson").read_text()).geoms[0]


def test_geojson_is_thinned_within_its_tolerance():
    angles = np.linspace(0, 2 * np.pi, 50_000)
    line = geometry_of(100 * np.c_[np.cos(angles), np.sin(angles)])
    metres = shapely.LineString((np.array(line.coords) - (11, 0)) * (111_319.5, 110_574.3))
    assert len(line.coords) < 400
    assert metres.distance(shapely.Point(0, 0)) == pytest.approx(99.99, abs=0.012)


def test_geojson_is_a_point_at_rest_and_is_cut_at_the_antimeridian():
    assert geometry_of([[0, 0]] * 3).wkt == "POINT (11 0)"
    west, east = geometry_of([[0, 0], [222.639, 221.148]], 179.999).geoms
    assert west.coords[-1] == pytest.approx((180, 0.001), abs=1e-7)
    assert east.coords[0] == pytest.approx((-180, 0.001), abs=1e-7)


def test_a_recording_keeps_a_truth_of_positions_as_one():
    class Surveyed(driftlab.Source):
        def raw_readings(self):
            return (driftlab.Odometry(t, "wheels", driftlab.Pose(1), 1) for t in (1.0, 2.0, 3.0))

        def truth(self):
            places = np.array([[0.0, 1], [0, 2], [0, 3]])
            return driftlab.Truth(driftlab.Trajectory.of_positions(places[:, 1], places))

    rig = driftlab.Rig(sensors={"wheels": driftlab.Odometer()})
    driftlab.replay(Surveyed(rig), "dead-reckoning", out="out", record=True)
    metrics = driftlab.replay("out").metrics["dead-reckoning"]
    assert (metrics["ate_m"], "heading_rmse_deg" in metrics) == (pytest.approx(0, abs=1e-9), False)
