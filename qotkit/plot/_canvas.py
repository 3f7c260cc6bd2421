"""Where the points of a problem go on the axes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qotkit._runtime.extras import require
from qotkit._runtime.types import Floats, Int64s
from qotkit._values.alignment import Alignment
from qotkit._values.immutable import unwrap
from qotkit._values.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEW = 1000  # points a side that can be told apart, and joined by lines
MOST_DOTS = 50_000  # more hide each other, so a sample is drawn
MOST_PIXELS = 400  # along a side of an image: about what a figure can show
OCEAN = 0.5  # radians of width that a map must save to be cut elsewhere than the user cut it
PER_CELL = 8  # scattered points in a cell: fewer give a sharper picture with more speckle
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
SWEEPS = 8  # of the search for principal axes, which a picture needs only roughly


def require_solution(solution: Solution) -> None:
    if not isinstance(solution, Solution):
        raise TypeError(f"solution must be a qotkit.Solution, not {type(solution).__name__}.")


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")
    return ax


def clouds(solution: Solution) -> tuple[Floats, Floats] | None:
    """The points as rows, if the cost is between dense ones."""
    return unwrap(solution.problem).geometry.clouds()


def positions(solution: Solution | Alignment) -> tuple[Floats, Floats, bool]:
    """Where points go on one axis: at their coordinate if they have one, else at their index."""
    points = clouds(solution) if isinstance(solution, Solution) else None
    if points and points[0].shape[1] == points[1].shape[1] == 1:
        return points[0][:, 0], points[1][:, 0], True
    n, m = len(solution.row_mass), len(solution.column_mass)
    return np.arange(float(n)), np.arange(float(m)), False


def projected(rows: Any) -> Floats:
    """Dense or sparse rows in the plane of their two principal axes."""
    mean = np.asarray(rows.mean(axis=0), np.float64).ravel()
    basis = np.random.default_rng(0).standard_normal((len(mean), min(len(mean), 10)))
    for _ in range(SWEEPS):
        images = rows @ basis - mean @ basis
        basis = np.linalg.qr(rows.T @ images - np.outer(mean, images.sum(axis=0)))[0]
    images = rows @ basis - mean @ basis
    flat: Floats = images @ np.linalg.eigh(images.T @ images)[1][:, ::-1][:, :2]
    return flat if flat.shape[1] == 2 else np.column_stack([flat, np.zeros(len(flat))])


def sample(weights: Floats) -> Int64s:
    """The points to draw: those that have weight, or a sample of too many, the heaviest last."""
    index = np.flatnonzero(weights > 0)
    if len(index) > MOST_DOTS:
        index = np.random.default_rng(0).choice(index, MOST_DOTS, replace=False)
    return index[np.argsort(weights[index], kind="stable")]


def dot_sizes(weights: Floats) -> Floats:
    """Areas that grow with the weights, and with which the cloud covers about the same ink."""
    typical = np.clip(8000 / len(weights), 2, 40)
    sizes: Floats = np.clip(typical * weights / weights.mean(), 0.5, 60)
    return sizes


def edges(values: Floats) -> Floats:
    """Cells that each hold as many distinct values, so that a grid shows no stripes."""
    values = np.unique(values)
    if len(values) == 1:
        return np.array([values[0] - 0.5, values[0] + 0.5])
    outer = np.concatenate([[2 * values[0] - values[1]], values, [2 * values[-1] - values[-2]]])
    middles = (outer[1:] + outer[:-1]) / 2
    return np.append(middles[: -1 : -(-len(values) // MOST_PIXELS)], middles[-1])


def line_edges(values: Floats, most: int) -> Floats:
    """The cells of a grid or of a few points. A sample gets `most` equal ones, to even it out."""
    cuts, gaps = edges(values), np.diff(np.unique(values))
    if len(gaps) > PER_CELL and np.ptp(gaps) > gaps.mean() / 100:
        return np.linspace(cuts[0], cuts[-1], min(most, MOST_PIXELS) + 1)
    return cuts


def is_grid(points: Floats) -> bool:
    sizes = [len(np.unique(axis)) for axis in points.T]
    return min(sizes) > 1 and math.prod(sizes) <= 2 * len(points)


def _is_image(points: Floats) -> bool:
    """Whether these are the pixel centres of `Measure.from_image`."""
    shape = [len(np.unique(axis)) for axis in points.T]
    if math.prod(shape) != len(points) or min(shape) == 1:
        return False
    return np.allclose(points, (np.indices(shape).reshape(2, -1).T + 0.5) / max(shape))


class Cells:
    """Rectangles over a cloud: a grid's own, or else equal ones, at most `most` along a side."""

    def __init__(self, points: Floats, most: int | None = None) -> None:
        if most is None and is_grid(points):
            self.edges = [edges(axis) for axis in points.T]
        else:
            most = most or int(np.clip(math.sqrt(len(points) / PER_CELL), 2, MOST_PIXELS))
            self.edges = [np.histogram_bin_edges(axis, most) for axis in points.T]
        across, up = (
            np.searchsorted(cuts[1:-1], axis, side="right")
            for cuts, axis in zip(self.edges, points.T, strict=True)
        )
        self.areas: Floats = np.outer(np.diff(self.edges[1]), np.diff(self.edges[0]))
        self.index: Int64s = up * self.areas.shape[1] + across

    def total(self, values: Floats) -> Floats:
        """The sum in each cell, laid out as an image."""
        sums = np.bincount(self.index, values, self.areas.size)
        return np.asarray(sums, np.float64).reshape(self.areas.shape)

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """The weighted mean in each cell, which is NaN where there is no weight."""
        with np.errstate(invalid="ignore"):
            return self.total(np.where(weights > 0, values, 0) * weights) / self.total(weights)


class Plane(NamedTuple):
    """Two clouds as (across, up). Images and maps give their second coordinate across."""

    x: Floats
    y: Floats
    image: bool
    sphere: bool
    projection: bool = False

    @property
    def few(self) -> bool:
        return not self.image and max(len(self.x), len(self.y)) <= FEW

    def dress(self, ax: Axes) -> None:
        ax.set_aspect("equal", adjustable="datalim" if self.few else "box")
        if self.sphere:
            from qotkit.plot._degrees import label_in_degrees

            label_in_degrees(ax)
        if self.projection:
            ax.set(xlabel="first principal axis", ylabel="second principal axis")
        if self.image:
            ax.set(xlabel="column", ylabel="row")
            ax.yaxis.set_inverted(True)


def _recentred(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Places with the map cut at their widest gap in longitude, so that a region stays whole."""
    longitudes = np.sort(np.concatenate([x[:, 0], y[:, 0]]))
    gaps = np.diff(longitudes)
    if gaps.max() < 2 * np.pi - np.ptp(longitudes) + OCEAN:
        return x, y
    cut, turn = longitudes[gaps.argmax()], np.array([2 * np.pi, 0])
    return x + (x[:, :1] <= cut) * turn, y + (y[:, :1] <= cut) * turn


def plane(solution: Solution) -> Plane | None:
    """The layout of a problem between points in two dimensions or more, or None for any other."""
    if not ((points := clouds(solution)) and points[0].shape[1] == points[1].shape[1] > 1):
        return None
    if points[0].shape[1] > 2:
        x, y = np.split(projected(np.concatenate(points)), [len(points[0])])
        return Plane(x, y, image=False, sphere=False, projection=True)
    problem = solution.problem
    metric = unwrap(problem).geometry.metric
    sphere = metric is not None and metric.name == "haversine"
    shaded = np.ptp(problem.a) > 0 or np.ptp(problem.b) > 0
    image = bool(not sphere and shaded and all(map(_is_image, points)))
    x, y = (cloud[:, ::-1] if image or sphere else cloud for cloud in points)
    if sphere:
        x, y = _recentred(x, y)
    return Plane(x, y, image, sphere)
