"""The support as a graph: its pattern where that is small, and its connected components."""

import itertools
from functools import cached_property

import numpy as np

from qotkit._costs import Cost
from qotkit._costs.listed import rows_of
from qotkit._kernels import cholesky, graph
from qotkit._runtime.types import Floats, Int32s, Int64s
from qotkit.theory._space import Map, Sections, Space

STORED_PER_POINT = 100  # a wider support is quicker to scan again than to store and factor
SAMPLED_PER_POINT = 10  # pairs in each of the two samples that stand in for a wider one
BLOCK_PAIRS = 2**22  # pairs of a wider support that are listed at a time


class Graph:
    """The pairs of positive slack at z. `mass` holds the masses of their sections."""

    def __init__(self, space: Space, z: Floats) -> None:
        self.space, self.z = space, z
        limit = STORED_PER_POINT * space.size
        found = space.cost.support(
            *space.split(z), *space.split(space.weights), space.threads, limit=limit
        )
        self.mass = np.concatenate([found.row_degree, found.col_degree])
        self.indptr = found.indptr
        self.pattern = None if found.indices is None else (found.indptr, found.indices)

    def _list(self, start: int, stop: int) -> tuple[Int64s, Int32s]:
        space, (f, g) = self.space, self.space.split(self.z)
        a, b = space.split(space.weights)
        rows, size = np.arange(start, stop), int(self.indptr[stop] - self.indptr[start])
        found = space.cost.take(rows).support(f[rows], g, a[rows], b, space.threads, limit=2 * size)
        if found.indices is None:
            raise RuntimeError("The cost gave two different values for the same pair.")
        return found.indptr, found.indices

    @cached_property
    def labels(self) -> Int64s:
        """Each point's connected component, from 0. A point with no pair is one of its own."""
        n, m = self.space.cost.shape
        roots, partners = np.arange(m, dtype=np.int32), np.full(n, -1)
        cuts = np.flatnonzero(np.diff(self.indptr[:-1] // BLOCK_PAIRS)) + 1
        for start, stop in itertools.pairwise([0, n] if self.pattern else [0, *cuts, n]):
            indptr, indices = self.pattern or self._list(start, stop)
            rows = np.flatnonzero(np.diff(indptr))
            partners[start + rows] = indices[indptr[rows]]
            roots = graph.components(indptr, roots[indices], m)[0][roots]
            if not roots.any():
                break
        rows = np.where(np.diff(self.indptr) > 0, roots[partners], m + np.arange(n))
        return np.unique(np.concatenate([rows, roots]), return_inverse=True)[1]

    def sections(self) -> Sections:
        """M, from the pattern where that is stored."""
        space, pattern = self.space, self.pattern
        if pattern is None:
            return space.sections(self.z)
        zeros = np.zeros(space.n)

        def adjacent(factors: Floats) -> Floats:
            p, q = space.split(factors)
            return np.concatenate(graph.pattern_sums(*pattern, q, zeros, p, space.threads))

        return Sections(space, adjacent)

    def _sample(self, cost: Cost, own: Int64s, other: Int64s) -> tuple[Int64s, Int64s, Floats]:
        """The pairs of evenly spaced rows of `cost`, weighted for the rows they replace."""
        space, budget = self.space, SAMPLED_PER_POINT * self.space.size
        starts = np.arange(0, len(own), -(-self.indptr[-1] // budget))
        p, q = np.add.reduceat(space.weights[own], starts), space.weights[other]
        potentials = self.z[own[starts]], self.z[other]
        found = cost.take(starts).support(*potentials, p, q, space.threads, limit=8 * budget)
        if found.indices is None:  # a few rows hold most pairs, and so paths are short anyway
            return own[:0], other[:0], p[:0]
        rows = rows_of(found.indptr)
        return own[starts][rows], other[found.indices], p[rows] * q[found.indices] / 2

    @cached_property
    def inverse(self) -> Map:
        """An approximate inverse of `Sections.symmetric`, good at least on smooth vectors.

        With the sign of g flipped, the weights times M are the Laplacian of this graph. Where that
        is not stored, the pairs of some rows and of some columns stand in for it.
        """
        space = self.space
        rows, columns = np.split(np.arange(space.size), [space.n])
        if self.pattern is None:
            by_rows = self._sample(space.cost, rows, columns)
            by_columns = self._sample(space.cost.transposed(), columns, rows)
            tails, heads, weights = map(np.concatenate, zip(by_rows, by_columns, strict=True))
        else:
            tails, heads = np.repeat(rows, np.diff(self.indptr)), columns[self.pattern[1]]
            weights = space.weights[tails] * space.weights[heads]
        ends = tails.astype(np.int32), heads.astype(np.int32)
        factor = cholesky.Factor(*ends, np.asarray(weights, np.float64), np.zeros(space.size))
        scaling = space.sign * np.sqrt(space.weights)
        return lambda residual: scaling * factor.solve(scaling * residual)
