"""Tries the conventions that a truth may have, and takes the plainest that suits the sensors."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.geometry.axes import axes_matrices, from_axes, without_mount
from driftcore.geometry.planar import Pose
from driftcore.geometry.trajectory import Trajectory
from driftcore.sensors import Reading
from driftlab.evaluation.conventions.evidence import (
    NO_MOUNT,
    UP,
    Inertial,
    Mount,
    Wheels,
    righting,
    shape_misfit,
)

# These are chosen. A misfit is a share of the signal.
_AGREES = 0.05
"""Within this, beyond twice the best misfit, the truth is right as it stands: about 3 degrees."""
_TIES = 0.01
"""Within this, beyond twice the best misfit, the plainer of two conventions is taken."""
_EXPLAINS = 0.5
"""A convention that leaves a larger misfit explains nothing."""
_LONG_ENOUGH_S = 4.0

LEVELS = (
    ("enu",),
    ("ned", "frd", "rbd", "bld", "lfd"),
    ("y-up", "luf", "bul", "rub"),
    ("optical", "fdl", "ldb", "bdr"),
    ("ufl", "ulb", "ubr", "urf"),
    ("dlf", "dbl", "drb", "dfr"),
)
"""Right-handed axes, in groups that differ by quarter turns about the vertical.

Seen from above, a mirrored frame is the same as one whose vertical axis is reversed.
"""
QUATERNIONS: dict[str, tuple[list[int], int | tuple[int, ...]]] = {
    "as it is": ([0, 1, 2, 3], 1),
    "w first": ([1, 2, 3, 0], 1),
    "w last": ([3, 0, 1, 2], 1),
    "inverted": ([0, 1, 2, 3], (-1, -1, -1, 1)),
}
"""How to mend a quaternion: the order of its numbers, and their signs."""


class SensedPath(NamedTuple):
    """Where one sensor puts the robot."""

    kind: type[Reading]
    times: Floats
    points: Floats
    stretch_s: float
    """It is compared with the truth in stretches of this length."""


@dataclass(frozen=True, eq=False)
class Convention:
    quaternion: str = "as it is"
    axes: str = "enu"
    lean: Floats = field(default_factory=lambda: np.eye(3))
    """(3, 3) levels a world that is still tilted in those axes."""
    mount: Mount = NO_MOUNT

    @property
    def is_planar(self) -> bool:
        """Whether it is no more than a mount in the plane."""
        is_level = min(self.lean[2, 2], self.mount.turn[2, 2]) > math.cos(_AGREES)
        return (self.quaternion, self.axes) == ("as it is", "enu") and bool(is_level)

    def marker(self, truth: Trajectory) -> Trajectory:
        order, signs = QUATERNIONS[self.quaternion]
        world, body = axes_matrices(self.axes)
        mended = replace(truth, quaternions=truth.quaternions[:, order] * signs)
        return from_axes(mended, self.lean @ world, body)

    def body(self, truth: Trajectory) -> Trajectory:
        return without_mount(self.marker(truth), *self.mount)

    def turned(self) -> list["Convention"]:
        """Those that differ in the world's heading alone, with the least turned mount first."""
        world, body = axes_matrices(self.axes)
        others = []
        for axes in next(group for group in LEVELS if self.axes in group):
            other_world, other_body = axes_matrices(axes)
            turn = other_world @ world.T
            mount = self.mount._replace(turn=self.mount.turn @ body @ other_body.T)
            others.append(replace(self, axes=axes, lean=turn @ self.lean @ turn.T, mount=mount))
        return sorted(others, key=lambda other: -round(float(np.trace(other.mount.turn)), 1))


def of_poses(truth: Trajectory, sensor: Wheels | Inertial, start: Pose | None) -> Convention | None:
    """None if the truth is right as it stands, or if no convention makes it so."""
    sample = truth.at(sensor.edges)
    plain = sensor.misfit(sample)
    if plain.max() <= _AGREES:
        return None
    options = list(_options(sample, sensor, start))
    bodies = [option.body(sample) for option in options]
    misfits = np.array([sensor.misfit(body) for body in bodies])
    sizes = np.linalg.norm(misfits, axis=1)
    if misfits[sizes.argmin()].max() > _EXPLAINS:
        # Turns that are mostly noise show no axes, but the steps may still show a mount.
        sizes[[not option.is_planar for option in options]] = np.inf
    least = misfits[sizes.argmin()]
    is_mended = plain > 2 * least + _AGREES
    if not is_mended.any() or least[is_mended].max() > _most_left(sample.times):
        return None
    is_good = np.all(misfits <= np.minimum(2 * least, least + _AGREES) + _TIES, axis=1)
    (good,) = np.nonzero(is_good & np.isfinite(sizes))
    stretches = np.array([sensor.stretch(bodies[index]) for index in good])
    # What a sensor's own error would explain as well is no reason to move the truth.
    return options[good[np.argmax(stretches <= 2 * stretches.min() + _TIES)]]


def _most_left(times: Floats) -> float:
    """The misfit that a convention may leave. In a moment's motion, a loose fit comes by chance."""
    return _EXPLAINS if np.ptp(times) >= _LONG_ENOUGH_S else _TIES


def suits(truth: Trajectory, sensor: Wheels | Inertial) -> bool:
    return sensor.turns and bool(sensor.misfit(truth.at(sensor.edges)).max() < _EXPLAINS)


def is_contradicted(found: Convention, truth: Trajectory, sensor: Inertial) -> bool:
    """Whether the sensor agrees with the truth as it stands, and clearly less with the change."""
    sample = truth.at(sensor.edges)
    plain, changed = sensor.misfit(sample).max(), sensor.misfit(found.body(sample)).max()
    return bool(plain < _EXPLAINS and changed > 2 * plain + _AGREES)


def _options(
    sample: Trajectory, sensor: Wheels | Inertial, start: Pose | None
) -> Iterator[Convention]:
    """The plainest first: one change alone, then a mount, and last a world that is tilted."""
    as_it_is, *others = QUATERNIONS
    yield from (Convention(axes=axes) for group in LEVELS for axes in group)
    yield from map(Convention, others)
    levels = [Convention(order, group[0]) for order in QUATERNIONS for group in LEVELS]
    for world in itertools.chain(levels, _tilted(sample, sensor)):
        if world.quaternion != as_it_is:
            yield world
        for mount in sensor.mounts(world.marker(sample), start):
            yield replace(world, mount=mount)


def _tilted(sample: Trajectory, sensor: Wheels | Inertial) -> Iterator[Convention]:
    vertical = sensor.vertical(sample)
    if np.any(vertical):
        axes = max((g[0] for g in LEVELS), key=lambda a: axes_matrices(a)[0] @ vertical @ UP)
        yield Convention(axes=axes, lean=righting(axes_matrices(axes)[0] @ vertical))


def of_positions(
    truth: Trajectory, paths: Sequence[SensedPath]
) -> tuple[Convention, SensedPath] | None:
    """The axes that one of the paths clearly prefers and none speaks against, with that path."""
    places = Trajectory.of_positions(truth.times, truth.positions)
    options = [Convention(axes=group[0]) for group in LEVELS]
    bodies = [option.body(places) for option in options]
    rows = [
        (path, [shape_misfit(body, path.times, path.points, path.stretch_s) for body in bodies])
        for path in paths
    ]
    judged = [(path, np.array(row)) for path, row in rows if None not in row]
    # The path that best tells a frame from its mirror image speaks first.
    for path, misfits in sorted(judged, key=lambda pair: np.sort(pair[1])[:2] @ (1, -1)):
        most = min(_most_left(truth.times), _most_left(path.times))
        best = int(np.argmax(misfits <= misfits.min() + _TIES))
        is_better = misfits[0] > 2 * misfits[best] + _AGREES and misfits[best] < most
        if is_better and not any(other[best] > 2 * other[0] + _TIES for _, other in judged):
            return options[best], path
    return None
