"""The pairs around the points that have few, and what Newton's method learns from them.

Its model knows only the pairs in the support. For a point with many that is enough. A *thin* point
can lose all of its few in one step, or meet a new one that outweighs them, and a handful of such
points then shorten the step of all the others.
"""

import numpy as np

from qotkit._costs import Side
from qotkit._costs.listed import PairList, as_csr, rows_of
from qotkit._kernels import graph, lists, sweep
from qotkit._runtime.types import Bools, Floats, Int32s, Int64s
from qotkit._solvers import tuning
from qotkit._solvers.iterate import Iterate
from qotkit._solvers.newton.system import Links
from qotkit._solvers.precision import PINNED
from qotkit._solvers.state import State
from qotkit._solvers.task import Task


def _is_thin(degree: Floats, other: Side) -> Bools:
    """Whether a few points of the other side, drawn by weight, would weigh as much as `degree`."""
    weights = other.reference
    thin: Bools = degree <= tuning.THIN * graph.dot(weights, weights) / weights.sum()
    return thin


class ThinPairs(PairList):
    """The support of each thin point, and its best pairs."""

    def __init__(self, task: Task) -> None:
        super().__init__(task.cost.shape)
        self.task, self.eps = task, 0.0
        self.stiffness = 1.0  # of the links: how much the error where it matters exceeds the mean
        self.thin = np.zeros(self.shape[0], bool), np.zeros(self.shape[1], bool)
        self.searched = list(self.thin)  # the points whose best pairs at this eps are listed
        self._by_column: tuple[Int64s, Int32s, Floats] | None = None

    def insert(self, rows: Int64s, columns: Int32s, costs: Floats) -> None:
        if len(rows):
            super().insert(rows, columns, costs)
            self._by_column = None

    def _add_best(self, at: Iterate, rows: Int64s, columns: Int64s) -> None:
        def best(task: Task, some: Int64s, g: Floats) -> tuple[Int64s, Int32s, Floats]:
            cost, ceiling = task.cost.take(some), np.full(len(some), np.inf)
            indptr, others, gains = cost.best(ceiling, g, tuning.THIN_BEST, task.threads)
            return some[rows_of(indptr)], others, g[others] - gains

        def add(i: Int64s, j: Int32s, costs: Floats) -> None:
            new = self.unlisted(i, j)
            self.insert(i[new], j[new], costs[new])

        if len(rows):
            add(*best(self.task, rows, at.g))
        if len(columns):
            j, i, costs = best(self.task.transposed, columns, at.f)
            order = np.argsort(i)
            add(i[order].astype(np.int64), j[order].astype(np.int32), costs[order])

    def add_support(self, state: State) -> bool:
        """List the pairs of a support that have a thin end, and say whether any was new."""
        if (pattern := state.pattern) is None:
            return False
        marks = self.thin[0].view(np.uint8), self.thin[1].view(np.uint8)
        i, j = lists.missing(self.indptr, self.indices, *pattern, *marks)
        if len(i):
            self.insert(i, j, self.task.cost.at(i, j, self.task.threads))
        return len(i) > 0

    def update(self, state: State) -> bool:
        """Fit the list to a state, and say whether it is of any use there."""
        if state.stored is None:
            return False
        rows, columns = self.task.sides
        self.thin = _is_thin(state.row_degree, columns), _is_thin(state.col_degree, rows)
        if state.at.eps != self.eps:
            self.eps, self.searched = state.at.eps, [np.zeros(size, bool) for size in self.shape]
        new = [np.flatnonzero(a & ~b) for a, b in zip(self.thin, self.searched, strict=True)]
        self._add_best(state.at, *new)
        self.searched[0][new[0]] = self.searched[1][new[1]] = True
        self.add_support(state)
        return len(self.costs) > 0

    def links(self, state: State) -> Links:
        """The pairs outside the support, each as stiff as it would be on the way to a flow.

        That flow falls with the error, so that Newton's method keeps its rate.
        """
        assert state.pattern is not None
        at, (rows, columns) = state.at, self.task.sides
        share = at.eps * min(self.stiffness * at.relative_error, 1)
        links = lists.links(
            *(self.indptr, self.indices, self.costs, *state.pattern, at.f, at.g),
            *(rows.reference, columns.reference, share * rows.mass, share * columns.mass),
            state.row_degree,
        )
        m = self.shape[1]
        many = len(links[0]) > tuning.THIN_BEST * m
        return graph.sparsify(*links, m, 2) if many else links

    def adapt(self, length: float) -> None:
        """Stiffen the links after a step that was cut, and relax them after a full one."""
        factor = tuning.STIFFENING if length < 1 else 1 / 2
        self.stiffness = min(max(factor * self.stiffness, 1), PINNED)

    def ascend(self, at: Iterate, f: Floats, g: Floats, lift: float) -> Floats:
        """The g after coordinate ascent from (f, g), on the thin points that are far off."""
        if self._by_column is None:
            turned = as_csr(self.indptr, self.indices, self.costs, self.shape).tocsc()
            indices = turned.indices.astype(np.int32, copy=False)
            self._by_column = turned.indptr.astype(np.int64), indices, turned.data
        share = min(tuning.THIN_ERROR, tuning.THIN_FACTOR * at.relative_error)

        def movable(
            listed: tuple[Int64s, Int32s, Floats], side: Side, thin: Bools, potential: Floats
        ) -> sweep.Movable:
            allowed = np.where(thin, share * at.eps * side.demand, np.inf)
            cap, target = side.term.limit(potential + np.inf), side.target(at.eps)
            return sweep.Movable(*listed, side.reference, cap, allowed, target, potential)

        rows, columns = self.task.lifted(lift).sides
        f, g = rows.term.limit(f).copy(), columns.term.limit(g).copy()
        sweep.ascend(
            movable((self.indptr, self.indices, self.costs), rows, self.thin[0], f),
            movable(self._by_column, columns, self.thin[1], g),
            tuning.THIN_PASSES * len(self.costs),
            self.task.threads,
        )
        return g
