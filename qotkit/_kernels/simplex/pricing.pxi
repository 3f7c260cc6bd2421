# The choice of arcs to bring into a basis, from a dense matrix or from a list of pairs.

cdef enum:
    LEAST_BLOCK = 12  # pairs priced for each pivot: more choose better pivots, but take longer

cdef double TIGHT = 2.0 ** -49  # slack below this share of the two potentials is rounding

cdef struct Arcs:
    const double* costs
    Py_ssize_t stride  # between the rows of a dense matrix
    const int64_t* indptr  # NULL for a dense matrix
    const int32_t* indices

cdef struct Entering:
    double slack, cost
    int32_t tail, head


cdef inline void offer(Entering* best, const double* potential, int32_t tail, int32_t head,
                       double cost) noexcept nogil:
    cdef double slack = potential[tail] - (cost + potential[head])
    if slack > best.slack and slack > TIGHT * (fabs(potential[tail]) + fabs(potential[head])):
        best[0] = Entering(slack, cost, tail, head)


cdef inline Py_ssize_t cheapest(const double* costs, const double* potential, Py_ssize_t m,
                                double below) noexcept nogil:
    """The column of least cost plus potential, if that is `below` a bound; otherwise -1."""
    cdef Py_ssize_t j = 0, whole = m - m % (2 * WIDTH)
    cdef vec even = splat(INFINITY), odd = even
    cdef double least
    while j < whole:
        even = smaller(even, add(load(costs + j), load(potential + j)))
        odd = smaller(odd, add(load(costs + j + WIDTH), load(potential + j + WIDTH)))
        j += 2 * WIDTH
    least = -lane_max(sub(splat(0), smaller(even, odd)))
    for j in range(whole, m):
        least = min(least, costs[j] + potential[j])
    if not least < below:
        return -1
    j, even = 0, splat(least)
    while j < whole and above(add(load(costs + j), load(potential + j)), even) == (1 << WIDTH) - 1:
        j += WIDTH
    while j < m - 1 and costs[j] + potential[j] > least:
        j += 1
    return j


cdef inline double least_listed(const Arcs* arcs, const double* potential,
                                int32_t i) noexcept nogil:
    """The least cost plus potential among a row's listed pairs, with no branch to mispredict."""
    cdef int64_t at = arcs.indptr[i], stop = arcs.indptr[i + 1]
    cdef double even = INFINITY, odd = INFINITY
    while at + 2 <= stop:
        even = min(even, arcs.costs[at] + potential[arcs.indices[at]])
        odd = min(odd, arcs.costs[at + 1] + potential[arcs.indices[at + 1]])
        at += 2
    if at < stop:
        even = min(even, arcs.costs[at] + potential[arcs.indices[at]])
    return min(even, odd)


cdef bint optimise(Tree* tree, const Arcs* arcs, int64_t until) noexcept nogil:
    """Pivot until no arc has positive slack, and say so; or else until the work reaches `until`.

    Each block of pairs gives its best. A block takes about as long to price as a pivot takes.
    """
    cdef const double* potential = tree.potential
    cdef const double* row
    cdef Entering best = Entering(0, 0, -1, -1)
    cdef int32_t i, k, n = tree.n
    cdef int64_t at, priced = 0, pivots, before
    cdef double block = LEAST_BLOCK, needed
    cdef bint fresh = potential[tree.root] == 0
    while tree.work < until:
        pivots = tree.pivots
        for i in range(n):
            offer(&best, potential, i, tree.root, tree.cap[i])
            if arcs.indptr == NULL:
                row = arcs.costs + i * arcs.stride
                at = cheapest(row, potential + n, tree.m, potential[i] - best.slack)
                if at >= 0:
                    offer(&best, potential, i, n + <int32_t>at, row[at])
                priced += tree.m // WIDTH + LEAST_BLOCK
            else:
                needed = max(best.slack, TIGHT * fabs(potential[i]))
                if potential[i] - least_listed(arcs, potential + n, i) > needed:
                    for at in range(arcs.indptr[i], arcs.indptr[i + 1]):
                        offer(&best, potential, i, n + arcs.indices[at], arcs.costs[at])
                        if best.tail >= 0 and at - arcs.indptr[i] > 64 * block:  # a hub
                            pivot(tree, best.tail, best.head, best.cost)
                            best = Entering(0, 0, -1, -1)
                priced += arcs.indptr[i + 1] - arcs.indptr[i]
            if best.tail >= 0 and (priced >= block or i == n - 1):
                before = tree.work
                pivot(tree, best.tail, best.head, best.cost)
                block += (max(tree.work - before, LEAST_BLOCK) - block) / 16
                tree.work += priced
                best, priced = Entering(0, 0, -1, -1), 0
                if tree.work >= until and tree.work - until > 8 * tree.root:
                    return False
        for k in range(n, tree.root):
            offer(&best, potential, tree.root, k, tree.cap[k])
            if best.tail >= 0:
                pivot(tree, best.tail, best.head, best.cost)
                best = Entering(0, 0, -1, -1)
        tree.work, priced = tree.work + priced, 0
        if tree.pivots > pivots:
            fresh = False
        elif fresh:
            return True
        else:
            refresh(tree)
            fresh = True
    return False
