"""A cost's operations in the caller's order of rows and columns, run in the quickest order."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.base import Cost, Integrals, Weight
from qotkit._kernels import graph
from qotkit._types import Floats, Int32s, Int64s

BLOCK_PAIRS = 2**19  # pairs listed at a time: few enough to stay in cache
SORT_COST = 200  # pairs that a plain scan visits while one entry of a row is sorted


def _restore(values: Floats, order: Int64s) -> Floats:
    restored = np.empty(len(values))
    restored[order] = values
    return restored


class Pairs:
    """The pairs of `cost`. The methods are those of `Cost`, and products with the support."""

    def __init__(self, cost: Cost, threads: int, *, arrange: bool = True) -> None:
        self._plain = cost
        n, m = self.shape = cost.shape
        self.cost, self.rows, self.columns = (
            cost.arranged(threads) if arrange else (cost, np.arange(n), np.arange(m))
        )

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
        i, j = self.rows, self.columns
        shift = None if shift is None else (shift[0][i], shift[1][j])
        rows, columns, squares = self.cost.integrate(weight, f[i], g[j], p[i], q[j], threads, shift)
        return Integrals(_restore(rows, i), _restore(columns, j), _restore(squares, i))

    def solve_rows(self, g: Floats, v: Floats, target: Floats, threads: int) -> Floats:
        i, j = self.rows, self.columns
        return _restore(self.cost.solve_rows(g[j], v[j], target[i], threads), i)

    def counts(self, f: Floats, g: Floats, threads: int) -> Int64s:
        """The number of pairs of positive slack in each row."""
        ones = np.ones(len(f)), np.ones(len(g))
        return self.integrate("step", f, g, *ones, threads).rows.astype(np.int64)

    def _blocks(
        self, f: Floats, g: Floats, counts: Int64s, threads: int
    ) -> Iterator[tuple[Int64s, Int64s, Int32s, Floats]]:
        """The support, some rows at a time: those rows, and CSR arrays in the arranged columns."""
        g, ones = g[self.columns], np.ones(len(g))
        # Each block pays for a pass over the columns, so it holds several pairs for each.
        blocks = np.cumsum(counts[self.rows]) // max(BLOCK_PAIRS, 4 * len(g))
        cuts = [0, *(np.flatnonzero(np.diff(blocks)) + 1), len(f)]
        for start, stop in itertools.pairwise(cuts):
            rows = self.rows[start:stop]
            cost = self.cost if len(cuts) == 2 else self.cost.take(np.arange(start, stop))
            size = int(counts[rows].sum())
            found = cost.support(f[rows], g, f[rows], ones, threads, limit=size, with_slack=True)
            same = np.array_equal(np.diff(found.indptr), counts[rows])
            if found.indices is None or found.slack is None or not same:
                raise RuntimeError("The cost gave two different values for the same pair.")
            yield rows, found.indptr, found.indices, found.slack

    def matrix(
        self, f: Floats, g: Floats, p: Floats, q: Floats, counts: Int64s, threads: int
    ) -> csr_array:
        """p_i q_j (slack_ij)_+ with sorted indices, given the rows' `counts`."""
        total, (n, m) = int(counts.sum()), self.shape
        pairs = self
        if self.cost is not self._plain and (
            not self.cost.prunes or n * m * self.cost.dimension < SORT_COST * total
        ):
            pairs = Pairs(self._plain, threads, arrange=False)
        indptr = np.concatenate([[0], np.cumsum(counts)])
        index_type = np.int32 if max(total, n, m) < 2**31 else np.int64
        indices, values = np.empty(total, index_type), np.empty(total)
        for rows, *block in pairs._blocks(f, g, counts, threads):
            place = indptr[rows], pairs.columns, p[rows], q
            graph.place_rows(*block, *place, indices, values, threads)
        matrix = csr_array((values, indices, indptr.astype(index_type)), shape=(n, m))
        matrix.sort_indices()
        return matrix

    def average(self, f: Floats, g: Floats, v: Floats, values: Floats, threads: int) -> Floats:
        """Each row's mean of `values` (m, k) under v_j (slack_ij)_+; NaN for a row with none."""
        v = v[self.columns]
        weighted = np.column_stack([values[self.columns] * v[:, None], v])
        sums = np.empty((len(f), weighted.shape[1]))
        for rows, indptr, indices, slack in self._blocks(f, g, self.counts(f, g, threads), threads):
            block = csr_array((slack, indices, indptr.astype(np.int32)), shape=(len(rows), len(g)))
            sums[rows] = block @ weighted
        with np.errstate(invalid="ignore"):
            return sums[:, :-1] / sums[:, -1:]
