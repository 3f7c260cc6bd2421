"""Time ordinary but awkward data beside two plain clouds, and check each answer independently.

    python benchmarks/ordinary.py exact [FAMILY ...]         at eps=0
    python benchmarks/ordinary.py regularized [FAMILY ...]   at neighbors=10
    python benchmarks/ordinary.py partial [MASS ...]         the same, moving only that much
    python benchmarks/ordinary.py drift [SIDE ...]           exact solves in a loop, warm and cold

Exits 1 where a target is missed.
"""

from __future__ import annotations

import functools
import sys
from dataclasses import replace
from pathlib import Path

# First, since it frees BLAS.
from measure import TOL, best_time, run_mode

# isort: split

import numpy as np
from cases import Case, blobs
from certificate import capped, exact_error, marginal_error

import qotkit
from qotkit import Partial

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from ordinary_problems import ORDINARY, TIED

SIZE, TARGET = 20_000, 4
DRIFT_SIZE, DRIFT_STEPS, DRIFT = 4000, 20, 0.01


@functools.cache
def timed(name: str, exact: bool) -> tuple[float, bool]:
    """Seconds, and whether NumPy finds the answer right."""
    arguments = ORDINARY[name](SIZE, np.random.default_rng(0))
    options = {"eps": 0} if exact else {"neighbors": 10, "tol": TOL}
    seconds, solution = best_time(lambda: qotkit.solve(**arguments, **options))
    case = Case(0, metric=arguments.pop("cost", None), **arguments)
    if exact:
        return seconds, exact_error(case, solution.plan, solution.f, solution.g) <= 1e-10
    error = marginal_error(replace(case, eps=solution.eps), solution.f, solution.g)
    return seconds, solution.converged and error <= 10 * TOL


def family(name: str, *, exact: bool) -> bool:
    return report(name, *timed(name, exact), exact=exact)


def report(name: str, seconds: float, right: bool, *, exact: bool) -> bool:
    ratio, answer = seconds / timed("plain", exact)[0], "right" if right else "WRONG"
    print(
        f"{name:12} {seconds:7.2f} s  {answer}  {ratio:.1f} plain solves, target {TARGET}",
        flush=True,
    )
    return right and ratio <= TARGET


def given_mass(mass: str) -> bool:
    """The plain clouds, whose marginals NumPy judges at the price that the solve has found."""
    arguments, marginals = (
        ORDINARY["plain"](SIZE, np.random.default_rng(0)),
        Partial(mass=float(mass)),
    )
    seconds, solution = best_time(
        lambda: qotkit.solve(**arguments, neighbors=10, tol=TOL, marginals=marginals)
    )
    f, g = solution.f, solution.g
    error = marginal_error(Case(solution.eps, **arguments), f, g, capped(f.max() + g.max()))
    right = max(error, abs(solution.plan.sum() - float(mass))) <= 10 * TOL
    return report(f"mass {mass}", seconds, right, exact=False)


def drift(sides: str) -> bool:
    """At each step, every point of those sides moves at random by 1% of its cloud's spread."""
    case, rng = blobs(DRIFT_SIZE, 0), np.random.default_rng(1)
    frames = [(case.x, case.y)]
    for _ in range(DRIFT_STEPS - 1):
        x, y = (
            points + (name in sides) * DRIFT * points.std() * rng.standard_normal(points.shape)
            for name, points in zip("xy", frames[-1], strict=True)
        )
        frames.append((x, y))

    def loop(*, warm: bool) -> list[float]:
        values, last = [], None
        for x, y in frames:
            last = qotkit.solve(x, y, 0, init=last if warm else None)
            values.append(last.value)
        return values

    (cold, expected), (warm, values) = (
        best_time(functools.partial(loop, warm=k)) for k in (False, True)
    )
    print(f"{sides:3} drift  cold {cold:.2f} s  warm {warm:.2f} s  {cold / warm:.1f}x", flush=True)
    return np.allclose(values, expected, rtol=1e-10, atol=0) and warm < cold


def main() -> int:
    modes = {
        "exact": (ORDINARY, functools.partial(family, exact=True)),
        "regularized": (
            [k for k in ORDINARY if k not in TIED],
            functools.partial(family, exact=False),
        ),
        "partial": (["0.001", "0.5", "0.9"], given_mass),
        "drift": (["x", "y", "xy"], drift),
    }
    return run_mode(__doc__, modes)


if __name__ == "__main__":
    sys.exit(main())
