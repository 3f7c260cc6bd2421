"""The answer: potentials, and all that follows from them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from qotkit import _input
from qotkit._archive import Path
from qotkit._direction import Direction
from qotkit._immutable import Immutable
from qotkit._outcome import History, Outcome, outcome_of
from qotkit._plan import build_plan
from qotkit._save import save
from qotkit._sensitivity import Gradients, gradients, standard_error
from qotkit._solvers import Iterate, Run
from qotkit._solvers.task import judge
from qotkit._status import Status
from qotkit._threads import thread_count
from qotkit._types import Floats

if TYPE_CHECKING:
    from qotkit._problem import Problem

DRIFT = 1e-6  # a change of the marginals that another machine's rounding does not explain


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
    _outcome: Outcome
    _at: Iterate
    _threads: int | None
    _plan: csr_array | None = None

    def __init__(self, problem: Problem, run: Run, threads: int | None) -> None:
        self._hold(problem, outcome_of(problem, run), threads)

    def _hold(self, problem: Problem, outcome: Outcome, threads: int | None) -> None:
        for array in (outcome.f, outcome.g, *vars(outcome.history).values()):
            _input.frozen(array)
        self._set(
            problem=problem,
            f=outcome.f,
            g=outcome.g,
            value=outcome.value,
            transport_cost=outcome.transport_cost,
            marginal_error=outcome.at.error,
            converged=outcome.status is Status.CONVERGED,
            status=outcome.status,
            message=outcome.message,
            eps=problem.eps,
            n_iter=len(outcome.history.eps),
            history=outcome.history,
            _outcome=outcome,
            _at=outcome.at,
            _threads=threads,
        )

    @property
    def plan(self) -> csr_array:
        """The plan, built on first use, with sorted indices and no stored zeros.

        Every use gives the same array, so take ``plan.copy()`` before changing it in place.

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

    def _cost_has_changed(self) -> bool:
        at, task = self._at, self.problem._frame.task(thread_count(self._threads))
        with np.errstate(all="ignore"):  # the sums of a diverged run may overflow
            now = judge(task, at.eps, at.f, at.g)
            rows, columns = now.row_excess - at.row_excess, now.col_excess - at.col_excess
            drift = np.abs(rows).sum() + np.abs(columns).sum()
        return at.error < np.inf and not drift <= DRIFT * (1 + at.error)

    def _require_same_matrix(self) -> None:
        if isinstance(self.problem._matrix, np.ndarray) and self._cost_has_changed():
            raise RuntimeError(
                "The cost matrix has changed since the solve, so the potentials no longer fit it. "
                "A float64 matrix is referenced, not copied: solve again, or pass cost.copy()."
            )

    def _direction(self, *, inverse: bool) -> Direction:
        self._require_same_matrix()
        name = "_backward" if inverse else "_forward"
        direction: Direction | None = vars(self).get(name)
        if direction is None:
            direction = Direction(self, inverse, thread_count(self._threads))
            self._set(**{name: direction})
        return direction

    def transport(self, points: ArrayLike | None = None, values: ArrayLike | None = None) -> Floats:
        """The mean of `values` over where each source point is sent, without building the plan.

        Parameters
        ----------
        points : array_like of shape (k, d), or (k,) in one dimension, optional
            New source points; the default is `x`. They need the "chi2" penalty and a cost between
            points. With those a point of weight 0 is mapped as a new one, and otherwise to NaN.
        values : array_like, shape (m, ...), optional
            One row for each target point. The default is `y`.

        Returns
        -------
        ndarray, shape (k, ...)

        Examples
        --------
        >>> import qotkit
        >>> solution = qotkit.solve([0, 1], [10, 11], eps=0.01)
        >>> solution.transport([-0.2, 1.2]).round(6).tolist()
        [10.0, 11.0]
        """
        return self._direction(inverse=False).transport(points, values, thread_count(self._threads))

    def inverse_transport(
        self, points: ArrayLike | None = None, values: ArrayLike | None = None
    ) -> Floats:
        """As `transport`, from target to source: the defaults are `y` and `x`."""
        return self._direction(inverse=True).transport(points, values, thread_count(self._threads))

    def f_at(self, points: ArrayLike) -> Floats:
        """The potential `f` at any points, of shape (k, d), or (k,) in one dimension.

        It is the root t of ``sum(b / mass * (t + g - c(point, y))_+) = eps``, and infinite where a
        cost function forbids every pair. It needs the "chi2" penalty and a cost between points.
        """
        return self._direction(inverse=False).potential_at(points, thread_count(self._threads))

    def g_at(self, points: ArrayLike) -> Floats:
        """The potential `g` at any points, as `f_at` gives `f`."""
        return self._direction(inverse=True).potential_at(points, thread_count(self._threads))

    def gradients(self) -> Gradients:
        """The gradients of `value`, without building the plan.

        Returns
        -------
        gradients
            Its attributes `x`, `y`, `a` and `b` are shaped like those inputs. `x` and `y` are None
            without the quadratic cost. `a` and `b` hold along any change that keeps the two totals
            equal. At a weight of 0 they are one-sided. Where the support falls into several pieces,
            `value` can have a kink in the weights, and they are one of its subgradients.

        Examples
        --------
        >>> import qotkit
        >>> qotkit.solve([0, 1], [2, 3], eps=0.01).gradients().x.round(6).tolist()
        [-1.0, -1.0]
        """
        return gradients(self, thread_count(self._threads))

    def standard_error(self) -> float:
        """The standard error of `value`, where `x` and `y` are independent samples.

        It estimates the spread of `value` over fresh samples of the same sizes, at the same `eps`.
        It does not include the bias against the value between the two populations.

        Raises
        ------
        ValueError
            If the weights are not uniform, a side has one point, or `x` and `y` are the same.
        """
        return standard_error(self, thread_count(self._threads))

    def save(self, path: Path) -> None:
        """Write the solution and its problem as one ``.npz`` file at exactly `path`.

        A failure leaves an earlier file whole. `qotkit.load` reads the file, and needs a `cost`
        function again if there was one.
        """
        self._require_same_matrix()
        save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.problem, self._outcome, self._threads)

    def __repr__(self) -> str:
        n, m = self.problem.shape
        return (
            f"Solution({n} x {m}, eps={self.eps:.6g}, {self.status.name}, value={self.value:.8g}, "
            f"marginal_error={self.marginal_error:.1e}, n_iter={self.n_iter})"
        )


def restore(problem: Problem, outcome: Outcome, threads: int | None) -> Solution:
    """The solution with an outcome that was found elsewhere."""
    solution = Solution.__new__(Solution)
    solution._hold(problem, outcome, threads)
    return solution
