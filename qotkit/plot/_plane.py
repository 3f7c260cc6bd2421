"""A plan between points in the plane."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from qotkit._runtime.extras import require
from qotkit._runtime.types import Floats
from qotkit._values.solution import Solution
from qotkit.plot._canvas import (
    BESIDE,
    FEW,
    Cells,
    Plane,
    dot_sizes,
    is_grid,
    sample,
)
from qotkit.plot._colours import GREY, Classes, apart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SEGMENTS = 20_000  # more lines than this hide each other, so only the heaviest are drawn
ARROWS = 9  # cells along a side that each get an arrow: more would hide the mass
LIGHTEST_ARROW = 0.05  # of the heaviest arrow's mass, below which an arrow is left out
OPACITY = 0.7  # of the densest cell, so that each side shows through the other
SERVED = 10  # points for each on the other side, from which they are coloured by their partners
SHARED = 0.4  # the mass that two grids may have in the same places before their colours blend
GUTTER = 0.06  # of the width of two pictures that lie side by side, between them


def _legend(ax: Axes, classes: Classes | None, marks: tuple[dict[str, Any], ...]) -> None:
    """The look of each kind of mark, and then the classes' colours."""
    line = require("matplotlib.lines", "plot").Line2D
    handles = [line([], [], **{"linestyle": "", "marker": "o", **mark}) for mark in marks]
    ax.legend(handles=handles + (classes.handles() if classes else []), handlelength=1, **BESIDE)


def _lines(
    ax: Axes, solution: Solution, flat: Plane, classes: Classes | None, style: dict[str, Any]
) -> None:
    pairs, problem = solution.plan.tocoo(), solution.problem
    heavy = np.argsort(pairs.data)[-MOST_SEGMENTS:]
    starts, ends = flat.x[pairs.row[heavy]], flat.y[pairs.col[heavy]]
    # Many lines are fainter, so that the points still show.
    opacity = OPACITY * min(1, math.sqrt(FEW / max(len(heavy), 1)))
    alpha = opacity * (pairs.data[heavy] / pairs.data.max()) if pairs.nnz else None
    look = {"color": "0.3", "linewidth": 0.7, "alpha": alpha, "zorder": 1, **style}
    collections = require("matplotlib.collections", "plot")
    ax.add_collection(collections.LineCollection(np.stack([starts, ends], axis=1), **look))
    size = np.clip(4000 / max(problem.shape), 6, 40)
    dots, rings = (size * (weights / weights.max()) for weights in (problem.a, problem.b))
    colours: Any = classes.of_points() if classes else ("C0", "C1")
    ax.scatter(flat.x[:, 0], flat.x[:, 1], dots, color=colours[0], linewidths=0, label="x")
    # Rings, so that a source point in the same place still shows.
    ax.scatter(
        flat.y[:, 0], flat.y[:, 1], 1.5 * rings, facecolors="none", edgecolors=colours[1], label="y"
    )
    if classes:
        _legend(
            ax, classes, ({"label": "x", "color": "k"}, {"label": "y", "mfc": "none", "mec": "k"})
        )
    else:
        ax.legend(loc="best")


def _dots(ax: Axes, points: Floats, weights: Floats, colours: Any, **look: Any) -> None:
    shown = sample(weights)
    colours = colours if isinstance(colours, str) else colours[shown]
    look = {"color": colours, "linewidths": 0, "rasterized": True, **look}
    ax.scatter(points[shown, 0], points[shown, 1], dot_sizes(weights[shown]), **look)


def _regions(ax: Axes, solution: Solution, flat: Plane, style: dict[str, Any]) -> None:
    """The many points in the colours of their few partners, with a line from each to its own."""
    order = slice(None, None, 1 if len(flat.x) > len(flat.y) else -1)
    (many, few), names = (flat.x, flat.y)[order], ("x", "y")[order]
    weights, stock = (solution.problem.a, solution.problem.b)[order]
    moved, used = (solution.row_mass, solution.column_mass)[order]
    means = [solution.transport, solution.inverse_transport][order]
    centres = means[1](values=many)
    centres = np.where((used[:, None] > 0) & np.isfinite(centres), centres, few)
    colours = apart(centres)
    share = (moved / np.where(weights > 0, weights, 1)).clip(0, 1)[:, None]
    tints = share * np.nan_to_num(means[0](values=colours), nan=GREY) + (1 - share) * GREY
    _dots(ax, many, np.sign(weights), tints.clip(0, 1))  # large dots would hide the borders
    look = {"color": "0.2", "linewidth": 0.4, **style}
    segments = np.stack([few, centres], axis=1)
    lines = require("matplotlib.collections", "plot").LineCollection(segments, **look)
    ax.add_collection(lines)
    look = {
        "color": colours[stock > 0],
        "marker": "^",
        "edgecolors": "k",
        "linewidths": 0.5,
        "zorder": 3,
    }
    ax.scatter(few[stock > 0, 0], few[stock > 0, 1], np.clip(4000 / len(few), 10, 70), **look)
    dots = {"label": f"{names[0]}, in the colour\nof its {names[1]}", "color": "C0", "ms": 3}
    triangles = {"label": names[1], "marker": "^", "mfc": "C0", "mec": "k"}
    label = f"from {names[1]} to the\nmean of its {names[0]}"
    ink = next(iter(lines.get_edgecolor()), "none")
    stroke = {"label": label, "marker": "", "linestyle": "-", "linewidth": 0.7, "color": ink}
    _legend(ax, None, (dots, triangles, stroke))


def _density(ax: Axes, points: Floats, weights: Floats, colours: Any) -> None:
    cells = Cells(points)
    density = cells.total(weights) / cells.areas
    # A few very dense cells would leave all the others blank.
    top = np.quantile(density[density > 0], 0.99)
    ax.pcolormesh(*cells.edges, density, cmap=colours, vmin=0, vmax=top, rasterized=True)


def _arrows(ax: Axes, solution: Solution, flat: Plane, look: dict[str, Any]) -> Floats:
    """Arrows from some points to where they are sent on average. It returns their ends."""
    moves = solution.transport(values=flat.y) - flat.x
    mass = np.where(np.isfinite(moves).all(axis=1), solution.row_mass, 0)
    cells = Cells(flat.x, ARROWS)
    totals = cells.total(mass).ravel()
    # An arrow is the move of one point, since a mean over parting streams would lead nowhere.
    centres = np.column_stack([cells.mean(axis, mass).ravel() for axis in flat.x.T])
    offsets = np.where(mass > 0, np.hypot(*(flat.x - centres[cells.index]).T), np.inf)
    order = np.lexsort((offsets, cells.index))
    filled, first = np.unique(cells.index[order], return_index=True)
    shown = totals[filled] > LIGHTEST_ARROW * totals.max()
    chosen = order[first[shown]]
    if shown.any():
        alpha = np.sqrt(totals[filled[shown]] / totals.max())
        look = {"color": "0.1", "width": 0.005, "alpha": alpha, **look}
        arrows = *flat.x[chosen].T, *moves[chosen].T
        ax.quiver(*arrows, angles="xy", scale_units="xy", scale=1, **look)
    ends: Floats = flat.x[chosen] + moves[chosen]
    return ends


def _flow(
    ax: Axes, solution: Solution, flat: Plane, classes: Classes | None, style: dict[str, Any]
) -> None:
    sides = (flat.x, solution.problem.a, "C0"), (flat.y, solution.problem.b, "C1")
    for k, (points, weights, colour) in enumerate(sides):
        if classes:
            _dots(ax, points, weights, classes.of_points()[k], marker="o^"[k], alpha=OPACITY)
        elif is_grid(points):
            ramp = require("matplotlib.colors", "plot").LinearSegmentedColormap.from_list
            _density(ax, points, weights, ramp(colour, [(colour, 0), (colour, OPACITY)]))
        else:
            _dots(ax, points, weights, colour, alpha=OPACITY)
    _arrows(ax, solution, flat, style)
    x, y = (
        ({"color": "k"}, {"color": "k", "marker": "^"})
        if classes
        else ({"color": "C0"}, {"color": "C1"})
    )
    _legend(ax, classes, ({"label": "x", **x}, {"label": "y", **y}))


def _blend(solution: Solution, flat: Plane) -> bool:
    """Whether both sides are grids with much of their mass in the same places."""
    if not (is_grid(flat.x) and is_grid(flat.y)):
        return False
    a, b = solution.problem.a, solution.problem.b
    cells = Cells(np.concatenate([flat.x, flat.y]), 2 * ARROWS)
    first, second = (
        cells.total(np.append(a / a.sum(), 0 * b)),
        cells.total(np.append(0 * a, b / b.sum())),
    )
    return bool(np.minimum(first, second).sum() > SHARED)


def _side_by_side(ax: Axes, solution: Solution, flat: Plane, style: dict[str, Any]) -> None:
    """Each grid in grey levels, with the arrows on the first and their ends on the second."""
    cuts = np.concatenate([Cells(points).edges[0] for points in (flat.x, flat.y)])
    shift = np.array([np.ptp(cuts) * (1 + GUTTER), 0])
    _density(ax, flat.x, solution.problem.a, "gray")
    _density(ax, flat.y + shift, solution.problem.b, "gray")
    ends = _arrows(ax, solution, flat, {"color": "C1", "alpha": 1, "width": 0.004, **style}) + shift
    ax.scatter(ends[:, 0], ends[:, 1], 8, color="C1", linewidths=0)
    flat.dress(ax)
    middles = (cuts.min() + cuts.max()) / 2 + np.array([0, shift[0]])
    ax.set_xticks(middles, ["x, and its moves", "y, and their ends"])
    ax.tick_params(length=0)
    ax.set(xlabel="", ylabel="", yticks=[], frame_on=False)


def in_plane(
    ax: Axes, solution: Solution, flat: Plane, classes: Classes | None, style: dict[str, Any]
) -> None:
    least, most = sorted(solution.problem.shape)
    if flat.few:
        _lines(ax, solution, flat, classes, style)
    elif not classes and 1 < least <= min(FEW, most / SERVED):
        _regions(ax, solution, flat, style)
    elif not classes and _blend(solution, flat):
        return _side_by_side(ax, solution, flat, style)
    else:
        _flow(ax, solution, flat, classes, style)
    return flat.dress(ax)
