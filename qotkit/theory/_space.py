"""The paper's Hilbert space and its operators, in the solvers' centred coordinates.

A pair (f, g) is one vector. Centring adds a fixed vector to all potentials and divides them by
`unit`, so errors, gradients and operators are those of the user's problem.
"""

import math
from collections.abc import Callable

import numpy as np

from qotkit._costs.base import Integrals, Weight
from qotkit._kernels import graph
from qotkit._runtime.types import ROUNDING, Floats
from qotkit._solvers import Task
from qotkit._solvers.precision import NEGLIGIBLE
from qotkit._values.normalised import Normalised

Map = Callable[[Floats], Floats]

OPERATIONS = 64  # roundings allowed for in one pair's cost, slack and weight


class Space:
    """L2(P) x L2(Q), on the points of positive weight unless `everywhere`, in kernel order."""

    def __init__(self, problem: Normalised, *, everywhere: bool = False) -> None:
        self.problem, self.eps, self.unit = problem, problem.eps, problem.unit
        task = problem.task()
        a, b, cost = task.rows.mass, task.columns.mass, task.cost
        rows, columns = (np.flatnonzero((w > NEGLIGIBLE) | everywhere) for w in (a, b))
        if (len(rows), len(columns)) != cost.shape:
            cost = cost.take(rows, columns)
        self.cost, row_order, col_order = cost.arranged(self.threads)
        self.rows, self.columns = rows[row_order], columns[col_order]
        self.index = np.concatenate([self.rows, len(a) + self.columns])
        self.n, self.size = len(rows), len(self.index)
        self.weights = self.restrict(a, b)
        self._sides = task.rows.take(self.rows), task.columns.take(self.columns)
        self.sign = np.where(np.arange(self.size) < self.n, 1.0, -1.0)  # the direction (c, -c)
        self.precision = ROUNDING * (OPERATIONS + self.size)  # of a sum over one side, relatively

    @property
    def threads(self) -> int:
        return self.problem.threads

    @property
    def task(self) -> Task:
        """The problem on these points, for the solvers."""
        return Task(self.cost, *self._sides, self.threads, self.eps)

    def restrict(self, f: Floats, g: Floats) -> Floats:
        """The vector of two arrays that are in the user's order."""
        return np.concatenate([f[self.rows], g[self.columns]])

    @property
    def given(self) -> Floats:
        """The solution's potentials, not refined."""
        return self.restrict(self.problem.f, self.problem.g)

    def split(self, z: Floats) -> tuple[Floats, Floats]:
        return z[: self.n], z[self.n :]

    def inner(self, z: Floats, other: Floats) -> float:
        return graph.dot(self.weights * z, other)

    def norm(self, z: Floats) -> float:
        return math.sqrt(self.inner(z, z))

    def uniform_norm(self, z: Floats) -> float:
        """The least |f + c| + |g - c| in the supremum norm, which is the greatest |f_i + g_j|."""
        f, g = self.split(z)
        return float(max(f.max() + g.max(), -f.min() - g.min()))

    def project(self, z: Floats) -> Floats:
        return z - self.inner(z, self.sign) / 2 * self.sign

    def scale(self, z: Floats) -> float:
        """A bound on the slack and the cost of the pairs that are active at z, plus eps."""
        return 2 * float(np.abs(z).max()) + self.eps

    def noise(self, z: Floats, error: float = 0.0) -> float:
        """The rounding error of eps times the gradient, at a z within `error` of the optimum."""
        return ROUNDING * (OPERATIONS * self.scale(z) + self.size * (self.eps + error))

    def integrate(
        self, weight: Weight, z: Floats, factors: Floats, shift: Floats | None = None
    ) -> Integrals:
        along = None if shift is None else self.split(shift)
        return self.cost.integrate(
            weight, *self.split(z), *self.split(factors), self.threads, along
        )

    def pairs(self, z: Floats) -> float:
        """How many pairs have positive slack."""
        return float(self.integrate("step", z, np.ones(self.size)).rows.sum())

    def gradient(self, z: Floats) -> Floats:
        return 1 - np.concatenate(self.integrate("ramp", z, self.weights)[:2]) / self.eps

    def dual(self, z: Floats) -> float:
        squares = self.integrate("ramp_and_square", z, self.weights).squares
        penalty = graph.dot(self.weights[: self.n], squares) / (2 * self.eps)
        return graph.dot(self.weights, z) - penalty

    def sections(self, z: Floats, shift: Floats | None = None) -> "Sections":
        """M for the support at z, or with `shift` its mean on the segment from z to z + shift."""
        weight: Weight = "step" if shift is None else "share"
        return Sections(self, lambda p: np.concatenate(self.integrate(weight, z, p, shift)[:2]))


class Sections:
    """The operator M z = mass * z + K (weights * z), where `adjacent` applies K.

    K sums over the other side's points in a section, and `mass` is Q(S_x) followed by P(T_y).
    """

    def __init__(self, space: Space, adjacent: Map) -> None:
        self.space, self.adjacent = space, adjacent
        self.mass = adjacent(space.weights)
        self._roots = np.sqrt(space.weights)

    def apply(self, z: Floats) -> Floats:
        return self.mass * z + self.adjacent(self.space.weights * z)

    def symmetric(self, z: Floats) -> Floats:
        """M in an orthonormal basis, where a vector is multiplied by the roots of the weights."""
        return self.mass * z + self._roots * self.adjacent(self._roots * z)

    def step(self, z: Floats, step: float) -> Floats:
        """The paper's L, or L_n."""
        return self.space.project(z - step * self.apply(z))

    def transposed_step(self, z: Floats, step: float) -> Floats:
        """The transpose of L as a matrix."""
        weights, sign = self.space.weights, self.space.sign
        z = z - graph.dot(z, sign) / 2 * weights * sign
        return z - step * (self.mass * z + weights * self.adjacent(z))
