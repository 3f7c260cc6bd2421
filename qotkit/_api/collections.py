"""From the user's sequences of measures, or histograms on one support, to collections."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from qotkit import _input
from qotkit._input.matrices import first_stored
from qotkit._model.collection import Collection
from qotkit._model.geometry.ground import Ground
from qotkit._runtime.executors import distribute
from qotkit._runtime.progress import counting
from qotkit._values.arguments import CostMatrix, Points, aligned, read_side
from qotkit._values.measure import Measure, Weighted

Measures = Iterable[Points] | CostMatrix
Result = TypeVar("Result")


def normalised(side: Weighted) -> Weighted:
    return side._replace(weights=_input.frozen(side.weights / side.weights.sum()), rounding=0.0)


def read_measures(
    name: str, measures: Any, first: tuple[str, Weighted] | None = None
) -> list[Weighted]:
    """Check each measure, also against the `first`, and normalise it."""
    if not isinstance(measures, Iterable):
        kind = type(measures).__name__
        raise TypeError(f"{name} must be a sequence of Measures or of point arrays, not {kind}.")
    sides = []
    for index, measure in enumerate(measures):
        side = read_side(label := f"{name}[{index}]", measure, "weights", None)
        first = first or (label, side)
        side = aligned(label, side, *first)
        if _dimension(side) != _dimension(first[1]):
            raise ValueError(
                f"{label} has points of dimension {_dimension(side)}, but {first[0]} has points of "
                f"dimension {_dimension(first[1])}."
            )
        sides.append(normalised(side))
    return sides


def _dimension(side: Weighted) -> int:
    return int(side.points.shape[1]) if side.points.ndim == 2 else 1


def _embedded(name: str, points: Any, ground: Ground) -> Any:
    try:
        return ground.embed(points, points[:1])[0]
    except ValueError as error:
        raise ValueError(f"{name}, here called x, does not suit the metric: {error}") from None


def _collection(name: str, points: Any, rows: sparse.csr_array, ground: Ground) -> Collection:
    rows.eliminate_zeros()
    indptr, indices, weights = (
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.int64),
        rows.data,
    )
    if ground.on_a_line(points):
        places = points[indices, 0]
        spans = itertools.pairwise(indptr.tolist())
        order = np.concatenate([indices[:0], *(i + np.argsort(places[i:j]) for i, j in spans)])
        indices, weights = indices[order], weights[order]
    return Collection(name, np.arange(len(indptr) - 1), points, indptr, indices, weights)


def _stacked(name: str, sides: list[Weighted], ground: Ground, is_sparse: bool) -> Collection:
    parts = [side.points if side.points.ndim == 2 else side.points[:, None] for side in sides]
    parts = [sparse.csr_array(part) for part in parts] if is_sparse else parts
    parts = [_embedded(f"{name}[{k}]", part, ground) for k, part in enumerate(parts)]
    points: Any = np.zeros((0, 2))
    if parts:
        points = sparse.vstack(parts, format="csr") if is_sparse else np.concatenate(parts)
    weights = np.concatenate([[], *(side.weights for side in sides)])
    indptr = np.cumsum([0, *(len(side.weights) for side in sides)])
    shape = len(sides), len(weights)
    return _collection(
        name, points, sparse.csr_array((weights, np.arange(len(weights)), indptr), shape), ground
    )


def _of_points(given: dict[str, Any], ground: Ground) -> list[Collection]:
    read: dict[str, list[Weighted]] = {}
    first = None
    for name, measures in given.items():
        if sparse.issparse(measures):
            _input.warn(
                f"{name} is one sparse matrix, so each row is taken for a single point. If the "
                "rows are histograms or bags of words, pass the points that they weigh as support=."
            )
        peeked = list(measures) if isinstance(measures, Iterable) else measures
        if first and peeked and ground.function is not None and isinstance(peeked, list):
            own = read_side(f"{name}[0]", peeked[0], "weights", None)
            first = first if _dimension(own) == _dimension(first[1]) else None
        read[name] = sides = read_measures(name, peeked, first)
        first = first or ((f"{name}[0]", sides[0]) if sides else None)
    is_sparse = any(sparse.issparse(side.points) for sides in read.values() for side in sides)
    return [_stacked(name, sides, ground, is_sparse) for name, sides in read.items()]


def _histograms(name: str, given: Any, size: int) -> sparse.csr_array:
    """Rows of weights on `size` points, each divided by its total."""
    if isinstance(given, Iterator):
        given = list(given)
    given = given if sparse.issparse(given) else _input.real_array(name, given)
    if given.shape in ((0,), (0, size)):
        return sparse.csr_array((0, size))
    if given.shape[1:] != (size,):
        raise ValueError(
            f"{name} has shape {given.shape}, but with support= it needs shape (count, {size}): a "
            f"row for each measure, with a weight for each of the {size} points."
        )
    rows = _input.as_features(name, given)
    if (negative := rows.data < 0).any():
        entry, where = first_stored(rows, negative)
        raise ValueError(f"{name}{where} is {entry:g}; weights cannot be negative.")
    totals = rows @ np.ones(size)
    if (bad := (totals == 0) | (totals == np.inf)).any():
        k = int(bad.argmax())
        raise ValueError(
            f"{name}[{k}] sums to {totals[k]:g}, but its total must be positive and finite."
        )
    rows.data /= np.repeat(totals, np.diff(rows.indptr))
    return rows


def _as_distances(support: Any) -> Any:
    matrix = np.ascontiguousarray(_input.real_array("support", support))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"With metric='precomputed', support must be a square matrix of distances, but its "
            f"shape is {matrix.shape}."
        )
    if not matrix.min() >= 0:
        i, j = np.argwhere(~(matrix >= 0))[0]
        raise ValueError(f"support[{i}, {j}] is {matrix[i, j]:g}, but a distance is at least 0.")
    return matrix


def read_collections(
    given: dict[str, Any], support: Any, ground: Ground
) -> tuple[Collection, Collection]:
    """The sources and the targets, which are the first and the last of what is `given`."""
    if support is None:
        read = _of_points(given, ground)
        return read[0], read[-1]
    if isinstance(support, Measure):
        raise TypeError("support must be points without weights; pass the Measure's .points.")
    if ground.precomputed:
        u = _as_distances(support)
        v = np.arange(len(u), dtype=np.int64)[:, None]
    else:
        u = v = _embedded("support", read_side("support", support, "weights", None).points, ground)
    read = [
        _collection(k, u, _histograms(k, each, u.shape[0]), ground) for k, each in given.items()
    ]
    last = read[-1]
    return read[0], Collection(last.name, last.numbers, v, last.indptr, last.indices, last.weights)


def run_jobs(
    jobs: Sequence[Callable[[], Result]],
    sizes: Sequence[int],
    executor: Executor | None,
    unit: str | None,
    store: Callable[[int, Result], None],
) -> None:
    """Store each job's result under its index as it ends. With a `unit`, a bar counts `sizes`.

    This is no generator, which would change a StopIteration that a metric raises.
    """
    with (
        counting(sum(sizes), unit) as advance,
        contextlib.closing(distribute(jobs, executor)) as ended,
    ):
        for index, result in ended:
            store(index, result())
            advance(sizes[index])
