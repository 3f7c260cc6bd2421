"""The exact Wasserstein distance between two measures."""

from __future__ import annotations

import math
import sys

import numpy as np
from numpy.typing import ArrayLike

from qotkit import _input
from qotkit._kernels import small
from qotkit._model.distance import Pair, positive
from qotkit._model.geometry.ground import Distance, Ground
from qotkit._model.model import as_threads
from qotkit._model.shortcuts import distance_of
from qotkit._runtime.threads import WORTH_A_THREAD, side_by_side, thread_count
from qotkit._runtime.types import Floats
from qotkit._values.arguments import Points, aligned, read_side
from qotkit._values.measure import Measure, Weighted

FIRST = np.zeros(1, np.int64)


def _warn_of_habits(source: Weighted, target: Weighted, weighted: bool) -> None:
    if source.detached or target.detached:
        torch = sys.modules.get("torch")
        if torch is None or torch.is_grad_enabled():
            _input.warn(
                "qotkit.wasserstein gives a float, through which no gradient flows. Use "
                "qotkit.torch.wasserstein to train with, or detach() the tensors."
            )
    u, v = source.points, target.points
    if weighted or u.ndim != 1 or u.shape != v.shape or len(u) <= 2:
        return
    # Any entry rules most samples out at once. The totals may have been rounded in float32.
    if all(
        0 <= p[0] <= 1 and p.min() >= 0 and p.max() <= 1 and abs(p.sum() - 1) < 1e-6 for p in (u, v)
    ):
        _input.warn(
            "x and y are taken for samples, but each looks like a histogram. For histograms on "
            "the points `bins`, call qotkit.wasserstein(bins, bins, a=x, b=y)."
        )


def _whole(weights: Floats) -> small.Measures:
    size = len(weights)
    return small.Measures(np.array([0, size], np.int64), np.arange(size, dtype=np.int64), weights)


def _in_order(points: Floats, weights: Floats, equal: bool) -> tuple[Floats, small.Measures]:
    if equal:
        return np.sort(points[:, 0]), _whole(weights)
    order = np.argsort(points[:, 0])
    return points[:, 0].take(order), _whole(weights.take(order))


def _compiled(pair: Pair, equal: tuple[bool, ...]) -> float:
    """W_power from the kernels alone; not finite where the general solver is needed."""
    ground, u, a, v, b, requested, progress = pair
    if ground.on_a_line(u):
        threads = thread_count(requested) if len(a) >= WORTH_A_THREAD else 1
        sides = (u, a, equal[0]), (v, b, equal[1])
        (x, rows), (y, columns) = side_by_side(threads, len(a), _in_order, *sides)
        return float(small.line_distances(x, y, ground.power, rows, columns, FIRST, FIRST, 1)[0])
    if progress or len(a) * len(b) > small.LIMITS["assignment" if all(equal) else "simplex"]:
        return math.nan
    if not ground.compiled(u) or len(a) * len(b) * u.shape[1] > 64 * WORTH_A_THREAD:
        u, v = ground.matrix(u, v, thread_count(requested)), None
    profile = ground.name, ground.power, 1.0
    return float(small.distances(u, v, profile, _whole(a), _whole(b), FIRST, FIRST, 1)[0])


@_input.with_advice(
    points="qotkit.wasserstein(x, y, p, a=a, b=b)",
    matrix="qotkit.solve_cost(M, eps=0, a=a, b=b).value",
)
def wasserstein(
    x: Points,
    y: Points,
    p: float = 2,
    *,
    a: ArrayLike | None = None,
    b: ArrayLike | None = None,
    metric: Distance = "euclidean",
    threads: int | None = None,
    progress: bool = False,
    rtol: float = 0.0,
) -> float:
    """The exact distance W_p: the p-th root of the least mean of ``metric ** p`` over all plans.

    Parameters
    ----------
    x, y : array_like of shape (n, d) or (n,), sparse array, or Measure
    p : float
        At least 1. W_1 is the earth mover's distance.
    a, b : array_like, optional
        Weights. As in SciPy, each side's are normalised first. The default is uniform.
    metric : str, Metric or callable
        As `cost` in `solve`.
    threads, progress
        As in `solve`.
    rtol : float
        The result may be up to ``1 + rtol`` times the exact distance, and is never below it. A
        feasible plan and a dual bound prove that. It saves time on many points in few dimensions.

    Returns
    -------
    float
        It is 0.0 only between equal measures, for any `p` and in any unit. Weights that differ by
        less than about 1e-14 of the total, and 1e-9 of themselves, count as equal.

    Warns
    -----
    UserWarning
        If `x` and `y` look like histograms and not samples, or a tensor needs a gradient.

    Examples
    --------
    >>> import qotkit
    >>> qotkit.wasserstein([[0, 0], [1, 0]], [[3, 4], [4, 4]])
    5.0
    """
    ground, source, target = Ground(metric, p), read_side("x", x, "a", a), read_side("y", y, "b", b)
    rtol = rtol if type(rtol) is float and rtol == 0 else _input.as_number("rtol", rtol, zero=True)
    _warn_of_habits(source, target, a is not None or b is not None)
    u, v = ground.embed(source.points, aligned("y", target, "x", source).points)
    equal = tuple(w is None and not isinstance(s, Measure) for s, w in ((x, a), (y, b)))
    u, first = (u, source.weights) if equal[0] else positive(u, source.weights)
    v, second = (v, target.weights) if equal[1] else positive(v, target.weights)
    pair = Pair(ground, u, first, v, second, as_threads(threads), progress)
    distance = _compiled(pair, equal)
    return float(ground.restored(distance if distance < math.inf else distance_of(pair, rtol)))
