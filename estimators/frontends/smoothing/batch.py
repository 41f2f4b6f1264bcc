"""The unknowns of a whole run, and the evidence on them that the aids bring in."""

from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import ArrayLike

from driftcore.arrays import Floats, Ints, Mask
from driftcore.interfaces.pose_graph import Edges
from driftcore.sensors import Cameras
from estimators.core import manifolds
from estimators.core.factors import Factors
from estimators.core.graph import Graph, Terms
from estimators.core.losses import chi2_gate, dcs, huber
from estimators.core.state import State, Values
from estimators.core.state_kernels import local

_STEP = 2.0**-20  # of a forward difference, in SI units; a power of two is added without rounding
_VARIANCES = 1e-14, 1e6  # in SI units; these stand for none and for no limit
_KNEE = 0.99  # the share of sound measurements that keep their whole weight; chosen


class Evidence:
    """The measurements of one sensor. At first it believes those that the filter used."""

    def terms(self) -> Terms:
        return []

    def misfits(self) -> tuple[Ints, Floats]:
        """The node and the chi-square of each measurement that says where the robot was."""
        return np.empty(0, np.int64), np.empty(0)

    def revise(self) -> None:
        """Decide afresh what to believe, now that the path is better."""

    def returns(self) -> int | None:
        """How often the robot came back to what it had mapped and left."""
        return None

    def links(self) -> Edges:
        """The relative poses of nodes that it has measured."""
        return Edges.none(3)

    def sightings(self) -> list[Factors]:
        """Those that it believes. Their first columns are a pose's and a point's."""
        return []

    def mapped(self) -> tuple[Ints, Ints]:
        """The ids of its landmarks, and their columns."""
        return np.empty(0, np.int64), np.empty((0, 2), np.int64)

    def cameras(self, graph: Graph) -> Cameras | None:
        return None


class Batch:
    """The nodes' poses are the first columns of `values`."""

    def __init__(self, state: State, times: Floats, poses: Floats, arcs: Floats) -> None:
        """The `arcs` are those of a `Journal`."""
        self.state, self.times, self.arcs, self.values = state, times, arcs, Values()
        self.add("path", manifolds.SE2, poses)
        self.evidence: list[Evidence] = []
        self.is_suspect: Mask = np.zeros(len(times), bool)
        """The nodes that may lie on the wrong side of a jump."""
        self.is_cut: Mask = np.zeros(len(times), bool)
        """The nodes to which the robot has jumped, unseen by sensors of motion."""
        self.is_revised = False
        self.is_lost = False
        """Whether the filter has lost the robot, and has not found it again."""
        self.held: list[Hashable] = []
        """Blocks that stay as the filter learned them, and count only in the covariances."""
        self.scale_sigma, self.bias = 0.0, np.zeros((3, 3))
        """Errors that no factor can show: of the whole path's scale, and of each pose."""
        self._priors: list[tuple[Ints, Floats, Floats]] = []

    @property
    def poses(self) -> Floats:
        """A view, which lasts until a block is added."""
        return self.values["path"].reshape(-1, 3)

    def nodes_at(self, times: Floats) -> Ints:
        return (np.searchsorted(self.times, times, "right") - 1).clip(0)

    def travel(self, begins: Floats, ends: Floats) -> Floats:
        """(n, 3) that of the wheels between those times."""
        if not len(arcs := self.arcs):
            return np.zeros((len(begins), 3))
        after, times = np.cumsum(arcs[:, 2:5], axis=0), arcs[:, :2].ravel()
        totals = np.stack([after - arcs[:, 2:5], after], axis=1).reshape(-1, 3).T
        gone = [np.interp(ends, times, part) - np.interp(begins, times, part) for part in totals]
        return np.column_stack(gone)

    def add(self, name: Hashable, manifold: manifolds.Manifold, rows: ArrayLike) -> Ints:
        """Add any number of blocks under one name. It returns their columns, a row for each."""
        first, numbers = len(self.values.mean), np.ravel(rows)
        self.values.add([name], manifold * (len(numbers) // len(manifold)), numbers)
        return np.arange(first, len(self.values.mean)).reshape(-1, len(manifold))

    def constants(self, name: Hashable, variances: ArrayLike, part: slice = slice(None)) -> Ints:
        """(1, k) a `part` of one of the filter's blocks of errors, whose prior is round zero."""
        learned = self.state[name][part]
        columns = self.add(name, manifolds.vector(len(learned)), learned)
        self.hold(columns, 0.0, np.diag(np.ravel(variances)))
        return columns

    def hold(self, columns: Ints, means: ArrayLike, covariances: Floats) -> None:
        """Give each row of `columns` a prior."""
        shape, diagonal = (*columns.shape, columns.shape[1]), np.arange(columns.shape[1])
        covariances = np.broadcast_to(covariances, shape).copy()
        variances = covariances[:, diagonal, diagonal]
        covariances[:, diagonal, diagonal] = (variances * (1 + 1e-9)).clip(*_VARIANCES)
        whiteners = np.linalg.inv(np.linalg.cholesky(covariances))
        self._priors.append((columns, np.broadcast_to(means, columns.shape).copy(), whiteners))

    def fix(self, column: int) -> None:
        """Keep a number of a block where the filter left it."""
        columns = np.array([[column]])
        self.hold(columns, self.values.mean[columns], np.zeros((1, 1)))

    def linearize(self, columns: Ints, residuals: Callable[[Floats], Floats]) -> Factors:
        """By finite differences. `residuals` takes the values (w, m) to whitened ones (d, m)."""
        numbers = self.values.mean[columns.T]
        found = residuals(numbers)
        slopes = np.empty((len(numbers), *found.shape))
        for row, slope in zip(numbers, slopes, strict=True):
            row += _STEP
            slope[:] = (found - residuals(numbers)) / _STEP
            row -= _STEP
        return Factors(columns, np.ascontiguousarray(slopes.T), np.ascontiguousarray(found.T))

    def robust_weights(self, squared: Floats, dof: int) -> Floats:
        """Huber's loss is convex, so the first pass converges from the filter's path. The second
        starts near enough for a loss that shuts outliers out."""
        weights: Floats = (dcs if self.is_revised else huber)(squared, chi2_gate(_KNEE, dof))
        return weights

    def terms(self) -> Terms:
        terms = [term for evidence in self.evidence for term in evidence.terms()]
        for columns, means, whiteners in self._priors:
            roles, now = self.values.roles[columns.ravel()], self.values.mean[columns.ravel()]
            gaps = -local(means.ravel(), roles, now).reshape(*columns.shape, 1)
            terms.append((Factors(columns, whiteners, (whiteners @ gaps)[..., 0]), None))
        return [term for term in terms if len(term[0].columns)]


def pose_columns(nodes: Ints) -> Ints:
    return 3 * nodes[:, None] + np.arange(3)
