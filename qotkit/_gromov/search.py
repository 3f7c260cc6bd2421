"""The starts, in the order in which they are tried, and the best of their runs."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from qotkit._gromov import trials
from qotkit._gromov.descent import NOISE, Descent, Goal
from qotkit._gromov.gradient import Gradient
from qotkit._gromov.objective import Objective
from qotkit._gromov.pair import Pair
from qotkit._kernels import lists
from qotkit._runtime.types import Floats

DIRECT_PAIRS = 2**16  # up to here, a step on the true matrices costs no more than one on factors
HANDOVER = 0.01  # a run on factors ends when its gap is this share of what they miss
LEAST_MISSED = 1e-3  # that share, where they miss nothing and the run only ranks the finalists
FEASIBLE = 1e-7  # the marginal error, over the mass, of an `init` that is taken as a plan
GOOD = 0.05  # of the product plan's objective: by default no start follows one that gets below it
SPARE_PAIRS, MOST_STARTS = 2**19, 8  # over the problem's pairs: how many may follow by default
DEARER = 4  # about how many exact starts a regularized one costs
BLUR_WIDTH, BLUR_STEPS, BLUR_TOL = 10, 12, 1e-4  # more follow a regularized start further
ALIKE = 1e-9  # mean distances that are closer, relatively, may be those of one point


def _monotone(rows: Floats, columns: Floats, a: Floats, b: Floats) -> csr_array:
    """The plan that keeps the order of two sets of keys."""
    i, j = np.argsort(rows), np.argsort(columns)
    k, h, mass = lists.north_west(a[i], np.array([0, len(a)]), b[j], np.array([0, len(b)]))
    plan = csr_array((mass, (i[k], j[h])), (len(a), len(b)))
    plan.eliminate_zeros()
    return plan


def _better(best: Descent, run: Descent) -> Descent:
    """Under `neighbors` each has its own eps, and a lower one alone does not make a run better."""
    if run.refusal or best.refusal:
        return best if run.refusal else run
    fits_better = run.goal.neighbors is None or run.point.value(0) < best.point.value(0)
    return run if run.value < best.value and fits_better else best


def _raced(objective: Objective, goal: Goal, starts: list[Gradient]) -> Descent:
    """The best run, where each is given up once it cannot catch up with those before it."""
    best = Descent(objective, goal, starts[0]).run()
    for start in starts[1:]:
        rival = np.inf if best.refusal else best.value
        best = _better(best, Descent(objective, goal._replace(rival=rival), start).run())
    return best


class Search:
    def __init__(self, pair: Pair, goal: Goal, rng: np.random.Generator) -> None:
        self.pair, self.goal, self.rng, self.final = pair, goal, rng, pair.final(goal.tol)

    def _from(self, start: Gradient | csr_array) -> Descent:
        return Descent(self.final, self.goal, start).run()

    def _product(self) -> Gradient:
        return self.final.from_moments(self.final.product_moments())

    def from_trials(self, *, fresh: bool = False) -> Descent:
        """The factors take the first steps, which are the many, and choose among the finalists."""
        pair, goal, factored = self.pair, self.goal, self.pair.factored
        finalists = trials.finalists(pair, goal, self.rng, fresh=fresh)
        starts: list[Gradient] = [factored.from_moments(moments) for moments in finalists]
        alone = len(starts) == 1 and self.final is factored
        if alone or pair.x.size * pair.y.size <= DIRECT_PAIRS:
            return _raced(self.final, goal, starts)
        missed = pair.scales[0] * max(pair.x.roughness + pair.y.roughness, LEAST_MISSED)
        run = _raced(factored, goal._replace(gap=max(goal.gap, HANDOVER * missed)), starts)
        following = Descent(self.final, goal._replace(eps=run.eps), run.ahead(), run.last)
        following.n_iter = run.n_iter
        return following.run()

    def from_product(self) -> Descent:
        return self._from(self._product())

    def from_blur(self, start: Gradient | None = None) -> Descent:
        """A regularized run keeps ties and near ties open until the rest of the plan decides."""
        pair, (least, most) = self.pair, self.pair.margins.widths()
        width = min(max(BLUR_WIDTH, 2 * least, 2 * (self.goal.neighbors or 0)), (least + most) / 2)
        goal = self.goal._replace(
            eps=None, neighbors=width, gap=BLUR_TOL * pair.scales[0], max_iter=BLUR_STEPS
        )
        return self._from(Descent(self.final, goal, start or self._product()).run().point.gradient)

    def from_chance(self) -> Descent:
        """A random vertex breaks the symmetries under which the product plan is stationary."""
        a, b = self.pair.margins.product()
        plan = _monotone(self.rng.random(len(a)), self.rng.random(len(b)), a, b)
        return self.from_blur(self.final.gradient(plan))

    def from_init(self, plan: csr_array, eps: float) -> Descent:
        """A plan with other marginals only gives the first gradient. `eps` is its own, or 0."""
        margins, goal = self.pair.margins, self.goal
        if eps and goal.neighbors is not None:
            goal = goal._replace(eps=eps)
        if margins.error(plan) <= FEASIBLE * margins.moved:
            return Descent(self.final, goal, plan).run()
        scaled = plan * (margins.moved / (plan.sum() or 1))
        return self._from(self.final.gradient(scaled))

    def _relabelling(self) -> csr_array | None:
        """The plan that sorts by mean distance, if its objective is 0."""
        pair, (a, b, mass) = self.pair, self.pair.margins
        if self.goal.eps != 0 or mass is not None or pair.cross is not None or len(a) != len(b):
            return None
        first, second = (basis @ core[:, 0] for basis, core in pair.factored.sides)
        if np.abs(np.sort(first) - np.sort(second)).max() > ALIKE * np.abs(first).max():
            return None
        plan = _monotone(first, second, a, b)
        value = self.final.gradient(plan).along(plan)
        return plan if value <= max(self.goal.gap, NOISE * pair.scales[1]) else None

    def _starts(self) -> Iterator[Callable[[], Descent]]:
        if (copy := self._relabelling()) is not None:
            yield functools.partial(self._from, copy)
        fresh = functools.partial(self.from_trials, fresh=True)
        if self.pair.rough:
            yield from (self.from_product, self.from_blur, fresh)
        else:
            yield from (fresh, self.from_product, self.from_blur)
        yield from itertools.cycle((self.from_trials, self.from_chance))

    def _default_count(self) -> int:
        x, y = self.pair.x, self.pair.y
        if self.pair.margins.mass is None and not self.pair.rough and x.has_axes and y.has_axes:
            return 1
        spare = min(SPARE_PAIRS // (x.size * y.size), MOST_STARTS - 1)
        spare //= 1 if self.goal.eps == 0 else DEARER
        return 1 + max(spare, self.pair.rough)

    def best(self, init: tuple[csr_array, float] | None, count: int | None) -> Descent:
        """Each start is a run of its own, so more of them never give a worse value."""
        pair, best = self.pair, None if init is None else self.from_init(*init)
        enough = NOISE * pair.scales[1] if pair.cross is None and self.goal.eps == 0 else -np.inf
        if count is None:
            count = self._default_count() if init is None else 0
            if pair.margins.mass is None:  # a part has a low distortion in many wrong places
                enough = max(enough, GOOD * pair.scales[0])
        for start in itertools.islice(self._starts(), count):
            best = start() if best is None else _better(best, start())
            if best.point.value(0) <= enough and not best.refusal:
                break
        assert best is not None
        if best.refusal:
            raise ValueError(best.refusal)
        return best
