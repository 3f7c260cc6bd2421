"""Building the plan from the potentials."""

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.pairs import SMALL_PAIRS, Pairs, worth_arranging
from qotkit._costs.sampling import evenly
from qotkit._frame import Frame
from qotkit._memory import require_room
from qotkit._solvers import Iterate
from qotkit._types import Floats

SAMPLED_ROWS = 16  # rows that guess the size of the plan, which chooses how to build it
DRIFT = 1e-10  # a change of the marginals that no order of summation explains


def _require_marginals(plan: csr_array, frame: Frame, at: Iterate) -> None:
    rows = plan @ np.ones(plan.shape[1]) / frame.mass - frame.rows.mass - at.row_excess
    columns = plan.T @ np.ones(plan.shape[0]) / frame.mass - frame.columns.mass - at.col_excess
    if not np.abs(rows).sum() + np.abs(columns).sum() <= DRIFT * (1 + at.error):
        raise RuntimeError(
            "The cost has changed since the solve, so the plan no longer has its marginals. A "
            "float64 matrix is referenced, not copied: solve again, or pass cost.copy()."
        )


def _unless_zero(potential: Floats, weights: Floats) -> Floats:
    """A row with no mass gets a potential of minus infinity, and so no pairs."""
    return potential if weights.all() else np.where(weights > 0, potential, -np.inf)


def build_plan(frame: Frame, at: Iterate, threads: int) -> csr_array:
    u, v = frame.rows.reference, frame.columns.reference
    f, p, q, cost = _unless_zero(at.f, u), u / at.eps, v * frame.mass, frame.cost
    some = evenly(len(f), SAMPLED_ROWS)
    sample = Pairs(cost.take(some), 1, arrange=False).counts(f[some], at.g, 1)
    size = float(sample.mean()) * len(f)
    pairs = frame.pairs(threads) if worth_arranging(cost, size) else Pairs(cost, 1, arrange=False)
    plan = pairs.small_matrix(f, at.g, p, q, threads) if size < SMALL_PAIRS / 2 else None
    if plan is None:
        counts = pairs.counts(f, at.g, threads)
        entries = int(counts.sum())
        advice = "Lower eps for a sparser plan, or use transport(), which does not build it."
        require_room("The plan", entries, 12 if entries < 2**31 else 16, advice)
        plan = pairs.matrix(f, at.g, p, q, counts, threads)
    if plan.nnz and not plan.data.min() > 0:  # columns of weight 0, or underflow
        plan.eliminate_zeros()
    if frame.cost.borrowed:
        _require_marginals(plan, frame, at)
    return plan
