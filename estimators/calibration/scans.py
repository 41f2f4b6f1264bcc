"""The models of scanners: matches between scans, after Censi et al., "Simultaneous calibration of
odometry and sensor parameters for mobile robots"; rays on a map; and the noise of the rays."""

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, compose_all, motions_between, wrap
from driftcore.interfaces.maps import LineMap, OccupancyMap
from driftcore.sensors import Laser, LineSensor, Scanner
from estimators.calibration import unknowns
from estimators.calibration.drive import stamps_of
from estimators.calibration.lag import guess_delay
from estimators.calibration.path import Path
from estimators.calibration.problem import LENGTHS, TURNS, Problem
from estimators.calibration.series import Named, Series, sensor_poses
from estimators.frontends.scans.keyframes import Match, as_keyframes
from estimators.frontends.scans.match_kernels import refine
from estimators.frontends.scans.matcher import GOOD_RATIO, LEAST_POINTS, VIEW_ERROR
from estimators.frontends.scans.segments import SegmentedScan, extract_segments
from worlds import distance_field

# These are chosen.
_MATCH_PERIOD_S, _MAP_PERIOD_S = 0.1, 0.25
_KEYFRAME_M, _KEYFRAME_RAD = 0.6, 0.4  # the motion after which a scan becomes the keyframe
_LEAST_RATIO = 0.35  # of the samples that must fit
_SEARCHES = (0.03, 0.03), (0.3, 0.3)  # the sigmas in m and rad of a first try, and of a second
_LEAST_INFORMATION = 1.0  # 1/m^2 or 1/rad^2; a direction with less is not measured
_MAP_RAYS = 12  # of each scan
_OFF_MAP_M = 0.5  # A ray that ends further from the map has met something else.
_LEAST_FACING = 0.5  # the cosine of the incidence up to which a ray is used
_MAP_SIGMA_M = 0.03  # of a ray on an occupancy map, with which the fit starts
_NOISE_SCANS, _NOISE_RAYS = 200, 15_000  # the most from which the noise of rays is taken
_RAY_SPACING = np.radians(1.0)  # the least between rays that are compared; nearer ones share errors
_TRIPLES = (0, 1, 3), (1, 2, 3), (1, 3, 4)  # of five rays, each with the one that is tested amid
_STRAIGHT = 3.0  # times the median misfit at the sides, which nearly all noise is within
# A wall is anywhere within its cell, and the same way off for every ray that meets it. So a key's
# sigma is at least this for each metre of a cell's side. These are from the simulated office.
_FLOORS_PER_CELL = {"range_offset_m": 0.5, "range_scale": 0.06, "mount.yaw_deg": 0.8}
_FLOORS_PER_CELL |= {"mount.x_m": 0.02, "mount.y_m": 0.02}
_OFFSETS = "offset.x", "offset.y", "offset.yaw"
_RANGE_KEYS = "range_sigma_m", "range_sigma_per_m", "range_sigma_per_m2"


def _declare(problem: Problem, series: Series, scanner: Scanner) -> None:
    """A scanner whose ranges come out of an image has its scale in its lens."""
    problem.mount(series, scanner, has_yaw=True)
    problem.offer_standard(TURNS, 0)
    if isinstance(scanner, Laser | LineSensor):
        scale = problem.constant(series, "range_scale", unknowns.RANGE_SCALE, scanner.range_scale)
        problem.offer_standard(LENGTHS, 1, scale)
    else:
        problem.offer_standard(LENGTHS, 1)


def _declare_noise(problem: Problem, series: Series, scanner: Scanner) -> None:
    for key, stated in zip(_RANGE_KEYS, scanner.range_noise, strict=True):
        if stated or key != _RANGE_KEYS[2]:
            problem.level(series, key, stated, is_base=key == _RANGE_KEYS[0])


def _range_sigmas(noise: Named, ranges: Floats) -> Floats:
    a, b, c = (noise.get(key, 0.0) for key in _RANGE_KEYS)
    return a + ranges * (b + ranges * c)


class Matches(Series):
    """Each scan's pose in the frame of its keyframe, along the axes of its information."""

    parts = tuple(f"match in sigmas, {axis} axis" for axis in ("weakest", "middle", "best"))
    outlier_key = None

    def __init__(self, problem: Problem, path: Path, name: str, scanner: Scanner) -> None:
        found = _match_all(path, name, scanner)
        # A keyframe's own noise is in all its matches. So it has an unknown offset, and a row that
        # matches it with itself.
        firsts = {ends[0]: match for ends, match in reversed(found)}
        found += [
            ((time, time), match._replace(pose=np.zeros(3), gradients=np.zeros((1, 3))))
            for time, match in firsts.items()
        ]
        ends = np.reshape([stamps for stamps, _ in found], (-1, 2)).T
        super().__init__(path, name, ends[1], ends)
        if not found:
            return
        informations = np.array([match.informations[0] for _, match in found])
        strengths, axes = np.linalg.eigh(informations)
        self.is_live = strengths > _LEAST_INFORMATION
        strengths = np.where(self.is_live, strengths, np.inf)
        # This takes the pull of the guess out again.
        pulls = np.einsum("nji,nj->ni", axes, [match.gradients[0] for _, match in found])
        self._measured = np.einsum("nij,nj->ni", axes, pulls / strengths)
        self._measured += [match.pose for _, match in found]
        self._roots = axes * np.where(self.is_live, np.sqrt(strengths / VIEW_ERROR), 0.0)[:, None]
        # From half a turn off, the fit would take the wheels to count backward.
        driven = motions_between(
            *(compose_all(path.at(end), np.array(scanner.mount.pose)) for end in ends)
        )
        turned = np.angle(np.vdot(self._measured[:, :2] @ (1, 1j), driven[:, :2] @ (1, 1j)))
        if abs(turned) > np.pi / 2:
            self.starts = {"mount.yaw_deg": np.degrees(wrap(scanner.mount.pose.yaw + turned))}
        guess_delay(self, ends, self._measured[:, 2], scanner.time_offset_s)
        self._stated_scale = getattr(scanner, "range_scale", 1.0)
        _declare(problem, self, scanner)
        keyframes, of_rows = np.unique(ends[0], return_inverse=True)
        offsets = problem.nuisance(np.zeros((len(keyframes), 3)), _KEYFRAME_RAD)
        self.columns |= dict(zip(_OFFSETS, offsets[of_rows].T, strict=True))
        problem.level(self, "match", 1.0, is_base=True, is_reported=False)

    def residuals(self, v: Named) -> Floats:
        scale = v.get("range_scale", 1.0) / self._stated_scale
        motions = motions_between(sensor_poses(v, 0), sensor_poses(v, 1)) * (scale, scale, 1)
        misfits = self._measured - motions - np.column_stack([v[key] for key in _OFFSETS])
        misfits[:, 2] = wrap(misfits[:, 2])
        return np.einsum("nij,ni->nj", self._roots, misfits)

    def sigmas(self, noise: Named) -> float:
        return float(noise["match"])


def _match_all(path: Path, name: str, scanner: Scanner) -> list[tuple[tuple[float, float], Match]]:
    """Each guess is the match before and one step more, so a wrong rig hardly spoils it."""
    drive, found = path.drive, []
    scans = drive.frames(name, drive.sharp_period(_MATCH_PERIOD_S))
    robots = (drive.reckoning or path).at(stamps_of(scans))
    keyframe: tuple[float, SegmentedScan] | None = None
    matched, last = Pose(), Pose()
    for scan, row in zip(scans, compose_all(robots, np.array(scanner.mount.pose)), strict=True):
        if (segmented := extract_segments(scan, scanner)) is None:
            continue
        step, last = last.motion_to(pose := Pose(*row.tolist())), pose
        if keyframe and (match := _match(segmented, keyframe[1], matched.compose(step))):
            found.append(((keyframe[0], scan.time), match))
            matched = Pose(*match.pose.tolist())
            is_near = np.hypot(*matched[:2]) < _KEYFRAME_M and abs(matched.yaw) < _KEYFRAME_RAD
            if is_near and match.inlier_ratio >= GOOD_RATIO:
                continue
        keyframe, matched = (scan.time, segmented), Pose()
    return found


def _match(scan: SegmentedScan, keyframe: SegmentedScan, guess: Pose) -> Match | None:
    tries = []
    for metres, radians in _SEARCHES:
        among = as_keyframes([keyframe]), np.zeros((1, 3)), np.array(guess)
        tries.append(Match(*refine(scan.samples, *among, np.diag([metres, metres, radians]) ** 2)))
        if tries[-1].inlier_ratio >= GOOD_RATIO:
            break
    best = max(tries, key=lambda match: match.inlier_ratio)
    return best if best.inlier_ratio >= _LEAST_RATIO and best.points >= LEAST_POINTS else None


class RaysOnMap(Series):
    """A few rays of each scan, against the nearest wall or line of a map."""

    parts = ("range on the map m",)

    def __init__(
        self,
        problem: Problem,
        path: Path,
        name: str,
        scanner: Scanner,
        known: LineMap | OccupancyMap,
    ) -> None:
        rng, rows = np.random.default_rng(0), [np.empty((0, 3))]
        for scan in path.drive.frames(name, _MAP_PERIOD_S):
            ranges, bearings = scan.returns(scanner.min_range_m, scanner.max_range_m)
            rays = np.column_stack([np.full(len(ranges), scan.time), ranges, bearings])
            rows.append(rng.permutation(rays)[:_MAP_RAYS])
        times, self._ranges, self._bearings = np.vstack(rows).T
        super().__init__(path, name, times)
        if not len(times):
            return
        path.is_on_map, self._is_lines = True, isinstance(known, LineMap)
        _declare(problem, self, scanner)
        problem.offer_standard(LENGTHS, 0)
        self._raw, cell = self._ranges, 0.0
        if isinstance(known, LineMap):
            self._field = distance_field.of_lines(known)
            _declare_noise(problem, self, scanner)
        else:
            self._field, cell = distance_field.of_occupancy(known), known.resolution
            problem.level(self, "on_map", _MAP_SIGMA_M, is_base=True, is_reported=False)
            self.outlier_key = None
        if isinstance(scanner, Laser | LineSensor):
            self._raw = scanner.range_scale * self._ranges + scanner.range_offset_m
            problem.constant(self, "range_offset_m", unknowns.RANGE_OFFSET, scanner.range_offset_m)
        for key in self.columns.keys() & _FLOORS_PER_CELL:
            old = (constant := problem.constants[name, key]).quantity
            constant.quantity = old._replace(floor=max(old.floor, cell * _FLOORS_PER_CELL[key]))

    def refresh(self, v: Named) -> None:
        field, poses = self._field, sensor_poses(v)
        directions = np.exp(1j * (poses[:, 2] + self._bearings))
        ranges = (self._raw - v.get("range_offset_m", 0.0)) / v.get("range_scale", 1.0)
        ends = poses[:, 0] + 1j * poses[:, 1] + ranges * directions
        rows = ((ends.imag - field.y) / field.cell).clip(0, field.nearest.shape[0] - 1).astype(int)
        columns = (
            ((ends.real - field.x) / field.cell).clip(0, field.nearest.shape[1] - 1).astype(int)
        )
        x, y, nx, ny = field.surface[field.nearest[rows, columns]].T
        self._surface, self._normals = x + 1j * y, nx + 1j * ny
        is_facing = np.abs((directions * self._normals.conj()).real) > _LEAST_FACING
        self._is_used = is_facing & (np.abs(ends - self._surface) < _OFF_MAP_M)
        self._normals[~self._is_used] = directions[~self._is_used]
        self.is_live = self._is_used[:, None]
        self._expected = np.where(self._is_used, self._predicted(v), ranges).clip(0)

    def residuals(self, v: Named) -> Floats:
        ranges = v.get("range_scale", 1.0) * self._predicted(v) + v.get("range_offset_m", 0.0)
        return ((self._raw - ranges) * self._is_used)[:, None]

    def sigmas(self, noise: Named) -> Floats | float:
        return _range_sigmas(noise, self._expected)[:, None] if self._is_lines else noise["on_map"]

    def _predicted(self, v: Named) -> Floats:
        x, y, yaw = sensor_poses(v).T
        across = ((self._surface - x - 1j * y) * self._normals.conj()).real
        return across / (np.exp(1j * (yaw + self._bearings)) * self._normals.conj()).real


class Roughness(Series):
    """Each ray against the line through its two neighbours, where the next two bear that line out.
    On a straight surface, the inverse ranges of any three rays are linearly dependent."""

    parts = ("range m",)
    chance_share = 0.002  # These are corners; it is empirical, from the simulated office.

    def __init__(self, problem: Problem, path: Path, name: str, scanner: Scanner) -> None:
        fans = [np.empty((0, 11))]
        for scan in path.drive.frames(name, path.drive.duration / _NOISE_SCANS):
            ranges, bearings = scan.returns(max(scanner.min_range_m, 1e-3), scanner.max_range_m)
            if len(ranges) >= 5:
                every = max(int(_RAY_SPACING / (np.median(np.abs(np.diff(bearings))) + 1e-9)), 1)
                count = len(ranges[::every]) // 5
                parts = (part[::every][: 5 * count].reshape(-1, 5) for part in (ranges, bearings))
                fans.append(np.column_stack([np.full(count, scan.time), *parts]))
        rows = np.vstack(fans)
        rows = rows[:: len(rows) // _NOISE_RAYS + 1]
        ranges, bearings = rows[:, 1:6], rows[:, 6:]
        with np.errstate(divide="ignore", invalid="ignore"):
            # The rays at the sides alone say whether it is straight, so as not to bias the sample.
            left, misfits, right = (_off_line(ranges, bearings, *rays) for rays in _TRIPLES)
            distances = (ranges[:, 0] + ranges[:, 4]) / 2
            bends = np.hypot(left, right) / scanner.range_sigmas(distances)
        is_used = np.isfinite(bends + misfits)
        if is_used.any():
            is_used &= bends <= _STRAIGHT * np.median(bends[is_used])
        super().__init__(path, name, rows[is_used, 0], np.empty((0, is_used.sum())))
        self._misfits, self._ranges = misfits[is_used, None], distances[is_used, None]
        if is_used.any():
            _declare_noise(problem, self, scanner)

    def residuals(self, v: Named) -> Floats:
        return self._misfits

    def sigmas(self, noise: Named) -> Floats:
        return _range_sigmas(noise, self._ranges)


def _off_line(ranges: Floats, bearings: Floats, first: int, middle: int, last: int) -> Floats:
    """How far the `middle` ray of each row ends off the line through the two other returns. It is
    scaled to have the noise of one return."""
    angles = bearings[:, [first, last]] - bearings[:, [middle]]
    shares = np.sin(angles[:, ::-1]) * (1, -1) / np.sin(np.diff(angles))
    between = 1 / (shares / ranges[:, [first, last]]).sum(axis=1)
    slopes = shares * (between[:, None] / ranges[:, [first, last]]) ** 2
    return (ranges[:, middle] - between) / np.sqrt(1 + np.square(slopes).sum(axis=1))
