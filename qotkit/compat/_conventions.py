"""How POT reads its arguments and types its results."""

from typing import Any

import numpy as np

from qotkit import Alignment, Solution, _input
from qotkit._runtime.types import Floats

OPTIMAL, MAX_ITER_REACHED = 1, 3  # POT's result codes


def is_tensor(given: object) -> bool:
    return hasattr(given, "new_tensor")


def like(given: Any, array: Floats) -> Any:
    """`array` in the type of `given`, as in POT, except that it is never cut to integers."""
    if is_tensor(given):
        return (given if given.is_floating_point() else given.double()).new_tensor(array)
    if isinstance(given, np.ndarray) and given.dtype.kind == "f":
        return array.astype(given.dtype, copy=False)
    return array


def log_of(
    result: Solution | Alignment, f: Floats, g: Floats, typed: Any, cost: Any
) -> dict[str, Any]:
    """What POT's simplex reports, with the potentials in the type of `typed`."""
    return {
        "cost": cost,
        "u": like(typed, f.copy()),
        "v": like(typed, g.copy()),
        "warning": None if result.converged else result.message,
        "result_code": OPTIMAL if result.converged else MAX_ITER_REACHED,
    }


def as_max_iter(count: float) -> int:
    whole = isinstance(count, float) and count.is_integer()  # POT accepts numItermax=1e4
    return _input.as_count("numItermax", int(count) if whole else count, 0)
