"""The nearest measures, found by solving only those that no cheap lower bound rules out."""

from __future__ import annotations

import functools
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy import sparse

from qotkit import _input
from qotkit._api.collections import Measures, read_collections, run_jobs
from qotkit._kernels import small
from qotkit._model.collection import FEW_DIMENSIONS, SMALL, Collection, distances
from qotkit._model.distance import TINY
from qotkit._model.geometry.ground import Distance, Ground, unit_of
from qotkit._model.model import as_threads
from qotkit._runtime.executors import as_executor, job_threads
from qotkit._runtime.threads import thread_count
from qotkit._runtime.types import Floats, Int64s
from qotkit._values.arguments import Points

GROUP_POINTS = 2**13  # whose distances to a query are held at a time
LARGEST_QUERY = 2048  # points, above which those distances cost more than they may save
SAFETY = 1e-12  # the share of its size that rounding may have added to a bound
JOBS = 64  # for an executor, each of which is sent all the measures
AT_ONCE = 4  # solves for each thread between two looks at the bounds


class _Search:
    """The measures, and what the bounds of every query need of them."""

    def __init__(self, ground: Ground, measures: Collection, threads: int | None) -> None:
        self.ground, self.measures, self.threads = ground, measures, threads
        points, self.means, self.groups = measures.points, None, []
        if ground.on_a_line(points):
            return  # a distance is then as cheap as a bound
        shared = points.shape[0] < len(measures.indices) / 2
        if (
            ground.norm
            and ground.compiled(points)
            and (points.shape[1] <= FEW_DIMENSIONS or not shared)
        ):
            rows = measures.weights, measures.indices, measures.indptr
            self.means = sparse.csr_array(rows, (len(measures), len(points))) @ points
            self.size = unit_of(points)
        if shared and points.shape[0] <= 4 * GROUP_POINTS:
            self.groups = [measures]
        else:
            parts = measures.groups(GROUP_POINTS, 1)
            self.groups = [part for part in parts if len(part.indices) <= GROUP_POINTS]

    def _relaxed(self, u: Floats, a: Floats, group: Collection, threads: int) -> Floats:
        """Bounds from the minima of the rows and the columns, which hold for any cost."""
        ground, order = self.ground, np.minimum(np.arange(len(a) + -len(a) % 8), len(a) - 1)
        weights = np.concatenate([a, np.zeros(len(order) - len(a))])
        group = group if group is self.measures else group.compact()
        if ground.name:
            matrix = ground.matrix(group.points, u[order], threads)
        else:
            matrix = ground.matrix(u, group.points, threads, verified=False).T.take(order, axis=1)
        unit, chosen = 1.0, np.arange(len(group), dtype=np.int64)
        if ground.power != 1:
            unit = float(matrix.max(where=matrix < np.inf, initial=0)) or 1.0
            matrix /= unit
            matrix **= ground.power
        costs = small.lower_bounds(matrix, weights, group.compiled, chosen, threads)
        costs = np.where((costs > TINY) & (costs < np.inf), costs, 0)
        bounds: Floats = unit * costs ** (1 / ground.power)
        return bounds

    def _bounds(self, u: Floats, a: Floats, threads: int) -> Floats:
        bounds = np.zeros(len(self.measures))
        for group in self.groups if len(a) <= LARGEST_QUERY else []:
            try:
                bounds[group.numbers] = self._relaxed(u, a, group, threads)
            except ValueError:  # the pair at fault comes back alone, with its name
                continue
        if self.means is not None:
            mean = np.einsum("i,ij->j", a, u)[None]
            apart = self.ground.matrix(self.means, mean, threads)[:, 0]
            slack = SAFETY * u.shape[1] * max(self.size, unit_of(u))
            np.maximum(bounds, np.where(apart < np.inf, apart - slack, 0), out=bounds)
        return bounds * (1 - SAFETY)

    def nearest(self, queries: Collection, query: int, k: int) -> tuple[Floats, Int64s]:
        threads, ground, measures = thread_count(self.threads), self.ground, self.measures
        bounds = self._bounds(*queries.measure(query), threads)
        order = np.argsort(bounds).astype(np.int64)
        bounds, best, found = bounds[order], np.empty(0), np.empty(0, np.int64)
        start, end = 0, len(order) if ground.on_a_line(measures.points) else k
        # Without kernels for the distance, the measures of one step share a matrix.
        most = (
            len(order)
            if ground.compiled(measures.points)
            else max(8 * SMALL * len(order) // len(measures.indices), 1)
        )
        while start < end:
            chosen = order[start : (end := min(end, start + most))]
            rows = np.full(len(chosen), query, np.int64)
            best = np.append(best, distances(ground, queries, measures, rows, chosen, self.threads))
            found = np.append(found, chosen)
            kept = np.lexsort((found, best))[:k]
            best, found, start = best[kept], found[kept], end
            end = k
            if len(best) == k:
                end = int(np.searchsorted(bounds, best[-1]))
                end = min(end, start + max(AT_ONCE * threads, start // 4))
        return best, found

    def answers(self, queries: Collection, k: int) -> list[tuple[Floats, Int64s]]:
        return [self.nearest(queries, query, k) for query in range(len(queries))]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Search, (self.ground, self.measures, self.threads)


def nearest_wasserstein(
    queries: Measures,
    measures: Measures,
    k: int = 1,
    p: float = 2,
    *,
    support: Points | None = None,
    metric: Distance = "euclidean",
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> tuple[Floats, Int64s]:
    """For each query, the `k` measures that are nearest in the distance `wasserstein`.

    The result is that of sorting each row of ``pairwise_wasserstein(queries, measures)``, up to
    ties. Lower bounds spare most of the solves.

    Parameters
    ----------
    queries, measures : sequence of Measure or of point arrays, or histograms
        As `measures` and `others` in `pairwise_wasserstein`.
    k : int
        At most ``len(measures)``.
    p, support, metric, threads
        As in `pairwise_wasserstein`.
    executor : concurrent.futures.Executor, optional
        Where to run groups of queries. It is left open.
    progress : bool
        Show a bar on stderr that counts the queries.

    Returns
    -------
    distances : ndarray, shape (len(queries), k)
        Nearest first.
    indices : ndarray of int, shape (len(queries), k)
        Their places among `measures`.

    Examples
    --------
    >>> import qotkit
    >>> histograms = [[0, 0, 1], [1, 1, 0], [0, 1, 0]]
    >>> found = qotkit.nearest_wasserstein([[1, 0, 0]], histograms, k=2, p=1, support=[0, 1, 5])
    >>> [each.tolist() for each in found]
    [[[0.5, 1.0]], [[1, 2]]]
    """
    ground, k = Ground(metric, p, precomputed=support is not None), _input.as_count("k", k, 1)
    executor, threads = as_executor(executor), as_threads(threads)
    threads = job_threads(threads, executor)
    rows, columns = read_collections({"queries": queries, "measures": measures}, support, ground)
    if k > len(columns):
        raise ValueError(f"k is {k}, but there are only {len(columns)} measures.")
    search = _Search(ground, columns, threads)
    groups = rows.groups(0 if executor is None else len(rows.indices) // JOBS, 1)
    jobs = [functools.partial(search.answers, group, k) for group in groups]
    found, indices = np.empty((len(rows), k)), np.empty((len(rows), k), np.int64)
    sizes, unit = [len(group) for group in groups], " queries" if progress else None

    def store(index: int, answers: list[tuple[Floats, Int64s]]) -> None:
        for query, answer in zip(groups[index].numbers, answers, strict=True):
            found[query], indices[query] = answer

    run_jobs(jobs, sizes, executor, unit, store)
    return ground.restored(found), indices
