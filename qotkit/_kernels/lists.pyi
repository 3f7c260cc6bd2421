import numpy as np
from numpy.typing import NDArray

from qotkit._runtime.types import Bools, Floats, Int32s, Int64s

def unlisted(indptr: Int64s, indices: Int32s, rows: Int64s, columns: Int32s, m: int) -> Bools: ...
def missing(
    indptr: Int64s,
    indices: Int32s,
    other_indptr: Int64s,
    other_indices: Int32s,
    rows: NDArray[np.uint8],
    columns: NDArray[np.uint8],
) -> tuple[Int64s, Int32s]: ...
def links(
    indptr: Int64s,
    indices: Int32s,
    costs: Floats,
    support_indptr: Int64s,
    support: Int32s,
    f: Floats,
    g: Floats,
    u: Floats,
    v: Floats,
    row_flow: Floats,
    col_flow: Floats,
    row_degree: Floats,
) -> tuple[Int32s, Int32s, Floats]: ...
def north_west(
    a: Floats, a_starts: Int64s, b: Floats, b_starts: Int64s
) -> tuple[Int64s, Int64s, Floats]: ...
def fingerprint(data: NDArray[np.uint8]) -> int: ...
def joined(
    indptr: Int64s, indices: Int32s, costs: Floats, rows: Int64s, columns: Int32s, more: Floats
) -> tuple[Int64s, Int32s, Floats]: ...
def count_risen(
    indptr: Int64s, indices: Int32s, rows: Floats, columns: Floats
) -> tuple[int, float]: ...
def costs_from_slack(
    indptr: Int64s, indices: Int32s, slack: Floats, f: Floats, g: Floats
) -> None: ...
