"""The answer: potentials, and all that follows from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qotkit import _input
from qotkit._immutable import Immutable
from qotkit._kernels import graph
from qotkit._plan import build_plan
from qotkit._solvers import Iterate, Run
from qotkit._status import Status
from qotkit._threads import thread_count
from qotkit._types import Floats

if TYPE_CHECKING:
    from qotkit._problem import Problem


@dataclass(frozen=True)
class History:
    """Arrays with one entry for each iteration, read as attributes or by name.

    `delta` is the length of the iteration's step, the paper's Delta_n. The others describe the
    potentials after it, at that iteration's `eps`.
    """

    eps: Floats
    marginal_error: Floats
    dual: Floats
    delta: Floats

    def __getitem__(self, name: str) -> Floats:
        values: Floats = vars(self)[name]
        return values


class Solution(Immutable):
    """The result of a solve. Only `plan` takes memory in proportion to the support.

    Attributes
    ----------
    f, g : ndarray
        The potentials, with ``a @ f == b @ g``. They are finite also where a weight is 0.
    value : float
        The optimal value with its penalty, taken from the dual.
    transport_cost : float
        ``sum(C * plan)``.
    marginal_error : float
        The L1 error of the plan's row and column sums over the mass, from all pairs.
    converged : bool
    status : Status
    message : str
        What happened, and what to try.
    eps : float
    n_iter : int
    problem : Problem
    history
        The arrays `eps`, `marginal_error`, `dual` and `delta`, with one entry an iteration.
    """

    problem: Problem
    f: Floats
    g: Floats
    value: float
    transport_cost: float
    marginal_error: float
    converged: bool
    status: Status
    message: str
    eps: float
    n_iter: int
    history: History
    _run: Run
    _at: Iterate  # in the solvers' coordinates, where slack loses no digits to a shift
    _threads: int | None
    _plan: csr_array | None = None

    def __init__(self, problem: Problem, run: Run, threads: int | None) -> None:
        frame, at, n_iter = problem._frame, run.at, len(run.history)
        f, g = frame.to_user(at.f, at.g)
        value = float(frame.value(at.dual))
        # sum(C * P) = sum((f + g - slack) * P), and sum(slack * P) is twice the penalty.
        surplus = graph.dot(at.row_excess, f) + graph.dot(at.col_excess, g)
        eps, errors, duals, deltas = run.history.T
        columns = eps * frame.eps_unit, errors.copy(), frame.value(duals), deltas * frame.unit
        columns[0][eps == problem._solver_eps] = problem.eps
        self._set(
            problem=problem,
            f=_input.frozen(f),
            g=_input.frozen(g),
            value=value,
            transport_cost=value + frame.mass * (surplus - at.penalty * frame.unit),
            marginal_error=at.error,
            converged=run.status is Status.CONVERGED,
            status=run.status,
            message=f"{run.status.value} It ended at {at.error:.2e} after {n_iter} iterations.",
            eps=problem.eps,
            n_iter=n_iter,
            history=History(*map(_input.frozen, columns)),
            _run=run,
            _at=at,
            _threads=threads,
        )

    @property
    def plan(self) -> csr_array:
        """The plan, built on first use, with sorted indices and no stored zeros.

        Raises
        ------
        MemoryError
            If it would not fit in the memory at hand.
        RuntimeError
            If the cost matrix has changed since the solve.
        """
        plan = self._plan
        if plan is None:
            plan = build_plan(self.problem._frame, self._at, thread_count(self._threads))
            self._set(_plan=plan)
        return plan

    def transport(self, points: ArrayLike | None = None, values: ArrayLike | None = None) -> Floats:
        """The mean of `values` over where each source point is sent, without building the plan.

        Parameters
        ----------
        values : array_like, shape (m, ...), optional
            One row for each target point. The default is `y`.
        """
        problem, frame = self.problem, self.problem._frame
        if values is None and problem._y is None:
            raise ValueError("A problem given by a cost matrix has no y, so pass values.")
        array = _input.real_array("values", problem._y if values is None else values)
        if array.shape[:1] != problem.shape[1:]:
            raise ValueError(
                f"values has shape {array.shape}, but it needs {problem.shape[1]} rows."
            )
        threads, at = thread_count(self._threads), self._at
        flat = array.reshape(len(array), -1)
        means = frame.pairs(threads).average(at.f, at.g, frame.columns.reference, flat, threads)
        if problem._penalty != "chi2" or problem._x is None:
            means[problem.a == 0] = np.nan
        return means.reshape(-1, *array.shape[1:])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self._run, self._threads)

    def __repr__(self) -> str:
        n, m = self.problem.shape
        return (
            f"Solution({n} x {m}, eps={self.eps:.6g}, {self.status.name}, value={self.value:.8g}, "
            f"marginal_error={self.marginal_error:.1e}, n_iter={self.n_iter})"
        )
