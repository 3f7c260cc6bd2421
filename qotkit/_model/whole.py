"""Weights that are whole numbers, for which an exact plan is whole too."""

import math

import numpy as np

from qotkit._model.marginals import Marginals, Partial
from qotkit._runtime.types import ROUNDING, Floats
from qotkit._solvers import Task


def _mass(a: Floats, b: Floats, marginals: Marginals) -> float | None:
    mass = marginals.mass if isinstance(marginals, Partial) else None
    return mass if mass is None else min(float(mass), float(a.sum()), float(b.sum()))


def common_divisor(a: Floats, b: Floats, marginals: Marginals) -> float:
    """That of the weights and of a given mass; 0 unless float64 adds them all without rounding."""
    mass = _mass(a, b, marginals) or 0.0
    if not (a[0].is_integer() and b[0].is_integer() and mass.is_integer()):
        return 0.0
    if max(a.sum(), b.sum()) > 1 / ROUNDING or (marginals is None and a.sum() != b.sum()):
        return 0.0
    weights = np.concatenate([a, b])
    if not np.array_equal(whole := weights.astype(np.int64), weights):
        return 0.0
    return float(math.gcd(int(np.gcd.reduce(whole)), int(mass)))


def counted(task: Task, a: Floats, b: Floats, marginals: Marginals, scale: float) -> Task:
    """The task in multiples of the common divisor, if there is one. `scale` is its frame's mass."""
    if not (divisor := common_divisor(a, b, marginals)):
        return task
    quota = (mass := _mass(a, b, marginals)) and mass / divisor
    return task.counted(a / divisor, b / divisor, quota, divisor / scale)
