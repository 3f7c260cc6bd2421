"""Newton's equations, their Schur complement, and its preconditioners."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qotkit._costs import Sparse
from qotkit._kernels import cholesky, graph
from qotkit._runtime.types import Floats, Int32s, Int64s, sum_by
from qotkit._solvers import tuning
from qotkit._solvers.linear import (
    Operator,
    conjugate_gradients,
    edge_list,
    factorize,
)
from qotkit._solvers.precision import PINNED
from qotkit._solvers.state import State
from qotkit._solvers.task import Task

Links = tuple[Int32s, Int32s, Floats]  # edges between columns, and their weights


def _with_edges(edges: Links, more: Links) -> Links:
    return np.append(edges[0], more[0]), np.append(edges[1], more[1]), np.append(edges[2], more[2])


class Direction(NamedTuple):
    df: Floats
    dg: Floats
    lift: float = 0.0  # the change in that of the caps, under a quota


class NewtonSystem:
    """The Newton equations with the rows eliminated: (S + diag(ground)) dg = right.

    With A the pattern of the support, and D = A v + tie the rows' pivots, the Schur complement is
    S = diag(v * A'u) - diag(v) A' diag(u / D) A diag(v). The curvature of a marginal term ties a
    point to the ground: it is `tie` for a row, and adds to the damping in `ground` for a column.
    The Laplacian of the `links` damps the differences of dg, as `ground` does dg itself.
    """

    def __init__(
        self, task: Task, state: State, damping: Floats, links: Links | None, *, factored: bool
    ) -> None:
        self.links = links
        self.factored = factored  # whether the cheap preconditioner has failed
        self.cheap: Operator | None = None
        self.factor: Operator | None = None
        self.task, self.state, self.ground, at = task, state, damping, state.at
        self.u, self.v = task.rows.reference, task.columns.reference
        wanted, (first, second), self.damping = at.wanted(task), task.lifted(at.lift).sides, damping
        rows = first.term.curvature(first.mass, at.f, wanted[0], at.row_excess)
        columns = second.term.curvature(second.mass, at.g, wanted[1], at.col_excess)
        self.grounded = rows is not None or columns is not None
        self.degree = np.where(state.row_degree > 0, state.row_degree, np.inf)
        self.tie = None if rows is None else at.eps * rows / self.u
        self.pivot = self.degree if self.tie is None else self.degree + self.tie
        self.pinned = None if columns is None else np.isinf(columns)
        if columns is not None:
            self.ground = damping + np.minimum(at.eps * columns, PINNED * self.v)
        self.scale = self.u / self.pivot
        self.diagonal = self.v * state.col_degree + self.ground

    def row_response(self, dg: Floats) -> Floats:
        """The change of f that keeps the rows' equations under a change of g."""
        return -self._row_sums(self.v * dg) / self.pivot

    def row_remainder(self, df: Floats) -> Floats | float:
        """A bound on what the linear model misses of the rows' targets after a change of f."""
        decay = self.task.rows.term.decay
        if self.tie is None or not decay:
            return 0.0
        return self.tie * np.abs(df) * np.minimum(np.abs(df) * decay, 1)

    def _adjacent(self, p: Floats, q: Floats) -> tuple[Floats, Floats]:
        at = self.state.at
        return self.task.cost.integrate("step", at.f, at.g, p, q, self.task.threads)[:2]

    def _row_sums(self, q: Floats) -> Floats:
        if self.state.pattern is None:
            return self._adjacent(self.u, q)[0]
        return graph.pattern_sums(*self.state.pattern, q, None, None, self.task.threads)[0]

    def _column_sums(self, p: Floats) -> Floats:
        zeros = np.zeros(len(self.v))
        if self.state.pattern is None:
            return self._adjacent(p, zeros)[1]
        return graph.pattern_sums(*self.state.pattern, zeros, self.scale, p, self.task.threads)[1]

    def _apply(self, x: Floats) -> Floats:
        q, pattern = self.v * x, self.state.pattern
        if pattern is None:
            back = self._column_sums(self.scale * self._row_sums(q))
        else:
            back = graph.pattern_sums(*pattern, q, self.scale, None, self.task.threads)[1]
        if self.links is not None:
            return graph.apply_laplacian(*self.links, self.diagonal, x) - self.v * back
        return self.diagonal * x - self.v * back

    def _factored(self, pattern: tuple[Int64s, Int32s]) -> Operator:
        tails, heads = edge_list(*pattern)
        rows = np.zeros(len(self.u))
        weights = self.u[tails] * self.v[pattern[1]]
        ties = rows if self.tie is None else self.u * np.minimum(self.tie, PINNED)
        if self.links is not None:
            n, (one, other, more) = np.int32(len(rows)), self.links
            tails, heads, weights = _with_edges((tails, heads, weights), (one + n, other + n, more))
        factor = factorize(tails, heads, weights, np.concatenate([ties, self.ground]))
        return lambda r: factor.solve(np.concatenate([rows, r]))[len(rows) :]

    def _sample(self, weights: Floats) -> tuple[tuple[Int64s, Int32s], Floats, Floats] | None:
        """The pattern, weights and degrees of evenly spaced rows that stand in for them all."""
        n, m = self.task.cost.shape
        at, budget = self.state.at, 3 * tuning.KEPT_EDGES * (n + m)
        starts = np.arange(0, n, max(1, round(self.state.pairs / budget)))
        u = np.add.reduceat(weights, starts)
        cost = self.task.cost.take(starts)
        found = cost.support(at.f[starts], at.g, u, self.v, self.task.threads, limit=4 * budget)
        return (
            None if found.indices is None else ((found.indptr, found.indices), u, found.row_degree)
        )

    @cached_property
    def _has_short_paths(self) -> bool:
        """Whether most columns are a few pairs apart, so that no error can be smooth."""
        task, pattern, width, m = self.task, self.state.pattern, self.state.width, len(self.v)
        wide, trips = width > 2 * tuning.NARROW, 2
        if self.state.pairs > tuning.DENSE * len(self.u) * m:
            return wide
        if isinstance(task.cost, Sparse):  # a random graph has short paths however narrow it is
            trips = math.ceil(math.log(m) / math.log(max(width - 1, 1.5)) / 2) + 1
        elif task.cost.prunes or not wide:
            return False
        if pattern is None:
            return False
        reached = np.zeros(m)
        reached[m // 2] = 1
        for _ in range(trips):
            reached = graph.pattern_sums(*pattern, reached, self.scale, None, task.threads)[1]
        return bool(np.count_nonzero(reached) > m / 2)

    def _two_level(self) -> Operator:
        """The inverse diagonal, plus a solve on aggregates of columns for the smooth errors."""
        pattern = self.state.pattern
        if self._has_short_paths:
            return lambda r: r / self.diagonal
        u, ground = self.u, self.ground
        if self.tie is not None:  # a tied row joins its columns less, and grounds them by the rest
            u = np.where(self.state.row_degree > 0, self.scale * self.state.row_degree, 0)
            ground = ground + self.v * self._column_sums(np.maximum(self.u - u, 0))
        rows = self._sample(u) if pattern is None else (pattern, u, self.degree)
        if rows is None:
            return lambda r: r / self.diagonal
        labels, count = graph.aggregate(*rows[0], len(self.v))
        edges, diagonal = graph.contract(
            *rows[0], rows[1], self.v, rows[2], labels, count, self.task.threads
        )
        own = self.diagonal if pattern is None else self.v * diagonal + ground
        if self.links is not None:
            one, other, weights = self.links
            own = own + sum_by(one, weights, len(own)) + sum_by(other, weights, len(own))
            one, other = labels[one], labels[other]
            apart = np.flatnonzero(one != other)
            edges = _with_edges(edges, (one[apart], other[apart], weights[apart]))
        inverse = 1 / own
        if pattern is None:  # a column that the sample missed is tied down by its own degree
            ground = np.where(diagonal > 0, ground, self.diagonal)
        factor = cholesky.Factor(*edges, sum_by(labels, ground, count))
        index = labels.astype(np.intp)
        return lambda r: inverse * r + factor.solve(sum_by(index, r, count))[index]

    def _response(self, rows: Floats, columns: Floats, rtol: float) -> tuple[Floats, Floats]:
        """The (df, dg) that removes this excess of the rows and of the columns."""
        at, pattern = self.state.at, self.state.pattern
        right, row_step = -at.eps * columns, -at.eps * rows / self.pivot
        if np.abs(rows).sum() > 1e-3 * np.abs(columns).sum():
            right -= self.v * self._column_sums(row_step)
        right[self.state.col_degree == 0] = 0  # rounding has left no pair to linearize
        if not (self.grounded or self.task.surplus):  # then the sum is rounding error
            right -= right.sum() * self.diagonal / self.diagonal.sum()
        done = False
        narrow = self.state.width <= tuning.NARROW and not self._has_short_paths
        if pattern is None or not (self.factored or narrow):
            limit = tuning.CG_ITERATIONS if pattern is None else tuning.SLOW
            self.cheap = self.cheap or self._two_level()
            dg, done = conjugate_gradients(self._apply, self.cheap, right, rtol, limit)
            self.factored = not done
        if pattern is not None and not done:
            self.factor = self.factor or self._factored(pattern)
            dg, _ = conjugate_gradients(self._apply, self.factor, right, rtol, tuning.CG_ITERATIONS)
        if self.pinned is not None:
            dg[self.pinned] = 0
        return row_step / self.u + self.row_response(dg), dg

    def solve(self, rtol: float) -> Direction:
        """The step. Under a quota the lift is one more unknown, which borders the system."""
        state, at, quota = self.state, self.state.at, self.task.quota
        df, dg = self._response(at.row_excess, at.col_excess, rtol)
        if quota is None:
            return Direction(df, dg)
        # The mass that moves for a rise of each potential. A lift raises them all, and then the
        # points that are not on their caps give back what that has added to them.
        rows, columns = self.u * state.row_degree / at.eps, self.v * state.col_degree / at.eps
        ef, eg = (
            1 + each for each in self._response(2 * rows, 2 * columns, min(rtol, 1 / len(dg)))
        )
        slope = max(graph.dot(rows, ef) + graph.dot(columns, eg), self.damping.sum() / at.eps)
        lack = quota - at.moved - graph.dot(rows, df) - graph.dot(columns, dg)
        farthest = max(self.task.cost.spread(), at.eps)
        lift = min(max(lack / slope, -farthest), farthest)
        return Direction(df + lift * ef, dg + lift * eg, lift)
