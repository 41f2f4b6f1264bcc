"""The simulated runs behind Koyasu et al.'s experiments. All methods get the same readings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.planar import chained, compose_all, motions_between, wrap
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors import RangeScan, Reading, Scanner
from driftlab.running.api import make_estimator, simulate
from estimators.papers.koyasu import PaperOptions, ScanFusionPaper

# The labels of the paper's four methods, and of ours.
PROPOSED, NO_KALMAN, NO_UNCERTAINTY = "proposed", "no Kalman filter", "no uncertainty"
ODOMETRY, BEST = "odometry", "scan-fusion"
# The labels of two changes to the proposed method, each of which tests a cause.
SHARPER, TRUSTING = "proposed, kappa = k", "proposed, trusting its wheels"
# The factor by which the trusting method understates the wheels' sigma; chosen.
UNDERSTATEMENT = 5
# The values of k that we try.
WINDOWS = range(1, 9)
# The steps of a run in stereo-lab, which make nearly a lap.
LAB_STEPS = 60
MM_PER_M = 1000

_PUBLISHED = "scan-fusion-paper"
# By label, an estimator and its options.
_METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    PROPOSED: (_PUBLISHED, {}),
    NO_KALMAN: (_PUBLISHED, {"variant": "no-kalman"}),
    NO_UNCERTAINTY: (_PUBLISHED, {"variant": "no-uncertainty"}),
    ODOMETRY: ("dead-reckoning", {}),
    BEST: ("scan-fusion", {}),
}
_CHANGES: dict[str, dict[str, Any]] = {
    SHARPER: {"kappa": PaperOptions().k},
    TRUSTING: {"wheel_variance_m": PaperOptions().wheel_variance_m / UNDERSTATEMENT**2},
}


class Steps(NamedTuple):
    """One method's ego-motion: the scanner's steps from scan to scan, as rows of x, y and yaw."""

    found: Floats
    true: Floats
    sigmas: Floats
    """What the method claims of `found`; NaN if it is not the paper's."""
    revised_path: Floats
    """Like `path`, but from its estimates of the pose, which hold what it revised meanwhile."""

    @property
    def errors(self) -> Floats:
        errors = self.found - self.true
        return np.column_stack([errors[:, :2], wrap(errors[:, 2])])

    @property
    def path(self) -> Floats:
        """The sum of the steps, as in the paper's Fig. 18: (n + 1, 2) from the origin."""
        return chained(self.found)[:, :2]

    @property
    def true_path(self) -> Floats:
        return chained(self.true)[:, :2]


Trial = dict[str, Steps]


def window_label(k: int) -> str:
    return PROPOSED if k == PaperOptions().k else f"k = {k}"


def corridor(seed: int) -> Trial:
    return _run("stereo-corridor", {}, _METHODS | {SHARPER: (_PUBLISHED, _CHANGES[SHARPER])}, seed)


def lab(seed: int) -> Trial:
    changes = _CHANGES | {window_label(k): {"k": k} for k in WINDOWS}
    methods = _METHODS | {label: (_PUBLISHED, options) for label, options in changes.items()}
    return _run("stereo-lab", {"duration_s": LAB_STEPS}, methods, seed)


def _run(
    scenario: str,
    overrides: Mapping[str, Any],
    methods: Mapping[str, tuple[str, Mapping[str, Any]]],
    seed: int,
) -> Trial:
    with simulate(scenario, seed=seed, overrides=overrides) as robot:
        readings = list(robot.readings())
        truth = robot.truth().trajectory
    assert truth is not None
    (scanner,) = robot.rig.of_type(Scanner).values()
    mount = np.array([scanner.mount.pose])
    times = np.array([reading.time for reading in readings if isinstance(reading, RangeScan)])
    true_steps, trial = _scanner_steps(truth.at(times).poses, mount), {}
    for label, (name, options) in methods.items():
        estimator = make_estimator(name, robot.rig, robot.prior, seed=seed, **options)
        trial[label] = _ego_motion(estimator, readings, mount, true_steps)
    return trial


def _ego_motion(
    estimator: Estimator, readings: list[Reading], mount: Floats, true: Floats
) -> Steps:
    poses, steps, variances = [], [], []
    for reading in readings:
        estimator.update(reading)
        if isinstance(reading, RangeScan):
            poses.append(estimator.estimate().pose)
            if isinstance(estimator, ScanFusionPaper) and (motion := estimator.ego_motion()):
                steps.append(motion[0])
                variances.append(motion[1].diagonal())
    changes = _scanner_steps(np.array(poses), mount)
    sigmas = np.sqrt(np.maximum(variances, 0)) if steps else np.full_like(changes, np.nan)
    return Steps(np.array(steps or changes), true, sigmas, chained(changes)[:, :2])


def _scanner_steps(poses: Floats, mount: Floats) -> Floats:
    places = compose_all(poses, mount.repeat(len(poses), axis=0))
    return motions_between(places[:-1], places[1:])
