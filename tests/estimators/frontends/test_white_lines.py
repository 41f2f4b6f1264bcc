"""From mirror images, rendered and real, to line points and poses."""

import json
import math
import re
from pathlib import Path

import cv2
import numpy as np
import pytest
import shapely

import driftlab
from driftcore.geometry.planar import polar_to_points
from driftlab import Health, Image, LineScan, MirrorCamera, Pose
from driftlab.running.locate import locate_image
from tests.support import ROOT, readings_of

CAMERA = MirrorCamera(centre_px=(150, 120), table={"radii_px": (10, 110), "ranges_m": (0.5, 3.0)})
GREEN, WHITE = (50, 130, 60), (220, 220, 220)


def rendered(seed=0, **mirror):
    keys = {f"sensors.mirror.{key}": value for key, value in mirror.items()}
    keys |= {
        "duration_s": 0.04,
        "movers.0.count": 9,
        "robot.start": {"x_m": 6, "y_m": 2.5, "yaw_deg": 20},
    }
    robot = driftlab.simulate("msl-camera", seed=seed, overrides=keys)
    (image,) = readings_of(robot, "mirror")
    return (
        image,
        robot.rig.sensors["mirror"],
        Pose(*robot.truth().trajectory.poses[-1]),
        robot.prior,
    )


def ring(floor=GREEN, colour=WHITE, thickness=5, radius=70):
    pixels = np.full((240, 300, 3), floor, dtype=np.uint8)
    return cv2.circle(pixels, (150, 120), radius, colour, thickness, cv2.LINE_AA)


def assert_near_or_mirrored(pose, reference, metres=0.25, degrees=3):
    errors = [reference.motion_to(Pose(0, 0, turn).compose(pose)) for turn in (0, math.pi)]
    error = min(errors, key=lambda error: abs(error.yaw))
    assert math.hypot(error.x, error.y) <= metres
    assert abs(math.degrees(error.yaw)) <= degrees


def test_a_drawn_ring_is_found_at_its_range():
    scan = driftlab.find_lines(Image(0, "mirror", ring()), CAMERA)
    assert scan.ranges == pytest.approx([2.0] * 180, abs=0.015)


@pytest.mark.parametrize(
    "pixels",
    [
        ring(floor=(90, 90, 90)),
        ring(floor=(150, 70, 40)),
        ring(colour=(0, 140, 255)),
        ring(colour=(80, 208, 96)),
        ring(thickness=40),
        cv2.circle(ring(colour=(20, 20, 20), thickness=40), (150, 120), 70, WHITE, 5),
        ring(floor=(0, 0, 0), colour=(0, 0, 0)),
    ],
    ids=["grey floor", "blue floor", "orange", "sunlight", "a board", "on a robot", "dark"],
)
def test_only_thin_white_on_green_is_taken(pixels):
    assert len(driftlab.find_lines(Image(0, "mirror", pixels), CAMERA).ranges) == 0


def test_a_mask_hides_its_part_and_the_top_of_the_image_is_left():
    mask = np.full((240, 300, 3), 255, dtype=np.uint8)
    mask[120:] = 0
    cv2.imwrite("mask.png", mask)
    for flipped, sign in (False, 1), (True, -1):
        camera = CAMERA.model_copy(
            update={"mask": str(Path("mask.png").resolve()), "flipped": flipped}
        )
        bearings = driftlab.find_lines(Image(0, "mirror", ring()), camera).bearings
        assert (len(bearings), set(np.sign(bearings))) == (89, {sign})


@pytest.mark.parametrize(
    "mirror",
    [
        {},
        {"brightness": 0.4},
        {"brightness": 1.6},
        {"uneven_light": 0.7},
        {"pixel_sigma": 8},
        {"flipped": True, "mount": {"x_m": 0.1, "yaw_deg": 70}},
        {"table": {"radii_px": [15, 100, 180, 230], "ranges_m": [0.2, 1.2, 3, 6]}},
    ],
    ids=str,
)
def test_rendered_lines_are_found_where_they_are_in_any_light(mirror):
    image, camera, pose, prior = rendered(step_deg=2, **mirror)
    scan = driftlab.find_lines(image, camera)
    points = pose.compose(camera.mount.pose).to_world(polar_to_points(scan.ranges, scan.bearings))
    errors = shapely.distance(
        shapely.points(points), shapely.multilinestrings(prior.lines.segments.reshape(-1, 2, 2))
    )
    assert len(errors) > 80
    assert np.median(errors) < 0.01
    assert np.mean(errors > 0.1) < 0.03


def test_one_command_locates_an_image_with_the_example_rig(cli):
    image, _, pose, _ = rendered()
    cv2.imwrite("my frame.png", image.pixels)
    words = (
        "locate",
        "my frame.png",
        "--rig",
        ROOT / "examples/mirror_camera.toml",
        "--out",
        "fit.png",
    )
    outcome = cli(*words)
    x, y, yaw = map(float, re.findall(r"-?\d+\.\d+", outcome.out)[:3])
    assert_near_or_mirrored(Pose(x, y, math.radians(yaw)), pose, 0.03, 0.3)
    assert "ambiguous" in outcome.out
    assert cv2.imread("fit.png").shape == (960, 1280, 3)
    assert cli(*words).is_refusal("fit.png", "new file")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("centre_px = [150, 120]", ["sensors.mirror", "table or a curve"]),
        (
            "centre_px = [150, 120]\ntable = {radii_px = [1, 9, 9], ranges_m = [1, 2, 3]}",
            ["9 follows 9"],
        ),
        ("centre_px = [150, 120]\ntable = {radii_px = [9, 99], ranges_m = [500, 3000]}", ["units"]),
        (
            "centre_px = [900, 120]\ncurve = {scale_m = 2, slope_per_px = 0.01}",
            ["outside the image"],
        ),
        (
            "size_px = [600, 480]\ncentre_px = [9, 9]\ncurve = {scale_m = 2, slope_per_px = 0.01}",
            ["300 x 240", "size_px"],
        ),
        (
            "centre_px = [150, 120]\ncurve = {scale_m = 2, slope_per_px = 0.01}\nmask = 'm.png'",
            ["m.png", "300 x 240"],
        ),
        (
            "centre_px = [150, 120]\ncurve = {scale_m = 20, slope_per_px = 0.01}",
            ["only 0 points"],
        ),
    ],
)
def test_a_bad_calibration_is_one_line(cli, write, keys, words):
    cv2.imwrite("frame.png", ring())
    cv2.imwrite("m.png", ring()[:100])
    write("rig.toml", f"[sensors.mirror]\n{keys}")
    assert cli("locate", "frame.png", "--rig", "rig.toml").is_refusal(*words)


def test_the_nubot_frame(data, write):
    rig = write(
        "rig.toml",
        "[sensors.mirror]\ncentre_px = [229.52, 226.86]\nmin_radius_px = 31\nmax_radius_px = 220\n"
        "curve = { scale_m = 1.78805, slope_per_px = 0.00704822 }",
    )
    location, _ = locate_image(data("msl-nubot-omni/pic_save2.bmp"), rig, "msl-18x12", None)
    assert_near_or_mirrored(location.pose, Pose(3.00, -3.21, -0.02))
    assert (location.health, location.residual_m < 0.05) == (Health.AMBIGUOUS, True)


@pytest.mark.parametrize("cast", [(1, 1, 1.2), (1.2, 1, 1), (0.8, 1, 1.1), (0.5, 0.5, 0.5)])
def test_a_colour_cast_does_not_blind_the_finder(data, cast):
    camera = MirrorCamera(
        centre_px=(229.52, 226.86),
        curve={"scale_m": 1.78805, "slope_per_px": 0.00704822},
        min_radius_px=31,
    )
    pixels = cv2.imread(str(data("msl-nubot-omni/pic_save2.bmp"))) * 0.8 * cast
    assert len(driftlab.find_lines(Image(0, "mirror", pixels.astype(np.uint8)), camera).ranges) > 70


@pytest.mark.parametrize("seed", range(3))
def test_the_falcons_points(data, seed):
    file = data("msl-falcons-linepoints/test3_grabs_r5_20191219_210335_bad_init.json")
    x, y = np.array(
        [(p["x"], p["y"]) for p in json.loads(file.read_text())["Input"]["landmarks"]]
    ).T
    rig = driftlab.Rig(
        sensors={"wheels": driftlab.Odometer(), "eye": driftlab.LineSensor(max_range_m=9)}
    )
    mcl = driftlab.make_estimator("mcl", rig, driftlab.load_map("msl-18x12"), seed=seed)
    mcl.update(LineScan(0, "eye", np.hypot(x, y), np.arctan2(y, x)))
    theirs = Pose(0, 0, -math.pi / 2).compose(Pose(0.596, 3.004, 1.737))  # their y is our x
    assert_near_or_mirrored(mcl.estimate().pose, theirs)


def test_the_minho_frames(data, write):
    folder = data("msl-minho-omni")
    metres, radii, centre = (folder / "Robot1/visionparams.cfg").read_text().splitlines()[:3]
    rig = write(
        "rig.toml",
        f"[sensors.mirror]\ncentre_px = [{centre}]\nmask = '{folder}/Robot1/mask.png'\n"
        f"mask_rgb = [255, 0, 0]\ntable = {{ radii_px = [{radii}], ranges_m = [{metres}] }}",
    )
    field = str(write("field.toml", "field.width_m = 12.5"))
    crude_fits = {
        0: Pose(7.86, -4.63, 0.72),
        2: Pose(7.51, 2.38, 0.83),
        6: Pose(5.54, 0.36, 0.85),
        8: Pose(5.47, -3.98, 0.83),
        14: Pose(1.22, -3.55, 0.87),
    }
    for frame, crude in crude_fits.items():
        location, _ = locate_image(folder / f"Images/{frame}.png", rig, field, None)
        assert location.points >= 30
        assert location.residual_m <= 0.12
        assert_near_or_mirrored(location.pose, crude, 0.3, 4)
