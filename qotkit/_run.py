"""From the options of a solve to its Solution."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qotkit import _input
from qotkit._solution import Solution
from qotkit._solvers import FixedEps, Goal, GradientDescent, Iterate, Method, Neighbors, drive
from qotkit._status import ConvergenceWarning, Status
from qotkit._threads import thread_count
from qotkit._types import Floats

if TYPE_CHECKING:
    from qotkit._problem import Problem

METHODS = "auto", "newton", "gradient_descent"
MOST_THREADS = 256  # each has column sums of its own, so more would only cost memory


class Iteration(NamedTuple):
    """What a callback is told after an iteration."""

    f: Floats
    g: Floats
    n_iter: int
    marginal_error: float


Callback = Callable[[Iteration], object]
Init = Solution | tuple[ArrayLike, ArrayLike]


def _as_method(method: object) -> Method:
    if isinstance(method, GradientDescent):
        return method
    if not isinstance(method, str) or method not in METHODS:
        choices = ", ".join(map(repr, METHODS))
        raise ValueError(f"method must be {choices} or a qotkit.GradientDescent, not {method!r}.")
    return GradientDescent() if method == "gradient_descent" else method


def as_start(problem: Problem, init: Init) -> tuple[Floats, Floats]:
    frame, (n, m) = problem._frame, problem.shape
    if isinstance(init, Solution):
        if init.problem.shape != (n, m):
            raise ValueError(f"init has shape {init.problem.shape}, but the problem has {(n, m)}.")
        # Between centred potentials, the shifts cancel before they can cost digits.
        other = init.problem._frame
        f = (other.row_shift - frame.row_shift) + init._at.f * other.unit
        g = (other.col_shift - frame.col_shift) + init._at.g * other.unit
        return f / frame.unit, g / frame.unit
    try:
        first, second = init
    except (TypeError, ValueError):
        raise TypeError("init must be a Solution or a pair (f, g).") from None
    f, g = _input.as_potential("init[0]", first, n), _input.as_potential("init[1]", second, m)
    return frame.to_solver(f, g)


def _neighbors_goal(problem: Problem, neighbors: float, method: Method) -> Neighbors:
    k, n = _input.as_number("neighbors", neighbors), problem.shape[0]
    if isinstance(method, GradientDescent):
        raise ValueError("Gradient descent runs at a fixed eps, so give it eps, not neighbors.")
    rows, columns = np.count_nonzero(problem.a), np.count_nonzero(problem.b)
    least, most = max(rows, columns) / n, rows * columns / n
    if not least / 1.1 <= k <= most:
        raise ValueError(
            f"No eps gives neighbors={k:g}: with {rows} and {columns} points of positive weight, "
            f"a row has between {least:.6g} and {most:.6g} nonzeros on average."
        )
    return Neighbors(k, n, problem._frame.eps_unit)


def run(
    problem: Problem,
    neighbors: float | None,
    method: Method,
    tol: float,
    max_iter: int | None,
    init: Init | None,
    threads: int | None,
    progress: bool,
    callback: Callback | None,
) -> Solution:
    """Check the options and solve. A warning points at the caller's caller."""
    frame, (n, m) = problem._frame, problem.shape
    method, tol = _as_method(method), _input.as_number("tol", tol, zero=True)
    if threads is not None:
        threads = min(_input.as_count("threads", threads, 1), MOST_THREADS)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable, not {callback!r}.")
    goal: Goal = FixedEps(problem._solver_eps)
    if neighbors is not None:
        goal = _neighbors_goal(problem, neighbors, method)

    def report(count: int, at: Iterate) -> object:
        return callback and callback(Iteration(*frame.to_user(at.f, at.g), count, at.error))

    result = drive(
        frame.task(thread_count(threads)),
        goal,
        method,
        tol=tol,
        max_iter=None if max_iter is None else _input.as_count("max_iter", max_iter, 0),
        init=None if init is None else as_start(problem, init),
        balance=(1, 1) if problem._penalty == "chi2" else (2 * m / (n + m), 2 * n / (n + m)),
        progress=progress,
        callback=None if callback is None else report,
    )
    if neighbors is not None:
        problem = problem._with_eps(result.at.eps * frame.eps_unit)
    solution = Solution(problem, result, threads)
    if result.status not in (Status.CONVERGED, Status.STOPPED):
        warnings.warn(f"Not converged to tol={tol:g}. {solution.message}", ConvergenceWarning, 3)
    return solution
