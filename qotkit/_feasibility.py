"""Whether any plan avoids the forbidden pairs."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from qotkit._types import Floats

STRANDED = 1e-9  # a share of the mass that no plan can place; less is put down to rounding
CAPACITY = 2**30 - 1  # SciPy's maximum flow takes 32-bit integers
ROUNDS = 4
BLOCK = 2**20  # entries of a dense matrix that are looked at together


def _stranded(allowed: csr_array, a: Floats, b: Floats) -> float:
    """The mass that a maximum flow leaves behind. Each round routes what rounding left over."""
    n, m = allowed.shape
    source, sink = n + m, n + m + 1
    i, j = np.repeat(np.arange(n), np.diff(allowed.indptr)), allowed.indices + n
    tails = np.concatenate([i, np.full(n, source), np.arange(n, n + m)])
    heads = np.concatenate([j, np.arange(n), np.full(m, sink)])
    room = np.concatenate([np.full(len(i), 2.0), a, b])
    shape = sink + 1, sink + 1
    residual = csr_array((room, (tails.astype(np.int32), heads.astype(np.int32))), shape=shape)
    left = bound = 1.0
    for _ in range(ROUNDS):
        network = residual.copy()
        network.data = (np.clip(network.data / bound, 0, 1) * CAPACITY).astype(np.int32)
        result = maximum_flow(network, source, sink)
        residual = csr_array(residual - result.flow * (bound / CAPACITY))
        left -= result.flow_value * (bound / CAPACITY)
        # Rounding hid at most one unit on each edge of a minimum cut.
        hidden = (n + m + np.count_nonzero(result.flow.data)) * (bound / CAPACITY)
        if left <= STRANDED or left - hidden > STRANDED:
            break
        bound = min(left, hidden)
    return float(left)


def _require_partners(row_reach: Floats, col_reach: Floats, a: Floats, b: Floats) -> None:
    for name, reach, weights in (("row", row_reach, a), ("column", col_reach, b)):
        alone = (reach == 0) & (weights > 0)
        if alone.any():
            raise ValueError(
                f"The problem is infeasible: the forbidden pairs leave no plan, since {name} "
                f"{alone.argmax()} of cost has weight but no finite cost to a point with weight."
            )


def require_plan(cost: Floats | csr_array, a: Floats, b: Floats) -> None:
    """Raise unless weights of total 1 can be coupled on a cost's finite, or stored, entries."""
    n, m = cost.shape
    if isinstance(cost, csr_array):
        blocks = [csr_array((np.ones(cost.nnz), cost.indices, cost.indptr), shape=(n, m))]
        row_reach, col_reach = blocks[0] @ b, blocks[0].T @ a
    else:
        step = max(1, BLOCK // m)
        parts = [slice(start, start + step) for start in range(0, n, step)]
        row_reach, col_reach = np.empty(n), np.zeros(m)
        for part in parts:
            finite = cost[part] < np.inf
            row_reach[part] = np.einsum("ij,j->i", finite, b)
            col_reach += np.einsum("ij,i->j", finite, a[part])
    _require_partners(row_reach, col_reach, a, b)
    # Hall's condition holds if every set of rows reaches either its own mass or all columns.
    if row_reach[a > 0].min() + col_reach[b > 0].min() >= 1:
        return
    allowed = blocks[0] if isinstance(cost, csr_array) else csr_array(cost < np.inf)
    stranded = _stranded(allowed, a, b)
    if stranded > STRANDED:
        raise ValueError(
            f"The problem is infeasible: the forbidden pairs of cost leave no plan, since about "
            f"{stranded:.3g} of the mass has nowhere to go. Allow more pairs, or change the weights."
        )
