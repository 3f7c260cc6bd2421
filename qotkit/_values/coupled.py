"""What can be read from any plan, whichever problem it solves."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qotkit import _input
from qotkit._model.shares import Values, as_values
from qotkit._runtime.types import Floats, Int64s, Seed, sum_by


def _carried(plan: Any, weights: Floats, mass: Any, side: str) -> Any:
    """Where `mass` ends up, from the points that are the columns of `plan`."""
    amounts = as_values("mass", mass, len(weights), side)
    if amounts.ndim > 2:
        raise ValueError(f"mass must have one or two axes, but its shape is {amounts.shape}.")
    idle = np.flatnonzero(weights == 0)
    if len(loaded := amounts[idle].nonzero()[0]):
        raise ValueError(
            f"mass[{idle[loaded[0]]}] is not 0, but that {side} point has weight 0, so the plan "
            "does not say where its mass goes."
        )
    # The plan is divided, and not the mass: its shares are at most about 1, so nothing overflows.
    shares = sparse.csc_array(plan, copy=True)
    shares.data /= np.repeat(weights, np.diff(shares.indptr))
    if not sparse.issparse(amounts):
        return shares @ amounts
    moved = sparse.csr_array(shares @ amounts)
    return moved.reshape((plan.shape[0],)) if mass.ndim == 1 else moved


def classes_of(name: str, labels: ArrayLike, size: int) -> tuple[Any, Int64s]:
    """The distinct labels in order, and the place of each point's among them."""
    array = np.asarray(labels)
    if array.shape != (size,):
        raise ValueError(
            f"{name} has shape {array.shape}, but it needs shape ({size},): one label a point."
        )
    try:
        classes, places = np.unique(array, return_inverse=True)
    except TypeError as error:
        raise TypeError(
            f"{name} cannot be sorted: {error}. Give every point a label, all of one type."
        ) from None
    return classes, places.astype(np.int64, copy=False)


class Coupled(ABC):
    """The methods that a `Solution` and an `Alignment` share."""

    @property
    @abstractmethod
    def plan(self) -> sparse.csr_array:
        """The mass that goes from each source point to each target point."""

    @abstractmethod
    def __weights__(self) -> tuple[Floats, Floats]:
        """`a` and `b`. The special name keeps it out of the public interface."""

    def push(self, mass: Values) -> Any:
        """Where mass that is put on the source points ends up: ``plan.T @ (mass / a)``.

        So ``push(a)`` is `column_mass`, and pushes through several plans chain.

        Parameters
        ----------
        mass : array_like or sparse array, shape (n,) or (n, k)
            It must be 0 on a point of weight 0.

        Returns
        -------
        ndarray or sparse array, shape (m,) or (m, k)
            Sparse if `mass` is.

        Examples
        --------
        >>> import qotkit
        >>> qotkit.solve([0, 1], [11, 10], eps=0).push([3, 0]).tolist()
        [0.0, 3.0]
        """
        return _carried(self.plan.T, self.__weights__()[0], mass, "source")

    def pull(self, mass: Values) -> Any:
        """Where mass that is put on the target points came from: ``plan @ (mass / b)``.

        Parameters
        ----------
        mass : array_like or sparse array, shape (m,) or (m, k)
            It must be 0 on a point of weight 0.

        Returns
        -------
        ndarray or sparse array, shape (n,) or (n, k)
            Sparse if `mass` is.

        Examples
        --------
        >>> import qotkit
        >>> qotkit.solve([0, 1], [10], eps=0).pull([4]).tolist()
        [2.0, 2.0]
        """
        return _carried(self.plan, self.__weights__()[1], mass, "target")

    def transitions(self, source_labels: ArrayLike, target_labels: ArrayLike) -> Floats:
        """The mass that goes from each class of source points to each class of target points.

        Parameters
        ----------
        source_labels, target_labels : array_like of shapes (n,) and (m,)
            The class of each point.

        Returns
        -------
        ndarray
            A row for each source class and a column for each target class, in the order of
            `numpy.unique`.

        Examples
        --------
        >>> import qotkit
        >>> solution = qotkit.solve([0, 1, 2, 3], [0, 3], eps=0)
        >>> solution.transitions(["a", "a", "a", "b"], ["left", "right"]).tolist()
        [[0.5, 0.25], [0.0, 0.25]]
        """
        n, m = map(len, self.__weights__())
        sources, rows = classes_of("source_labels", source_labels, n)
        targets, columns = classes_of("target_labels", target_labels, m)
        pairs, shape = self.plan.tocoo(), (len(sources), len(targets))
        cells = rows[pairs.row] * shape[1] + columns[pairs.col]
        return sum_by(cells, pairs.data, shape[0] * shape[1]).astype(float).reshape(shape)

    def sample(self, size: int, rng: Seed = None) -> tuple[Int64s, Int64s]:
        """Pairs of a source and a target point, drawn independently in proportion to the plan.

        Parameters
        ----------
        size : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        rows, columns : ndarray of int, shape (size,)

        Examples
        --------
        >>> import qotkit
        >>> rows, columns = qotkit.solve([0, 1], [11, 10], eps=0).sample(5, rng=0)
        >>> (rows + columns).tolist()
        [1, 1, 1, 1, 1]
        """
        size, plan = _input.as_count("size", size, 0), self.plan
        if size and not plan.nnz:
            raise ValueError("The plan is empty, so there are no pairs to draw.")
        ends = np.cumsum(plan.data)
        marks = np.random.default_rng(rng).random(size) * ends[-1:]
        drawn = np.searchsorted(ends[:-1], marks, side="right")
        rows = np.searchsorted(plan.indptr, drawn, side="right") - 1
        return rows.astype(np.int64), plan.indices[drawn].astype(np.int64)
