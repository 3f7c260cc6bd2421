# Exact transport on a whole matrix, and its certificate.

cdef double ROUNDED = 2.0 ** -44  # the most marginal error, over the mass, that is only rounding
cdef double CERTAIN = 2.0 ** -36  # the most duality gap, over the plan's own cost
cdef double RESOLVED = 2.0 ** 16  # potentials above this many typical slacks blur the plan


cdef bint by_paths(Dense* dense, Plan* plan, Scratch* scratch) noexcept nogil:
    cdef Market market
    if not open_market(&market, dense, scratch):
        return False
    find_prices(&market, dense)
    while market.waiting:
        if not augment(&market):
            return False
    return close_market(&market, dense, plan)


cdef bint by_simplex(Dense* dense, const double* guess, Plan* plan) noexcept nogil:
    cdef Arcs arcs = Arcs(dense.costs, dense.stride, NULL, NULL)
    cdef Py_ssize_t k, parent, n = dense.n, size = dense.n + dense.m
    cdef Tree tree
    cdef bint solved = allocate(&tree, size) and reserve(plan, size)
    if solved:
        shape(&tree, dense.mass, n, dense.m)
        solve_dense(&tree, &arcs, guess)
        solved = not stranded(&tree)
        for k in range(size):
            dense.potential[k] = tree.potential[k] if k < n else -tree.potential[k]
            if carries(&tree, <int32_t>k):
                parent = tree.nodes[k].parent
                append(plan, min(k, parent), max(k, parent) - n, tree.edges[k].flow)
    release(&tree)
    return solved


cdef bint is_assignment(const Dense* dense) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(dense.n + dense.m):
        if dense.mass[k] != dense.mass[0]:
            return False
    return dense.n == dense.m


cdef bint resolves_plan(const Dense* dense) noexcept nogil:
    """Whether the potentials are small against the differences of cost that decide the plan.

    An offset in a row or a column changes no plan, and only the general path takes it out first.
    """
    cdef double largest = largest_cost(dense.potential, dense.n + dense.m, False), step
    cdef double typical = typical_slack(dense)
    cdef const double* row
    cdef Py_ssize_t i, j
    if typical or dense.n == 1 or dense.m == 1:
        return largest <= RESOLVED * typical or not typical
    for i in range(dense.n):  # the pairs tie, unless rounding hides what tells them apart
        row = dense.costs + i * dense.stride
        for j in range(1, dense.m):
            step = fabs(row[j] - row[j - 1])
            if 0 < RESOLVED * step < largest:
                return False
    return True


cdef double certify(Dense* dense, Found* found, double* carried) noexcept nogil:
    """Lower f until no slack is positive. Gives sum(|C| * P), or NaN if the proof is too weak."""
    cdef Py_ssize_t i, j, k, n = dense.n, m = dense.m
    cdef const Plan* plan = &found.plan
    cdef double* f = dense.potential
    cdef double* g = f + n
    cdef double cost, size = 0, value = 0, gap = 0, error = 0, total = 0, spread = 0, floor = 0
    for i in range(n):
        f[i] = min(f[i], least_sum(dense.costs + i * dense.stride, g, m))
    memset(carried, 0, (n + m) * sizeof(double))
    for k in range(plan.count):
        i, j = plan.rows[k], plan.columns[k]
        cost = dense.costs[i * dense.stride + j]
        value, size = value + plan.amounts[k] * cost, size + plan.amounts[k] * fabs(cost)
        gap += plan.amounts[k] * ((cost - g[j]) - f[i])
        carried[i] += plan.amounts[k]
        carried[n + j] += plan.amounts[k]
    for k in range(n + m):
        error, total = error + fabs(carried[k] - dense.mass[k]), total + dense.mass[k] / 2
        spread += dense.mass[k] * fabs(f[k])
    found.value = found.transport_cost = value
    found.gap, found.error = gap, error / total
    if not (error <= ROUNDED * total and spread < INFINITY):
        return NAN
    if gap + 2 * UNIT_ROUNDOFF * spread <= CERTAIN * size:
        return size
    # Between nearly equal measures the potentials dwarf the value, but the rows' minima prove it.
    for k in range(plan.count):
        cost = INFINITY
        for j in range(m):
            cost = min(cost, dense.costs[plan.rows[k] * dense.stride + j])
        floor += plan.amounts[k] * cost
    return size if value - floor <= CERTAIN * size else NAN


cdef void guess_columns(const Costs* costs, const Dense* dense, const int32_t* kept,
                        double* guess, double* means) noexcept nogil:
    """The g of squared distances, if one cloud were a shifted and scaled copy of the other."""
    cdef Py_ssize_t d = costs.stride, n = dense.n, j, k, at
    cdef double variances[2]
    cdef double total = total_of(dense.mass, n), square, along, shrink
    cdef const double* own
    memset(means, 0, 2 * d * sizeof(double))
    variances[0] = variances[1] = 0
    for at in range(n + dense.m):
        own, along = point(costs, &costs.rows if at < n else &costs.columns, kept[at]), 1 / total
        along *= dense.mass[at]
        for k in range(d):
            means[d * (at >= n) + k] += along * own[k]
    for at in range(n + dense.m):
        own, square = point(costs, &costs.rows if at < n else &costs.columns, kept[at]), 0
        for k in range(d):
            square += (own[k] - means[d * (at >= n) + k]) * (own[k] - means[d * (at >= n) + k])
        variances[at >= n] += dense.mass[at] * square
        if at >= n:
            guess[at - n] = square
    shrink = 1 - sqrt(variances[0] / variances[1]) if variances[1] > TINY_COST * variances[0] else 0
    for j in range(dense.m):
        own, along = point(costs, &costs.columns, kept[n + j]), 0
        for k in range(d):
            along += (means[d + k] - means[k]) * (own[k] - means[d + k])
        guess[j] = costs.factor * (shrink * guess[j] + 2 * along)
