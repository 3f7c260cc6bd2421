"""The claims about every step of a run: Lemmas 5.1, 5.2, 5.3, and the ascent in 5.5."""

import math

import numpy as np
from scipy.spatial import KDTree

from qotkit._costs import Points
from qotkit._runtime.types import Floats, Int64s
from qotkit.theory._descent import Descent
from qotkit.theory._potentials import NOT_QUADRATIC, squared_distances
from qotkit.theory._report import Check, conclude

SAMPLED_STEPS = 24  # steps on which a claim that costs more passes than a step is measured
ALL_PAIRS = 1000  # up to this many points, a Lipschitz constant is taken over all pairs of them
NEIGHBOURS = 16  # beyond, over each point's nearest ones, where quotients are steepest


def error_recursion(descent: Descent) -> Check:
    """The most by which the next error differs from L_n applied to this one."""
    space, optimum, path = descent.space, descent.optimum, descent.run.kept
    defects, bounds = [], []
    for n in descent.sample(SAMPLED_STEPS):
        predicted = descent.sections(path[n]).step(descent.error(path[n]), descent.step)
        defects.append(
            np.abs(descent.error(descent.advance(path[n])) - predicted).max() * space.unit
        )
        bounds.append(descent.noise(path[n]) * space.unit)
    worst = int(np.argmax(np.divide(defects, bounds)))
    holds = defects[worst] <= bounds[worst]
    return conclude("error_recursion", defects[worst], bounds[worst], holds, optimum.unresolved)


def bounded_iterates(descent: Descent) -> Check:
    """The greatest error in the uniform norm, against twice the first."""
    first, later = descent.run.radii[0], descent.run.radii[1:]
    drift = 2 * len(later) * descent.noise(descent.start)
    figures = np.max(later) * descent.space.unit, 2 * first * descent.space.unit
    unmet = descent.too_long(allow_one=True) or descent.optimum.unresolved
    return conclude("bounded_iterates", *figures, np.max(later) <= 2 * first + drift, unmet)


def _close_pairs(points: Floats) -> tuple[Int64s, Int64s]:
    """The pairs on which quotients are taken. The lemma's proof bounds each pair on its own."""
    size = len(points)
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return order[:-1], order[1:]
    if size <= ALL_PAIRS:
        first, second = np.triu_indices(size, 1)
        return first, second
    nearest = np.asarray(KDTree(points).query(points, NEIGHBOURS + 1)[1], dtype=np.int64)
    return np.repeat(np.arange(size), NEIGHBOURS + 1), nearest.ravel()


def lipschitz_iterates(descent: Descent) -> Check:
    """The greatest difference quotient of the user's iterates, less what rounding can explain."""
    space, problem = descent.space, descent.space.problem
    if not (space.problem.quadratic and isinstance(space.cost, Points)):
        return conclude("lipschitz_iterates", math.nan, math.nan, False, NOT_QUADRATIC)
    assert problem.points is not None
    # Centring moved the clouds by `offset` against each other, and tilted the potentials by it.
    x, y, root = space.cost.x.points, space.cost.y.points, math.sqrt(space.unit)
    offset = (
        (problem.points[0][space.rows[0]] - problem.points[1][space.columns[0]]) / root
        - x[0]
        + y[0]
    )
    diameter = math.sqrt(max(block.max() for _, block in squared_distances(x + offset, y)))
    (i, k), (j, h) = _close_pairs(x), _close_pairs(y)
    apart = np.concatenate([x[i] - x[k], y[h] - y[j]])
    tilt, lengths = np.einsum("ij,j->i", apart, offset), np.hypot.reduce(np.abs(apart), axis=1)
    one, other = np.concatenate([i, j + space.n]), np.concatenate([k, h + space.n])
    # A start given in the user's coordinates was rounded at the size of the shifts.
    noise = descent.noise(descent.start) + space.precision * diameter**2

    def constant(z: Floats, noise: float) -> float:
        rises = np.abs(z[one] - z[other] + tilt) - noise
        with np.errstate(divide="ignore", over="ignore"):
            return float((rises[rises > 0] / lengths[rises > 0]).max(initial=0))

    bound = max(constant(descent.start, noise), diameter)
    steps = descent.sample(SAMPLED_STEPS)[1:]
    measured = max(constant(descent.run.kept[n], (n + 1) * noise) for n in steps)
    unmet = descent.too_long(allow_one=True)
    if bound == math.inf:
        unmet = "The start is not Lipschitz: it differs between copies of one point."
    holds = measured <= bound * (1 + space.precision)
    return conclude("lipschitz_iterates", measured * root, bound * root, holds, unmet)


def ascent(descent: Descent) -> Check:
    """The least ratio of a step's gain to the proof's, among those that rounding does not hide."""
    space, step, ratios, holds = descent.space, descent.step, [], True
    for z in (descent.run.kept[n] for n in descent.sample(SAMPLED_STEPS)):
        before, after = space.dual(z), space.dual(descent.advance(z))
        slope = space.norm(space.gradient(z))
        promised = step * (1 - step) * space.eps * slope**2
        # Each pair's rounding error enters the dual times the plan's density, 1 - gradient.
        noise = 2 * (descent.noise(z) + space.precision * space.scale(z)) * (1 + slope)
        holds &= after - before >= promised - noise
        if promised > 1000 * noise or not after - before >= promised - noise:
            ratios.append((after - before) / promised if promised > 0 else math.nan)
    note = "" if ratios else "Every gain was too small to show through rounding."
    return conclude("ascent", min(ratios, default=math.nan), 1, holds, descent.too_long(), note)
