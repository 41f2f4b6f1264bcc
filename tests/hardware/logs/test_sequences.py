"""The EuRoC and KITTI readers: on the real recordings, and on small copies that are made here."""

import json
import math
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from hardware.logs.formats import open_log

OURS, ALONE = "gyro-vision", "gyro-only"
START_NS = 1_400_000_000_000_000_000
CAMERA = """%YAML:1.0
T_BS:
  cols: 4
  rows: 4
  data: [0, 0, 1, 0.5,  -1, 0, 0, 0,  0, -1, 0, 0.2,  0, 0, 0, 1]
resolution: [64, 48]
camera_model: pinhole
intrinsics: [50, 51, 30, 25] #fu, fv, cu, cv
distortion_model: radial-tangential
distortion_coefficients: [-0.1, 0.01, 0.0, 1e-05]
"""
IMU = """T_BS: {data: [0, -1, 0, 0,  1, 0, 0, 0,  0, 0, 1, 0.1,  0, 0, 0, 1]}
gyroscope_noise_density: 1e-3
gyroscope_random_walk: 0
accelerometer_noise_density: 1.0e+308
"""


def picture(size=(64, 48)):
    return cv2.imencode(".png", np.zeros(size[::-1], np.uint8))[1].tobytes()


@pytest.fixture
def asl(write):
    rows = (f"{START_NS + i * 10**8},0,0,0.1,0,0,9.8\n" for i in range(50))
    write("set/flight/mav0/imu0/data.csv", "#timestamp [ns],wx,wy,wz,ax,ay,az\n" + "".join(rows))
    write("set/flight/mav0/imu0/sensor.yaml", IMU)
    write("set/flight/mav0/cam0/sensor.yaml", CAMERA)
    stamps = [START_NS + i * 25 * 10**7 for i in range(4, 10)]
    write(
        "set/flight/mav0/cam0/data.csv",
        "#timestamp,filename\n" + "".join(f"{s},{s}.png\n" for s in stamps),
    )
    for stamp in stamps:
        write(f"set/flight/mav0/cam0/data/{stamp}.png", picture())
    return Path("set/flight/mav0")


@pytest.fixture
def drive(write):
    stamps = "".join(f"2011-09-26 13:04:32.{i}00000000\n" for i in range(5))
    for i in range(5):
        values = [49 + i * 1e-5, 8, 100, 0.1, 0.2, 0.3, *range(6, 30)]
        write(f"day/drive/oxts/data/{i:010}.txt", " ".join(map(str, values)) + "\n")
        write(f"day/drive/image_02/data/{i:010}.png", picture())
    write("day/drive/oxts/timestamps.txt", stamps)
    write("day/drive/image_02/timestamps.txt", stamps)
    write(
        "day/calib_imu_to_velo.txt",
        "calib_time: 25-May 16:47\nR: 1 0 0 0 1 0 0 0 1\nT: -1 0 -0.5\n",
    )
    write("day/calib_velo_to_cam.txt", "R: 0 -1 0 0 0 -1 1 0 0\nT: 0 0 0\n")
    write(
        "day/calib_cam_to_cam.txt",
        "S_02: 80 60\nK_02: 70 0 40 0 70 30 0 0 1\nD_02: -0.3 0.1 0 0 0\nR_02: 1 0 0 0 1 0 0 0 1\n"
        "T_02: 0.06 0 0\nS_rect_02: 64 48\nR_rect_00: 1 0 0 0 1 0 0 0 1\n"
        "P_rect_02: 50 0 32 3 0 50 24 0 0 0 1 0\n",
    )
    return Path("day/drive")


def read(path, **options):
    source = open_log(Path(path), options, "test")
    readings = list(source.readings())
    return source, [r for r in readings if not r.is_frame], [r for r in readings if r.is_frame]


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("path", ["set", "set/flight", "set/flight/mav0", "set/flight/mav0/cam0"])
def test_an_asl_folder_is_found_from_above_and_below(asl, path, caplog):
    source, samples, frames = read(path)
    assert len(frames) == 6
    assert [round(samples[i].time - START_NS / 1e9, 3) for i in (0, -1)] == [1.0, 2.3]
    assert "source.span=all" in caplog.text
    assert len(read(path, span="all")[1]) == 50
    camera, imu = source.rig.sensors["camera"], source.rig.sensors["imu"]
    # It looks along the vehicle's x, which is the IMU's -y.
    assert camera.directions(np.array([[30.0, 25]]))[0] == pytest.approx([0, -1, 0])
    assert camera.mount.position == pytest.approx([0, -0.5, 0.1])
    given = driftlab.ImuSensor(gyro_noise_rad_s=1e-3)  # figures of 0 and 1e308 are not given
    assert imu.model_dump() == given.model_dump()


def test_missing_and_broken_frames_are_skipped_and_counted(asl, caplog):
    files = sorted((asl / "cam0/data").iterdir())
    for file in files[:2]:
        file.unlink()
    files[3].write_bytes(picture()[:40])
    _, samples, frames = read(asl)
    assert len(frames) == 3
    assert samples[0].time == frames[0].time
    assert "skipped 2 of 6 listed frames" in caplog.text
    assert "skipped 1 frames that cannot be read" in caplog.text


def test_frames_are_loaded_as_they_are_needed(asl):
    readings = open_log(asl, {}, "test").readings()
    next(reading for reading in readings if reading.is_frame)
    sorted((asl / "cam0/data").iterdir())[-1].write_bytes(picture((20, 20)))
    assert [r for r in readings if r.is_frame][-1].pixels.shape == (20, 20, 3)


@pytest.mark.parametrize("spoil", ["rounded", "semicolons", "missing"])
def test_the_frame_list_may_have_been_through_a_spreadsheet(asl, spoil):
    times, path = [frame.time for frame in read(asl)[2]], asl / "cam0/data.csv"
    names = [line.split(",")[1] for line in path.read_text().splitlines()[1:]]
    if spoil == "missing":
        path.unlink()
    else:
        rows = [f"1,4E+18;{n}" if spoil == "rounded" else f'"{n[:-4]}";"{n}"' for n in names]
        path.write_text("\r\n".join(["stamp;file", *rows, ";"]), "utf-16")
    assert [frame.time for frame in read(asl)[2]] == times


def test_truth_and_camera_are_optional(asl, cli, write):
    outcome = cli("replay", asl, "--estimator", OURS, "--json")
    assert "attitude_rmse_deg" not in json.loads(outcome.out)["estimators"][OURS]
    quaternions = Rotation.from_rotvec(np.outer(np.arange(50) / 100, [0, 0, 1])).as_quat()
    rows = (
        f"{START_NS + i * 10**8},0,0,0,{w},{x},{y},{z}\n"
        for i, (x, y, z, w) in enumerate(quaternions)
    )
    write(asl / "state_groundtruth_estimate0/data.csv", "ns,x,y,z,qw,qx,qy,qz\n" + "".join(rows))
    shutil.rmtree(asl / "cam0")
    assert driftlab.replay(asl, ALONE).metrics[ALONE]["attitude_rmse_deg"] < 1e-3
    moved = (asl / "state_groundtruth_estimate0").rename(asl.parent / "groundtruth")
    assert driftlab.replay(asl, ALONE).metrics[ALONE]["attitude_rmse_deg"] < 1e-3
    shutil.copy(moved / "data.csv", moved / "another.csv")
    assert "attitude_rmse_deg" not in driftlab.replay(asl, ALONE).metrics[ALONE]
    assert cli("replay", asl, "--estimator", OURS).is_refusal("needs tracked features", ALONE)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("cam0/sensor.yaml", "radial-tangential", "fov", ["distortion_model", "equidistant"]),
        ("cam0/sensor.yaml", "0, 0, 1, 0.5", "0, 0, 2, 0.5", ["T_BS", "rotation"]),
        ("cam0/sensor.yaml", "[50, 51,", "[50,", ["intrinsics"]),
        ("cam0/sensor.yaml", "[50, 51,", "[-50, 51,", ["focal_px"]),
        ("cam0/data.csv", ",1400000001250000000.png", "", ["line 3"]),
        ("imu0/data.csv", "00,0,0,0.1", "00,0,0.1", ["line 2", "6 values"]),
        ("imu0/data.csv", "\n14", "\n1.4", ["whole nanoseconds"]),
    ],
)
def test_a_bad_asl_file_is_refused(asl, cli, file, old, new, words):
    edit(asl / file, old, new)
    assert cli("replay", asl, "--estimator", OURS).is_refusal(file, *words)


def test_other_faults_of_an_asl_folder_are_named(asl, cli):
    words = "--estimator", OURS, "--set", "source.span=all"
    assert cli("replay", asl, *words, "--set", "source.camera=cam1").is_refusal("'cam1'", "cam0")
    edit(asl / "cam0/sensor.yaml", "[64, 48]", "[640, 480]")
    assert cli("replay", asl, *words).is_refusal("64 x 48", "640 x 480")
    edit(asl / "imu0/data.csv", "\n14", "\n13")
    assert cli("replay", asl, *words).is_refusal("do not overlap")
    shutil.copytree("set/flight", "set/another")
    assert cli("replay", "set", *words).is_refusal("holds 2 sequences")


@pytest.mark.parametrize("path", ["day", "day/drive", "day/drive/oxts"])
def test_a_kitti_drive_is_found_from_above_and_below(drive, path):
    source, samples, frames = read(path)
    assert (len(samples), len(frames)) == (5, 5)
    assert samples[1].time == pytest.approx(1317042272.1, abs=1e-6)
    assert [*samples[0].rate, *samples[0].force] == [17, 18, 19, 11, 12, 13]
    camera, truth = source.rig.sensors["camera"], source.truth().trajectory
    assert camera.mount.position == pytest.approx([1, 0.06, 0.5])
    assert camera.directions(np.array([[82.0, 24]]))[0] == pytest.approx([0.5**0.5, -(0.5**0.5), 0])
    assert truth.positions[1] == pytest.approx([0, 1.113, 0], abs=1e-3)
    assert Rotation.from_quat(truth.quaternions[0]).as_euler("ZYX") == pytest.approx(
        [0.3, 0.2, 0.1]
    )


def test_an_unrectified_drive_gets_the_lens_with_distortion(drive, caplog):
    for file in (drive / "image_02/data").iterdir():
        file.write_bytes(picture((80, 60)))
    (drive / "oxts/data/0000000002.txt").unlink()
    source, samples, _ = read(drive)
    assert source.rig.sensors["camera"].distortion == (-0.3, 0.1, 0, 0, 0)
    assert len(samples) == 4
    assert "skipped 1 samples" in caplog.text


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("oxts/timestamps.txt", "32.3", "72.3", ["line 4", "2011-09-26 13:04:32"]),
        ("oxts/data/0000000001.txt", " 29", "", ["30 values"]),
        ("../calib_velo_to_cam.txt", "T: 0 0 0", "", ["T should be 3 numbers"]),
        ("../calib_cam_to_cam.txt", "64 48", "65 48", ["same day"]),
    ],
)
def test_a_bad_kitti_file_is_refused(drive, cli, file, old, new, words):
    edit(drive / file, old, new)
    assert cli("replay", drive, "--estimator", OURS).is_refusal(Path(file).name, *words)


def test_euroc_from_its_images(data, cli):
    truth = data("euroc-v101/groundtruth/V1_01_easy.csv")
    outcome = cli("replay", data("euroc-v101"), "--estimator", OURS, "--truth", truth, "--json")
    metrics = json.loads(outcome.out)["estimators"]
    assert metrics[OURS]["attitude_rmse_deg"] < 1.5
    assert metrics[ALONE]["attitude_rmse_deg"] == pytest.approx(11.2, abs=0.1)
    assert "s that have frames, of the IMU's 145.6 s" in outcome.err


def test_kitti_comes_to_no_harm_and_sheds_an_injected_bias(data):
    metrics = driftlab.replay(data("kitti-raw-0005"), OURS).metrics
    assert metrics[ALONE]["attitude_rmse_deg"] == pytest.approx(1.03, abs=0.01)
    assert metrics[OURS]["attitude_rmse_deg"] < 1.1 * metrics[ALONE]["attitude_rmse_deg"]

    source = open_log(data("kitti-raw-0005"), {}, "test")
    clean, bias = source.raw_readings(), math.radians(1) * np.array([1, -1, 1])
    source.raw_readings = lambda: (
        r if r.is_frame else driftlab.Imu(r.time, r.sensor, r.rate + bias, r.force) for r in clean
    )
    metrics = driftlab.replay(source, OURS).metrics
    assert metrics[ALONE]["attitude_rmse_deg"] > 10
    assert metrics[OURS]["attitude_rmse_deg"] < 2
