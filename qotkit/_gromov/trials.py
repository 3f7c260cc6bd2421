"""The search on coarse copies: many ways to lay one space on the other, of which few are refined.

A trial is known by its moments, which carry over from each copy to the next finer one.
"""

from __future__ import annotations

import itertools

import numpy as np

from qotkit._gromov.coarse import MOST_CELLS
from qotkit._gromov.descent import Descent, Goal
from qotkit._gromov.objective import Moments, Objective
from qotkit._gromov.pair import Pair
from qotkit._gromov.space import LEADING_AXES
from qotkit._gromov.stack import Stack, within_reach
from qotkit._runtime.types import Floats

FIRST_CELLS = 32  # in the coarsest copy: more tell trials apart better, and make each dearer
FINER = 4  # times as many cells at each level
STACKED_CELLS = 128  # up to here, the trials of a level are solved side by side
POINTS_A_TRIAL, LEAST_TRIALS, MOST_TRIALS = 16, 9, 96  # larger problems can afford more
ANCHORS = 3  # pairs that a random trial starts from: more fix it better, but are seldom all right
JITTER = 0.01  # of a typical misfit: fits that differ by less are chosen between at random
SETTLED = 0.01  # a run on a copy ends when a step gains this share of what the copy hides
SAME = 0.01  # trials whose moments have a smaller relative square distance are one
KEPT_POINTS, LEAST_KEPT, MOST_KEPT = 4096, 4, 8  # the trials that a level takes, times its size
NOISY = 0.1  # of the product plan's objective: above it, a regularized trial joins in
BLUR = 0.05  # the share of the cells over which that trial spreads each row
MOST_STEPS = 30  # of a run on a copy


def _turned(pair: Pair, count: int, rng: np.random.Generator, *, signs: bool) -> Floats:
    """The moments of maps between the leading axes: each choice of signs, then random turns."""
    axes = min(LEADING_AXES, count.bit_length() - 1)
    flips = itertools.product((1.0, -1.0), repeat=axes) if signs else ()
    turns = [np.diag([*flip, *[0] * (LEADING_AXES - axes)]) for flip in flips]
    u, _, v = np.linalg.svd(rng.standard_normal((count - len(turns), LEADING_AXES, LEADING_AXES)))
    first, second = (space.tree.directions[:, :LEADING_AXES] for space in (pair.x, pair.y))
    moments: Floats = first @ np.array([*turns, *(u @ v)]) @ second.T
    return moments * pair.margins.moved


def _anchored(stack: Stack, count: int, rng: np.random.Generator) -> Floats:
    """Gradients at plans of a few pairs: a random one, then each the best fit for a random row."""
    first, second = stack.first, stack.second
    gradients, each = np.zeros((count, len(first), len(second))), np.arange(count)
    for _ in range(ANCHORS if count else 0):
        i = rng.integers(len(first), size=count)
        fits = gradients[each, i]
        j = (fits + rng.random(fits.shape) * (JITTER * fits.mean() or 1)).argmin(axis=1)
        gradients += np.square(first[i][:, :, None] - second[j][:, None, :])
    return gradients * (2 * stack.objective.alpha * stack.objective.margins.moved / ANCHORS)


def _first_gradients(pair: Pair, stack: Stack, rng: np.random.Generator, *, fresh: bool) -> Floats:
    """At the product plan, at turns of the axes, and at plans that hold a few pairs."""
    count = min(max(pair.size // POINTS_A_TRIAL, LEAST_TRIALS), MOST_TRIALS)
    if pair.size <= FIRST_CELLS or pair.rough:  # no finer copy will mend what the trials miss
        count = MOST_TRIALS // 2
    anchored = max(count - fresh * (1 + 2**LEADING_AXES), 0) // 2
    product = stack.objective.product_moments().joint
    turned = product + _turned(pair, count - anchored - fresh, rng, signs=fresh)
    if pair.margins.mass is not None:  # the axes of a whole say little of a part
        anchored += MOST_TRIALS
    joints = np.array([product, *turned]) if fresh else turned
    return np.concatenate(
        [stack.objective.dense_gradients(joints), _anchored(stack, anchored, rng)]
    )


def _survivors(pair: Pair, joints: Floats, values: Floats, lost: float, most: int) -> list[int]:
    """The distinct trials that might still turn out best, in the order of their values."""
    order = np.argsort(values, kind="stable")
    order = order[values[order] <= within_reach(values, lost)]
    marks = (pair.x.tree.axes.T @ joints[order] @ pair.y.tree.axes).reshape(len(order), -1)
    marks /= np.abs(marks).max() or 1
    products = marks @ marks.T
    squares, kept = products.diagonal(), [0]
    same = squares[:, None] + squares - 2 * products <= SAME * squares[:, None]
    for k in range(1, len(order)):
        if len(kept) < most and not same[k, kept].any():
            kept.append(k)
    return [int(k) for k in order[kept]]


def _settled(objective: Objective, goal: Goal, moments: Moments) -> tuple[Moments, float]:
    run = Descent(objective, goal, objective.from_moments(moments)).run()
    return objective.moments(run.ahead()), run.value - run.gap


def _blurred(pair: Pair, goal: Goal) -> Moments:
    """A regularized run from the product plan, which the noise in data does not trap."""
    objective, lost = pair.coarse(STACKED_CELLS)
    least, most = objective.margins.widths()
    neighbors = min(max(BLUR * most, 2 * least), most)
    rough = goal._replace(eps=None, neighbors=neighbors, gap=max(SETTLED * lost, goal.gap))
    return _settled(objective, rough, objective.product_moments())[0]


def finalists(pair: Pair, goal: Goal, rng: np.random.Generator, *, fresh: bool) -> list[Moments]:
    """The best trials. Only a `fresh` search has those that are not random."""
    sizes = [STACKED_CELLS if pair.rough else FIRST_CELLS]
    while 2 * FINER * sizes[-1] <= pair.size and sizes[-1] < MOST_CELLS:
        sizes.append(FINER * sizes[-1])
    goal, trials = goal._replace(eps=0.0, neighbors=None, max_iter=MOST_STEPS), list[Moments]()
    for size, following in zip(sizes, [*sizes[1:], pair.size], strict=True):
        objective, lost = pair.coarse(size)
        enough = max(SETTLED * lost, goal.gap)
        most = min(max(KEPT_POINTS // following, LEAST_KEPT), MOST_KEPT)
        if size <= STACKED_CELLS:
            stack = Stack(objective, (pair.x, pair.y))
            if trials:
                gradients = np.array([objective.from_moments(each).dense() for each in trials])
            else:
                gradients = _first_gradients(pair, stack, rng, fresh=fresh)
            plans, values = stack.descend(gradients, enough, lost)
            joints = objective.x.basis.T @ plans @ objective.y.basis
            kept = _survivors(pair, joints, values, lost, most)
            trials = [objective.moments(plans[k]) for k in kept]
        else:
            found = [_settled(objective, goal._replace(gap=enough), each) for each in trials]
            joints = np.array([moments.joint for moments, _ in found])
            values = np.array([value for _, value in found])
            trials = [found[k][0] for k in _survivors(pair, joints, values, lost, most)]
        if fresh and size == sizes[0] != sizes[-1] and values.min() > NOISY * pair.scales[0]:
            trials.append(_blurred(pair, goal))
    return trials
