"""Points that are the rows of a sparse matrix."""

from typing import Any, cast

import numpy as np
from scipy import sparse

from qotkit._input.arrays import as_points, require_indexable
from qotkit._input.matrices import first_stored, stored_entries


def as_features(name: str, value: Any) -> sparse.csr_array:
    """A float64 copy in canonical CSR form without stored zeros, of sparse or dense points."""
    if not sparse.issparse(value):
        points = as_points(name, value)
        return sparse.csr_array(points.reshape(len(points), -1))
    if len(shape := cast(Any, value).shape) != 2 or 0 in shape:
        raise ValueError(
            f"A sparse {name} must have shape (n, d) and not be empty, but its shape is {shape}."
        )
    require_indexable(name, shape[0])
    rows = stored_entries(name, value)
    finite = np.isfinite(rows.data)
    if not finite.all():
        entry, where = first_stored(rows, ~finite)
        kind = "NaN" if np.isnan(entry) else "infinite"
        raise ValueError(f"{name}{where} is {kind}, but {name} must be finite.")
    rows.eliminate_zeros()
    return rows
