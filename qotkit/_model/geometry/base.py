"""What every kind of cost answers, in the user's coordinates."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qotkit._costs import Centred, Cost
from qotkit._model.geometry.metric import Metric
from qotkit._model.shares import Shares
from qotkit._runtime.types import Floats, Int64s, Record
from qotkit._solvers.feasibility import Plans


class Setting(NamedTuple):
    """What the centring of a cost depends on."""

    a: Floats  # weights of total 1
    b: Floats
    eps: float  # at that total; 0 if there is none to go by
    plans: Plans


class Geometry(ABC):
    """A checked cost. Where a method takes `inverse`, true makes the target's points the rows."""

    shape: tuple[int, int]
    x: Floats | None = None  # the points, shaped as they were given
    y: Floats | None = None
    metric: Metric | None = None  # the cost's name, if it has one
    quadratic = False  # whether the cost is the paper's |x - y|^2 / 2
    referenced = False  # whether it is an array of the user's, which may change

    @abstractmethod
    def __str__(self) -> str:
        """A few words for a repr."""

    @abstractmethod
    def record(self) -> Record:
        """The arrays that `geometry_from` needs."""

    @abstractmethod
    def centre(self, setting: Setting) -> Centred:
        """The solvers' form of the cost. It raises if the forbidden pairs leave no plan."""

    @abstractmethod
    def plain(self) -> Cost:
        """The user's own cost, neither centred nor scaled."""

    def clouds(self) -> tuple[Floats, Floats] | None:
        """The points as (n, d) and (m, d), if the cost is between dense ones."""
        return None

    def matrix(self, threads: int) -> Floats:
        """All the user's own costs, which a name makes exactly 0 between equal points."""
        return self.plain().dense(threads)

    def costs(self, rows: Int64s, columns: Int64s) -> Floats:
        """The user's own cost of each pair (rows[k], columns[k]), in bounded memory."""
        return self.plain().at(rows.astype(np.int64, copy=False), columns, 1)

    def between(self, rows: Int64s, columns: Int64s, t: float) -> Floats:
        """The points a share `t` of the way along each pair, of shape (k, d)."""
        raise ValueError(
            "A problem given by a cost matrix has no points to move. Use qotkit.solve(x, y), with "
            "cost= if the cost is not quadratic."
        )

    def within(self, eps: float) -> tuple[Cost, float]:
        """Where x is y: the cost with no diagonal, scaled but not shifted, and its unit."""
        raise NotImplementedError("only a cost between points has an affinity")

    def memo(self, centred: Centred) -> Record | None:
        """What spares `recentre` the passes that `centre` made; None if those are cheap."""
        return None

    def recentre(self, memo: Record) -> Centred:
        """The centred cost that `memo` was taken from."""
        raise NotImplementedError("only a cost that gives a memo takes one")

    def recheck(self) -> None:  # noqa: B027
        """Check again whatever the user may have changed since."""

    def require_new_points(self) -> None:
        """Raise unless the cost is defined at other points."""
        raise ValueError(
            "New points need a cost between points, but this problem was given a cost matrix. "
            "Use qotkit.solve(x, y), with cost= if the cost is not quadratic."
        )

    def new_rows(
        self, centred: Centred, cost: Cost, points: ArrayLike, inverse: bool
    ) -> tuple[Cost, Floats]:
        """The centred cost from the user's new points, and what centring took from each of them.

        Its columns are those of `cost`, which is some of `centred.cost` or of its transpose.
        """
        raise NotImplementedError("only a cost between points has new ones")

    def destinations(self, shares: Shares, inverse: bool) -> Floats:
        """The mean of the points that each row is sent to."""
        name = "x" if inverse else "y"
        raise ValueError(f"A problem given by a cost matrix has no {name}, so pass values.")

    def gradient(
        self, centred: Centred, shares: Shares, mass: Floats, inverse: bool
    ) -> Floats | None:
        """The gradient of sum(C * P) in the rows' points, where each row of P has this `mass`."""
        return None
