"""Time exact transport beside POT's Sinkhorn, and say how far Sinkhorn's distance is from W_2.

    python benchmarks/sinkhorn.py [CASE ...]

Sinkhorn's distance is the root of its plan's cost, without the entropy. Its time includes the cost
matrix, and it may stop at a loose marginal error. Exits 1 if the exact plan fails its certificate,
or if Sinkhorn does not converge, is quicker, or gives a distance below the exact one.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable

# First, since it frees BLAS.
from measure import best_time, solve, verdict

# isort: split

import numpy as np
import ot
from cases import Case, blobs, gaussians
from certificate import exact_error

SIZE = 5000
SHARES = 0.1, 0.03, 0.01  # `reg`, over the mean cost
MARGINAL_ERROR = 1e-3  # in L1; a tighter one takes longer and hardly changes the distance
MOST_ITERATIONS = 1000

CASES: dict[str, Callable[[], Case]] = {
    "blobs": lambda: blobs(SIZE, 0),
    "gaussians": lambda: gaussians(SIZE, 30, 0),
}


def sinkhorn(case: Case, share: float) -> tuple[np.ndarray, float]:
    """The plan and its cost."""
    (a, b), cost = case.weights(), case.peer_cost()
    threshold = MARGINAL_ERROR / np.sqrt(len(b))  # POT bounds the L2 error of the columns
    plan = ot.sinkhorn(
        a, b, cost, share * cost.mean(), stopThr=threshold, numItermax=MOST_ITERATIONS
    )
    return plan, float(np.vdot(plan, cost))


def holds(name: str) -> bool:
    case = CASES[name]()
    a, b = case.weights()
    ours, (exact, plan) = best_time(lambda: (solution := solve(case), solution.plan))
    error = exact_error(case, plan, exact.f, exact.g)
    print(f"{name:10} qotkit, exact {ours:16.3f} s  error {error:.0e}", flush=True)
    verdicts = [error <= 1e-10]
    for share in SHARES:
        theirs, (plan, cost) = best_time(functools.partial(sinkhorn, case, share))
        error = np.abs(plan.sum(1) - a).sum() + np.abs(plan.sum(0) - b).sum()
        excess = np.sqrt(cost / exact.value) - 1
        print(
            f"{'':10} Sinkhorn, reg {share:<8g} {theirs:7.3f} s  error {error:.0e}"
            f"  distance off by {excess:.2%}  {theirs / ours:.1f}x",
            flush=True,
        )
        verdicts.append(error <= MARGINAL_ERROR and excess > 0 and theirs >= ours)
    return all(verdicts)


if __name__ == "__main__":
    sys.exit(verdict(sys.argv[1:] or CASES, holds))
