"""The path given all the readings: a robust factor graph over what the filter has recorded. After
Dellaert and Kaess, "Square Root SAM"."""

from collections.abc import Callable

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.bounds import MAX_SMOOTHED_POSES, TooLargeError
from driftcore.interfaces.estimate import Landmarks, Smoothed
from driftcore.sensors import Reading
from estimators.core.graph import Graph
from estimators.core.recovery import ANYWHERE
from estimators.frontends.smoothing import jumps
from estimators.frontends.smoothing.batch import Batch, pose_columns
from estimators.frontends.smoothing.export import as_pose_graph, rotations
from estimators.frontends.smoothing.journal import Journal
from estimators.frontends.smoothing.motion import Motion
from estimators.fusion.dead_reckoning import WheeledFilter
from estimators.models.wheels import Arc

# For each pass: the gain in chi-square, for each node, at which it ends, and the most iterations.
_ROUGH, _FINE = (0.1, 8), (0.01, 8)  # chosen


def smooth(journal: Journal, recall: Callable[[Batch], None], times: Floats) -> Smoothed | None:
    """`recall` brings in the aids' evidence."""
    if not len(journal.nodes):
        return None
    if len(journal.nodes) > MAX_SMOOTHED_POSES:
        raise TooLargeError(
            f"its graph would have more than the limit of {MAX_SMOOTHED_POSES:,} poses; "
            "replay the log in parts"
        )
    nodes, arcs = journal.until_now()
    batch = Batch(journal.context.state, nodes[:, 0].copy(), nodes[:, 2:], arcs)
    batch.hold(pose_columns(np.zeros(1, np.int64)), journal.start, journal.start_covariance)
    motion = Motion(batch, journal, nodes[:, 1].astype(np.int64))
    jumps.suspect(batch, motion, journal.jumps)
    batch.is_lost = journal.context.monitor.is_lost
    batch.evidence.append(motion)
    recall(batch)

    graph = Graph(batch.values, batch.terms, fixed=batch.held)
    graph.optimize((), _ROUGH[0] * len(nodes), _ROUGH[1])
    doubts = jumps.date(batch, motion, journal)
    for evidence in batch.evidence:
        evidence.revise()
    batch.is_revised = True
    graph.optimize((), _FINE[0] * len(nodes), _FINE[1])

    plain = as_pose_graph(batch, motion)
    batch.held.clear()
    ids, points = _points(batch)
    # One inversion serves both, if a point borrows a third column.
    blocks = np.vstack([pose_columns(np.arange(len(nodes))), points[:, [0, 1, 1]]])
    of_nodes, of_points = np.split(graph.column_marginals(blocks), [len(nodes)])
    stamps = times + journal.context.wheels.clock_offset
    poses, covariances = _spread(batch, motion, of_nodes, stamps)
    covariances += jumps.covariances(doubts, stamps)
    if batch.is_lost:
        covariances[stamps > journal.context.monitor.aided_at] += ANYWHERE.covariance
    stretches = batch.scale_sigma * (poses - batch.poses[0]) * (1, 1, 0)
    covariances += batch.bias + stretches[:, :, None] * stretches[:, None]
    landmarks = Landmarks(ids, batch.values.mean[points], of_points[:, :2, :2])
    returns = [count for one in batch.evidence if (count := one.returns()) is not None]
    return Smoothed(
        poses,
        covariances,
        landmarks if len(ids) else None,
        cameras=next(filter(None, (one.cameras(graph) for one in batch.evidence)), None),
        graph=plain,
        loop_closures=sum(returns) if returns else None,
    )


def _points(batch: Batch) -> tuple[Ints, Ints]:
    """The ids and columns of all landmarks. Beacons stand in for a survey's own copies of them."""
    ids, columns = np.empty(0, np.int64), np.empty((0, 2), np.int64)
    for evidence in batch.evidence:
        own_ids, own = evidence.mapped()
        is_new = ~np.isin(own_ids, ids)
        ids, columns = np.r_[ids, own_ids[is_new]], np.vstack([columns, own[is_new]])
    return ids, columns


def _spread(
    batch: Batch, motion: Motion, covariances: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """The poses and covariances at `times`, with the wheels' noise between two nodes."""
    is_last = np.diff(batch.times, append=np.inf) > 0
    nodes = batch.times[is_last], batch.poses[is_last], covariances[is_last]
    poses, spread = motion.trail().spread(times, *nodes)
    if len(batch.times) > 1:
        edges = batch.nodes_at(times).clip(max=len(batch.times) - 2)
        shares = ((times - batch.times[edges]) / (np.diff(batch.times)[edges] + 1e-9)).clip(0, 1)
        turns = rotations(poses[:, 2])
        noise = turns @ motion.covariances[edges] @ turns.transpose(0, 2, 1)
        spread += (shares * (1 - shares))[:, None, None] * noise
    return poses, spread


class SmoothingFilter(WheeledFilter):
    """A filter on wheels that keeps a journal, and so can smooth."""

    def start(self) -> None:
        super().start()
        self.journal = Journal(self.context, self.timeline)

    def predict(self, arc: Arc) -> None:
        super().predict(arc)
        self.journal.roll(arc, arc.travel.turn)

    def observe(self, reading: Reading) -> None:
        self.journal.observe(reading, self.fuse)

    def fuse(self, reading: Reading) -> None:
        super().observe(reading)

    def recall(self, batch: Batch) -> None:
        for aid in dict.fromkeys(self.aids.values()):
            aid.recall(batch)

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        return smooth(self.journal, self.recall, times)
