"""A cost that a function gives, a block at a time. Each block goes to the kernels of a matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qotkit._costs.base import Integrals, Slots, Support, Weight
from qotkit._costs.indexed import Axis, Dense, Indexed, Units
from qotkit._runtime.types import Floats, Int32s, Int64s

BLOCK_PAIRS = 2**17  # a larger block leaves the cache, and a smaller one pays for Python's calls
SCATTERED_PAIRS = 256  # taken from one block: more make fewer calls, but waste more of each
LEAST_ROWS = 8  # a block costs a pass over the columns, and the kernels take this many rows at once

# The entries for some rows and columns of the user's cost, always in the user's orientation.
Entries = Callable[[Int64s, Int64s], Floats]


def row_blocks(n: int, m: int) -> list[slice]:
    """Runs of whole rows, so that each row can be solved exactly. None holds over half of them."""
    step = min(max(BLOCK_PAIRS // m, LEAST_ROWS), (n + 1) // 2)
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]


class Function(Indexed):
    """Entries that are computed again for each pass."""

    def __init__(self, entries: Entries, rows: Axis, columns: Axis, units: Units) -> None:
        super().__init__(rows, columns, units)
        self.entries = entries

    def evaluate(self, rows: Int64s) -> Floats:
        columns = self.columns.picked
        return self.entries(columns, rows).T if self.flipped else self.entries(rows, columns)

    def _block(self, part: slice) -> Dense:
        """Some rows. A generator of them would change a StopIteration that the function raises."""
        block = self.evaluate(self.rows.picked[part])
        rows = Axis(np.arange(len(block)), self.rows.shift[part])
        return Dense(block, rows, Axis(np.arange(self.shape[1]), self.columns.shift), self.units)

    def at(self, rows: Int64s, columns: Int32s | Int64s, threads: int) -> Floats:
        order, costs = np.argsort(rows, kind="stable"), np.empty(len(rows))
        for start in range(0, len(order), SCATTERED_PAIRS):
            some = order[start : start + SCATTERED_PAIRS]
            (i, own_i), (j, own_j) = (
                np.unique(k[some], return_inverse=True) for k in (rows, columns)
            )
            block = self.take(i.astype(np.int64), j.astype(np.int64))
            shifts = block.rows.shift[own_i] + block.columns.shift[own_j]
            costs[some] = block.evaluate(block.rows.picked)[own_i, own_j] - shifts
        return costs * self.units.scale

    def best(self, f: Floats, g: Floats, count: int, threads: int) -> tuple[Int64s, Int32s, Floats]:
        found = [self._block(p).best(f[p], g, count, threads) for p in row_blocks(*self.shape)]
        starts, indices, gains = zip(*found, strict=True)
        indptr = np.cumsum(np.concatenate([[0], *map(np.diff, starts)]), dtype=np.int64)
        return indptr, np.concatenate(indices), np.concatenate(gains)

    def dense(self, threads: int) -> Floats:
        matrix = np.empty(self.shape)
        for part in row_blocks(*self.shape):
            matrix[part] = self._block(part).dense(threads)
        return matrix

    def with_rows(self, entries: Entries, count: int) -> Function:
        """The cost from `count` other rows, each less its minimum, to the same columns."""
        picked, minima = np.arange(count), np.empty(count)
        cost = self._between(Axis(picked, minima), self.columns)
        cost.entries = entries
        for part in row_blocks(*cost.shape):
            minima[part] = (cost.evaluate(picked[part]) - self.columns.shift).min(axis=1)
        minima[np.isinf(minima)] = 0
        return cost

    def integrate(
        self,
        weight: Weight,
        f: Floats,
        g: Floats,
        p: Floats,
        q: Floats,
        threads: int,
        shift: tuple[Floats, Floats] | None = None,
    ) -> Integrals:
        rows, columns, squares = np.empty(len(f)), np.zeros(len(g)), np.empty(len(f))
        for part in row_blocks(*self.shape):
            block = self._block(part)
            moved = None if shift is None else (shift[0][part], shift[1])
            sums = block.integrate(weight, f[part], g, p[part], q, threads, moved)
            rows[part], squares[part] = sums.rows, sums.squares
            columns += sums.columns
        return Integrals(rows, columns, squares)

    def support(
        self,
        f: Floats,
        g: Floats,
        u: Floats,
        v: Floats,
        threads: int,
        *,
        target: Floats | None = None,
        limit: int = 0,
        with_slack: bool = False,
    ) -> Support:
        by_row, by_column = np.empty((4, len(f))), np.zeros((2, len(g)))
        indptr = np.zeros(len(f) + 1, np.int64)
        indices, slack = [], []
        for part in row_blocks(*self.shape):
            block = self._block(part)
            before = int(indptr[part.start])
            found = block.support(
                f[part],
                g,
                u[part],
                v,
                threads,
                target=None if target is None else target[part],
                limit=max(limit - before, 0),
                with_slack=with_slack,
            )
            by_row[:, part] = found.f, found.row_slack, found.row_degree, found.squares
            by_column += found.col_slack, found.col_degree
            indptr[part.start + 1 : part.stop + 1] = before + found.indptr[1:]
            if found.indices is not None:
                indices.append(found.indices)
            if found.slack is not None:
                slack.append(found.slack)
        stored = indptr[-1] <= limit
        return Support(
            f=by_row[0],
            row_slack=by_row[1],
            row_degree=by_row[2],
            squares=by_row[3],
            col_slack=by_column[0],
            col_degree=by_column[1],
            indptr=indptr,
            indices=np.concatenate(indices) if stored else None,
            slack=np.concatenate(slack) if stored and with_slack else None,
        )

    def place(
        self, f: Floats, g: Floats, p: Floats, q: Floats, slots: Slots, threads: int
    ) -> Int64s:
        counts = np.empty(len(f), np.int64)
        for part in row_blocks(*self.shape):
            block = self._block(part)
            counts[part] = block.place(f[part], g, p[part], q, slots.take(part), threads)
        return counts
