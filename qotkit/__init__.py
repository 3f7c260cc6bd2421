"""Optimal transport, exact or quadratically regularized: sparse plans, in little memory."""

from qotkit import _pickles  # noqa: F401
from qotkit._api.affinity import affinity
from qotkit._api.barycenter import barycenter
from qotkit._api.batch import solve_many
from qotkit._api.gromov import solve_gromov
from qotkit._api.load import load
from qotkit._api.nearest import nearest_wasserstein
from qotkit._api.pairwise import pairwise_wasserstein
from qotkit._api.pairwise_gromov import pairwise_gromov
from qotkit._api.solve import solve, solve_cost
from qotkit._api.wasserstein import wasserstein
from qotkit._model.geometry import Metric
from qotkit._model.marginals import KL, Partial
from qotkit._solvers import AcceleratedGradient, CoordinateAscent, GradientDescent
from qotkit._solvers.status import ConvergenceWarning, Status
from qotkit._values.alignment import Alignment
from qotkit._values.measure import Measure
from qotkit._values.problem import Problem
from qotkit._values.solution import Solution

__version__ = "0.3.0"

__all__ = [
    "KL",
    "AcceleratedGradient",
    "Alignment",
    "ConvergenceWarning",
    "CoordinateAscent",
    "GradientDescent",
    "Measure",
    "Metric",
    "Partial",
    "Problem",
    "Solution",
    "Status",
    "affinity",
    "barycenter",
    "load",
    "nearest_wasserstein",
    "pairwise_gromov",
    "pairwise_wasserstein",
    "solve",
    "solve_cost",
    "solve_gromov",
    "solve_many",
    "wasserstein",
]

# Pickles and help then name the public path, which will stay.
for _name in __all__:
    globals()[_name].__module__ = __name__
