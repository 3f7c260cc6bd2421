"""The dual objective and its gradient, at any potentials of the user's."""

import numpy as np
from numpy.typing import ArrayLike

from qotkit import _input
from qotkit._costs import Integrals
from qotkit._model.model import Model
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import Floats
from qotkit._solvers.iterate import summarise, with_quota


def _as_start(model: Model, f: ArrayLike, g: ArrayLike) -> tuple[Floats, Floats, float]:
    n, m = model.geometry.shape
    return model.frame.to_start(_input.as_potential("f", f, n), _input.as_potential("g", g, m))


def dual_value(model: Model, f: ArrayLike, g: ArrayLike) -> float:
    frame, threads, (f, g, lift) = model.frame, thread_count(), _as_start(model, f, g)
    if model.eps == 0:  # each f is lowered until no slack is positive, and then any eps will do
        pairs = frame.pairs(threads)
        f[pairs.rows] = np.minimum(f[pairs.rows], pairs.cost.c_transform(g[pairs.columns], threads))
        eps, sums = 1.0, Integrals(np.zeros(len(f)), np.zeros(len(g)), np.zeros(len(f)))
    else:
        eps, sums = model.solver_eps, frame.integrate("ramp_and_square", f, g, threads)
    task = frame.task(1)
    at = summarise(task.lifted(lift), eps, f, g, *sums)
    return float(frame.value(with_quota(task, at, lift).dual))


def dual_gradient(model: Model, f: ArrayLike, g: ArrayLike) -> tuple[Floats, Floats]:
    model.require_penalty("Problem.gradient")
    model.require_exact_marginals("Problem.gradient")
    sums = model.frame.integrate("ramp", *_as_start(model, f, g)[:2], thread_count())
    rows, columns = sums.rows / model.solver_eps, sums.columns / model.solver_eps
    if model.penalty == "chi2":
        return 1 - rows, 1 - columns
    mass, (n, m) = model.frame.mass, model.geometry.shape
    return model.a - mass / n * rows, model.b - mass / m * columns
