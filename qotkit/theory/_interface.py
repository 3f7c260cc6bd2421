"""The public checks, and the operator and spectrum that they are about."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from qotkit import _input
from qotkit._runtime.types import Floats, Seed
from qotkit._values.problem import Init
from qotkit._values.solution import Solution
from qotkit.theory import _iterates, _limits, _operator, _potentials
from qotkit.theory._density import density
from qotkit.theory._descent import descent_of
from qotkit.theory._eigen import Spectrum
from qotkit.theory._optimum import refine, sections_everywhere, space_of
from qotkit.theory._report import Check, Report
from qotkit.theory._space import Sections


def _in_users_order(sections: Sections, step: float) -> LinearOperator:
    index, size = sections.space.index, sections.space.size

    def product(apply: Callable[[Floats, float], Floats], z: ArrayLike) -> Floats:
        result = np.empty(size)
        result[index] = apply(_input.real_array("the vector", z).ravel()[index], step)
        return result

    return LinearOperator(
        shape=(size, size),
        matvec=partial(product, sections.step),
        rmatvec=partial(product, sections.transposed_step),
        dtype=np.float64,
    )


def linearization(
    solution: Solution, step: float, *, at: tuple[ArrayLike, ArrayLike] | None = None
) -> LinearOperator:
    """The paper's L, the linearized step of gradient descent, with its projection.

    Parameters
    ----------
    solution : Solution
    step : float
        The paper's eta / eps.
    at : (f, g), optional
        An iterate, for the L_n of Lemma 5.1. It weights each pair by the share of the segment
        from that iterate to the optimum on which the pair is active.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        It acts on ``concatenate([u, v])`` by a pass of the kernels, and stores no pair. It is
        self-adjoint in the inner product weighted by `a` and `b`, but not a symmetric matrix.

    Examples
    --------
    >>> import numpy as np, qotkit, qotkit.theory
    >>> solution = qotkit.solve([0, 1], [0, 1], eps=1.0)
    >>> (qotkit.theory.linearization(solution, 0.25) @ np.ones(4)).tolist()
    [0.5, 0.5, 0.5, 0.5]
    """
    step, optimum = _input.as_number("step", step, zero=True), refine(solution)
    if at is None:
        return _in_users_order(sections_everywhere(solution), step)
    space, (n, m) = space_of(solution, everywhere=True), solution.problem.shape
    z = optimum.everywhere[space.index]
    try:
        f, g = at
    except (TypeError, ValueError):
        raise TypeError("at must be a pair (f, g).") from None
    pair = _input.as_potential("at[0]", f, n), _input.as_potential("at[1]", g, m)
    iterate = space.restrict(*space.problem.centred(*pair))
    return _in_users_order(space.sections(iterate, z - iterate), step)


def spectrum(solution: Solution) -> Spectrum:
    """The ends of the spectrum of M without (c, -c), on the points of positive weight.

    Above 600 points in all no dense matrix is formed, and eigenvalues have about six digits.

    Parameters
    ----------
    solution : Solution

    Returns
    -------
    object
        It has `gap` and `top`, the least and the greatest eigenvalue; `components`, the number of
        connected components of the support; ``rate(step)``, the norm of L; ``best_step``, which
        is ``2 / (gap + top)``; ``max_step``, which is ``2 / top``; and `coordinate_rate`, the
        second eigenvalue of A1 A2, which is the rate of `qotkit.CoordinateAscent`.

    Examples
    --------
    >>> import qotkit, qotkit.theory
    >>> ends = qotkit.theory.spectrum(qotkit.solve([0, 1], [0, 1], eps=1.0))
    >>> round(ends.gap, 6), round(ends.top, 6), round(ends.rate(0.5), 6)
    (1.0, 2.0, 0.5)
    """
    optimum = refine(solution)
    return dataclasses.replace(optimum.spectrum, coordinate_rate=optimum.coordinate_rate)


def check_optimality(solution: Solution) -> Check:
    """Lemma 3.1, on the solution as given: it fails if the solve did not converge.

    It measures the larger of the marginal error and the relative duality gap, against 1.05e-8.

    Parameters
    ----------
    solution : Solution

    Returns
    -------
    Check
    """
    space = space_of(solution)
    return _potentials.optimality(space, space.given, space.problem.dual, solution.converged)


def check_nullspace(solution: Solution) -> Check:
    """Lemma 4.3. It measures the dimension of the nullspace, against the support's components.

    Parameters
    ----------
    solution : Solution

    Returns
    -------
    Check
    """
    return _operator.nullspace(refine(solution))


def check_self_adjoint(solution: Solution, step: float = 0.5, *, rng: Seed = None) -> Check:
    """Lemma 4.4. It measures ``|<Lu, v> - <u, Lv>|`` on unit vectors drawn from `rng`.

    Parameters
    ----------
    solution : Solution
    step : float
        The paper's eta / eps.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Check
    """
    step = _input.as_number("step", step)
    return _operator.self_adjoint(refine(solution), step, np.random.default_rng(rng))


def check_contraction(solution: Solution, step: float = 0.5) -> Check:
    """Proposition 4.1. It measures the norm of L, and needs a connected support and step < 1.

    Parameters
    ----------
    solution : Solution
    step : float
        The paper's eta / eps.

    Returns
    -------
    Check
    """
    step = _input.as_number("step", step)
    return _operator.contraction(refine(solution), step)


def check_lipschitz_gradient(solution: Solution, *, rng: Seed = None) -> Check:
    """Lemma 5.4. It measures difference quotients on pairs drawn from `rng`, against 2 / eps.

    Parameters
    ----------
    solution : Solution
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    Check
    """
    return _potentials.lipschitz_gradient(refine(solution), np.random.default_rng(rng))


def check_lipschitz_iterates(
    solution: Solution, step: float = 0.5, *, init: Init | None = None, steps: int | None = None
) -> Check:
    """Lemma 5.3. It measures the Lipschitz constant of the iterates from `init`.

    It assumes the quadratic cost and ``step <= 1``.

    Parameters
    ----------
    solution : Solution
    step : float
        The paper's eta / eps.
    init : Solution or (f, g), optional
        Where gradient descent starts; scalars broadcast. The default is that of `qotkit.solve`.
    steps : int, optional
        The most steps of gradient descent. By default it follows the gap, within a fixed work.

    Returns
    -------
    Check
    """
    return _iterates.lipschitz_iterates(descent_of(solution, step, init, steps))


def check_linear_convergence(
    solution: Solution, step: float = 0.5, *, init: Init | None = None, steps: int | None = None
) -> Check:
    """Theorem 2.3. It measures the rate at the end of a run from `init`, against the norm of L.

    It needs a connected support, no pair of zero slack, and ``step < 1``. It is inconclusive if
    the run ends far from the optimum, and its note then says about how many steps are needed.
    So is a run that starts at the optimum.

    Parameters
    ----------
    solution : Solution
    step : float
        The paper's eta / eps.
    init : Solution or (f, g), optional
        Where gradient descent starts; scalars broadcast. The default is that of `qotkit.solve`.
    steps : int, optional
        The most steps of gradient descent. By default it follows the gap, within a fixed work.

    Returns
    -------
    Check
    """
    return _limits.linear_convergence(descent_of(solution, step, init, steps))


def verify(
    solution: Solution,
    step: float = 0.5,
    *,
    init: Init | None = None,
    steps: int | None = None,
    rng: Seed = None,
) -> Report:
    """Measure each of the paper's claims on one problem.

    Optimality and the plan's density are judged on the solution as given. For the rest it is first
    refined to rounding.

    Parameters
    ----------
    solution : Solution
    step : float
        The paper's eta / eps.
    init : Solution or (f, g), optional
        Where gradient descent starts; scalars broadcast. The default is that of `qotkit.solve`.
    steps : int, optional
        The most steps of gradient descent. By default it follows the gap, within a fixed work.
    rng : int or numpy.random.Generator, optional
        For the checks that draw random vectors.

    Returns
    -------
    Report
    """
    rng, descent = np.random.default_rng(rng), descent_of(solution, step, init, steps)
    optimum = descent.optimum
    return Report(
        [
            check_optimality(solution),
            density(solution, optimum.space),
            _potentials.uniqueness(optimum),
            _potentials.convex_sections(optimum),
            _potentials.section_mass(optimum),
            _operator.hilbert_schmidt(optimum),
            _operator.nullspace(optimum),
            _operator.self_adjoint(optimum, descent.step, rng),
            _operator.contraction(optimum, descent.step),
            _iterates.error_recursion(descent),
            _iterates.bounded_iterates(descent),
            _iterates.lipschitz_iterates(descent),
            _potentials.lipschitz_gradient(optimum, rng),
            _iterates.ascent(descent),
            _limits.convergence(descent),
            _limits.operator_convergence(descent),
            _limits.eventual_contraction(descent),
            _limits.linear_convergence(descent),
        ]
    )
