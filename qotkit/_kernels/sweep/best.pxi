# Keeping only a row's pairs of greatest gain.


cdef inline uint64_t tie_break(Py_ssize_t i, int32_t j) noexcept nogil:
    """What decides between tied gains, so that the rows do not all choose the same columns."""
    cdef uint64_t mixed = (<uint64_t>i << 32 | <uint64_t>j) * 0x9E3779B97F4A7C15ULL
    mixed = (mixed ^ mixed >> 32) * 0x9E3779B97F4A7C15ULL
    return mixed ^ mixed >> 32


cdef inline void swap_pairs(Row* row, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
    row.gain[one], row.gain[other] = row.gain[other], row.gain[one]
    row.column[one], row.column[other] = row.column[other], row.column[one]


cdef double keep_best(Row* row, Py_ssize_t i, Py_ssize_t count) noexcept nogil:
    """Cut a list of at least `count` pairs to its best. Returns the least gain that is kept."""
    cdef Py_ssize_t start = 0, stop = row.count, middle, at
    cdef uint64_t drawn
    cdef double pivot
    cdef bint better
    while True:
        at = start + <Py_ssize_t>(tie_break(start, <int32_t>stop) % (stop - start))
        swap_pairs(row, at, stop - 1)
        pivot, drawn, middle = row.gain[stop - 1], tie_break(i, row.column[stop - 1]), start
        for at in range(start, stop - 1):
            better = row.gain[at] > pivot
            if row.gain[at] == pivot:
                better = tie_break(i, row.column[at]) > drawn
            swap_pairs(row, at, middle)
            middle += better
        swap_pairs(row, middle, stop - 1)
        if middle == count - 1:
            row.count = count
            return pivot
        start, stop = (middle + 1, stop) if middle < count else (start, middle)


cdef double reached_by(const Row* row, Py_ssize_t count) noexcept nogil:
    """A gain that at least `count` pairs reach: the least of the best in that many groups."""
    cdef Py_ssize_t group, at
    cdef double best, least = INFINITY
    for group in range(count):
        at, best = group, -INFINITY
        while at < row.count:
            best = max(best, row.gain[at])
            at += count
        least = min(least, best)
    return least
