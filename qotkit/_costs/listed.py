"""A list of a cost's pairs that can grow."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.sparse import Sparse
from qotkit._kernels import lists
from qotkit._runtime.types import Floats, Int32s, Int64s


def rows_of(indptr: Int32s | Int64s) -> Int64s:
    """The row of each entry of a CSR matrix."""
    return np.arange(len(indptr) - 1).repeat(indptr[1:] - indptr[:-1])


def as_csr(indptr: Int64s, indices: Int32s, values: Any, shape: tuple[int, int]) -> csr_array:
    """The matrix, without the copy of `indices` that SciPy makes beside a wider `indptr`."""
    narrow = indptr.astype(np.int32) if len(values) < 2**31 else indptr
    return csr_array((values, indices, narrow), shape=shape)


class PairList:
    """Pairs in CSR form, unsorted within a row, with their costs."""

    def __init__(
        self, shape: tuple[int, int], first: tuple[Int64s, Int32s, Floats] | None = None
    ) -> None:
        empty = np.zeros(shape[0] + 1, np.int64), np.empty(0, np.int32), np.empty(0)
        self.shape, (self.indptr, self.indices, self.costs) = shape, first or empty

    def unlisted(self, rows: Int64s, columns: Int32s) -> Int64s:
        """The places of those of some pairs that are new. `rows` is sorted."""
        return np.flatnonzero(
            lists.unlisted(self.indptr, self.indices, rows, columns, self.shape[1])
        )

    def insert(self, rows: Int64s, columns: Int32s, costs: Floats) -> None:
        """Add new pairs. `rows` is sorted."""
        arrays = lists.joined(self.indptr, self.indices, self.costs, rows, columns, costs)
        self.indptr, self.indices, self.costs = arrays

    def as_cost(self, spread: float) -> Sparse:
        return Sparse(as_csr(self.indptr, self.indices, self.costs, self.shape), spread)
