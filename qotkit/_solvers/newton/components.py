"""Joining the components of a support whose two masses differ.

Raising f and lowering g by one amount on a component changes none of its own pairs, so Newton's
model cannot tell how far that may go. It ends where the *gaps* close, the negative slack of the
pairs that lead to other components, and shortest paths along those pairs find it.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from qotkit._costs import Side
from qotkit._costs.listed import PairList
from qotkit._kernels import graph
from qotkit._runtime.types import ROUNDING, Floats, Int32s, sum_by
from qotkit._solvers import tuning
from qotkit._solvers.state import Pattern, State
from qotkit._solvers.task import Task


def _labels(pattern: Pattern, m: int) -> tuple[Int32s, Int32s, int]:
    """The component of each row and of each column, and their number."""
    (indptr, indices), (roots, count) = pattern, graph.components(*pattern, m)
    columns = (np.cumsum(roots == np.arange(m), dtype=np.int32) - 1)[roots]
    alone = indptr[1:] == indptr[:-1]
    rows = count - 1 + np.cumsum(alone, dtype=np.int32)
    rows[~alone] = columns[indices[indptr[:-1][~alone]]]
    return rows, columns, count + int(alone.sum())


def _distances(tails: Int32s, heads: Int32s, lengths: Floats, first: Floats) -> Floats:
    """For each node, the least sum of `first` at some node and the length of a path from there."""
    size, starts = len(first), np.flatnonzero(np.isfinite(first)).astype(np.int32)
    tails = np.append(tails, np.full(len(starts), size, np.int32))
    order = np.argsort(tails)  # SciPy's own sort would add up parallel arcs
    indptr = np.cumsum(np.bincount(tails + 1, minlength=size + 2), dtype=np.int32)
    arcs = np.append(lengths, first[starts])[order], np.append(heads, starts)[order], indptr
    return dijkstra(csr_array(arcs, shape=(size + 1,) * 2), indices=[size], min_only=True)[:size]


def _rise(tails: Int32s, heads: Int32s, lengths: Floats, surplus: Floats, room: Floats) -> Floats:
    """The least rise of each node that closes a path from each surplus to a node with no `room`.

    An arc shortens as its tail rises and lengthens as its head does, and none may turn negative.
    """
    needed = _distances(heads, tails, lengths, np.where(surplus < 0, 0, room))
    givers = (surplus > 0) & np.isfinite(needed)
    if not (top := needed.max(initial=0, where=givers)):
        return np.zeros(len(room))
    pushed = _distances(tails, heads, lengths, np.where(givers, top - needed, np.inf))
    return np.maximum(float(top) - pushed, 0)


def _room(side: Side, potential: Floats, labels: Int32s, count: int) -> Floats:
    """How far each component's potentials on one side may rise, before one meets its cap."""
    room = np.full(count, np.inf)
    if (limited := side.term.limit(unbounded := potential + np.inf)) is not unbounded:
        np.minimum.at(room, labels, limited - potential)
    return room


def bridge(task: Task, state: State, pairs: PairList) -> tuple[Floats, Floats] | None:
    """A g at which listed `pairs` join the components that cannot balance, and a ceiling on f."""
    assert state.pattern is not None
    at, (rows, columns) = state.at, task.lifted(state.at.lift).sides
    of_row, of_column, count = _labels(state.pattern, len(at.g))
    if count == 1:
        return None
    mass, surplus = (sum_by(of_column, each, count) for each in (at.wanted(task)[1], at.col_excess))
    surplus[np.abs(surplus) <= tuning.BALANCED * mass] = 0
    up, down = _room(rows, at.f, of_row, count), _room(columns, at.g, of_column, count)
    held = (up == 0) | (down == 0)
    held[mass.argmax()] = True
    if not surplus[~held].any():
        return None
    up[held] = down[held] = 0
    if decay := rows.term.decay + columns.term.decay:  # then a shift changes what is wanted
        own = np.where(surplus != 0, np.abs(surplus) / (decay * mass), np.inf)
        up, down = np.minimum(up, own), np.minimum(down, own)

    tails, heads = of_row.repeat(np.diff(pairs.indptr)), of_column[pairs.indices]
    across = np.flatnonzero(tails != heads)
    tails, heads, j = tails[across], heads[across], pairs.indices[across]
    i = np.searchsorted(pairs.indptr, across, side="right") - 1
    # At this slack over eps, a pair would carry all the mass of its lighter end.
    full = np.minimum(rows.demand[i] / columns.reference[j], columns.demand[j] / rows.reference[i])
    lengths = np.maximum(pairs.costs[across] - at.g[j] - at.f[i], 0) + tuning.BRIDGE * at.eps * full

    rise = _rise(tails, heads, lengths, surplus, up)
    lengths = np.maximum(lengths - rise[tails] + rise[heads], 0)
    shift = rise - _rise(heads, tails, lengths, -surplus, down + rise)
    if not shift.any():
        return None
    moved = shift[of_row]
    return at.g - shift[of_column], at.f + moved + 8 * ROUNDING * (np.abs(at.f) + np.abs(moved))
