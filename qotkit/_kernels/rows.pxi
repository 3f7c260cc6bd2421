# The list of one row's pairs, and the exact solve of its potential on that list.

cdef struct Row:
    Py_ssize_t count, capacity
    Py_ssize_t trigger  # the count at which the potential is next lowered and the list thinned
    double* gain
    double* weight
    int32_t* column


cdef bint resize(void** buffer, size_t size) noexcept nogil:
    cdef void* moved = realloc(buffer[0], size)
    if moved != NULL:
        buffer[0] = moved
    return moved != NULL


cdef inline bint reserve(Row* row, Py_ssize_t more) noexcept nogil:
    """Make room for `more` pairs and for a vector's overrun. False when out of memory."""
    cdef Py_ssize_t needed = row.count + more + WIDTH
    if needed <= row.capacity:
        return True
    needed = 2 * needed + 64
    if not (resize(<void**>&row.gain, needed * sizeof(double))
            and resize(<void**>&row.weight, needed * sizeof(double))
            and resize(<void**>&row.column, needed * sizeof(int32_t))):
        return False
    row.capacity = needed
    return True


cdef inline void weigh(Row* row, const double* v) noexcept nogil:
    """Look up the weights, and end the list with a vector that counts for nothing."""
    cdef Py_ssize_t at, count = row.count
    cdef int32_t* column = row.column
    cdef double* weight = row.weight
    memset(column + count, 0, WIDTH * sizeof(int32_t))
    for at from 0 <= at < count by WIDTH:
        store(weight + at, look_up(v, column + at))
    store(weight + count, splat(0))
    store(row.gain + count, splat(-INFINITY))


cdef double solve_row(const Row* row, double ceiling, double target) noexcept nogil:
    """The root f of sum weight * (f + gain)_+ = target, or `ceiling` if that is lower.

    Newton's method from above only ever drops pairs, so it ends at the exact root. Depths are
    taken from the best gain, which keeps every sum free of cancellation.
    """
    cdef Py_ssize_t at
    cdef vec top = splat(-INFINITY), depth, weight, total, moment
    cdef double best, height, lower
    if row.count == 0:
        return ceiling
    for at from 0 <= at < row.count by WIDTH:
        top = larger(top, load(row.gain + at))
    best = lane_max(top)
    top = splat(best)
    height = ceiling + best
    while height > 0:
        total = splat(0)
        moment = splat(0)
        for at from 0 <= at < row.count by WIDTH:
            depth = smaller(sub(top, load(row.gain + at)), splat(DBL_MAX))
            weight = if_above(splat(height), depth, load(row.weight + at))
            total = add(total, weight)
            moment = add_product(moment, weight, depth)
        lower = (target + lane_sum(moment)) / lane_sum(total)
        if not lower < height:
            break
        height = lower
    return min(ceiling, height - best)


cdef inline void thin(Row* row, double floor) noexcept nogil:
    """Keep the pairs of a weighed list whose gain is above `floor`. The weights go stale."""
    cdef Py_ssize_t at, kept = 0, count = row.count
    cdef double* gain = row.gain
    cdef int32_t* column = row.column
    cdef int mask
    for at from 0 <= at < count by WIDTH:
        mask = above(load(gain + at), splat(floor))
        pack(mask, load(gain + at), gain + kept)
        pack_columns(mask, column + at, 0, column + kept)
        kept += count_lanes_in(mask)
    row.count = kept
