"""Scan matching under the motion modes: nominal, slip and bump, or none of them."""

import math
from collections.abc import Callable

import numpy as np

from driftcore.geometry.planar import Pose, pose_offset
from estimators.core import recovery
from estimators.core.losses import GATE, chi2_gate
from estimators.core.state import POSE, State
from estimators.frontends.scans.keyframes import SCAN, KeyframeWindow, Match
from estimators.frontends.scans.match_kernels import refine
from estimators.frontends.scans.segments import SegmentedScan
from estimators.models import poses

# These are empirical, and are tested on the simulated scans and on the MIT CSAIL log.
LEAST_POINTS, _LEAST_RATIO = 20, 0.15  # the inliers that a match needs in order to be used
GOOD_RATIO = 0.55  # below this inlier ratio the search widens, and the scan becomes a keyframe
_LEAST_COVARIANCE = np.diag([1e-3, 1e-3, 1e-3]) ** 2  # of a search, in m and rad
# A match's log evidence counts the share that fits as so many independent points, and has a penalty
# for failing the gate. A wider search then needs 1.25 times that share, or 0.95 after a failure.
_INDEPENDENT_POINTS, _GATE_PENALTY = 20.64, 5.66
_NEW_WEIGHT = 0.15  # of a sample that no keyframe could see, against one in their free space
_FIT_COVARIANCE = np.diag([0.01, 0.01, 0.003]) ** 2  # of a match, in m and rad
# A scan contradicts the pose if less than the first share fits there, and more than the second is
# in free space. A wide search lines up a wall or two by chance, so it then has to do better.
_CONTRADICTING_RATIO, _VIOLATION = 0.25, 0.1
_UNCONTESTED = (
    0.93  # the fitting share that convinces too: two thirds fit, and nothing is in the way
)
VIEW_ERROR = 4.0
"""Two views of one scene differ by more than their noise: at corners, at edges, by what is hidden.
This factor on the variance makes the NEES about 1 in simulation."""
_CONVINCING = {recovery.NOMINAL: 1.0, recovery.SLIP: 0.45, recovery.BUMP: 0.8}


def match(
    state: State,
    window: KeyframeWindow,
    scan: SegmentedScan,
    was_contradicted: bool,
    may_move: Callable[[Pose], bool],
) -> tuple[Match | None, bool]:
    """The match, if any, and whether the scan contradicts the keyframes.

    It searches where odometry says, and then under wider motion modes until the fit is good.
    After a contradiction only the first can mend it: of many searches, one would fit by chance.
    """
    gate, guess = chi2_gate(GATE, 3), state[SCAN].copy()
    among, covariance = (window.segments, window.poses, guess), window.step_covariance()
    covariance += _LEAST_COVARIANCE
    nominal = best = Match(*refine(window.standing(scan, covariance), *among, covariance))
    if was_contradicted and (nominal.inlier_ratio < GOOD_RATIO or nominal.nis > gate):
        return None, True
    found_in = recovery.NOMINAL
    for mode in recovery.SLIP, recovery.BUMP:
        if best.inlier_ratio >= GOOD_RATIO and best.nis <= gate:
            break
        # Each wider search must beat the best match so far, at the prior odds of a slip.
        wider = Match(*refine(scan.samples, *among, covariance + mode.covariance))
        if recovery.SLIP.log_prior + _log_odds(window, scan, wider, best) > 0:
            best, found_in = wider, mode

    is_doubtful = nominal.inlier_ratio < _CONTRADICTING_RATIO
    is_doubtful &= best.inlier_ratio < _CONVINCING[found_in]
    is_doubtful = is_doubtful and _fitting_share(window, scan, best) < _UNCONTESTED
    if is_doubtful and window.violation(scan, guess, covariance) > _VIOLATION:
        return None, True
    if best.inlier_ratio < _LEAST_RATIO or best.points < LEAST_POINTS:
        return None, False
    if best is not nominal or best.nis > gate:
        placed, found = Pose(*guess.tolist()), Pose(*best.pose.tolist())
        if not may_move(state.pose.motion_to(found.compose(placed.motion_to(state.pose)))):
            return None, True
    if best is not nominal:
        # Inflate P only along the innovation, so that it becomes half a sigma. In a degenerate
        # direction, odometry is the only information.
        miss = 2 * pose_offset(best.pose, guess)
        carried = poses.attachment(Pose(*guess.tolist()), state.pose) @ miss
        recovery.inflate_along(state, [POSE, SCAN], np.append(carried, miss)[:, None])
    return best, False


def _log_odds(window: KeyframeWindow, scan: SegmentedScan, one: Match, other: Match) -> float:
    """For `one`, which must lead both in its inliers and in its fitting share."""
    shares = [_fitting_share(window, scan, found) for found in (one, other)]
    lead = min(one.inlier_ratio / (other.inlier_ratio + 1e-12), shares[0] / (shares[1] + 1e-12))
    far, other_far = (found.nis > chi2_gate(GATE, 3) for found in (one, other))
    return _INDEPENDENT_POINTS * math.log(lead + 1e-12) - _GATE_PENALTY * (far - other_far)


def _fitting_share(window: KeyframeWindow, scan: SegmentedScan, found: Match) -> float:
    """What is merely new counts for little. Otherwise standing still would always fit best."""
    fitting, violating = found.inlier_ratio, window.violation(scan, found.pose, _FIT_COVARIANCE)
    return fitting / (fitting + violating + _NEW_WEIGHT * (1 - fitting))
