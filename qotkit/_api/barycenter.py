"""The mean of some measures in the Wasserstein distance W_2."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qotkit import _input
from qotkit._api.collections import normalised, read_measures
from qotkit._model.answer import Answer
from qotkit._model.model import Model, as_threads
from qotkit._model.run import Options, run
from qotkit._runtime.types import Floats, Seed
from qotkit._solvers.status import ConvergenceWarning, Status
from qotkit._values.arguments import Points, given_by
from qotkit._values.immutable import unwrap, wrap
from qotkit._values.measure import Measure, Weighted


def _sample(side: Weighted, size: int, rng: np.random.Generator) -> Weighted:
    """One point from each of `size` equal shares of the mass, taken in a random order."""
    order = rng.permutation(len(side.weights))
    ends = np.cumsum(side.weights[order])
    marks = (np.arange(size) + rng.uniform(0.1, 0.9)) * (ends[-1] / size)
    chosen = np.sort(order[np.searchsorted(ends, marks)])
    return Weighted(side.points[chosen], np.full(size, 1 / size), side.names)


def _start(sides: list[Weighted], size: int | None, init: Measure | None, rng: Seed) -> Weighted:
    size = None if size is None else _input.as_count("size", size, 1)
    if init is None:
        largest = max(sides, key=lambda side: len(side.weights))
        return _sample(largest, size or len(largest.weights), np.random.default_rng(rng))
    if not isinstance(init, Measure):
        raise TypeError(f"init must be a qotkit.Measure, not {type(init).__name__}.")
    if size not in (None, len(init.weights)):
        raise ValueError(
            f"size is {size}, but init has {len(init.weights)} points; leave out size."
        )
    return normalised(read_measures("init", [init], ("measures[0]", sides[0]))[0])


def _round(
    centre: Weighted, sides: list[Weighted], last: list[Answer | None], threads: int | None
) -> list[Answer]:
    """The exact plan to each measure, from the potentials of the `last` round."""
    models = (Model.checked(given_by(centre, side, None), "chi2", 0.0, threads) for side in sides)
    answers = [
        run(model, Options(init=start, threads=threads))
        for model, start in zip(models, last, strict=True)
    ]
    for answer in answers:
        if answer.outcome.status is not Status.CONVERGED:
            warnings.warn(f"Not converged. {answer.outcome.message}", ConvergenceWarning, 3)
    return answers


def _destinations(answer: Answer) -> Floats:
    return answer.direction(inverse=False).transport(None, None, answer.threads)


def barycenter(
    measures: Iterable[Points],
    weights: ArrayLike | None = None,
    *,
    size: int | None = None,
    init: Measure | None = None,
    tol: float = 1e-6,
    max_iter: int = 100,
    rng: Seed = None,
    threads: int | None = None,
    progress: bool = False,
) -> Measure:
    """A measure at a local minimum of the weighted mean of W_2 squared to some others.

    Each round solves exact transport to every measure, and moves each point to the mean of where
    it is sent. That never raises the mean.

    Parameters
    ----------
    measures : sequence of Measure or of point arrays
        They may differ in size. The weights of each are normalised.
    weights : array_like, optional
        One for each measure. They are normalised, and equal by default.
    size : int, optional
        The number of points, of equal weight. The default is that of the largest measure.
    init : Measure, optional
        The points to move, with their weights. The default is a sample of the largest measure.
    tol : float
        Stop once a round lowers the mean by less than this share of it.
    max_iter : int
        The most rounds.
    rng : int or numpy.random.Generator, optional
        For that sample.
    threads, progress
        As in `solve`.

    Returns
    -------
    Measure
        Its weights have total 1.

    Warns
    -----
    ConvergenceWarning
        If `max_iter` comes first.

    Examples
    --------
    >>> import qotkit
    >>> qotkit.barycenter([[0, 1], [10, 13]]).points.tolist()
    [[5.0], [7.0]]
    """
    from tqdm import tqdm

    sides = read_measures("measures", measures)
    if not sides:
        raise ValueError("measures is empty, but a barycenter needs at least one measure.")
    for index, side in enumerate(sides):
        if sparse.issparse(side.points):
            raise TypeError(f"measures[{index}] is sparse, but a mean is dense; call .toarray().")
    shares = _input.as_weights("weights", weights, len(sides), "measures")
    tol, max_iter = (
        _input.as_number("tol", tol, zero=True),
        _input.as_count("max_iter", max_iter, 0),
    )
    sides = [side._replace(points=side.points.reshape(len(side.weights), -1)) for side in sides]
    centre, threads = _start(sides, size, init, rng), as_threads(threads)
    sides, shares = [sides[k] for k in np.flatnonzero(shares)], shares[shares > 0] / shares.sum()
    answers: list[Answer | None] = [None] * len(sides)
    mean = math.inf
    with tqdm(desc="qotkit", unit=" rounds", disable=not progress) as bar:
        for _ in range(max_iter):
            found = _round(centre, sides, answers, threads)
            last, mean = mean, 2 * float(shares @ [answer.outcome.value for answer in found])
            points = np.einsum("k,kij->ij", shares, np.array([_destinations(k) for k in found]))
            still, answers = np.array_equal(points, centre.points), list(found)
            centre = centre._replace(points=points)
            bar.set_postfix_str(f"mean {mean:.6g}", refresh=False)
            bar.update()
            if still or last - mean <= tol * mean:
                break
        else:
            advice = "Raise max_iter, or go on with init=."
            message = f"Not converged to tol={tol:g} in {max_iter} rounds. {advice}"
            warnings.warn(message, ConvergenceWarning, 2)
    return wrap(
        Measure, unwrap(Measure(centre.points, centre.weights))._replace(names=sides[0].names)
    )
