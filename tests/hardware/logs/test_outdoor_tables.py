"""Tables of fixes, beacon ranges and magnetic fields, and folders of several files."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from driftcore.sensors import BeaconRanges, Sightings
from hardware.logs.formats import open_log

PLACE = 37.720997712, -122.472305345
POSES, GYRO = "t,x,y,yaw\n1,0,0,0\n2,1,0,0\n", "t,gx,gy,gz\n1,0,0,0\n1.1,0,0,0\n"


@pytest.fixture
def read(write):
    return lambda text, **options: list(open_log(write("log.csv", text), options, "t").readings())


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        ("latitude,longitude", 1),
        ("Lat (°),Lng (°)", 1),
        ("gps_lat_deg,gps_lon_deg", 1),
        ("field.latitude,field.longitude", 1),
        ("lat [rad],long [rad]", math.pi / 180),
        ("lat,lon", math.pi / 180),
        ("latE7,lonE7", 1e7),
    ],
)
def test_coordinates_keep_their_digits_in_any_unit(read, caplog, header, factor):
    (fix,) = read(f"t,{header}\n1,{PLACE[0] * factor!r},{PLACE[1] * factor!r}\n")
    assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx(PLACE, abs=1e-12)
    assert fix.is_usable
    assert ("are read as" in caplog.text) == (factor != 1 and "[" not in header)


@pytest.mark.parametrize(
    ("header", "values", "statuses"),
    [
        ("status", (-1, 0, 2, ""), [-1, 0, 2, 0]),
        ("fix_quality", (0, 1, 4, 6), [-1, 0, 2, -1]),
        ("status", ("V", "A", "NO_FIX", 1), [-1, 0, -1, 1]),
        ("valid", ("False", "True", "true", "no"), [-1, 0, 0, -1]),
        ("fixType", (0, 1, 2, 3), [-1, -1, 0, 0]),
    ],
)
def test_each_convention_for_the_status(read, header, values, statuses):
    rows = "".join(f"{k},48,11,500,{k},{value}\n" for k, value in enumerate(values))
    fixes = read(f"t,lat,lon,alt,accuracy,{header}\n{rows}")
    assert [fix.status for fix in fixes] == statuses
    np.testing.assert_equal([fix.accuracy for fix in fixes], [math.nan, 1, 2, 3])


def test_hemispheres_in_columns_of_their_own(read):
    fixes = read("t,lat,N/S,lon,E/W\n1,33.5,S,70.5,W\n2,33.5,N,70.5,E\n")
    assert [(f.latitude_deg, f.longitude_deg) for f in fixes] == [(-33.5, -70.5), (33.5, 70.5)]


def test_bad_fixes_stay_readings_and_are_counted(write):
    text = "t,lat,lon,status\n1,0,0,0\n2,48,11,-1\n3,48,11,0\n4,48,11,0\n5,480,11,0\n6,0,0,0\n"
    source = open_log(write("log.csv", text), {}, "test")
    assert [fix.is_usable for fix in source.readings()] == [0, 0, 1, 1, 0, 0]
    assert [note.partition(",")[0] for note in source.notes()] == [
        "2 of 6 fixes of 'gnss' were at 0",
        "1 of 6 fixes of 'gnss' had no lock",
        "1 of 6 fixes of 'gnss' were not on Earth",
    ]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("-122.47,37.72", ["swapped", "columns.latitude=lon"]),
        ("4807.038,1131.000", ["ddmm.mmmm"]),
        ("48117300,11516667", ["units.latitude="]),
        ("37.72,237.53", ["-180 to 180"]),
    ],
)
def test_coordinates_that_are_not_on_earth_are_refused(cli, write, row, words):
    file = write("log.csv", f"t,lat,lon\n1,0,0\n2,{row}\n")
    assert cli("inspect", file).is_refusal("log.csv, line 3", *words)


def test_the_mend_for_a_swap_works_in_a_folder(cli, write):
    write("run/odometry.csv", POSES)
    write("run/gnss.csv", "t,lat,lon\n1,-122.47,37.72\n")
    mend = cli("inspect", "run").err.partition(", or ")[2].split()
    ranges = json.loads(cli("inspect", "run", "--json", *mend).out)["streams"]["gnss"]["ranges"]
    assert ranges["latitude deg"] == [37.72, 37.72]
    assert cli("inspect", "run", *mend, "--set", "source.columns.x=y2").is_refusal("'y2'")


def test_a_swap_that_lands_near_a_pole_is_warned_of(read, caplog):
    read("t,lat,lon\n1,-83.7,42.3\n2,-83.7,42.3\n")
    assert caplog.text.count("swapped") == 1


def test_the_mend_for_a_receivers_course_gives_the_yaw(cli, write):
    file = write("log.csv", "t,lat,lon,heading_deg\n1,48,11,30\n")
    mend = cli("inspect", file).err.partition("course, ")[2].split()
    _, out, err = cli("inspect", file, "--json", *mend)
    assert json.loads(out)["streams"]["compass"]["ranges"]["heading deg"][0] == pytest.approx(60)
    assert err == ""


@pytest.mark.parametrize(
    ("header", "gives", "warns"),
    [
        ("beacon,range,rssi", BeaconRanges, False),
        ("Anchor ID,distance (m),tag", BeaconRanges, False),
        ("id,range,peilung", BeaconRanges, True),
        ("beacon,range,bearing", Sightings, False),
    ],
)
def test_ranges_alone_are_beacons_and_with_bearings_landmarks(read, caplog, header, gives, warns):
    first, _ = read(f"t,{header}\n1,7,2.5,0\n1,8,3.5,0\n2,7,2,0\n")
    assert (type(first), first.ids.tolist(), first.ranges.tolist()) == (gives, [7, 8], [2.5, 3.5])
    assert bool(caplog.text) == warns


@pytest.mark.parametrize(
    ("header", "tesla"),
    [
        ("mag_{} (µT)", 1e-6),
        ("m{}_uT", 1e-6),
        ("Magnetometer {} (Gauss)", 1e-4),
        ("magnetic_field.{}", 1),
        ("mag {} [a.u.]", 1),
    ],
)
def test_a_magnetometer_beside_an_imu(read, header, tesla):
    imu, field = read(f"t,gx,gy,gz,{','.join(map(header.format, 'xyz'))}\n1,1,2,3,4,5,6\n")
    assert [*imu.rate, *field.field / tesla] == pytest.approx([1, 2, 3, 4, 5, 6])


def test_files_named_as_sensors_each_become_one_and_the_rest_are_listed(write):
    files = {"imu.csv": GYRO, "imu_mast.csv": GYRO, "odometry.csv": POSES, "truth.csv": POSES}
    files |= {"odom_filtered.csv": POSES, "wheels.csv": "t,left,right\n1,0,0\n", "notes.txt": "x"}
    for name, text in files.items():
        write(f"run/{name}", text)
    source = open_log(Path("run"), {}, "test")
    assert {reading.sensor for reading in source.readings()} == {"imu", "imu_mast", "odometry"}
    assert "rig.odometry_wheels.track_m" in source.notes()[0]
    unread = [channel.name for channel in source.channels() if channel.type == "file"]
    assert unread == ["notes.txt", "odom_filtered.csv", "truth.csv"]


@pytest.mark.parametrize("names", [("indoors", "outdoors"), ("imu_run1", "imu_run2")])
def test_files_that_may_be_of_two_runs_are_refused(cli, write, names):
    for name in names:
        write(f"run/{name}.csv", GYRO)
    assert cli("inspect", "run").is_refusal("two files give 'imu'", *names)


@pytest.mark.parametrize(
    ("name", "sensors"),
    [
        ("uwb-labyrinth", {"odometry", "beacons"}),
        ("nclt-2013-01-10", {"odometry", "gnss", "compass"}),
        ("broad-16", {"imu", "magnetometer"}),
        ("comma2k19", {"odometry", "gnss", "imu"}),
    ],
)
def test_real_folders_open_with_every_column_in_use(data, name, sensors):
    source = open_log(data(name), {}, "test")
    assert source.rig.sensors.keys() == sensors
    assert all(channel.use for channel in source.channels() if channel.type != "folder")
