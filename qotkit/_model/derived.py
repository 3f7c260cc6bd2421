"""The answer at eps > 0, whose plan is derived from the potentials whenever it is read."""

from __future__ import annotations

import numpy as np

from qotkit._costs import Cost, Pairs
from qotkit._costs.pairs import restore
from qotkit._costs.terms import Term
from qotkit._model.direction import Direction
from qotkit._model.model import Model
from qotkit._model.outcome import Outcome
from qotkit._model.shares import Shares
from qotkit._runtime.types import Bools, Floats, Int64s
from qotkit._solvers.iterate import judge

DRIFT = 1e-6  # a change of the marginals that another machine's rounding does not explain
ASTRAY = 1e-2  # a row that misses this share of a tiny wanted mass is solved again for its map


def _above_rounding(f: Floats) -> Floats:
    """Far from the data all of a row's slack can round to 0. One ulp more keeps its best pair.

    An infinite potential belongs to a row with no allowed pair.
    """
    return np.where(np.isfinite(f), np.nextafter(f, np.inf), 0)


class DerivedDirection(Direction):
    """A point that is not in the plan gets the potential that its row would be solved to."""

    def _term(self) -> Term:
        return self.side.term.lifted(self.at.lift).take(self.rows)

    def _solved(self, chosen: Bools, threads: int) -> Floats:
        """`f` with some rows solved exactly, which may take them above their term's limit."""
        some = np.flatnonzero(chosen[self.rows])
        if not len(some):
            return self.f
        partners = np.flatnonzero(self.other.mass[self.columns])
        pairs = Pairs(self.cost.take(some, partners), threads)
        target = self.side.take(self.rows[some]).target(self.at.eps)
        solved = pairs.solve_rows(self.g[partners], self.v[partners], target, threads)
        f = self.f.copy()
        f[some] = np.where(np.isfinite(solved), solved, f[some])
        return f

    def settled(self, threads: int) -> Floats:
        """`f` with the rows of weight 0 solved exactly, as no marginal error vouches for them."""
        return self._term().limit(self._solved(self.side.mass == 0, threads))

    def _unresolved(self) -> Bools:
        """The rows of which so little moves that the marginal error says nothing of where to."""
        if not self.side.term.decay:
            return np.zeros(len(self.f), bool)
        wanted = self.at.wanted(self.model.frame.task(1))[self.inverse]
        return np.abs((self.at.row_excess, self.at.col_excess)[self.inverse]) >= ASTRAY * wanted

    def _shares(self, pairs: Pairs, f: Floats, rows: Int64s, threads: int) -> Shares:
        return Shares(
            len(f),
            self.columns[pairs.columns],
            lambda: ((rows[i], block) for i, block in pairs.blocks(f, self.g, self.v, threads)),
        )

    def own_shares(self, threads: int, *, extended: bool) -> Shares:
        f = self._solved(self._unresolved() | (extended & (self.side.mass == 0)), threads)
        f = self._term().ceiling(_above_rounding(f))
        f = f if extended else np.where(self.side.mass[self.rows] > 0, f, -np.inf)
        return self._shares(Pairs(self.cost, threads, arrange=False), f, self.rows, threads)

    def extend(self, cost: Cost, term: Term, threads: int) -> tuple[Floats, Shares]:
        demand = np.full(cost.shape[0], self.at.eps * self.side.demand[0])
        pairs = Pairs(cost, threads)
        f = pairs.solve_rows(self.g, self.v, term.target(demand), threads)
        shares = self._shares(pairs, term.ceiling(_above_rounding(f)), np.arange(len(f)), threads)
        return term.limit(f), shares

    def weight_gradient(self, threads: int, *, chi2: bool) -> Floats:
        """The term's price, less what the penalty gives back as its reference follows a."""
        model, frame, f = self.model, self.model.frame, self.settled(threads)
        user_f = self.user_f + restore(f - self.f, self.rows) * frame.unit
        price = frame.price(user_f, self.inverse, self.at.lift)
        if not chi2:
            return price
        sums = self.cost.integrate("ramp_and_square", f, self.g, np.zeros(len(f)), self.v, threads)
        # R is divided by the mass, which each side's total accounts for by half.
        relief = restore(sums.squares / self.at.eps - self.at.penalty, self.rows) / 2
        return price - relief * (
            frame.unit * frame.mass / float((model.a, model.b)[self.inverse].sum())
        )


def fits_cost(model: Model, outcome: Outcome, threads: int) -> bool:
    """Whether the potentials still give their marginals under the model's cost."""
    at = outcome.at
    with np.errstate(all="ignore"):  # the sums of a diverged run may overflow
        now = judge(model.frame.task(threads), at.eps, at.f, at.g, at.lift)
        rows, columns = map(np.subtract, model.frame.carried(now), model.frame.carried(at))
        drift = np.abs(rows).sum() + np.abs(columns).sum()
    return not at.error < np.inf or bool(drift <= DRIFT * (1 + at.moved + at.error))
