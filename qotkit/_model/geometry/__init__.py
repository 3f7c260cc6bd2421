"""Each kind of cost as the user gives it: how it is centred, extended to new points and saved."""

from qotkit._model.geometry.base import Geometry, Setting
from qotkit._model.geometry.function import CostFunction
from qotkit._model.geometry.kinds import geometry_from, of_entries, of_matrix, of_points
from qotkit._model.geometry.metric import Metric

__all__ = [
    "CostFunction",
    "Geometry",
    "Metric",
    "Setting",
    "geometry_from",
    "of_entries",
    "of_matrix",
    "of_points",
]
