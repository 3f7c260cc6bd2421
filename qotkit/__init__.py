"""Quadratically regularized optimal transport: sparse plans for large data, in little memory."""

from qotkit._affinity import affinity
from qotkit._batch import solve_many
from qotkit._load import load
from qotkit._measure import Measure
from qotkit._problem import Problem
from qotkit._solution import Solution
from qotkit._solve import solve, solve_cost
from qotkit._solvers import GradientDescent
from qotkit._status import ConvergenceWarning, Status

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "GradientDescent",
    "Measure",
    "Problem",
    "Solution",
    "Status",
    "affinity",
    "load",
    "solve",
    "solve_cost",
    "solve_many",
]
