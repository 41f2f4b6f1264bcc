"""The equidistant lens, from the files that state one, and in use."""

import cv2
import numpy as np
import pytest

import driftlab
from hardware.logs.formats import open_log
from hardware.ros.bags import Bag, BagOptions
from tests.support.bags import header, write_bag

BEND = -0.05, 0.04, -0.03, 0.006
FISHEYE = {"distortion_model": "equidistant", "distortion": BEND}


def bag_with(model, bend, topic="/eye/image_raw"):
    size = {"header": header(1, "eye"), "width": 32, "height": 16}
    lens = {"k": [20, 0, 15, 0, 21, 8, 0, 0, 1], "d": bend, "distortion_model": model}
    lens["p"] = [9, 0, 15, 0, 0, 9, 8, 0, 0, 0, 1, 0]
    image = {"encoding": "mono8", "step": 32, "data": [0] * 512}
    messages = [
        (1, "/eye/camera_info", "sensor_msgs/msg/CameraInfo", size | lens),
        (1, topic, "sensor_msgs/msg/Image", size | image),
    ]
    return open_log(write_bag(messages), {}, "test").rig.sensors["camera"]


@pytest.mark.parametrize(("model", "spare"), [("equidistant", ()), ("Kannala Brandt4", (0,))])
def test_a_bag_gives_one(model, spare):
    camera = bag_with(model, BEND + spare)
    assert (camera.is_fisheye, camera.distortion, camera.focal_px) == (True, BEND, (20, 21))


def test_a_rectified_image_of_one_is_a_pinholes():
    camera = bag_with("equidistant", BEND, "/eye/image_rect")
    assert (camera.is_fisheye, camera.distortion, camera.focal_px) == (False, (), (9, 9))


def test_eurocs_layout_gives_one(write):
    write("mav0/imu0/data.csv", "".join(f"14000000000{k}0000000,0,0,0,0,0,9.8\n" for k in range(5)))
    write("mav0/cam0/data.csv", "1400000000010000000,a.png\n")
    write(
        "mav0/cam0/sensor.yaml",
        f"T_BS: {{data: {np.eye(4).ravel().tolist()}}}\nresolution: [512, 512]\n"
        "intrinsics: [190, 191, 255, 257]\ndistortion_model: equidistant\n"
        f"distortion_coefficients: {list(BEND)}\n",
    )
    camera = open_log(write("mav0/cam0/data/a.png", "").parents[2], {}, "test").rig.sensors[
        "camera"
    ]
    rays = np.array([[2.0, -1]])
    matrix = np.array([[190.0, 0, 255], [0, 191, 257], [0, 0, 1]])
    expected = cv2.fisheye.distortPoints(rays[None], matrix, np.array(BEND))[0]
    assert camera.pixels(rays) == pytest.approx(expected)


def test_a_fifth_coefficient_is_refused(cli):
    keys = "sensors.camera.distortion_model=equidistant", "sensors.camera.distortion=[0,0,0,0,1]"
    assert cli("imu-curve", "--set", keys[0], "--set", keys[1]).is_refusal("k4", "equidistant")


def test_it_is_rendered_dark_outside_its_circle_and_is_recorded_as_equidistant():
    lens = FISHEYE | {"size_px": [64, 48], "focal_px": 20, "noise_scale": 0}
    keys = {f"sensors.camera.{key}": value for key, value in lens.items()}
    keys |= {"duration_s": 0.1, "limits": []}
    run = driftlab.run("imu-curve", estimators="gyro-only", overrides=keys, out="out", record=True)
    bag = Bag(run.folder / "recording.mcap", BagOptions())
    assert bag.rig.sensors["camera"].model_dump(include=set(FISHEYE)) == FISHEYE
    pixels = next(r for r in bag.readings() if r.sensor == "camera").pixels
    assert (pixels[0, 0].max(), pixels[8:40, 16:48].min() > 0) == (0, True)


def test_gyro_vision_needs_the_right_model_and_works_with_it():
    lens = FISHEYE | {"focal_px": 220, "output": "features"}
    keys = {f"sensors.camera.{key}": value for key, value in lens.items()} | {"duration_s": 8}
    wrong = {"rig.camera.distortion_model": "radial-tangential", "rig.camera.distortion": []}
    errors = [
        driftlab.run("imu-curve", estimators="gyro-vision", overrides=keys | changes).metrics[
            "gyro-vision"
        ]["attitude_rmse_deg"]
        for changes in ({}, wrong)
    ]
    assert errors[0] < min(0.3, errors[1] / 2)
