"""The pairs on which the interior-point method works."""

import numpy as np

from qotkit._costs import Support
from qotkit._costs.listed import rows_of
from qotkit._kernels import graph
from qotkit._runtime.types import Floats, Int64s
from qotkit._solvers import tuning
from qotkit._solvers.state import storable
from qotkit._solvers.task import Task


def _best_pairs(task: Task, g: Floats, count: float, height: float) -> Support:
    """About `count` pairs of greatest slack in each row, whatever their weights."""
    n, m = task.cost.shape
    ceiling, ones, count = np.full(n, np.inf), np.ones(m), min(count, m / 2)
    target = np.full(n, count * height)
    for guess in range(tuning.GUESSES):
        limit = tuning.ROOM * storable(task) if guess == tuning.GUESSES - 1 else 0
        found = task.cost.support(
            ceiling, g, target, ones, task.threads, target=target, limit=limit, with_slack=True
        )
        ratio = count / np.maximum(found.row_degree, 1)
        target = target * np.maximum(ratio, 0.25) ** 2
        ceiling = found.f + np.maximum(target - found.row_slack, 0) * ratio / count
    return found


class Candidates:
    """Pairs, sorted by the key i * m + j, with their slack at the fixed potentials (f, g).

    Working with moves from there, not with potentials, keeps all the digits of a tiny slack.
    """

    def __init__(self, task: Task, f: Floats, g: Floats) -> None:
        self.task, self.f, self.g = task, f, g
        self.keys: Int64s = np.empty(0, np.int64)
        self.slack: Floats = np.empty(0)

    def _add(self, found: Support, other: Floats, *, by_column: bool = False) -> Int64s:
        """Add what a scan against the potential `other` found. Returns where it went in."""
        full = len(self.keys) > tuning.ROOM * storable(self.task)
        if found.indices is None or found.slack is None or full:
            return np.empty(0, np.int64)
        own_centre, other_centre = (self.g, self.f) if by_column else (self.f, self.g)
        i, j = rows_of(found.indptr), found.indices
        keys = np.ravel_multi_index((j, i) if by_column else (i, j), self.task.cost.shape)
        places = np.searchsorted(self.keys, keys)
        new = np.flatnonzero(np.append(self.keys, -1)[places] != keys)
        new = new[np.argsort(keys[new])]
        slack = found.slack[new] + (own_centre - found.f)[i[new]] + (other_centre - other)[j[new]]
        self.keys = np.insert(self.keys, places[new], keys[new])
        self.slack = np.insert(self.slack, places[new], slack)
        return places[new]

    def include(self, rows: Int64s, columns: Int64s) -> None:
        """Add the given pairs. Those with an end of -1 are left out."""
        known = (rows >= 0) & (columns >= 0)
        keys = np.ravel_multi_index((rows[known], columns[known]), self.task.cost.shape)
        keys = np.setdiff1d(keys, self.keys)
        (i, j), places = np.divmod(keys, len(self.g)), np.searchsorted(self.keys, keys)
        slack = self.f[i] + self.g[j] - self.task.cost.at(i, j, self.task.threads)
        self.keys = np.insert(self.keys, places, keys)
        self.slack = np.insert(self.slack, places, slack)

    def widen(self, width: float, height: float) -> float:
        """Add the best pairs of each row and column, to the given `width` of a `State`.

        `height` guesses their mean slack above the worst of them, and the true mean is returned.
        """
        n, m = self.task.cost.shape
        rows = _best_pairs(self.task, self.g, 1 + max((width - 1) * m / n, width / 8), height)
        self._add(rows, self.g)
        columns = _best_pairs(self.task.transposed, self.f, width, height)
        self._add(columns, self.f, by_column=True)
        mass = self.task.columns.mass
        heights = columns.row_slack / np.maximum(columns.row_degree, 1)
        return graph.dot(mass / mass.sum(), np.minimum(heights, self.task.cost.spread()))

    def admit(self, eps: float, df: Floats | float, dg: Floats | float) -> Int64s:
        """Add the pairs that are active after a move, at most a row's support at `eps`.

        Returns the places, among the earlier pairs, before which they went in.
        """
        task, f, g = self.task, self.f + df, self.g + dg
        u, v, target = task.rows.reference, task.columns.reference, task.rows.target(eps)
        limit = tuning.ROOM * storable(task)
        found = task.cost.support(
            f, g, u, v, task.threads, target=target, limit=limit, with_slack=True
        )
        return self._add(found, g)
