"""One side of an alignment: weighted points and the matrix of their distances."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qotkit._gromov import factors
from qotkit._gromov.coarse import Tree
from qotkit._gromov.factors import Factors, dense, row_blocks
from qotkit._runtime.types import Floats, Int64s

SPARSE = 0.05  # the share of nonzeros up to which a product is quicker in sparse form
LEAST_SPARSE = 128  # points, below which it never is
LEADING_AXES = 4  # that a trial matches: the signs of each further one would double the trials
BEYOND_AXES = 0.15  # of the variance: if they miss more, a second start often does better
SKEW = 1e-13  # a matrix and its transpose that are closer, relatively, differ by rounding

Index = Int64s | slice


class Space(ABC):
    """The weights are positive. `factors` is of low rank, and is the matrix itself if `exact`."""

    exact = False
    sparse = False
    large = False  # whether it is a cloud that may be replaced by its factors
    symmetric: bool

    def __init__(self, weights: Floats) -> None:
        self.weights, self.size = weights, len(weights)

    @property
    @abstractmethod
    def matrix(self) -> Any:
        """All the distances, dense or sparse."""

    @cached_property
    def factors(self) -> Factors:
        return factors.of_products(self.times, self.weights, symmetric=self.symmetric)

    def block(self, rows: Index, columns: Index) -> Floats:
        """Not to be written to: it may be a view."""
        part = self.matrix[rows]
        if isinstance(columns, slice) or self.sparse:
            return dense(part[:, columns])
        return dense(part).take(columns, axis=1)

    def rows(self, rows: Index) -> Floats:
        return self.block(rows, slice(None))

    def times(self, values: Floats, *, transposed: bool = False) -> Floats:
        """A @ values, or A.T @ values."""
        product: Floats = (self.matrix.T if transposed else self.matrix) @ values
        return product

    def moved(self, plan: csr_array, *, transposed: bool = False) -> Any:
        """plan @ A, or plan @ A.T."""
        return plan @ (self._transpose if transposed and not self.symmetric else self.matrix)

    @cached_property
    def _transpose(self) -> Any:
        """In the layout that SciPy's product would otherwise copy it into each time."""
        return csr_array(self.matrix.T) if self.sparse else np.ascontiguousarray(self.matrix.T)

    def squares(self, mass: Floats) -> Floats:
        """(A**2 + A.T**2) @ mass / 2."""
        if self.exact:
            return self.factors.squares(self.factors.moments(mass))
        along, down = np.zeros(self.size), np.zeros(self.size)
        for part in [slice(None)] if self.sparse else row_blocks(self.size, self.size):
            squared = self.matrix.power(2) if self.sparse else np.square(self.rows(part))
            along[part] = squared @ mass
            if not self.symmetric:
                down += mass[part] @ squared
        return along if self.symmetric else (along + down) / 2

    @cached_property
    def own_squares(self) -> Floats:
        return self.squares(self.weights)

    @property
    def mean(self) -> float:
        return float(self.factors.core[0, 0])

    @cached_property
    def mean_square(self) -> float:
        if self.exact or self.large:
            return float(np.square(self.factors.core).sum())
        return float(self.own_squares @ (self.weights / self.weights.sum()) / self.weights.sum())

    @cached_property
    def roughness(self) -> float:
        """The share of the matrix's variance that its factors miss."""
        square, core = self.mean_square, self.factors.core
        variance = square - self.mean**2
        return max(square - float(np.square(core).sum()), 0) / variance if variance > 0 else 0.0

    @cached_property
    def has_axes(self) -> bool:
        """Whether a few leading axes describe the space, as they do a shape and not a graph."""
        core = self.factors.core
        variance = np.square(core[1:, 1:]).sum() + self.mean_square - np.square(core).sum()
        leading = np.square(np.square(self.tree.axes[:, :LEADING_AXES]).sum(axis=0)).sum()
        return bool(leading >= (1 - BEYOND_AXES) * variance)

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.factors, self.weights)


def is_symmetric(matrix: Any) -> bool:
    """One random vector tells, without the slow pass of a transpose."""
    probe = np.random.default_rng(0).random(matrix.shape[0])
    along, down = matrix @ probe, matrix.T @ probe
    return bool(np.abs(along - down).max() <= SKEW * np.abs(along).max())


class Matrix(Space):
    """A matrix that the user gave. One that is mostly zeros is held in sparse form."""

    def __init__(self, entries: Any, weights: Floats) -> None:
        super().__init__(weights)
        n = self.size
        if not isinstance(entries, np.ndarray):
            if n < LEAST_SPARSE or entries.nnz > SPARSE * n * n:
                entries = entries.toarray()
        elif n >= LEAST_SPARSE and (entries[:: n // 32] != 0).mean() <= SPARSE:
            rows, columns = np.divmod(np.flatnonzero(entries != 0), n)
            entries = csr_array((entries[rows, columns], (rows, columns)), (n, n))
        self.sparse = not isinstance(entries, np.ndarray)
        self.entries = entries if self.sparse else np.ascontiguousarray(entries)
        self.symmetric = is_symmetric(self.entries)

    @property
    def matrix(self) -> Any:
        return self.entries
