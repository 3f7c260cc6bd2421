"""From the user's cost to one near zero and of moderate size, which has the same plan."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.base import Cost
from qotkit._costs.indexed import Axis, Dense, Indexed, Units
from qotkit._costs.listed import rows_of
from qotkit._costs.sampling import SAMPLE, evenly, typical
from qotkit._costs.sparse import Sparse
from qotkit._kernels import graph, sweep
from qotkit._runtime.types import Bools, Floats, Int32s, Int64s, Record

SAME_ENTRY = 1e-14  # an entry this near its shift, relatively, differs from it by rounding
LIGHT = 1e-3  # a column with less of the mean weight than this cannot stand for its rows
DRAGGED = 1e4  # a shift this many times the entries that it is for costs them too many digits
UNSCALED = Units(1.0, 0.0, True)

# Whether there is a plan on the pairs that cost less than a bound.
Suffices = Callable[[Cost, float], bool]
# Which rows and columns with these least costs will carry no mass.
Unused = Callable[[Floats, Floats], tuple[Bools, Bools]]


class Centred(NamedTuple):
    """The user's cost is row_shift_i + col_shift_j + unit * cost_ij."""

    cost: Cost
    row_shift: Floats
    col_shift: Floats
    unit: float
    origins: tuple[Floats, Floats] | None = None  # the points from which x and y are measured
    length: float = 1.0  # what their coordinates are divided by
    # How far rounding has moved each point of x and y; None where it is too little to matter.
    moved: tuple[Floats, Floats] | None = None

    def times(self, factor: float) -> Centred:
        """The same for a multiple of the user's cost."""
        if factor == 1:
            return self
        rows, columns = factor * self.row_shift, factor * self.col_shift
        return self._replace(row_shift=rows, col_shift=columns, unit=factor * self.unit)

    def loss(self, f: Floats, g: Floats, u: Floats, v: Floats, eps: float, threads: int) -> float:
        """The marginal error that the user's own points may add to that of these potentials.

        Moving a point by h changes its costs by at most h (distance + h), and so its row of the
        plan by that over eps on its support, which the columns feel too.
        """
        if self.moved is None or not (eps and (self.moved[0].any() or self.moved[1].any())):
            return 0.0
        total = 0.0
        sides = (self.cost, f, g, u, v), (self.cost.transposed(), g, f, v, u)
        for (cost, own, other, p, q), h in zip(sides, self.moved, strict=True):
            cost, i, j = cost.arranged(threads)
            arrays = own[i], other[j], p[i], q[j], threads
            mass, _, paid = cost.integrate("ramp_and_cost", *arrays)
            distance = np.sqrt(2 * paid / np.where(mass > 0, mass, 1))
            change = h[i] * (distance + h[i]) * cost.integrate("step", *arrays).rows
            # No more of a row can be misplaced than it carries.
            total += 2 * graph.dot(p[i], np.minimum(change, mass)) / eps
        return total


def unit_for(size: float) -> float:
    """A power of 4, by which costs and coordinates divide exactly, that keeps squares in range."""
    if size == 0 or 2.0**-64 < size < 2.0**64:
        return 1.0
    return 4.0 ** max(-500, min(500, round(math.log(min(size, 1e300), 4))))


def finite_or_zero(minima: Floats) -> Floats:
    return np.where(np.isfinite(minima), minima, 0.0)


def _coarsened(shifts: Floats, other: Floats) -> Floats:
    largest = np.abs(other).max()
    return shifts - np.fmod(shifts, 2 * np.spacing(largest / 2)) if largest > 1e-300 else shifts


def summable(rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Finite shifts, rounded so that one of each adds up exactly.

    Otherwise a column of 1e32s would swallow the rows' shifts, and the cost would change.
    """
    rows, columns = finite_or_zero(rows), finite_or_zero(columns)
    return _coarsened(rows, columns), _coarsened(columns, rows)


def units_from(
    sample: Floats, shifts: Floats, eps: float, forbids: bool, suffices: Callable[[float], bool]
) -> Units:
    """The units that suit a sample of a cost's entries, once their shifts are subtracted.

    The shifts are those from before `summable`, whose remainders would pass for small costs.
    """
    tied = np.abs(sample - shifts) <= SAME_ENTRY * np.abs(shifts)
    spread, walled = typical(np.where(tied, 0, sample - shifts), eps, suffices)
    unit = unit_for(max(spread, eps))
    return Units(1 / unit, spread / unit, walled or forbids)


class Minima:
    """The minima of a cost's rows, and then of its columns, where the weights are `a` and `b`."""

    def __init__(self, a: Floats, b: Floats, unused: Unused) -> None:
        self.unused = unused
        self.rows, self.columns = np.zeros(len(a)), np.full(len(b), np.inf)
        self.a, self.heavy = a, b > LIGHT * b.mean()

    def _lift(self, part: slice, among_heavy: Floats) -> None:
        """A column too light to take a row's mass must not drag its shift far below the rest."""
        dragged = self.rows[part] < -DRAGGED * np.abs(among_heavy)
        self.rows[part] = np.where(dragged, among_heavy, self.rows[part])

    def add(self, part: slice, block: Floats, minima: Floats) -> None:
        """Take in some whole rows, which have these `minima`."""
        self.rows[part] = finite_or_zero(minima)
        if minima.min() < 0 and not self.heavy.all():
            self._lift(part, block[:, self.heavy].min(axis=1))
        np.minimum(self.columns, (block - self.rows[part, None]).min(axis=0), out=self.columns)

    def add_matrix(self, matrix: Floats, threads: int) -> float:
        """Take in a whole matrix. Returns its greatest entry, or NaN if one is NaN or -inf."""
        n, m = matrix.shape
        if matrix.strides[1] == matrix.itemsize:
            source = sweep.matrix(matrix, np.arange(n), np.arange(m), np.zeros(n), np.zeros(m), 1)
            rows, columns, greatest = sweep.minima(source, threads)
            if self.heavy.all() or not rows.min() < 0:
                self.rows, self.columns = finite_or_zero(rows), columns
                return greatest
        rows, step = matrix.min(axis=1).astype(np.float64), max(1, 2**15 // m)
        for part in (slice(start, start + step) for start in range(0, n, step)):
            self.add(part, matrix[part], rows[part])
        return float(matrix.max()) if rows.min() > -np.inf else math.nan

    def add_stored(self, rows: Int64s, columns: Int32s, entries: Floats) -> None:
        """Take in all the entries of a sparse cost."""
        minima = np.full((2, len(self.rows)), np.inf)
        np.minimum.at(minima[0], rows, entries)
        self.rows = finite_or_zero(minima[0])
        if self.rows.min() < 0 and not self.heavy.all():
            np.minimum.at(minima[1], rows, np.where(self.heavy[columns], entries, np.inf))
            self._lift(slice(None), minima[1])
        np.minimum.at(self.columns, columns, entries - self.rows[rows])

    def at(self, rows: Int64s, columns: Int64s) -> Floats:
        return self.rows[rows, None] + finite_or_zero(self.columns[columns])

    def axes(self) -> tuple[Axis, Axis]:
        """The shifts to subtract."""
        # The potential of a point that stays out of the plan does not follow its huge costs.
        self.columns = finite_or_zero(self.columns)
        i, j = self.unused(self.rows, self.columns)
        self.rows[i], self.columns[j] = self.rows.min(), self.columns.min()
        rows, columns = summable(self.rows, self.columns)
        # A hugely negative column gives every row its value, and the other columns take it back.
        # Such shifts would cancel in the value, and take its digits with them.
        middle = np.partition(columns, len(columns) // 2)[len(columns) // 2]
        if graph.dot(self.a, np.abs(rows + middle)) < abs(middle) / DRAGGED:
            rows, columns = summable(rows + middle, columns - middle)
        return Axis(np.arange(len(rows)), rows), Axis(np.arange(len(columns)), columns)


def centre_matrix(
    matrix: Floats,
    minima: Minima,
    eps: float,
    forbids: bool,
    suffices: Suffices,
) -> Centred:
    """Subtract the `minima` that were taken from a matrix, without copying the matrix."""
    n, m = matrix.shape
    rows, columns, axes = evenly(n), evenly(m), minima.axes()
    # Indices that broadcast need a buffer, and NumPy crashes if there is no memory for it.
    pairs = np.repeat(rows, len(columns)), np.tile(columns, len(rows))
    sample, unscaled = matrix[pairs].reshape(len(rows), -1), Dense(matrix, *axes, UNSCALED)
    units = units_from(sample, minima.at(rows, columns), eps, forbids, partial(suffices, unscaled))
    return Centred(Dense(matrix, *axes, units), axes[0].shift, axes[1].shift, 1 / units.scale)


def _shifted(matrix: csr_array, row_shift: Floats, col_shift: Floats) -> csr_array:
    shifts = np.repeat(row_shift, np.diff(matrix.indptr)) + col_shift[matrix.indices]
    return csr_array((matrix.data - shifts, matrix.indices, matrix.indptr), shape=matrix.shape)


def centre_sparse(matrix: csr_array, minima: Minima, eps: float, suffices: Suffices) -> Centred:
    """Subtract the minima of the rows' stored entries, then of the columns'."""
    rows = rows_of(matrix.indptr)
    minima.add_stored(rows, matrix.indices, matrix.data)
    some = evenly(matrix.nnz, SAMPLE**2)
    row_shift, col_shift = (axis.shift for axis in minima.axes())
    shifts = minima.rows[rows[some]] + minima.columns[matrix.indices[some]]
    centred = _shifted(matrix, row_shift, col_shift)
    units = units_from(matrix.data[some], shifts, eps, True, partial(suffices, Sparse(centred, 0)))
    centred.data *= units.scale
    return Centred(Sparse(centred, units.spread), row_shift, col_shift, 1 / units.scale)


def memo_of(centred: Centred) -> Record:
    """The shifts and units of a cost with no geometry, which took passes and searches to find."""
    cost = centred.cost
    return {
        "row_shift": centred.row_shift,
        "col_shift": centred.col_shift,
        "unit": centred.unit,
        "spread": cost.spread(),
        "walled": not isinstance(cost, Indexed) or cost.units.walled,
    }


def indexed_with(make: Callable[[Axis, Axis, Units], Indexed], memo: Record) -> Centred:
    shifts = memo["row_shift"], memo["col_shift"]
    rows, columns = (Axis(np.arange(len(shift)), shift) for shift in shifts)
    units = Units(1 / memo["unit"], memo["spread"], memo["walled"])
    return Centred(make(rows, columns, units), *shifts, memo["unit"])


def sparse_with(matrix: csr_array, memo: Record) -> Centred:
    row_shift, col_shift, unit = memo["row_shift"], memo["col_shift"], memo["unit"]
    centred = _shifted(matrix, row_shift, col_shift)
    centred.data /= unit
    return Centred(Sparse(centred, memo["spread"]), row_shift, col_shift, unit)
