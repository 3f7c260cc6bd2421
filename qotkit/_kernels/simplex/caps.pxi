# The caps: how they start, and how they rise until all the mass moves.

cdef enum:
    GROWTH = 4  # from one rise to the next: more needs fewer, but overshoots further
    GAUGES = 15  # potentials whose median fixes the gauge
    MOST_FUTILE = 2  # rises with no pair in sight, before light points are left as they are


cdef bint allocate(Tree* tree, Py_ssize_t size) noexcept nogil:
    """Make room for `size` rows and columns in all. False when out of memory."""
    cdef Zones* zoning = &tree.zoning
    zoning.room = <int32_t>(3 * size // ZONE + 2)
    tree.nodes = <Node*>malloc((size + 1) * sizeof(Node) + zoning.room * sizeof(Zone))
    tree.following = <int32_t*>malloc(4 * (size + 1) * sizeof(int32_t))
    tree.potential = <double*>malloc((size + 1) * (2 * sizeof(double) + sizeof(Edge) + 2)
                                     + zoning.room * sizeof(double))
    if tree.nodes == NULL or tree.following == NULL or tree.potential == NULL:
        return False
    zoning.zones = <Zone*>(tree.nodes + size + 1)
    tree.preceding = tree.following + size + 1
    tree.cycle = tree.preceding + size + 1
    zoning.of_node = tree.cycle + size + 1
    tree.cap = tree.potential + size + 1
    zoning.offset = tree.cap + size + 1
    tree.edges = <Edge*>(zoning.offset + zoning.room)
    tree.speed = <signed char*>(tree.edges + size + 1)
    tree.rest = <unsigned char*>(tree.speed + size + 1)
    return True


cdef void release(Tree* tree) noexcept nogil:
    free(tree.nodes)
    free(tree.following)
    free(tree.potential)


cdef void shape(Tree* tree, const double* mass, Py_ssize_t n, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t k
    tree.mass, tree.n, tree.m, tree.root = mass, <int32_t>n, <int32_t>m, <int32_t>(n + m)
    for k in range(n + m):
        tree.cap[k] = 0
    plant(tree)


cdef inline bint carries(const Tree* tree, int32_t k) noexcept nogil:
    """Whether the arc from a node to its parent is in the plan."""
    cdef int32_t parent = tree.nodes[k].parent
    return parent != tree.root and not is_rounding(
        tree.edges[k].flow, min(tree.mass[k], tree.mass[parent]))


cdef inline int32_t next_sibling(const Tree* tree, int32_t k) noexcept nogil:
    return tree.following[tree.nodes[k].last]


cdef double stranded(const Tree* tree) noexcept nogil:
    cdef int32_t k = tree.following[tree.root]
    cdef double total = 0, slight = 0
    while k != tree.root:
        if tree.edges[k].flow > ROUNDED_SHARE * tree.mass[k]:
            total += tree.edges[k].flow
        elif tree.edges[k].flow > ROUNDED_FLOW:
            slight += tree.edges[k].flow
        k = next_sibling(tree, k)
    # A heavy point takes part in so many pivots that their rounding adds up.
    return total + (slight if slight > 32 * ROUNDED_FLOW else 0)


cdef double to_absorb(const Tree* tree, double left) noexcept nogil:
    """The least rise at which a heavy point meets its cap, and takes over a light one's mass."""
    cdef int32_t k, top = tree.following[tree.root]
    cdef double own, least = INFINITY
    cdef bint holds
    while top != tree.root:
        k = top
        holds = not is_rounding(tree.edges[top].flow, tree.mass[top])
        for _ in range(tree.nodes[top].size if holds else 0):
            if (k < tree.n) == (top < tree.n) and is_rounding(left, tree.mass[k]):
                own = tree.potential[k] if k < tree.n else -tree.potential[k]
                least = min(least, tree.cap[k] - own
                            + ROUNDED_SHARE * (fabs(tree.cap[k]) + fabs(own)))
            k = tree.following[k]
        top = next_sibling(tree, top)
    return least if least < INFINITY else 0


cdef void lift(Tree* tree, double amount, double left) noexcept nogil:
    """Raise the caps, but for points to which what is `left` is rounding: those absorb it."""
    cdef int32_t k
    if left <= ROUNDED_FLOW:
        amount = max(amount, to_absorb(tree, left))
    for k in range(tree.root):
        if not is_rounding(left, tree.mass[k]):
            tree.cap[k] += amount
            if tree.nodes[k].parent == tree.root:
                tree.edges[k].cost = tree.cap[k]
    refresh(tree)


cdef double median(double* values, int count) noexcept nogil:
    cdef int at, place
    for at in range(1, count):
        place = at
        while place and values[place - 1] > values[place]:
            values[place - 1], values[place] = values[place], values[place - 1]
            place -= 1
    return values[count // 2]


cdef void recentre(Tree* tree) noexcept nogil:
    cdef double sample[GAUGES]
    cdef double shift
    cdef int32_t k
    for k in range(GAUGES):
        sample[k] = tree.potential[<int64_t>(2 * k + 1) * tree.root // (2 * GAUGES)]
    shift = median(sample, GAUGES)
    for k in range(tree.root):
        tree.cap[k] -= shift if k < tree.n else -shift
        if tree.nodes[k].parent == tree.root:
            tree.edges[k].cost = tree.cap[k]
    refresh(tree)


cdef double next_event(Tree* tree, const Arcs* arcs, double left) noexcept nogil:
    """A rise of the caps that gives some pair of a dense matrix slack beyond rounding."""
    cdef signed char* speed = tree.speed
    cdef double least = INFINITY, f, negated
    cdef int32_t i, j, k = tree.following[tree.root]
    while k != tree.root:
        if tree.nodes[k].parent != tree.root:
            speed[k] = speed[tree.nodes[k].parent]
        else:
            speed[k] = 0 if is_rounding(left, tree.mass[k]) else 1 if k < tree.n else -1
        k = tree.following[k]
    for i in range(tree.n):
        for j in range(tree.m if speed[i] >= 0 else 0):
            if speed[i] > speed[tree.n + j]:
                f, negated = tree.potential[i], tree.potential[tree.n + j]
                least = min(least, arcs.costs[i * arcs.stride + j] - (f - negated)
                            + ROUNDED_SHARE * (fabs(f) + fabs(negated)))
    return least


cdef double start_dense(Tree* tree, const Arcs* arcs, const double* guess) noexcept nogil:
    """Cap the rows, then the columns, at their c-transforms. Returns a typical slack."""
    cdef double* f = tree.cap
    cdef double* g = tree.cap + tree.n
    cdef double* negated = tree.potential + tree.n
    cdef const double* row
    cdef double sample[GAUGES]
    cdef Py_ssize_t i, j, k, count = 0
    for j in range(tree.m):
        negated[j], g[j] = 0 if guess == NULL else -guess[j], INFINITY
    for i in range(tree.n):
        row = arcs.costs + i * arcs.stride
        j = cheapest(row, negated, tree.m, INFINITY)
        f[i] = row[j] + negated[j] if j >= 0 else 0
        for j in range(tree.m):
            g[j] = min(g[j], row[j] - f[i])
    for j in range(tree.m):
        g[j] = g[j] if g[j] < INFINITY else 0
    plant(tree)
    for k in range(GAUGES):
        i, j = (2 * k + 1) * tree.n // (2 * GAUGES), (7 * k % GAUGES) * tree.m // GAUGES
        sample[count] = arcs.costs[i * arcs.stride + j] - f[i] - g[j]
        count += 0 < sample[count] < INFINITY
    if not count:
        return 0
    median(sample, count)
    return sample[0]


cdef void solve_dense(Tree* tree, const Arcs* arcs, const double* guess) noexcept nogil:
    cdef double left = 1, event, rise = start_dense(tree, arcs, guess)
    cdef int64_t pivots = 0
    cdef bint idle = rise == 0
    cdef int futile = 0
    while left > 0 and futile < MOST_FUTILE and rise < INFINITY:
        event = next_event(tree, arcs, left) if idle else 0
        if event < INFINITY:
            rise = max(rise, event, 1e-300)
        elif left > ROUNDED_FLOW:
            break
        lift(tree, rise, left)
        optimise(tree, arcs, INT64_MAX)
        if not stranded(tree):
            recentre(tree)
            optimise(tree, arcs, INT64_MAX)
        idle, pivots = tree.pivots == pivots, tree.pivots
        left, rise, futile = stranded(tree), GROWTH * rise, futile + (idle and event == INFINITY)
