"""Costs between the rows of sparse matrices, from sparse products a block at a time."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qotkit import _input
from qotkit._costs import Centred, Cost
from qotkit._costs.function import Function
from qotkit._costs.listed import rows_of
from qotkit._costs.points import HALF_SQUARE
from qotkit._model.geometry.blockwise import Blockwise
from qotkit._model.geometry.metric import Metric, profile_of, refuse_zero_vector
from qotkit._model.geometry.points import batches, require_dimension, require_same_dimension
from qotkit._model.shares import Shares, added_up, weighed
from qotkit._runtime.types import Floats, Int64s, Record, sum_by

# A squared distance below this share of the squared lengths is taken from differences. A larger
# share leaves inner products fewer digits to lose, and sends more pairs the slow way.
CANCELS = 1e-3


def _squares(matrix: csr_array) -> Floats:
    return sum_by(rows_of(matrix.indptr), np.square(matrix.data), matrix.shape[0])


def _scaled(matrix: csr_array, factors: Floats) -> csr_array:
    data = matrix.data * factors[rows_of(matrix.indptr)]
    return csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


class Rows:
    """Sparse points as the cost takes them: under the cosine, divided by their `lengths`."""

    def __init__(self, name: str, points: csr_array, metric: Metric | None) -> None:
        self.points, self.lengths = points, None
        if metric is not None and metric.name == "cosine":
            refuse_zero_vector(name, np.diff(points.indptr) > 0)
            largest = np.maximum.reduceat(np.abs(points.data), points.indptr[:-1])
            self.lengths = largest * np.sqrt(_squares(_scaled(points, 1 / largest)))
            self.points = _scaled(points, 1 / self.lengths)
        power = 2 if metric is None else max(profile_of(metric).power, 2)
        with np.errstate(over="ignore"):
            self.squares = _squares(self.points)
        if not 4 * self.squares.max() < 1e300 ** (2 / power):
            raise ValueError(f"{name} is so large that the cost overflows float64; rescale it.")
        self.width = int(np.diff(points.indptr).max()) + 1

    @cached_property
    def by_feature(self) -> csr_array:
        return self.points.T.tocsr()


class Products:
    """The cost between two sets of rows. A pair has the same bits in every block."""

    def __init__(self, x: Rows, y: Rows, metric: Metric | None) -> None:
        self.x, self.y = x, y
        _, self.power, self.factor = HALF_SQUARE if metric is None else profile_of(metric)

    def squares_at(self, rows: Int64s, columns: Int64s) -> Floats:
        """The squared distances of scattered pairs, from their differences."""
        squares = np.empty(len(rows))
        for part in batches(len(rows), self.x.width + self.y.width):
            squares[part] = _squares(self.x.points[rows[part]] - self.y.points[columns[part]])
        return squares

    def from_squares(self, squares: Floats) -> Floats:
        squares **= self.power / 2
        squares *= self.factor
        return squares

    def __call__(self, rows: Int64s, columns: Int64s) -> Floats:
        x, y = self.x, self.y
        # The product with all of one side spares a transpose for each block.
        if len(rows) * len(y.squares) <= len(columns) * len(x.squares):
            products = (x.points[rows] @ y.by_feature).toarray().take(columns, axis=1)
        else:
            products = (y.points[columns] @ x.by_feature).toarray().take(rows, axis=1).T
        lengths = x.squares[rows, None] + y.squares[columns]
        squares: Floats = lengths - 2 * products
        i, j = np.nonzero(squares < CANCELS * lengths)
        squares[i, j] = self.squares_at(rows[i], columns[j])
        return self.from_squares(squares)


class SparseFeatures(Blockwise):
    """The default cost or a Euclidean metric between sparse points. Points go out sparse too."""

    entries: Products

    @staticmethod
    def require(x: csr_array, y: csr_array, metric: Metric | None) -> None:
        require_same_dimension(x.shape, y.shape)
        if metric is not None and profile_of(metric).ground != "euclidean":
            raise ValueError(
                f"The cost {metric.name!r} needs dense points; call .toarray() on them. Sparse "
                "ones take the default cost, 'sqeuclidean', 'euclidean' and 'cosine'."
            )

    def __init__(self, x: csr_array, y: csr_array, metric: Metric | None) -> None:
        self.require(x, y, metric)
        self.features, self.metric, self.shape = (x, y), metric, (x.shape[0], y.shape[0])
        self.dimension = x.shape[1]
        self.entries = Products(Rows("x", x, metric), Rows("y", y, metric), metric)

    def __str__(self) -> str:
        return f"sparse points in dimension {self.dimension}"

    def record(self) -> Record:
        record: Record = {"cost_kind": "features", "dimension": self.dimension}
        for name, rows in zip("xy", self.features, strict=True):
            record |= {f"{name}_{k}": getattr(rows, k) for k in ("data", "indices", "indptr")}
        if self.metric is not None:
            record |= {"metric": self.metric.name, "metric_power": self.metric.power}
        return record

    def costs(self, rows: Int64s, columns: Int64s) -> Floats:
        return self.entries.from_squares(self.entries.squares_at(rows, columns))

    def between(self, rows: Int64s, columns: Int64s, t: float) -> Floats:
        raise ValueError(
            "A Measure has dense points, and those of this problem are sparse. With i, j = "
            "solution.plan.nonzero(), the points between them are (1 - t) * x[i] + t * y[j]."
        )

    def require_new_points(self) -> None:
        pass

    def new_rows(
        self, centred: Centred, cost: Cost, points: ArrayLike, inverse: bool
    ) -> tuple[Cost, Floats]:
        assert isinstance(cost, Function)
        features = _input.as_features("points", points)
        require_dimension(features.shape, self.dimension, inverse)
        new = Rows("points", features, self.metric)
        sides = (self.entries.x, new) if inverse else (new, self.entries.y)
        extended = cost.with_rows(Products(*sides, self.metric), features.shape[0])
        return extended, extended.rows.shift

    def destinations(self, shares: Shares, inverse: bool) -> Any:
        return shares.sparse_mean(self.features[not inverse])

    def gradient(self, centred: Centred, shares: Shares, mass: Floats, inverse: bool) -> Any:
        entries, parts = self.entries, []
        source, target = (entries.x, entries.y)[:: -1 if inverse else 1]
        for rows, columns, weights in shares.entries():
            for part in batches(len(rows), source.width + target.width):
                i = rows[part]
                gaps = source.points[i] - target.points[columns[part]]
                squares = _squares(gaps)  # where they are 0 the gap is, and any slope will do
                slopes = np.where(squares > 0, squares, 1) ** (entries.power / 2 - 1)
                slopes *= entries.factor * entries.power * weights[part] * mass[i]
                parts.append(weighed(i, np.arange(len(i)), slopes, gaps))
        gradient = added_up(parts, shares.size, self.dimension)
        if source.lengths is None:
            return gradient
        along = np.asarray(gradient.multiply(source.points).sum(axis=1)).ravel()
        return _scaled(gradient - _scaled(source.points, along), 1 / source.lengths)
