"""The named costs between dense points, each a ground distance between embedded ones."""

from __future__ import annotations

import numpy as np

from qotkit._model.geometry.metric import Metric, profile_of, refuse_zero_vector
from qotkit._model.geometry.points import Embedded, as_rows
from qotkit._model.shares import Shares
from qotkit._runtime.types import Floats, Int64s, Record

POLE = float(np.float32(np.pi / 2))  # a pole that was rounded to float32 lies just beyond pi / 2


class Named(Embedded):
    """A metric to a power."""

    metric: Metric

    def __init__(self, x: Floats, y: Floats, metric: Metric) -> None:
        self.metric = metric
        super().__init__(x, y, profile_of(metric))

    def __str__(self) -> str:
        power = "" if self.metric.power == 1 else f" to the power {self.metric.power:g}"
        return f"{super().__str__()}, {self.metric.name}{power}"

    def record(self) -> Record:
        metric = {"metric": self.metric.name, "metric_power": self.metric.power}
        return {"cost_kind": "metric", "x": self.x, "y": self.y, **metric}


def _directions(points: Floats) -> tuple[Floats, Floats]:
    """Unit vectors, and the lengths that they had, of shape (n, 1)."""
    largest = np.abs(points).max(axis=1, keepdims=True)  # divided out, to keep squares in range
    scaled = points / largest
    lengths = np.sqrt(np.einsum("ij,ij->i", scaled, scaled))[:, None]
    return scaled / lengths, lengths * largest


class Cosine(Named):
    """One less the cosine, which is the default cost between unit vectors."""

    def _embed(self, name: str, points: Floats) -> Floats:
        refuse_zero_vector(name, np.count_nonzero(points, axis=1) > 0)
        return _directions(points)[0]

    def _pull_back(self, points: Floats, gradient: Floats) -> Floats:
        units, lengths = _directions(points)
        along: Floats = np.einsum("ij,ij->i", units, gradient)[:, None]
        return (gradient - along * units) / lengths


def _north(points: Floats) -> Floats:
    latitude, longitude = points.T
    down = -np.sin(latitude)
    return np.column_stack([down * np.cos(longitude), down * np.sin(longitude), np.cos(latitude)])


def on_the_map(vectors: Floats) -> Floats:
    """The latitude and longitude of each direction."""
    x, y, z = vectors.T
    return np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])


def _lengths(vectors: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->i", vectors, vectors)
    return np.sqrt(squares)


def _heading(u: Floats, v: Floats) -> tuple[Floats, Floats]:
    """The angle from each unit vector u to its v, and the unit tangent, or 0 if there is none."""
    chord, opposite = _lengths(v - u), _lengths(v + u)
    toward = np.where((chord < opposite)[:, None], v - u, v + u)  # the shorter one is more exact
    toward -= np.einsum("ij,ij->i", toward, u)[:, None] * u
    sine = _lengths(toward)[:, None]
    return 2 * np.arctan2(chord, opposite), toward / np.where(sine > 0, sine, 1)


class Haversine(Named):
    """The angle between (latitude, longitude) pairs, as a function of their chord."""

    def _embed(self, name: str, points: Floats) -> Floats:
        if points.shape[1] != 2:
            raise ValueError(
                f"The cost 'haversine' needs (latitude, longitude) pairs, of shape (n, 2), but the "
                f"points of {name} have dimension {points.shape[1]}."
            )
        latitude, longitude = points.T
        if (beyond := np.abs(latitude) > POLE).any():
            i = int(beyond.argmax())
            raise ValueError(
                f"{name}[{i}, 0] is {latitude[i]:g}, but a latitude in radians lies within pi/2 "
                f"of 0. If {name} is in degrees, pass np.radians({name}); latitude comes first."
            )
        ring = np.cos(latitude)
        return np.column_stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        )

    def _pull_back(self, points: Floats, gradient: Floats) -> Floats:
        latitude, longitude = points.T
        east = np.cos(longitude) * gradient[:, 1] - np.sin(longitude) * gradient[:, 0]
        north = np.einsum("ij,ij->i", _north(points), gradient)
        return np.column_stack([north, np.cos(latitude) * east])

    def _apart(self, u: Floats, v: Floats) -> tuple[Floats, Floats]:
        angle, toward = _heading(u, v)
        return angle, -toward

    def between(self, rows: Int64s, columns: Int64s, t: float) -> Floats:
        u, v = self.u[rows], self.v[columns]
        angle, toward = _heading(u, v)
        # Between antipodes every great circle is shortest, and the one to the north is taken.
        toward = np.where(toward.any(axis=1, keepdims=True), toward, _north(as_rows(self.x)[rows]))
        return on_the_map(np.cos(t * angle)[:, None] * u + np.sin(t * angle)[:, None] * toward)

    def destinations(self, shares: Shares, inverse: bool) -> Floats:
        return on_the_map(shares.mean(self.u if inverse else self.v))


def named(x: Floats, y: Floats, metric: Metric) -> Named:
    return {"cosine": Cosine, "haversine": Haversine}.get(metric.name, Named)(x, y, metric)
