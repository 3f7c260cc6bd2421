"""From two checked sides and the options of a solve to its result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.listed import rows_of
from qotkit._gromov.cross import Cross
from qotkit._gromov.descent import Descent, Goal
from qotkit._gromov.distortion import distortion
from qotkit._gromov.pair import Pair
from qotkit._gromov.search import Search
from qotkit._gromov.side import Side
from qotkit._runtime.progress import progress_bar
from qotkit._runtime.types import Floats, Int64s
from qotkit._solvers.status import Status

MESSAGES = {
    Status.CONVERGED: "The plan is stationary to within tol.",
    Status.MAX_ITER: "The iteration limit came first; raise max_iter, or go on with init=.",
    Status.PRECISION_LIMIT: "float64 cannot resolve a better plan; raise tol.",
}


class Options(NamedTuple):
    """The checked options of `qotkit.solve_gromov`. `cross` is M, between points with weight."""

    eps: float | None = 0.0
    neighbors: float | None = None
    cross: Cross | None = None
    alpha: float = 1.0
    mass: float | None = None
    init: tuple[csr_array, float] | None = None  # a plan, and its eps or 0
    starts: int | None = None
    tol: float = 1e-7
    max_iter: int = 1000
    progress: bool = False


class Result(NamedTuple):
    """What stands behind an Alignment. Each field but the sides is a public type."""

    x: Side
    y: Side
    plan: csr_array
    distortion: float | None  # None until it is asked for, where that takes a pass over all pairs
    transport_cost: float
    penalty: float
    alpha: float
    eps: float
    gap: float
    marginal_error: float
    status: Status
    message: str
    n_iter: int
    f: Floats  # the potentials of the last linear problem; 0 at a point of weight 0
    g: Floats
    values: list[float]  # the objective at each plan of the best run

    def measured(self) -> float:
        if self.distortion is not None:
            return self.distortion
        return distortion(self.x.space(), self.y.space(), self.plan[self.x.kept][:, self.y.kept])


def best_run(pair: Pair, options: Options, rng: np.random.Generator) -> Descent:
    (least, most), k = pair.margins.widths(), options.neighbors
    if k is not None and not least / 1.1 <= k <= most:
        raise ValueError(f"No eps gives neighbors={k:g}: rows have {least:.6g} to {most} nonzeros.")
    with progress_bar(options.progress, "gap") as report:
        (scale, terms), tol = pair.scales, options.tol
        goal = Goal(
            options.eps, options.neighbors, tol * scale, tol, terms, options.max_iter, report
        )
        return Search(pair, goal, rng).best(options.init, options.starts)


def message_of(run: Descent, *, approximate: bool = False) -> str:
    assert run.last is not None
    cause = MESSAGES.get(run.status)
    if run.last.fault:
        cause = f"The last linear problem was not solved. {run.last.fault[1]}"
    message = f"{cause} The gap is {run.gap:.2e} after {run.n_iter} iterations."
    if approximate:
        message += " The gap is that of a metric of low rank, which stood in for the given one."
    return message


def _spread(values: Floats, kept: Int64s, size: int) -> Floats:
    whole = np.zeros(size)
    whole[kept] = values
    return whole


def align(x: Side, y: Side, options: Options, rng: np.random.Generator) -> Result:
    (n, m), rows, columns = (len(x.weights), len(y.weights)), x.kept, y.kept
    if options.init is not None:
        options = options._replace(init=(options.init[0][rows][:, columns], options.init[1]))
    alpha, cross = options.alpha, options.cross
    pair = Pair(x.space(), y.space(), alpha, cross and cross.times(1 - alpha), options.mass)
    run = best_run(pair, options, rng)
    assert run.last is not None
    own, eps = run.point.plan, run.last.eps
    plan = own
    if own.shape != (n, m):
        plan = csr_array((own.data, (rows[rows_of(own.indptr)], columns[own.indices])), (n, m))
    plan.sum_duplicates()
    return Result(
        x.without_matrix(),
        y.without_matrix(),
        plan,
        distortion=None if pair.approximate else distortion(pair.x, pair.y, own),
        transport_cost=0.0 if cross is None else cross.along(own),
        penalty=eps * run.point.spread,
        alpha=alpha,
        eps=eps,
        gap=run.gap,
        marginal_error=pair.margins.error(own) / pair.margins.total,
        status=run.status,
        message=message_of(run, approximate=pair.approximate),
        n_iter=run.n_iter,
        f=_spread(run.last.f, rows, n),
        g=_spread(run.last.g, columns, m),
        values=run.values,
    )
