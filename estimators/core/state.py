"""Named blocks on manifolds, and a Gaussian over them."""

from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats, Ints
from driftcore.geometry.planar import Pose
from estimators.core import state_kernels
from estimators.core.manifolds import Manifold

POSE = "pose"
"""The name of the robot's planar pose."""
_Source = tuple[Ints, Floats] | None


class Values:
    """The blocks' values, end to end in `mean`. A column is an index into it."""

    def __init__(self) -> None:
        self.mean: Floats = np.empty(0)
        self.roles: Ints = np.empty(0, np.int64)
        self.spans: dict[Hashable, slice] = {}
        self.revision = 0
        """Counts the changes of layout, for those who keep columns."""
        self._columns: dict[tuple[Hashable, ...], Ints] = {}

    def __getitem__(self, name: Hashable) -> Floats:
        """A view of a block's value, which lasts until a block is added or removed."""
        return self.mean[self.spans[name]]

    def columns(self, *names: Hashable) -> Ints:
        """The array is shared between callers, and must not be changed."""
        if (known := self._columns.get(names)) is None:
            if len(self._columns) > 4 * len(self.spans) + 64:  # It is only a cache.
                self._columns.clear()
            spans = map(self.spans.__getitem__, names)
            found = [column for span in spans for column in range(span.start, span.stop)]
            known = self._columns[names] = np.array(found, np.int64)
        return known

    def starts(self, names: Sequence[Hashable]) -> Ints:
        return np.array([self.spans[name].start for name in names], np.int64)

    def add(self, names: Sequence[Hashable], manifold: Manifold, values: ArrayLike) -> None:
        """Append blocks of one manifold."""
        for index, name in enumerate(names):
            start = len(self.mean) + index * len(manifold)
            self.spans[name] = slice(start, start + len(manifold))
        self.mean = np.concatenate([self.mean, np.ravel(values)])
        self.roles = np.concatenate([self.roles, np.array(manifold * len(names), np.int64)])
        self.revision += 1

    def remove(self, *names: Hashable) -> None:
        gone = set(names)
        rest = self.only(*(name for name in self.spans if name not in gone))
        vars(self).update(vars(rest), revision=self.revision + 1)

    def rename(self, name: Hashable, new_name: Hashable) -> None:
        """A way to reuse a block's columns without a copy. The layout's `revision` stays."""
        self.spans[new_name] = self.spans.pop(name)
        self._columns = {}

    def only(self, *names: Hashable) -> Self:
        """A copy of some blocks, in the given order. Of a Gaussian, that is their marginal."""
        part, start = type(self)(), 0
        for name in names:
            size = self.spans[name].stop - self.spans[name].start
            part.spans[name], start = slice(start, start + size), start + size
        part._copy_columns(self, self.columns(*names))
        return part

    def retract(self, step: Floats) -> None:
        """Move every block by its part of an increment in the tangent space."""
        state_kernels.retract(self.mean, self.roles, step)

    def _copy_columns(self, whole: Self, columns: Ints) -> None:
        self.mean, self.roles = whole.mean[columns], whole.roles[columns]


class State(Values):
    """A filter's belief. A block with no variance is held fixed."""

    def __init__(self) -> None:
        super().__init__()
        self.covariance: Floats = np.empty((0, 0))

    @property
    def pose(self) -> Pose:
        return Pose(*self.mean[self.spans[POSE]].tolist())

    def covariance_of(self, *names: Hashable) -> Floats:
        if len(names) == 1:
            return self.covariance[(span := self.spans[names[0]]), span].copy()
        return state_kernels.submatrix(self.covariance, self.columns(*names))

    def copy(self) -> Self:
        """For a trial with the same blocks. It shares the layout, and must keep it."""
        trial = object.__new__(type(self))
        vars(trial).update(vars(self), mean=self.mean.copy(), covariance=self.covariance.copy())
        return trial

    def add(
        self, names: Sequence[Hashable], manifold: Manifold, values: ArrayLike, noise: ArrayLike = 0
    ) -> None:
        """The new blocks are independent of the rest, and have the joint covariance `noise`."""
        size, covariance = len(self.mean), self.covariance
        super().add(names, manifold, values)
        self.covariance = np.zeros((len(self.mean), len(self.mean)))
        self.covariance[:size, :size], self.covariance[size:, size:] = covariance, noise

    def assign(self, name: Hashable, value: ArrayLike, noise: Floats, of: _Source = None) -> None:
        """Restart a block as `noise`, plus a function `of` some columns, with its Jacobian."""
        self[name][:] = value
        columns, jacobian = of or (self.columns(), np.empty((len(noise), 0)))
        state_kernels.propagate(self.covariance, self.spans[name].start, columns, jacobian, noise)

    def clone(self, source: Hashable, name: Hashable) -> None:
        """Stochastic cloning (Roumeliotis and Burdick): `name` keeps what `source` is now."""
        if name not in self.spans:
            self.add([name], tuple(self.roles[self.spans[source]]), self[source])
        identity = np.eye(len(self[source]))
        self.assign(name, self[source], 0 * identity, (self.columns(source), identity))

    def _copy_columns(self, whole: Self, columns: Ints) -> None:
        super()._copy_columns(whole, columns)
        self.covariance = state_kernels.submatrix(whole.covariance, columns)
