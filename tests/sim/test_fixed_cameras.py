"""The lens, the simulated fixed cameras, the blob front end and the calibration file."""

import math
from pathlib import Path

import cv2
import numpy as np
import pytest

import driftlab
from driftcore.sensors import CameraPlacement
from estimators.frontends.vision.blobs import BlobFinder
from tests.support import numeric_jacobian, readings_of, simulate

DISTORTIONS = [(), (-0.28, 0.07, 2e-3, -1e-3), (0.4, -0.1, 1e-3, 2e-3, 0.02, 0.7, -0.05, 0.01)]
POSE = {"x_m": -3, "y_m": 0.5, "z_m": 2.6, "yaw_deg": -5, "tilt_deg": 35, "roll_deg": 3}
EXACT = {"kind": "fixed-camera", "pose": POSE, "distortion": [-0.2, 0.05], "noise_scale": 0}


def opencv_pixels(points, lens, pose):
    rvec, tvec = cv2.Rodrigues(pose.rotation.T)[0], -pose.rotation.T @ pose.position
    terms = np.array([*lens.distortion, *[0.0] * 8][:8])
    return cv2.projectPoints(np.array(points, float), rvec, tvec, lens.matrix, terms)[0][:, 0]


def first_look(camera, **keys):
    return readings_of(simulate(duration_s=0.1, sensors={"eye": camera}, **keys), "eye")[0]


@pytest.mark.parametrize("distortion", DISTORTIONS)
def test_the_lens_is_opencvs(distortion):
    lens = driftlab.FixedCamera(
        size_px=(752, 480), focal_px=(460, 455), centre_px=(367, 248), distortion=distortion
    )
    rays = np.random.default_rng(0).uniform(-0.7, 0.7, (50, 2))
    origin = driftlab.CameraPose(np.zeros(3), np.eye(3))
    pixels = opencv_pixels(np.column_stack([rays, np.ones(50)]), lens, origin)
    assert lens.pixels(rays) == pytest.approx(pixels)
    back, jacobians = lens.rays(pixels)
    assert back == pytest.approx(rays, abs=1e-9)
    slope = numeric_jacobian(lambda ray: lens.pixels(ray[None])[0], rays[0])
    assert jacobians[0] == pytest.approx(slope, rel=1e-5, abs=1e-5)


def test_a_ray_beyond_the_fold_of_the_lens_does_not_come_back_into_the_image():
    lens = driftlab.FixedCamera(size_px=(640, 480), focal_px=500, distortion=(-0.2,))
    assert np.isnan(lens.pixels(np.array([[2.1, 0.0], [2.3, 0.0]]))).all()
    assert np.isnan(lens.rays(np.array([[5000.0, 0.0], [math.nan, 1.0]]))[0]).all()


def test_a_level_camera_is_equation_6():
    pose = CameraPlacement(z_m=1, yaw_deg=30).pose
    sin, cos = 0.5, math.sqrt(0.75)
    assert pytest.approx(np.array([[sin, -cos, 0], [0, 0, -1], [cos, sin, 0]])) == pose.rotation.T


@pytest.mark.parametrize(
    "pose", [POSE, {"x_m": -6, "z_m": 0.9}, {"x_m": 0.4, "y_m": 0.3, "z_m": 3, "tilt_deg": 90}]
)
def test_a_lamp_is_where_opencv_projects_it(pose):
    lamp = {"target_size_m": [0, 0], "target_height_m": 0.5, "mount": {"x_m": 0.2}, "pose": pose}
    robot = simulate(
        duration_s=0.1, sensors={"eye": EXACT | lamp}, robot={"start": {"yaw_deg": 90}}
    )
    (blobs,) = robot.readings()
    expected = opencv_pixels(
        [[0, 0.2, 0.5]], robot.rig.sensors["eye"], robot.truth().cameras["eye"]
    )
    assert blobs.pixels == pytest.approx(expected)


@pytest.mark.parametrize("pose", [POSE, {"x_m": 0.5, "y_m": 0.3, "z_m": 2.6, "tilt_deg": 90}])
def test_a_blob_is_the_centroid_of_what_is_rendered(pose):
    blobs = first_look(EXACT | {"pose": pose})
    image = first_look(EXACT | {"pose": pose, "output": "frames"}).pixels.astype(int)
    rows, columns = np.nonzero(image[..., 2] > image[..., 0] + 50)  # the robot is orange
    assert blobs.pixels[0] == pytest.approx([columns.mean(), rows.mean()], abs=0.2)
    assert blobs.areas[0] == pytest.approx(len(rows), rel=0.03)


def test_walls_and_people_hide_the_robot_by_their_height():
    def wall(top):
        return {"walls": [{"points_m": [[-1, -2], [-1, 2]], "top_m": top}]}

    assert len(first_look(EXACT, world=wall(0.8)).areas) == 1
    assert len(first_look(EXACT, world=wall(1.2)).areas) == 0
    alone = first_look(EXACT).areas[0]
    for y, count in (0.1, 1), (1.0, 2):
        areas = first_look(EXACT, movers=[{"waypoints_m": [[-0.6, y]], "height_m": 1.2}]).areas
        assert (len(areas), alone in areas) == (count, count == 2)


def test_noise_misses_and_false_blobs_follow_their_settings():
    keys = {"noise_scale": 1, "miss_probability": 0.2, "false_per_reading": 0.5, "rate_hz": 100}
    looks = readings_of(simulate(duration_s=20, sensors={"eye": EXACT | keys}), "eye")
    true = first_look(EXACT)
    pixels = np.vstack([look.pixels for look in looks])
    is_robot = np.concatenate([look.areas for look in looks]) == true.areas[0]
    assert is_robot.sum() / len(looks) == pytest.approx(0.8, abs=0.03)
    assert (~is_robot).sum() / len(looks) == pytest.approx(0.5, abs=0.05)
    assert (pixels[is_robot] - true.pixels).std(axis=0) == pytest.approx([2, 2], rel=0.06)


def test_a_robot_that_stops_stays_where_it_is_and_leaves_no_ghost():
    drive = {"duration_s": 4, "forward_m_s": 0.3}
    keys = {
        "duration_s": 44,
        "robot": {
            "start": {"y_m": -0.8, "yaw_deg": 70},
            "commands": [drive, {"duration_s": 36}, drive],
        },
    }
    robot = simulate(sensors={"eye": EXACT | {"output": "frames", "noise_scale": 1}}, **keys)
    finder = BlobFinder(robot.rig.sensors["eye"])
    exact = simulate(sensors={"eye": EXACT}, **keys)
    for image, true in zip(robot.readings(), exact.readings(), strict=True):
        found = finder(image)
        if image.time > 3:  # it has left the spot where the first frame had it
            assert found.pixels == pytest.approx(true.pixels, abs=2), image.time  # a blob sigma


@pytest.mark.parametrize(("wait_s", "yaw_deg"), [(0.01, 70), (1, 180)])
def test_a_robot_that_sets_off_in_view_is_not_reported_with_its_ghost(wait_s, yaw_deg):
    commands = [{"duration_s": wait_s}, {"duration_s": 4, "forward_m_s": 0.4}]
    start = {"y_m": -0.8, "yaw_deg": yaw_deg}
    keys = {"duration_s": 4, "robot": {"start": start, "commands": commands}}
    robot = simulate(sensors={"eye": EXACT | {"output": "frames", "noise_scale": 1}}, **keys)
    found = map(BlobFinder(robot.rig.sensors["eye"]), robot.readings())
    exact = simulate(sensors={"eye": EXACT}, **keys).readings()
    errors = np.vstack([a.pixels - b.pixels for a, b in zip(found, exact, strict=True)])
    is_robot = np.hypot(*errors.T) < 2
    assert is_robot.sum() >= 4
    assert (~is_robot).sum() <= 2  # a stray fragment makes no trail


def test_the_light_being_switched_gives_no_blobs():
    camera = driftlab.FixedCamera(size_px=(160, 120), focal_px=100, output="frames")
    room = np.random.default_rng(0).integers(40, 100, (120, 160, 3), np.uint8)
    finder = BlobFinder(camera)
    frames = [room] * 5 + [room * 2] * 5
    assert not any(len(finder(driftlab.Image(i, "eye", f)).areas) for i, f in enumerate(frames))
    with pytest.raises(driftlab.InputError, match=r"eye: its frames are 80 x 120.*size_px"):
        finder(driftlab.Image(11, "eye", room[:, :80]))


@pytest.mark.slow
def test_the_front_end_finds_cars_and_not_trees(data):
    video = cv2.VideoCapture(str(data("fixed-camera-video/video03.avi")))
    finder = BlobFinder(driftlab.FixedCamera(size_px=(320, 240), focal_px=300, output="frames"))
    found = []
    while (frame := video.read()[1]) is not None:
        found.append(finder(driftlab.Image(len(found) / 30, "road", frame)).pixels)
    # Model-labelled from the frames: the carriageway, and the cars in the clear in two of them.
    road = np.array([(-20, 240), (-20, 170), (215, 0), (290, 0), (270, 240)], np.float32)
    on_road = [cv2.pointPolygonTest(road, tuple(p), False) >= 0 for p in np.vstack(found).tolist()]
    assert len(on_road) > 2000
    assert np.mean(on_road) > 0.995
    cars = {399: [(157, 87)], 799: [(153, 94), (223, 121), (189, 51)]}
    for index, places in cars.items():
        for place in places:
            assert np.hypot(*(found[index] - place).T).min() < 10


FOREIGN = """%YAML:1.0
---
cameras:
  - name: north
    rvec: !!opencv-matrix
      rows: 3
      cols: 1
      dt: d
      data: [ 3.14159265, 0., 0. ]
    tvec: [ -1., 2., 2.5e+00 ]
"""


def test_a_calibration_from_elsewhere_needs_only_names_and_poses(write):
    cameras = driftlab.load_cameras(write("c.yaml", FOREIGN.replace("\n", "\r\n").encode("utf-16")))
    assert cameras.calibrated == ["north"]
    assert cameras.poses["north"].position == pytest.approx([1, 2, 2.5])
    assert np.diag(cameras.covariance("north")) ** 0.5 == pytest.approx(
        [0.02] * 3 + [math.radians(0.3)] * 3
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FOREIGN.replace("2.5e+00", "250"), ["'north' would be 250 m above", "metres"]),
        (FOREIGN.replace("2.5e+00", ".nan"), ["cameras.0.tvec.2", "finite"]),
        (FOREIGN.replace(", 2.5e+00", ""), ["cameras.0.tvec", "3"]),
        (FOREIGN.replace("tvec", "t"), ["cameras.0", "both rvec and tvec"]),
        (FOREIGN.replace("north", "nord"), ["'nord'", "did you mean 'north'"]),
        (FOREIGN + FOREIGN.partition("cameras:")[2], ["2 cameras are called 'north'"]),
        (FOREIGN + "joint_covariance: [1, 2]", ["delete joint_covariance"]),
        (FOREIGN + "format: 2", ["format 2", "upgrade"]),
        (FOREIGN + "  ]", ["line 11"]),
        ("", ["table"]),
    ],
)
def test_a_bad_calibration_is_refused(cli, write, text, words):
    path = write("c.yaml", text)
    assert cli("room-cameras", "--set", f"prior.calibration={path}").is_refusal("c.yaml", *words)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('events=[{kind="knock",at_s=1,sensor="odometry"}]', ["unknown fixed camera 'odometry'"]),
        ("prior.cameras.nort.z_m=2", ["prior.cameras", "did you mean 'north'"]),
        ("prior.guess_cameras=false", ["camera-network-paper needs a guess", "prior.cameras"]),
        ("prior.start_known=false", ["camera-network-paper needs the robot's start"]),
        ("estimators.camera-network.calibrate=false", ["prior.calibration"]),
        ("sensors.north.pose.z_m=0", ["sensors.north.pose.z_m"]),
        ("sensors.north.distortion=[0,0,0,0,0,0,0,0,0]", ["at most k1"]),
    ],
)
def test_bad_settings_are_refused(cli, setting, words):
    assert cli("room-cameras", "--set", setting).is_refusal(*words)
