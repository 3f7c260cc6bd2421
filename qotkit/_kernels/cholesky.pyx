"""An approximate Cholesky factor of a grounded graph Laplacian.

The method is that of Kyng and Sachdeva (arXiv 1605.02353), with the sampling of Gao, Kyng and
Spielman (arXiv 2303.00709). Eliminating a node would join all its neighbours; a random tree on
them, equal to that clique in expectation, is added in its place. So there is no fill-in, a forest
is factored exactly, and no subtraction occurs, whatever the range of the weights.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free, qsort, realloc

import numpy as np

cdef enum:
    BUCKETS = 1024  # degrees above this are not told apart
    SHORT = 48  # insertion sort beats qsort up to here
    BATCH = 1000000  # entries of the factor between checks for signals

# Edge e is the pair of arcs 2e and 2e + 1, each in the list of the node it leaves.
cdef struct Arc:
    double weight  # 0 once the edge is gone
    int32_t target, next

cdef struct Node:
    double ground
    int32_t first_arc, degree, bucket, before, after
    int32_t slot  # its place among the neighbours of the node being eliminated, or -1

cdef struct Neighbour:
    double weight, beyond  # beyond: the total weight of the heavier neighbours
    int32_t node, arc

cdef struct Graph:
    Arc* arcs
    Node* nodes
    Neighbour* neighbours
    int32_t buckets[BUCKETS]
    int32_t lowest
    uint64_t random


cdef inline void enqueue(Graph* graph, int32_t k) noexcept nogil:
    cdef Node* node = &graph.nodes[k]
    node.bucket = min(node.degree, BUCKETS - 1)
    node.before = -1
    node.after = graph.buckets[node.bucket]
    if node.after >= 0:
        graph.nodes[node.after].before = k
    graph.buckets[node.bucket] = k
    graph.lowest = min(graph.lowest, node.bucket)


cdef inline void dequeue(Graph* graph, int32_t k) noexcept nogil:
    cdef Node* node = &graph.nodes[k]
    if node.before >= 0:
        graph.nodes[node.before].after = node.after
    else:
        graph.buckets[node.bucket] = node.after
    if node.after >= 0:
        graph.nodes[node.after].before = node.before


cdef inline void link(Graph* graph, int32_t arc, int32_t source, int32_t target,
                      double weight) noexcept nogil:
    graph.arcs[arc] = Arc(weight, target, graph.nodes[source].first_arc)
    graph.nodes[source].first_arc = arc
    graph.nodes[source].degree += 1


cdef int lighter(const void* one, const void* other) noexcept nogil:
    cdef const Neighbour* a = <const Neighbour*>one
    cdef const Neighbour* b = <const Neighbour*>other
    if a.weight == b.weight:
        return a.node - b.node
    return -1 if a.weight < b.weight else 1


cdef int32_t list_neighbours(Graph* graph, int32_t k) noexcept nogil:
    """Collect a node's neighbours, lightest first, with parallel edges merged."""
    cdef Neighbour* found = graph.neighbours
    cdef Neighbour item
    cdef Node* node
    cdef int32_t count = 0, at, place, arc = graph.nodes[k].first_arc
    while arc >= 0:
        if graph.arcs[arc].weight > 0:
            node = &graph.nodes[graph.arcs[arc].target]
            if node.slot < 0:
                node.slot = count
                found[count] = Neighbour(graph.arcs[arc].weight, 0, graph.arcs[arc].target, arc)
                count += 1
            else:
                found[node.slot].weight += graph.arcs[arc].weight
                graph.arcs[arc ^ 1].weight = 0
                node.degree -= 1
        arc = graph.arcs[arc].next
    if count > SHORT:
        qsort(found, count, sizeof(Neighbour), lighter)
        return count
    for at in range(1, count):
        item = found[at]
        place = at
        while place > 0 and found[place - 1].weight > item.weight:
            found[place] = found[place - 1]
            place -= 1
        found[place] = item
    return count


cdef double eliminate(Graph* graph, int32_t k, int32_t count) noexcept nogil:
    """Join each neighbour to one heavier neighbour, reusing its edge to k. Returns the pivot."""
    cdef Neighbour* found = graph.neighbours
    cdef Node* node
    cdef int32_t at, low, high, middle
    cdef double total = 0, pivot, mark, weight
    for at in range(count - 1, -1, -1):
        found[at].beyond = total
        total += found[at].weight
    pivot = total + graph.nodes[k].ground
    for at in range(count):
        node = &graph.nodes[found[at].node]
        node.slot = -1
        node.ground += found[at].weight / pivot * graph.nodes[k].ground
        weight = found[at].weight * (found[at].beyond / pivot)
        graph.arcs[found[at].arc ^ 1].weight = weight
        if weight > 0:
            graph.random = graph.random * 6364136223846793005ULL + 1442695040888963407ULL
            mark = found[at].beyond * ((graph.random >> 11) / 9007199254740992.0)
            low, high = at + 1, count - 1
            while low < high:
                middle = (low + high) // 2
                if found[middle].beyond <= mark:
                    high = middle
                else:
                    low = middle + 1
            graph.arcs[found[at].arc ^ 1].target = found[low].node
            link(graph, found[at].arc, found[low].node, found[at].node, weight)
        else:
            node.degree -= 1
        if node.bucket != min(node.degree, BUCKETS - 1):
            dequeue(graph, found[at].node)
            enqueue(graph, found[at].node)
    return pivot


cdef class Factor:
    """Of the matrix sum_e weights_e (1_tail - 1_head)(1_tail - 1_head)' + diag(ground)."""

    cdef int32_t[::1] order
    cdef int64_t[::1] starts
    cdef double[::1] inverse_pivots
    cdef int32_t* targets
    cdef double* shares
    cdef Py_ssize_t size, capacity

    def __init__(self, const int32_t[::1] tails, const int32_t[::1] heads,
                 const double[::1] weights, const double[::1] ground):
        cdef Py_ssize_t edges = weights.shape[0], done = 0
        cdef Graph graph
        if not tails.shape[0] == heads.shape[0] == edges:
            raise ValueError("the arrays given to a kernel do not fit together")
        if edges >= 2 ** 30:
            raise MemoryError(f"a graph of {edges} edges is too large to factor")
        self.size = ground.shape[0]
        self.order = np.empty(self.size, dtype=np.int32)
        self.starts = np.zeros(self.size + 1, dtype=np.int64)
        self.inverse_pivots = np.empty(self.size)
        # NumPy asks for huge pages, which matter to a walk that jumps all over these arrays.
        cdef double[::1] arcs = np.empty((2 * edges + 1) * sizeof(Arc) // sizeof(double))
        cdef double[::1] nodes = np.empty((self.size + 1) * sizeof(Node) // sizeof(double))
        graph.arcs, graph.nodes = <Arc*>&arcs[0], <Node*>&nodes[0]
        graph.neighbours = <Neighbour*>calloc(self.size + 1, sizeof(Neighbour))
        if graph.neighbours == NULL:
            raise MemoryError("out of memory while factoring")
        try:
            with nogil:
                self.load(&graph, tails, heads, weights, ground)
            while done < self.size:
                with nogil:
                    done = self.advance(&graph, done)
                if done < 0:
                    raise MemoryError("out of memory while factoring")
                PyErr_CheckSignals()
        finally:
            free(graph.neighbours)

    def __dealloc__(self):
        free(self.targets)
        free(self.shares)

    cdef void load(self, Graph* graph, const int32_t[::1] tails, const int32_t[::1] heads,
                   const double[::1] weights, const double[::1] ground) noexcept nogil:
        cdef int32_t k, e
        graph.lowest, graph.random = 0, 1
        for k in range(BUCKETS):
            graph.buckets[k] = -1
        for k in range(self.size):
            graph.nodes[k] = Node(ground[k], -1, 0, 0, -1, -1, -1)
        for e in range(weights.shape[0]):
            if weights[e] > 0 and tails[e] != heads[e]:
                link(graph, 2 * e, tails[e], heads[e], weights[e])
                link(graph, 2 * e + 1, heads[e], tails[e], weights[e])
        for k in range(self.size):
            enqueue(graph, k)

    cdef bint reserve(self, Py_ssize_t needed) noexcept nogil:
        cdef void* moved
        if needed <= self.capacity:
            return True
        self.capacity = 2 * needed + 4096
        moved = realloc(self.targets, self.capacity * sizeof(int32_t))
        if moved == NULL:
            return False
        self.targets = <int32_t*>moved
        moved = realloc(self.shares, self.capacity * sizeof(double))
        if moved == NULL:
            return False
        self.shares = <double*>moved
        return True

    cdef Py_ssize_t advance(self, Graph* graph, Py_ssize_t done) noexcept nogil:
        """Eliminate a batch of nodes, least degree first. Returns -1 when out of memory."""
        cdef int64_t filled = self.starts[done], stop = filled + BATCH
        cdef int32_t k, count, at
        cdef double pivot
        while done < self.size and filled < stop:
            while graph.buckets[graph.lowest] < 0:
                graph.lowest += 1
            k = graph.buckets[graph.lowest]
            dequeue(graph, k)
            count = list_neighbours(graph, k)
            if not self.reserve(filled + count):
                return -1
            pivot = eliminate(graph, k, count)
            for at in range(count):
                self.targets[filled + at] = graph.neighbours[at].node
                self.shares[filled + at] = graph.neighbours[at].weight / pivot
            filled += count
            self.order[done] = k
            self.inverse_pivots[done] = 1 / pivot if pivot > 1e-300 else 0
            done += 1
            self.starts[done] = filled
        return done

    def solve(self, const double[::1] right):
        """The factored matrix's inverse applied to `right`; an ungrounded piece is pinned at 0."""
        if right.shape[0] != self.size:
            raise ValueError("the arrays given to a kernel do not fit together")
        result = np.array(right)
        cdef double[::1] x = result
        cdef Py_ssize_t step, at
        cdef double value
        with nogil:
            for step in range(self.size):
                value = x[self.order[step]]
                for at in range(self.starts[step], self.starts[step + 1]):
                    x[self.targets[at]] += self.shares[at] * value
            for step in range(self.size - 1, -1, -1):
                value = x[self.order[step]] * self.inverse_pivots[step]
                for at in range(self.starts[step], self.starts[step + 1]):
                    value += self.shares[at] * x[self.targets[at]]
                x[self.order[step]] = value
        return result
