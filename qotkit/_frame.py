"""The change between the user's coordinates and the solvers'.

The solvers see a centred cost, weights of total 1, and a penalty with R_ij = u_i v_j, where u and v
also have total 1. The user's plan is `mass` times theirs.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qotkit._costs import Centred, Pairs, Side
from qotkit._kernels import graph
from qotkit._solvers.task import Task, gauge
from qotkit._types import Floats

# Makes the centred cost from weights of total 1, and eps at that total (0 if not yet known).
Centring = Callable[[Floats, Floats, float], Centred]


def _side(weights: Floats, penalty: str) -> Side:
    mass, size = weights / weights.sum(), len(weights)
    ones = np.ones(size)
    return (
        Side(mass, mass, ones, ones)
        if penalty == "chi2"
        else Side(mass, ones / size, mass * size, ones)
    )


class Frame:
    """A problem without its eps, as the solvers see it. `eps` only guides the choice of units."""

    def __init__(self, centre: Centring, a: Floats, b: Floats, penalty: str, eps: float) -> None:
        self.mass, self.guide = float(a.sum()), eps
        self.rows, self.columns = _side(a, penalty), _side(b, penalty)
        factor = 1.0 if penalty == "chi2" else self.mass / (len(a) * len(b))
        with np.errstate(over="ignore", invalid="ignore"):  # what overflows is refused or forbidden
            centred = centre(self.rows.mass, self.columns.mass, eps * factor)
        self.cost, self.row_shift, self.col_shift, self.unit = centred
        self.eps_unit = self.unit / factor  # the user's eps at which the solvers' is 1
        if eps and not 1e-300 < eps / self.eps_unit < math.inf:
            raise ValueError(f"eps is {eps:g}, which is out of float64's range beside these costs.")
        self._pairs: Pairs | None = None

    def task(self, threads: int) -> Task:
        return Task(self.cost, self.rows, self.columns, threads)

    def pairs(self, threads: int) -> Pairs:
        """The centred cost's operations, in the user's order of points."""
        if self._pairs is None:
            self._pairs = Pairs(self.cost, threads)
        return self._pairs

    def to_solver(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        f, g = (f - self.row_shift) / self.unit, (g - self.col_shift) / self.unit
        shift = gauge(self.task(1), f, g)
        return f - shift, g + shift

    def to_user(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        """The user's potentials, in the gauge a @ f == b @ g."""
        f, g = f * self.unit, g * self.unit
        task = self.task(1)
        shift = gauge(task, f, g) + gauge(task, self.row_shift, self.col_shift)
        return f + (self.row_shift - shift), g + (self.col_shift + shift)

    def value(self, dual: Floats | float) -> Floats:
        """The user's dual value, from the solvers'."""
        a, b = self.rows.mass, self.columns.mass
        shift = graph.dot(a, self.row_shift) + graph.dot(b, self.col_shift)
        return np.asarray(self.mass * (dual * self.unit + shift))
