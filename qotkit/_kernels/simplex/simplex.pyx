"""The network simplex for transport, compiled once per instruction set.

It solves a sequence of partial problems, in which a point may keep mass at the price of its cap.
The caps start just above a guess of the potentials, and rise until all the mass moves. So the
potentials stay near the guess, no huge artificial cost takes their last digits, and the basis is a
forest of small trees for as long as it can be.

Flows are floats. An arc carries no more than either of its ends weighs, so each point keeps its
mass to a relative rounding error, however light it is.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT64_MAX, int32_t, int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

import numpy as np

include "simd.pxi"
include "rounding.pxi"
include "basis.pxi"
include "pricing.pxi"
include "caps.pxi"

cdef enum:
    BATCH = 20000000  # work between checks for signals


cdef void require(bint condition) except *:
    if not condition:
        raise ValueError("the arrays given to a kernel do not fit together")


cdef class Basis:
    """A basis for positive weights of total 1 a side: `mass` is the rows' and then the columns'."""

    cdef Tree tree
    cdef const double[::1] mass

    def __cinit__(self, const double[::1] mass, Py_ssize_t n):
        require(0 < n < mass.shape[0] < 2 ** 31 - 1)
        self.mass = mass
        if not allocate(&self.tree, mass.shape[0]):
            raise MemoryError("out of memory for the simplex")
        shape(&self.tree, &mass[0], n, mass.shape[0] - n)

    def __dealloc__(self):
        release(&self.tree)

    @property
    def pivots(self):
        return self.tree.pivots

    @property
    def work(self):
        return self.tree.work

    def solve_dense(self, const double[:, ::1] costs, const double[::1] g):
        """Solve from the guess `g`, or None. It cannot be interrupted, so it is for small ones."""
        require(costs.shape[0] == self.tree.n and costs.shape[1] == self.tree.m)
        require(g is None or g.shape[0] == self.tree.m)
        cdef Arcs arcs = Arcs(&costs[0, 0], self.tree.m, NULL, NULL)
        cdef const double* guess = NULL
        if g is not None:
            guess = &g[0]
        with nogil:
            solve_dense(&self.tree, &arcs, guess)

    def start(self, const double[::1] caps):
        require(caps.shape[0] == self.tree.root)
        cdef Py_ssize_t k
        for k in range(self.tree.root):
            self.tree.cap[k] = caps[k]
        plant(&self.tree)

    def optimise(self, const int64_t[::1] indptr, const int32_t[::1] indices,
                 const double[::1] costs):
        """Reach the optimum under the present caps, on these pairs and those in the basis."""
        require(indptr.shape[0] == self.tree.n + 1)
        require(0 < indptr[self.tree.n] == indices.shape[0] == costs.shape[0])
        cdef Arcs arcs = Arcs(&costs[0], 0, &indptr[0], &indices[0])
        cdef bint done = False
        while not done:
            with nogil:
                done = optimise(&self.tree, &arcs, self.tree.work + BATCH + 4 * costs.shape[0])
            PyErr_CheckSignals()

    def stranded(self):
        """The mass that goes through the root; 0 if at each point that is only rounding."""
        return stranded(&self.tree)

    def lift(self, double amount):
        """Raise the caps that hold mass back."""
        lift(&self.tree, amount, stranded(&self.tree))

    def recentre(self):
        """Shift f against g, so that most potentials are small."""
        recentre(&self.tree)

    def potentials(self):
        cdef Py_ssize_t k, n = self.tree.n
        result = np.empty(self.tree.root)
        cdef double[::1] out = result
        for k in range(self.tree.root):
            out[k] = self.tree.potential[k] if k < n else -self.tree.potential[k]
        return result[:n], result[n:]

    def flows(self):
        """The rows, the columns and the amounts of the plan, without what is only rounding."""
        cdef const Tree* tree = &self.tree
        cdef Py_ssize_t count = 0
        cdef int32_t k, parent
        ends, amounts = np.empty((2, tree.root), dtype=np.int64), np.empty(tree.root)
        cdef int64_t[:, ::1] end_view = ends
        cdef double[::1] amount_view = amounts
        for k in range(tree.root):
            if carries(tree, k):
                parent = tree.nodes[k].parent
                end_view[0, count], end_view[1, count] = min(k, parent), max(k, parent) - tree.n
                amount_view[count] = tree.edges[k].flow
                count += 1
        return ends[0, :count], ends[1, :count], amounts[:count]
