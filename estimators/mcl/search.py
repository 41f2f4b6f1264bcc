"""Global localization from one scan: a coarse scatter over the map, then local fits."""

import math

import numpy as np

from driftcore.arrays import Floats
from estimators.mcl.sensor_model import Fit, HeadingBand, MapModel

# These are empirical, and are tested on the simulated field and office.
_HEADING_STEP = 0.1  # rad between the scattered headings
_MOST_POSES = 600_000  # in the scatter
_COARSE_POINTS, _COARSE_BLUR_M = 40, 0.15  # what the scatter is scored with
_REFINED = 96  # the best poses, from which a fit starts
_LOOSE = np.diag([0.7, 0.7, 0.3]) ** 2  # m and rad; holds a fit's degenerate directions at its seed


def search(scan: Floats, model: MapModel, band: HeadingBand, rng: np.random.Generator) -> list[Fit]:
    """Distinct fits, best first. Their evidence takes any place and allowed heading as likely."""
    poses = _scatter(model, band, rng)
    coarse = scan[np.linspace(0, len(scan) - 1, min(len(scan), _COARSE_POINTS)).astype(int)]
    scores = model.weigh(poses, coarse, _COARSE_BLUR_M)
    shortlist = np.argpartition(-scores, min(20 * _REFINED, len(poses) - 1))[: 20 * _REFINED]
    ranked = poses[shortlist[np.argsort(-scores[shortlist])]]
    seeds = ranked[_first_in_each_bin(ranked, 0.7, 0.3)[:_REFINED]]

    # The second pass lets go of the seed, so that equal places get equal evidence.
    found = [model.refine(seed, seed, _LOOSE, scan, 2 * _COARSE_BLUR_M).pose for seed in seeds]
    ends = np.array(found)
    ends = ends[_first_in_each_bin(ends, 0.05, 0.02)]
    fits = [model.refine(pose, pose, _LOOSE, scan, 0.0) for pose in ends if band.allows(pose[2])]

    room = model.area * 2 * band.half_width
    log_share = min(math.log(math.sqrt(np.linalg.det(math.tau * _LOOSE)) / room), 0.0)
    fits.sort(key=lambda fit: -fit.evidence)
    return [fit._replace(evidence=fit.evidence + log_share) for fit in fits]


def _scatter(model: MapModel, band: HeadingBand, rng: np.random.Generator) -> Floats:
    """Every place with every allowed heading, shaken so that the next search tries others."""
    count = math.ceil(2 * band.half_width / _HEADING_STEP)
    places = model.places
    if len(places) * count > _MOST_POSES:
        places = places[rng.permutation(len(places))[: _MOST_POSES // count]]
    poses = np.empty((len(places), count, 3))
    poses[..., :2] = places[:, None] + rng.uniform(-0.2, 0.2, 2)
    shares = (np.arange(count) + rng.random((len(places), 1))) / count
    poses[..., 2] = band.middle + band.half_width * (2 * shares - 1)
    return poses.reshape(-1, 3)


def _first_in_each_bin(poses: Floats, size_m: float, size_rad: float) -> np.ndarray:
    _, firsts = np.unique(poses // (size_m, size_m, size_rad), axis=0, return_index=True)
    return np.sort(firsts)
