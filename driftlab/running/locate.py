"""The `locate` command: global localization from one mirror image, with a picture of the fit."""

import math
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import shapely

from driftcore.arrays import Floats
from driftcore.errors import InputError
from driftcore.geometry.planar import Pose, polar_to_points
from driftcore.interfaces.estimate import Health
from driftcore.io.images import read_image
from driftcore.sensors import Image, LineScan, MirrorCamera, Odometer
from driftcore.sensors.rig import Rig, load_rig
from driftlab.running.api import load_map, make_estimator
from driftlab.running.run_folder import fresh_folder
from estimators.frontends.registry import find_lines
from estimators.mcl.search import search
from estimators.mcl.sensor_model import HeadingBand, MapModel, scan_points
from worlds.prior_maps import points_along

# An image with fewer line points is refused; chosen.
_LEAST_POINTS = 8
# How often the filter gets the one scan, since it searches several times before it trusts a pose;
# chosen.
_UPDATES = 5
# The factor by which the picture is enlarged, so that its marks can be seen.
_ZOOM = 2


class Location(NamedTuple):
    pose: Pose
    health: Health
    points: int
    residual_m: float
    """The median distance of the line points from the map's lines."""
    rival: float
    """How many points the best other pose fits, as a share of those that this one does."""


def locate_image(
    image_path: Path, rig_path: Path, map_name: str, out: Path | None
) -> tuple[Location, Path]:
    """The location, and where its picture went."""
    cameras = load_rig(rig_path).of_type(MirrorCamera)
    if not cameras:
        raise InputError(f"{rig_path}: has no mirror camera; add [sensors.mirror]")
    camera, prior = next(iter(cameras.values())), load_map(map_name)
    if prior.lines is None:
        raise InputError(f"{map_name}: has no painted lines; name a field with --map")
    if out and (out.exists() or out.suffix.lower() not in (".png", ".jpg", ".jpeg", ".bmp")):
        raise InputError(f"{out}: should be a new file that ends in .png, .jpg or .bmp")
    pixels = read_image(image_path)
    scan = find_lines(Image(0.0, "mirror", pixels), camera)
    if len(scan.ranges) < _LEAST_POINTS:
        raise InputError(
            f"{image_path}: shows only {len(scan.ranges)} points of white on green; "
            f"check that the carpet looks green, and the centre, radii and mask in {rig_path}"
        )

    rig = Rig(sensors={"odometry": Odometer(), "mirror": camera})
    mcl = make_estimator("mcl", rig, prior, max_points=len(scan.ranges))
    for _ in range(_UPDATES):
        mcl.update(scan)
    estimate = mcl.estimate()
    assert estimate.pose is not None
    sensor_pose = estimate.pose.compose(camera.mount.pose)
    points = shapely.points(sensor_pose.to_world(polar_to_points(scan.ranges, scan.bearings)))
    residuals = shapely.distance(
        points, shapely.multilinestrings(prior.lines.segments.reshape(-1, 2, 2))
    )

    laid_out = scan_points(scan, camera, camera.range_noise, len(points))
    rival = _rival(MapModel(prior.lines), laid_out, estimate.pose)

    out = out or fresh_folder(f"locate-{image_path.stem}") / "fit.png"
    field = sensor_pose.to_local(points_along(prior.lines.segments, 0.02)[0])
    _save(out, _draw(pixels, camera, field, scan))
    return Location(
        estimate.pose, estimate.health, len(points), float(np.median(residuals)), rival
    ), out


def _rival(model: MapModel, scan: Floats, pose: Pose) -> float:
    ours = np.array(pose)
    sides = [pose, Pose(*model.flipped(ours))] if model.is_symmetric else [pose]
    others = [
        fit.inliers
        for fit in search(scan, model, HeadingBand(), np.random.default_rng(0))
        if all(math.hypot(*side.motion_to(Pose(*fit.pose))) > 1 for side in sides)
    ]
    return max(others, default=0.0) / max(
        model.refine(ours, ours, np.eye(3), scan, 0.0).inliers, 1.0
    )


def _draw(pixels: np.ndarray, camera: MirrorCamera, field: Floats, scan: LineScan) -> np.ndarray:
    """The map's lines in magenta, and the points that were found as black rings."""
    picture = cv2.resize(pixels, None, fx=_ZOOM, fy=_ZOOM, interpolation=cv2.INTER_CUBIC)
    found = polar_to_points(scan.ranges, scan.bearings)
    for points, radius, colour in (field, 1, (255, 0, 255)), (found, 4, (0, 0, 0)):
        places = (camera.to_pixels(points) + 0.5) * _ZOOM
        for column, row in places[np.isfinite(places).all(axis=1)].astype(int).tolist():
            cv2.circle(picture, (column, row), radius, colour, 1, cv2.LINE_AA)
    return picture


def _save(path: Path, picture: np.ndarray) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(cv2.imencode(path.suffix, picture)[1].tobytes())
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); give another --out"
        ) from None
