"""Compiled parts of loop closure: the Dijkstra projection of a pose graph, the overlap of scans,
the outline of a local map, its descriptor, and the wide search."""

import heapq
import math

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import turned, wrap
from driftcore.jit import Flags, IndexRows, Matrix, Stack, Vector, kernel, subroutine
from estimators.frontends.scans.match_kernels import DX, DY, NX, NY, SMOOTHED, Keyframes, X, Y

LEVER_M = 4.0  # the range by which an angle is compared with a distance; as in a match

# These are chosen.
_OVERLAP_SAMPLES, _PAIRED_POINTS = 100, 120  # that are looked at, which bounds the work
_FACING = 0.9  # the least cosine between the normals of two points of one surface
_DISTANCE_BINS, _ANGLE_BINS, _CELLS_PER_BIN = 12, 4, 4.0  # of a descriptor
DESCRIPTOR_SIZE = _DISTANCE_BINS * _ANGLE_BINS**2


@kernel
def project(
    pairs: IndexRows,
    measured: Matrix,
    covariances: Stack,
    is_used: Flags,
    count: int,
    root: int,
    bounds: tuple[float, int],
) -> tuple[Ints, Floats, Floats]:
    """The nodes by the certainty of their best path from `root`, after Bosse et al., "An Atlas
    Framework for Scalable Mapping". `bounds` are the greatest sigma in metres, and the most nodes.

    It gives them, their poses in the root's frame, and the covariance of the root's pose in its
    own axes if each of them is held.
    """
    heads, links = np.full(count, -1), np.empty(2 * len(pairs), np.int64)
    for k in range(len(links)):
        if is_used[k // 2]:
            links[k] = heads[pairs[k // 2, k % 2]]
            heads[pairs[k // 2, k % 2]] = k
    most = min(bounds[1], count)
    nodes, poses, spreads = np.empty(most, np.int64), np.zeros((most, 3)), np.zeros((most, 3, 3))
    costs, found, queue = np.full(count, bounds[0] ** 2), 0, [(0.0, root, -1, -1)]
    pose, spread = np.zeros(3), np.zeros((3, 3))
    while queue and found < most:
        cost, node, by, parent = heapq.heappop(queue)
        if costs[node] < 0:
            continue
        costs[node], nodes[found] = -1.0, node
        if by >= 0:
            _follow(poses[parent], measured[by // 2], covariances[by // 2], by % 2, pose, spread)
            for row in range(3):
                poses[found, row] = pose[row]
                for k in range(3):
                    spreads[found, row, k] = spreads[parent, row, k] + spread[row, k]
        end = heads[node]
        while end >= 0:
            edge, side = end // 2, end % 2
            other = pairs[edge, 1 - side]
            if costs[other] >= 0:
                _follow(poses[found], measured[edge], covariances[edge], side, pose, spread)
                total = cost + spread[0, 0] + spread[1, 1] + LEVER_M**2 * spread[2, 2]
                if total < costs[other]:
                    costs[other] = total
                    heapq.heappush(queue, (total, other, end, found))
            end = links[end]
        found += 1
    return nodes[:found], poses[:found], spreads[:found]


@subroutine
def _follow(
    start: Floats, motion: Floats, covariance: Floats, is_back: int, pose: Floats, spread: Floats
) -> None:
    """Fill in the `pose` at an edge's other end, and its covariance as a motion about the root."""
    sign = 1 - 2 * is_back
    pose[2] = wrap(start[2] + sign * motion[2])
    x, y = turned(pose[2] if is_back else start[2], motion[0], motion[1])
    pose[0], pose[1] = start[0] + sign * x, start[1] + sign * y
    second = start if is_back else pose
    cos, sin = math.cos(second[2]), math.sin(second[2])
    adjoint = (cos, -sin, second[1]), (sin, cos, -second[0]), (0.0, 0.0, 1.0)
    for row in range(3):
        for column in range(3):
            total = 0.0
            for i in range(3):
                for j in range(3):
                    total += adjoint[row][i] * covariance[i, j] * adjoint[column][j]
            spread[row, column] = total


@kernel
def overlaps(
    samples: Matrix, weights: Vector, others: Keyframes, poses: Matrix, tolerances: Vector
) -> Floats:
    """For keyframes at those `poses` in a scan's frame: the weighted share of its samples that
    each one can judge, since they lie on what it saw, or where its rays went through."""
    every, shares = samples.shape[1] // _OVERLAP_SAMPLES + 1, np.zeros(len(poses))
    sectors, total = others.segment_at.shape[1], weights[::every].sum()
    for key in range(len(poses)):
        cos, sin = math.cos(poses[key, 2]), math.sin(poses[key, 2])
        for k in range(0, samples.shape[1], every):
            east, north = samples[X, k] - poses[key, 0], samples[Y, k] - poses[key, 1]
            x, y = cos * east + sin * north, cos * north - sin * east
            sector = min(int((math.atan2(y, x) / math.tau + 0.5) * sectors), sectors - 1)
            wall = others.segments[others.firsts[key] + others.segment_at[key, sector]]
            ax, ay, bx, by = wall[X], wall[Y], wall[X] + wall[DX], wall[Y] + wall[DY]
            if ax * y - ay * x < 0 or x * by - y * bx < 0:
                continue
            nx, ny = cos * wall[NX] - sin * wall[NY], sin * wall[NX] + cos * wall[NY]
            in_front = wall[NX] * (ax - x) + wall[NY] * (ay - y)
            tolerance = tolerances[key] + 3 * math.sqrt(samples[SMOOTHED, k] + wall[SMOOTHED])
            is_facing = nx * samples[NX, k] + ny * samples[NY, k] > _FACING
            if in_front > (-tolerance if is_facing else tolerance):
                shares[key] += weights[k] / total
    return shares


@kernel
def outline(scans: Keyframes, poses: Matrix, cell: float, reach: float) -> Floats:
    """(n, 3) points on the scans' segments with the directions of their normals, within `reach`
    of the origin. A cell has one point for each side that it was seen from."""
    side = int(2 * reach / cell) + 1
    sides_seen, points, count = np.zeros((side, side), np.uint8), np.empty((16 * side, 3)), 0
    for key in range(len(poses)):
        rows = scans.segment_at[key]
        for row in range(scans.firsts[key] + rows[0], scans.firsts[key] + rows[-1] + 1):
            wall, yaw = scans.segments[row], poses[key, 2]
            (x, y), (dx, dy) = turned(yaw, wall[X], wall[Y]), turned(yaw, wall[DX], wall[DY])
            normal = wrap(math.atan2(wall[NY], wall[NX]) + yaw)
            steps, octant = int(math.hypot(dx, dy) / cell) + 1, int(normal / math.tau * 8 + 8)
            seen_from = 1 << octant % 8 | 1 << (octant + 1) % 8
            for step in range(steps):
                share = (step + 0.5) / steps
                east, north = poses[key, 0] + x + share * dx, poses[key, 1] + y + share * dy
                if east**2 + north**2 < reach**2 and count < len(points):
                    i, j = int((east + reach) / cell), int((north + reach) / cell)
                    if not sides_seen[i, j] & seen_from:
                        sides_seen[i, j] |= seen_from
                        points[count, 0], points[count, 1], points[count, 2] = east, north, normal
                        count += 1
    return points[:count].copy()


@kernel
def describe(points: Matrix, cell: float) -> Floats:
    """A histogram of the pairs of an outline's points by their distance and angles, which no rigid
    motion changes, after Himstedt et al., "Large Scale Place Recognition in 2D LIDAR Scans using
    Geometrical Landmark Relations". The product of two is their Bhattacharyya coefficient."""
    counts, few = np.zeros(DESCRIPTOR_SIZE), points[:: len(points) // _PAIRED_POINTS + 1]
    cos, sin, total = np.cos(few[:, 2]), np.sin(few[:, 2]), 1e-9
    for i in range(len(few)):
        for j in range(len(few)):
            x, y = few[j, 0] - few[i, 0], few[j, 1] - few[i, 1]
            distance = math.sqrt(x * x + y * y)
            if 0 < distance < _DISTANCE_BINS * _CELLS_PER_BIN * cell:
                between = _quadrant(
                    cos[i] * cos[j] + sin[i] * sin[j], cos[i] * sin[j] - sin[i] * cos[j]
                )
                towards = _quadrant(cos[i] * x + sin[i] * y, cos[i] * y - sin[i] * x)
                ring = int(distance / (_CELLS_PER_BIN * cell))
                counts[(ring * _ANGLE_BINS + between) * _ANGLE_BINS + towards] += 1
                total += 1
    return np.sqrt(counts / total)


@subroutine
def _quadrant(x: float, y: float) -> int:
    """They are centred on the axes, along which most walls run."""
    return int(x < 0) if abs(x) > abs(y) else 2 + int(y < 0)


@kernel
def correlate(
    ours: Matrix, weights: Vector, theirs: Matrix, yaw: float, cell: float, half: int
) -> Floats:
    """The weight of our points that meet one of theirs, for each shift by whole cells within
    `half` of none, once ours are turned by `yaw`. Theirs are sorted by direction.

    It is the correlative search of Olson, "Real-Time Correlative Scan Matching", done by voting.
    """
    side, angle = 2 * half + 1, math.acos(_FACING) / 2
    votes, voters = np.zeros((side + 2, side + 2)), np.full((side + 2, side + 2), -1, np.int32)
    directions = theirs[:, 2].copy()
    for k in range(len(ours)):
        x, y = turned(yaw, ours[k, 0], ours[k, 1])
        lowest = wrap(ours[k, 2] + yaw - angle)
        first = np.searchsorted(directions, lowest)
        for step in range(len(theirs)):
            is_round = first + step >= len(theirs)
            other = first + step - len(theirs) * is_round
            if directions[other] + math.tau * is_round > lowest + 2 * angle:
                break
            u, v = (
                (theirs[other, 0] - x) / cell + half + 1,
                (theirs[other, 1] - y) / cell + half + 1,
            )
            if 0 <= u < side + 1 and 0 <= v < side + 1:
                for i in range(int(u), int(u) + 2):
                    for j in range(int(v), int(v) + 2):
                        votes[i, j] += weights[k] * (voters[i, j] != k)
                        voters[i, j] = k
    return votes[1:-1, 1:-1].copy()
