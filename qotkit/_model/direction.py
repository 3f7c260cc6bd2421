"""A solution read from source to target or back, at its own points or new ones."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from qotkit._costs import Cost
from qotkit._costs.terms import Term
from qotkit._model.model import Model
from qotkit._model.outcome import Outcome
from qotkit._model.shares import Shares, Values
from qotkit._runtime.types import Floats


class Direction(ABC):
    """The pairs from one side, here called the rows, to the points of the other that have weight.

    `cost`, `f`, `g` and `v` are in the solvers' coordinates and in the order that is quickest to
    scan; `rows` and `columns` hold the user's index of each point. Results are in the user's order.
    """

    def __init__(self, model: Model, outcome: Outcome, inverse: bool, threads: int) -> None:
        frame, at, way = model.frame, outcome.at, -1 if inverse else 1
        self.model, self.inverse, self.at = model, inverse, at
        self.side, self.other = (frame.rows, frame.columns)[::way]
        self.user_f = (outcome.f, outcome.g)[inverse]
        self.mass = frame.carried(at)[inverse] * frame.mass
        pairs = frame.pairs(threads)
        cost = pairs.cost.transposed() if inverse else pairs.cost
        rows, columns = (pairs.rows, pairs.columns)[::way]
        if not self.other.reference.all():  # an exact row solve needs positive weights
            kept = np.flatnonzero(self.other.reference[columns])
            cost, row_order, col_order = cost.take(None, kept).arranged(threads)
            rows, columns = rows[row_order], columns[kept[col_order]]
        self.cost, self.rows, self.columns = cost, rows, columns
        f, g = (at.f, at.g)[::way]
        self.f, self.g, self.v = f[rows], g[columns], self.other.reference[columns]

    @abstractmethod
    def own_shares(self, threads: int, *, extended: bool) -> Shares:
        """Where the rows' mass goes. With `extended`, a row of weight 0 is taken as a new point."""

    @abstractmethod
    def extend(self, cost: Cost, term: Term, threads: int) -> tuple[Floats, Shares]:
        """The potential of new rows with this marginal term, and where their mass goes.

        The columns of `cost` are `self.columns`.
        """

    @abstractmethod
    def weight_gradient(self, threads: int, *, chi2: bool) -> Floats:
        """The gradient of the value in the rows' weights."""

    def gradient(self, threads: int) -> Floats | None:
        """The gradient of the value in the rows' points, if the cost has one."""
        shares, centred = self.own_shares(threads, extended=False), self.model.frame.centred
        return self.model.geometry.gradient(centred, shares, self.mass, self.inverse)

    def _at_new(self, points: ArrayLike, threads: int) -> tuple[Floats, Shares]:
        model, frame = self.model, self.model.frame
        model.geometry.require_new_points()
        if frame.penalty != "chi2":
            raise ValueError(
                "New points need penalty='chi2'. Under 'l2' the way a point spreads its mass "
                "depends on its weight, and a new point has none."
            )
        points = model.new_points(points, self.inverse)
        cost, shift = model.geometry.new_rows(frame.centred, self.cost, points, self.inverse)
        term = frame.term(shift, self.inverse).lifted(self.at.lift)
        f, shares = self.extend(cost, term, threads)
        return frame.restored(f, shift, self.inverse, self.at), shares

    def potential_at(self, points: ArrayLike, threads: int) -> Floats:
        return self._at_new(points, threads)[0]

    def transport(self, points: ArrayLike | None, values: Values | None, threads: int) -> Floats:
        """Each row's mean of `values` under the plan."""
        geometry = self.model.geometry
        if points is None:
            extends = geometry.x is not None and self.model.frame.penalty == "chi2"
            shares = self.own_shares(threads, extended=extends)
        else:
            shares = self._at_new(points, threads)[1]
        if values is None:
            return geometry.destinations(shares, self.inverse)
        means: Floats = shares.mean_of(
            values, len(self.other.mass), "source" if self.inverse else "target"
        )
        return means
