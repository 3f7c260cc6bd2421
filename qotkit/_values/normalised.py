"""All that `qotkit.theory` may know of a solution."""

from __future__ import annotations

from qotkit._model.geometry.features import SparseFeatures
from qotkit._model.geometry.metric import Metric
from qotkit._model.run import as_start
from qotkit._runtime.types import Floats
from qotkit._solvers import Task
from qotkit._values.immutable import unwrap
from qotkit._values.problem import Init, start_of
from qotkit._values.solution import Solution

SQUARED = Metric("sqeuclidean"), Metric("euclidean", 2)


class Normalised:
    """The paper's problem, with weights of total 1 and a centred cost, and its solution.

    Centring subtracts a fixed vector from the user's potentials and divides them by `unit`. This
    holds no reference to the Solution.
    """

    def __init__(self, solution: Solution) -> None:
        if not isinstance(solution, Solution):
            raise TypeError(
                f"solution must be a qotkit.Solution, not {type(solution).__name__}; solve first."
            )
        self._answer = answer = unwrap(solution)
        model, at = answer.model, answer.outcome.at
        if solution.eps == 0:
            raise ValueError(
                "The paper's claims need eps > 0, but this solution has eps=0, where the dual has "
                "no gradient. Solve with a positive eps."
            )
        model.require_exact_marginals("The paper's theory")
        if model.penalty != "chi2":
            raise ValueError(
                "The paper's claims are about penalty='chi2', but this solution has penalty='l2'. "
                "With uniform weights, 'chi2' has the same plan at eps * mass / (n * m)."
            )
        self.eps, self.unit, self.user_eps = model.solver_eps, model.frame.unit, solution.eps
        self.f, self.g, self.dual = at.f, at.g, at.dual
        self.points = model.geometry.clouds()
        self.quadratic = model.geometry.quadratic  # whether the cost is |x - y|^2 / 2, on arrays
        # Whether it is that or a multiple, which the theorem covers with another eps.
        metric, sparse = model.geometry.metric, isinstance(model.geometry, SparseFeatures)
        self.covered = self.quadratic or metric in SQUARED or (sparse and metric is None)

    @property
    def threads(self) -> int:
        return self._answer.threads

    def task(self) -> Task:
        """The centred cost and the weights, in the user's order."""
        return self._answer.model.frame.task(self.threads)

    def start(self, init: Init) -> tuple[Floats, Floats]:
        """The centred potentials for the user's `init=`, which is checked."""
        return as_start(self._answer.model, start_of(init))[:2]

    def centred(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        """The centred form of the user's potentials."""
        return self._answer.model.frame.to_solver(f, g)
