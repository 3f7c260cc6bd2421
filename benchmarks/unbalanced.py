"""KL and Partial beside the balanced solve of the same points, and beside POT.

    python benchmarks/unbalanced.py balanced [CASE ...]   against the balanced solve
    python benchmarks/unbalanced.py pot [CASE ...]        against POT, which takes minutes

The unbalanced problem has outliers, and a target that weighs 1.5 times the source. POT's error is
the L1 distance of its plan from qotkit's. The exit status is 1 if a case misses the target.
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import ot
from cases import Case, blobs, colours, gaussians, manhattan_matrix, with_outliers
from measure import TOL, best_time, run_mode
from scipy.spatial.distance import cdist

import qotkit
from qotkit import KL, Partial

TARGET = 1.5  # balanced solves
PEER_POINTS = 1000  # POT stores the cost, and its L-BFGS has a variable for each pair

CASES = {
    "blobs-kl": (lambda: blobs(4000, 1e-5), KL(0.05)),
    "blobs-kl-loose": (lambda: blobs(4000, 1e-5), KL(0.002)),
    "blobs-kl-tight": (lambda: blobs(4000, 1e-5), KL(1e4)),
    "blobs-partial": (lambda: blobs(4000, 1e-5), Partial(max_cost=0.02)),
    "colours-kl": (lambda: colours(4000, 1e-5), KL(0.1)),
    "gaussians-kl": (lambda: gaussians(4000, 30, 1e-3), KL(1)),
    "gaussians-partial": (lambda: gaussians(4000, 30, 1e-3), Partial(max_cost=0.4)),
    "matrix-partial": (lambda: manhattan_matrix(4000, 1e-4), Partial(max_cost=0.2)),
    "blobs-1e5-kl": (lambda: blobs(10**5, 1e-8), KL(0.05)),
    "blobs-1e5-partial": (lambda: blobs(10**5, 1e-8), Partial(max_cost=0.02)),
    "blobs-1e6-kl": (lambda: blobs(10**6, 1e-10), KL(0.05)),
}


def unequal(case: Case) -> Case:
    """A heavier target, a tenth of whose points are scattered far away."""
    if case.matrix is None:
        return with_outliers(case)
    a, b = case.weights()
    return replace(case, a=a, b=1.5 * b)


def solve(case: Case, marginals: KL | Partial | None = None) -> qotkit.Solution:
    options = {"a": case.a, "b": case.b, "marginals": marginals, "tol": TOL}
    if case.matrix is not None:
        return qotkit.solve_cost(case.matrix, case.eps, **options)
    return qotkit.solve(case.x, case.y, case.eps, **options)


def against_pot(name: str) -> bool:
    """Both libraries on the first points. POT's partial solver has no penalty."""
    build, marginals = CASES[name]
    case, some = unequal(build()), slice(PEER_POINTS)
    if case.matrix is None:
        cost = cdist(case.x[some], case.y[some], "sqeuclidean") / 2
    else:
        cost = case.matrix[some, some].copy()
    a, b = (w[some] * (w.sum() / w[some].sum()) for w in (case.a, case.b))
    reg = case.eps * np.sqrt(a.sum() * b.sum()) / (a[0] * b[0])
    ours, solution = best_time(
        lambda: qotkit.solve_cost(cost, reg, a=a, b=b, penalty="l2", marginals=marginals)
    )
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        if isinstance(marginals, KL):
            plan = ot.unbalanced.lbfgsb_unbalanced(
                a, b, cost, reg, marginals.rho_a, c=np.zeros(cost.shape), reg_div="l2"
            )
        else:
            plan = ot.partial.partial_wasserstein(a, b, cost, m=solution.mass)
    theirs, error = time.perf_counter() - start, np.abs(plan - solution.plan.toarray()).sum()
    verdict = f"error {error:.0e}" if isinstance(marginals, KL) else "at eps=0"
    print(f"{name:18} qotkit {ours:.3f} s, POT {theirs:.3f} s, {verdict}", flush=True)
    return solution.converged and ours < theirs


def holds(name: str) -> bool:
    build, marginals = CASES[name]
    case = unequal(plain := build())
    seconds, solution = best_time(lambda: solve(case, marginals))
    ratio = seconds / best_time(lambda: solve(plain))[0]
    print(
        f"{name:18} {seconds:7.3f} s  error {solution.marginal_error:.0e}  mass {solution.mass:.3f}"
        f"  {ratio:.2f} balanced solves",
        flush=True,
    )
    return solution.converged and ratio <= TARGET


if __name__ == "__main__":
    modes = {"balanced": (CASES, holds), "pot": (["blobs-kl", "blobs-partial"], against_pot)}
    sys.exit(run_mode(__doc__, modes))
