"""Turns a recorded trajectory into timed arcs that a drive can make.

Poses here are rows x, y, yaw, with a yaw that is not wrapped. Times are whole microseconds from
zero, as the simulator's are, so that a stop begins exactly when a sensor samples.
"""

import math
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats, Mask
from driftcore.geometry.planar import compose_all, motions_between, wrap
from driftcore.geometry.trajectory import Trajectory

# All of these are chosen, and were tried on motion capture, RTK and smoothed paths.
_STEP_S = 0.1
"""The usual length of an arc, and so the control period."""
_SHORTEST_STEP_S = 0.075
"""A drive that cannot go sideways averages poses that are closer in time, to shed their jitter."""
_MOST_STEPS = 200
"""Between two poses of the file, however far apart in time."""
_HOLE_S, _HOLE_ASIDE_M = 1.0, 0.05
"""A longer gap with more sideways travel is bridged by a curve, since no one arc would do."""
_SLIP_STEPS, _CRAWL_M_S = 5.0, 0.05
"""The sigma of the window in which the slip angle is taken, and a speed too low to show one."""
_CHORD_M, _CHORD_JITTERS = (0.02, 0.5), 30
"""The way of travel is taken over a chord within these bounds, of so many times the jitter."""
_CORNER_RAD, _CUSP_RAD = math.radians(30), math.radians(135)
"""Changes in the way of travel: one that is made during a stop, and one that a car reverses for."""
CATCH_UP_M_S, _CATCH_UP_RAD_S = 0.5, 1.0
"""How much faster than the file a robot goes while it is behind."""


class Drive(NamedTuple):
    kind: str
    max_speed: float
    max_turn: float
    turning_radius: float
    """The least, which is zero unless it is steered."""


class TimedRoute(NamedTuple):
    """n arcs, each from one pose to the next."""

    times: Floats
    """(n + 1,) later than the file's wherever the drive's limits hold the robot up."""
    poses: Floats
    twists: Floats
    """(n, 3) exactly zero where the file stands still."""
    due: Floats
    """(n + 1, 2) where the file is at those times."""


def timed_route(trajectory: Trajectory, drive: Drive, is_loop: bool) -> TimedRoute:
    times, poses = planar_path(trajectory, drive)
    if is_loop:
        times, poses = _closed(times, poses)
    if drive.kind == "omni":
        times, poses = _in_steps(times, poses, bridges_holes=False)
    else:
        times, poses = _in_steps(*_thinned(times, poses), bridges_holes=True)
        poses[:, 2] += _slip_angles(times, poses)
    travels = _travels(poses)
    kept = _within_limits(times, travels, drive)
    twists = travels / np.maximum(np.diff(kept), 1e-6)[:, None]
    return TimedRoute(kept, poses, twists, _interpolated(kept, times, poses[:, :2]))


def planar_path(trajectory: Trajectory, drive: Drive) -> tuple[Floats, Floats]:
    """Its times and poses. Positions alone face the way of travel."""
    times, rows = np.unique(np.round(trajectory.times - trajectory.times[0], 6), return_index=True)
    poses = trajectory.poses[rows]
    if trajectory.has_orientation:
        poses[:, 2] = np.unwrap(poses[:, 2])
    else:
        poses[:, 2] = _headings(times, poses[:, :2], can_turn_round=drive.kind != "steered")
    return times, poses


def _headings(times: Floats, places: Floats, can_turn_round: bool) -> Floats:
    # Fourth differences leave little of a smooth path, and 70 times the variance of white noise.
    jitter = np.median(np.hypot(*np.diff(places, 4, axis=0).T)) / 70**0.5 if len(times) > 4 else 0
    chord, points, ends = float(np.clip(_CHORD_JITTERS * jitter, *_CHORD_M)), places.tolist(), [0]
    for row, point in enumerate(points):
        if math.dist(point, points[ends[-1]]) >= chord:
            ends.append(row)
    if len(ends) < 2:
        return np.zeros(len(times))
    dx, dy = np.diff(places[ends], axis=0).T
    ways = np.arctan2(dy, dx)
    turns = wrap(np.diff(ways))
    if not can_turn_round:
        turns = np.where(np.abs(turns) > _CUSP_RAD, wrap(turns + math.pi), turns)
    ways = ways[0] + np.append(0, np.cumsum(turns))
    # The heading goes by a clock that halts in a stop, unless the stop is at a corner.
    within = np.searchsorted(ends, np.arange(len(times) - 1), side="right") - 1
    change = ways.take(within + 1, mode="clip") - ways.take(within - 1, mode="clip")
    is_running = ~_is_still(places) | ((np.abs(change) > _CORNER_RAD) & can_turn_round)
    clock = np.append(0, np.cumsum(np.diff(times) * is_running))
    return np.interp(clock, (clock[ends[:-1]] + clock[ends[1:]]) / 2, ways)


def _closed(times: Floats, poses: Floats) -> tuple[Floats, Floats]:
    """With a last leg back to the first pose."""
    first = np.append(poses[0, :2], poses[-1, 2] + wrap(poses[0, 2] - poses[-1, 2]))
    dx, dy, turn = first - poses[-1]
    needed = round(max(math.hypot(dx, dy) / CATCH_UP_M_S, abs(turn) / _CATCH_UP_RAD_S), 6)
    if not needed:
        return times, poses
    return np.append(times, times[-1] + needed), np.vstack([poses, first])


def _thinned(times: Floats, poses: Floats) -> tuple[Floats, Floats]:
    """Poses that crowd each other give way to their mean. The ends, and those of stops, stay."""
    begins, ends = (
        np.diff(_is_still(poses), prepend=False, append=False).nonzero()[0].reshape(-1, 2).T
    )
    is_stop = times[ends] - times[begins] >= _SHORTEST_STEP_S
    fixed = {0, len(times) - 1, *begins[is_stop].tolist(), *ends[is_stop].tolist()}
    rows, last = [], -math.inf
    for row, time in enumerate(times.tolist()):
        if row in fixed or time - last >= _SHORTEST_STEP_S:
            rows.append(row)
            last = time
    kept, gaps = times[rows], np.diff(times[rows], prepend=0, append=times[-1])
    is_mean = (np.diff(rows, append=len(times)) > 1) & ~np.isin(rows, list(fixed))
    reach = np.minimum(np.minimum(gaps[:-1], gaps[1:]), _SHORTEST_STEP_S) * is_mean
    # Offsets are averaged and not poses, so that equal poses stay exactly equal.
    offsets = [
        _interpolated(kept + share * reach, times, poses) - poses[rows]
        for share in np.linspace(-0.9, 0.9, 10)
    ]
    return kept, poses[rows] + np.mean(offsets, axis=0)


def _in_steps(times: Floats, poses: Floats, bridges_holes: bool) -> tuple[Floats, Floats]:
    """With poses in between wherever it moves for longer than a step, along arcs."""
    spans, travels = np.diff(times), _travels(poses)
    counts = np.where(_is_still(poses), 1, np.round(spans / _STEP_S).clip(1, _MOST_STEPS))
    leg = np.repeat(np.arange(len(spans)), counts.astype(int))
    shares = (np.arange(len(leg)) - np.searchsorted(leg, leg)) / counts[leg]
    forward, left, turn = (travels[leg] * shares[:, None]).T
    chords = (forward + 1j * left) * np.exp(0.5j * turn) * np.sinc(turn / math.tau)
    between = compose_all(poses[leg], np.column_stack([chords.real, chords.imag, turn]))
    between[:, 2] = poses[leg, 2] + turn
    if bridges_holes:
        is_hole = (spans >= _HOLE_S) & (np.abs(travels[:, 1]) > _HOLE_ASIDE_M)
        (rows,) = (is_hole[leg] & (shares > 0)).nonzero()
        between[rows] = _bridge(poses[leg[rows]], poses[leg[rows] + 1], shares[rows])
    steps = np.append(times[leg] + shares * spans[leg], times[-1])
    return np.round(steps, 6), np.vstack([between, poses[-1]])


def _bridge(first: Floats, last: Floats, shares: Floats) -> Floats:
    """Poses on cubic Hermite curves, which are driven backward if both ends face that way."""
    start, leaving, arriving = (
        first[:, :2] @ (1, 1j),
        np.exp(1j * first[:, 2]),
        np.exp(1j * last[:, 2]),
    )
    chord = last[:, :2] @ (1, 1j) - start
    gear = np.where((chord.conj() * (leaving + arriving)).real < 0, -1, 1)
    linear, final = gear * np.abs(chord) * leaving, gear * np.abs(chord) * arriving
    square, cubic = 3 * chord - 2 * linear - final, linear + final - 2 * chord
    places = start + shares * (linear + shares * (square + shares * cubic))
    ways = linear + shares * (2 * square + 3 * shares * cubic)
    return np.column_stack([places.real, places.imag, np.angle(gear * ways)])


def _slip_angles(times: Floats, poses: Floats) -> Floats:
    """By how much each pose must turn to face the way that it goes, forward or backward."""
    from scipy.ndimage import gaussian_filter1d

    moves = ~_is_still(poses)
    forward, left, _ = (_travels(poses) / np.diff(times)[:, None])[moves].T
    moments = np.pad([forward * left, forward**2], ((0, 0), (0, 1)))
    across, along = gaussian_filter1d(moments, _SLIP_STEPS)
    return np.arctan2(across, along + _CRAWL_M_S**2)[np.append(0, np.cumsum(moves))]


def _within_limits(times: Floats, travels: Floats, drive: Drive) -> Floats:
    """Each pose's own time, or else the soonest at which the drive can reach it along the route."""
    spans, lengths, turns = np.diff(times), np.hypot(*travels[:, :2].T), np.abs(travels[:, 2])
    needed = np.maximum(
        lengths / np.minimum(lengths / spans + CATCH_UP_M_S, drive.max_speed),
        turns / np.minimum(turns / spans + _CATCH_UP_RAD_S, drive.max_turn),
    )
    total = np.append(0, np.cumsum(needed))
    return np.round(total + np.maximum.accumulate(times - total), 6)


def _travels(poses: Floats) -> Floats:
    """`Pose.travel` from each pose to the next."""
    x, y, turn = motions_between(poses[:-1], poses[1:]).T
    arcs = (x + 1j * y) * np.exp(-0.5j * turn) / np.sinc(turn / math.tau)
    return np.column_stack([arcs.real, arcs.imag, turn])


def _is_still(rows: Floats) -> Mask:
    return np.all(rows[1:] == rows[:-1], axis=1)


def _interpolated(at: Floats, times: Floats, rows: Floats) -> Floats:
    return np.column_stack([np.interp(at, times, column) for column in rows.T])
