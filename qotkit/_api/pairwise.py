"""A matrix of Wasserstein distances, a block of pairs at a time."""

from __future__ import annotations

import functools
import itertools
from concurrent.futures import Executor

import numpy as np

from qotkit import _input
from qotkit._api.collections import Measures, read_collections, run_jobs
from qotkit._model.collection import Collection, distances
from qotkit._model.geometry.ground import Distance, Ground
from qotkit._model.model import as_threads
from qotkit._runtime.executors import as_executor, job_threads
from qotkit._runtime.types import Floats
from qotkit._values.arguments import Points

GROUP_POINTS = 1024  # along a side of a block: more share threads better, but leave the cache
LINE_POINTS = 2**13  # the same on a line, where a pair takes no matrix and little time
LEAST_GROUP = 4  # measures along a side of a block, however large they are


def _block(
    ground: Ground,
    rows: Collection,
    columns: Collection,
    threads: int | None,
    rtol: float,
    *,
    upper: bool,
) -> Floats:
    """The distances between two groups; with `upper`, only those above the diagonal."""
    values = np.zeros((len(rows), len(columns)))
    wanted = np.ones(values.shape, bool)
    i, j = (k.astype(np.int64) for k in np.nonzero(np.triu(wanted, 1) if upper else wanted))
    if len(i):
        values[i, j] = distances(ground, rows, columns, i, j, threads, rtol)
    return values


def pairwise_wasserstein(
    measures: Measures,
    others: Measures | None = None,
    p: float = 2,
    *,
    support: Points | None = None,
    metric: Distance = "euclidean",
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    rtol: float = 0.0,
) -> Floats:
    """The distance `wasserstein` between each of some measures and each of some others.

    Parameters
    ----------
    measures : sequence of Measure or of point arrays
        They may differ in size. With `support`, an array of shape (count, s), dense or sparse,
        whose rows are weights on its points: histograms, or bags of words.
    others : like `measures`, optional
        The default is `measures`. The result is then exactly symmetric with a zero diagonal, as
        scikit-learn's ``metric="precomputed"`` wants it, unless a precomputed `support` is not.
    p, metric
        As in `wasserstein`. With `support`, the metric may also be ``"precomputed"``.
    support : array_like or sparse array, shape (s, d) or (s,), optional
        The points that all measures share. If precomputed, the (s, s) matrix of distances from
        the points of `measures` to those of `others`, which need be no metric.
    threads : int, optional
        As in `solve`. On an executor the default is 1, since the workers already share the cores.
    executor : concurrent.futures.Executor, optional
        Where to run blocks of pairs, such as Dask's ``client.get_executor()``. It is left open.
    progress : bool
        Show a bar on stderr that counts the pairs.
    rtol : float
        As in `wasserstein`.

    Returns
    -------
    ndarray, shape (len(measures), len(others))

    Examples
    --------
    >>> import qotkit
    >>> qotkit.pairwise_wasserstein([[0, 1], [2, 3], [0.5]], p=1).tolist()
    [[0.0, 2.0, 0.5], [2.0, 0.0, 2.0], [0.5, 2.0, 0.0]]
    >>> qotkit.pairwise_wasserstein([[1, 1, 0]], [[0, 0, 3]], p=1, support=[0, 1, 5]).tolist()
    [[4.5]]
    """
    ground = Ground(metric, p, precomputed=support is not None)
    executor, threads = as_executor(executor), as_threads(threads)
    rtol = _input.as_number("rtol", rtol, zero=True)
    threads = job_threads(threads, executor)
    given = {"measures": measures} if others is None else {"measures": measures, "others": others}
    sources, targets = read_collections(given, support, ground)
    matrix, mirrored = sources.points, others is None
    if mirrored and ground.precomputed:
        mirrored = not matrix.diagonal().any() and np.array_equal(matrix, matrix.T)
    size = LINE_POINTS if ground.on_a_line(matrix) else GROUP_POINTS
    rows, columns = (each.groups(size, LEAST_GROUP) for each in (sources, targets))
    blocks = [
        (first, second, mirrored and i == j)
        for (i, first), (j, second) in itertools.product(enumerate(rows), enumerate(columns))
        if i <= j or not mirrored
    ]
    jobs = [
        functools.partial(_block, ground, i, j, threads, rtol, upper=upper)
        for i, j, upper in blocks
    ]
    sizes = [len(i) * (len(j) - upper) // (1 + upper) for i, j, upper in blocks]
    values = np.zeros((len(sources), len(targets)))

    def store(index: int, block: Floats) -> None:
        values[np.ix_(blocks[index][0].numbers, blocks[index][1].numbers)] = ground.restored(block)

    run_jobs(jobs, sizes, executor, " pairs" if progress else None, store)
    return values + values.T if mirrored else values
