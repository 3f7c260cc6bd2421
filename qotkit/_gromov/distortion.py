"""The distortion of a plan, in forms that do not cancel near 0."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from qotkit._costs.listed import rows_of
from qotkit._gromov.factors import Factors, row_blocks
from qotkit._gromov.space import Space

NARROW = 2  # nonzeros a point, up to which a sum over their pairs is the quickest form
CANCELLED = 1e-6  # of its terms: a smaller difference has lost too many digits
MOST_NONZEROS = 50_000  # whose pairs are worth a pass to win those digits back


def _of_factors(x: Factors, y: Factors, plan: csr_array) -> float:
    """The A_ik - B_jl are Z @ core @ Z.T, so a QR factorization of Z gives their norm."""
    rows, split = rows_of(plan.indptr), len(x.core)
    triangle: Any = np.zeros((0, split + len(y.core)))
    for part in row_blocks(plan.nnz, triangle.shape[1]):
        both = np.hstack([x.basis[rows[part]], y.basis[plan.indices[part]]])
        both *= np.sqrt(plan.data[part])[:, None]
        triangle = np.linalg.qr(np.vstack([triangle, both]), mode="r")
    left, right = triangle[:, :split], triangle[:, split:]
    return float(np.square(left @ x.core @ left.T - right @ y.core @ right.T).sum())


def _over_pairs(x: Space, y: Space, plan: csr_array) -> float:
    """The sum as it is written. Between symmetric matrices, half of it will do."""
    rows, columns, mass = rows_of(plan.indptr), plan.indices.astype(np.int64), plan.data
    total, halved = 0.0, x.symmetric and y.symmetric
    for part in row_blocks(plan.nnz, max(plan.nnz, *plan.shape)):
        others = slice(part.start if halved else 0, None)
        gaps = x.block(rows[part], rows[others]) - y.block(columns[part], columns[others])
        sums = mass[part] @ np.square(gaps, out=gaps) * mass[others]
        total += float(sums.sum() + (sums[part.stop - part.start :].sum() if halved else 0))
    return total


def _expanded(x: Space, y: Space, plan: csr_array) -> tuple[float, float]:
    """The sums of A_ik^2 + B_jl^2, and of 2 A_ik B_jl, a block of rows at a time."""
    rows, columns = plan.sum(axis=1), plan.sum(axis=0)
    squares, products = float(rows @ x.squares(rows) + columns @ y.squares(columns)), 0.0
    for part in row_blocks(x.size, max(plan.shape) // 4 + 1):
        own = plan[part]
        reached = np.unique(own.indices).astype(np.int64)
        products += float(np.vdot(x.rows(part) @ plan, own[:, reached] @ y.rows(reached)))
    return squares, 2 * products


def distortion(x: Space, y: Space, plan: csr_array) -> float:
    """sum_ijkl (A_ik - B_jl)^2 P_ij P_kl, on the true matrices."""
    if not plan.nnz:
        return 0.0
    if x.exact and y.exact:
        return _of_factors(x.factors, y.factors, plan)
    if plan.nnz > NARROW * sum(plan.shape):
        squares, products = _expanded(x, y, plan)
        if squares - products > CANCELLED * squares or plan.nnz > MOST_NONZEROS:
            return max(squares - products, 0.0)
    return _over_pairs(x, y, plan)
