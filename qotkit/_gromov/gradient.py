"""The gradient of the distortion at a plan, and the linear transport cost that it makes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.listed import rows_of
from qotkit._gromov.cross import Cross, CrossMatrix, lengths
from qotkit._gromov.factors import row_blocks
from qotkit._gromov.linear import Cost, is_compiled, is_small
from qotkit._gromov.margins import Margins, summed
from qotkit._runtime.types import Floats

SAMPLED = 128  # rows and columns of a dense gradient that show which way it is moving
LEAST_SINGULAR = 1e-14  # of the largest singular value: a smaller one is rounding


class Dense(NamedTuple):
    """The matrix has the `cross` term added, so that it is the linear problem's cost as it is."""

    matrix: Floats
    cross: Cross | None

    def along(self, plan: csr_array) -> float:
        return summed(self.matrix, plan) - (0 if self.cross is None else self.cross.along(plan))

    def sample(self) -> Floats:
        """Some entries, without the terms in a row or a column alone."""
        n, m = self.matrix.shape
        some = self.matrix[:: n // SAMPLED + 1, :: m // SAMPLED + 1]
        some = some - some.mean(axis=0)
        return np.ravel(some - some.mean(axis=1, keepdims=True))

    @staticmethod
    def combined(gradients: list[Any], shares: Floats) -> Dense:
        matrix = np.zeros(gradients[0].matrix.shape)
        for part in row_blocks(*matrix.shape):
            for gradient, share in zip(gradients, shares, strict=True):
                matrix[part] += share * gradient.matrix[part]
        return Dense(matrix, gradients[0].cross)

    def cost(self, cross: Cross | None, margins: Margins, eps: float | None) -> Cost:
        return Cost(self.matrix)


class LowRank(NamedTuple):
    """rows_i + columns_j + left_i @ core @ right_j. The first column of each basis is 1."""

    rows: Floats
    columns: Floats
    core: Floats
    left: Floats
    right: Floats

    def along(self, plan: csr_array) -> float:
        affine = (self.rows[rows_of(plan.indptr)] + self.columns[plan.indices]) @ plan.data
        return float(affine + np.vdot(self.core, self.left.T @ (plan @ self.right)))

    def sample(self) -> Floats:
        return np.ravel(self.core[1:, 1:])

    @staticmethod
    def combined(gradients: list[Any], shares: Floats) -> LowRank:
        parts = zip(*(gradient[:3] for gradient in gradients), strict=True)
        rows, columns, core = (np.einsum("k,k...->...", shares, np.array(part)) for part in parts)
        return LowRank(rows, columns, core, *gradients[0][3:])

    def dense(self) -> Floats:
        left = np.column_stack([self.left @ self.core, np.ones(len(self.rows))])
        left[:, 0] += self.rows
        matrix: Floats = left @ np.column_stack([self.right, self.columns]).T
        return matrix

    def cost(self, cross: Cross | None, margins: Margins, eps: float | None) -> Cost:
        """An inner product is the default cost between points, but for terms in each alone."""
        n, m, core = len(self.rows), len(self.columns), self.core
        if is_small(n, m) or is_compiled(margins, eps) or isinstance(cross, CrossMatrix):
            matrix = self.dense()
            if cross is not None:
                for part in row_blocks(n, m):
                    matrix[part] += cross.rows(part)
            return Cost(matrix)
        u, sizes, v = np.linalg.svd(-core[1:, 1:], full_matrices=False)
        roots = np.sqrt(sizes[sizes >= LEAST_SINGULAR * sizes.max(initial=0)])
        x = self.left[:, 1:] @ (u[:, : len(roots)] * roots)
        y = self.right[:, 1:] @ (v[: len(roots)].T * roots)
        rows = self.rows + self.left @ core[:, 0] - lengths(x) / 2
        columns = self.columns + self.right[:, 1:] @ core[0, 1:] - lengths(y) / 2
        xs, ys = [x], [y]
        if cross is not None:
            xs.append(2**0.5 * cross.u)
            ys.append(2**0.5 * cross.v)
        if not (
            margins.mass is None and len(roots)
        ):  # those terms then count, and each gets a coordinate
            xs += [np.sqrt(2 * (rows - rows.min())), np.zeros(n)]
            ys += [np.zeros(m), np.sqrt(2 * (columns - columns.min()))]
            rows, columns = np.full(n, rows.min()), np.full(m, columns.min())
        return Cost((np.column_stack(xs), np.column_stack(ys)), (rows, columns))


Gradient = Dense | LowRank
