"""Whether any plan avoids the forbidden pairs.

By Hall's theorem the mass that no plan can place is the most by which a set of rows outweighs the
columns it reaches. The tests that follow are ever dearer, and each is right when it decides.
"""

import sys
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import maximum_flow

from qotkit._costs import Cost, Side, Sparse
from qotkit._costs.centring import DRAGGED
from qotkit._costs.listed import rows_of
from qotkit._costs.pairs import runs
from qotkit._kernels import paths
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import Bools, Floats
from qotkit._solvers import tuning
from qotkit._solvers.entry import Settings, solve
from qotkit._solvers.task import Task

STRANDED = 1e-9  # a share of the mass that no plan can place; less is put down to rounding
CAPACITY = 2**30 - 1  # SciPy's maximum flow takes 32-bit integers

Test = Callable[[Floats | csr_array], str | None]  # why the allowed pairs hold no plan


def _reach(cost: Floats | csr_array, a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The mass that each row, and each column, is allowed to pair with."""
    if isinstance(cost, csr_array):
        allowed = csr_array((np.ones(cost.nnz), cost.indices, cost.indptr), shape=cost.shape)
        return np.asarray(allowed @ b), np.asarray(allowed.T @ a)
    rows, columns, step = np.empty(len(a)), np.zeros(len(b)), max(1, tuning.BLOCK // len(b))
    for start in range(0, len(a), step):
        part = slice(start, start + step)
        finite = cost[part] < np.inf
        rows[part] = np.einsum("ij,j->i", finite, b)
        columns += np.einsum("ij,i->j", finite, a[part])
    return rows, columns


def _worst_rows(allowed: csr_array, a: Floats, b: Floats, f: Floats) -> float:
    """The most by which the rows above some value of `f` outweigh the columns they reach."""
    order = np.argsort(-f)
    first = np.full(len(b), len(a))
    np.minimum.at(first, allowed.indices, np.repeat(np.argsort(order), np.diff(allowed.indptr)))
    reached = np.bincount(first, b, len(a) + 1)[:-1]
    return float(np.cumsum(a[order] - reached).max())


def _search(allowed: csr_array, a: Floats, b: Floats) -> float | None:
    """Some mass that is certainly stranded, 0 if a plan was found, or None if undecided.

    This is transport at no cost. If there is no plan, f grows without bound on the rows at fault.
    Its time is about linear in the pairs, while a maximum flow's also grows with the diameter.
    """
    free = csr_array((np.zeros(allowed.nnz), allowed.indices, allowed.indptr), shape=allowed.shape)
    rows, columns = (Side(w, w, np.ones(len(w)), np.ones(len(w))) for w in (a, b))
    settings = Settings(
        "newton",
        STRANDED,
        tuning.SIDE_STEPS,
        callback=lambda _, at: _worst_rows(allowed, a, b, at.f) > STRANDED,
    )
    run = solve(Task(Sparse(free, 0.0), rows, columns, thread_count(), eps=1.0), settings)
    if run.at.error <= STRANDED:
        return 0.0
    stranded = _worst_rows(allowed, a, b, run.at.f)
    return stranded if stranded > STRANDED else None


def _flow(allowed: csr_array, a: Floats, b: Floats) -> tuple[float, Floats]:
    """What a maximum flow lacks of a unit of mass, and what it leaves in each row.

    Each round routes what rounding left over.
    """
    n, m = allowed.shape
    source, sink = n + m, n + m + 1
    i, j = rows_of(allowed.indptr), allowed.indices + n
    tails = np.concatenate([i, np.full(n, source), np.arange(n, n + m)])
    heads = np.concatenate([j, np.arange(n), np.full(m, sink)])
    room = np.concatenate([np.full(len(i), 2.0), a, b])
    shape = sink + 1, sink + 1
    residual = csr_array((room, (tails.astype(np.int32), heads.astype(np.int32))), shape=shape)
    left = bound = 1.0
    while True:
        network = residual.copy()
        network.data = (np.clip(network.data / bound, 0, 1) * CAPACITY).astype(np.int32)
        result = maximum_flow(network, source, sink)
        residual = csr_array(residual - result.flow * (bound / CAPACITY))
        moved = result.flow[[source]].data.sum(dtype=np.int64)  # SciPy's own sum may have 32 bits
        left -= int(moved) * (bound / CAPACITY)
        # Rounding hid at most one unit on each edge of a minimum cut.
        hidden = (n + m + np.count_nonzero(result.flow.data)) * (bound / CAPACITY)
        if left <= STRANDED or left - hidden > max(STRANDED, 0.99 * left) or hidden >= bound / 2:
            break
        bound = min(left, hidden)
    return float(left), residual[[source]].toarray()[0, :n]


def _is_matched(allowed: csr_array) -> bool:
    """Whether a short search pairs all rows off. SciPy's matching can take exponential time."""
    zeros, ones = np.zeros(allowed.shape[0]), np.ones(allowed.shape[0], np.int64)
    arcs = allowed.indptr.astype(np.int64), allowed.indices.astype(np.int32), np.zeros(allowed.nnz)
    return not paths.Paths(ones, ones, zeros).optimise(
        *arcs, zeros + 1, 0, tuning.SIDE_STEPS * allowed.nnz
    )


def _fault(cost: Floats | csr_array, a: Floats, b: Floats) -> str | None:
    """Why there is no plan on a cost's finite, or stored, entries; None if there is one."""
    row_reach, col_reach = _reach(cost, a, b)
    for name, reach, weights in (("row", row_reach, a), ("column", col_reach, b)):
        alone = (reach == 0) & (weights > 0)
        if alone.any():
            return (
                f"The problem is infeasible: the forbidden pairs leave no plan, since {name} "
                f"{alone.argmax()} of cost has weight but no finite cost to a point with weight."
            )
    # Then every set of rows reaches either its own mass or all columns.
    if row_reach[a > 0].min() + col_reach[b > 0].min() >= 1:
        return None
    allowed = cost if isinstance(cost, csr_array) else csr_array(cost < np.inf)
    if len(a) == len(b) and np.ptp(a) == np.ptp(b) == 0 and _is_matched(allowed):
        return None
    stranded = _search(allowed, a, b) if allowed.nnz > tuning.FEW_PAIRS else None
    if stranded is None:
        stranded = _flow(allowed, a, b)[0]
    if stranded > STRANDED:
        return (
            "The problem is infeasible: the forbidden pairs of cost leave no plan, since about "
            f"{stranded:.2g} of the mass, or more, has nowhere to go. Allow more pairs, or change "
            "the weights."
        )
    return None


def _fault_below(
    a: Floats, b: Floats, cost: Cost, bound: float, most: float, test: Test
) -> str | None:
    """Seek a plan on ever larger samples of the pairs below `bound`, up to about `most` of them.

    A plan on a sample is a plan, so only a tight or infeasible problem has all its pairs listed.
    """
    (n, m), threads = cost.shape, thread_count()
    f, g, rng, degree = (
        np.full(n, bound),
        np.zeros(m),
        np.random.default_rng(0),
        2 * tuning.KEPT_EDGES,
    )
    by_row, by_column, _ = cost.integrate("step", f, g, np.ones(n), np.ones(m), threads)
    while True:
        parts = []
        for rows in runs(by_row.astype(np.int64), max(tuning.BLOCK, m)):
            i = np.arange(rows.start, rows.stop)
            found = cost.take(i).support(f[i], g, a[i], b, threads, limit=len(i) * m)
            assert found.indices is not None
            fewer = np.minimum(
                np.repeat(by_row[i], np.diff(found.indptr)), by_column[found.indices]
            )
            kept = rng.random(len(fewer)) * fewer < degree
            parts.append(csr_array((kept, found.indices, found.indptr), shape=(len(i), m)))
            parts[-1].eliminate_zeros()
        sample = csr_array(vstack(parts, dtype=float))
        fault = test(sample)
        if not fault or degree >= min(by_row.max(), by_column.max()) or 4 * sample.nnz > most:
            return fault
        degree *= 4


class Plans:
    """What a cost must allow, for weights `a` and `b` of total 1 to be coupled."""

    def __init__(self, a: Floats, b: Floats) -> None:
        self.a, self.b = a, b

    def fault(self, cost: Floats | csr_array) -> str | None:
        return _fault(cost, self.a, self.b)

    def require(self, cost: Floats | csr_array | Cost) -> None:
        """Raise unless there is a plan on a cost's finite, or stored, entries."""
        if isinstance(cost, Cost):
            fault = _fault_below(self.a, self.b, cost, sys.float_info.max, np.inf, self.fault)
        else:
            fault = self.fault(cost)
        if fault:
            raise ValueError(fault)

    def exist_below(self, cost: Cost, bound: float) -> bool:
        """Whether a search of bounded size finds a plan on the pairs that cost under `bound`."""
        return not _fault_below(self.a, self.b, cost, bound, tuning.STORED_ANYWAY, self.fault)

    def unused(self, rows: Floats, columns: Floats) -> tuple[Bools, Bools]:
        """The points that will carry no mass, going by the least costs that centring found."""
        return np.zeros(len(rows), bool), np.zeros(len(columns), bool)


class UnbalancedPlans(Plans):
    """The same where mass may stay behind.

    A `fixed` side must place all its mass, and at least the `quota` must move. No pair that costs
    more than `reach` is of any use.
    """

    def __init__(
        self,
        a: Floats,
        b: Floats,
        *,
        fixed: tuple[bool, bool] = (False, False),
        quota: float | None = None,
        reach: float,
    ) -> None:
        super().__init__(a, b)
        self.fixed, self.quota, self.reach = fixed, quota, reach

    def fault(self, cost: Floats | csr_array) -> str | None:
        weights = self.a, self.b
        sides = zip(("row", "column"), _reach(cost, *weights), weights, self.fixed, strict=True)
        for name, reach, mass, fixed in sides:
            if fixed and (alone := (reach == 0) & (mass > 0)).any():
                return (
                    f"The problem is infeasible: {name} {alone.argmax()} of cost must place all "
                    "its mass, but has no finite cost to a point with weight. Give its side a "
                    "finite rho."
                )
        if not self.quota:
            return None
        allowed = cost if isinstance(cost, csr_array) else csr_array(cost < np.inf)
        lack, left = _flow(allowed, self.a / self.quota, self.b / self.quota)
        if lack <= STRANDED:
            return None
        rows = np.sort(np.argsort(-left, kind="stable")[: min(5, (left > left.max() / 1000).sum())])
        return (
            f"The problem is infeasible: mass is {self.quota:.10g}, but the allowed pairs of cost "
            f"can carry only about {self.quota * (1 - lack):.3g}, which is short by about "
            f"{self.quota * lack:.3g}. Among the rows that cannot all be served in full: "
            f"{', '.join(map(str, rows))}. Lower mass, or allow more pairs."
        )

    def require(self, cost: Floats | csr_array | Cost) -> None:
        if self.quota or any(self.fixed):
            super().require(cost)

    def exist_below(self, cost: Cost, bound: float) -> bool:
        """Whether the pairs above `bound` are out of reach, or no mass is driven to them."""
        if bound > self.reach:
            return not any(self.fixed) or super().exist_below(cost, bound)
        if self.quota is not None:
            return super().exist_below(cost, bound)
        return Plans(self.a / self.a.sum(), self.b / self.b.sum()).exist_below(cost, bound)

    def unused(self, rows: Floats, columns: Floats) -> tuple[Bools, Bools]:
        least = rows, columns + rows.min()
        bound = max(abs(self.reach), abs(rows.min()))
        if self.quota is not None:  # the cheapest points of each side must weigh that much
            bound = 0.0
            for costs, weights in zip(least, (self.a, self.b), strict=True):
                order = np.argsort(costs)
                enough = np.searchsorted(np.cumsum(weights[order]), self.quota * (1 - STRANDED))
                bound = max(bound, np.abs(costs[order[: enough + 1]]).max())
        i, j = (
            (k > DRAGGED * bound) & (not fixed) for k, fixed in zip(least, self.fixed, strict=True)
        )
        return i, j
