# A binary tree over columns in k-d order, and the walk that skips nodes with no positive slack.
#
# Node 1 is the root, and node k has children 2k and 2k + 1. A node's points lie in a slanted box,
# y = c + z with z = sum_k t_k e_k and |t_k| <= 1. The gain g - |x - y|^2 / 2 is
# h - |x - c|^2 / 2 + (x - c).z, where h = g - |z|^2 / 2 is concave near the optimum. A fit puts h
# below high + sum_k (s_k t_k - b_k t_k^2) with b_k >= 0, and then the greatest gain over the box
# is a sum of one-dimensional maxima.
#
# Under a named metric the fit is of h = g, and the cost's tangent plane at c takes the place of the
# quadratic. No node is then taken whole, so `low` holds the size of the box instead.
#
# A row of `boxes` is c, the e_k, the w_k with t_k = w_k.z, and the means of t_k^2, t_k^3, t_k^4.
# A row of `bounds` is high, its counterpart low, and s_k, b_k, 1 / (2 b_k) for each k.

cdef enum:
    WAYS = 4  # nodes that are tested together, so that no test waits for the one before
    DEPTH = 64  # a walk holds at most three nodes for every two levels

cdef double ROUNDING = 2.0 ** -48  # relative margin that covers the rounding in a bound
cdef double FLAT = 1e-10  # a direction with less of the scatter than this counts as having none
cdef double STEEP = 30  # a box that slants more would lose more digits than it gains
cdef double SPARSE_AXIS = 1e-8  # with a smaller mean of t^2, an axis holds only rounding errors

MAX_TREE_DIM = TREE_DIM

cdef struct Range:
    Py_ssize_t start, stop

cdef struct Pending:
    Py_ssize_t node, start, size
    double high[ROWS]  # a bound on the gain of each row over the node

cdef struct Fitting:  # of every node, in parts
    const Costs* costs
    const double* g
    double* out
    int parts

cdef struct Walk:
    int depth
    double x[TREE_DIM * ROWS]
    Pending stack[DEPTH]


cdef inline Range node_range(Py_ssize_t node, Py_ssize_t leaves, Py_ssize_t padded) noexcept nogil:
    cdef Py_ssize_t size = LEAF
    while node < leaves:
        node *= 2
        size *= 2
    cdef Py_ssize_t start = (node - leaves) * LEAF
    return Range(start, min(start + size, padded))


cdef inline Py_ssize_t box_size(Py_ssize_t d) noexcept nogil:
    return d * (2 * d + 4)


cdef inline void offsets(const double* y, Py_ssize_t d, Py_ssize_t j, const double* box, vec* z,
                         vec* t) noexcept nogil:
    """The columns from j relative to a box: as differences z, and in its own coordinates t."""
    cdef Py_ssize_t k, i
    cdef const double* inverse = box + d + d * d
    for k in range(d):
        z[k] = sub(load(coordinates(y, d, j) + k * GROUP), splat(box[k]))
        t[k] = mul(z[0], splat(inverse[k * d]))
        for i in range(1, k + 1):
            t[k] = add_product(t[k], z[i], splat(inverse[k * d + i]))


cdef void find_axes(const double* y, Py_ssize_t d, Range span, double* box) noexcept nogil:
    """The centre, and the edges L and their inverse from the scatter matrix L D L'."""
    cdef Py_ssize_t j, k, i
    cdef vec z[TREE_DIM]
    cdef vec total[TREE_DIM * TREE_DIM]
    cdef double scatter[TREE_DIM * TREE_DIM]
    cdef double* edges = box + d
    cdef double* inverse = edges + d * d
    for k in range(d):
        z[0] = splat(0)
        j = span.start
        while j < span.stop:
            z[0] = add(z[0], load(coordinates(y, d, j) + k * GROUP))
            j += WIDTH
        box[k] = lane_sum(z[0]) / (span.stop - span.start)
    for k in range(d * d):
        total[k] = splat(0)
    j = span.start
    while j < span.stop:
        for k in range(d):
            z[k] = sub(load(coordinates(y, d, j) + k * GROUP), splat(box[k]))
            for i in range(k + 1):
                total[k * d + i] = add_product(total[k * d + i], z[k], z[i])
        j += WIDTH
    for k in range(d * d):
        scatter[k] = lane_sum(total[k])
        edges[k] = inverse[k] = k // d == k % d
    for k in range(d):
        if scatter[k * d + k] <= FLAT * lane_sum(total[k * d + k]) + DBL_MIN:
            continue
        for i in range(k + 1, d):
            edges[k * d + i] = scatter[i * d + k] / scatter[k * d + k]
            if fabs(edges[k * d + i]) > STEEP:
                edges[k * d + i] = 0
            for j in range(k + 1, i + 1):
                scatter[i * d + j] -= edges[k * d + i] * scatter[j * d + k]
            for j in range(k + 1):
                inverse[i * d + j] -= edges[k * d + i] * inverse[k * d + j]


cdef void fit_box(const double* y, Py_ssize_t d, Range span, double* box) noexcept nogil:
    cdef Py_ssize_t j, k, i
    cdef vec z[TREE_DIM]
    cdef vec t[TREE_DIM]
    cdef vec total[3 * TREE_DIM]
    cdef vec square
    cdef double extent, radius = 1e-140  # so that the inverse of an edge is finite
    cdef double* edges = box + d
    cdef double* inverse = edges + d * d
    find_axes(y, d, span, box)
    for k in range(3 * d):
        total[k] = splat(0)
    j = span.start
    while j < span.stop:
        offsets(y, d, j, box, z, t)
        for k in range(d):
            total[k] = larger(total[k], magnitude(t[k]))
        j += WIDTH
    for k in range(d):
        radius = max(radius, lane_max(total[k]))
    for k in range(d):
        # No edge is so thin that rounding in t matters.
        extent = lane_max(total[k]) + FLAT * radius
        total[k] = splat(0)
        for i in range(d):
            edges[k * d + i] *= extent
            inverse[k * d + i] /= extent
    j = span.start
    while j < span.stop:
        offsets(y, d, j, box, z, t)
        for k in range(d):
            square = mul(t[k], t[k])
            total[3 * k] = add(total[3 * k], square)
            total[3 * k + 1] = add_product(total[3 * k + 1], square, t[k])
            total[3 * k + 2] = add_product(total[3 * k + 2], square, square)
        j += WIDTH
    for k in range(3 * d):
        inverse[d * d + k] = lane_sum(total[k]) / (span.stop - span.start)


cdef void fit_boxes(void* context, Py_ssize_t part) noexcept nogil:
    cdef const Fitting* job = <const Fitting*>context
    cdef const Costs* costs = job.costs
    cdef Py_ssize_t node = 1 + part
    cdef Range span
    while node < 2 * costs.leaves:
        span = node_range(node, costs.leaves, costs.padded)
        if span.start < costs.padded:
            fit_box(costs.y, costs.d, span, job.out + node * box_size(costs.d))
        node += job.parts


def build_tree(const double[:, :, ::1] y, int threads):
    """The boxes of the tree over `y` (from by_column). It prunes well if `y` is in k-d order."""
    cdef Costs costs
    costs.y, costs.d, costs.padded, costs.leaves = &y[0, 0, 0], y.shape[1], y.shape[0] * GROUP, 1
    require(costs.d <= TREE_DIM)
    while costs.leaves * LEAF < costs.padded:
        costs.leaves *= 2
    boxes = np.zeros((2 * costs.leaves, box_size(costs.d)))
    cdef double[:, ::1] out = boxes
    cdef Fitting job = Fitting(&costs, NULL, &out[0, 0], threads)
    with nogil:
        run_parts(fit_boxes, &job, threads, threads)
    return boxes


cdef void fit_bound(Origin* origin, const Costs* costs, const double* g, Py_ssize_t node,
                    double* bounds) noexcept nogil:
    cdef Py_ssize_t d = dimension(origin, costs), j, k
    cdef Range span = node_range(node, costs.leaves, costs.padded)
    cdef const double* box = costs.boxes + node * box_size(d)
    cdef const double* power
    cdef double* bound = bounds + node * (3 * d + 2)
    cdef double* fit
    cdef vec z[TREE_DIM]
    cdef vec t[TREE_DIM]
    cdef vec first[TREE_DIM]
    cdef vec second[TREE_DIM]
    cdef vec h, total = splat(0), high = splat(-INFINITY), low = splat(INFINITY)
    cdef double count = span.stop - span.start, slope, bend, size = 0, radius = 0, margin
    if span.start >= costs.padded:
        return

    # The t_k are uncorrelated, so each gets its own least-squares parabola.
    for k in range(d):
        first[k] = second[k] = splat(0)
    j = span.start
    while j < span.stop:
        offsets(costs.y, d, j, box, z, t)
        h = sub(load(g + j), splat(g[span.start]))
        if Origin is not FromMetric:
            for k in range(d):
                h = add_product(h, mul(z[k], splat(-0.5)), z[k])
        total = add(total, h)
        for k in range(d):
            first[k] = add_product(first[k], h, t[k])
            second[k] = add_product(second[k], mul(h, t[k]), t[k])
        j += WIDTH
    for k in range(d):
        power, fit = box + d + 2 * d * d + 3 * k, bound + 2 + 3 * k
        slope = bend = 0
        if power[0] > SPARSE_AXIS:
            slope = lane_sum(first[k]) / (count * power[0])
            bend = lane_sum(sub(mul(total, splat(power[0])), second[k])) / count + slope * power[1]
            bend /= max(power[2] - power[0] ** 2 - power[1] ** 2 / power[0], 0.1 * power[2])
            bend = max(bend, 0.0)
            slope += bend * power[1] / power[0]
        fit[0], fit[1], fit[2] = slope, bend, 0.5 / max(bend, 1e-300)
        size += fabs(slope) + bend

    j = span.start
    while j < span.stop:
        offsets(costs.y, d, j, box, z, t)
        h = load(g + j)
        for k in range(d):
            fit = bound + 2 + 3 * k
            if Origin is not FromMetric:
                h = add_product(h, mul(z[k], splat(-0.5)), z[k])
            h = add_product(h, add_product(splat(-fit[0]), t[k], splat(fit[1])), t[k])
        high, low = larger(high, h), smaller(low, h)
        j += WIDTH
    for k in range(d * d):
        radius += fabs(box[d + k])
    bound[0], bound[1] = lane_max(high), -lane_max(sub(splat(0), low))
    size += fabs(bound[0]) + fabs(bound[1])
    if Origin is FromMetric:
        bound[0], bound[1] = bound[0] + ROUNDING * d * size, radius
    else:
        margin = ROUNDING * d * (size + radius * radius)
        bound[0], bound[1] = bound[0] + margin, bound[1] - margin


cdef void fit_part(void* context, Py_ssize_t part) noexcept nogil:
    cdef const Fitting* job = <const Fitting*>context
    cdef Py_ssize_t node = 1 + part
    while node < 2 * job.costs.leaves:
        if job.costs.profile.ground != HALF_SQUARE:
            fit_bound(<FromMetric*>NULL, job.costs, job.g, node, job.out)
        elif job.costs.d == 2:
            fit_bound(<FromPlane*>NULL, job.costs, job.g, node, job.out)
        elif job.costs.d == 3:
            fit_bound(<FromSpace*>NULL, job.costs, job.g, node, job.out)
        else:
            fit_bound(<FromPoints*>NULL, job.costs, job.g, node, job.out)
        node += job.parts


cdef double[::1] fit_bounds(const Costs* costs, const double[::1] g, int threads):
    """The bounds on `g` in every node; None without a tree."""
    if costs.boxes == NULL:
        return None
    cdef double[::1] repeated = pad(g, costs.padded, g[costs.m - 1])
    cdef double[::1] bounds = np.empty(2 * costs.leaves * (3 * costs.d + 2))
    cdef Fitting job = Fitting(costs, &repeated[0], &bounds[0], threads)
    with nogil:
        run_parts(fit_part, &job, threads, threads)
    return bounds


cdef inline bint reaches(const double* gain, const double* f) noexcept nogil:
    cdef int r, mask = 0
    r = 0
    while r < ROWS:
        mask |= above(load(gain + r), sub(splat(0), load(f + r)))
        r += WIDTH
    return mask != 0


cdef inline vec over_box(Py_ssize_t d, const double* box, const double* bound, const vec* pull,
                         vec high) noexcept nogil:
    """`high` plus the greatest value of the fit, and of pull . z, over a box."""
    cdef Py_ssize_t k, i
    cdef const double* fit
    cdef vec along, t
    for k in range(d - 1, -1, -1):
        fit = bound + 2 + 3 * k
        along = splat(fit[0])
        for i in range(k, d):
            along = add_product(along, pull[i], splat(box[d + k * d + i]))
        along = magnitude(along)
        t = smaller(mul(along, splat(fit[2])), splat(1))
        high = add_product(high, add_product(along, t, splat(-fit[1])), t)
    return high


cdef inline void bound_metric(Dimension* tag, const Costs* costs, const double* bounds,
                              const double* x, Py_ssize_t node, double* out) noexcept nogil:
    """A bound on each row's gain over a node, under a named metric."""
    cdef Py_ssize_t d = dimension(tag, costs), r = 0, k
    cdef const double* box = costs.boxes + node * box_size(d)
    cdef const double* bound = bounds + node * (3 * d + 2)
    cdef vec gap[TREE_DIM]
    cdef vec high, slope, cost
    while r < ROWS:
        for k in range(d):
            gap[k] = sub(load(x + k * ROWS + r), splat(box[k]))
        cost = tangent(tag, &costs.profile, d, gap, &slope)
        high = add_product(sub(splat(bound[0]), cost), add_product(cost, slope, splat(bound[1])),
                           splat(ROUNDING * d * (1 + costs.profile.power)))
        store(out + r, over_box(d, box, bound, gap, high))
        r += WIDTH


cdef inline void bound_gains(Origin* origin, const Costs* costs, const double* bounds,
                             const double* x, Py_ssize_t node, double* out) noexcept nogil:
    cdef Py_ssize_t d = dimension(origin, costs), r = 0, k
    cdef const double* box = costs.boxes + node * box_size(d)
    cdef const double* bound = bounds + node * (3 * d + 2)
    cdef vec gap[TREE_DIM]
    cdef vec square, high
    if Origin is FromMetric:
        if d == 2:
            bound_metric(<FromPlane*>NULL, costs, bounds, x, node, out)
        elif d == 3:
            bound_metric(<FromSpace*>NULL, costs, bounds, x, node, out)
        else:
            bound_metric(<FromPoints*>NULL, costs, bounds, x, node, out)
    else:
        while r < ROWS:
            square = splat(0)
            for k in range(d - 1, -1, -1):
                gap[k] = sub(load(x + k * ROWS + r), splat(box[k]))
                square = add_product(square, gap[k], gap[k])
            high = over_box(d, box, bound, gap, splat(bound[0]))
            store(out + r, add_product(high, square, splat(ROUNDING * d - 0.5)))
            r += WIDTH


cdef inline void push(Origin* origin, const Costs* costs, const double* bounds, Walk* walk,
                      const double* f, Py_ssize_t node, Py_ssize_t start,
                      Py_ssize_t size) noexcept nogil:
    """Put a node on the stack, unless no row can have positive slack in it."""
    cdef Pending* top = &walk.stack[walk.depth]
    bound_gains(origin, costs, bounds, walk.x, node, top.high)
    top.node = node
    top.start = start
    top.size = size
    walk.depth += reaches(top.high, f)


cdef inline bint covers(Origin* origin, const Costs* costs, const double* bounds, const Walk* walk,
                        const double* f, Py_ssize_t node) noexcept nogil:
    """Whether every row has positive slack on every column of a node."""
    cdef Py_ssize_t d = dimension(origin, costs), r, k, i
    cdef const double* box = costs.boxes + node * box_size(d)
    cdef const double* bound = bounds + node * (3 * d + 2)
    cdef vec gap[TREE_DIM]
    cdef vec low, along
    r = 0
    while r < ROWS:
        low = splat(bound[1])
        for k in range(d - 1, -1, -1):
            gap[k] = sub(load(walk.x + k * ROWS + r), splat(box[k]))
            low = add_product(low, mul(gap[k], splat(-ROUNDING * d - 0.5)), gap[k])
            along = splat(bound[2 + 3 * k])
            for i in range(k, d):
                along = add_product(along, gap[i], splat(box[d + k * d + i]))
            low = sub(low, add(magnitude(along), splat(bound[3 + 3 * k])))
        if above(low, sub(splat(0), load(f + r))) != (1 << WIDTH) - 1:
            return False
        r += WIDTH
    return True


cdef inline void start_walk(Origin* origin, const Costs* costs, const double* bounds,
                            const Block* block, const double* f, Walk* walk) noexcept nogil:
    cdef Py_ssize_t r, k
    for k in range(costs.d):
        for r in range(ROWS):
            walk.x[k * ROWS + r] = block.row[r][k]
    walk.depth = 0
    push(origin, costs, bounds, walk, f, 1, 0, costs.leaves * LEAF)


cdef inline void split(Origin* origin, const Costs* costs, const double* bounds, Walk* walk,
                       const double* f, Py_ssize_t ways) noexcept nogil:
    """Replace the node that was just popped by those of its `ways` descendants that matter."""
    cdef Pending* top = &walk.stack[walk.depth]
    cdef Py_ssize_t node = top.node, start = top.start, size = top.size // ways, k
    for k in range(ways - 1, -1, -1):
        if start + k * size < costs.padded:
            push(origin, costs, bounds, walk, f, ways * node + k, start + k * size, size)


cdef inline Py_ssize_t fan_out(Py_ssize_t size, Py_ssize_t least) noexcept nogil:
    """The ways to split a node, so that the later splits are full ones that end at `least`."""
    while size > WAYS * least:
        least *= WAYS
    return size // least


cdef inline double promise(const Pending* node, const double* offset) noexcept nogil:
    cdef int r
    cdef vec best = splat(-INFINITY)
    r = 0
    while r < ROWS:
        best = larger(best, add(load(node.high + r), load(offset + r)))
        r += WIDTH
    return lane_max(best)


cdef inline void best_first(Walk* walk, const double* f) noexcept nogil:
    """Order the top two nodes so that the one that may lower a potential most comes next."""
    cdef double offset[ROWS]
    cdef int r
    cdef Pending* pair = &walk.stack[walk.depth - 2]
    for r in range(ROWS):
        offset[r] = f[r] if f[r] < INFINITY else 0
    if promise(pair, offset) > promise(pair + 1, offset):
        pair[0], pair[1] = pair[1], pair[0]
