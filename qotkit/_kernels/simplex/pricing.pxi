# The choice of arcs to bring into a basis, from a dense matrix or from a list of pairs.

cdef enum:
    LEAST_BLOCK = 12  # pairs priced for each pivot: more choose better pivots, but take longer
    RUN = 16  # nodes that are priced, or rest, together
    LONGEST_REST = 63  # sweeps, and one less than a power of 2

cdef double LISTED_SHARE = 0.4  # of a pivot's work, what is spent on choosing it from a list
cdef double TIGHT = 2.0 ** -49  # slack below this share of the two potentials is rounding

cdef struct Arcs:
    const double* costs
    Py_ssize_t stride  # between the rows of a dense matrix
    const int64_t* indptr  # NULL for a dense matrix
    const int32_t* indices

cdef struct Entering:
    double slack, cost
    int32_t tail, head


cdef inline void offer(Entering* best, const Tree* tree, int32_t tail, int32_t head,
                       double cost) noexcept nogil:
    cdef double high = potential_of(tree, tail), low = potential_of(tree, head)
    cdef double slack = high - (cost + low)
    if slack > best.slack and slack > TIGHT * (fabs(high) + fabs(low)):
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


cdef inline double least_listed(const Arcs* arcs, const Tree* tree, int32_t i) noexcept nogil:
    """The least cost plus potential among a row's listed pairs, with no branch to mispredict."""
    cdef int64_t at = arcs.indptr[i], stop = arcs.indptr[i + 1]
    cdef double even = INFINITY, odd = INFINITY
    while at + 2 <= stop:
        even = min(even, arcs.costs[at] + potential_of(tree, tree.n + arcs.indices[at]))
        odd = min(odd, arcs.costs[at + 1] + potential_of(tree, tree.n + arcs.indices[at + 1]))
        at += 2
    if at < stop:
        even = min(even, arcs.costs[at] + potential_of(tree, tree.n + arcs.indices[at]))
    return min(even, odd)


cdef inline void enter(Tree* tree, const Arcs* arcs, Entering* best) noexcept nogil:
    """Pivot on the best arc. A list of arcs is priced through zones while shifts are large."""
    pivot(tree, best.tail, best.head, best.cost)
    best[0] = Entering(0, 0, -1, -1)
    if tree.zoning.count == tree.zoning.room:
        refresh(tree)
    if arcs.indptr != NULL and not tree.zoning.count and tree.shifted > ZONED_SHIFT:
        draw_zones(&tree.zoning, tree.nodes, tree.following, tree.preceding, tree.root)


cdef inline bint price_node(Tree* tree, const Arcs* arcs, int32_t k, Entering* best,
                            double block, int64_t* priced) noexcept nogil:
    """Offer a node's cap, and a row's pairs. Says whether one of them may have positive slack."""
    cdef const double* row
    cdef double slack, own
    cdef int64_t at
    if k >= tree.n:
        offer(best, tree, tree.root, k, tree.cap[k])
        priced[0] += <int64_t>block + 1 if best.head == k else 0  # that pivot is taken at once
        return best.head == k
    offer(best, tree, k, tree.root, tree.cap[k])
    if arcs.indptr == NULL:
        row = arcs.costs + k * arcs.stride
        at = cheapest(row, tree.potential + tree.n, tree.m, tree.potential[k] - best.slack)
        if at >= 0:
            offer(best, tree, k, tree.n + <int32_t>at, row[at])
        priced[0] += tree.m // WIDTH + LEAST_BLOCK
        return True
    own = potential_of(tree, k)
    slack = own - least_listed(arcs, tree, k)
    if slack > max(best.slack, TIGHT * fabs(own)):
        for at in range(arcs.indptr[k], arcs.indptr[k + 1]):
            offer(best, tree, k, tree.n + arcs.indices[at], arcs.costs[at])
            if best.tail >= 0 and at - arcs.indptr[k] > 64 * block:  # a hub
                enter(tree, arcs, best)
    priced[0] += arcs.indptr[k + 1] - arcs.indptr[k]
    return slack > TIGHT * fabs(own) or best.tail == k


cdef bint optimise(Tree* tree, const Arcs* arcs, int64_t until) noexcept nogil:
    """Pivot until no arc has positive slack, and say so; or else until the work reaches `until`.

    Each block of pairs gives its best. Positive slack comes back where it has been, so a run of
    nodes that had none rests for ever more sweeps. The last sweep is over them all.
    """
    cdef Entering best = Entering(0, 0, -1, -1)
    cdef int32_t k, run, runs = (tree.root + RUN - 1) // RUN
    cdef int64_t priced = 0, pivots, before, sweep = 0
    cdef double block = LEAST_BLOCK, share = 1 if arcs.indptr == NULL else LISTED_SHARE
    cdef bint fresh = tree.potential[tree.root] == 0 and not tree.zoning.count, found
    memset(tree.rest, 0, runs)
    while tree.work < until:
        pivots = tree.pivots
        for run in range(runs):
            if sweep & tree.rest[run]:
                continue
            found = False
            for k in range(run * RUN, min(run * RUN + RUN, tree.root)):
                found |= price_node(tree, arcs, k, &best, block, &priced)
                if best.tail >= 0 and (priced >= block or k == tree.n - 1):
                    before = tree.work
                    enter(tree, arcs, &best)
                    block += (max(share * (tree.work - before), LEAST_BLOCK) - block) / 16
                    tree.work, priced = tree.work + priced, 0
                    if tree.work >= until and tree.work - until > 8 * tree.root:
                        return False
            tree.rest[run] = 0 if found else (2 * tree.rest[run] + 1) & LONGEST_REST
        if best.tail >= 0:
            enter(tree, arcs, &best)
        tree.work, priced = tree.work + priced, 0
        if tree.pivots > pivots:
            fresh, sweep = False, 0 if arcs.indptr == NULL else sweep + 1
        elif sweep & LONGEST_REST:
            sweep = 0
        elif fresh:
            return True
        else:
            refresh(tree)
            fresh = True
    return False
