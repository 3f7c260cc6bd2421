"""The ground distance of W_p, which no power and no unit takes out of range."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from qotkit import _input
from qotkit._kernels import small
from qotkit._model.geometry.features import Products, Rows, SparseFeatures
from qotkit._model.geometry.function import ByFunction, CostFunction
from qotkit._model.geometry.kinds import of_points
from qotkit._model.geometry.metric import Metric, profile_of
from qotkit._model.geometry.named import named
from qotkit._model.geometry.points import as_rows, batches
from qotkit._runtime.types import Floats, Int64s

Distance = str | Metric | CostFunction

HIGHEST = 2.0**64  # a higher power gives the same distance, to rounding
UNSAFE = 1e-140  # a distance this far below the unit may have lost its square to underflow


class Ground:
    """The user's ``metric ** p``, as ``factor * distance ** power``.

    The methods take points as `embed` gives them. Beside a precomputed matrix, a source point is
    its row of distances, and a target point is the number of its column.
    """

    def __init__(self, metric: Distance, p: float, *, precomputed: bool = False) -> None:
        if (p := _input.as_number("p", p)) < 1:
            raise ValueError(f"p must be at least 1, but it is {p:g}.")
        if isinstance(metric, str) and metric == "precomputed" and not precomputed:
            raise ValueError(
                "metric='precomputed' needs support=, the matrix of distances, in "
                "pairwise_wasserstein or nearest_wasserstein. For one pair of histograms a and b, "
                "use qotkit.solve_cost(D ** p, 0, a=a, b=b).value ** (1 / p)."
            )
        self.precomputed = isinstance(metric, str) and metric == "precomputed"
        self.metric: Metric | None = None
        self.function: CostFunction | None = None
        self.name, self.exponent, self.factor = "", 1.0, 1.0
        if isinstance(metric, str | Metric):
            if not self.precomputed:
                self.metric = Metric(metric) if isinstance(metric, str) else metric
                self.name, self.exponent, self.factor = profile_of(self.metric)
        elif callable(metric):
            self.function = metric
        else:
            raise TypeError(
                "metric must be a name, a qotkit.Metric or a function, not "
                f"{type(metric).__name__}."
            )
        self.power = min(self.exponent * p, HIGHEST)
        self.norm = self.name in ("euclidean", "cityblock")

    def restored(self, distance: Any) -> Any:
        """The user's W_p, from W_power under the ground distance."""
        if self.exponent == 1:
            return distance
        with np.errstate(over="ignore"):
            return self.factor * np.power(distance, self.exponent)

    def embed(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Checked points as rows, both dense or both sparse, in the space of the distance."""
        if self.function is not None:
            of_points(x, y, self.function)
            return as_rows(x), as_rows(y)
        assert self.metric is not None
        if isinstance(x, np.ndarray) and isinstance(y, np.ndarray):
            geometry = named(x, y, self.metric)
            return geometry.u, geometry.v
        x, y = (sparse.csr_array(as_rows(p)) if isinstance(p, np.ndarray) else p for p in (x, y))
        metric = Metric(self.metric.name)
        SparseFeatures.require(x, y, metric)
        if metric.name != "cosine":
            return x, y
        return Rows("x", x, metric).points, Rows("y", y, metric).points

    def compiled(self, u: Any) -> bool:
        """Whether the kernels compute the distances between such points."""
        return bool(self.name) and isinstance(u, np.ndarray)

    def on_a_line(self, u: Any) -> bool:
        return self.norm and isinstance(u, np.ndarray) and u.shape[1] == 1

    def matrix(self, u: Any, v: Any, threads: int, *, verified: bool = True) -> Floats:
        """All distances. If `verified`, a function must give the same ones in other blocks."""
        if self.precomputed:
            return np.ascontiguousarray(u[:, v[:, 0]])
        if self.function is not None:
            geometry = ByFunction(u, v, self.function)
            if verified:
                return not_negative(np.ascontiguousarray(geometry.matrix(threads)))
            return not_negative(geometry.entries(np.arange(len(u)), np.arange(len(v))))
        if self.compiled(u):
            return small.between(u, v, (self.name, 1, 1), threads)
        unit, metric = unit_of(u, v), Metric("euclidean")
        x, y = (Rows("x", divided(p, unit), metric) for p in (u, v))
        products = Products(x, y, metric)
        matrix = products(np.arange(u.shape[0]), np.arange(v.shape[0]))
        i, j = np.nonzero(matrix < UNSAFE)
        matrix *= unit
        matrix[i, j] = self.at(u, v, i, j)
        return np.ascontiguousarray(matrix)

    def at(self, u: Any, v: Any, rows: Int64s, columns: Int64s) -> Floats:
        """The distances of some pairs."""
        if self.precomputed:
            return np.asarray(u[rows, v[columns, 0]])
        if self.function is not None:
            return not_negative(ByFunction(u, v, self.function).costs(rows, columns))
        distances, dense = np.empty(len(rows)), isinstance(u, np.ndarray)
        width = u.shape[1] if dense else max(1, *(np.diff(p.indptr).max() for p in (u, v)))
        for part in batches(len(rows), width):
            gaps = u[rows[part]] - v[columns[part]]
            gaps = gaps if dense else _stored(gaps)
            origin = np.zeros((1, gaps.shape[1]))
            distances[part] = small.between(gaps, origin, (self.name, 1, 1), 1)[:, 0]
        return distances


def _stored(matrix: sparse.csr_array) -> Floats:
    """Each row's stored entries, followed by zeros."""
    counts = np.diff(matrix.indptr)
    rows = np.zeros((len(counts), counts.max() + 1))
    rows[np.arange(rows.shape[1]) < counts[:, None]] = matrix.data
    return rows


def not_negative(distances: Floats) -> Floats:
    if (least := distances.min()) < 0:
        raise ValueError(f"metric gave {least:g}, but a distance cannot be negative.")
    return distances


def unit_of(*points: Any) -> float:
    """A power of two within a factor of 2 of the largest coordinate, or 1 if all are 0."""
    arrays = (p if isinstance(p, np.ndarray) else p.data for p in points)
    largest = max(max(each.max(initial=0), -each.min(initial=0)) for each in arrays)
    return math.ldexp(0.5, math.frexp(largest)[1]) if largest else 1.0


def divided(points: Any, unit: float) -> Any:
    """SciPy would multiply by the inverse of the unit, which may overflow."""
    if isinstance(points, np.ndarray):
        return points / unit
    return sparse.csr_array((points.data / unit, points.indices, points.indptr), points.shape)
