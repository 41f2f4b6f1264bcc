"""One log's path in the graph: a node wherever a sensor measured."""

from collections.abc import Sequence

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import compose_all, motions_between, wrap
from estimators.calibration.drive import Drive

# These are chosen.
_MERGED_S = 0.002  # measurements within this time share a node
_LONGEST_EDGE_S = 0.5  # over which the odometer's errors are taken to lie along one arc
_VELOCITY_S = 0.05  # the least to either side of a node, over which its velocity is taken
_CHORD_SAMPLES = 20.0  # of a reference with no heading, over which its direction is compared


class Path:
    def __init__(self, drive: Drive, before_s: float) -> None:
        """The logs before it last `before_s` together."""
        self.drive, self.before_s = drive, before_s
        self.times, self.poses = _first_path(drive)
        self.start = 0
        """The first column of its nodes."""
        self.frames: dict[str, Ints] = {}
        """By what it leads to, the columns of the motion from the path's frame to another."""
        self.is_on_map = False
        self.clock_rate: Ints | None = None
        """The column of what the reference's clock loses in a second."""
        self.points: dict[str, tuple[Ints, Ints]] = {}
        """By sensor, the ids and the columns of its landmarks or beacons."""

    def place_nodes(self, measured_at: Sequence[Floats]) -> None:
        """With wheels, the path goes on to the log's ends."""
        wanted = np.concatenate([*measured_at, self.drive.span if self.drive.wheels else ()])
        ticks = np.unique(np.round((wanted - self.drive.span[0]) / _MERGED_S))
        ends = self.drive.span[0] + _MERGED_S * ticks
        counts = np.r_[0, np.ceil(np.diff(ends) / _LONGEST_EDGE_S).cumsum()]
        times = np.interp(np.arange(counts[-1] + 1), counts, ends)
        self.times, self.poses = times, self.at(times)

    def nearest(self, times: Floats) -> Ints:
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)

    def columns(self, nodes: Ints) -> Ints:
        return self.start + 3 * nodes + np.arange(3)[:, None]

    def at(self, times: Floats) -> Floats:
        """Between two nodes the wheels give the shape, and their misfit is spread evenly."""
        first = (np.searchsorted(self.times, times) - 1).clip(0, len(self.times) - 2)
        shares = ((times - self.times[first]) / np.diff(self.times)[first]).clip(0, 1)
        ends = [self.poses[first], self.poses[first + 1]]
        if reckoning := self.drive.reckoning:
            nodes, there = reckoning.at(self.times), reckoning.at(times)
            ends = [compose_all(ends[k], motions_between(nodes[first + k], there)) for k in (0, 1)]
        gaps = ends[1] - ends[0]
        gaps[:, 2] = wrap(gaps[:, 2])
        return ends[0] + shares[:, None] * gaps

    def velocities(self) -> Floats:
        """At each node, in world axes. The wheels' own would share their noise with the residuals,
        which would then feign a delay."""
        times, last = self.times, len(self.times) - 1
        before = (np.searchsorted(times, times - _VELOCITY_S, "right") - 1).clip(0)
        after = np.searchsorted(times, times + _VELOCITY_S).clip(max=last)
        reach = np.maximum(np.minimum(times - times[before], times[after] - times), _VELOCITY_S)
        parts = *self.poses[:, :2].T, np.unwrap(self.poses[:, 2])
        gone = [
            np.interp(times + reach, times, p) - np.interp(times - reach, times, p) for p in parts
        ]
        return np.column_stack(gone) / (2 * reach[:, None])


def _first_path(drive: Drive) -> tuple[Floats, Floats]:
    """A filter's, or else the reference's, or else the wheels'."""
    if drive.guess:
        return drive.guess.times, drive.guess.poses
    reference, reckoning = drive.reference, drive.reckoning
    if reference is None:
        assert reckoning is not None
        times = np.array(drive.span)
        return times, reckoning.at(times)
    rows = drive.thinned(reference.times, _LONGEST_EDGE_S)
    times, poses = reference.times[rows], reference.poses[rows]
    if reckoning:
        from scipy.ndimage import gaussian_filter1d

        # The marker may face any way, and the wheels say how the robot stands to its travel.
        reckoned = reckoning.at(times)
        ours, theirs = (np.gradient(p[:, 0] + 1j * p[:, 1]) for p in (reckoned, poses))
        if reference.has_orientation:
            ours = ours * np.exp(1j * (poses[:, 2] - reckoned[:, 2]))
            poses[:, 2] += np.angle(np.vdot(ours, theirs))
        else:
            turns = gaussian_filter1d(ours.conj() * theirs, _CHORD_SAMPLES / 4)
            turns += 1e-6 * gaussian_filter1d(turns, 10 * _CHORD_SAMPLES)  # This bridges a stop.
            poses[:, 2] = reckoned[:, 2] + np.angle(turns)
    return times, poses
