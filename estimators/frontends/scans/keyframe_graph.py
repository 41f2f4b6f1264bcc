"""The pose graph of a run's keyframes. It grows with the area that was seen and not with time, as
in Johannsson et al., "Temporally Scalable Visual SLAM using a Reduced Pose Graph"."""

import math
import sys
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Ints, Mask
from driftcore.geometry.planar import Pose
from driftcore.interfaces.pose_graph import Edges, PoseGraph
from estimators.core.table import Table
from estimators.frontends.scans import loop_kernels
from estimators.frontends.scans.loop_kernels import STEP
from estimators.frontends.scans.segments import SegmentedScan
from estimators.models.poses import adjoints

SEARCH_COVARIANCE = np.diag([0.2, 0.2, 0.02]) ** 2
"""Of a pose that a wide search finds, in m and rad; about the size of its cells."""
_VECTOR, _MATRIX = np.zeros(3), np.zeros((3, 3))
_TO_SQUARE_METRES = np.array([1.0, 1.0, loop_kernels.LEVER_M**2])


class Link(NamedTuple):
    """A measurement of one keyframe's pose in the frame of another, with errors in its own axes."""

    measured: Floats
    information: Floats
    """It is singular along a corridor."""
    covariance: Floats
    """Together with what was known before, so it is finite."""


class Projection(NamedTuple):
    """Keyframes as they are seen from one of them, the most certain first."""

    nodes: Ints
    poses: Floats
    covariances: Floats
    """Of that one's pose in its own axes, relative to each."""

    @property
    def sigmas(self) -> Floats:
        """In metres, of a point at the usual range."""
        variances = self.covariances.diagonal(0, 1, 2)
        return np.sqrt(variances @ _TO_SQUARE_METRES)

    @property
    def distances(self) -> Floats:
        return np.hypot(self.poses[:, 0], self.poses[:, 1])

    def nis(self, correction: Pose) -> float:
        """Of a change of that one's pose which a wide search has found, relative to the first."""
        gap = np.array(correction)
        return float(gap @ np.linalg.solve(self.covariances[0] + SEARCH_COVARIANCE, gap))

    def pick(self, which: Ints | Mask) -> "Projection":
        rows = (
            which.nonzero()[0] if which.dtype == bool else which
        )  # This is quicker than indexing.
        return Projection(
            self.nodes[rows], self.poses.take(rows, 0), self.covariances.take(rows, 0)
        )


class KeyframeGraph:
    def __init__(self, caution: float = 1.0) -> None:
        """For finding loops, a step's covariance counts `caution` times."""
        self._caution = caution
        self.nodes = Table(
            time=0.0,
            scanner=0,
            way=0.0,  # how far the sensor had come, with a radian for a metre
            pose=_VECTOR,  # the sensor's, in the filter's frame
            unclosed=_VECTOR,  # the same, had no loop been closed
            descriptor=np.zeros(loop_kernels.DESCRIPTOR_SIZE),
        )
        self.scans: list[SegmentedScan] = []
        self.edges = Table(
            pair=(0, 0), loop=STEP, measured=_VECTOR, information=_MATRIX, covariance=_MATRIX
        )
        self.merged = Table(time=0.0, scanner=0, node=0, measured=_VECTOR, covariance=_MATRIX)
        """The keyframes that were not kept, each relative to a node."""

    def __len__(self) -> int:
        return len(self.nodes)

    def extend(
        self, time: float, scanner: int, scan: SegmentedScan, window: Floats, covariances: Floats
    ) -> None:
        """Add a keyframe. `window` has the filter's poses of the newest ones, with this one last,
        and `covariances` those of the steps between them. They replace the earlier figures."""
        nodes, edges = self.nodes, self.edges
        nodes.append(time=time, scanner=scanner, unclosed=window[-1])
        self.scans.append(scan)
        nodes.pose[-len(window) :] = window
        if len(window) > 1:
            edges.append(pair=(len(nodes) - 2, len(nodes) - 1))
            steps = edges.measured, edges.covariance, edges.information
            nodes.way[-1] = nodes.way[-2] + loop_kernels.renew_steps(
                edges.pair, edges.loop, *steps, nodes.unclosed, window, covariances, self._caution
            )

    def link(self, first: int, second: int, link: Link, loop: int) -> None:
        self.edges.append(pair=(first, second), loop=loop, **link._asdict())

    def merge(self, node: int, anchor: int, link: Link) -> None:
        """Take out one of the newest nodes, and pass its steps on to an older one, the `anchor`."""
        edges, offset = self.edges, Pose(*link.measured.tolist())
        time, scanner = self.nodes.time[node], self.nodes.scanner[node]
        place = {"measured": link.measured, "covariance": link.covariance}
        self.merged.append(time=time, scanner=scanner, node=anchor, **place)
        touching, passed_on = np.flatnonzero((edges.pair == node).any(axis=1)), []
        for edge in touching[edges.loop[touching] == STEP].tolist():
            (first, second), step = edges.pair[edge], Pose(*edges.measured[edge].tolist())
            if first == node:
                carried, motion = adjoints(np.array([step.inverse()]))[0], offset.compose(step)
                covariance = edges.covariance[edge] + carried @ link.covariance @ carried.T
                passed_on.append(((anchor, second), motion, covariance))
            elif first != anchor and not self._are_linked(first, anchor):
                carried, motion = adjoints(link.measured[None])[0], step.compose(offset.inverse())
                covariance = carried @ (edges.covariance[edge] + link.covariance) @ carried.T
                passed_on.append(((first, anchor), motion, covariance))
        edges.remove(touching)
        for pair, motion, covariance in passed_on:
            self.link(
                *pair,
                Link(np.array(motion), self._caution * np.linalg.inv(covariance), covariance),
                STEP,
            )
        edges.pair[edges.pair > node] -= 1
        self.nodes.remove(np.array([node]))
        del self.scans[node]

    def seen_from(
        self,
        root: int,
        sigma_m: float = math.inf,
        most: int = sys.maxsize,
        edges: Mask | None = None,
    ) -> Projection:
        """Up to that sigma and so many keyframes, along all edges or the marked ones."""
        rows = self.edges
        is_used = np.ones(len(rows), bool) if edges is None else edges
        among = rows.pair, rows.measured, rows.covariance, is_used
        return Projection(*loop_kernels.project(*among, len(self), root, (sigma_m, most)))

    def pose_graph(self) -> PoseGraph:
        """A copy, whose poses are the sensors'."""
        rows, is_step = self.edges, self.edges.loop == STEP
        edges = Edges(rows.pair, rows.measured, rows.information)
        steps, closures = edges.pick(is_step), edges.pick(~is_step)
        return PoseGraph(self.nodes.pose.copy(), steps, closures, times=self.nodes.time.copy())

    def _are_linked(self, one: int, other: int) -> bool:
        pairs = self.edges.pair[self.edges.loop == STEP]
        return bool(((pairs == one).any(axis=1) & (pairs == other).any(axis=1)).any())
