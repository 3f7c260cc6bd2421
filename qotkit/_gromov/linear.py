"""The calls of the linear solver: the compiled one for small problems, and the general one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qotkit._gromov.margins import Margins
from qotkit._kernels import small
from qotkit._model.answer import Answer
from qotkit._model.geometry import of_matrix, of_points
from qotkit._model.marginals import Partial
from qotkit._model.model import Given, Model
from qotkit._model.run import Init, Options, run
from qotkit._model.small import MATCHED, POTENTIAL, plan_at
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import Floats, Int64s
from qotkit._solvers.status import Status

SMALL_PAIRS, ASSIGNMENT_PAIRS = small.LIMITS["simplex"], small.LIMITS["assignment"]
INNER_TOL = 1e-10  # the marginal error of a regularized plan, which blurs the gap by as much
USUAL_TOL = 1e-8  # that of `solve`, which will do where float64 cannot reach the other


def is_small(n: int, m: int) -> bool:
    return n * m <= SMALL_PAIRS and n + m <= small.LIMITS["points"]


def is_compiled(margins: Margins, eps: float | None) -> bool:
    """Whether the compiled call takes the problem, which then wants a matrix."""
    (a, b, mass), n, m = margins, len(margins.a), len(margins.b)
    if eps != 0:
        return eps is not None and mass is None and is_small(n, m)
    if is_small(n, m):
        return True
    square = mass is None and n == m and n * m <= ASSIGNMENT_PAIRS
    return square and bool((a == a[0]).all() and (b == b[0]).all())


class Cost(NamedTuple):
    """A matrix; or two clouds under the default cost, with the row and column terms they lack."""

    entries: Floats | tuple[Floats, Floats]
    offsets: tuple[Floats, Floats] | None = None


class Step(NamedTuple):
    """The solution of a linear problem. `f` and `g` are for the cost with its offsets."""

    plan: csr_array
    f: Floats
    g: Floats
    eps: float
    fault: tuple[Status, str] | None = None  # why the plan is not optimal
    answer: Answer | None = None
    on_points: bool = False


def _warm(last: Step | None, cost: Cost) -> Init | None:
    if last is None:
        return None
    if last.answer is not None and last.on_points == (cost.offsets is not None):
        return last.answer
    rows, columns = cost.offsets or (0.0, 0.0)
    return last.f - rows, last.g - columns


def _general(
    cost: Cost, margins: Margins, eps: float | None, last: Step | None, neighbors: float | None
) -> Step:
    entries, (a, b, mass), threads = cost.entries, margins, thread_count()
    geometry = of_points(*entries, None) if isinstance(entries, tuple) else of_matrix(entries)
    given = Given(geometry, a, b, marginals=None if mass is None else Partial(mass=mass))
    options = Options(neighbors, tol=INNER_TOL, init=_warm(last, cost), threads=threads)
    answer = run(Model.checked(given, "chi2", eps, threads), options)
    outcome, (rows, columns) = answer.outcome, cost.offsets or (0.0, 0.0)
    rounded = (
        outcome.status is Status.PRECISION_LIMIT and eps != 0 and outcome.at.error <= USUAL_TOL
    )
    solved = outcome.status is Status.CONVERGED or rounded
    fault = None if solved else (outcome.status, outcome.message)
    f, g, on_points = outcome.f + rows, outcome.g + columns, cost.offsets is not None
    return Step(answer.plan(), f, g, answer.model.eps or 0.0, fault, answer, on_points)


def _compiled(costs: Floats, margins: Margins, eps: float) -> tuple[Int64s, Floats, Floats]:
    """The plans of a stack, as places in it and amounts; and potentials, NaN where it gave up."""
    (a, b, mass), (count, n, m) = margins, costs.shape
    if mass is None:
        rows, columns = (each[None].repeat(count, axis=0) for each in (a, b))
        options = np.full(count, eps), False, INNER_TOL, MATCHED
        stack = small.Stack(np.ascontiguousarray(costs), None, None, rows, columns, *options)
        small.solve([stack], thread_count() if count > 1 else 1)
        potentials = stack.vectors()[:, POTENTIAL]
        potentials[np.isnan(stack.numbers()[:, 0])] = np.nan
        return *stack.flows(), potentials
    # A point on each side takes what the other side leaves behind, and never from its fellow.
    padded = np.zeros((count, n + 1, m + 1))
    padded[:, :n, :m] = costs - costs.min(axis=(1, 2), keepdims=True)
    padded[:, n, m] = padded.max() or 1
    whole = Margins(np.append(a, max(b.sum() - mass, 0)), np.append(b, max(a.sum() - mass, 0)))
    places, amounts, potentials = _compiled(padded, whole, 0.0)
    k, i, j = np.unravel_index(places, padded.shape)
    real = (i < n) & (j < m)
    return ((k * n + i) * m + j)[real], amounts[real], np.delete(potentials[:, :-1], n, axis=1)


def solve(
    cost: Cost,
    margins: Margins,
    eps: float | None,
    last: Step | None,
    neighbors: float | None = None,
) -> Step:
    """The best plan for a cost, found from the `last` one."""
    matrix, n, m = cost.entries, len(margins.a), len(margins.b)
    if eps is not None and isinstance(matrix, np.ndarray) and is_compiled(margins, eps):
        places, amounts, (potentials,) = _compiled(matrix[None], margins, eps)
        if not np.isnan(potentials[0]):
            return Step(plan_at(places, amounts, n, m), potentials[:n], potentials[n:], eps)
    return _general(cost, margins, eps, last, neighbors)


def solve_all(costs: Floats, margins: Margins) -> Floats:
    """The exact plans of a stack of small matrices, as a stack."""
    plans, (places, amounts, potentials) = np.zeros(costs.shape), _compiled(costs, margins, 0.0)
    plans.put(places, amounts)
    for k in np.flatnonzero(np.isnan(potentials[:, 0])):
        plans[k] = _general(Cost(costs[k]), margins, 0.0, None, None).plan.toarray()
    return plans
