"""Costs between points, and the default one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from qotkit import _input
from qotkit._costs import Centred, Cloud, Cost, Points, Profile, centre_points, scale_points
from qotkit._costs.points import HALF_SQUARE
from qotkit._costs.remote import from_new_points
from qotkit._model.geometry.base import Geometry, Setting
from qotkit._model.shares import Shares
from qotkit._runtime.types import Floats, Int64s, Record
from qotkit._solvers.feasibility import Plans, UnbalancedPlans

FARTHEST = 1e150  # the square of a larger coordinate may overflow
HELD = 2**17  # coordinates of scattered pairs that are held at a time


def as_rows(points: Floats) -> Floats:
    """Points as (n, d), where the user may have given (n,)."""
    return points.reshape(len(points), -1)


def batches(count: int, width: int) -> Iterator[slice]:
    """Runs of `count` pairs, where each takes the room of `width` numbers."""
    step = max(HELD // width, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def _add_rows(total: Floats, places: Int64s, factors: Floats, rows: Floats) -> None:
    """``total[places] += factors * rows``, where places may repeat."""
    first, end, count = int(places.min()), int(places.max()) + 1, len(places)
    adder: Any = csc_array((factors, places - first, np.arange(count + 1)), (end - first, count))
    total[first:end] += adder @ rows


def require_same_dimension(x: tuple[int, ...], y: tuple[int, ...]) -> None:
    if math.prod(x[1:]) != math.prod(y[1:]):
        raise ValueError(
            f"x has shape {x} and y has shape {y}, but their points must have the same dimension, "
            "unless the cost is a function."
        )


def require_dimension(shape: tuple[int, ...], dimension: int, inverse: bool) -> None:
    if math.prod(shape[1:]) != dimension:
        raise ValueError(
            f"points has shape {shape}, but it needs shape (k, {dimension}): the dimension of "
            f"{'xy'[inverse]}."
        )


class Between(Geometry):
    """A cost between two sets of dense points."""

    x: Floats
    y: Floats

    def __init__(self, x: Floats, y: Floats) -> None:
        self.x, self.y, self.shape = x, y, (len(x), len(y))
        self.dimensions = x.size // len(x), y.size // len(y)

    def __str__(self) -> str:
        first, second = self.dimensions
        if first == second:
            return f"points in dimension {first}"
        return f"points in dimensions {first} and {second}"

    def clouds(self) -> tuple[Floats, Floats]:
        return as_rows(self.x), as_rows(self.y)

    def require_new_points(self) -> None:
        pass

    def _as_new_points(self, points: ArrayLike, inverse: bool) -> Floats:
        array = _input.as_points("points", points)
        require_dimension(array.shape, self.dimensions[inverse], inverse)
        return as_rows(array)

    def between(self, rows: Int64s, columns: Int64s, t: float) -> Floats:
        if self.dimensions[0] != self.dimensions[1]:
            raise ValueError(f"No path leads between {self}. Use transport() to map the points.")
        x, y = as_rows(self.x)[rows], as_rows(self.y)[columns]
        return np.where(x == y, x, (1 - t) * x + t * y)

    def destinations(self, shares: Shares, inverse: bool) -> Floats:
        return shares.mean(self.x if inverse else self.y)


class Embedded(Between):
    """A cost that the kernels compute from `u` and `v`, which stand for `x` and `y`."""

    def __init__(self, x: Floats, y: Floats, profile: Profile) -> None:
        require_same_dimension(x.shape, y.shape)
        super().__init__(x, y)
        self.profile = profile
        self.u, self.v = self._embed("x", as_rows(x)), self._embed("y", as_rows(y))
        # A multiple of the default cost has its kernels, and lets each cloud move on its own.
        self.squared = profile[:2] == HALF_SQUARE[:2]

    def _embed(self, name: str, points: Floats) -> Floats:
        """Check points of shape (n, d), and give what the kernels take for them."""
        return points

    def _pull_back(self, points: Floats, gradient: Floats) -> Floats:
        """A gradient in the points, from one in their embedding."""
        return gradient

    def _apart(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        """The ground distance of each pair, and its gradient in u, which is 0 where u is v."""
        gaps = u - v
        if self.profile.ground == "cityblock":
            return np.abs(gaps).sum(axis=1), np.sign(gaps)
        largest = np.abs(gaps).max(axis=1)  # divided out, to keep squares in range
        gaps /= np.where(largest > 0, largest, 1)[:, None]
        lengths = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        return largest * lengths, gaps / np.maximum(lengths, 1)[:, None]

    def plain(self) -> Cost:
        profile = None if self.profile == HALF_SQUARE else self.profile
        return Points(Cloud(self.u), Cloud(self.v), profile=profile)

    def costs(self, rows: Int64s, columns: Int64s) -> Floats:
        costs = np.empty(len(rows))
        for part in batches(len(rows), self.u.shape[1]):
            u, v = self.u.take(rows[part], axis=0), self.v.take(columns[part], axis=0)
            if self.squared:
                u -= v
                np.einsum("ij,ij->i", u, u, out=costs[part])
            else:
                costs[part] = self._apart(u, v)[0] ** self.profile.power
        return costs * self.profile.factor

    def centre(self, setting: Setting) -> Centred:
        a, b, eps = setting.a, setting.b, setting.eps
        if not self.squared:
            return scale_points(self.u, self.v, a, b, eps, self.profile)
        times = 2 * self.profile.factor
        partial = isinstance(setting.plans, UnbalancedPlans) and not eps
        return centre_points(self.u, self.v, a, b, eps / times, partial=partial).times(times)

    def within(self, eps: float) -> tuple[Cost, float]:
        weights = np.full(len(self.u), 1 / len(self.u))
        centred = self.centre(Setting(weights, weights, eps, Plans(weights, weights)))
        cost = centred.cost
        assert isinstance(cost, Points)
        return cost.joining(cost.x, cost.x, np.arange(len(weights))), centred.unit

    def new_rows(
        self, centred: Centred, cost: Cost, points: ArrayLike, inverse: bool
    ) -> tuple[Cost, Floats]:
        assert isinstance(cost, Points)
        assert centred.origins is not None
        own, other = centred.origins[:: -1 if inverse else 1]
        offsets = self._embed("points", self._as_new_points(points, inverse)) - own
        farthest = FARTHEST ** min(2 / self.profile.power, 1) * min(centred.length, 1)
        if not max(offsets.max(), -offsets.min()) < farthest:
            raise ValueError(
                f"points are so far from {'xy'[inverse]} that the cost overflows float64."
            )
        # What centring takes from a row's costs is affine in its point, with the gap as slope.
        gap = own - other
        shift = float(np.square(gap).sum()) / 4 + np.einsum("ij,j->i", offsets, gap)
        rows, taken = from_new_points(offsets / centred.length, cost)
        return rows, 2 * self.profile.factor * shift + centred.unit * taken

    def pair_gradients(
        self, rows: Int64s, columns: Int64s, weights: Floats, power: float
    ) -> tuple[Floats, Floats]:
        """The gradients in x and in y of sum(weights * distance ** power) over some pairs."""
        slopes, d = (np.zeros(self.u.shape), np.zeros(self.v.shape)), self.u.shape[1]
        for part in batches(len(rows), d):
            u, v = self.u.take(rows[part], axis=0), self.v.take(columns[part], axis=0)
            factors = power * weights[part]
            if power == 2 and self.profile.ground == "euclidean":
                away = u - v
            else:
                distances, away = self._apart(u, v)
                factors *= distances ** (power - 1)
            back = self._apart(v, u)[1] if self.profile.ground == "arc" else -away
            _add_rows(slopes[0], rows[part], factors, away)
            _add_rows(slopes[1], columns[part], factors, back)
        x, y = (
            self._pull_back(as_rows(p), s) for p, s in zip((self.x, self.y), slopes, strict=True)
        )
        return x, y

    def _mean_slope(self, shares: Shares, source: Floats, target: Floats) -> Floats:
        """Each row's mean of the gradient of distance ** power, a pair at a time."""
        slopes, power = np.zeros(source.shape), self.profile.power
        for rows, columns, weights in shares.entries():
            for part in batches(len(rows), source.shape[1]):
                i = rows[part]
                distances, away = self._apart(source[i], target[columns[part]])
                away *= (weights[part] * power * distances ** (power - 1))[:, None]
                starts = np.flatnonzero(np.diff(i, prepend=-1))
                slopes[i[starts]] += np.add.reduceat(away, starts)
        return slopes

    def gradient(self, centred: Centred, shares: Shares, mass: Floats, inverse: bool) -> Floats:
        assert centred.origins is not None
        way, points = -1 if inverse else 1, self.y if inverse else self.x
        (source, target), (own, other) = (self.u, self.v)[::way], centred.origins[::way]
        if self.squared and centred.moved is None:  # then a mean of the targets loses no digits
            moves = (source - own) - shares.mean(target - other) + (own - other)
            slopes = np.where(np.isnan(moves), 0, 2 * moves)
        else:
            slopes = self._mean_slope(shares, source, target)
        slopes *= self.profile.factor * mass[:, None]
        return self._pull_back(as_rows(points), slopes).reshape(points.shape)


class Quadratic(Embedded):
    """|x - y|^2 / 2."""

    quadratic = True

    def __init__(self, x: Floats, y: Floats) -> None:
        super().__init__(x, y, HALF_SQUARE)

    def record(self) -> Record:
        return {"cost_kind": "quadratic", "x": self.x, "y": self.y}
