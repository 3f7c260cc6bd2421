"""The array types and their precision, and a NumPy function whose own type is too loose."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Floats = NDArray[np.float64]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
Record = dict[str, Any]  # arrays, numbers and text by name: what is saved and pickled
Seed = int | np.random.Generator | np.random.SeedSequence | None

ROUNDING = 2.0**-53  # the relative error of one operation in float64


def sum_by(labels: Int32s | Int64s, values: Floats, size: int = 0) -> Floats:
    """The sum of the values with each label: `np.bincount`, whose stubs promise integers."""
    return cast(Floats, np.bincount(labels, values, size))
