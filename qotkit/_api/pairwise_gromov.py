"""A matrix of Gromov-Wasserstein distances, a block of pairs at a time."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from qotkit import _input
from qotkit._api.collections import run_jobs
from qotkit._api.gromov import as_starts
from qotkit._gromov.distortion import distortion
from qotkit._gromov.linear import is_small
from qotkit._gromov.pair import Pair
from qotkit._gromov.run import Options, best_run, message_of
from qotkit._gromov.side import Side
from qotkit._model.geometry import CostFunction, Metric
from qotkit._model.model import as_threads
from qotkit._runtime.executors import as_executor, job_threads
from qotkit._runtime.threads import default_threads, thread_count
from qotkit._runtime.types import Floats, Seed
from qotkit._solvers.status import ConvergenceWarning, Status
from qotkit._values.arguments import Points
from qotkit._values.spaces import Metrics, as_metrics, read_space

GROUP = 10  # spaces along a side of a block: each is prepared once a block, and held throughout
GROUP_POINTS = 5000  # a group of larger spaces has fewer, so that its matrices fit in memory
THREADED = 200  # points, from which a solve leaves the GIL free for most of its time

Group = dict[int, Side]


def _groups(name: str, spaces: object, metric: Metric | CostFunction | None) -> list[Group]:
    if not isinstance(spaces, Iterable):
        raise TypeError(f"{name} must be a sequence of spaces, not {type(spaces).__name__}.")
    groups: list[Group] = []
    for index, space in enumerate(spaces):
        side = read_space(f"{name}[{index}]", space, metric, "weights", None)
        if not groups or len(groups[-1]) >= min(GROUP, GROUP_POINTS / len(side.weights)):
            groups.append({})
        groups[-1][index] = side._replace(weights=side.weights / side.weights.sum())
    return groups


def _pairs(rows: Group, columns: Group) -> list[tuple[int, int]]:
    return list(
        itertools.combinations(rows, 2) if rows is columns else itertools.product(rows, columns)
    )


def _block(
    rows: Group, columns: Group, options: Options, seed: Seed, threads: int | None
) -> tuple[list[float], list[str]]:
    """The distance of each pair, and a message for each that did not converge."""
    distances, faults = [], []
    with default_threads(threads):
        first = {i: side.space() for i, side in rows.items()}
        second = first if rows is columns else {j: side.space() for j, side in columns.items()}
        for i, j in _pairs(rows, columns):
            between = f"Between {rows[i].name} and {columns[j].name}"
            with _input.located(between):
                pair = Pair(first[i], second[j], 1.0, None, None)
                run = best_run(pair, options, np.random.default_rng(seed))
            distances.append(distortion(pair.x, pair.y, run.point.plan) ** 0.5 / 2)
            if run.status is not Status.CONVERGED:
                faults.append(f"{between}: {message_of(run)}")
    return distances, faults


def pairwise_gromov(
    spaces: Iterable[Points],
    others: Iterable[Points] | None = None,
    *,
    metric: Metrics = "euclidean",
    starts: int | None = None,
    rng: Seed = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Floats:
    """The Gromov-Wasserstein distance between each of some spaces and each of some others.

    It is ``sqrt(distortion) / 2`` of `solve_gromov` at ``eps=0``, as Mémoli defines it. Each comes
    from a local minimum, so it is an upper bound on the true distance.

    Parameters
    ----------
    spaces : sequence of Measure, of point arrays or of square matrices
        They may differ in size and dimension. The weights of each are normalised, and those of a
        matrix are equal.
    others : sequence, optional
        The default is `spaces`. The result is then exactly symmetric with a zero diagonal.
    metric, starts, rng
        As in `solve_gromov`. A pair of metrics is for `spaces` and `others`.
    threads, executor, progress
        As in `pairwise_wasserstein`.

    Returns
    -------
    ndarray, shape (len(spaces), len(others))

    Warns
    -----
    ConvergenceWarning
        If a pair does not reach a stationary plan.

    Examples
    --------
    >>> import qotkit
    >>> qotkit.pairwise_gromov([[0, 1], [5, 6], [0, 3]]).round(3).tolist()
    [[0.0, 0.0, 0.707], [0.0, 0.0, 0.707], [0.707, 0.707, 0.0]]
    """
    metrics, executor, threads = as_metrics(metric), as_executor(executor), as_threads(threads)
    if others is None and metrics[0] != metrics[1]:
        raise ValueError("A pair of metrics is for spaces and others. Give others, or one metric.")
    # Every pair has the same seed, so that no order of the work changes a result.
    drawn = int(np.random.default_rng(rng).integers(2**63))
    seed = rng if isinstance(rng, int | np.integer | np.random.SeedSequence) else drawn
    rows = _groups("spaces", spaces, metrics[0])
    columns = rows if others is None else _groups("others", others, metrics[1])
    blocks = [(i, j) for k, i in enumerate(rows) for j in columns[k if others is None else 0 :]]
    values, faults = np.zeros((sum(map(len, rows)), sum(map(len, columns)))), list[str]()
    size = max(
        (len(side.weights) for group in rows + columns for side in group.values()), default=0
    )
    threads, threaded = job_threads(threads, executor), size >= THREADED and is_small(size, size)

    def store(index: int, found: tuple[list[float], list[str]]) -> None:
        for pair, distance in zip(pairs[index], found[0], strict=True):
            values[pair] = distance
        faults.extend(found[1])

    with contextlib.ExitStack() as stack:
        if executor is None and threaded and (count := thread_count(threads)) > 1:
            # A small problem has no work for a second thread, so each takes pairs of its own.
            executor, threads = stack.enter_context(ThreadPoolExecutor(count)), 1
        options, pairs = Options(starts=as_starts(starts)), [_pairs(*block) for block in blocks]
        jobs = [functools.partial(_block, *block, options, seed, threads) for block in blocks]
        sizes = [len(own) for own in pairs]
        run_jobs(jobs, sizes, executor, " pairs" if progress else None, store)
    if faults:
        _input.warn(
            f"Not converged for {len(faults)} of the pairs. {faults[0]}", ConvergenceWarning
        )
    return values + values.T if others is None else values
