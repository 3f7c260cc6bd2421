"""Gromov-Wasserstein transport between two spaces."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qotkit import _input
from qotkit._api.solve import known_eps
from qotkit._gromov.run import Options, align
from qotkit._model.marginals import Partial
from qotkit._model.model import as_threads
from qotkit._runtime.threads import default_threads
from qotkit._runtime.types import Seed
from qotkit._solvers.status import ConvergenceWarning
from qotkit._values.alignment import Alignment
from qotkit._values.arguments import CostMatrix, Points
from qotkit._values.coupled import Coupled
from qotkit._values.immutable import wrap
from qotkit._values.spaces import (
    Metrics,
    as_metrics,
    finite_matrix,
    read_cross,
    read_mass,
    read_space,
    require_shape,
)


def as_starts(starts: int | None) -> int | None:
    return None if starts is None else _input.as_count("starts", starts, 1)


def _as_start(init: Any, shape: tuple[int, int]) -> tuple[sparse.csr_array, float]:
    matrix = finite_matrix("init", init.plan if isinstance(init, Coupled) else init)
    require_shape("init", matrix, shape)
    plan = sparse.csr_array(matrix)
    if (least := plan.data.min(initial=0)) < 0:
        raise ValueError(f"init has the entry {least:g}, but a plan cannot be negative.")
    return plan, init.eps if isinstance(init, Alignment) else 0.0


def solve_gromov(
    x: Points,
    y: Points,
    eps: float | None = None,
    *,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    metric: Metrics = "euclidean",
    neighbors: float | None = None,
    features: tuple[Points, Points] | None = None,
    cross_cost: ArrayLike | None = None,
    alpha: float | None = None,
    marginals: Partial | None = None,
    init: Alignment | CostMatrix | None = None,
    starts: int | None = None,
    tol: float = 1e-7,
    max_iter: int | None = None,
    rng: Seed = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Alignment:
    """Align two spaces by the distances within each: Gromov-Wasserstein transport.

    With `A` the distances within `x` and `B` those within `y`, this seeks the plan `P` of least ::

        alpha * sum((A[i, k] - B[j, l])**2 * P[i, j] * P[k, l]) + (1 - alpha) * sum(M * P)

    plus the "chi2" penalty of `solve`. The problem is not convex, so the result is a local minimum.

    Parameters
    ----------
    x, y : array_like of shape (n, d) or (n,), sparse array, or Measure
        Their dimensions may differ. A precomputed side is a square matrix, which may be asymmetric
        or a similarity. In a sparse one, a missing entry is 0.
    eps : float, optional
        The strength of the penalty, or 0 for none. Give this or `neighbors`.
    a, b : array_like, optional
        Weights with the same total. The default is uniform with total 1.
    metric : str, Metric, callable or "precomputed", or a pair of these
        As `cost` in `solve`. A pair has one for each side. Between two clouds of over 5,000 points,
        any but "sqeuclidean" may be replaced by one of low rank, and `message` then says so.
    neighbors : float, optional
        Choose the `eps` at which a row of the plan has this many nonzeros on average, within 10%.
    features : (u, v), optional
        A row for each point of `x` and of `y`. `M` is their squared Euclidean distances.
    cross_cost : array_like, shape (n, m), optional
        `M` itself, in place of `features`.
    alpha : float, optional
        From 0 to 1, and only with an `M`. The default is then 0.5.
    marginals : Partial, optional
        ``Partial(mass=s)`` moves only that much. The totals of `a` and `b` may then differ.
    init : Alignment, array_like or sparse array, optional
        A plan to start from. If it has the right marginals, the result is no worse.
    starts : int, optional
        How many starts to try besides `init`. More never give a worse value. The default is none
        with `init`, and otherwise one, or a few for spaces such as graphs.
    tol : float
        Stop once `gap` is at most this share of the objective of the product plan.
    max_iter : int, optional
        The most steps of a start on the user's own points. The default is 1,000.
    rng : int or numpy.random.Generator
        For the random starts.
    threads, progress
        As in `solve`. Products of matrices run on the threads of NumPy's BLAS.

    Returns
    -------
    Alignment

    Warns
    -----
    ConvergenceWarning
        If the best run ends above `tol`.

    Examples
    --------
    >>> import qotkit
    >>> alignment = qotkit.solve_gromov([0, 1, 3], [[5, 0], [5, 2], [5, 3]], eps=0)
    >>> alignment.plan.indices.tolist(), alignment.distortion
    ([2, 1, 0], 0.0)
    """
    eps, metrics = known_eps(eps, neighbors, zero=True), as_metrics(metric)
    source, target = read_space("x", x, metrics[0], "a", a), read_space("y", y, metrics[1], "b", b)
    if (mass := read_mass(marginals, source, target)) is None:
        rounding = _input.rounding_of(a) + _input.rounding_of(b)
        target = target._replace(
            weights=_input.match_totals(source.weights, target.weights, rounding)
        )
    options = Options(
        eps,
        None if neighbors is None else _input.as_number("neighbors", neighbors),
        *read_cross(features, cross_cost, alpha, source, target),
        mass=mass,
        init=None if init is None else _as_start(init, (len(source.weights), len(target.weights))),
        starts=as_starts(starts),
        tol=_input.as_number("tol", tol, zero=True),
        progress=progress,
    )
    if max_iter is not None:
        options = options._replace(max_iter=_input.as_count("max_iter", max_iter, 0))
    with default_threads(as_threads(threads)):
        alignment = wrap(Alignment, align(source, target, options, np.random.default_rng(rng)))
    if not alignment.converged:
        _input.warn(
            f"Not converged to tol={options.tol:g}. {alignment.message}", ConvergenceWarning
        )
    return alignment
