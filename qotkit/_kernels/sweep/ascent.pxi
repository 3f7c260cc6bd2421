# Coordinate ascent on a list of pairs, at only the points that are off their targets.

cdef enum:
    MOST_VISITS = 100  # a point that is still off after these waits on a move of many points

# The rows or the columns. Each array has one entry a point, but for the three of the CSR list.
cdef struct Half:
    const int64_t* indptr
    const int32_t* indices
    const double* costs
    const double* weight
    const double* cap
    const double* allowed  # the excess that a point may keep: infinite if it is to stay as it is
    Targets targets
    double* potential
    double* excess  # sum of weight * (slack)_+, less the target
    int32_t* queue
    unsigned char* visits  # twice the number of solves, plus 1 while the point is in the queue
    Py_ssize_t size, queued


cdef class Movable:
    """One side of a list of pairs, whose `potential` is changed in place by `ascend`."""

    cdef Half half
    cdef object arrays

    def __init__(self, const int64_t[::1] indptr, const int32_t[::1] indices,
                 const double[::1] costs, const double[::1] weight, const double[::1] cap,
                 const double[::1] allowed, target, double[::1] potential):
        cdef Py_ssize_t size = potential.shape[0]
        require(indptr.shape[0] == size + 1 and indptr[size] == indices.shape[0] == costs.shape[0])
        require(weight.shape[0] == cap.shape[0] == allowed.shape[0] == len(target) == size > 0)
        require(indices.shape[0] > 0)
        cdef const double[::1] values = target.reshape(-1)
        cdef double[::1] excess = np.zeros(size)
        cdef int32_t[::1] queue = np.empty(size, dtype=np.int32)
        cdef unsigned char[::1] visits = np.zeros(size, dtype=np.uint8)
        self.arrays = indptr, indices, costs, weight, cap, allowed, values, potential
        self.arrays += excess, queue, visits
        self.half = Half(&indptr[0], &indices[0], &costs[0], &weight[0], &cap[0], &allowed[0],
                         Targets(&values[0], target.ndim == 2), &potential[0], &excess[0],
                         &queue[0], &visits[0], size, 0)


cdef inline void queue_if_off(Half* half, Py_ssize_t k) noexcept nogil:
    if not fabs(half.excess[k]) > half.allowed[k] or half.visits[k] & 1:
        return
    if half.visits[k] < 2 * MOST_VISITS and (half.excess[k] > 0 or half.potential[k] < half.cap[k]):
        half.visits[k] += 1
        half.queue[half.queued] = <int32_t>k
        half.queued += 1


cdef inline double target_at(const Half* half, Py_ssize_t k) noexcept nogil:
    cdef const double* values = half.targets.values
    if not half.targets.falling:
        return values[k]
    return exp(values[2 * k] - values[2 * k + 1] * half.potential[k])


cdef void find_excess(void* context, Py_ssize_t side) noexcept nogil:
    cdef Half* half = <Half*>context + side
    cdef const Half* other = <Half*>context + 1 - side
    cdef Py_ssize_t k, at
    cdef double total, slack
    for k in range(half.size):
        if half.allowed[k] == INFINITY:
            continue
        total = 0
        for at in range(half.indptr[k], half.indptr[k + 1]):
            slack = half.potential[k] + (other.potential[half.indices[at]] - half.costs[at])
            total += other.weight[half.indices[at]] * max(slack, 0.0)
        half.excess[k] = total - target_at(half, k)
        queue_if_off(half, k)


cdef bint solve_point(Half* half, Half* other, Py_ssize_t k, Row* row) noexcept nogil:
    """Solve one point, and queue those that it puts off. False when out of memory."""
    cdef Py_ssize_t at, count = half.indptr[k + 1] - half.indptr[k]
    cdef const int32_t* indices = half.indices + half.indptr[k]
    cdef const double* costs = half.costs + half.indptr[k]
    cdef double old = half.potential[k], new, change, total = 0
    row.count = 0
    if not reserve(row, count):
        return False
    for at in range(count):
        row.column[at], row.gain[at] = indices[at], other.potential[indices[at]] - costs[at]
    row.count = count
    weigh(row, other.weight)
    new = solve_row(row, old if half.excess[k] > 0 else half.cap[k], half.targets, k)
    if not fabs(new) < INFINITY:
        return True
    half.potential[k] = new
    for at in range(count):
        total += row.weight[at] * max(new + row.gain[at], 0.0)
        change = max(new + row.gain[at], 0.0) - max(old + row.gain[at], 0.0)
        other.excess[indices[at]] += half.weight[k] * change
        queue_if_off(other, indices[at])
    half.excess[k] = total - target_at(half, k) if new >= half.cap[k] else 0
    return True


def ascend(Movable rows not None, Movable columns not None, Py_ssize_t budget, int threads):
    """Solve the points that are off, a side at a time, until none is or `budget` pairs are seen."""
    cdef Half halves[2]
    cdef Half* half
    cdef Row row = Row(0, 0, 0, NULL, NULL, NULL)
    cdef Py_ssize_t side = 0, at, k
    cdef bint fits = True
    halves[0], halves[1] = rows.half, columns.half
    try:
        with nogil:
            run_parts(find_excess, halves, 2, min(threads, 2))
        while budget > 0 and halves[0].queued + halves[1].queued:
            half, side = &halves[side], 1 - side
            with nogil:
                for at in range(half.queued):
                    k = half.queue[at]
                    half.visits[k] += 1
                    budget -= half.indptr[k + 1] - half.indptr[k]
                    fits = fits and solve_point(half, &halves[side], k, &row)
                half.queued = 0
            if not fits:
                raise MemoryError()
            PyErr_CheckSignals()
    finally:
        free(row.gain)
        free(row.weight)
        free(row.column)
