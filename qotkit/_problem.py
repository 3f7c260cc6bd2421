"""A transport problem, checked once."""

from __future__ import annotations

import functools
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qotkit import _input
from qotkit._cost_function import CheckedEntries, CostFunction, centre_function
from qotkit._costs import Centred, Integrals, centre_matrix, centre_points, centre_sparse
from qotkit._costs.base import Weight
from qotkit._feasibility import has_plan_below, require_plan
from qotkit._frame import Centring, Frame
from qotkit._immutable import Immutable
from qotkit._kernels import graph
from qotkit._measure import Measure
from qotkit._run import Callback, Init, run
from qotkit._solution import Solution
from qotkit._solvers import Method
from qotkit._threads import thread_count
from qotkit._types import Floats

Penalty = Literal["chi2", "l2"]
CostMatrix = ArrayLike | sparse.sparray | sparse.spmatrix


def _weighted_points(
    name: str, points: ArrayLike | Measure, weights_name: str, weights: ArrayLike | None
) -> tuple[Floats, Floats]:
    if not isinstance(points, Measure):
        array = _input.as_points(name, points)
        return array, _input.as_weights(weights_name, weights, len(array), f"points of {name}")
    if weights is not None:
        raise ValueError(
            f"{name} is a Measure with weights of its own, so leave out {weights_name}."
        )
    return points.points, points.weights


def as_rows(points: Floats) -> Floats:
    """Points as (n, d), where the user may have given (n,)."""
    return points.reshape(len(points), -1)


class Problem(Immutable):
    """Quadratically regularized transport between weighted points.

    The problem is to minimise ``sum(C * P) + eps / 2 * sum(P**2 / R)`` over plans ``P >= 0`` with
    row sums `a` and column sums `b`, where ``C[i, j] = |x[i] - y[j]|**2 / 2``.

    Parameters
    ----------
    x, y : array_like of shape (n, d) or (n,), or Measure
    eps : float
        The strength of the penalty. A smaller one gives a sparser plan.
    a, b : array_like, optional
        Weights with the same total, `mass`. The default is uniform with total 1.
    penalty : {"chi2", "l2"}
        ``R = outer(a, b) / mass`` as in the paper, or ``R = 1`` as in POT and RegOT.
    cost : callable, optional
        Gives the cost matrix of two blocks of points, in place of the quadratic cost.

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
    _penalty: Penalty
    _frame: Frame
    # The cost as given: points, shaped as they were, with or without a function; or a matrix.
    _x: Floats | None = None
    _y: Floats | None = None
    _function: CostFunction | None = None
    _matrix: Floats | sparse.csr_array | None = None

    def __init__(
        self,
        x: ArrayLike | Measure,
        y: ArrayLike | Measure,
        eps: float,
        *,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        penalty: Penalty = "chi2",
        cost: CostFunction | None = None,
    ) -> None:
        self._read_points(x, y, _input.as_number("eps", eps), a, b, penalty, cost)

    @classmethod
    def from_cost(
        cls,
        cost: CostMatrix,
        eps: float,
        *,
        a: ArrayLike | None = None,
        b: ArrayLike | None = None,
        penalty: Penalty = "chi2",
    ) -> Self:
        """The problem for a cost matrix.

        In a dense matrix ``+inf`` forbids a pair; a float64 one is referenced, not copied. A
        `scipy.sparse` one allows only its stored entries, stored zeros too.
        """
        return cls.__new__(cls)._read_matrix(cost, _input.as_number("eps", eps), a, b, penalty)

    # The readers take eps=0 for a problem whose eps `neighbors` is to choose.

    def _read_points(
        self,
        x: ArrayLike | Measure,
        y: ArrayLike | Measure,
        eps: float,
        a: ArrayLike | None,
        b: ArrayLike | None,
        penalty: Penalty,
        cost: CostFunction | None,
    ) -> Self:
        x, a = _weighted_points("x", x, "a", a)
        y, b = _weighted_points("y", y, "b", b)
        if x.size // len(x) != y.size // len(y):
            raise ValueError(
                f"x has shape {x.shape} and y has shape {y.shape}, but their points must have the "
                "same dimension."
            )
        self._set(_x=x, _y=y, _function=cost)
        centre: Centring
        if cost is None:
            centre = functools.partial(centre_points, as_rows(x), as_rows(y))
        elif callable(cost):
            centre = functools.partial(
                centre_function, CheckedEntries(cost, as_rows(x), as_rows(y))
            )
        else:
            raise TypeError(
                "cost must be a function of two blocks of points, such as "
                f"scipy.spatial.distance.cdist, but it is of type {type(cost).__name__}. For a "
                "cost matrix, use qotkit.solve_cost or Problem.from_cost."
            )
        return self._finish(centre, eps, a, b, penalty)

    def _read_matrix(
        self,
        cost: CostMatrix,
        eps: float,
        a: ArrayLike | None,
        b: ArrayLike | None,
        penalty: Penalty,
    ) -> Self:
        matrix: Floats | sparse.csr_array
        if sparse.issparse(cost):
            matrix = _input.as_sparse_cost(cost)
        else:
            matrix, minima = _input.as_dense_cost(cost)

        def centre(a: Floats, b: Floats, eps: float) -> Centred:
            suffices = functools.partial(has_plan_below, a, b)
            if isinstance(matrix, sparse.csr_array):
                require_plan(matrix, a, b)
                return centre_sparse(matrix, eps, suffices)
            if forbids := bool(matrix.max() == np.inf):
                require_plan(matrix, a, b)
            return centre_matrix(matrix, minima, eps, forbids, suffices)

        a = _input.as_weights("a", a, matrix.shape[0], "rows of cost")
        b = _input.as_weights("b", b, matrix.shape[1], "columns of cost")
        self._set(_matrix=matrix)
        return self._finish(centre, eps, a, b, penalty)

    def _finish(self, centre: Centring, eps: float, a: Floats, b: Floats, penalty: Penalty) -> Self:
        if not isinstance(penalty, str) or penalty not in ("chi2", "l2"):
            raise ValueError(f"penalty must be 'chi2' or 'l2', not {penalty!r}.")
        b = _input.match_totals(a, b)
        frame = Frame(centre, a, b, penalty, eps)
        self._set(a=a, b=b, eps=eps, shape=(len(a), len(b)), _penalty=penalty, _frame=frame)
        return self

    def _with_eps(self, eps: float) -> Self:
        problem = type(self).__new__(type(self))
        problem._set(**{**vars(self), "eps": eps})
        return problem

    @property
    def _solver_eps(self) -> float:
        return self.eps / self._frame.eps_unit

    def _integrate(
        self, weight: Weight, f: ArrayLike, g: ArrayLike
    ) -> tuple[Floats, Floats, Integrals]:
        frame, threads = self._frame, thread_count()
        f, g = frame.to_solver(
            _input.as_potential("f", f, self.shape[0]), _input.as_potential("g", g, self.shape[1])
        )
        u, v = frame.rows.reference, frame.columns.reference
        return f, g, frame.pairs(threads).integrate(weight, f, g, u, v, threads)

    def dual(self, f: ArrayLike, g: ArrayLike) -> float:
        """The paper's Gamma: ``a @ f + b @ g - sum(R * (f + g - C)_+**2) / (2 * eps)``."""
        f, g, sums = self._integrate("ramp_and_square", f, g)
        rows, columns = self._frame.rows, self._frame.columns
        penalty = graph.dot(rows.reference, sums.squares) / (2 * self._solver_eps)
        return float(
            self._frame.value(graph.dot(rows.mass, f) + graph.dot(columns.mass, g) - penalty)
        )

    def gradient(self, f: ArrayLike, g: ArrayLike) -> tuple[Floats, Floats]:
        """The paper's D Gamma, ``1 - P.sum(1) / a`` and ``1 - P.sum(0) / b``, also at weight 0.

        Under ``penalty="l2"`` it is ``a - P.sum(1)`` and ``b - P.sum(0)``.
        """
        _, _, sums = self._integrate("ramp", f, g)
        rows, columns = sums.rows / self._solver_eps, sums.columns / self._solver_eps
        if self._penalty == "chi2":
            return 1 - rows, 1 - columns
        mass, (n, m) = self._frame.mass, self.shape
        return self.a - mass / n * rows, self.b - mass / m * columns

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
        """Solve the problem. The options are those of `qotkit.solve`."""
        if isinstance(self._matrix, np.ndarray):  # it is only referenced, and may have changed
            _input.as_dense_cost(self._matrix)
        return run(self, None, method, tol, max_iter, init, threads, progress, callback)

    def __reduce__(self) -> tuple[Any, ...]:
        given = self._matrix, self._x, self._y, self._function
        return rebuild, (*given, self.a, self.b, self._penalty, self._frame.guide, self.eps)

    def __repr__(self) -> str:
        if self._x is None:
            kind = "a sparse matrix" if sparse.issparse(self._matrix) else "a dense matrix"
        else:
            kind = f"points in dimension {as_rows(self._x).shape[1]}"
        n, m = self.shape
        return f"Problem({n} x {m}, {kind}, eps={self.eps:.6g}, penalty={self._penalty!r})"


def rebuild(
    matrix: CostMatrix | None,
    x: Floats | None,
    y: Floats | None,
    function: CostFunction | None,
    a: Floats,
    b: Floats,
    penalty: Penalty,
    guide: float,
    eps: float,
) -> Problem:
    """The problem with these inputs, whose units were chosen for the eps `guide`."""
    problem = Problem.__new__(Problem)
    if matrix is None:
        assert x is not None
        assert y is not None
        return problem._read_points(x, y, guide, a, b, penalty, function)._with_eps(eps)
    return problem._read_matrix(matrix, guide, a, b, penalty)._with_eps(eps)
