"""Loop closure for scans, after Olson, "Recognizing places using spectrally clustered local
matches": a place must fit in one way only, and over a stretch that outweighs the uncertainty."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.geometry.planar import Pose, wrap
from estimators.core import recovery
from estimators.core.losses import GATE, chi2_gate
from estimators.frontends.scans.keyframe_graph import (
    SEARCH_COVARIANCE,
    KeyframeGraph,
    Link,
    Projection,
)
from estimators.frontends.scans.loop_kernels import LEVER_M, STEP
from estimators.frontends.scans.loop_matching import Comparison, compare_with_best
from estimators.frontends.scans.place_search import PlaceSearch, Recognition

# These are empirical, from the CSAIL, ACES and Killian Court logs and the simulated building.
_SHARP_M = 0.75  # the sigma up to which a scan match needs no wide search
_MOST_NEAR = 300  # keyframes that are that sharp, which bounds the work
_SEARCH_PERIOD = 3  # keyframes; three times as many while the robot follows an earlier visit
_NODES_PER_PERIOD = 1500  # A larger graph is searched less often, which keeps the time linear.
_RECENT = 4  # keyframes, for which an agreement or a conflict counts as the present state
_LONGEST_TRACE = 50  # keyframes, over which a recognition is checked backward
_LONGEST_STRETCH_M = 14.0  # that a loop must agree over, however vague the pose was
_STRETCH_PER_ROOT, _STRETCH_PER_NIS = 6.5, 0.8  # m, for the root of its sigma, and for its NIS
_UNIQUE_STRETCH_M = 10.0  # that is enough for a place with no look-alike
_LEAST_ANCHORS, _CONFIRMING_ANCHORS = 3, 40  # to accept a loop, and for it to be beyond doubt
_DECISIVE_ANCHORS = 10  # by which it must lead a rival; more than a look-alike room gives
_MOST_DOUBTFUL = 4  # loops, which bounds the work
_CONFLICTS_PER_ANCHOR = 0.4  # that a true loop may have, where doors and people have moved
_SLIP_M = 2.5  # by which following a visit may go wrong along a corridor; less than a room
_SAME_VIEW = 0.75, math.radians(30), 5  # So many keyframes within these make another redundant.
_GATE, _PLAUSIBLE = chi2_gate(GATE, 3), chi2_gate(0.98, 3)
_TO_METRES = 1.0, 1.0, LEVER_M


@dataclass(eq=False)
class Loop:
    """The closures of one return to an earlier visit."""

    number: int
    is_searched: bool
    """Whether it rests on a wide search, and so may be false."""
    anchors: int = 0
    """Its matches that fix every direction."""
    conflicts: int = 0

    @property
    def is_doubtful(self) -> bool:
        return self.is_searched and self.anchors < _CONFIRMING_ANCHORS

    @property
    def is_contradicted(self) -> bool:
        return self.conflicts > max(_RECENT - 1, _CONFLICTS_PER_ANCHOR * self.anchors)

    def count(self, found: Comparison) -> None:
        self.anchors += found.agrees and not found.is_degenerate
        self.conflicts += found.conflicts


class LoopCloser:
    def __init__(self, graph: KeyframeGraph, window: int, biases: Floats) -> None:
        """The filter itself matches the newest `window` keyframes with each other."""
        self._graph, self._window, self._biases = graph, window, biases
        self.loops: list[Loop] = []
        self._present: Loop | None = None
        self._numbers, self._keyframes = itertools.count(), 0
        self._conflicts_at = self._searched_at = self.agreed_at = -math.inf
        """The count of keyframes at the last closure."""
        self._redundant: dict[int, Comparison] = {}

    def update(self) -> bool:
        """Take the graph's newest keyframe. Has a wide search or a conflict changed the loops?"""
        graph, self._keyframes = self._graph, self._keyframes + 1
        if stand_in := self._redundant.pop(self._keyframes - self._window, None):
            graph.merge(len(graph) - 1 - self._window, stand_in.node, stand_in.link)
        self._follow(node := len(graph) - 1)
        search = PlaceSearch(graph, node)
        graph.nodes.descriptor[node] = search.descriptor
        if (loop := self._present) and loop.is_doubtful and loop.is_contradicted:
            self._take_back(loop)
            return True
        period = _SEARCH_PERIOD * (3 if self._is_recent(self.agreed_at) else 1)
        if self._keyframes - self._searched_at < max(period, len(graph) / _NODES_PER_PERIOD):
            return False
        self._searched_at = self._keyframes
        return self._search(node, search)

    def _follow(self, node: int) -> None:
        """Match it with the earlier visits whose place relative to it is well known."""
        graph = self._graph
        near = self._earlier(node, graph.seen_from(node, _SHARP_M, _MOST_NEAR))
        if not (found := compare_with_best(graph, node, near, self._biases)):
            return
        if not self._present or self._keyframes - self.agreed_at > self._window:
            self._present = self._resting_on(node, found.node)
        if found.agrees and not self._present:
            self.loops.append(new := Loop(next(self._numbers), is_searched=False))
            self._present = new
        if found.conflicts:
            self._conflicts_at = self._keyframes
        if loop := self._present:
            loop.count(found)
        if loop and found.agrees:
            graph.link(found.node, node, found.link, loop.number)
            self.agreed_at, (metres, radians, count) = self._keyframes, _SAME_VIEW
            is_same = (near.distances < metres) & (np.abs(wrap(near.poses[:, 2])) < radians)
            if is_same.sum() >= count and not loop.is_doubtful:
                self._redundant[self._keyframes] = found

    def _resting_on(self, node: int, other: int) -> Loop | None:
        """The doubtful loop that has brought two keyframes together. Their match is part of it."""
        for loop in self._doubtful():
            near = self._graph.seen_from(node, _SHARP_M, _MOST_NEAR, self._without([loop]))
            if other not in near.nodes:
                return loop
        return None

    def _search(self, node: int, search: PlaceSearch) -> bool:
        """Doubtful loops are left out of the belief, so that they cannot hide a true one."""
        believed = self._graph.seen_from(node, edges=self._without(self._doubtful()))
        is_astray = self._is_recent(self._conflicts_at) and not self._is_recent(self.agreed_at)
        if is_astray:  # Some step was worse than the filter knew.
            believed.covariances[:] += recovery.BUMP.covariance
        is_vague = believed.sigmas > _SHARP_M / 2
        vague = believed.pick(is_vague & (believed.nodes <= node - self._window))
        if not (len(vague.nodes) and (found := search.recognize(vague))):
            return False
        place, correction = self._relative_to(found, [])
        fits, rival = place.nis(correction) <= _GATE, None
        if fits and place.sigmas.item() < _SHARP_M:
            return False
        has_slipped = is_astray or math.hypot(*np.multiply(correction, _TO_METRES)) < _SLIP_M
        if not (fits or has_slipped or (rival := self._rival_of(found))):
            return False
        loop, first_edge = Loop(next(self._numbers), is_searched=True), len(self._graph.edges)
        agreeing, edges = self._trace(loop, found, vague), self._graph.edges
        if not self._is_convincing(loop, agreeing, search, found, rival):
            edges.remove(np.arange(first_edge, len(edges)))
            return False
        if rival:
            self._take_back(rival)
        elif not fits:  # The closures of this stretch were made from a wrong guess.
            is_other = (edges.loop != STEP) & (edges.loop != loop.number)
            edges.remove(is_other & (edges.pair[:, 1] >= min(agreeing)))
            self._redundant.clear()
        self.loops.append(loop)
        self._present, self.agreed_at = loop, self._keyframes
        return True

    def _trace(self, loop: Loop, found: Recognition, vague: Projection) -> list[int]:
        """Follow the recognized visit backward in time, and link the keyframes that agree."""
        graph, node, agreeing = self._graph, len(self._graph) - 1, list[int]()
        is_vague, seed = np.zeros(len(graph), bool), len(graph.edges)
        is_vague[vague.nodes] = True
        start = Link(np.array(found.pose), np.zeros((3, 3)), SEARCH_COVARIANCE)
        graph.link(found.place, node, start, loop.number)
        for at in range(node, max(node - _LONGEST_TRACE, 0), -1):
            is_own = (graph.edges.loop == loop.number) | (graph.edges.loop == STEP)
            near = self._earlier(at, graph.seen_from(at, _SHARP_M, _MOST_NEAR, is_own))
            if one := compare_with_best(graph, at, near.pick(is_vague[near.nodes]), self._biases):
                loop.count(one)
            if one and one.agrees:
                graph.link(one.node, at, one.link, loop.number)
                agreeing.append(at)
            if min(agreeing, default=node + 1) - at >= _RECENT:
                break
        graph.edges.remove(np.array([seed]))
        return agreeing

    def _is_convincing(
        self,
        loop: Loop,
        agreeing: list[int],
        search: PlaceSearch,
        found: Recognition,
        rival: Loop | None,
    ) -> bool:
        """The vaguer the pose was and the further it is to move, the likelier is a look-alike, and
        the longer is the stretch that must agree."""
        least = rival.anchors + _DECISIVE_ANCHORS if rival else _LEAST_ANCHORS
        if loop.anchors < least or loop.is_contradicted:
            return False
        stretch = self._stretch(agreeing) * found.quality
        vagueness = math.inf if rival else math.sqrt(max(found.sigma_m - _SHARP_M, 0.0))
        needed = (
            min(_STRETCH_PER_ROOT * vagueness, _LONGEST_STRETCH_M) + _STRETCH_PER_NIS * found.nis
        )
        is_plausible = not rival and found.nis < _PLAUSIBLE and stretch >= _UNIQUE_STRETCH_M
        return stretch >= needed or (
            is_plausible and search.is_unique(found, self._without([loop]))
        )

    def _rival_of(self, found: Recognition) -> Loop | None:
        """The doubtful loop without which the graph would allow that pose."""
        for loop in self._doubtful():
            place, correction = self._relative_to(found, [loop])
            if place.nis(correction) <= _GATE:
                return loop
        return None

    def _relative_to(self, found: Recognition, ignored: list[Loop]) -> tuple[Projection, Pose]:
        """Its place in the graph without some loops, and the correction that it asks for there."""
        seen = self._graph.seen_from(len(self._graph) - 1, edges=self._without(ignored))
        place = seen.pick(seen.nodes == found.place)
        return place, Pose(*place.poses[0].tolist()).compose(found.pose)

    def _take_back(self, loop: Loop) -> None:
        self._graph.edges.remove(self._graph.edges.loop == loop.number)
        self.loops.remove(loop)
        self._present = None

    def _doubtful(self) -> list[Loop]:
        """The newest first. An old one has had many chances to be contradicted."""
        return [loop for loop in reversed(self.loops) if loop.is_doubtful][:_MOST_DOUBTFUL]

    def _stretch(self, nodes: list[int]) -> float:
        """The size in metres of the area that those keyframes saw."""
        places = self._graph.nodes.unclosed[nodes, :2]
        ranges = np.hypot(*np.vstack([self._graph.scans[node].points for node in nodes]).T)
        return float(np.linalg.norm(np.ptp(places, axis=0)) + np.quantile(ranges, 0.95))

    def _earlier(self, node: int, near: Projection) -> Projection:
        """Those that the robot has left and come back to."""
        way = self._graph.nodes.way
        has_returned = way[node] - way[near.nodes] > 2 * near.distances
        return near.pick((near.nodes <= node - self._window) & has_returned)

    def _without(self, loops: list[Loop]) -> Mask:
        is_left = np.ones(len(self._graph.edges), bool)
        for loop in loops:
            is_left &= self._graph.edges.loop != loop.number
        return is_left

    def _is_recent(self, keyframe: float) -> bool:
        return self._keyframes - keyframe < _RECENT
