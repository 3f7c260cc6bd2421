"""A cost's operations in the caller's order of rows and columns, run in the quickest order."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.base import Cost, Integrals, Slots, Weight
from qotkit._kernels import sweep
from qotkit._runtime.types import Floats, Int64s

BLOCK_PAIRS = 2**19  # pairs listed at a time: few enough to stay in cache
SORT_COST = 400  # pairs times dimensions that a plain scan visits while one entry is sorted


def worth_arranging(cost: Cost, size: float) -> bool:
    """Whether a tree lists a support of this size, sorted, sooner than a plain scan does."""
    work = float(cost.shape[0]) * cost.shape[1] * cost.dimension
    return cost.dimension <= sweep.MAX_TREE_DIM and work > SORT_COST * size


def restore(values: Floats | Int64s, order: Int64s) -> Floats:
    """The values of some points that were taken in this `order`, back in their own."""
    restored = np.empty(len(values))
    restored[order] = values
    return restored


def runs(counts: Int64s, size: int) -> list[slice]:
    """Runs of rows with about `size` pairs each."""
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // size)) + 1
    return list(itertools.starmap(slice, itertools.pairwise([0, *cuts, len(counts)])))


def _fill(
    cost: Cost,
    f: Floats,
    g: Floats,
    p: Floats,
    q: Floats,
    counts: Int64s,
    threads: int,
    order: Int64s | None = None,
) -> csr_array:
    """p_i q_j (slack_ij)_+ in a matrix with these `counts`, where row i goes to `order[i]`."""
    starts = np.concatenate([[0], np.cumsum(counts)])
    index_type = np.int32 if max(starts[-1], *cost.shape) < 2**31 else np.int64
    indices: Any = np.empty(starts[-1], index_type)
    slots = Slots(starts[:-1], counts, indices, np.empty(starts[-1]))
    slots = slots if order is None else slots.take(order)
    if starts[-1] and not np.array_equal(cost.place(f, g, p, q, slots, threads), slots.sizes):
        raise RuntimeError("The cost gave two different values for the same pair.")
    return csr_array((slots.values, indices, starts.astype(index_type)), shape=cost.shape)


class Pairs:
    """The pairs of `cost`. The methods are those of `Cost`, and products with the support."""

    def __init__(self, cost: Cost, threads: int, *, arrange: bool = True) -> None:
        self._plain = cost
        n, m = cost.shape
        self.cost, self.rows, self.columns = (
            cost.arranged(threads) if arrange else (cost, np.arange(n), np.arange(m))
        )

    def integrate(
        self, weight: Weight, f: Floats, g: Floats, p: Floats, q: Floats, threads: int
    ) -> Integrals:
        i, j = self.rows, self.columns
        rows, columns, squares = self.cost.integrate(weight, f[i], g[j], p[i], q[j], threads)
        return Integrals(restore(rows, i), restore(columns, j), restore(squares, i))

    def solve_rows(self, g: Floats, v: Floats, target: Floats, threads: int) -> Floats:
        i, j = self.rows, self.columns
        return restore(self.cost.solve_rows(g[j], v[j], target[i], threads), i)

    def counts(self, f: Floats, g: Floats, threads: int) -> Int64s:
        """The number of pairs of positive slack in each row."""
        ones = np.ones(len(f)), np.ones(len(g))
        return self.integrate("step", f, g, *ones, threads).rows.astype(np.int64)

    def matrix(
        self, f: Floats, g: Floats, p: Floats, q: Floats, counts: Int64s, threads: int
    ) -> csr_array:
        """p_i q_j (slack_ij)_+ with sorted indices, given the rows' `counts`."""
        if self.cost is self._plain or not worth_arranging(self._plain, float(counts.sum())):
            matrix = _fill(self._plain, f, g, p, q, counts, threads)
        else:
            i, j = self.rows, self.columns
            matrix = _fill(self.cost, f[i], g[j], p[i], q[j], counts, threads, order=i)
            for rows in runs(counts, BLOCK_PAIRS):  # one at a time, so that Ctrl-C is prompt
                indptr = matrix.indptr[rows.start : rows.stop + 1]
                part = slice(indptr[0], indptr[-1])
                columns = j[matrix.indices[part]].astype(indptr.dtype)
                arrays = matrix.data[part], columns, indptr - indptr[0]
                block = csr_array(arrays, shape=(len(indptr) - 1, len(g)))
                block.sort_indices()
                matrix.indices[part], matrix.data[part] = block.indices, block.data
        matrix.has_canonical_format = True
        return matrix

    def blocks(
        self, f: Floats, g: Floats, v: Floats, threads: int
    ) -> Iterator[tuple[Int64s, csr_array]]:
        """Some rows at a time, and their v_j (slack_ij)_+ in the order of `self.columns`."""
        counts = self.counts(f, g, threads)[self.rows]
        g, v = g[self.columns], v[self.columns]
        # Each block pays for a pass over the columns, so it holds several pairs for each.
        for part in runs(counts, max(BLOCK_PAIRS, 4 * len(g))):
            rows = self.rows[part]
            cost = self.cost.take(None if len(rows) == len(f) else np.arange(part.start, part.stop))
            yield rows, _fill(cost, f[rows], g, np.ones(len(rows)), v, counts[part], threads)
