"""A whole `mcl` step against NumPy, against MRPT, and against the weighting alone."""

import math
import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import driftlab
from benchmarks import peers
from benchmarks.measure import Row, agreement
from driftcore.arrays import Floats
from driftcore.jit import Matrix, kernel
from estimators.mcl.sensor_model import MapModel, scan_points
from worlds import distance_field

# The chosen size of the workload.
_PARTICLES, _BEAMS = 1000, 100
# The steps that one side takes before the other has its turn; chosen.
_TURN = 25
# Every beam has a return, and there is one odometry reading to a scan.
_OFFICE = {
    "duration_s": 30,
    "sensors.odometry.rate_hz": 10,
    "sensors.laser.beams": _BEAMS,
    "sensors.laser.min_range_m": 0,
    "sensors.laser.max_range_m": 30,
    "sensors.laser.miss_probability": 0,
}


class Drive(NamedTuple):
    rig: driftlab.Rig
    prior: driftlab.Prior
    steps: list[list[Any]]
    """The readings of each stamp that has a scan, which is the last of them."""
    truth: Floats


def rows() -> Iterator[Row]:
    yield from _office_rows()
    yield from _field_rows()


def _office_rows() -> Iterator[Row]:
    drive = _drive("laser-office", _OFFICE)
    (ours_ms, ours), (plain_ms, plain) = _race(drive, _mcl(drive, _PARTICLES), NumpyMcl(drive).step)
    what = "mcl step, 1,000 particles by 100 beams, against"
    yield Row(f"{what} NumPy", ours_ms, plain_ms, "ms", 0.1, _both_track(drive, ours, plain))
    if not shutil.which("pf-localization"):
        print("MRPT's row is left out. For it, run: sudo apt-get install mrpt-apps")
        return
    theirs_ms, theirs = _ask_mrpt(drive)
    yield Row(f"{what} MRPT", ours_ms, theirs_ms, "ms", 1, _both_track(drive, ours, theirs))


def _field_rows() -> Iterator[Row]:
    """The baseline is a plain compiled loop, so it stays put when `mcl`'s own is tuned."""
    drive = _drive("msl-track", {})
    lines, sensor = drive.prior.lines, drive.rig.of_type(driftlab.LineSensor)["lines"]
    assert lines is not None
    field, model, rng = distance_field.of_lines(lines), MapModel(lines), np.random.default_rng(0)
    work = {
        step[-1].time: (
            rng.normal(true, 0.02, (200, 3)),
            scan_points(step[-1], sensor, sensor.range_noise, 60),
        )
        for step, true in zip(drive.steps, drive.truth, strict=True)
    }
    grid = field.distances, field.x, field.y, field.cell
    weigh_plainly: Callable[..., Floats] = _weigh_plainly
    (ours_ms, ours), (plain_ms, plain), (own_ms, own) = _race(
        drive,
        _mcl(drive, 200),
        lambda step: weigh_plainly(*work[step[-1].time], *grid, 0.05),
        lambda step: model.weigh(*work[step[-1].time], 0.05),
    )
    check = agreement("RMSE", _rmse(drive, ours), 0.04, "m")
    same = agreement("mean log weights differ by", np.abs(plain - own).mean(), 0.01, "nats")
    what = "MSL step, 200 particles by 60 rays, against"
    yield Row(f"{what} plain compiled weighting", ours_ms, plain_ms, "ms", 5, f"{check}; {same}")
    yield Row(f"{what} its own vectorized weighting", ours_ms, own_ms, "ms", 5, check)


class NumpyMcl:
    """The textbook's likelihood-field filter, with the log likelihoods in a table."""

    def __init__(self, drive: Drive) -> None:
        chart, start = drive.prior.occupancy, drive.prior.start
        assert chart is not None
        assert start is not None
        distances = chart.resolution * ndimage.distance_transform_edt(chart.cells < 65)
        self._table = np.log(np.exp(-0.5 * (distances / 0.1) ** 2) + 0.05)
        self._chart, self._mount = chart, drive.rig.of_type(driftlab.Laser)["laser"].mount.pose
        self._rng = np.random.default_rng(0)
        self._poses = self._rng.normal(start, 0.02, (_PARTICLES, 3))

    def step(self, readings: list[Any]) -> Floats:
        *odometry, scan = readings
        for reading in odometry:
            self._move(reading.motion)
        weights = self._weigh(scan)
        mean = weights @ self._poses  # Headings are never wrapped.
        lots = (np.arange(_PARTICLES) + self._rng.random()) / _PARTICLES
        self._poses = self._poses[np.searchsorted(np.cumsum(weights)[:-1], lots)]
        return mean

    def _move(self, motion: driftlab.Pose) -> None:
        ahead, aside, turn = (motion + 0.02 * self._rng.standard_normal((_PARTICLES, 3))).T
        cos, sin = np.cos(self._poses[:, 2]), np.sin(self._poses[:, 2])
        self._poses += np.column_stack([cos * ahead - sin * aside, sin * ahead + cos * aside, turn])

    def _weigh(self, scan: driftlab.RangeScan) -> Floats:
        ranges, bearings = scan.returns(0, math.inf)
        points = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings)])
        ahead, aside = self._mount.to_world(points).T / self._chart.resolution
        x, y = ((self._poses[:, :2] - self._chart.origin[:2]) / self._chart.resolution).T[..., None]
        cos, sin = np.cos(self._poses[:, 2:]), np.sin(self._poses[:, 2:])
        height, width = self._table.shape
        columns = (x + cos * ahead - sin * aside).astype(np.intp).clip(0, width - 1)
        rows = (y + sin * ahead + cos * aside).astype(np.intp).clip(0, height - 1)
        scores = self._table.take(rows * width + columns).sum(axis=1)
        weights: Floats = np.exp(scores - scores.max())
        return weights / weights.sum()


@kernel
def _weigh_plainly(
    poses: Matrix,
    scan: Matrix,
    distances: Annotated[NDArray[np.float32], 2],
    x0: float,
    y0: float,
    cell: float,
    blur: float,
) -> Floats:
    """`mcl`'s sensor model, one pose and one point at a time."""
    sharpness, scores, worst = np.empty(len(scan)), np.empty(len(poses)), -math.log(0.015)
    for k in range(len(scan)):
        spread = blur**2 * (1 + (scan[k, 0] ** 2 + scan[k, 1] ** 2) / 9)
        sharpness[k] = 0.5 / (scan[k, 4] ** 2 + spread)
    for i in range(len(poses)):
        cos, sin = math.cos(poses[i, 2]) / cell, math.sin(poses[i, 2]) / cell
        x, y, total = (poses[i, 0] - x0) / cell, (poses[i, 1] - y0) / cell, 0.0
        for k in range(len(scan)):
            u, v = x + cos * scan[k, 0] - sin * scan[k, 1], y + sin * scan[k, 0] + cos * scan[k, 1]
            if 0 <= u < distances.shape[1] and 0 <= v < distances.shape[0]:
                total += min(sharpness[k] * distances[np.uint32(v), np.uint32(u)] ** 2, worst)
            else:
                total += worst
        scores[i] = -total
    return scores


def _drive(scenario: str, keys: dict[str, Any]) -> Drive:
    robot = driftlab.simulate(scenario, overrides=keys)
    steps: list[list[Any]] = [[]]
    for reading in robot.readings():
        steps[-1].append(reading)
        if reading.is_frame:
            steps.append([])
    steps.pop()
    truth = robot.truth()
    assert truth is not None
    assert truth.trajectory is not None
    poses = truth.trajectory.at(np.array([step[-1].time for step in steps])).poses
    return Drive(robot.rig, robot.prior, steps, poses)


def _mcl(drive: Drive, particles: int) -> Callable[[list[Any]], object]:
    mcl = driftlab.make_estimator(
        "mcl", drive.rig, drive.prior, particles=particles, adaptive=False
    )

    def step(readings: list[Any]) -> object:
        for reading in readings:
            mcl.update(reading)
        return mcl.estimate().pose

    return step


def _ask_mrpt(drive: Drive) -> tuple[float, Floats]:
    chart, pose, odometry = drive.prior.occupancy, driftlab.Pose(), []
    assert chart is not None
    mount = drive.rig.of_type(driftlab.Laser)["laser"].mount.pose
    for *moves, _ in drive.steps:
        for reading in moves:
            pose = pose.compose(reading.motion)
        odometry.append([*pose.compose(mount), *pose])
    answer = peers.ask(
        "mrpt_localization.py",
        cells=chart.cells,
        resolution=chart.resolution,
        corner=chart.origin[:2],
        start=drive.truth[0],
        particles=_PARTICLES,
        odometry=odometry,
        bearings=drive.steps[0][-1].bearings,
        ranges=[step[-1].ranges for step in drive.steps],
    )
    return float(np.median(answer["step_ms"])), answer["positions"]


def _race(drive: Drive, *sides: Callable[[list[Any]], object]) -> list[tuple[float, Floats]]:
    """For each side, the median milliseconds of a step, and every step's answer."""
    logs: list[list[tuple[float, object]]] = [[] for _ in sides]
    for first in range(0, len(drive.steps), _TURN):
        for side, log in zip(sides, logs, strict=True):
            for step in drive.steps[first : first + _TURN]:
                began = time.thread_time()
                answer = side(step)
                log.append((time.thread_time() - began, answer))
    return [
        (1e3 * statistics.median(took for took, _ in log), np.array([answer for _, answer in log]))
        for log in logs
    ]


def _rmse(drive: Drive, poses: Floats) -> float:
    return math.sqrt(np.mean(np.sum((poses[:, :2] - drive.truth[:, :2]) ** 2, axis=1)))


def _both_track(drive: Drive, ours: Floats, theirs: Floats) -> str:
    ours_check = agreement("RMSE", _rmse(drive, ours), 0.05, "m")
    return f"{ours_check}, {agreement('theirs', _rmse(drive, theirs), 0.15, 'm')}"
