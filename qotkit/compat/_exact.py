"""POT's solvers of the linear program."""

from __future__ import annotations

import inspect
import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qotkit import Partial, Solution, _input, solve_cost
from qotkit._kernels import small
from qotkit._model import small as model
from qotkit._values.arguments import CostMatrix
from qotkit.compat._conventions import as_max_iter, is_tensor, like, log_of

SAME_TOTAL = 1.5e-6  # POT's check of the totals is absolute
SAME_SHARE = _input.same_total()
Potentials = tuple[ArrayLike, ArrayLike]


def _unless_empty(weights: Any) -> Any:
    """An empty array stands for uniform weights."""
    shape = weights.shape if type(weights) is np.ndarray else np.shape(weights)
    return None if shape == (0,) else weights


def _typed(a: Any, b: Any, cost: Any) -> Any:
    """The argument whose type the results take."""
    given = [each for each in (a, b, cost) if each is not None]
    return next(filter(is_tensor, given), given[0])


def _as_limit(count: float) -> int:
    return as_max_iter(count) or sys.maxsize  # for POT's simplex, 0 is no limit


def _balanced(a: Any, b: Any, cost: Any, limit: float, check: bool, init: Any) -> Solution:
    """The exact solution, with `b` scaled to the total of `a` where POT would do so."""
    if b is not None:
        total, weights = (
            1 if a is None else _input.real_array("a", a).sum(),
            _input.real_array("b", b),
        )
        if weights.sum() > 0 and (not check or abs(total - weights.sum()) < SAME_TOTAL):
            b = weights * (total / weights.sum())
    elif a is not None and not check and len(shape := np.shape(cost)) == 2:
        b = np.full(shape[1], _input.real_array("a", a).sum()) / shape[1]
    return solve_cost(cost, 0, a=a, b=b, max_iter=_as_limit(limit), init=init)


def _compiled(a: Any, b: Any, cost: Any, limit: Any) -> small.Stack | None:
    """A solved stack, for plain arrays. Most calls are small, and this spares them all objects."""
    if type(cost) is not np.ndarray or cost.size > model.MOST_PAIRS:
        return None
    if type(limit) not in (int, float) or limit % 1 or (limit and limit < model.LEAST_LIMIT):
        return None
    stack = small.Stack(cost, None, None, a, b, 0.0, False, 0.0, SAME_SHARE)
    small.solve([stack], 1)
    return None if math.isnan(stack.value) else stack


def _plan(solution: Solution, cost: Any, typed: Any) -> Any:
    if not sparse.issparse(cost):
        return like(typed, solution.plan.toarray())
    plan = solution.plan.tocoo()
    return plan.astype(np.asarray(like(typed, plan.data)).dtype)


def _log(solution: Solution, typed: Any, cost: Any) -> dict[str, Any]:
    return log_of(solution, solution.f, solution.g, typed, cost)


def _value(solution: Solution, typed: Any, **inputs: Any) -> Any:
    """The transport cost. Of tensors it is a tensor, with POT's gradients."""
    if not is_tensor(typed):
        return solution.transport_cost
    from qotkit.torch._autograd import value_of

    for name, given in inputs.items():
        if name != "cost" and is_tensor(given) and given.requires_grad:
            inputs[name] = given - given.mean()  # POT's gradients in the weights have mean 0
    return value_of(solution, inputs).to(like(typed, np.zeros(0)))


def emd(
    a: ArrayLike | None,
    b: ArrayLike | None,
    M: CostMatrix,
    numItermax: int = 100000,
    log: bool = False,
    center_dual: bool = True,
    numThreads: int | str = 1,
    check_marginals: bool = True,
    potentials_init: Potentials | None = None,
) -> Any:
    """A plan that minimises ``sum(M * P)``, in place of `ot.emd`.

    Parameters
    ----------
    a, b : array_like, shapes (n,) and (m,)
        Weights with the same total; empty for uniform ones. The results take the floating-point
        type of `a`, and are tensors if an argument is.
    M : array_like or sparse array, shape (n, m)
        The cost. A sparse one allows only its stored entries.
    numItermax : int
        The `max_iter` of `qotkit.solve`, or 0 for no limit.
    log : bool
        Return the log too.
    center_dual, numThreads
        Accepted and ignored. The potentials are always centred.
    check_marginals : bool
        If false, `b` is scaled to the total of `a`.
    potentials_init : (u, v), optional
        Potentials to try first.

    Returns
    -------
    plan : ndarray, shape (n, m)
        A `coo_array` if `M` is sparse.
    log : dict
        Only with ``log=True``: ``"cost"``, the potentials ``"u"`` and ``"v"``, ``"warning"`` and
        ``"result_code"``, which are None and 1 if the plan is optimal.

    Examples
    --------
    >>> from qotkit.compat import emd
    >>> emd([0.5, 0.5], [0.5, 0.5], [[0, 1], [1, 0]]).tolist()
    [[0.5, 0.0], [0.0, 0.5]]
    """
    a, b = _unless_empty(a), _unless_empty(b)
    if not log and potentials_init is None and (stack := _compiled(a, b, M, numItermax)):
        dense = np.zeros((stack.n, stack.m))
        dense.put(*stack.flows())
        return dense
    solution = _balanced(a, b, M, numItermax, check_marginals, potentials_init)
    plan = _plan(solution, M, typed := _typed(a, b, M))
    return (plan, _log(solution, typed, solution.transport_cost)) if log else plan


def emd2(
    a: ArrayLike | None,
    b: ArrayLike | None,
    M: CostMatrix,
    processes: int = 1,
    numItermax: int = 100000,
    log: bool = False,
    return_matrix: bool = False,
    center_dual: bool = True,
    numThreads: int | str = 1,
    check_marginals: bool = True,
    potentials_init: Potentials | None = None,
) -> Any:
    """The least ``sum(M * P)``, in place of `ot.emd2`.

    Parameters
    ----------
    a, M, numItermax, log, center_dual, numThreads, check_marginals, potentials_init
        As in `emd`.
    b : array_like, shape (m,) or (m, k)
        With `k` columns of weights, the result is a list of `k` results.
    processes : int
        Accepted and ignored.
    return_matrix : bool
        Return the log, with the plan as ``"G"``.

    Returns
    -------
    cost : float
        Of tensors it is a tensor, differentiable in `a`, `b` and `M`.
    log : dict
        As in `emd`, and only with `log` or `return_matrix`.

    Examples
    --------
    >>> from qotkit.compat import emd2
    >>> emd2([0.75, 0.25], [0.5, 0.5], [[0, 1], [1, 0]])
    0.25
    """
    a, b = _unless_empty(a), _unless_empty(b)
    plain = not (log or return_matrix) and potentials_init is None
    if plain and (stack := _compiled(a, b, M, numItermax)):
        return stack.value
    typed = _typed(a, b, M)

    def against(weights: Any) -> Any:
        solution = _balanced(a, weights, M, numItermax, check_marginals, potentials_init)
        value = _value(solution, typed, a=a, b=weights, cost=M)
        matrix = {"G": _plan(solution, M, typed)} if return_matrix else {}
        return [value, _log(solution, typed, value) | matrix] if log or return_matrix else value

    if b is None or len(np.shape(b)) != 2:
        return against(b)
    columns: Any = b if is_tensor(b) else np.asanyarray(b)
    return [against(column) for column in columns.T]


def partial_wasserstein(
    a: ArrayLike | None,
    b: ArrayLike | None,
    M: CostMatrix,
    m: float | None = None,
    nb_dummies: int = 1,
    log: bool = False,
    **kwargs: Any,
) -> Any:
    """The cheapest plan that moves the mass `m`, in place of `ot.partial.partial_wasserstein`.

    Parameters
    ----------
    a, b : array_like, shapes (n,) and (k,)
        The most that each point may send and receive; empty for uniform weights.
    M : array_like or sparse array, shape (n, k)
    m : float, optional
        The default is the smaller total.
    nb_dummies : int
        Accepted and ignored.
    log : bool
        Return the log too.
    **kwargs
        The options of `emd`, of which `numItermax` has an effect. Without `m` also `reg_m`, which
        is positive: the cost above which mass stays behind.

    Returns
    -------
    plan : ndarray, shape (n, k)
    log : dict
        Only with ``log=True``: that of `emd`. If `m` is given, the cost is also there as
        ``"partial_w_dist"``.

    Examples
    --------
    >>> from qotkit.compat import partial_wasserstein
    >>> partial_wasserstein([0.5, 0.5], [0.5, 0.5], [[0, 3], [2, 1]], m=0.75).tolist()
    [[0.5, 0.0], [0.0, 0.25]]
    """
    a, b = _unless_empty(a), _unless_empty(b)
    max_cost = kwargs.pop("reg_m", None) if m is None else None
    options = inspect.signature(emd).bind(a, b, M, **kwargs)
    options.apply_defaults()
    totals = [1.0 if w is None else _input.real_array(n, w).sum() for n, w in (("a", a), ("b", b))]
    if m is None:
        mass = min(totals) if 0 < min(totals) < np.inf else 0  # the solve names a bad weight
    else:
        mass = _input.as_number("m", m, zero=True)
        # A total in a narrow type, which is what the caller can compute, may have been rounded up.
        if mass <= min(totals) * (1 + min(_input.rounding_of(a) + _input.rounding_of(b), 0.01)):
            mass = min(mass, *totals)
    limit = _as_limit(options.arguments["numItermax"])
    marginals = Partial(mass=mass)
    if max_cost is not None:
        marginals = Partial(max_cost=_input.as_number("reg_m", max_cost))
    solution = solve_cost(M, 0, a=a, b=b, marginals=marginals, max_iter=limit)
    typed = _typed(M, a, b) if m is None else _typed(a, b, M)
    plan = _plan(solution, M, typed)
    if not log:
        return plan
    value = _value(solution, typed, cost=M)
    return plan, _log(solution, typed, value) | ({} if m is None else {"partial_w_dist": value})
