"""A solution read from source to target or back, at its own points or new ones."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qotkit import _input
from qotkit._cost_function import CheckedEntries
from qotkit._costs import Cloud, Cost, Pairs, Points
from qotkit._costs.function import Function
from qotkit._types import Floats

if TYPE_CHECKING:
    from qotkit._solution import Solution

FARTHEST = 1e150  # the square of a larger coordinate may overflow


class Direction:
    """The pairs from one side, here called the rows, to the points of the other that have weight.

    `cost`, `f`, `g` and `v` are in the solvers' coordinates and in the order that is quickest to
    scan; `rows` and `columns` hold the user's index of each point. Results are in the user's order.
    """

    def __init__(self, solution: Solution, inverse: bool, threads: int) -> None:
        problem, at = solution.problem, solution._at
        frame, way = problem._frame, -1 if inverse else 1
        self.problem, self.inverse, self.eps = problem, inverse, at.eps
        self.length = math.sqrt(frame.unit)  # of the solvers' unit of distance
        self.names = ("x", "y")[::way]
        self.source, self.target = (problem._x, problem._y)[::way]
        self.side, self.other = (frame.rows, frame.columns)[::way]
        self.user_f = (solution.f, solution.g)[inverse]
        self.excess = (at.row_excess, at.col_excess)[inverse]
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

    def restore(self, values: Floats) -> Floats:
        """One value for each row, in the user's order."""
        restored = np.empty_like(values)
        restored[self.rows] = values
        return restored

    def settled(self, threads: int) -> Floats:
        """`f` with the rows of weight 0 solved exactly, as no marginal error vouches for them."""
        empty = np.flatnonzero(self.side.mass[self.rows] == 0)
        if not len(empty):
            return self.f
        partners = np.flatnonzero(self.other.mass[self.columns])
        pairs = Pairs(self.cost.take(empty, partners), threads)
        target = self.eps * self.side.demand[self.rows[empty]]
        solved = pairs.solve_rows(self.g[partners], self.v[partners], target, threads)
        f = self.f.copy()
        f[empty] = np.where(np.isfinite(solved), solved, f[empty])
        return f

    def _gap(self, cost: Points) -> Floats:
        """The shift between the two clouds that centring has removed."""
        assert self.source is not None
        assert self.target is not None
        i, j = _central(cost.x), _central(cost.y)
        centred = (cost.x.points[i] - cost.y.points[j]) * self.length
        gap: Floats = (self.source[self.rows[i]] - self.target[self.columns[j]]) - centred
        return gap

    def displacement(self, threads: int) -> Floats | None:
        """sum_j P_ij (x_i - y_j), shaped like x; None unless the cost is quadratic."""
        if not isinstance(cost := self.cost, Points) or self.source is None:
            return None
        means = Pairs(cost, threads, arrange=False).average(
            self.f, self.g, self.v, cost.y.points, threads
        )
        moves = self.restore((cost.x.points - means) * self.length + self._gap(cost))
        mass = (self.side.mass + self.excess) * self.problem._frame.mass
        return np.where(np.isnan(moves), 0, mass[:, None] * moves).reshape(self.source.shape)

    def _as_new_points(self, points: ArrayLike) -> Floats:
        if self.source is None:
            raise ValueError(
                "New points need a cost between points, but this problem was given a cost matrix. "
                "Use qotkit.solve(x, y), with cost= if the cost is not quadratic."
            )
        if self.problem._penalty != "chi2":
            raise ValueError(
                "New points need penalty='chi2'. Under 'l2' the way a point spreads its mass "
                "depends on its weight, and a new point has none."
            )
        array, dimension = _input.as_points("points", points), self.source[0].size
        if array[0].size != dimension:
            raise ValueError(
                f"points has shape {array.shape}, but it needs shape (k, {dimension}): the "
                f"dimension of {self.names[0]}."
            )
        return array.reshape(len(array), dimension)

    def _from_new(self, points: Floats) -> tuple[Cost, Floats]:
        """The centred cost from new points, and what takes their potential to the user's."""
        cost, unit = self.cost, self.problem._frame.unit
        assert self.source is not None
        assert self.target is not None
        if isinstance(cost, Function):
            assert self.problem._function is not None
            way = -1 if self.inverse else 1
            x, y = (points, self.target.reshape(len(self.target), -1))[::way]
            first, second = ("points", self.names[1])[::way]
            new = cost.with_rows(
                CheckedEntries(self.problem._function, x, y, (first, second)), len(points)
            )
            k = int(np.abs(self.f).argmin())
            gauge = (self.user_f[self.rows[k]] - cost.rows.shift[k]) - self.f[k] * unit
            return new, new.rows.shift + gauge
        assert isinstance(cost, Points)
        k = _central(cost.x)
        offsets = points - self.source[self.rows[k]]
        if not max(offsets.max(), -offsets.min()) < FARTHEST * min(self.length, 1):
            raise ValueError(
                f"points are so far from {self.names[0]} that the cost overflows float64."
            )
        # What centring takes from a row's costs is affine in its point, with the gap as slope.
        shift = np.einsum("ij,j->i", offsets, self._gap(cost))
        shift += self.user_f[self.rows[k]] - self.f[k] * unit
        return Points(Cloud(offsets / self.length + cost.x.points[k]), cost.y), shift

    def _solve_new(self, points: ArrayLike, threads: int) -> tuple[Pairs, Floats, Floats]:
        cost, shift = self._from_new(self._as_new_points(points))
        pairs = Pairs(cost, threads)
        target = np.full(cost.shape[0], self.eps)
        return pairs, pairs.solve_rows(self.g, self.v, target, threads), shift

    def potential_at(self, points: ArrayLike, threads: int) -> Floats:
        _, f, shift = self._solve_new(points, threads)
        return f * self.problem._frame.unit + shift

    def _as_values(self, values: ArrayLike | None) -> Floats:
        name, size = self.names[1], len(self.other.mass)
        if values is None:
            if self.target is None:
                raise ValueError(f"A problem given by a cost matrix has no {name}, so pass values.")
            return self.target
        array = _input.real_array("values", values)
        if array.shape[:1] != (size,):
            raise ValueError(
                f"values has shape {array.shape}, but it needs {size} rows: one for each "
                f"{'source' if self.inverse else 'target'} point."
            )
        _input.require_finite("values", array)
        return array

    def transport(self, points: ArrayLike | None, values: ArrayLike | None, threads: int) -> Floats:
        """Each row's mean of `values` under the plan."""
        new = None if points is None else self._solve_new(points, threads)
        array = self._as_values(values)
        flat = array.reshape(len(array), array[0].size)[self.columns]
        if new is not None:
            pairs, f, _ = new
            means = pairs.average(_above_rounding(f), self.g, self.v, flat, threads)
        else:
            extends = self.source is not None and self.problem._penalty == "chi2"
            f = self.settled(threads) if extends else self.f
            pairs = Pairs(self.cost, threads, arrange=False)
            means = self.restore(pairs.average(_above_rounding(f), self.g, self.v, flat, threads))
            if not extends:
                means[self.side.mass == 0] = np.nan
        return means.reshape(len(means), *array.shape[1:])


def _central(cloud: Cloud) -> int:
    """The point nearest the centre, from which offsets lose the fewest digits."""
    return int(np.einsum("ij,ij->i", cloud.points, cloud.points).argmin())


def _above_rounding(f: Floats) -> Floats:
    """Far from the data all of a row's slack can round to 0. One ulp more keeps its best pair.

    An infinite potential belongs to a row with no allowed pair.
    """
    return np.where(np.isfinite(f), np.nextafter(f, np.inf), 0)
