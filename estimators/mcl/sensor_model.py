"""The likelihood field model (Thrun et al., "Probabilistic Robotics", section 6.4)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import wrap
from driftcore.interfaces.maps import FREE, LineMap, OccupancyMap
from driftcore.jit import Triple
from driftcore.sensors import CompassSensor, RangeScan, Scan, Scanner
from estimators.core.recovery import MotionMode
from estimators.mcl import fit_kernels, particle_kernels, scan_kernels
from estimators.mcl.fit_kernels import LEVER_M, OUTLIER_LEVEL
from worlds import distance_field

_PLACE_M = 0.4  # the spacing of the places that a search tries; chosen
_FAR_M = 5.0  # in thinning, a longer ray counts as this long; chosen
_ANY_M = 2.0**-30  # less than any range, and exact in sums
_WORST = -math.log(OUTLIER_LEVEL)  # the cost of an outlier
_OFF_FIELD_M = 2.5  # how far beyond its lines a robot may stand; chosen


class Fit(NamedTuple):
    pose: Floats
    covariance: Floats
    gradient: Floats
    information: Floats
    """These two are of the scan's log likelihood alone."""
    evidence: float
    """The log likelihood of the scan, with the pose integrated out."""
    inliers: float
    """How many points lie on the map."""


class MapModel:
    """A robust distance-field likelihood. Lines and occupancy grids differ only in the field."""

    def __init__(self, known_map: LineMap | OccupancyMap) -> None:
        if isinstance(known_map, LineMap):
            field = distance_field.of_lines(known_map)
            floor, self._sigma = 0.005, 0.0
            self.places = line_map_places(known_map, _PLACE_M)
        else:
            field = distance_field.of_occupancy(known_map)
            # A wall is anywhere within its cell, and the same way off for every ray that meets it.
            floor, self._sigma = known_map.resolution / 2, known_map.resolution / 5
            stride = max(round(_PLACE_M / known_map.resolution), 1)
            rows, columns = (known_map.cells[::stride, ::stride] == FREE).nonzero()
            if not len(rows):
                rows, columns, stride = *(known_map.cells >= FREE).nonzero(), 1
            self.places = known_map.centres(rows * stride, columns * stride)
        self._has_walls = isinstance(known_map, OccupancyMap)
        self._surface = field, floor
        self._grid = field.distances, (field.x, field.y, field.cell)
        self.area = len(self.places) * _PLACE_M**2
        self.centre = (field.surface[:, :2].min(axis=0) + field.surface[:, :2].max(axis=0)) / 2
        flipped = 2 * self.centre - field.surface[:: len(field.surface) // 500 + 1, :2]
        self.is_symmetric = bool(np.mean(self.distances(flipped) < 2 * field.cell) > 0.98)
        """Whether the map looks the same after half a turn about `centre`."""

    def bias_covariance(self, sensor: Scanner) -> Floats:
        """What no number of scans averages out: the errors of the calibration and of the map."""
        return sensor.bias_covariance() + np.diag(self._sigma / np.array([1, 1, 5])) ** 2

    def flipped(self, poses: Floats) -> Floats:
        """One pose or several after half a turn about the map's centre."""
        positions, headings = 2 * self.centre - poses[..., :2], wrap(poses[..., 2:] + math.pi)
        return np.concatenate([positions, headings], axis=-1)

    def weigh(self, poses: Floats, scan: Floats, blur: float) -> Floats:
        """Log likelihoods, with every point blurred by `blur` metres, and more far out."""
        return particle_kernels.weigh(poses, scan, *self._grid, (blur, blur / LEVER_M, _WORST))

    def refine(
        self, start: Floats, mean: Floats, covariance: Floats, scan: Floats, blur: float
    ) -> Fit:
        return Fit._make(fit_kernels.refine(start, mean, covariance, scan, *self._surface, blur))

    def refine_modes(
        self,
        prior: tuple[Floats, Floats],
        modes: Sequence[MotionMode],
        last_start: Floats,
        scan: Floats,
    ) -> tuple[MotionMode, Fit]:
        plain = modes[0][:], modes[1][:], modes[2][:]
        best, fit = fit_kernels.refine_modes(*prior, plain, last_start, scan, *self._surface)
        return modes[best], Fit(*fit)

    def inlier_ratio(self, scan: Floats, sensor: Scanner, fit: Fit) -> float:
        """Of the points, about those that lie on the map and whose rays went through no wall."""
        blocked = 0
        if self._has_walls:
            blocked = scan_kernels.count_blocked(fit.pose, sensor.mount.pose[:], scan, *self._grid)
        return fit.inliers / len(scan) * (1 - blocked / len(scan))

    def distances(self, points: Floats) -> Floats:
        """From each point to the map; infinite far outside it."""
        return fit_kernels.distances_from_map(points, self._surface[0])


def line_map_places(lines: LineMap, spacing: float) -> Floats:
    """A grid over the lines and a border round them."""
    corners = lines.segments.reshape(-1, 2)
    low, high = corners.min(axis=0) - _OFF_FIELD_M, corners.max(axis=0) + _OFF_FIELD_M
    xs, ys = (np.arange(low[axis] + spacing / 2, high[axis], spacing) for axis in (0, 1))
    return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)


def scan_points(reading: Scan, sensor: Scanner, noise: Triple, most: int) -> Floats:
    """Up to `most` of the usable points, in the rows that `scan_kernels` describes."""
    # A laser's rays are thinned by the length that they cover, or a near leg would outvote a wall.
    ranges, far = reading.ranges, _ANY_M
    if isinstance(reading, RangeScan):
        ranges, far = scan_kernels.without_strays(ranges, reading.bearings, noise), _FAR_M
    ranges, bearings = scan_kernels.thin(
        ranges, reading.bearings, sensor.min_range_m, sensor.max_range_m, most, far
    )
    return scan_kernels.lay_out(ranges, bearings, noise, sensor.mount.pose[:])


class HeadingBand(NamedTuple):
    """The headings that a compass allows. Its errors persist, so it only rules others out."""

    middle: float = 0.0
    half_width: float = math.pi

    def allows(self, yaw: float) -> bool:
        return abs(wrap(yaw - self.middle)) <= self.half_width


def compass_width(compass: CompassSensor) -> float:
    rounding = 180 / compass.directions if compass.directions else 0.0
    return min(math.radians(rounding + 3 * compass.sigma_deg + 5), math.pi)
