"""The linear term of a fused problem: sum(M * P)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.listed import rows_of
from qotkit._gromov.factors import row_blocks
from qotkit._gromov.margins import summed
from qotkit._runtime.types import Floats


def _averaged(means: csr_array | None, values: Floats) -> Floats:
    return values if means is None else means @ values


class CrossMatrix(NamedTuple):
    matrix: Floats
    factor: float = 1.0

    def times(self, factor: float) -> CrossMatrix:
        return self._replace(factor=self.factor * factor)

    def along(self, plan: csr_array) -> float:
        return self.factor * summed(self.matrix, plan)

    def typical(self, a: Floats, b: Floats) -> float:
        """a @ |M| @ b."""
        parts = row_blocks(*self.matrix.shape)
        return self.factor * float(sum(a[part] @ np.abs(self.matrix[part]) @ b for part in parts))

    def rows(self, part: slice) -> Floats:
        return self.factor * self.matrix[part]

    def coarse(self, rows: csr_array | None, columns: csr_array | None) -> CrossMatrix:
        means = _averaged(columns, _averaged(rows, self.matrix).T).T
        return self._replace(matrix=np.ascontiguousarray(means))


class CrossFeatures(NamedTuple):
    """|u_i - v_j|^2, where the features are centred so that a product loses no digits."""

    u: Floats
    v: Floats

    def times(self, factor: float) -> CrossFeatures:
        return CrossFeatures(factor**0.5 * self.u, factor**0.5 * self.v)

    def along(self, plan: csr_array) -> float:
        rows, total = rows_of(plan.indptr), 0.0
        for part in row_blocks(plan.nnz, self.u.shape[1]):
            gaps = self.u[rows[part]] - self.v[plan.indices[part]]
            total += float(np.einsum("ij,ij,i->", gaps, gaps, plan.data[part]))
        return total

    def typical(self, a: Floats, b: Floats) -> float:
        squares = a @ lengths(self.u) * b.sum() + b @ lengths(self.v) * a.sum()
        return float(squares - 2 * (a @ self.u) @ (b @ self.v))

    def rows(self, part: slice) -> Floats:
        return lengths(self.u[part])[:, None] + lengths(self.v) - 2 * self.u[part] @ self.v.T

    def coarse(self, rows: csr_array | None, columns: csr_array | None) -> CrossFeatures:
        return CrossFeatures(_averaged(rows, self.u), _averaged(columns, self.v))


def lengths(points: Floats) -> Floats:
    """Squared."""
    squares: Floats = np.einsum("ij,ij->i", points, points)
    return squares


Cross = CrossMatrix | CrossFeatures
