"""Shapes that the report and the viewer draw on a map: cells, ellipses and camera frustums."""

import math

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.lens import Lens
from driftcore.interfaces.maps import FREE, OccupancyMap
from driftcore.sensors import CameraPose

# The size of ellipses and error bands, in standard deviations; three is the convention.
SIGMAS = 3.0
# The depth in metres to which a camera's frustum is drawn; chosen for looks.
_FRUSTUM_M = 1.0
# The outline of a beacon's marker, in pixels.
BEACON_MARKER = np.array([[0.0, -7], [6, 0], [0, 7], [-6, 0]])
# Beacons' ids are written only up to this many; chosen to keep them legible.
MOST_NAMED_BEACONS = 40


def shades(occupancy: OccupancyMap) -> np.ndarray:
    """By cell: 0 for unknown, 1 for free and 2 for a wall."""
    values = np.arange(256).astype(np.int8)  # A table takes no memory beside the result.
    return np.add(values > 50, values >= FREE, dtype=np.uint8)[occupancy.cells]


def ellipses(centres: Floats, covariances: Floats, corners: int = 32) -> Floats:
    """(n, corners, 2) the outlines at `SIGMAS`, for (n, 2) centres and (n, 2, 2) covariances."""
    variances, axes = np.linalg.eigh(np.nan_to_num(covariances))
    angles = np.linspace(0, math.tau, corners, endpoint=False)
    circle = SIGMAS * np.array([np.cos(angles), np.sin(angles)])
    stretched = (axes * np.sqrt(variances.clip(0))[:, None, :]) @ circle
    return centres[:, None, :] + stretched.transpose(0, 2, 1)


def frustum(pose: CameraPose, lens: Lens | None) -> Floats:
    """(n, 2) one stroke round a camera's pyramid of view, seen from above."""
    half = lens.half_view if lens else (0.6, 0.45)
    corners = np.array([[-1, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1], [0, 0, 0]]) * (*half, 1)
    corners = corners / max(*half, 1)  # A wide view makes it flatter, and no larger.
    points = np.asarray(pose.position) + _FRUSTUM_M * corners @ np.transpose(pose.rotation)
    return points[[4, 0, 1, 4, 2, 1, 2, 3, 4, 3, 0], :2]


def usual_top(values: Floats, share: float) -> float:
    """The size that such a share of the finite values keep within; zero if there are none."""
    sizes = np.sort(np.abs(values[np.isfinite(values)]))
    return float(sizes[round(share * (len(sizes) - 1))]) if len(sizes) else 0.0


def round_step(least: float) -> float:
    """The next of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * m for m in (1, 2, 5, 10) if power * m >= least * (1 - 1e-9))
