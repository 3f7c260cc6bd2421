# sum_j w_ij q_j and sum_i w_ij p_i in one matrix-free pass, for a weight w that depends on slack.

cdef enum:
    BRANCH = 2 * LEAF  # tiles are so cheap to sum that smaller nodes are not worth a test

cdef enum Weight:
    RAMP  # the positive part of slack: the marginal integrals
    RAMP_AND_SQUARE  # the same, with sum_j w_ij^2 q_j for the dual value
    RAMP_AND_COST  # the same, with sum_j w_ij C_ij q_j in place of the squares
    STEP  # 1 where slack is positive: the linearized operator
    SHARE  # the share of the segment from slack to slack + df_i + dg_j that is positive

WEIGHTS = {"ramp": RAMP, "ramp_and_square": RAMP_AND_SQUARE, "ramp_and_cost": RAMP_AND_COST,
           "step": STEP, "share": SHARE}

cdef struct Integral:
    const Costs* costs
    Weight weight
    const double* f
    const double* g
    const double* p
    const double* q
    const double* df
    const double* dg  # zeros for RAMP_AND_COST
    const double* bounds
    double* rows
    double* squares
    Py_ssize_t stride
    double* columns  # (parts, stride): the sums of the columns, then what is due to each node
    const double* totals  # for STEP, the sum of q in each node; NULL if nodes are not taken whole

cdef struct Sums:
    Block block
    vec offset[ROWS]  # f in every lane; -f for STEP, which compares gains with it
    vec p[ROWS]
    double total_p
    double df[ROWS]
    double row[ROWS * WIDTH]
    double square[ROWS * WIDTH]


cdef void integrate_tiles(Origin* origin, Use* use, const Integral* job, Sums* sums, Range span,
                          double* columns) noexcept nogil:
    cdef Py_ssize_t j, r
    cdef vec gain[ROWS]
    cdef vec negated[ROWS]  # -C, which g less the gain would give with the rounding error of g
    cdef vec row[ROWS]
    cdef vec square[ROWS]
    cdef vec column[2]  # even and odd rows apart, since one chain of sums would set the pace
    cdef vec q, slack, other, w, zero = splat(0)
    cdef Costs costs = job.costs[0]  # local copies, which no store can alias
    cdef const double* g = job.g
    cdef const double* weights = job.q
    for r in range(ROWS):
        row[r] = load(sums.row + r * WIDTH)
        if Use is RampAndSquare or Use is RampAndCost:
            square[r] = load(sums.square + r * WIDTH)
    j = span.start
    while j < span.stop:
        tile(origin, use, &costs, &sums.block, g, j, gain)
        if Use is RampAndCost:
            tile(origin, use, &costs, &sums.block, job.dg, j, negated)
        q = load(weights + j)
        column[0] = load(columns + j)
        column[1] = zero
        for r in range(ROWS):
            if Use is Step:
                row[r] = add_above(row[r], gain[r], sums.offset[r], q)
                column[r % 2] = add_above(column[r % 2], gain[r], sums.offset[r], sums.p[r])
            else:
                slack = add(gain[r], sums.offset[r])
                w = larger(slack, zero)
                if Use is Share:
                    other = add(slack, add(load(job.dg + j), splat(sums.df[r])))
                    w = divide(add(w, larger(other, zero)),
                               larger(add(magnitude(slack), magnitude(other)), splat(DBL_MIN)))
                row[r] = add_product(row[r], w, q)
                column[r % 2] = add_product(column[r % 2], w, sums.p[r])
                if Use is RampAndSquare:
                    square[r] = add_product(square[r], mul(w, q), w)
                if Use is RampAndCost:
                    square[r] = sub(square[r], mul(mul(w, q), if_above(w, zero, negated[r])))
        store(columns + j, add(column[0], column[1]))
        j += WIDTH
    for r in range(ROWS):
        store(sums.row + r * WIDTH, row[r])
        if Use is RampAndSquare or Use is RampAndCost:
            store(sums.square + r * WIDTH, square[r])


cdef int64_t integrate_range(Origin* origin, const Integral* job, Sums* sums, Range span,
                             double* columns) noexcept nogil:
    if job.weight == RAMP:
        integrate_tiles(origin, <Ramp*>NULL, job, sums, span, columns)
    elif job.weight == RAMP_AND_SQUARE:
        integrate_tiles(origin, <RampAndSquare*>NULL, job, sums, span, columns)
    elif job.weight == RAMP_AND_COST:
        integrate_tiles(origin, <RampAndCost*>NULL, job, sums, span, columns)
    elif job.weight == STEP:
        integrate_tiles(origin, <Step*>NULL, job, sums, span, columns)
    else:
        integrate_tiles(origin, <Share*>NULL, job, sums, span, columns)
    return (span.stop - span.start) * ROWS * job.costs.d


cdef int64_t integrate_tree(Origin* origin, const Integral* job, Sums* sums,
                            double* columns) noexcept nogil:
    cdef Walk walk
    cdef Pending* top
    cdef Range span = Range(0, 0)
    cdef int64_t work = 0
    cdef double f[ROWS]
    cdef int r
    cdef Py_ssize_t branch = BRANCH, rim = 8 if job.totals == NULL else 1
    for r in range(ROWS):
        f[r] = sums.block.f[r] + max(sums.df[r], 0.0)
    start_walk(origin, job.costs, job.bounds, &sums.block, f, &walk)
    while walk.depth:
        walk.depth -= 1
        top = &walk.stack[walk.depth]
        if job.totals != NULL and covers(origin, job.costs, job.bounds, &walk, f, top.node):
            for r in range(ROWS):
                sums.row[r * WIDTH] += job.totals[top.node]
            columns[job.costs.padded + top.node] += sums.total_p
            work += ROWS * job.costs.d
            continue
        if top.size > branch:
            split(origin, job.costs, job.bounds, &walk, f, 2)
            continue
        if top.start != span.stop:
            work += integrate_range(origin, job, sums, span, columns)
            span.start = top.start
        span.stop = min(top.start + top.size, job.costs.padded)
        # Tests on the inside of a wide support cost more than a coarser rim does.
        while branch * branch < rim * (span.stop - span.start + work // ROWS // job.costs.d):
            branch *= 2
    return work + integrate_range(origin, job, sums, span, columns)


cdef int64_t integrate_sparse(const Integral* job, Py_ssize_t i, double* columns) noexcept nogil:
    cdef const Costs* costs = job.costs
    cdef Py_ssize_t at, j
    cdef double slack, other, w, row = 0, square = 0
    for at in range(costs.indptr[i], costs.indptr[i + 1]):
        j = costs.indices[at]
        slack = job.f[i] + (job.g[j] - costs.entries[at])
        w = max(slack, 0.0)
        if job.weight == STEP:
            w = slack > 0
        elif job.weight == SHARE:
            other = slack + (job.df[i] + job.dg[j])
            w = (w + max(other, 0.0)) / max(fabs(slack) + fabs(other), DBL_MIN)
        row += w * job.q[j]
        square += w * job.q[j] * (costs.entries[at] if job.weight == RAMP_AND_COST and w else w)
        columns[j] += w * job.p[i]
    job.rows[i] = row
    job.squares[i] = square if job.weight in (RAMP_AND_SQUARE, RAMP_AND_COST) else 0
    return 8 * (costs.indptr[i + 1] - costs.indptr[i])


cdef int64_t integrate_blocks(Origin* origin, const Integral* job, Py_ssize_t first,
                              double* columns) noexcept nogil:
    cdef const Costs* costs = job.costs
    cdef Py_ssize_t size = min(<Py_ssize_t>CHUNK, costs.n - first), i, r, k
    cdef Py_ssize_t blocks = (size + ROWS - 1) // ROWS
    cdef Sums sums[BLOCKS]
    cdef Range span = Range(0, 0)
    cdef int64_t work = 0
    cdef double f
    for k in range(blocks):
        open_block(origin, costs, job.f, first + k * ROWS, &sums[k].block)
        sums[k].total_p = 0
        for r in range(ROWS):
            i = min(first + k * ROWS + r, costs.n - 1)
            f = sums[k].block.f[r]
            sums[k].offset[r] = splat(-f if job.weight == STEP else f)
            sums[k].p[r] = splat(job.p[i])
            sums[k].total_p += job.p[i]
            sums[k].df[r] = job.df[i] if job.weight == SHARE else 0
            store(sums[k].row + r * WIDTH, splat(0))
            store(sums[k].square + r * WIDTH, splat(0))
    if costs.boxes != NULL:
        for k in range(blocks):
            work += integrate_tree(origin, job, &sums[k], columns)
    while costs.boxes == NULL and span.stop < costs.padded:
        span = Range(span.stop, min(span.stop + range_length(costs), costs.padded))
        for k in range(blocks):
            work += integrate_range(origin, job, &sums[k], span, columns)
    for i in range(size):
        job.rows[first + i] = lane_sum(load(sums[i // ROWS].row + i % ROWS * WIDTH))
        job.squares[first + i] = lane_sum(load(sums[i // ROWS].square + i % ROWS * WIDTH))
    return work


cdef int64_t integrate_chunk(void* context, int part, Py_ssize_t first) noexcept nogil:
    cdef const Integral* job = <const Integral*>context
    cdef double* columns = job.columns + part * job.stride
    cdef int64_t work = 0
    cdef Py_ssize_t i
    if job.costs.kind == SPARSE:
        for i in range(first, min(first + CHUNK, job.costs.n)):
            work += integrate_sparse(job, i, columns)
        return work
    if job.costs.kind == MATRIX:
        return integrate_blocks(<FromMatrix*>NULL, job, first, columns)
    if job.costs.profile.ground != HALF_SQUARE:
        return integrate_blocks(<FromMetric*>NULL, job, first, columns)
    if job.costs.d == 2:
        return integrate_blocks(<FromPlane*>NULL, job, first, columns)
    if job.costs.d == 3:
        return integrate_blocks(<FromSpace*>NULL, job, first, columns)
    return integrate_blocks(<FromPoints*>NULL, job, first, columns)


cdef double[::1] total_by_node(const double[::1] q, Py_ssize_t leaves):
    cdef double[::1] totals = np.zeros(2 * leaves)
    cdef Py_ssize_t k
    for k in range(q.shape[0]):
        totals[leaves + k // LEAF] += q[k]
    for k in range(leaves - 1, 0, -1):
        totals[k] = totals[2 * k] + totals[2 * k + 1]
    return totals


cdef void hand_down(double[::1] columns, double[::1] due) noexcept:
    """Add to each column what is due to the nodes that hold it."""
    cdef Py_ssize_t k
    for k in range(2, due.shape[0]):
        due[k] += due[k // 2]
    for k in range(columns.shape[0]):
        columns[k] += due[due.shape[0] // 2 + k // LEAF]


def integrate(Source source not None, weight, const double[::1] f, const double[::1] g,
              const double[::1] p, const double[::1] q, const double[::1] df,
              const double[::1] dg, int threads):
    """The row sums, the column sums, and the rows' sums of squares (zero unless asked for)."""
    cdef const Costs* costs = &source.costs
    cdef int parts = count_parts(costs, threads)
    cdef Integral job
    require(f.shape[0] == p.shape[0] == costs.n and g.shape[0] == q.shape[0] == costs.m)
    rows, squares = np.empty(costs.n), np.empty(costs.n)
    cdef double[::1] row_view = rows, square_view = squares, padded_dg
    cdef double[::1] padded_g = pad(g, costs.padded, -INFINITY), padded_q = pad(q, costs.padded, 0)
    job.weight = WEIGHTS[weight]
    cdef double[::1] totals = None
    job.stride, job.totals = costs.padded, NULL
    if (job.weight == STEP and costs.boxes != NULL and costs.excluded == NULL
            and costs.profile.ground == HALF_SQUARE):
        totals = total_by_node(q, costs.leaves)
        job.stride, job.totals = costs.padded + max(2 * costs.leaves, 8), &totals[0]
    cdef double[:, ::1] columns = aligned(parts * job.stride).reshape(parts, job.stride)
    if job.weight == SHARE:
        require(df.shape[0] == costs.n and dg.shape[0] == costs.m)
        padded_dg = pad(dg, costs.padded, 0)
        job.df, job.dg = &df[0], &padded_dg[0]
        g = g + np.maximum(dg, 0)
    if job.weight == RAMP_AND_COST:
        padded_dg = aligned(costs.padded)
        job.dg = &padded_dg[0]
    cdef double[::1] bounds = fit_bounds(costs, g, parts)
    job.bounds = NULL if bounds is None else &bounds[0]
    job.costs = costs
    job.f, job.g, job.p, job.q = &f[0], &padded_g[0], &p[0], &padded_q[0]
    job.rows, job.squares, job.columns = &row_view[0], &square_view[0], &columns[0, 0]
    run_chunks(integrate_chunk, &job, parts, costs.n)
    column_sums = add_parts(columns, costs.m, 0, 1)
    if totals is not None:
        hand_down(column_sums, add_parts(columns, 2 * costs.leaves, costs.padded, 1))
    return rows, column_sums, squares
