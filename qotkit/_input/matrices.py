"""Cost matrices, dense and sparse."""

import math
from typing import Any, cast

import numpy as np
from scipy import sparse

from qotkit._input.arrays import real_array, require_indexable
from qotkit._runtime.types import Bools, Floats


def refuse_cost(name: str, value: float, where: str) -> ValueError:
    kind = "NaN" if math.isnan(value) else "-inf"
    return ValueError(f"{name}{where} is {kind}. A cost must be finite, or +inf to forbid a pair.")


def _require_matrix(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"cost must have shape (n, m), but its shape is {shape}.")
    if 0 in shape:
        raise ValueError(f"cost is empty: it has no points on one side, with shape {shape}.")
    require_indexable("cost", sum(shape))


def _as_float32(value: Any) -> Any:
    """The user's matrix as a float32 array, if that is what it is; otherwise None."""
    if hasattr(type(value), "detach") and str(value.dtype).endswith("float32"):
        value = np.asarray(value.detach())
    plain = type(value) in (np.ndarray, np.memmap)
    return (
        np.asarray(value) if plain and value.dtype == np.float32 and value.flags.aligned else None
    )


def as_dense_cost(value: Any) -> Floats:
    """The matrix, whose entries are not yet checked. A float64 one is not copied.

    A float32 one keeps its type. It is copied if it is writable, since its owner may reuse it.
    """
    if (matrix := _as_float32(value)) is None:
        matrix = real_array("cost", value)
    elif matrix.flags.writeable:
        matrix = np.array(matrix, order="C")
    _require_matrix(matrix.shape)
    return cast(Floats, matrix)


def require_costs(matrix: Floats) -> None:
    usable = matrix.min(axis=1) > -np.inf
    if not usable.all():
        i = int(usable.argmin())
        j = int((matrix[i] > -np.inf).argmin())
        raise refuse_cost("cost", matrix[i, j], f"[{i}, {j}]")


def stored_entries(name: str, matrix: Any) -> sparse.csr_array:
    """A float64 copy, made first so that repeated entries do not add up in a narrow type."""
    if matrix.format == "csr" and matrix.dtype == np.float64:
        stored = sparse.csr_array(matrix, copy=True)
        stored.sum_duplicates()
        return stored
    if matrix.format == "dia":  # SciPy's conversions drop this format's stored zeros
        labels = np.arange(1, matrix.data.size + 1).reshape(matrix.data.shape)
        entries = sparse.dia_array((labels, matrix.offsets), shape=matrix.shape).tocoo()
        data = matrix.data.ravel()[entries.data - 1]
    else:
        entries = matrix.tocoo()
        data = entries.data
    if data.dtype.kind == "c":
        raise TypeError(f"{name} is complex, but it must be real.")
    stored = sparse.csr_array((real_array(name, data), (entries.row, entries.col)), matrix.shape)
    stored.sum_duplicates()
    if data.dtype.kind == "b":  # as in SciPy, True and True make True
        np.minimum(stored.data, 1, out=stored.data)
    return stored


def first_stored(matrix: sparse.csr_array, bad: Bools) -> tuple[float, str]:
    """The first stored entry that is `bad`, and its index as an error shows it."""
    at = int(bad.argmax())
    row = np.searchsorted(matrix.indptr, at, side="right") - 1
    return matrix.data[at], f"[{row}, {matrix.indices[at]}]"


def as_sparse_cost(value: Any) -> sparse.csr_array:
    """A copy in canonical CSR form, with stored zeros and without stored infinities."""
    _require_matrix(value.shape)
    stored = stored_entries("cost", value)
    data = stored.data
    allowed = data < np.inf
    if not (data > -np.inf).all():
        raise refuse_cost("cost", *first_stored(stored, ~(data > -np.inf)))
    indptr = np.concatenate([[0], np.cumsum(allowed)])[stored.indptr]
    return sparse.csr_array((data[allowed], stored.indices[allowed], indptr), shape=stored.shape)
