"""From the options of a solve to its answer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qotkit import _input
from qotkit._model.answer import Answer
from qotkit._model.marginals import KL
from qotkit._model.model import Model, as_threads
from qotkit._model.outcome import Outcome, outcome_of
from qotkit._model.whole import counted
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import Floats
from qotkit._solvers import (
    FirstOrder,
    GradientDescent,
    Iterate,
    Method,
    Neighbors,
    Settings,
    Start,
    Task,
    solve,
)
from qotkit._solvers.status import Status

METHODS = "auto", "newton", "gradient_descent"
VANISHED = 1e-6  # under KL, a share of the mass so small that the user cannot have meant it


class Iteration(NamedTuple):
    """What a callback is told after an iteration."""

    f: Floats
    g: Floats
    n_iter: int
    marginal_error: float


Callback = Callable[[Iteration], object]
Init = Answer | tuple[ArrayLike, ArrayLike]


class Options(NamedTuple):
    """The options of `qotkit.solve`, as the user gave them."""

    neighbors: float | None = None
    method: Method = "auto"
    tol: float = 1e-8
    max_iter: int | None = None
    init: Init | None = None
    threads: int | None = None
    progress: bool = False
    callback: Callback | None = None


def _as_method(method: object) -> Method:
    if isinstance(method, FirstOrder):
        return method
    if not isinstance(method, str) or method not in METHODS:
        choices = ", ".join(map(repr, METHODS))
        raise ValueError(
            f"method must be {choices} or a qotkit.GradientDescent(), AcceleratedGradient() or "
            f"CoordinateAscent(), not {_input.shown(method)}."
        )
    return GradientDescent() if method == "gradient_descent" else method


def _named(method: FirstOrder) -> str:
    return "Gradient descent" if isinstance(method, GradientDescent) else type(method).__name__


def as_start(model: Model, init: Init) -> Start:
    frame, (n, m) = model.frame, model.geometry.shape
    if isinstance(init, Answer):
        if (shape := init.model.geometry.shape) != (n, m):
            raise ValueError(f"init has shape {shape}, but the problem has {(n, m)}.")
        # Between centred potentials, the shifts cancel before they can cost digits.
        other, at = init.model.frame, init.outcome.at
        f = ((other.row_shift - frame.row_shift) + at.f * other.unit) / frame.unit
        g = ((other.col_shift - frame.col_shift) + at.g * other.unit) / frame.unit
        known = init.outcome.start._replace(eps=at.eps * other.eps_unit / frame.eps_unit)
        known = known if other.unit == frame.unit else known._replace(own=None)
        if model.marginals is None:
            return known._replace(f=f, g=g, lift=0.0)
        # The terms are not indifferent to (f - c, g + c), so the two frames must agree on c.
        same = frame.to_user(f, g, at.lift)
        if np.array_equal(same[0], init.outcome.f) and np.array_equal(same[1], init.outcome.g):
            return known._replace(f=f, g=g)
        f, g, lift = frame.to_start(init.outcome.f, init.outcome.g)
        return known._replace(f=f, g=g, lift=lift)
    try:
        first, second = init
    except (TypeError, ValueError):
        raise TypeError("init must be a Solution or a pair (f, g).") from None
    f, g = _input.as_potential("init[0]", first, n), _input.as_potential("init[1]", second, m)
    return Start(*frame.to_start(f, g))


def _as_neighbors(model: Model, neighbors: float, method: Method) -> Neighbors:
    k = _input.as_number("neighbors", neighbors)
    if isinstance(method, FirstOrder):
        raise ValueError(f"{_named(method)} runs at a fixed eps, so give it eps, not neighbors.")
    rows, columns = np.count_nonzero(model.a), np.count_nonzero(model.b)
    least, most = float(max(rows, columns) / rows), columns
    if model.marginals is not None:  # any number of points may stay out of the plan
        least = 1
    if not least / 1.1 <= k <= most:
        raise ValueError(
            f"No eps gives neighbors={k:g}: with {rows} and {columns} points of positive weight, "
            f"a row has between {least:.6g} and {most:.6g} nonzeros on average."
        )
    return Neighbors(k, int(rows), model.frame.eps_unit)


def vanished(model: Model, moved: float) -> str | None:
    """What to tell the user if next to no mass moves under KL."""
    frame, kl = model.frame, model.marginals
    share = moved * frame.mass / float(min(model.a.sum(), model.b.sum()))
    if not (isinstance(kl, KL) and share < VANISHED):
        return None
    typical = (
        frame.cost.spread() * frame.unit + np.median(frame.row_shift) + np.median(frame.col_shift)
    )
    rho = f"rho={kl.rho_a:g}" if kl.rho_a == kl.rho_b else f"rho_a={kl.rho_a:g}, rho_b={kl.rho_b:g}"
    return (
        f"Only {share:.1e} of the mass moves under KL with {rho}, since the typical cost is "
        f"{typical:.3g}. rho is in the units of the cost: raise it, or scale the costs down."
    )


def _attempts(
    model: Model, task: Task, settings: Settings, start: Start | None, callback: Callback | None
) -> tuple[Model, Outcome]:
    """Solve, and go on if a start has cost the answer digits, or `tol` leaves its value open."""
    frame, history, tol = model.frame, np.empty((0, 4)), settings.tol

    def report(count: int, at: Iterate) -> object:
        f, g = frame.to_user(at.f, at.g, at.lift)
        return callback and callback(Iteration(f, g, len(history) + count, at.error))

    def attempt(start: Start | None, aim: float) -> tuple[Model, Outcome]:
        nonlocal history
        left = None if settings.max_iter is None else settings.max_iter - len(history)
        found = solve(
            task, settings._replace(tol=aim, max_iter=left, callback=callback and report), start
        )
        history = np.concatenate([history, found.history])
        found = (
            found._replace(history=history)
            if task.exact
            else found.amended(tol=tol)._replace(history=history)
        )
        solved = model.with_eps(found.at.eps * frame.eps_unit) if task.neighbors else model
        return solved, outcome_of(solved, found, task.threads)

    def is_open(outcome: Outcome) -> bool:
        spent = settings.max_iter is not None and len(history) >= settings.max_iter
        return (
            outcome.status is Status.PRECISION_LIMIT
            and isinstance(settings.method, str)
            and not spent
        )

    result = attempt(start, tol)
    if start is not None and is_open(result[1]):
        result = attempt(None, tol)
    if is_open(result[1]) and not task.exact and result[1].at.error <= tol:
        result = attempt(result[1].start, tol**2)
    return result


def run(model: Model, options: Options) -> Answer:
    """Check the options and solve. It raises `Unreachable` if the search for an eps fails."""
    neighbors, method, tol, max_iter, init, threads, progress, callback = options
    frame, (n, m) = model.frame, model.geometry.shape
    method, tol = _as_method(method), _input.as_number("tol", tol, zero=True)
    threads = as_threads(threads)
    max_iter = None if max_iter is None else _input.as_count("max_iter", max_iter, 0)
    start = None if init is None else as_start(model, init)
    if isinstance(method, FirstOrder):
        model.require_exact_marginals(_named(method))
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable, not {_input.shown(callback)}.")

    if model.eps == 0 and method != "auto":
        model.require_penalty(f"method={options.method!r}")
    task = frame.task(thread_count(threads))
    if neighbors is None:
        task = replace(task, eps=model.solver_eps)
    else:
        task = replace(task, neighbors=_as_neighbors(model, neighbors, method))
    balance = (1, 1) if model.penalty == "chi2" else (2 * m / (n + m), 2 * n / (n + m))
    settings = Settings(method, tol, max_iter, progress, None, balance)
    if task.exact:
        task = counted(task, model.a, model.b, model.marginals, frame.mass)
    return Answer(*_attempts(model, task, settings, start, callback), threads)
