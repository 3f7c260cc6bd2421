"""Two spaces to align, at each level of detail."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qotkit._gromov.cross import Cross, CrossMatrix
from qotkit._gromov.margins import Margins
from qotkit._gromov.objective import Objective
from qotkit._gromov.space import Matrix, Space
from qotkit._gromov.whole import Whole

LEVEL = 0.01  # entries that differ by less, relatively, are worth a copy without their common part
ROUGH = 0.3  # where the factors miss more of a matrix than this, coarse copies say little of it


def _levelled(x: Space, y: Space) -> tuple[Space, Space]:
    """A constant in both matrices leaves the distortion as it is, but costs it digits."""
    if isinstance(x, Matrix) and isinstance(y, Matrix):
        dense = isinstance(x.matrix, np.ndarray) and isinstance(y.matrix, np.ndarray)
        level = x.matrix[0, 0] if dense else 0
        if level and all(np.abs(s.matrix[0] - level).max() < LEVEL * abs(level) for s in (x, y)):
            return Matrix(x.matrix - level, x.weights), Matrix(y.matrix - level, y.weights)
    return x, y


class Pair:
    """The objective is alpha * distortion + cross. `mass` is that of `Partial`."""

    def __init__(
        self, x: Space, y: Space, alpha: float, cross: Cross | None, mass: float | None
    ) -> None:
        x, y = _levelled(x, y)
        self.x, self.y, self.alpha, self.cross = x, y, alpha, cross
        self.margins, self.size = Margins(x.weights, y.weights, mass), max(x.size, y.size)
        self.exact = x.exact and y.exact
        self.approximate = x.large and y.large and not self.exact

    @cached_property
    def factored(self) -> Objective:
        return Objective(self.x.factors, self.y.factors, self.margins, self.alpha, self.cross)

    def final(self, tol: float) -> Objective:
        """The objective that the result is stationary for."""
        if self.exact or self.approximate:
            return self.factored
        return Whole(self.factored, (self.x, self.y), tol)

    def coarse(self, size: int) -> tuple[Objective, float]:
        """The objective on at most `size` cells a side, and about how much of it they hide."""
        x, y = self.x.tree.level(size), self.y.tree.level(size)
        cross = None if self.cross is None else self.cross.coarse(x.means, y.means)
        margins = self.margins._replace(a=x.weights, b=y.weights)
        lost = self.alpha * (x.lost + y.lost) * margins.moved**2
        return Objective(x.factors, y.factors, margins, self.alpha, cross), lost

    @property
    def rough(self) -> bool:
        return max(self.x.roughness, self.y.roughness) > ROUGH

    @cached_property
    def scales(self) -> tuple[float, float]:
        """The product plan's objective without its penalty, and the terms that cancel in it."""
        (rows, columns), moved = self.margins.product(), self.margins.moved
        with np.errstate(over="ignore", invalid="ignore"):
            factor = self.alpha * moved * moved
            squares = factor * (self.x.mean_square + self.y.mean_square)
            cross = 0.0 if self.cross is None else self.cross.typical(rows, columns / (moved or 1))
        if not 16 * squares + cross < np.inf:
            raise ValueError("The objective overflows float64. Rescale the distances or weights.")
        # A matrix is summed on the plan alone, so its other entries cause no rounding.
        terms = squares if isinstance(self.cross, CrossMatrix) else squares + cross
        return max(squares - 2 * factor * self.x.mean * self.y.mean, 0) + cross, terms
