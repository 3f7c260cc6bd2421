# A binary tree over columns in k-d order, and the walk that skips nodes with no positive slack.
#
# Node 1 is the root, and node k has children 2k and 2k + 1. Around a node's centre c, with
# z = y - c, the gain g - |x - y|^2 / 2 is h - |x - c|^2 / 2 + (x - c).z, where h = g - |z|^2 / 2.
# A least-squares slope s puts h between low + s.z and high + s.z. The points lie in a slanted box
# with half-edges e_k, so (x - c + s).z is within sum_k |(x - c + s).e_k| of zero.
#
# A row of `boxes` is  c, the e_k, and w_k such that sum_k w_k w_k' inverts the scatter matrix.
# A row of `bounds` is high, low, s.

cdef enum:
    DEPTH = 64  # a walk holds one node for each level

cdef double ROUNDING = 2.0 ** -48  # relative margin that covers the rounding in a bound
cdef double FLAT = 1e-10  # a direction with less of the scatter than this gets no slope

MAX_TREE_DIM = TREE_DIM

cdef struct Range:
    Py_ssize_t start, stop

cdef struct Pending:
    Py_ssize_t node, start, size
    double high[ROWS]  # bounds on the gain of each row over the node
    double low[ROWS]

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


cdef void fit_box(const double* y, Py_ssize_t d, Range span, double* box) noexcept nogil:
    cdef Py_ssize_t j, k, i
    cdef vec z[TREE_DIM]
    cdef vec total[TREE_DIM * TREE_DIM]
    cdef double scatter[TREE_DIM * TREE_DIM]
    cdef double lower[TREE_DIM * TREE_DIM]
    cdef double pivot, extent
    cdef double* edges = box + d
    cdef double* inverse = edges + d * d

    for k in range(d):
        z[0] = splat(0)
        for j from span.start <= j < span.stop by WIDTH:
            z[0] = add(z[0], load(coordinates(y, d, j) + k * GROUP))
        box[k] = lane_sum(z[0]) / (span.stop - span.start)
    for k in range(d * d):
        total[k] = splat(0)
    for j from span.start <= j < span.stop by WIDTH:
        for k in range(d):
            z[k] = sub(load(coordinates(y, d, j) + k * GROUP), splat(box[k]))
            for i in range(k + 1):
                total[k * d + i] = add_product(total[k * d + i], z[k], z[i])
    for k in range(d * d):
        scatter[k] = lane_sum(total[k])
        inverse[k] = k // d == k % d

    # scatter = L D L'. The columns of L are the directions of the edges.
    for k in range(d):
        pivot = scatter[k * d + k]
        if pivot <= FLAT * lane_sum(total[k * d + k]) + DBL_MIN:
            pivot = INFINITY
        for i in range(k + 1, d):
            lower[i * d + k] = scatter[i * d + k] / pivot
            for j in range(k + 1, i + 1):
                scatter[i * d + j] -= lower[i * d + k] * scatter[j * d + k]
            for j in range(k + 1):
                inverse[i * d + j] -= lower[i * d + k] * inverse[k * d + j]
        for j in range(k + 1):
            inverse[k * d + j] /= sqrt(pivot)

    for k in range(d):
        total[k] = splat(0)
    for j from span.start <= j < span.stop by WIDTH:
        for k in range(d):
            z[k] = sub(load(coordinates(y, d, j) + k * GROUP), splat(box[k]))
            for i in range(k):
                z[k] = add_product(z[k], z[i], splat(-lower[k * d + i]))
            total[k] = larger(total[k], magnitude(z[k]))
    for k in range(d):
        extent = lane_max(total[k])
        edges[k * d + k] = extent
        for i in range(k + 1, d):
            edges[k * d + i] = extent * lower[i * d + k]


def build_tree(const double[:, :, ::1] y, int threads):
    """The boxes of the tree over `y` (from by_column), which prunes well when `y` is in k-d order."""
    cdef Py_ssize_t d = y.shape[1], padded = y.shape[0] * GROUP, leaves = 1, node
    cdef Range span
    require(d <= TREE_DIM)
    while leaves * LEAF < padded:
        leaves *= 2
    boxes = np.zeros((2 * leaves, d + 2 * d * d))
    cdef double[:, ::1] out = boxes
    for node in prange(1, 2 * leaves, nogil=True, num_threads=threads, schedule="static",
                       chunksize=1):
        span = node_range(node, leaves, padded)
        if span.start < padded:
            fit_box(&y[0, 0, 0], d, span, &out[node, 0])
    return boxes


cdef inline void fit_bound(const Costs* costs, Py_ssize_t d, const double* g, Py_ssize_t node,
                           double* bound) noexcept nogil:
    cdef Range span = node_range(node, costs.leaves, costs.padded)
    cdef const double* box = costs.boxes + node * (d + 2 * d * d)
    cdef const double* inverse = box + d + d * d
    cdef double* slope = bound + 2
    cdef Py_ssize_t j, k, i
    cdef vec z[TREE_DIM]
    cdef vec moment[TREE_DIM]
    cdef double sums[TREE_DIM]
    cdef vec h, high = splat(-INFINITY), low = splat(INFINITY)
    cdef double along, radius = 0, steepness = 0, margin
    if span.start >= costs.padded:
        return

    for k in range(d):
        moment[k] = splat(0)
        slope[k] = 0
    for j from span.start <= j < span.stop by WIDTH:
        h = sub(load(g + j), splat(g[span.start]))
        for k in range(d):
            z[k] = sub(load(coordinates(costs.y, d, j) + k * GROUP), splat(box[k]))
            h = add_product(h, mul(z[k], splat(-0.5)), z[k])
        for k in range(d):
            moment[k] = add_product(moment[k], h, z[k])
    for k in range(d):
        sums[k] = lane_sum(moment[k])
        along = 0
        for i in range(k + 1):
            along += inverse[k * d + i] * sums[i]
        for i in range(k + 1):
            slope[i] += along * inverse[k * d + i]
    for k in range(d):
        if not fabs(slope[k]) < INFINITY:
            slope[k] = 0
        steepness += fabs(slope[k])
    for k in range(d * d):
        radius += fabs(box[d + k])

    for j from span.start <= j < span.stop by WIDTH:
        h = load(g + j)
        for k in range(d):
            z[0] = sub(load(coordinates(costs.y, d, j) + k * GROUP), splat(box[k]))
            h = add_product(h, add_product(splat(-slope[k]), z[0], splat(-0.5)), z[0])
        high = larger(high, h)
        low = smaller(low, h)
    bound[0] = lane_max(high)
    bound[1] = -lane_max(sub(splat(0), low))
    margin = ROUNDING * d * (fabs(bound[0]) + fabs(bound[1]) + radius * (radius + steepness))
    bound[0] += margin
    bound[1] -= margin


cdef double[::1] fit_bounds(const Costs* costs, const double[::1] g, int threads):
    """The affine bounds on `g` in every node; None without a tree."""
    if costs.boxes == NULL:
        return None
    cdef Py_ssize_t node, d = costs.d
    cdef double[::1] repeated = pad(g, costs.padded, g[costs.m - 1])
    cdef double[::1] bounds = np.empty(2 * costs.leaves * (d + 2))
    for node in prange(1, 2 * costs.leaves, nogil=True, num_threads=threads, schedule="static",
                       chunksize=1):
        fit_bound(costs, d, &repeated[0], node, &bounds[node * (d + 2)])
    return bounds


cdef inline bint reaches(const double* gain, const double* f) noexcept nogil:
    cdef int r, mask = 0
    for r from 0 <= r < ROWS by WIDTH:
        mask |= above(load(gain + r), sub(splat(0), load(f + r)))
    return mask != 0


cdef inline void push(const Costs* costs, const double* bounds, Walk* walk, const double* f,
                      Py_ssize_t node, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
    """Put a node on the stack, unless no row can have positive slack in it."""
    cdef Py_ssize_t d = costs.d, r, k, i
    cdef const double* box = costs.boxes + node * (d + 2 * d * d)
    cdef const double* bound = bounds + node * (d + 2)
    cdef Pending* top = &walk.stack[walk.depth]
    cdef vec tilt[TREE_DIM]
    cdef vec gap, square, spread, along
    for r from 0 <= r < ROWS by WIDTH:
        square = splat(0)
        spread = splat(0)
        for k in range(d - 1, -1, -1):
            gap = sub(load(walk.x + k * ROWS + r), splat(box[k]))
            square = add_product(square, gap, gap)
            tilt[k] = add(gap, splat(bound[2 + k]))
            along = mul(tilt[k], splat(box[d + k * d + k]))
            for i in range(k + 1, d):
                along = add_product(along, tilt[i], splat(box[d + k * d + i]))
            spread = add(spread, magnitude(along))
        store(top.high + r,
              add_product(add(splat(bound[0]), spread), square, splat(ROUNDING * d - 0.5)))
        store(top.low + r,
              add_product(sub(splat(bound[1]), spread), square, splat(-ROUNDING * d - 0.5)))
    top.node = node
    top.start = start
    top.size = size
    walk.depth += reaches(top.high, f)


cdef inline void start_walk(const Costs* costs, const double* bounds, const Block* block,
                            const double* f, Walk* walk) noexcept nogil:
    cdef Py_ssize_t r, k
    for k in range(costs.d):
        for r in range(ROWS):
            walk.x[k * ROWS + r] = block.row[r][k]
    walk.depth = 0
    push(costs, bounds, walk, f, 1, 0, costs.leaves * LEAF)


cdef inline void split(const Costs* costs, const double* bounds, Walk* walk,
                       const double* f) noexcept nogil:
    """Replace the node that was just popped by those of its children that matter."""
    cdef Pending* top = &walk.stack[walk.depth]
    cdef Py_ssize_t node = top.node, start = top.start, half = top.size // 2
    if start + half < costs.padded:
        push(costs, bounds, walk, f, 2 * node + 1, start + half, half)
    push(costs, bounds, walk, f, 2 * node, start, half)


cdef inline double promise(const Pending* node, const double* offset) noexcept nogil:
    cdef int r
    cdef vec best = splat(-INFINITY)
    for r from 0 <= r < ROWS by WIDTH:
        best = larger(best, add(load(node.high + r), load(offset + r)))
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
