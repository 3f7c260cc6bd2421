"""Building the plan from the potentials."""

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs import Cost
from qotkit._costs.pairs import Pairs, worth_arranging
from qotkit._costs.sampling import evenly
from qotkit._model.frame import Frame
from qotkit._runtime.memory import require_room
from qotkit._runtime.types import ROUNDING, Floats
from qotkit._solvers import Iterate, Start

SAMPLED_ROWS = 16  # rows that guess the size of the plan, which chooses how to build it
UNSAMPLED_PAIRS = 2**16  # so few pairs are listed in the time that such a guess takes
SMALL_PAIRS = 2**21  # a plan up to this size may be held twice for a moment
DRIFT = 1e-10  # a change of the marginals that no order of summation explains


def _require_marginals(plan: csr_array, frame: Frame, at: Iterate) -> None:
    carried = frame.carried(at)
    rows = plan @ np.ones(plan.shape[1]) / frame.mass - carried[0]
    columns = plan.T @ np.ones(plan.shape[0]) / frame.mass - carried[1]
    if not np.abs(rows).sum() + np.abs(columns).sum() <= DRIFT * (1 + at.moved + at.error):
        raise RuntimeError(
            "The cost has changed since the solve, so the plan no longer has its marginals. A "
            "float64 matrix is referenced, not copied: solve again, or pass cost.copy()."
        )


def _unless_zero(potential: Floats, weights: Floats) -> Floats:
    """A row with no mass gets a potential of minus infinity, and so no pairs."""
    return potential if weights.all() else np.where(weights > 0, potential, -np.inf)


def _may_vanish(f: Floats, p: Floats, q: Floats) -> bool:
    """Whether an entry can be 0. A positive sum with f_i is at least ROUNDING * |f_i| / 2."""
    with np.errstate(all="ignore"):
        return not (np.abs(f) * (ROUNDING / 2) * p).min() * q.min() > 0


def _guessed_size(cost: Cost, f: Floats, g: Floats) -> float:
    """About the number of entries; the number of pairs, where a sample would cost as much."""
    if len(f) * len(g) <= UNSAMPLED_PAIRS:
        return float(len(f) * len(g))
    some = evenly(len(f), SAMPLED_ROWS)
    return float(Pairs(cost.take(some), 1, arrange=False).counts(f[some], g, 1).mean()) * len(f)


def _in_one_pass(
    cost: Cost, f: Floats, g: Floats, p: Floats, q: Floats, threads: int
) -> csr_array | None:
    """p_i q_j (slack_ij)_+ without counting first; None if it has over SMALL_PAIRS entries."""
    found = cost.listing(f, g, threads, SMALL_PAIRS)
    if found.indices is None or found.slack is None:
        return None
    values = found.slack
    values *= np.repeat(p, np.diff(found.indptr))
    values *= q.take(found.indices)
    plan = csr_array((values, found.indices, found.indptr.astype(np.int32)), shape=cost.shape)
    plan.has_canonical_format = True
    return plan


def build_plan(frame: Frame, at: Iterate, threads: int, start: Start) -> csr_array:
    u, v = frame.rows.reference, frame.columns.reference
    f, p, q, cost = _unless_zero(at.f, u), u / at.eps, v * frame.mass, frame.cost
    if (cover := start.cover()) is not None:
        cost = cost.among(*cover, threads)
    size = _guessed_size(cost, f, at.g)
    arrange, plan = worth_arranging(cost, size), None
    if size < SMALL_PAIRS / 2 and not arrange:
        plan = _in_one_pass(cost, f, at.g, p, q, threads)
    if plan is None:
        pairs = frame.pairs(threads) if arrange else Pairs(cost, 1, arrange=False)
        counts = pairs.counts(f, at.g, threads)
        entries = int(counts.sum())
        advice = "Lower eps for a sparser plan, or use transport(), which does not build it."
        require_room("The plan", entries, 12 if entries < 2**31 else 16, advice)
        plan = pairs.matrix(f, at.g, p, q, counts, threads)
    if _may_vanish(f, p, q):
        plan.eliminate_zeros()
    if frame.cost.borrowed:
        _require_marginals(plan, frame, at)
    return plan
