"""A cost's operations in the caller's order of rows and columns, run in the quickest order."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.base import Cost, Integrals, Weight
from qotkit._kernels import graph, sweep
from qotkit._types import Floats, Int32s, Int64s

BLOCK_PAIRS = 2**19  # pairs listed at a time: few enough to stay in cache
SMALL_PAIRS = 2**21  # a support up to this size may be held twice for a moment
SORT_COST = 400  # pairs times dimensions that a plain scan visits while one entry is sorted

Block = tuple[Int64s, Int64s, Int32s, Floats]  # some rows, and their CSR arrays


def worth_arranging(cost: Cost, size: float) -> bool:
    """Whether a tree lists a support of this size, sorted, sooner than a plain scan does."""
    work = float(cost.shape[0]) * cost.shape[1] * cost.dimension
    return cost.dimension <= sweep.MAX_TREE_DIM and work > SORT_COST * size


def _restore(values: Floats | Int64s, order: Int64s) -> Floats:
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

    def _blocks(self, f: Floats, g: Floats, counts: Int64s, threads: int) -> Iterator[Block]:
        """The support, some rows at a time: those rows, and CSR arrays in the arranged columns."""
        g = g[self.columns]
        # Each block pays for a pass over the columns, so it holds several pairs for each.
        blocks = np.cumsum(counts[self.rows]) // max(BLOCK_PAIRS, 4 * len(g))
        cuts = [0, *(np.flatnonzero(np.diff(blocks)) + 1), len(f)]
        for start, stop in itertools.pairwise(cuts):
            rows = self.rows[start:stop]
            cost = self.cost if len(cuts) == 2 else self.cost.take(np.arange(start, stop))
            found = cost.listing(f[rows], g, threads, int(counts[rows].sum()))
            same = np.array_equal(np.diff(found.indptr), counts[rows])
            if found.indices is None or found.slack is None or not same:
                raise RuntimeError("The cost gave two different values for the same pair.")
            yield rows, found.indptr, found.indices, found.slack

    def _assemble(
        self, blocks: Iterable[Block], p: Floats, q: Floats, counts: Int64s, threads: int
    ) -> csr_array:
        total, (n, m) = int(counts.sum()), self.shape
        starts = np.concatenate([[0], np.cumsum(counts)])
        index_type = np.int32 if max(total, n, m) < 2**31 else np.int64
        out: tuple[Any, Floats] = np.empty(total, index_type), np.empty(total)
        for rows, indptr, indices, slack in blocks:
            if self.cost is not self._plain:  # a block at a time, so that Ctrl-C is prompt
                block = csr_array((slack, self.columns[indices], indptr), shape=(len(rows), m))
                block.sort_indices()
                indices, slack = block.indices.astype(np.int32), np.asarray(block.data, float)
            graph.place_rows(indptr, indices, slack, starts[rows], p[rows], q, *out, threads)
        matrix: csr_array = csr_array((out[1], out[0], starts.astype(index_type)), shape=(n, m))
        matrix.has_canonical_format = True
        return matrix

    def matrix(
        self, f: Floats, g: Floats, p: Floats, q: Floats, counts: Int64s, threads: int
    ) -> csr_array:
        """p_i q_j (slack_ij)_+ with sorted indices, given the rows' `counts`."""
        pairs = self
        if not worth_arranging(self._plain, float(counts.sum())):
            pairs = Pairs(self._plain, threads, arrange=False)
        return pairs._assemble(pairs._blocks(f, g, counts, threads), p, q, counts, threads)

    def small_matrix(
        self, f: Floats, g: Floats, p: Floats, q: Floats, threads: int
    ) -> csr_array | None:
        """The same from a single pass, or None if it has more than SMALL_PAIRS entries."""
        found = self.cost.listing(f[self.rows], g[self.columns], threads, SMALL_PAIRS)
        if found.indices is None or found.slack is None:
            return None
        counts = _restore(np.diff(found.indptr), self.rows).astype(np.int64)
        block = self.rows, found.indptr, found.indices, found.slack
        return self._assemble([block], p, q, counts, threads)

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
