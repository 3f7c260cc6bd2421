"""Which geometry the user's arguments, or a record, stand for."""

from typing import Any

import numpy as np
from scipy import sparse

from qotkit import _input
from qotkit._costs.function import Entries
from qotkit._model.geometry.base import Geometry
from qotkit._model.geometry.features import SparseFeatures
from qotkit._model.geometry.function import ByFunction
from qotkit._model.geometry.matrices import DenseMatrix, SparseMatrix
from qotkit._model.geometry.metric import Metric
from qotkit._model.geometry.named import named
from qotkit._model.geometry.points import Quadratic, as_rows
from qotkit._runtime.types import Floats, Record


def of_points(x: Floats | sparse.csr_array, y: Floats | sparse.csr_array, cost: Any) -> Geometry:
    """The geometry of checked points under the user's `cost=`."""
    cost = Metric(cost) if isinstance(cost, str) else cost
    if not (cost is None or isinstance(cost, Metric) or callable(cost)):
        raise TypeError(
            "cost must be a name, a qotkit.Metric or a function of two blocks of points, such as "
            f"scipy.spatial.distance.cdist, but it is of type {type(cost).__name__}. For a "
            "cost matrix, use qotkit.solve_cost or Problem.from_cost."
        )
    if isinstance(x, np.ndarray) and isinstance(y, np.ndarray):
        if callable(cost):
            return ByFunction(x, y, cost)
        return Quadratic(x, y) if cost is None else named(x, y, cost)
    if callable(cost):
        raise TypeError(
            "A cost function needs dense points. For sparse ones use a named cost, or pass row "
            "numbers as x and y and look the rows up in the function."
        )
    x, y = (sparse.csr_array(as_rows(p)) if isinstance(p, np.ndarray) else p for p in (x, y))
    return SparseFeatures(x, y, cost)


def _csr(record: Record, name: str, shape: tuple[int, int]) -> sparse.csr_array:
    arrays = record[f"{name}_data"], record[f"{name}_indices"], record[f"{name}_indptr"]
    return sparse.csr_array(arrays, shape=shape)


def of_matrix(cost: Any) -> Geometry:
    """The geometry of the user's matrix."""
    if sparse.issparse(cost):
        return SparseMatrix(_input.as_sparse_cost(cost))
    return DenseMatrix(_input.as_dense_cost(cost))


def of_entries(entries: Entries, n: int, m: int) -> Geometry:
    """The geometry of a matrix that is computed a block at a time. Its points are row numbers."""

    def block(rows: Floats, columns: Floats) -> Floats:
        return entries(rows[:, 0].astype(np.int64), columns[:, 0].astype(np.int64))

    return ByFunction(np.arange(n, dtype=np.float64), np.arange(m, dtype=np.float64), block)


def geometry_from(record: Record, *, checked: bool) -> Geometry:
    """The inverse of `Geometry.record`. The arrays are checked unless they have been `checked`."""
    kind = record["cost_kind"]
    if kind == "dense":
        return DenseMatrix(record["cost"]) if checked else of_matrix(record["cost"])
    if kind == "sparse":
        matrix = _csr(record, "cost", (len(record["a"]), len(record["b"])))
        return SparseMatrix(matrix) if checked else of_matrix(matrix)
    metric = Metric(record["metric"], record["metric_power"]) if "metric" in record else None
    if kind == "features":
        rows = {k: _csr(record, k, (len(record[w]), record["dimension"])) for k, w in ("xa", "yb")}
        u, v = (rows[k] if checked else _input.as_features(k, rows[k]) for k in "xy")
        return of_points(u, v, metric)
    x, y = (record[k] if checked else _input.as_points(k, record[k]) for k in "xy")
    return of_points(x, y, metric or record.get("function"))
