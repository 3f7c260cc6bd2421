"""The plan that the user is given, against the paper's formula for its density."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from qotkit._runtime.types import ROUNDING, Floats, Int64s
from qotkit._solvers.precision import NEGLIGIBLE
from qotkit._values.solution import Solution
from qotkit.theory._potentials import BLOCK
from qotkit.theory._report import Check, conclude
from qotkit.theory._space import OPERATIONS, Space

BUILT = 2**25  # nonzeros of the largest plan that a check may build, at 12 bytes each
COMPARED = 2**26  # pairs, beyond which only evenly spaced rows are compared


def _rounding(solution: Solution, space: Space) -> float:
    """The rounding error of an active pair's slack, from the user's potentials."""
    potentials = space.restrict(solution.f, solution.g)
    size = 2 * float(np.abs(potentials).max()) + space.unit * space.scale(space.given)
    if space.problem.quadratic and (points := space.problem.points):
        # Centring rounds the points, which moves a cost by that much times the pair's distance.
        extent = max(
            np.ptp(points[0][space.rows], axis=0).max(),
            np.ptp(points[1][space.columns], axis=0).max(),
        )
        size += math.sqrt(size) * extent
    return ROUNDING * (OPERATIONS + space.cost.dimension) * size


def density(solution: Solution, space: Space) -> Check:
    """The most by which the density of `plan` differs from (f + g - C)_+ / eps, in NumPy."""
    bound = _rounding(solution, space) / solution.eps
    if (size := space.pairs(space.given)) > BUILT:
        note = f"The plan has {size:,.0f} nonzeros, which are too many to build for a check."
        return conclude("density", math.nan, bound, True, "", note)
    task, (n, m) = space.problem.task(), solution.problem.shape
    points = space.problem.points if space.problem.quadratic else None
    f, g = space.problem.centred(solution.f, solution.g)

    def slack(rows: Int64s) -> Floats:
        if points:
            cost: Floats = cdist(points[0][rows], points[1], "sqeuclidean") / 2
            return solution.f[rows, None] + solution.g - cost
        return space.unit * (f[rows, None] + g - task.cost.take(rows).dense(space.threads))

    plan, mass, errors = solution.plan, solution.problem.a.sum(), []
    compared = np.arange(0, n, -(-n * m // COMPARED))
    for rows in np.array_split(compared, min(-(-len(compared) * m // BLOCK), len(compared))):
        product = np.outer(task.rows.mass[rows], task.columns.mass)
        expected = product * np.maximum(slack(rows), 0) / solution.eps
        # The floor makes any mass on a pair of weight 0 a vast density.
        error = np.abs(plan[rows].toarray() / mass - expected) / np.maximum(product, NEGLIGIBLE**2)
        errors.append(error.max())
    return conclude("density", np.max(errors), bound, np.max(errors) <= bound, "")
