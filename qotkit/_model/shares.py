"""How each row of a plan divides its mass, read a block of rows at a time."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, issparse, sparray, spmatrix, vstack

from qotkit import _input
from qotkit._runtime.types import Floats, Int64s

Values = ArrayLike | sparray | spmatrix


def as_values(name: str, values: Any, size: int, side: str) -> Floats | csr_array:
    """Finite numbers with a row for each of a side's points. Sparse ones get two axes."""
    array: Any = values if issparse(values) else _input.real_array(name, values)
    if array.shape[:1] != (size,):
        raise ValueError(
            f"{name} has shape {array.shape}, but it needs {size} rows: one for each {side} point."
        )
    if isinstance(array, np.ndarray):
        _input.require_finite(name, array)
        return array
    return _input.as_features(name, values.reshape(-1, 1) if values.ndim == 1 else values)


def weighed(
    rows: Int64s, columns: Int64s, weights: Floats, values: csr_array
) -> tuple[Int64s, csr_array]:
    """The distinct `rows`, and for each the weighted sum of the values at its `columns`."""
    distinct, own = np.unique(rows, return_inverse=True)
    return distinct, csr_array((weights, (own, columns)), (len(distinct), values.shape[0])) @ values


def added_up(parts: list[tuple[Int64s, csr_array]], size: int, width: int) -> csr_array:
    """The matrix in which each row is the sum of the parts' rows that have its index."""
    rows = np.concatenate([np.zeros(0, np.int64), *(i for i, _ in parts)])
    adder = csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (size, len(rows)))
    sums = csr_array(adder @ vstack([csr_array((0, width)), *(part for _, part in parts)]))
    sums.sort_indices()
    return sums


class Shares(NamedTuple):
    """The rows of a plan, each known up to a factor. Indices are the user's."""

    size: int  # the number of rows
    columns: Int64s  # the point that each column of a block stands for
    blocks: Callable[[], Iterable[tuple[Int64s, csr_array]]]  # some rows, and their entries

    def mean(self, values: Floats) -> Floats:
        """Each row's mean of `values`, which has a row for each column; NaN for an empty row."""
        flat = values.reshape(len(values), values[0].size)[self.columns]
        weighted = np.column_stack([flat, np.ones(len(flat))])
        sums = np.zeros((self.size, weighted.shape[1]))
        for rows, block in self.blocks():
            sums[rows] = block @ weighted
        with np.errstate(invalid="ignore"):
            return (sums[:, :-1] / sums[:, -1:]).reshape(self.size, *values.shape[1:])

    def sparse_mean(self, values: csr_array) -> csr_array:
        """As `mean`, but an empty row stays empty."""
        parts = [weighed(i, j, shares, values) for i, j, shares in self.entries()]
        return added_up(parts, self.size, values.shape[1])

    def mean_of(self, values: Any, size: int, side: str) -> Any:
        """The mean of the user's `values`, dense or sparse, on the `size` points of a side."""
        checked = as_values("values", values, size, side)
        if isinstance(checked, np.ndarray):
            return self.mean(checked)
        means: Any = self.sparse_mean(checked)
        return means.reshape((self.size,)) if values.ndim == 1 else means

    def entries(self) -> Iterator[tuple[Int64s, Int64s, Floats]]:
        """Blocks of (row, column, share). A block has whole rows, and each of those sums to 1."""
        for rows, block in self.blocks():
            counts = np.diff(block.indptr)
            totals = np.repeat(block @ np.ones(block.shape[1]), counts)
            shares = np.divide(block.data, totals, out=np.zeros(block.nnz), where=totals > 0)
            yield np.repeat(rows, counts), self.columns[block.indices], shares
