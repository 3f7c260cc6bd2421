"""A transport problem, checked once."""

from __future__ import annotations

from typing import Self

from numpy.typing import ArrayLike

from qotkit import _input
from qotkit._model.answer import Answer
from qotkit._model.dual import dual_gradient, dual_value
from qotkit._model.marginals import Marginals
from qotkit._model.model import Model, Penalty, as_eps
from qotkit._model.records import model_state, model_with
from qotkit._model.run import Callback, Options, run, vanished
from qotkit._model.small import solve_small
from qotkit._runtime.types import Floats, Record
from qotkit._solvers import Method
from qotkit._solvers.goals import Unreachable
from qotkit._solvers.status import ConvergenceWarning, Status
from qotkit._values.arguments import CostMatrix, PointCost, Points, read_matrix, read_points
from qotkit._values.immutable import Facade, unwrap, wrap
from qotkit._values.solution import Solution

Init = Solution | tuple[ArrayLike, ArrayLike]

_advised = _input.with_advice(
    points="qotkit.Problem(x, y, eps, a=a, b=b)",
    matrix="qotkit.Problem.from_cost(M, eps, a=a, b=b)",
)


def start_of(init: Init) -> Answer | tuple[ArrayLike, ArrayLike]:
    return unwrap(init) if isinstance(init, Solution) else init


def solved(given: Problem | Model, options: Options) -> Solution:
    """Solve by the general path, and warn unless the run converged or was stopped."""
    model = given if isinstance(given, Model) else unwrap(given)
    try:
        answer = run(model, options)
    except Unreachable as error:
        raise ValueError(vanished(model, error.moved) or str(error)) from None
    solution = Solution(wrap(Problem, answer.model) if isinstance(given, Model) else given, answer)
    if solution.converged and (message := vanished(model, answer.outcome.at.moved)):
        _input.warn(message)
    if solution.status not in (Status.CONVERGED, Status.STOPPED):
        goal = f" to tol={float(options.tol):g}" if solution.eps else ""
        _input.warn(f"Not converged{goal}. {solution.message}", ConvergenceWarning)
    return solution


class Problem(Facade[Model]):
    """Quadratically regularized transport between weighted points.

    The problem is to minimise ``sum(C * P) + eps / 2 * sum(P**2 / R)`` over plans ``P >= 0`` with
    row sums `a` and column sums `b`, where ``C[i, j] = |x[i] - y[j]|**2 / 2``.

    Parameters
    ----------
    x, y : array_like of shape (n, d) or (n,), sparse array, or Measure
    eps : float
        The strength of the penalty. A smaller one gives a sparser plan, and 0 the exact one.
    a, b : array_like, optional
        Weights with the same total, `mass`. The default is uniform with total 1.
    penalty : {"chi2", "l2"}
        ``R = outer(a, b) / mass`` as in the paper, or ``R = 1`` as in POT and RegOT.
    marginals : KL or Partial, optional
        Let mass stay behind, at a price. The totals of `a` and `b` may then differ.
    cost : str, Metric or callable, optional
        A named metric in place of the quadratic cost; see `Metric`. Or a function that gives
        the cost matrix of two blocks of points.

    Attributes
    ----------
    a, b : ndarray
    eps : float
    shape : tuple of int

    Examples
    --------
    >>> import qotkit
    >>> problem = qotkit.Problem([0, 1], [0, 1], eps=0.125)
    >>> problem.solve().plan.toarray().round(6).tolist()
    [[0.5, 0.0], [0.0, 0.5]]
    """

    a: Floats
    b: Floats
    eps: float
    shape: tuple[int, int]

    @_advised
    def __init__(
        self,
        x: Points,
        y: Points,
        eps: float,
        *,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        penalty: Penalty = "chi2",
        marginals: Marginals = None,
        cost: PointCost = None,
    ) -> None:
        eps = as_eps(eps)
        self.__show__(
            Model.checked(read_points(x, y, a, b, cost)._replace(marginals=marginals), penalty, eps)
        )

    def __show__(self, core: Model) -> None:
        self._set(_core=core, a=core.a, b=core.b, eps=core.eps, shape=core.geometry.shape)

    @classmethod
    @_advised
    def from_cost(
        cls,
        cost: CostMatrix,
        eps: float,
        *,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        penalty: Penalty = "chi2",
        marginals: Marginals = None,
    ) -> Self:
        """The problem for a cost matrix.

        Parameters
        ----------
        cost : array_like or sparse array, shape (n, m)
            In a dense matrix ``+inf`` forbids a pair; a float64 one is referenced, not copied. A
            sparse one allows only its stored entries, stored zeros too.
        eps, a, b, penalty, marginals
            As in `Problem`.

        Returns
        -------
        Problem
        """
        eps = as_eps(eps)
        return wrap(
            cls, Model.checked(read_matrix(cost, a, b)._replace(marginals=marginals), penalty, eps)
        )

    def dual(self, f: ArrayLike, g: ArrayLike) -> float:
        """The paper's Gamma: ``a @ f + b @ g - sum(R * (f + g - C)_+**2) / (2 * eps)``.

        Under `marginals`, their concave terms take the place of the first two. At ``eps=0`` each
        `f` is first lowered until ``f + g <= C``, so the result is still a lower bound.

        Parameters
        ----------
        f, g : array_like of shapes (n,) and (m,)
            Any potentials. Scalars broadcast.

        Returns
        -------
        float
            At most the optimal value, and equal to it at the optimal potentials.
        """
        return dual_value(self._core, f, g)

    def gradient(self, f: ArrayLike, g: ArrayLike) -> tuple[Floats, Floats]:
        """The paper's D Gamma, ``1 - P.sum(1) / a`` and ``1 - P.sum(0) / b``, also at weight 0.

        Under ``penalty="l2"`` it is ``a - P.sum(1)`` and ``b - P.sum(0)``.

        Parameters
        ----------
        f, g : array_like of shapes (n,) and (m,)
            Any potentials. Scalars broadcast.

        Returns
        -------
        tuple of ndarray
            The parts for `f` and for `g`.
        """
        return dual_gradient(self._core, f, g)

    def solve(
        self,
        *,
        method: Method = "auto",
        tol: float = 1e-8,
        max_iter: int | None = None,
        init: Init | None = None,
        threads: int | None = None,
        progress: bool = False,
        callback: Callback | None = None,
    ) -> Solution:
        """Solve the problem.

        Parameters
        ----------
        method, tol, max_iter, init, threads, progress, callback
            As in `qotkit.solve`.

        Returns
        -------
        Solution
        """
        start = None if init is None else start_of(init)
        options = Options(None, method, tol, max_iter, start, threads, progress, callback)
        if (answer := solve_small([self._core], options)[0]) is not None:
            return Solution(self, answer)
        self._core.geometry.recheck()
        return solved(self, options)

    def __getstate__(self) -> Record:
        return model_state(self._core)

    def __setstate__(self, state: Record) -> None:
        self.__show__(model_with(state))

    def __repr__(self) -> str:
        (n, m), model = self.shape, self._core
        marginals = f", marginals={model.marginals}" if model.marginals else ""
        return (
            f"Problem({n} x {m}, {model.geometry}, eps={self.eps:.6g}, "
            f"penalty={model.penalty!r}{marginals})"
        )
