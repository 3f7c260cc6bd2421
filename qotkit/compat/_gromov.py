"""POT's Gromov-Wasserstein solvers."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qotkit import Alignment, _input, solve_gromov
from qotkit._values.immutable import unwrap
from qotkit.compat._conventions import as_max_iter, is_tensor, like, log_of
from qotkit.compat._exact import SAME_TOTAL


def _aligned(
    M: Any,
    C1: Any,
    C2: Any,
    p: Any,
    q: Any,
    loss_fun: str,
    alpha: Any,
    G0: Any,
    max_iter: float,
    tol: float,
) -> Alignment:
    """Unequal totals and a `G0` that is no plan are AssertionErrors, as in POT."""
    if loss_fun != "square_loss":
        raise ValueError(f"loss_fun must be 'square_loss', not {_input.shown(loss_fun)}.")
    sizes = [(np.shape(matrix) or (1,))[0] for matrix in (C1, C2)]
    a = _input.as_weights("p", p, sizes[0], "rows of C1")
    b = _input.as_weights("q", q, sizes[1], "rows of C2")
    if abs(a.sum() - b.sum()) >= SAME_TOTAL * max(a.sum(), 1):
        raise AssertionError(f"p and q must have the same sum, not {a.sum():g} and {b.sum():g}.")
    if G0 is not None:
        G0 = G0 if sparse.issparse(G0) else _input.real_array("G0", G0)
        for axis, weights in ((1, a), (0, b)):
            sums = np.ravel(G0.sum(axis))
            if sums.shape != weights.shape or not np.allclose(sums, weights, 1e-6, 1e-8):
                raise AssertionError("G0 must have the row sums p and the column sums q.")
    fused: dict[str, Any] = {} if M is None else {"cross_cost": M, "alpha": alpha}
    return solve_gromov(
        C1,
        C2,
        0,
        a=a,
        b=b * (a.sum() / b.sum()),
        metric="precomputed",
        init=G0,
        max_iter=as_max_iter(max_iter),
        tol=tol,
        **fused,
    )


def _number(typed: Any, number: float) -> Any:
    return like(typed, np.array(number))[()]


def _plan_and_log(alignment: Alignment, typed: Any, key: str) -> tuple[Any, dict[str, Any]]:
    core, value = unwrap(alignment), alignment.value
    cost = value + core.alpha * alignment.distortion - alignment.gap
    log = {
        "loss": [*map(np.float64, core.values[:-1]), np.float64(value)],
        **log_of(alignment, core.f, core.g, typed, cost),
        key: _number(typed, value),
    }
    return like(typed, alignment.plan.toarray()), log


def _with_gradients(value: Any, alignment: Alignment, **given: Any) -> Any:
    """The value, to which each tensor that needs a gradient adds 0 times that gradient."""
    core, plan = unwrap(alignment), alignment.plan

    def of_matrix(own: str, other: str, plan: Any, weights: Any) -> Any:
        A, B = (_input.real_array(name, given[name]) for name in (own, other))
        return 2 * core.alpha * (A * np.outer(weights, weights) - plan @ B @ plan.T)

    gradients: dict[str, Any] = {
        "M": lambda: (1 - core.alpha) * plan.toarray(),
        "C1": lambda: of_matrix("C1", "C2", plan, alignment.row_mass),
        "C2": lambda: of_matrix("C2", "C1", plan.T, alignment.column_mass),
        "p": lambda: core.f - core.f.mean(),
        "q": lambda: core.g - core.g.mean(),
        "alpha": lambda: np.array(alignment.distortion - alignment.transport_cost),
    }
    for name, tensor in given.items():
        if is_tensor(tensor) and tensor.requires_grad:
            value = ((tensor - tensor.detach()) * like(tensor, gradients[name]())).sum() + value
    return value


def gromov_wasserstein(
    C1: ArrayLike,
    C2: ArrayLike,
    p: ArrayLike | None = None,
    q: ArrayLike | None = None,
    loss_fun: str = "square_loss",
    symmetric: bool | None = None,
    log: bool = False,
    armijo: bool = False,
    G0: ArrayLike | None = None,
    max_iter: float = 1e4,
    tol_rel: float = 1e-9,
    tol_abs: float = 1e-9,
    **kwargs: Any,
) -> Any:
    """A plan at a local minimum of the distortion, in place of `ot.gromov.gromov_wasserstein`.

    Parameters
    ----------
    C1, C2 : array_like, shapes (n, n) and (m, m)
        The results take the floating-point type of `C1`, and are tensors if it is one.
    p, q : array_like, optional
        Weights with the same total. The default is uniform.
    loss_fun : {"square_loss"}
    log : bool
        Return the log too.
    G0 : array_like, shape (n, m), optional
        The only start. Without it the starts are those of `qotkit.solve_gromov`.
    max_iter, tol_rel
        The `max_iter` and `tol` of `qotkit.solve_gromov`.
    symmetric, armijo, tol_abs, **kwargs
        Accepted and ignored.

    Returns
    -------
    plan : ndarray, shape (n, m)
    log : dict
        Only with ``log=True``. It has POT's keys, such as "gw_dist".

    Examples
    --------
    >>> from qotkit.compat import gromov_wasserstein
    >>> gromov_wasserstein([[0, 1], [2, 0]], [[0, 2], [1, 0]]).tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """
    alignment = _aligned(None, C1, C2, p, q, loss_fun, None, G0, max_iter, tol_rel)
    found = _plan_and_log(alignment, C1, "gw_dist")
    return found if log else found[0]


def gromov_wasserstein2(
    C1: ArrayLike,
    C2: ArrayLike,
    p: ArrayLike | None = None,
    q: ArrayLike | None = None,
    loss_fun: str = "square_loss",
    symmetric: bool | None = None,
    log: bool = False,
    armijo: bool = False,
    G0: ArrayLike | None = None,
    max_iter: float = 1e4,
    tol_rel: float = 1e-9,
    tol_abs: float = 1e-9,
    **kwargs: Any,
) -> Any:
    """The distortion at a local minimum, in place of `ot.gromov.gromov_wasserstein2`.

    Parameters
    ----------
    C1, C2, p, q, loss_fun, symmetric, log, armijo, G0, max_iter, tol_rel, tol_abs, **kwargs
        As in `gromov_wasserstein`.

    Returns
    -------
    value : float
        Of tensors it is a tensor, with POT's gradients.
    log : dict
        Only with ``log=True``. It also has the plan, as "T".

    Examples
    --------
    >>> from qotkit.compat import gromov_wasserstein2
    >>> float(gromov_wasserstein2([[0, 1], [1, 0]], [[0, 3], [3, 0]]))
    2.0
    """
    alignment = _aligned(None, C1, C2, p, q, loss_fun, None, G0, max_iter, tol_rel)
    plan, found = _plan_and_log(alignment, C1, "gw_dist")
    value = _with_gradients(found["gw_dist"], alignment, C1=C1, C2=C2, p=p, q=q)
    return (value, found | {"T": plan}) if log else value


def fused_gromov_wasserstein(
    M: ArrayLike,
    C1: ArrayLike,
    C2: ArrayLike,
    p: ArrayLike | None = None,
    q: ArrayLike | None = None,
    loss_fun: str = "square_loss",
    symmetric: bool | None = None,
    alpha: float = 0.5,
    armijo: bool = False,
    G0: ArrayLike | None = None,
    log: bool = False,
    max_iter: float = 1e4,
    tol_rel: float = 1e-9,
    tol_abs: float = 1e-9,
    **kwargs: Any,
) -> Any:
    """A plan that also weighs a cost, in place of `ot.gromov.fused_gromov_wasserstein`.

    Parameters
    ----------
    M : array_like, shape (n, m)
        The cost between the two sides. The results take its type.
    alpha : float
        The distortion's share of the objective, from 0 to 1.
    C1, C2, p, q, loss_fun, symmetric, armijo, G0, log, max_iter, tol_rel, tol_abs, **kwargs
        As in `gromov_wasserstein`.

    Returns
    -------
    plan : ndarray, shape (n, m)
    log : dict
        Only with ``log=True``. It has POT's keys, such as "fgw_dist".

    Examples
    --------
    >>> from qotkit.compat import fused_gromov_wasserstein
    >>> C = [[0, 1], [1, 0]]
    >>> fused_gromov_wasserstein([[1, 0], [0, 1]], C, C).tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """
    alignment = _aligned(M, C1, C2, p, q, loss_fun, alpha, G0, max_iter, tol_rel)
    found = _plan_and_log(alignment, M, "fgw_dist")
    return found if log else found[0]


def fused_gromov_wasserstein2(
    M: ArrayLike,
    C1: ArrayLike,
    C2: ArrayLike,
    p: ArrayLike | None = None,
    q: ArrayLike | None = None,
    loss_fun: str = "square_loss",
    symmetric: bool | None = None,
    alpha: float = 0.5,
    armijo: bool = False,
    G0: ArrayLike | None = None,
    log: bool = False,
    max_iter: float = 1e4,
    tol_rel: float = 1e-9,
    tol_abs: float = 1e-9,
    **kwargs: Any,
) -> Any:
    """The fused objective at a local minimum, in place of `ot.gromov.fused_gromov_wasserstein2`.

    Parameters
    ----------
    M, C1, C2, p, q, loss_fun, symmetric, alpha, armijo, G0, log, max_iter, tol_rel, tol_abs
        As in `fused_gromov_wasserstein`.
    **kwargs
        Accepted and ignored.

    Returns
    -------
    value : float
        Of tensors it is a tensor, with POT's gradients.
    log : dict
        Only with ``log=True``. It also has "T", "quad_loss" and "lin_loss".

    Examples
    --------
    >>> from qotkit.compat import fused_gromov_wasserstein2
    >>> C = [[0, 1], [1, 0]]
    >>> float(fused_gromov_wasserstein2([[3, 2], [2, 3]], C, C))
    1.0
    """
    alignment = _aligned(M, C1, C2, p, q, loss_fun, alpha, G0, max_iter, tol_rel)
    (plan, found), share = _plan_and_log(alignment, M, "fgw_dist"), unwrap(alignment).alpha
    found["T"] = plan
    found["quad_loss"] = _number(M, share * alignment.distortion)
    found["lin_loss"] = _number(M, (1 - share) * alignment.transport_cost)
    value = _with_gradients(found["fgw_dist"], alignment, M=M, C1=C1, C2=C2, p=p, q=q, alpha=alpha)
    return (value, found) if log else value
