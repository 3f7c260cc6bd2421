"""The claims about the optimal potentials and the dual: Lemmas 3.1, 3.2 and 5.4."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from qotkit._costs import Points
from qotkit._runtime.types import ROUNDING, Floats
from qotkit.theory._causes import WEAK
from qotkit.theory._optimum import Optimum
from qotkit.theory._report import Check, conclude
from qotkit.theory._space import Space

NOT_QUADRATIC = "The check needs the default cost |x - y|^2 / 2, between dense arrays of points."
OPTIMAL = math.sqrt(ROUNDING)  # the value's error is of second order, so it is then rounding
TANGENTS = 2000  # points a side at which concavity is tested, each against all the others
HALVINGS = 64  # of the distance at which a second solution is sought, which end below rounding
BLUR = 16  # roundings by which the residuals of two solutions may differ
LIFTS = 16.0 ** np.arange(1, 9)  # of the typical cost; a pair beyond the last is as if forbidden
BLOCK = 2**20  # distances held at a time


def squared_distances(x: Floats, y: Floats) -> Iterator[tuple[slice, Floats]]:
    """The matrix of squared distances, some rows at a time."""
    size = max(1, BLOCK // len(y))
    for start in range(0, len(x), size):
        rows = slice(start, start + size)
        yield rows, cdist(x[rows], y, "sqeuclidean")


def optimality(space: Space, z: Floats, dual: float, converged: bool) -> Check:
    """The larger of the marginal error, and the gap from `dual` to the plan's value over scale."""
    gradient = space.gradient(z)
    error = float((space.weights * np.abs(gradient)).sum())
    primal = space.dual(z) - space.inner(gradient, z)
    measured = max(error, abs(primal - dual) / space.scale(z))
    note = (
        "" if measured <= OPTIMAL else "The solution is not optimal; solve with tol=1e-8 or less."
    )
    note = note if converged else "The solve did not converge."
    return conclude("optimality", measured, OPTIMAL, not note, "", note)


def _reach(optimum: Optimum, direction: Floats, far: float) -> float:
    """How far along a direction the optimality system stays solved, within a factor of 2."""
    space = optimum.space
    low, high = -1, HALVINGS
    while high - low > 1:
        middle = (low + high) // 2
        gradient = space.gradient(optimum.z + far * 0.5**middle * direction)
        solved = space.eps * np.abs(gradient).max() <= 2 * optimum.noise
        low, high = (low, middle) if solved else (middle, high)
    return far * 0.5**high if high < HALVINGS else 0.0


def uniqueness(optimum: Optimum) -> Check:
    """The distance to the farthest other solution that lies along the dual's flattest direction.

    The residual grows like the gap times the distance, so rounding hides what is nearer than that.
    """
    space = optimum.space
    direction = optimum.least.vector / np.sqrt(space.weights)
    direction = direction / space.uniform_norm(direction)
    far = max(space.scale(optimum.z), space.cost.spread())
    measured = max(_reach(optimum, sign * direction, far) for sign in (1, -1))
    slope = 1 if optimum.split else max(optimum.spectrum.gap, optimum.sure_gap)
    bound, unmet = BLUR * optimum.noise / slope, optimum.split or optimum.weak
    if not unmet and measured > bound > optimum.clearance:
        unmet = WEAK  # the pairs that hold it together leave before the residual shows
    return conclude(
        "uniqueness", measured * space.unit, bound * space.unit, measured <= bound, unmet
    )


def convex_sections(optimum: Optimum) -> Check:
    """How far g - |y|^2 / 2 rises above its tangents, times the section's mass; likewise f.

    The proof shows that these functions are concave, and the sections are their level sets. The
    slope at y is minus the mean of T_y, so y must maximise g less the cost from that mean.
    """
    space, sections = optimum.space, optimum.sections
    if not (space.problem.quadratic and isinstance(space.cost, Points)):
        return conclude("convex_sections", math.nan, math.nan, False, NOT_QUADRATIC)
    points = np.concatenate([space.cost.x.points, space.cost.y.points])
    sums = np.column_stack([sections.adjacent(space.weights * axis) for axis in points.T])
    means = sums / np.where(sections.mass > 0, sections.mass, 1)[:, None]
    excess = 0.0
    for side in np.split(np.arange(space.size), [space.n]):
        tested = np.arange(0, len(side), -(-len(side) // TANGENTS))
        for rows, squares in squared_distances(means[side[tested]], points[side]):
            gains, own = optimum.z[side] - squares / 2, tested[rows]
            rise = gains.max(axis=1) - gains[np.arange(len(own)), own]
            excess = max(excess, (rise * sections.mass[side[own]]).max())
    reach = float(np.square(points).sum(axis=1).max())
    bound = 2 * (optimum.noise + optimum.margin.max()) + 4 * space.precision * reach
    figures = excess * space.unit, bound * space.unit
    return conclude("convex_sections", *figures, excess <= bound, optimum.unresolved)


def section_mass(optimum: Optimum) -> Check:
    """The least mass of a section, against the proof's lambda."""
    space, (f, g) = optimum.space, optimum.space.split(optimum.z)
    blur = optimum.noise + 2 * float(optimum.margin.max())
    # A row whose slacks sum to next to nothing has been lowered by its greatest slack.
    lowered = space.cost.solve_rows(g, np.ones(len(g)), np.full(len(f), blur), space.threads)
    greatest = max(float((f - lowered).max()) + blur, blur)
    least = optimum.sections.mass.min()
    holds = least * (1 + space.precision) >= (space.eps - blur) / greatest
    return conclude("section_mass", least, space.eps / greatest, holds, optimum.unresolved)


def _lift(optimum: Optimum) -> float:
    """A rise of both potentials that makes every pair active, however small eps is."""
    space = optimum.space
    for lift in LIFTS * max(space.scale(optimum.z), space.cost.spread()):
        if space.sections(optimum.z + lift).mass.min() >= 1 - space.precision:
            break
    return float(lift)


def lipschitz_gradient(optimum: Optimum, rng: np.random.Generator) -> Check:
    """The greatest difference quotient, on random pairs at many distances from the optimum."""
    space, quotients, holds = optimum.space, [], True
    sizes, lift = space.scale(optimum.z) * np.geomspace(1e-3, 10, 5), _lift(optimum)
    pairs = [optimum.z + size * rng.standard_normal((2, space.size)) for size in sizes]
    # Raising both potentials where all pairs are active attains the constant.
    for z, moved in [*pairs, optimum.z + np.array([[lift], [2 * lift]])]:
        length = space.norm(space.project(moved - z))
        change = space.norm(space.eps * (space.gradient(moved) - space.gradient(z)))
        noise = sum(space.noise(at, space.uniform_norm(at - optimum.z)) for at in (z, moved))
        quotients.append(change / length)
        holds &= change <= 2 * (length + noise)
    eps = space.problem.user_eps
    return conclude("lipschitz_gradient", max(quotients) / eps, 2 / eps, holds, "")
