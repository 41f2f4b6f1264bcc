"""One camera's tracker: its tracklets, and nearest-neighbour association with the robot."""

import math
from array import array
from collections import Counter

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.geometry.planar import Pose
from driftcore.sensors import Blobs, CameraPose, FixedCamera
from estimators.core.factors import Factors
from estimators.core.kalman_kernels import individual_nis
from estimators.core.losses import chi2_gate
from estimators.core.state import POSE, State
from estimators.frontends.cameras.observations import NODE, Observations
from estimators.frontends.cameras.path import Path
from estimators.frontends.cameras.tracklets import Tracklets
from estimators.models import blob_kernels, blobs

# These are empirical, and are tested on the simulated room and building.
SHORTEST_TRACKLET = 4  # the observations that find the robot where it is sharply predicted
_GATE = 0.9997  # the probability that the robot's blob passes, at four sigmas
_SHARP_SIGMAS = 8.0  # a blob that is predicted more vaguely than this could be anybody's
_LOCK_FRAMES = 4  # without the robot, after which it must be reacquired
_ODDS_PER_SIGHTING = 0.5  # what each adds to the log odds of a camera's pose
_MOST_BLOBS = 64  # of one frame; the largest are kept
_CELL_M, _FAMILIAR = 1.0, 4  # a cell of the floor with so many sightings is known to be in view
_WELL_INSIDE = 0.9  # of the image's width and height
_MOST_MISSED_CELLS = 5  # a cell or two may lie on the edge of the view

_NO_ROWS = np.empty((0, blobs.WIDTH))


class CameraTracker:
    def __init__(self, index: int, name: str, sensor: FixedCamera) -> None:
        self.index, self.name, self.sensor, self.mount = index, name, sensor, sensor.mount.pose
        # A silhouette's error persists from frame to frame, so little scatter proves nothing.
        least = float(sensor.output == "frames")
        self.tracklets = Tracklets(sensor.blob_sigma_px / min(sensor.focal_px), least)
        self._sigma = self.tracklets.sigma  # by which its kept observations are whitened
        diameter, height = sensor.target_size_m
        self._target = sensor.target_height_m, diameter / 2, height / 2
        self.newest = _NO_ROWS  # the observations of the last frame that was used
        self.frame = 0  # how many of its frames were used
        self.frame_times = array("d")
        self.frames_at_rest, self.may_replace = 0, False  # A calibrated pose is not replaced.
        self.moved_at = -math.inf  # when it was found to have moved, if it was
        self.odds = math.inf
        """The log odds that its pose came from the robot; infinite for a pose that was given."""
        self.last_seen_node = self.moved_node = -1
        self.used_at = self.seen_at = self.diagnosed_at = -math.inf
        self._seen_in_frame = -math.inf
        self._cells: Counter[tuple[float, float]] = Counter()
        self._missed_cells: set[tuple[float, float]] = set()

    @property
    def is_locked(self) -> bool:
        """Whether it saw the robot in one of its last few frames."""
        return self.frame - self._seen_in_frame < _LOCK_FRAMES

    @property
    def has_moved(self) -> bool:
        return self.moved_at > -math.inf

    def saw_robot(self, node: int, robot: Pose) -> None:
        self._cells[_cell_of(robot)] += 1
        self._missed_cells.clear()
        self.odds += _ODDS_PER_SIGHTING
        self._seen_in_frame, self.last_seen_node, self.seen_at = self.frame, node, self.used_at

    def has_lost_view(self, robot: Pose) -> bool:
        """Count a frame without the robot. Has it missed it all over where it used to see it?"""
        if self._cells.get(cell := _cell_of(robot), 0) >= _FAMILIAR:
            self._missed_cells.add(cell)
        return len(self._missed_cells) > _MOST_MISSED_CELLS

    def has_in_view(self, camera: CameraPose, robot: Pose) -> bool:
        """Whether the robot would be well inside the image, if nothing hid it."""
        right, down, ahead = ([*robot[:2], self._target[0]] - camera.position) @ camera.rotation
        if self.sensor.is_fisheye and ahead > 0:
            pixel = self.sensor.pixels(np.array([[right, down]]) / ahead) / self.sensor.size_px
            return bool(np.all(np.abs(pixel - 0.5) < _WELL_INSIDE / 2))
        reach = _WELL_INSIDE * ahead * self.sensor.half_view
        return bool(abs(right) < reach[0] and abs(down) < reach[1])

    def mark_moved(self, time: float, node: int) -> None:
        """Take it to have moved, before `node`."""
        if not self.has_moved:
            self.moved_at, self.moved_node, self._seen_in_frame = time, node, -math.inf
            self._cells.clear()
            self._missed_cells.clear()

    def clear_moved(self) -> None:
        self.moved_at = -math.inf

    def follow(self, frame: Blobs, path: Path, kept: Observations) -> tuple[Floats, range]:
        """Add the frame's usable blobs to the tracklets and to `kept`. Gives their rows and ids."""
        rows, ids, pixels, self.frame = _NO_ROWS, range(0), frame.pixels, self.frame + 1
        self.frame_times.append(frame.time)
        if (sigma := self.tracklets.sigma) != self._sigma:
            kept.scale_noise(self.index, sigma / self._sigma)
            self._sigma = sigma
        if len(pixels) > 1:
            pixels = pixels[(-frame.areas).argsort(kind="stable")[:_MOST_BLOBS]]
        if len(pixels):
            x, y, _ = Pose(*path.pending.motion.tolist()).compose(self.mount)
            sigma_px = sigma * min(self.sensor.focal_px)
            target = np.array([x, y, *self._target, self.sensor.is_fisheye])
            rows = blob_kernels.as_observations(target, *self.sensor.rays(pixels), sigma_px)
            ids = kept.add(rows, path.last, self.index, self.frame)
        self.tracklets.follow(frame.time, _as_angles(rows) if self.sensor.is_fisheye else rows, ids)
        self.newest = rows
        if self.last_seen_node < 0:
            self.tracklets.measure_scatter()
        return rows, ids

    def gate(self, state: State, rows: Floats) -> tuple[Factors, Floats, Mask]:
        """Of observations as the robot now: the factors, their NIS, and which of them may be it."""
        rows, starts = rows.copy(), np.empty((2, len(rows)), np.int64)
        rows[:, :2] = self.mount[:2]
        starts[0], starts[1] = state.spans[POSE].start, state.spans[self.index].start
        factors = blobs.factors(state.mean, starts[0], starts[1], rows)
        nis, covariances = individual_nis(state.covariance, *factors)
        is_sharp = covariances[:, 0, 0] + covariances[:, 1, 1] < 2 * _SHARP_SIGMAS**2
        return factors, nis, is_sharp & (nis < chi2_gate(_GATE, 2))

    def nearest(self, state: State, rows: Floats) -> tuple[int, Factors] | None:
        factors, nis, may_be_robot = self.gate(state, rows)
        best = int(nis.argmin())
        return (best, factors.pick(slice(best, best + 1))) if may_be_robot[best] else None

    def unexplained(self, kept: Observations) -> list[Ints]:
        """Each live tracklet's ids since the last sighting. Older ones may precede a change."""
        oldest = kept.first + int(kept.keys[NODE].searchsorted(self.last_seen_node, side="right"))
        live, least = [t.ids for t in self.tracklets.open if not t.missed], SHORTEST_TRACKLET
        long = [np.array(ids) for ids in live if len(ids) >= least and ids[-least] >= oldest]
        return [ids[ids >= oldest] for ids in long]


def _as_angles(rows: Floats) -> Floats:
    """With each ray as long as its angle from the axis, so that a fisheye's noise is even."""
    rows, lengths = rows.copy(), np.hypot(rows[:, 2:3], rows[:, 3:4]).clip(1e-9)
    rows[:, 2:4] *= np.arctan(lengths) / lengths
    return rows


def _cell_of(robot: Pose) -> tuple[float, float]:
    return robot.x // _CELL_M, robot.y // _CELL_M
