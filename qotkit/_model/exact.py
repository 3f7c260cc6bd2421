"""The answer at eps=0, whose plan is stored because the potentials do not determine it."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs import Cost
from qotkit._costs.pairs import restore
from qotkit._costs.terms import Term
from qotkit._kernels import graph
from qotkit._model.direction import Direction
from qotkit._model.model import Model
from qotkit._model.outcome import Outcome
from qotkit._model.shares import Shares
from qotkit._runtime.types import Floats, Int64s

DRIFT = 1e-9  # times the potentials, a slack that another machine's rounding does not explain


def _nearest(cost: Cost, g: Floats, term: Term, threads: int) -> tuple[Floats, csr_array]:
    """Each row's c-transform, and a matrix with a 1 where it is attained below the row's cap."""
    f = term.limit(np.full(cost.shape[0], np.inf))
    arranged, rows, columns = cost.arranged(threads)
    indptr, indices, gains = arranged.best(f[rows], g[columns], 1, threads)
    rows = rows[np.diff(indptr) > 0]
    f[rows] = -gains
    return f, csr_array((np.ones(len(rows)), (rows, columns[indices])), shape=cost.shape)


class StoredDirection(Direction):
    """A point that is not in the plan goes to the point that attains its c-transform."""

    def __init__(self, model: Model, outcome: Outcome, inverse: bool, threads: int) -> None:
        super().__init__(model, outcome, inverse, threads)
        assert outcome.plan is not None
        self.term = self.side.term.lifted(outcome.at.lift)
        self.plan = csr_array(outcome.plan.T) if inverse else outcome.plan

    def _as_shares(self, rows: Int64s, matrix: csr_array) -> tuple[Int64s, csr_array]:
        """A block in the order of `self.columns`, as one in the user's order."""
        shape = len(rows), self.plan.shape[1]
        return rows, csr_array((matrix.data, self.columns[matrix.indices], matrix.indptr), shape)

    def _weightless(self, empty: Int64s, threads: int) -> tuple[Floats, csr_array]:
        return _nearest(self.cost.take(empty), self.g, self.term.take(self.rows[empty]), threads)

    def own_shares(self, threads: int, *, extended: bool) -> Shares:
        (n, m), empty = self.plan.shape, np.flatnonzero(self.side.mass[self.rows] == 0)
        blocks = [(np.arange(n), self.plan)]
        if extended and len(empty):
            nearest = self._weightless(empty, threads)[1]
            blocks.append(self._as_shares(self.rows[empty], nearest))
        return Shares(n, np.arange(m), lambda: blocks)

    def extend(self, cost: Cost, term: Term, threads: int) -> tuple[Floats, Shares]:
        f, nearest = _nearest(cost, self.g, term, threads)
        return f, Shares(len(f), self.columns, lambda: [(np.arange(len(f)), nearest)])

    def weight_gradient(self, threads: int, *, chi2: bool) -> Floats:
        """The potential. At a weight of 0 it is the c-transform over the points with weight."""
        f, empty = self.f.copy(), np.flatnonzero(self.side.mass[self.rows] == 0)
        if len(empty):
            highest = self._weightless(empty, threads)[0]
            f[empty] = np.where(np.isfinite(highest), highest, f[empty])
        frame = self.model.frame
        f = self.user_f + restore(f - self.f, self.rows) * frame.unit
        return frame.price(f, self.inverse, self.at.lift)


def fits_cost(model: Model, outcome: Outcome, threads: int) -> bool:
    """Whether the plan still has its value under the model's cost, and the potentials no slack."""
    assert outcome.plan is not None
    at, pairs, frame = outcome.at, outcome.plan.tocoo(), model.frame
    costs = model.geometry.costs(pairs.row.astype(np.int64), pairs.col.astype(np.int64))
    if not abs(graph.dot(pairs.data, costs) - outcome.transport_cost) <= DRIFT * graph.dot(
        pairs.data, np.abs(costs)
    ):
        return False
    # A change of centring leaves the rounding of the shifts in the potentials.
    f = at.f - DRIFT * (np.abs(at.f) + np.abs(frame.row_shift) / frame.unit + frame.cost.spread())
    g = at.g - DRIFT * (np.abs(at.g) + np.abs(frame.col_shift) / frame.unit)
    return not frame.pairs(threads).counts(f, g, threads).any()
