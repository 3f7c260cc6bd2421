"""The objective on the true matrices, whose gradient is the dear part of a large solve.

It needs A @ P @ B.T. On large dense matrices, A is split into its factors and a remainder. The
remainder is small, so its product may be in float32. The gradient is linear in P, so only the rows
that have changed since the last one enter it. Nothing else of its size is held in float64.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.listed import rows_of
from qotkit._gromov.factors import dense, row_blocks
from qotkit._gromov.gradient import Dense, Gradient
from qotkit._gromov.linear import is_small
from qotkit._gromov.margins import sums_of
from qotkit._gromov.objective import Objective
from qotkit._gromov.space import Space
from qotkit._runtime.memory import require_room
from qotkit._runtime.types import Floats, Int64s

UNCHANGED = 1e-14  # of a row's weight: a smaller change of an entry is rounding
FLOAT32_NOISE = 1e-7  # of the gradient's size, times the root of the roughness: a generous bound
HELD_BYTES = 32  # for each pair: a few gradients
FEW_PAIRS = 2**22  # for which asking the system for room would be a good part of the work
PANEL = 8  # blocks of rows in one dense product: more run it faster, and take more memory


def _add_split(
    out: Floats, spaces: tuple[Space, Space], plan: csr_array, rows: Int64s, way: bool, kind: Any
) -> None:
    """Add A @ P @ B.T, or with `way` A.T @ P @ B, where `plan` is these `rows` of P."""
    (first, second), (n, m) = spaces, out.shape
    basis, core = first.factors
    left, right = basis @ (core.T if way else core), basis[rows].T
    # Units that keep both operands in the range of float32.
    units = first.mean_square**0.5 or 1.0, second.mean_square**0.5 * np.abs(plan.data).sum() or 1.0
    moved, reduced = np.empty((len(rows), m), kind), np.zeros((len(core), m))
    for part in row_blocks(len(rows), m):
        block = dense(second.moved(plan[part], transposed=not way))
        reduced += right[:, part] @ block
        np.multiply(block, 1 / units[1], out=moved[part], casting="same_kind")
    columns = slice(None) if len(rows) == n else rows
    for panel in row_blocks(n, max(n, m) // PANEL + 1):
        remainder = np.empty((panel.stop - panel.start, len(rows)), kind)
        parts = row_blocks(len(remainder), max(n, m))
        owns = [slice(panel.start + part.start, panel.start + part.stop) for part in parts]
        for part, own in zip(parts, owns, strict=True):
            block = left[own] @ right
            block -= first.block(columns, own).T if way else first.block(own, columns)
            np.multiply(block, -1 / units[0], out=remainder[part], casting="same_kind")
        product = remainder @ moved
        for part, own in zip(parts, owns, strict=True):
            out[own] += left[own] @ reduced
            out[own] += np.multiply(product[part], units[0] * units[1], dtype=np.float64)


def _product(first: Space, second: Space, plan: csr_array, way: bool) -> Floats:
    """The same for a first matrix that is small, sparse or of low rank."""
    if not first.exact:
        return dense(
            (first.matrix.T if way else first.matrix) @ second.moved(plan, transposed=not way)
        )
    basis, core = first.factors
    product: Floats = basis @ core @ second.times(plan.T @ basis, transposed=way).T
    return product


class Whole(Objective):
    """`tol` is the relative error that the gradient may have."""

    def __init__(self, base: Objective, spaces: tuple[Space, Space], tol: float) -> None:
        super().__init__(base.x, base.y, base.margins, base.alpha, base.cross)
        self.spaces, (x, y) = spaces, spaces
        advice = "Align samples, or pass the points of both sides with a metric."
        if x.size * y.size > FEW_PAIRS:
            require_room("The gradient", x.size * y.size, HELD_BYTES, advice)
        # The dense product is with the matrix of low rank, or else with the smaller one.
        self.flipped = x.size > y.size if x.exact == y.exact else y.exact
        self.first, self.second = first, _ = (y, x) if self.flipped else (x, y)
        self.ways = (False,) if x.symmetric and y.symmetric else (False, True)
        self.split = not (first.exact or first.sparse or is_small(x.size, y.size))
        narrow = self.split and not first.large and FLOAT32_NOISE * first.roughness**0.5 <= tol / 2
        self.kind = np.float32 if narrow else np.float64
        self.last: tuple[csr_array, Floats] | None = None

    def _squares(self, plan: csr_array) -> tuple[Floats, Floats]:
        """The gradient's terms in a row or a column alone."""
        x, y = self.spaces
        if self.margins.mass is None:
            return 2 * self.alpha * x.own_squares, 2 * self.alpha * y.own_squares
        rows, columns = sums_of(plan)
        return 2 * self.alpha * x.squares(rows), 2 * self.alpha * y.squares(columns)

    def _changed(self, change: csr_array) -> Int64s:
        rows, weights = rows_of(change.indptr), self.first.weights
        return np.unique(rows[np.abs(change.data) > UNCHANGED * weights[rows]])

    def _add(self, out: Floats, plan: csr_array, rows: Int64s) -> None:
        scaled = csr_array(plan[rows] * (-4 * self.alpha / len(self.ways)))
        for way in self.ways if len(rows) else ():
            _add_split(
                out.T if self.flipped else out,
                (self.first, self.second),
                scaled,
                rows,
                way,
                self.kind,
            )

    def _anew(self, plan: csr_array, own: csr_array) -> Floats:
        rows, columns = self._squares(plan)
        if self.split:
            matrix = rows[:, None] + columns
            self._add(matrix, own, np.arange(self.first.size))
        else:
            matrix, *others = (_product(self.first, self.second, own, way) for way in self.ways)
            matrix = matrix + others[0] if others else matrix
            matrix = np.ascontiguousarray(matrix.T if self.flipped else matrix)
        for part in row_blocks(*matrix.shape):
            block = matrix[part]
            if not self.split:
                block *= -4 * self.alpha / len(self.ways)
                block += rows[part, None]
                block += columns
            if self.cross is not None:
                block += self.cross.rows(part)
        return matrix

    def gradient(self, plan: csr_array) -> Gradient:
        own, matrix = csr_array(plan.T) if self.flipped else plan, None
        if self.last is not None:
            change = csr_array(own - self.last[0])
            if 2 * len(rows := self._changed(change)) <= self.first.size:
                matrix = self.last[1].copy()
                self._add(matrix, change, rows)
        matrix = self._anew(plan, own) if matrix is None else matrix
        if self.split and self.margins.mass is None:
            self.last = own, matrix
        return Dense(matrix, self.cross)
