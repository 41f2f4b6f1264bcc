"""Compiled parts of loop closure: a pose graph's newest steps and its Dijkstra projection, the
overlap of scans, the outline of a local map, its descriptor, and the wide search."""

import heapq
import math
from typing import TypeAlias

import numpy as np

from driftcore.arrays import Floats, Ints
from driftcore.geometry.kernels import turned, wrap
from driftcore.jit import (
    Flags,
    IndexRows,
    Indices,
    Matrix,
    Stack,
    Vector,
    Written,
    kernel,
    subroutine,
)
from estimators.core.matrix_kernels import cholesky, congruent, forward_substitute, symmetric
from estimators.frontends.scans.match_kernels import DX, DY, NX, NY, SMOOTHED, Keyframes, X, Y

STEP = -1
"""The `loop` of an edge that is no closure."""
LEVER_M = 4.0  # the range by which an angle is compared with a distance; as in a match

# These are chosen.
_OVERLAP_SAMPLES, _PAIRED_POINTS = 100, 120  # that are looked at, which bounds the work
_FACING = 0.9  # the least cosine between the normals of two points of one surface
_DISTANCE_BINS, _ANGLE_BINS, _CELLS_PER_BIN = 12, 4, 4.0  # of a descriptor
DESCRIPTOR_SIZE = _DISTANCE_BINS * _ANGLE_BINS**2

_Numbers: TypeAlias = tuple[float, ...]


@kernel
def renew_steps(
    pairs: IndexRows,
    loops: Indices,
    measured: Written[Matrix],
    covariances: Written[Stack],
    informations: Written[Stack],
    unclosed: Written[Matrix],
    window: Matrix,
    step_covariances: Stack,
    caution: float,
) -> float:
    """Write the steps between the newest nodes, whose poses are `window`, into the columns of a
    `KeyframeGraph`. It returns the length of the last step, with a radian for a metre."""
    first, edge, length = len(unclosed) - len(window), len(pairs), 0.0
    x0, y0, yaw0 = window[0, 0], window[0, 1], window[0, 2]
    turn, identity = unclosed[first, 2] - yaw0, symmetric(1.0, 0.0, 0.0, 1.0, 0.0, 1.0)
    for k in range(len(window) - 1, 0, -1):
        edge -= 1
        while loops[edge] != STEP or pairs[edge, 0] < first or pairs[edge, 1] < first:
            edge -= 1
        x, y, yaw, step = window[k, 0], window[k, 1], window[k, 2], measured[edge]
        step[0], step[1] = turned(-window[k - 1, 2], x - window[k - 1, 0], y - window[k - 1, 1])
        step[2] = wrap(yaw - window[k - 1, 2])
        if k == len(window) - 1:
            length = math.sqrt(step[0] ** 2 + step[1] ** 2 + step[2] ** 2)

        whitener = identity.copy()
        forward_substitute(cholesky(step_covariances[k - 1].copy()), whitener)
        information = congruent(identity, whitener)
        for row in range(3):
            for column in range(3):
                covariances[edge, row, column] = caution * step_covariances[k - 1, row, column]
                informations[edge, row, column] = information[row, column]

        (east, north), pose = turned(turn, x - x0, y - y0), unclosed[first + k]
        pose[0], pose[1] = unclosed[first, 0] + east, unclosed[first, 1] + north
        pose[2] = wrap(yaw + turn)
    return length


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
    nodes, poses, spreads = np.empty(most, np.int64), np.empty((most, 3)), np.empty((most, 3, 3))
    costs, found, queue = np.full(count, bounds[0] ** 2), 0, [(0.0, root)]
    # Each node's best path so far: the pose, its cosine and sine, and the covariance's triangle.
    paths = np.empty((count, 11))
    for k in range(11):
        paths[root, k] = k == 3
    while queue and found < most:
        cost, node = heapq.heappop(queue)
        if costs[node] < 0:
            continue
        costs[node], nodes[found] = -1.0, node
        for row in range(3):
            poses[found, row] = paths[node, row]
            for k in range(3):
                spreads[found, row, k] = paths[node, 5 + row + k + (row > 0 and k > 0)]
        start = paths[node, 0], paths[node, 1], paths[node, 2], paths[node, 3], paths[node, 4]
        end = heads[node]
        while end >= 0:
            edge, is_back = end // 2, end % 2
            other, end = pairs[edge, 1 - is_back], links[end]
            if costs[other] < 0:
                continue
            motion = measured[edge, 0], measured[edge, 1], measured[edge, 2]
            pose = _follow(start, motion, is_back)
            spread = _about_root(start if is_back else pose, covariances, edge)
            total = cost + spread[0] + spread[3] + LEVER_M**2 * spread[5]
            if total < costs[other]:
                costs[other] = total
                heapq.heappush(queue, (total, other))
                for k in range(5):
                    paths[other, k] = pose[k]
                for k in range(6):
                    paths[other, 5 + k] = paths[node, 5 + k] + spread[k]
        found += 1
    return nodes[:found], poses[:found], spreads[:found]


@subroutine
def _follow(start: _Numbers, motion: _Numbers, is_back: int) -> _Numbers:
    """The pose at an edge's other end. Both poses have their yaw's cosine and sine last."""
    sign = 1 - 2 * is_back
    yaw = wrap(start[2] + sign * motion[2])
    cos, sin = math.cos(yaw), math.sin(yaw)
    c, s = (-cos, -sin) if is_back else (start[3], start[4])
    x, y = c * motion[0] - s * motion[1], s * motion[0] + c * motion[1]
    return start[0] + x, start[1] + y, yaw, cos, sin


@subroutine
def _about_root(pose: _Numbers, covariances: Floats, edge: int) -> _Numbers:
    """The upper triangle of the covariance of an edge that ends at `pose`, through its adjoint."""
    x, y, _, cos, sin = pose
    aa, ab, at = covariances[edge, 0, 0], covariances[edge, 0, 1], covariances[edge, 0, 2]
    bb, bt, tt = covariances[edge, 1, 1], covariances[edge, 1, 2], covariances[edge, 2, 2]
    xa, xb, xt = (
        cos * aa - sin * ab + y * at,
        cos * ab - sin * bb + y * bt,
        cos * at - sin * bt + y * tt,
    )
    ya, yb, yt = (
        sin * aa + cos * ab - x * at,
        sin * ab + cos * bb - x * bt,
        sin * at + cos * bt - x * tt,
    )
    xx, xy = cos * xa - sin * xb + y * xt, sin * xa + cos * xb - x * xt
    return xx, xy, xt, sin * ya + cos * yb - x * yt, yt, tt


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
        rows, yaw = scans.segment_at[key], poses[key, 2]
        cos, sin = math.cos(yaw), math.sin(yaw)
        for row in range(scans.firsts[key] + rows[0], scans.firsts[key] + rows[-1] + 1):
            wall = scans.segments[row]
            x, y = cos * wall[X] - sin * wall[Y], sin * wall[X] + cos * wall[Y]
            dx, dy = cos * wall[DX] - sin * wall[DY], sin * wall[DX] + cos * wall[DY]
            normal = wrap(math.atan2(wall[NY], wall[NX]) + yaw)
            steps, octant = (
                int(math.sqrt(dx * dx + dy * dy) / cell) + 1,
                int(normal / math.tau * 8 + 8),
            )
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
    every = len(points) // _PAIRED_POINTS + 1
    size, counts = -(-len(points) // every), np.zeros(DESCRIPTOR_SIZE + 1)
    xs, ys, cos, sin = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        xs[i], ys[i], normal = points[every * i, 0], points[every * i, 1], points[every * i, 2]
        cos[i], sin[i] = math.cos(normal), math.sin(normal)
    bins, width = np.empty(size, np.uint32), _CELLS_PER_BIN * cell
    for i in range(size):
        x0, y0, c, s = xs[i], ys[i], cos[i], sin[i]
        for j in range(size):  # This loop has no branch, so that it vectorizes.
            x, y = xs[j] - x0, ys[j] - y0
            distance = math.sqrt(x * x + y * y)
            between = _quadrant(c * cos[j] + s * sin[j], c * sin[j] - s * cos[j])
            towards = _quadrant(c * x + s * y, c * y - s * x)
            place = (np.floor(distance / width) * _ANGLE_BINS + between) * _ANGLE_BINS + towards
            is_counted = (distance > 0) & (place < DESCRIPTOR_SIZE)
            bins[j] = np.int32(place if is_counted else DESCRIPTOR_SIZE)
        for j in range(size):
            counts[bins[j]] += 1
    total = size * size - counts[DESCRIPTOR_SIZE] + 1e-9
    for k in range(DESCRIPTOR_SIZE):
        counts[k] = math.sqrt(counts[k] / total)
    return counts[:DESCRIPTOR_SIZE]


@subroutine
def _quadrant(x: float, y: float) -> float:
    """They are centred on the axes, along which most walls run."""
    is_along = abs(x) > abs(y)
    return (0.0 if is_along else 2.0) + (1.0 if (x if is_along else y) < 0 else 0.0)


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
    directions, cos, sin = theirs[:, 2].copy(), math.cos(yaw), math.sin(yaw)
    for k in range(len(ours)):
        x, y = cos * ours[k, 0] - sin * ours[k, 1], sin * ours[k, 0] + cos * ours[k, 1]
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
