"""Morimoto and Namerikawa's EKF-SLAM experiments: two convergence theorems, and stop and go."""

from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import Pose, Twist, pose_distance
from driftcore.interfaces.estimate import Estimate, Landmarks
from driftcore.interfaces.prior import Prior
from driftcore.sensors import LandmarkSensor, Odometer, Odometry, Sightings
from driftcore.sensors.rig import Rig
from driftlab.batch.reproduce.findings import Experiment, Finding, Plot, claim, figure, incomparable
from driftlab.running.api import make_estimator, simulate
from estimators.models.landmark_kernels import range_bearing
from estimators.papers.morimoto import euler_step

# The citation that heads the results.
PAPER = (
    'Morimoto and Namerikawa, "Simultaneous Localization and Mapping Problem using Extended '
    'Kalman Filter"'
)


class Traces(NamedTuple):
    """The traces of the covariance's two blocks, in the paper's cm² and rad²."""

    robot: float
    map: float


class Table(NamedTuple):
    number: int
    """The number of the table, and of its theorem."""
    figures: str
    step_cm: float
    """The robot's one step, at half time."""
    theorem: Traces
    filter: Traces


class StopAndGo(NamedTuple):
    """Entry i of each array is at i + 1 seconds."""

    robot_trace: Floats
    map_trace: Floats
    robot_error_cm: Floats
    map_error_cm: Floats
    nees: Floats
    """Per degree of freedom."""


# The paper's Tables 1 and 2.
_TABLES = (
    Table(
        1,
        "Figs. 4 and 5",
        0.0,
        Traces(0.00299197452561, 80.25474389226071),
        Traces(0.00299197453403, 80.27075871140562),
    ),
    Table(
        2,
        "Figs. 6 and 7",
        0.1,
        Traces(0.00300189348127, 80.25474389226071),
        Traces(0.00306041252822, 80.25662784124167),
    ),
)
# The paper's set-up: the landmarks' x and y, variances in cm² and rad², and the steps. We sample
# the traces at every hundredth step.
_LANDMARKS_CM = np.array([[-20.0, -250.0], [60.0, -120.0]])
_START_VARIANCE, _LANDMARK_VARIANCE, _STEP_VARIANCE = 1e-3, 1e4, 1e-3
_RANGE_VARIANCE, _BEARING_VARIANCE = 0.1, 0.01
_STEPS, _PERIOD_S, _STEPS_PER_SAMPLE = 50_000, 0.1, 100
# The factor within which a trace agrees. Nothing in the tables is random, so it allows only for
# rounding.
_ROUNDING = 1 + 1e-6
# The share by which the filter may miss the theorem. It is ours; the paper calls a gap of 2 %
# agreement.
_NEAR_LIMIT = 0.05

# The paper's spans of rest and of driving, in seconds.
_RESTS_S = ((1, 200), (400, 600), (800, 1000))
_DRIVES_S = ((200, 400), (600, 800))
# A trace has settled when it moves by less than this share of its range; chosen.
_SETTLED = 0.01
# The runs of the stop-and-go experiment, chosen for its running time.
_SEEDS = 5
_CM_PER_M = 100


def experiments(pool: Executor) -> Iterator[Experiment]:
    histories = pool.map(_filter_history, [table.step_cm for table in _TABLES])
    published = pool.map(_stop_and_go, ["ekf-slam-paper"] * _SEEDS, range(_SEEDS))
    best = pool.map(_stop_and_go, ["ekf-slam"] * _SEEDS, range(_SEEDS))
    for table, history in zip(_TABLES, histories, strict=True):
        yield _theorem_experiment(table, history)
    yield _stop_and_go_experiment(list(published), list(best))


def _theorem_experiment(table: Table, history: Floats) -> Experiment:
    times, limits = history[:, 0], _theorem(table.step_cm)
    findings, plots = [], []
    for index, block in enumerate(Traces._fields):
        limit, traces = limits[index], history[:, 1 + index]
        gap, their_gap = traces[-1] / limit - 1, table.filter[index] / table.theorem[index] - 1
        findings += [
            _exact(f"{block} trace, theorem", table.theorem[index], limit),
            _exact(f"{block} trace, filter", table.filter[index], traces[-1]),
            claim(
                f"{block}: filter over theorem",
                f"{100 * their_gap:+.2g} %",
                f"{100 * gap:+.2g} %",
                abs(gap) < _NEAR_LIMIT,
                f"the filter ends within {100 * _NEAR_LIMIT:g} % of the theorem",
                "the theorem's assumptions likely do not hold here",
            ),
        ]
        lines = {
            "ekf-slam-paper": np.column_stack([times, traces]),
            f"Theorem {table.number}": np.array([[times[0], limit], [times[-1], limit]]),
        }
        plots.append(Plot(f"Trace of the {block}'s covariance", "time, s", lines))
    motion = "at rest but for one step of 1 mm at half time" if table.step_cm else "at rest"
    return Experiment(
        f"Theorem {table.number} (Table {table.number}, {table.figures})",
        f"Simulated, as in the paper: two landmarks, {_STEPS:,} steps {motion}. Traces are in cm² "
        "and rad². There is no noise, so one run and no seeds.",
        findings,
        plots,
    )


def _exact(what: str, theirs: float, ours: float) -> Finding:
    cause = f"off by {100 * (ours / theirs - 1):+.2g} %; likely a detail that the paper leaves out"
    finding = figure(what, theirs, ours, _ROUNDING, cause)
    return finding._replace(theirs=f"{theirs:.10g}", ours=f"{ours:.10g}")


def _theorem(step_cm: float) -> Traces:
    """The limits, from the filter's own Jacobians. With no step, Theorem 2 is Theorem 1."""
    state, both = np.r_[np.zeros(3), _LANDMARKS_CM.ravel()], np.arange(2)
    sensor = np.zeros(9), (1.0, 0.0, 1.0), 0.0  # It has no mount, and unit noise.
    ranges, bearings = _sight_from(Pose())
    _, jacobians, _ = range_bearing(state, 0, -1, 3 + 2 * both, *sensor, ranges, bearings, both)
    jac_map = np.vstack([np.linalg.solve(block[:, 3:], -block[:, :3]) for block in jacobians])
    robot = np.linalg.inv(np.eye(3) / _START_VARIANCE + jac_map.T @ jac_map / _LANDMARK_VARIANCE)
    _, jac_pose = euler_step(Pose(), Twist(step_cm))
    return Traces(np.trace(jac_pose @ robot @ jac_pose.T), np.trace(jac_map @ robot @ jac_map.T))


def _filter_history(step_cm: float) -> Floats:
    """Rows of time and the two traces. The filter takes the paper's centimetres for metres."""
    camera = LandmarkSensor(
        range_sigma_m=_RANGE_VARIANCE**0.5,
        bearing_sigma_rad=_BEARING_VARIANCE**0.5,
        max_range_m=1e3,
    )
    ids = np.array([1, 2])
    guesses = Landmarks(ids, _LANDMARKS_CM, np.array([_LANDMARK_VARIANCE * np.eye(2)] * 2))
    slam = make_estimator(
        "ekf-slam-paper",
        Rig(sensors={"wheels": Odometer(), "camera": camera}),
        Prior(Pose(), _START_VARIANCE * np.eye(3), guesses),
        step_sigma_m=_STEP_VARIANCE**0.5,
        step_sigma_rad=_STEP_VARIANCE**0.5,
    )
    ranges, bearings = _sight_from(Pose())
    rows = []
    for step in range(1, _STEPS + 1):
        time = step * _PERIOD_S
        if step_cm and step == _STEPS // 2 + 1:
            slam.update(Odometry(time, "wheels", Pose(step_cm), _PERIOD_S))
            ranges, bearings = _sight_from(Pose(step_cm))
        else:
            slam.update(Odometry(time, "wheels", Pose(), 0.0))
        slam.update(Sightings(time, "camera", ranges, bearings, ids))
        if step % _STEPS_PER_SAMPLE == 0:
            rows.append((time, *_traces(slam.estimate(), cm_per_unit=1)))
    return np.array(rows)


def _sight_from(pose: Pose) -> tuple[Floats, Floats]:
    ahead, left = pose.to_local(_LANDMARKS_CM).T
    return np.hypot(ahead, left), np.arctan2(left, ahead)


def _traces(estimate: Estimate, cm_per_unit: float) -> Traces:
    assert estimate.covariance is not None
    assert estimate.landmarks is not None
    x, y, yaw = np.diag(estimate.covariance)
    landmarks = np.trace(estimate.landmarks.covariances.sum(axis=0))
    return Traces((x + y) * cm_per_unit**2 + yaw, landmarks * cm_per_unit**2)


def _stop_and_go(estimator: str, seed: int) -> StopAndGo:
    with simulate("slam-stop-and-go", seed=seed) as robot:
        slam = make_estimator(estimator, robot.rig, robot.prior, seed=seed)
        by_second: dict[int, Estimate] = {}
        for reading in robot.readings():
            slam.update(reading)
            second = round(reading.time)
            if second and abs(reading.time - second) < 1e-6:
                by_second[second] = slam.estimate()
        truth = robot.truth()
    assert truth.trajectory is not None
    assert truth.landmarks is not None
    true_poses = truth.trajectory.at(np.array(list(by_second), dtype=float)).poses
    rows = []
    for estimate, true_pose in zip(by_second.values(), true_poses, strict=True):
        assert estimate.covariance is not None
        assert estimate.landmarks is not None
        pose, landmarks = np.array(estimate.pose), estimate.landmarks
        misses = landmarks.positions - [truth.landmarks[name] for name in landmarks.ids.tolist()]
        rows.append(
            (
                *_traces(estimate, _CM_PER_M),
                _CM_PER_M * np.linalg.norm(pose[:2] - true_pose[:2]),
                _CM_PER_M * np.sqrt(np.mean(np.sum(misses**2, axis=1))),
                pose_distance(true_pose, pose, estimate.covariance) / 3,
            )
        )
    return StopAndGo(*np.array(rows).T)


def _stop_and_go_experiment(runs: list[StopAndGo], best_runs: list[StopAndGo]) -> Experiment:
    published, best = StopAndGo(*np.mean(runs, axis=0)), StopAndGo(*np.mean(best_runs, axis=0))
    at_rest = max(_late_change(run.robot_trace, *rest) for run in runs for rest in _RESTS_S)
    driving = min(_late_change(run.robot_trace, *drive) for run in runs for drive in _DRIVES_S)
    map_rise = max(np.max(run.map_trace[1:] / run.map_trace[:-1]) - 1 for run in runs)
    map_change = max(_late_change(run.map_trace, 1, len(run.map_trace)) for run in runs)
    first_error, last_error = published.map_error_cm[[0, -1]]
    bound = f"{100 * _SETTLED:g} % of its range"
    findings = [
        claim(
            "robot trace at rest",
            "settles",
            f"moves {100 * at_rest:.2g} % at most",
            at_rest < _SETTLED,
            f"in the last quarter of every rest it moves by under {bound}",
            "likely the map is still improving after 200 s, and the pose with it",
        ),
        claim(
            "robot trace while driving",
            "varies",
            f"moves {100 * driving:.2g} % at least",
            driving > _SETTLED,
            f"in the last quarter of every drive it moves by over {bound}",
            "our drives are likely steadier than the paper's",
        ),
        claim(
            "map trace, driving or not",
            "settles",
            f"moves {100 * map_change:.2g} % at most",
            bool(map_rise < 1e-9) and map_change < _SETTLED,
            f"it never rises, and in the last quarter of every run it moves by under {bound}",
            "the run is likely too short for our layout",
        ),
        claim(
            "map error, 1 s to the end",
            "large, then small",
            f"{first_error:.2g} to {last_error:.2g} cm",
            last_error < first_error / 2,
            "the error falls by more than half",
            "the first updates, linearized at rough guesses, likely turn the whole map for good",
        ),
        incomparable(
            "robot error at the end",
            "small",
            f"{published.robot_error_cm[-1]:.2g} cm",
            f"the paper's text gives no value; ekf-slam ends at {best.robot_error_cm[-1]:.2g} cm",
        ),
        incomparable(
            "pose NEES, 1 if honest",
            "not given",
            f"{published.nees.mean():.3g}",
            f"the paper does not set the covariance against the error; ekf-slam has "
            f"{best.nees.mean():.2g}",
        ),
    ]
    seconds = np.arange(1, len(published.nees) + 1)
    plots = [
        Plot(
            title,
            "time, s",
            {
                "ekf-slam-paper": np.column_stack([seconds, of_published]),
                "ekf-slam": np.column_stack([seconds, of_best]),
            },
            is_log=True,
        )
        for title, of_published, of_best in (
            ("Trace of the robot's covariance", published.robot_trace, best.robot_trace),
            ("Trace of the map's covariance", published.map_trace, best.map_trace),
            ("Robot's position error, cm", published.robot_error_cm, best.robot_error_cm),
            ("Landmarks' RMS error, cm", published.map_error_cm, best.map_error_cm),
        )
    ]
    return Experiment(
        "Stop and go (Figs. 11 to 14)",
        f"Simulated slam-stop-and-go, {_SEEDS} seeds; the paper drove a real robot. The noise, the "
        "nine landmarks' count and the drives at 200-400 s and 600-800 s are the paper's; the "
        "layout, first guesses and speeds are ours. Errors and plots are means over the seeds.",
        findings,
        plots,
    )


def _late_change(trace: Floats, start_s: int, end_s: int) -> float:
    """The range over the last quarter of a stretch, as a share of the range over all of it."""
    stretch = trace[start_s - 1 : end_s]
    return float(np.ptp(stretch[-len(stretch) // 4 :]) / np.ptp(stretch))
