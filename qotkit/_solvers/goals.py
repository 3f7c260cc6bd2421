"""The eps that continuation is heading for: a given one, or the one that gives k neighbours."""

import itertools
import math

import numpy as np

from qotkit._costs.sampling import evenly
from qotkit._kernels import graph
from qotkit._runtime.types import Floats
from qotkit._solvers import tuning
from qotkit._solvers.precision import RESOLVED, UNNOTICED
from qotkit._solvers.state import State
from qotkit._solvers.task import Neighbors, Task

ALLOWED = 0.1
LEAST_EPS = 1e-15  # times the typical cost: a count that is flat at this eps is taken as final
TINY = 1e-250  # no eps is sought below this, where products with the weights would underflow


class Unreachable(ValueError):
    """No eps gives the wanted neighbours. `moved` is the total of the last plan."""

    def __init__(self, message: str, moved: float) -> None:
        super().__init__(message)
        self.moved = moved


class FixedEps:
    """The user's own eps."""

    def __init__(self, eps: float) -> None:
        self.eps = eps

    def aim(self, task: Task, state: State, finest: bool) -> float:
        return self.eps


class EpsSearch:
    """The eps at which the plan has `k` nonzeros for each of the user's `rows`, by secants."""

    def __init__(self, neighbors: Neighbors, spread: float) -> None:
        self.k, self.rows, self.unit = neighbors
        self.task: Task | None = None
        self.slope = 0.5
        self.least_eps = LEAST_EPS * (spread or 1.0)
        self.counts: dict[float, float] = {}

    def count(self, task: Task, state: State) -> float:
        """Nonzeros in a row of the user's plan, or what a coarser copy suggests."""
        p, q = task.rows.multiplicity, task.columns.multiplicity
        if state.pattern is None:
            rows = task.cost.integrate("step", state.at.f, state.at.g, p, q, task.threads).rows
        else:
            rows = graph.pattern_sums(*state.pattern, q, p, None, task.threads)[0]
        carrying: float = self.rows
        if not task.balanced:  # the mean is over the rows that carry mass
            sizes, degree = (q, state.col_degree) if task.flipped else (p, state.row_degree)
            carrying = max(float(sizes[degree > 0].sum()), 1)
        return max(graph.dot(p, rows), 1) / carrying

    def _record(self, task: Task, eps: float, count: float) -> None:
        if task is not self.task:
            self.task, self.counts = task, {}
        self.counts.pop(eps, None)
        if self.counts:
            last_eps, last_count = next(reversed(self.counts.items()))
            self.slope = math.log(count / last_count) / math.log(eps / last_eps)
        self.counts[eps] = count

    def _bracket(self, eps: float) -> tuple[float, float]:
        """The nearest eps without too many neighbours and with too many, or 0 and infinity."""
        counts, k = self.counts.items(), self.k
        if self.counts[eps] > k:
            return max(
                (e for e, c in counts if c <= (1 + ALLOWED / 2) * k and e < eps), default=0.0
            ), eps
        return eps, min((e for e, c in counts if c > k and e > eps), default=math.inf)

    def _has_settled(self, eps: float) -> bool:
        """Whether the count has hardly changed over the last three decades of eps, or more."""
        above = [e for e in self.counts if e >= 1e3 * eps]
        return bool(above) and self.counts[min(above)] <= 1.01 * self.counts[eps]

    def _guess(self, eps: float, floor: float) -> float | None:
        """The eps to try after this one, where rounding causes the error `floor`; or None."""
        (low, high), shallow = self._bracket(eps), self.slope <= tuning.SLOPES[0]
        guess: float = eps * (self.k / self.counts[eps]) ** (
            1 / min(max(self.slope, tuning.SLOPES[0]), tuning.SLOPES[1])
        )
        if high == math.inf:
            beyond = eps > self.least_eps / LEAST_EPS**2
            return None if beyond else max(guess, 4 * eps if shallow else 0)
        if low:
            share = min(max(math.log(guess / low) / math.log(high / low), 0.25), 0.75)
            return None if high < 1.001 * low else float(low * (high / low) ** share)
        # A steep cost has structure far below its typical size, so only a flat count ends there.
        flat = abs(self.slope) < tuning.FLAT
        if floor > RESOLVED**2 or eps <= (self.least_eps if self._has_settled(eps) else TINY):
            return None
        if flat:
            return min(max(eps * floor / (4 * RESOLVED**2), self.least_eps), eps / 16)
        return max(min(guess, eps / 16 if shallow else eps), TINY)

    def aim(self, task: Task, state: State, finest: bool) -> float:
        """The next eps to head for, which is the present one once it will do."""
        eps, count = state.at.eps, self.count(task, state)
        if finest and not state.at.moved:
            raise Unreachable(
                f"No eps gives neighbors={self.k:g}: under these marginals no mass moves.", 0
            )
        self._record(task, eps, count)
        miss = abs(count / self.k - 1)
        near = ALLOWED if abs(self.slope) < tuning.FLAT else ALLOWED / 2  # a flat count stays
        if miss <= (near if finest else 2 * ALLOWED):
            # The fewest nonzeros hold down to eps = 0, and the top of that range resolves best.
            above = min((e for e in self.counts if e > eps), default=eps)
            if finest and above > tuning.EPS_FACTOR**2 * eps and state.floor(task) > UNNOTICED:
                return math.sqrt(eps) * math.sqrt(above)
            return eps
        if (guess := self._guess(eps, state.floor(task))) is not None:
            return guess
        nearest = min(self.counts, key=lambda e: (abs(self.counts[e] - self.k), -e))
        if not finest:
            return eps
        if abs(self.counts[nearest] / self.k - 1) <= ALLOWED:
            return eps if miss <= ALLOWED else nearest
        cause = (
            "Ties, duplicate points and unequal weights or sizes force rows to share their mass."
            if self.counts[nearest] > self.k
            else "The rows have no more pairs: the others are forbidden, or cost more than the "
            "marginals allow, as with max_cost."
        )
        raise Unreachable(
            f"No eps gives neighbors={self.k:g}: the nearest that can be reached is "
            f"{self.counts[nearest]:.4g} nonzeros a row, at eps={nearest * self.unit:.3g}. {cause}",
            state.at.moved,
        )


def goal_of(task: Task) -> FixedEps | EpsSearch:
    return (
        FixedEps(task.eps)
        if task.neighbors is None
        else EpsSearch(task.neighbors, task.cost.spread())
    )


def eps_for_width(task: Task, g: Floats, width: float) -> float:
    """The eps at which the rows, solved against g, have `width` pairs on average."""
    some, count = evenly(task.cost.shape[0]), min(math.ceil(8 * width), task.cost.shape[1])
    ceiling = np.full(len(some), np.inf)
    indptr, columns, gains = task.cost.take(some).best(ceiling, g, count, task.threads)
    entering = [np.zeros(0)]  # the eps at which each next pair enters its row
    for row, (first, last) in zip(some, itertools.pairwise(indptr), strict=True):
        order = first + np.argsort(-gains[first:last])
        measure = np.cumsum(task.columns.reference[columns[order[:-1]]])
        entering.append(np.cumsum(-np.diff(gains[order]) * measure) / task.rows.demand[row])
    ranked = np.sort(np.concatenate(entering))
    ranked = ranked[min(max(round((width - 1) * len(some)), 0), len(ranked) - 1) :]
    return float(ranked[ranked > 0][0]) if ranked.any() else task.cost.spread() or 1.0
