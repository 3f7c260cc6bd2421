"""Time `wasserstein` between two photographs against a neighbour search, and check each distance.

    python benchmarks/photos.py exact [CASE ...]   the exact distance
    python benchmarks/photos.py rtol [CASE ...]    the distance within a tolerance

The reference is the cost of a plan that NumPy finds optimal, from a solve that is not timed.
Exits 1 where a target is missed.
"""

from __future__ import annotations

import functools
import sys
from dataclasses import replace

# First, since it frees BLAS.
from measure import best_time, run_mode, solve, time_neighbours

# isort: split

import numpy as np
from cases import Case, portraits
from certificate import exact_error

import qotkit

ROUNDING = 1e-9

# case: (pixels a side, p, the metric, SciPy's name for its p-th power)
DISTANCES = {
    "w2": (512, 2, "euclidean", "sqeuclidean"),
    "w1": (256, 1, "euclidean", "euclidean"),
    "cityblock": (256, 1, "cityblock", "cityblock"),
}

# mode: {case: (rtol; the most time, in neighbour searches)}
TARGETS = {
    "exact": {"w2": (0, 20), "w1": (0, 50), "cityblock": (0, 25)},
    "rtol": {"w2": (1e-3, 3), "w1": (5e-3, 8)},
}


def proved_cost(case: Case) -> float:
    """The least cost, or NaN if the plan fails its certificate."""
    solution = solve(case)
    if exact_error(case, solution.plan, solution.f, solution.g) > 1e-10:
        return np.nan
    return float(case.a @ solution.f + case.b @ solution.g)


def holds(mode: str, name: str) -> bool:
    (side, p, metric, cost), (rtol, target) = DISTANCES[name], TARGETS[mode][name]
    case = portraits(side)
    seconds, distance = best_time(
        lambda: qotkit.wasserstein(case.x, case.y, p, a=case.a, b=case.b, metric=metric, rtol=rtol)
    )
    ratio = seconds / time_neighbours(case)
    excess = distance / proved_cost(replace(case, metric=cost)) ** (1 / p) - 1
    print(
        f"{name:10} {side} x {side}  rtol {rtol:<6g} {seconds:7.2f} s  distance {distance:.8f}"
        f"  excess {excess:.0e}  {ratio:.1f} neighbour searches, target {target}",
        flush=True,
    )
    return -ROUNDING <= excess <= rtol + ROUNDING and ratio <= target


if __name__ == "__main__":
    modes = {mode: (names, functools.partial(holds, mode)) for mode, names in TARGETS.items()}
    sys.exit(run_mode(__doc__, modes))
