"""The models of ranges to points: landmarks with their bearings, and beacons."""

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import compose_all, wrap
from driftcore.interfaces.estimate import Landmarks
from driftcore.sensors import UNNAMED, BeaconSensor, LandmarkSensor
from estimators.calibration import unknowns
from estimators.calibration.path import Path
from estimators.calibration.problem import LENGTHS, TURNS, Problem
from estimators.calibration.series import Named, Series, sensor_poses

# These are chosen.
_PERIOD_S, _MOST_ROWS = 0.1, 6000
_LEAST_READINGS = 3  # of a point that no map has; fewer could not be told from false ones
_UNMAPPED_SIGMA_M = 30.0
_SURVEYED_M = 0.2  # A map that is vaguer than this gives no scale.
_CELLS = 4  # along the longer side of the area that was driven
_LENS = "range_scale_per_rad", "bearing_scale"


class _Ranges(Series):
    """Each row is of one point."""

    def _locate(self, problem: Problem, ids: Ints, places: Floats, of_rows: Ints) -> None:
        """The points have those `ids`, and are about at those `places` unless a map has them."""
        path, known = self.path, self.path.drive.prior.landmarks
        means, sigmas = places.copy(), np.full(places.shape, _UNMAPPED_SIGMA_M)
        if known is not None:
            rows = _rows_of(known, ids, places)
            means[rows >= 0] = known.positions[rows[rows >= 0]]
            sigmas[rows >= 0] = np.sqrt(known.covariances[rows[rows >= 0]].diagonal(0, 1, 2))
        is_surveyed = sigmas.max(axis=1) < _SURVEYED_M
        if is_surveyed.sum() > 1:
            path.is_on_map = True
            problem.offer_standard(LENGTHS, 0)
        start = np.where(is_surveyed[:, None], means, places)
        columns = problem.nuisance(start, sigmas.clip(1e-4), means)
        path.points[self.sensor] = ids, columns
        self.columns["x"], self.columns["y"] = columns[of_rows].T
        problem.correlate(self, of_rows)
        problem.offer_standard(TURNS, 0)

    def _declare(self, problem: Problem, sensor: LandmarkSensor | BeaconSensor, rank: int) -> None:
        scale = problem.constant(self, "range_scale", unknowns.RANGE_SCALE, sensor.range_scale)
        problem.offer_standard(LENGTHS, rank, scale)
        problem.constant(self, "range_offset_m", unknowns.RANGE_OFFSET, sensor.range_offset_m)
        problem.level(self, "range_sigma_m", sensor.range_sigma_m, is_base=True)


class Sightings(_Ranges):
    parts = "range m", "bearing rad"

    def __init__(self, problem: Problem, path: Path, name: str, sensor: LandmarkSensor) -> None:
        in_view = np.mean([len(frame.ids) for frame in path.drive.readings[name]])
        period = max(_PERIOD_S, path.drive.duration * float(in_view) / _MOST_ROWS)
        frames = [frame.usable() for frame in path.drive.frames(name, period)]
        times = np.repeat([frame.time for frame in frames], [len(frame.ids) for frame in frames])
        ranges, bearings, names = (
            np.concatenate([getattr(frame, part) for frame in frames])
            for part in ("ranges", "bearings", "ids")
        )
        ids, places, of_rows = _associate(path, name, sensor, times, ranges, bearings, names)
        is_used = of_rows >= 0
        super().__init__(path, name, times[is_used])
        if not is_used.any():
            return
        stated = {key: getattr(sensor, key) for key in ("range_scale", *_LENS)}
        stated["range_measures"] = float(sensor.range_measures == "depth")
        self._bearings = sensor.bearing_scale * wrap(bearings[is_used])
        self._raw = self._gains_of(stated) * ranges[is_used] + sensor.range_offset_m
        problem.mount(self, sensor, has_yaw=True)
        self._declare(problem, sensor, rank=2)
        if sensor.fov_deg < 180:
            for key in _LENS:
                problem.constant(self, key, unknowns.LENS, stated[key])
            key = "range_measures"
            problem.constant(self, key, unknowns.DEPTH, stated[key]).choices = 0.0, 1.0
        problem.level(self, "range_sigma_per_m", sensor.range_sigma_per_m)
        problem.level(self, "bearing_sigma_rad", sensor.bearing_sigma_rad, is_base=True)
        self._locate(problem, ids, places, of_rows[is_used])

    def residuals(self, v: Named) -> Floats:
        distances, bearings = self._predicted(v)
        ranges = self._gains_of(v) * distances + v["range_offset_m"]
        bearings = v.get("bearing_scale", 1.0) * wrap(bearings)
        return np.column_stack([self._raw - ranges, wrap(self._bearings - bearings)])

    def refresh(self, v: Named) -> None:
        self._distances, self._gains = self._predicted(v)[0], self._gains_of(v)

    def sigmas(self, noise: Named) -> Floats:
        of_ranges = noise["range_sigma_m"] + noise["range_sigma_per_m"] * self._distances
        of_bearings = np.full(len(of_ranges), noise["bearing_sigma_rad"])
        return np.column_stack([self._gains * of_ranges, of_bearings])

    def _gains_of(self, v: Named) -> Floats:
        """The reported range for each metre of distance."""
        bearings = self._bearings / v.get("bearing_scale", 1.0)
        scales = v["range_scale"] + v.get("range_scale_per_rad", 0.0) * bearings
        return scales * np.cos(bearings).clip(1e-3) ** v.get("range_measures", 0.0)

    def _predicted(self, v: Named) -> tuple[Floats, Floats]:
        x, y, yaw = sensor_poses(v).T
        return np.hypot(v["x"] - x, v["y"] - y), np.arctan2(v["y"] - y, v["x"] - x) - yaw


class BeaconRanges(_Ranges):
    parts = ("range m",)

    def __init__(self, problem: Problem, path: Path, name: str, sensor: BeaconSensor) -> None:
        drive = path.drive
        rows = [
            (r.time, *pair)
            for r in drive.readings[name]
            for pair in zip(r.ids, r.ranges, strict=True)
        ]
        times, names, ranges = np.reshape(rows, (-1, 3)).T
        guessed = drive.guess.landmarks if drive.guess else None
        places = _placed(guessed) | _placed(drive.prior.landmarks)
        is_sound = (ranges > sensor.min_range_m) & (ranges < sensor.max_range_m)
        # Each beacon is thinned alone, since a tag may ask them in turn.
        period = max(_PERIOD_S, drive.duration * len(places) / _MOST_ROWS)
        heard = (np.flatnonzero(is_sound & (names == one)) for one in places)
        used = np.sort(np.concatenate([[], *(k[drive.thinned(times[k], period)] for k in heard)]))
        used = used.astype(np.int64)
        super().__init__(path, name, times[used])
        if not len(used):
            return
        ids, of_rows = np.unique(names[used].astype(np.int64), return_inverse=True)
        self._raw = sensor.range_scale * ranges[used] + sensor.range_offset_m
        self._height = sensor.beacon_height_m
        problem.mount(self, sensor, has_yaw=False, rank=3)
        # A radio's scale is seldom as well known as the wheels'.
        self._declare(problem, sensor, rank=4)
        self._locate(problem, ids, np.array([places[one] for one in ids.tolist()]), of_rows)
        biases = problem.nuisance(np.zeros(len(ids)), max(sensor.beacon_bias_sigma_m, 1e-4))
        self.columns["bias"] = biases[of_rows]
        problem.series.append(_Multipath(problem, self, of_rows, sensor.range_sigma_m))

    def residuals(self, v: Named) -> Floats:
        x, y, _ = sensor_poses(v).T
        distances = np.sqrt((v["x"] - x) ** 2 + (v["y"] - y) ** 2 + self._height**2)
        ranges = v["range_scale"] * distances + v["range_offset_m"] + v["bias"] + v["multipath"]
        return (self._raw - ranges)[:, None]

    def refresh(self, v: Named) -> None:
        self._gain = v["range_scale"]

    def sigmas(self, noise: Named) -> float:
        return float(self._gain * noise["range_sigma_m"])


class _Multipath(Series):
    """Each beacon's ranges have an error of their own in each cell of a coarse grid. It comes back
    at every visit, so without it a long log would be far too sure of the ranges' scale."""

    parts = ("multipath m",)
    outlier_key = None

    def __init__(self, problem: Problem, ranges: Series, beacons: Ints, sigma_m: float) -> None:
        places = ranges.path.at(ranges.times)[:, :2]
        side = 1.001 * max(np.ptp(places, axis=0).max(), 1e-3) / _CELLS
        cells = np.column_stack([beacons, (places - places.min(axis=0)) // side])
        _, firsts, of_rows = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        super().__init__(
            ranges.path, ranges.sensor, ranges.times[firsts], np.empty((0, len(firsts)))
        )
        self.columns = {"error": problem.nuisance(np.zeros(len(firsts)), _UNMAPPED_SIGMA_M)}
        ranges.columns["multipath"] = self.columns["error"][of_rows.ravel()]
        problem.level(self, "multipath", sigma_m / 2, power=2, is_base=True, is_reported=False)
        self.levels["multipath"].is_lumped = True

    def residuals(self, v: Named) -> Floats:
        return -v["error"][:, None]

    def sigmas(self, noise: Named) -> float:
        return float(noise["multipath"])


def _associate(
    path: Path,
    name: str,
    sensor: LandmarkSensor,
    times: Floats,
    ranges: Floats,
    bearings: Floats,
    names: Ints,
) -> tuple[Ints, Floats, Ints]:
    """The landmarks' ids and places, and each sighting's index among them, or -1.

    One without an id goes to the nearest landmark of the guess.
    """
    from scipy.spatial import KDTree

    guess = path.drive.guess
    learned = guess.learned if guess else {}
    x, y, yaw = (learned.get(f"{name}.mount.{key}", value) for key, value in sensor.mount)
    origins = compose_all(path.at(times), np.array([x, y, np.radians(yaw)]))
    rays = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings), bearings])
    points, keys, is_unnamed = compose_all(origins, rays)[:, :2], names.copy(), names == UNNAMED
    if is_unnamed.any() and guess and guess.landmarks and len(guess.landmarks.ids):
        nearest = KDTree(guess.landmarks.positions).query(points[is_unnamed])[1]
        ids = guess.landmarks.ids[nearest]
        keys[is_unnamed] = np.where(ids == UNNAMED, UNNAMED - 1 - nearest, ids)
    distinct, counts = np.unique(keys, return_counts=True)
    distinct = distinct[(counts >= _LEAST_READINGS) & (distinct != UNNAMED)]
    places = np.reshape([np.median(points[keys == key], axis=0) for key in distinct], (-1, 2))
    of_rows = np.where(np.isin(keys, distinct), np.searchsorted(distinct, keys), -1)
    return distinct.clip(UNNAMED), places, of_rows


def _placed(landmarks: Landmarks | None) -> dict[int, Floats]:
    return dict(zip(landmarks.ids.tolist(), landmarks.positions, strict=True)) if landmarks else {}


def _rows_of(known: Landmarks, ids: Ints, places: Floats) -> Ints:
    """Each point's row in a map, or -1. An unnamed one is the map's if it is right beside it."""
    by_id = {one: row for row, one in enumerate(known.ids.tolist()) if one != UNNAMED}
    rows = np.array([by_id.get(one, -1) for one in ids.tolist()])
    for k in np.flatnonzero(ids == UNNAMED).tolist():
        distances = np.hypot(*(known.positions - places[k]).T)
        rows[k] = distances.argmin() if distances.min() < 2 * _SURVEYED_M else -1
    return rows
