"""The user's choice of what to do when not all the mass need move."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Literal

from qotkit import _input
from qotkit._runtime.types import Record


def _require_constant(name: str, value: object) -> None:
    if _input.needs_gradient(value):
        raise TypeError(f"{name} requires a gradient, which no loss gives it; pass float({name}).")


def _as_rho(name: str, rho: float) -> float:
    _require_constant(name, rho)
    if isinstance(rho, numbers.Real) and rho == math.inf:
        return math.inf
    return _input.as_number(name, rho)


@dataclass(frozen=True, init=False)
class KL:
    """Unbalanced transport, for ``marginals=``: mass may grow and shrink at a price.

    It adds ``rho_a * KL(r, a) + rho_b * KL(c, b)`` to the objective, where `r` and `c` are the
    plan's row and column sums, and ``KL(r, a) = sum(r * log(r / a) - r + a)``.

    Parameters
    ----------
    rho_a : float
        Positive, in the units of the cost. Little mass moves at a cost far above it. With ``inf``
        the rows are exact.
    rho_b : float, optional
        The same for the columns. The default is `rho_a`.
    rho : float, optional
        One value for both sides, in place of the other two.

    Examples
    --------
    >>> import qotkit
    >>> solution = qotkit.solve([0, 1], [0, 9], eps=0.001, marginals=qotkit.KL(float("inf"), 1))
    >>> solution.column_mass.round(6).tolist()
    [1.0, 0.0]
    """

    rho_a: float
    rho_b: float

    def __init__(
        self, rho_a: float | None = None, rho_b: float | None = None, *, rho: float | None = None
    ) -> None:
        first = rho if rho_a is None else rho_a
        if first is None or (rho is not None and (rho_a, rho_b) != (None, None)):
            raise TypeError("Give KL(rho) for both sides, or KL(rho_a, rho_b).")
        first = _as_rho("rho" if rho_b is None else "rho_a", first)
        object.__setattr__(self, "rho_a", first)
        object.__setattr__(self, "rho_b", first if rho_b is None else _as_rho("rho_b", rho_b))


@dataclass(frozen=True, kw_only=True)
class Partial:
    """Partial transport, for ``marginals=``: each point carries at most its weight.

    Parameters
    ----------
    max_cost : float, optional
        No pair that costs more is used. Each unit of `a` and of `b` that is left behind adds half
        of it to the objective.
    mass : float or "max", optional
        The total of the plan, from 0 to the smaller of the two totals; or as much as the allowed
        pairs can carry. Give this or `max_cost`.

    Examples
    --------
    >>> import qotkit
    >>> solution = qotkit.solve([0, 1], [0, 9], eps=0.01, marginals=qotkit.Partial(max_cost=2))
    >>> solution.plan.toarray().round(6).tolist()
    [[0.5, 0.0], [0.0, 0.0]]
    """

    max_cost: float | None = None
    mass: float | Literal["max"] | None = None

    def __post_init__(self) -> None:
        if (self.max_cost is None) == (self.mass is None):
            raise ValueError("Give Partial exactly one of max_cost and mass.")
        for name, value in vars(self).items():
            _require_constant(name, value)
        if isinstance(self.mass, str):
            if self.mass != "max":
                raise TypeError(f'mass must be a number or "max", not {_input.shown(self.mass)}.')
        elif self.mass is not None:
            object.__setattr__(self, "mass", _input.as_number("mass", self.mass, zero=True))
        else:
            object.__setattr__(self, "max_cost", _as_price(self.max_cost))

    def __repr__(self) -> str:
        name = "max_cost" if self.mass is None else "mass"
        return f"Partial({name}={getattr(self, name)!r})"


def _as_price(price: float | None) -> float:
    """Costs may be negative, and so may the most that is paid."""
    if isinstance(price, numbers.Real) and -math.inf < float(price) < 0:
        return float(price)
    return _input.as_number("max_cost", price, zero=True)


Marginals = KL | Partial | None


def as_marginals(marginals: object) -> Marginals:
    """The checked argument, with None for any that makes both sides exact."""
    if not (marginals is None or isinstance(marginals, KL | Partial)):
        raise TypeError(
            "marginals must be None, a qotkit.KL(rho) or a qotkit.Partial(...), not "
            f"{type(marginals).__name__}."
        )
    return None if marginals == KL(math.inf) else marginals


def marginals_record(marginals: Marginals) -> Record:
    fields = {} if marginals is None else vars(marginals)
    return {f"marginals_{name}": value for name, value in fields.items() if value is not None}


def marginals_from(record: Record) -> Marginals:
    rho_a, rho_b, max_cost, mass = (
        record.get(f"marginals_{name}") for name in ("rho_a", "rho_b", "max_cost", "mass")
    )
    if rho_a is not None:
        return KL(rho_a, rho_b)
    return None if max_cost is None and mass is None else Partial(max_cost=max_cost, mass=mass)
