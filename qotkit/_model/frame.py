"""The change between the user's coordinates and the solvers'.

The solvers see a centred cost, weights of total 1, and a penalty with R_ij = u_i v_j, where u and v
also have total 1. The user's plan is `mass` times theirs.
"""

from __future__ import annotations

import math

import numpy as np

from qotkit._costs import Integrals, Pairs, Side
from qotkit._costs.base import Weight
from qotkit._costs.terms import FIXED, Term
from qotkit._kernels import graph
from qotkit._model.geometry import Geometry, Setting
from qotkit._runtime.types import Floats, Record
from qotkit._solvers.feasibility import Plans
from qotkit._solvers.iterate import Iterate, gauge
from qotkit._solvers.task import Task


def _side(weights: Floats, penalty: str) -> Side:
    mass, size = weights / weights.sum(), len(weights)
    ones = np.ones(size)
    present = ones if mass.all() else np.sign(mass)  # a point of weight 0 is no neighbour
    return (
        Side(mass, mass, ones, present)
        if penalty == "chi2"
        else Side(mass, ones / size, mass * size, present)
    )


class Frame:
    """A problem without its eps, as the solvers see it. `eps` only guides the choice of units.

    This one has fixed marginals. Where a method takes `inverse`, true means the columns.
    """

    def __init__(
        self,
        geometry: Geometry,
        a: Floats,
        b: Floats,
        penalty: str,
        eps: float,
        memo: Record | None = None,
        *,
        mass: float | None = None,
        plans: Plans | None = None,
    ) -> None:
        self.mass, self.penalty = mass or float(a.sum()), penalty
        self.rows, self.columns = _side(a, penalty), _side(b, penalty)
        factor = 1.0 if penalty == "chi2" else self.mass / (len(a) * len(b))
        weights = self.rows.mass, self.columns.mass
        with np.errstate(over="ignore", invalid="ignore"):  # what overflows is refused or forbidden
            if memo is None:
                self.centred = geometry.centre(
                    Setting(*weights, eps * factor, plans or Plans(*weights))
                )
            else:
                self.centred = geometry.recentre(memo)
        self.cost, self.unit = self.centred.cost, self.centred.unit
        self.row_shift, self.col_shift = self.centred.row_shift, self.centred.col_shift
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

    def integrate(self, weight: Weight, f: Floats, g: Floats, threads: int) -> Integrals:
        """`Cost.integrate` against the reference measures."""
        u, v = self.rows.reference, self.columns.reference
        return self.pairs(threads).integrate(weight, f, g, u, v, threads)

    def to_solver(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        f, g = (f - self.row_shift) / self.unit, (g - self.col_shift) / self.unit
        shift = gauge(self.task(1), f, g)
        return f - shift, g + shift

    def gauge(self, f: Floats, g: Floats) -> float:
        """What the user's f loses and g gains, so that a @ f == b @ g."""
        task = self.task(1)
        return gauge(task, f, g) * self.unit + gauge(task, self.row_shift, self.col_shift)

    def to_user(self, f: Floats, g: Floats, lift: float = 0.0) -> tuple[Floats, Floats]:
        shift = self.gauge(f, g)
        return f * self.unit + (self.row_shift - shift), g * self.unit + (self.col_shift + shift)

    def value(self, dual: Floats | float) -> Floats:
        """The user's dual value, from the solvers'."""
        a, b = self.rows.mass, self.columns.mass
        shift = graph.dot(a, self.row_shift) + graph.dot(b, self.col_shift)
        return np.asarray(self.mass * (dual * self.unit + shift))

    def to_start(self, f: Floats, g: Floats) -> tuple[Floats, Floats, float]:
        """The solvers' potentials for the user's, and the rise of their caps."""
        return *self.to_solver(f, g), 0.0

    def term(self, shift: Floats, inverse: bool) -> Term:
        """The marginal term of points from whose costs centring took `shift`."""
        return FIXED

    def restored(self, f: Floats, shift: Floats, inverse: bool, at: Iterate) -> Floats:
        """The user's potential of such points, beside the potentials of `at`."""
        return f * self.unit + (shift + (1 if inverse else -1) * self.gauge(at.f, at.g))

    def price(self, f: Floats, inverse: bool, lift: float) -> Floats:
        """What a unit of weight adds to the dual at the user's potential `f`."""
        return f

    def carried(self, at: Iterate) -> tuple[Floats, Floats]:
        """The plan's row and column sums, over `mass`."""
        rows, columns = at.wanted(self.task(1))
        return np.maximum(rows + at.row_excess, 0), np.maximum(columns + at.col_excess, 0)

    def value_at(self, at: Iterate) -> float:
        return float(self.value(at.dual))

    def plan_cost(self, at: Iterate) -> float:
        """sum(C * P) = sum((f + g - slack) * P), and sum(slack * P) is twice the penalty."""
        f, g = self.to_user(at.f, at.g)
        surplus = graph.dot(at.row_excess, f) + graph.dot(at.col_excess, g)
        return self.value_at(at) + self.mass * surplus - self.mass * at.penalty * self.unit

    def marginal_cost(self, at: Iterate) -> float:
        """What the objective charges for the plan's marginals."""
        return 0.0
