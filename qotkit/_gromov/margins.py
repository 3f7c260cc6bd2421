"""The set of plans, and sums over a sparse one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.listed import rows_of
from qotkit._runtime.types import Floats, sum_by


def summed(matrix: Floats, plan: csr_array) -> float:
    """sum(matrix * plan)."""
    return float(np.einsum("i,i->", matrix[rows_of(plan.indptr), plan.indices], plan.data))


def sums_of(plan: csr_array) -> tuple[Floats, Floats]:
    n, m = plan.shape
    rows, columns = sum_by(rows_of(plan.indptr), plan.data, n), sum_by(plan.indices, plan.data, m)
    return rows.astype(float, copy=False), columns.astype(float, copy=False)


class Margins(NamedTuple):
    """The plans to choose from. With `mass`, that much moves and the weights are only limits."""

    a: Floats
    b: Floats
    mass: float | None = None

    @property
    def moved(self) -> float:
        return float(self.a.sum()) if self.mass is None else self.mass

    def widths(self) -> tuple[float, int]:
        """The least and the most nonzeros that a row of a plan has on average."""
        n, m = len(self.a), len(self.b)
        return max(m / n, 1) if self.mass is None else 1, m

    def product(self) -> tuple[Floats, Floats]:
        """The row and column sums of the product plan."""
        return self.a * (self.moved / self.a.sum()), self.b * (self.moved / self.b.sum())

    @property
    def total(self) -> float:
        """The mass that divides outer(a, b) in the penalty's reference, R."""
        return math.sqrt(self.a.sum()) * math.sqrt(self.b.sum())

    @property
    def product_penalty(self) -> float:
        """Over eps."""
        return self.moved * (self.moved / self.total) / 2

    def overlap(self, one: csr_array, other: csr_array) -> float:
        """sum(one * other / R), whose half at one plan is the penalty over eps."""
        first = one.data / self.a[rows_of(one.indptr)] * (self.total / self.b[one.indices])
        if one is other:
            return float(np.einsum("i,i->", first, one.data))
        return float(csr_array((first, one.indices, one.indptr), one.shape).multiply(other).sum())

    def error(self, plan: csr_array) -> float:
        """The L1 distance of a plan's sums from those that are allowed."""
        excess = np.concatenate(sums_of(plan)) - np.concatenate([self.a, self.b])
        if self.mass is None:
            return float(np.abs(excess).sum())
        return float(np.maximum(excess, 0).sum() + abs(plan.data.sum() - self.mass))
