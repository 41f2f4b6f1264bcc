"""Draws one sensor's latest readings into a panel."""

import math
from collections.abc import Mapping, Sequence

import cv2
import numpy as np
import pygame

from driftcore import sensors as kinds
from driftcore.arrays import Floats
from driftcore.geometry.lens import Lens
from driftcore.geometry.planar import polar_to_points, wrap
from driftcore.sensors import MirrorCamera, Reading, Scanner, Sensor
from driftcore.sensors.gnss import GBAS_FIX
from driftlab.display.labels import colour_of
from driftlab.display.map_shapes import round_step, usual_top
from driftlab.display.reading_series import (
    FIX_STATUSES,
    Series,
    east_and_north,
    field_shares,
    has_series,
    series_of,
    usable_fixes,
)
from driftlab.display.viewer.drawing.canvas import (
    GRID,
    GROUND,
    MEASURED,
    QUIET,
    TEXT,
    WARNING,
    Canvas,
)
from driftlab.display.viewer.drawing.fates import colour_of_fate, draw_sightings
from driftlab.display.viewer.drawing.scene import Scene
from driftlab.display.viewer.past.sensed import ShrunkImage

# Landmarks' ids are written only up to this many sightings; chosen to keep them legible.
_MOST_IDS = 12
# How many of the latest fixes a panel shows; chosen so that their scatter can be seen.
_MOST_FIXES = 50
# Pixels that are kept free below a trace for its label.
_LABEL = 16

Latest = Mapping[type[Reading], Reading]


def is_wide(sensor: Sensor) -> bool:
    return sensor.gives in (kinds.DisparityImage, kinds.ImagePair)


def draw_sensor(canvas: Canvas, scene: Scene, name: str) -> None:
    """By the most telling of its streams; the others are drawn over that."""
    sensor, sensed = scene.past.setting.rig.sensors[name], scene.moment.sensed
    latest, recent = sensed.latest.get(name, {}), sensed.recent.get(name, ())
    for reading in latest.values():
        match reading:
            case kinds.DisparityImage():
                return _panorama(canvas, reading, latest.get(kinds.RangeScan))
            case kinds.Image() | kinds.Blobs() | kinds.Features():
                return _frame(canvas, sensor, latest, recent)
            case kinds.Scan() | kinds.Sightings():
                return _from_above(canvas, scene, reading, sensor)
            case kinds.Imu():
                return _imu(canvas, [r for r in recent if isinstance(r, kinds.Imu)])
            case kinds.Fix():
                return _fixes(canvas, reading, usable_fixes(recent[-_MOST_FIXES:]))
            case kinds.MagneticField():
                return _field(canvas, field_shares(recent))
            case _ if has_series(sensor) and (found := series_of(sensor, recent)):
                return _stacked(canvas, found)
            case kinds.Odometry():
                return _speeds(canvas, [r for r in recent if isinstance(r, kinds.Odometry)])
            case kinds.Compass():
                return _dial(canvas, reading.heading)
    words = next((reading.label for reading in latest.values()), "no reading yet")
    canvas.text(words, canvas.width / 2, canvas.height / 2, QUIET, 12, align=0.5)
    return None


def _frame(canvas: Canvas, sensor: Sensor, latest: Latest, recent: Sequence[Reading]) -> None:
    image = latest.get(kinds.Image)
    size = sensor.size_px if isinstance(sensor, Lens) else (640, 480)
    size = image.pixels.shape[1::-1] if isinstance(image, kinds.Image) else size
    size = image.size_px if isinstance(image, ShrunkImage) else size
    scale = min(canvas.width / size[0], canvas.height / size[1])
    area = pygame.Rect(0, 0, max(scale * size[0], 1), max(scale * size[1], 1))
    area.center = canvas.width // 2, canvas.height // 2
    canvas = canvas.part(area)
    if isinstance(image, kinds.Image):
        stride = max(image.pixels.shape[1] // (2 * area.width), 1)
        small = cv2.resize(
            image.pixels[::stride, ::stride], area.size, interpolation=cv2.INTER_LINEAR
        )
        canvas.paste(np.atleast_3d(small)[:, :, ::-1])
    else:
        canvas.fill(GROUND)
    for reading in latest.values():
        match reading:
            case kinds.LineScan() if isinstance(sensor, MirrorCamera):
                points = polar_to_points(*reading.returns(sensor.min_range_m, sensor.max_range_m))
                pixels = scale * sensor.to_pixels(points)
                canvas.dots(pixels, (0, 0, 0), 5)
                canvas.dots(pixels, MEASURED, 3)
            case kinds.Blobs():
                for pixel, blob in zip(reading.pixels, np.sqrt(reading.areas.clip(0)), strict=True):
                    canvas.disc(scale * pixel, max(0.8 * scale * blob, 5), MEASURED, 2)
            case kinds.Features():
                canvas.lines([scale * track for track in _tracks(recent)], colour_of(0))
                canvas.dots(scale * reading.pixels, MEASURED)
            case kinds.Matches() if kinds.Features not in latest:
                canvas.lines(
                    scale * np.stack([reading.before, reading.after], axis=1), colour_of(0)
                )
                canvas.dots(scale * reading.after, MEASURED)


def _tracks(recent: Sequence[Reading]) -> list[Floats]:
    tracks: dict[int, list[Floats]] = {}
    for features in (r for r in reversed(recent[-3:]) if isinstance(r, kinds.Features)):
        is_newest = not tracks
        for name, pixel in zip(features.ids.tolist(), features.pixels, strict=True):
            if is_newest or name in tracks:
                tracks.setdefault(name, []).append(pixel)
    return [np.array(track) for track in tracks.values()]


def _panorama(canvas: Canvas, image: kinds.DisparityImage, profile: Reading | None) -> None:
    """Straight ahead is in the middle, and left is left. Near is bright."""
    disparities = np.roll(image.disparities, image.disparities.shape[1] // 2, axis=1)[:, ::-1]
    is_known = disparities > 0
    levels = np.sqrt(np.where(is_known, disparities, 0).clip(0, 40) / 40)
    colours = cv2.applyColorMap((255 * levels).astype(np.uint8), cv2.COLORMAP_VIRIDIS)[:, :, ::-1]
    picture = np.where(is_known[:, :, None], colours, np.array(GROUND, np.uint8))
    split = max(canvas.height * 11 // 20, 1)
    canvas.paste(
        np.asarray(cv2.resize(picture, (canvas.width, split), interpolation=cv2.INTER_AREA))
    )
    if isinstance(profile, kinds.Scan):
        ranges, bearings = profile.returns(0, math.inf)
        reach = round_step(max(usual_top(ranges, 0.9), 1))
        columns = (0.5 - wrap(bearings) / math.tau) * canvas.width
        rows = canvas.height - 2 - ranges.clip(0, reach) / reach * (canvas.height - split - 6)
        canvas.dots(np.column_stack([columns, rows]), MEASURED)
        canvas.text(f"range, 0 to {reach:g} m", 4, split + 9, QUIET, 11)


def _from_above(
    canvas: Canvas, scene: Scene, reading: kinds.Scan | kinds.Sightings, sensor: Sensor
) -> None:
    """Forward is up."""
    reach = min(getattr(sensor, "max_range_m", 10.0), 8.0 if isinstance(sensor, Scanner) else 50.0)
    middle = np.array([canvas.width, canvas.height]) / 2
    scale = (middle.min() - 3) / reach
    for share in 0.5, 1:
        canvas.disc(middle, share * reach * scale, GRID, 1)
    canvas.text(f"{reach:g} m", 4, canvas.height - 9, QUIET, 11)
    if isinstance(reading, kinds.Scan):
        bounds = (
            (sensor.min_range_m, sensor.max_range_m) if isinstance(sensor, Scanner) else (0, 1e9)
        )
        colour = colour_of_fate(scene, reading.sensor, reading.time, MEASURED)
        canvas.dots(middle - scale * polar_to_points(*reading.returns(*bounds))[:, ::-1], colour)
    else:
        seen = reading.usable()
        places = middle - scale * polar_to_points(seen.ranges, seen.bearings)[:, ::-1]
        draw_sightings(canvas, scene, seen, np.array([[0, -scale], [-scale, 0], middle]), MEASURED)
        for (x, y), name in zip(places.tolist(), seen.ids.tolist(), strict=True):
            if name != kinds.UNNAMED and len(places) <= _MOST_IDS:
                canvas.text(str(name), x + 10, y, QUIET, 11)
    canvas.area(middle + np.array([[0, -6], [4, 4], [-4, 4]]), TEXT)


def _imu(canvas: Canvas, samples: list[kinds.Imu]) -> None:
    half = pygame.Rect(0, 0, canvas.width, canvas.height // 2)
    _traces(canvas.part(half), np.degrees([s.rate for s in samples]), "°/s", "xyz")
    _traces(
        canvas.part(half.move(0, half.height)), np.array([s.force for s in samples]), "m/s²", ""
    )


def _speeds(canvas: Canvas, steps: list[kinds.Odometry]) -> None:
    rows = np.array([(*step.motion, step.duration) for step in steps if step.duration > 0])
    rows, half = rows.reshape(-1, 4), pygame.Rect(0, 0, canvas.width, canvas.height // 2)
    speeds = rows[:, :3] / rows[:, 3:]
    _traces(canvas.part(half), speeds[:, :2], "m/s", "xy")
    _traces(canvas.part(half.move(0, half.height)), np.degrees(speeds[:, 2:]), "°/s", "")


def _traces(canvas: Canvas, values: Floats, unit: str, names: str) -> None:
    reach = round_step(max(usual_top(values, 0.99), 0.1))
    middle, columns = (canvas.height - _LABEL) / 2, np.linspace(0, canvas.width, len(values))
    canvas.lines([np.array([[0, middle], [canvas.width, middle]])], GRID)
    for axis, trace in enumerate(values.T):
        rows = middle - (middle - 2) * (trace / reach).clip(-1, 1)
        canvas.lines([np.column_stack([columns, rows])[np.isfinite(rows)]], colour_of(axis))
    canvas.text(f"±{reach:g} {unit}", 4, canvas.height - 9, QUIET, 11)
    for axis, name in enumerate(names):
        canvas.text(
            name, canvas.width - 12 * (len(names) - axis), canvas.height - 9, colour_of(axis), 11
        )


def _fixes(canvas: Canvas, latest: kinds.Fix, degrees: Floats) -> None:
    """The recent ones round the newest, with north up."""
    middle = np.array([canvas.width, canvas.height - _LABEL]) / 2
    if len(degrees):
        points = east_and_north(degrees, degrees[-1])
        reach = round_step(max(usual_top(points, 0.98), 1.0))
        scale = (middle.min() - 3) / reach
        canvas.disc(middle, reach * scale, GRID, 1)
        canvas.dots(middle + (scale, -scale) * points, MEASURED)
        canvas.disc(middle, latest.accuracy * scale, TEXT, 1)
        canvas.text(f"{reach:g} m", canvas.width - 4, 9, QUIET, 11, align=1)
    if latest.is_usable:
        canvas.text(FIX_STATUSES[1 + min(latest.status, GBAS_FIX)], 4, 9, QUIET, 11)
        place = f"{latest.latitude_deg:.6f}°, {latest.longitude_deg:.6f}°"
        canvas.text(place, 4, canvas.height - 9, QUIET, 11)
    else:
        canvas.text(FIX_STATUSES[0], 4, 9, WARNING, 11)


def _field(canvas: Canvas, shares: Floats) -> None:
    """From above with forward up, as a needle; and beside that its axes over time."""
    if not len(shares := shares[np.isfinite(shares[:, 0])]):
        return
    side = min(canvas.height, canvas.width // 2)
    middle, radius = np.array([side, canvas.height]) / 2, side / 2 - 4
    tips = middle - radius * shares[:, 1::-1].clip(-1, 1)
    canvas.disc(middle, radius, GRID, 1)
    canvas.dots(tips, QUIET, 1)
    canvas.lines([np.array([middle, tips[-1]])], MEASURED, 2)
    _traces(
        canvas.part(pygame.Rect(side, 0, canvas.width - side, canvas.height)), shares, "", "xyz"
    )


def _stacked(canvas: Canvas, found: list[Series]) -> None:
    """Each quantity over time in a strip of its own, with a colour for each target."""
    height = canvas.height // len(found)
    for place, series in enumerate(found):
        strip = canvas.part(pygame.Rect(0, place * height, canvas.width, height))
        values, groups = series.values[np.isfinite(series.values)], series.by_target()
        low, high = float(values.min()), float(values.max())
        origin = series.times[0], (low + high) / 2
        room = max(strip.height - _LABEL - 6, 1)
        scale = (strip.width - 24) / (np.ptp(series.times) or 1.0), -room / series.span
        for index, (target, rows) in enumerate(groups):
            pixels = (rows - origin) * scale + (2, 3 + room / 2)
            strip.dots(pixels, colour := colour_of(index) if target else MEASURED)
            if len(groups) <= _MOST_IDS:
                strip.text(target, strip.width - 2, max(pixels[-1, 1], 6), colour, 11, align=1)
        strip.text(f"{series.title}: {low:.3g} to {high:.3g}", 4, strip.height - 9, QUIET, 11)


def _dial(canvas: Canvas, heading: float) -> None:
    middle = np.array([canvas.width, canvas.height]) / 2
    canvas.disc(middle, middle.min() - 4, GRID, 1)
    tip = (middle.min() - 6) * np.array([np.cos(heading), -np.sin(heading)])
    canvas.lines([np.array([middle, middle + tip])], MEASURED, 2)
    canvas.text(f"{math.degrees(heading):.0f}°", 4, canvas.height - 9, QUIET, 11)
