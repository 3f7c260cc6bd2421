"""Single passes over lists of pairs, which NumPy could only make by sorting."""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

import numpy as np

include "rounding.pxi"

cdef struct Pieces:
    int64_t* first
    int64_t* second
    double* amounts
    Py_ssize_t count


cdef void require(bint condition) except *:
    if not condition:
        raise ValueError("the arrays given to a kernel do not fit together")


def unlisted(const int64_t[::1] indptr, const int32_t[::1] indices, const int64_t[::1] rows,
             const int32_t[::1] columns, Py_ssize_t m):
    """Which of some pairs a CSR pattern lacks, counting each once. `rows` is sorted."""
    cdef Py_ssize_t k, at, row = -1
    require(rows.shape[0] == columns.shape[0])
    result = np.empty(rows.shape[0], dtype=np.uint8)
    cdef unsigned char[::1] out = result
    cdef int64_t[::1] seen = np.full(m, -1, dtype=np.int64)
    with nogil:
        for k in range(rows.shape[0]):
            if rows[k] != row:
                row = rows[k]
                for at in range(indptr[row], indptr[row + 1]):
                    seen[indices[at]] = row
            out[k] = seen[columns[k]] != row
            seen[columns[k]] = row
    return result.view(bool)


def missing(const int64_t[::1] indptr, const int32_t[::1] indices, const int64_t[::1] other_indptr,
            const int32_t[::1] other_indices, const unsigned char[::1] rows,
            const unsigned char[::1] columns):
    """The pairs of the other CSR pattern that the first lacks, in the marked rows or columns."""
    cdef Py_ssize_t i, at, j, count = 0, most = other_indices.shape[0]
    require(indptr.shape[0] == other_indptr.shape[0] == rows.shape[0] + 1)
    found = np.empty(most, dtype=np.int64), np.empty(most, dtype=np.int32)
    cdef int64_t[::1] found_rows = found[0], seen = np.full(columns.shape[0], -1, dtype=np.int64)
    cdef int32_t[::1] found_columns = found[1]
    with nogil:
        for i in range(rows.shape[0]):
            for at in range(indptr[i], indptr[i + 1]):
                seen[indices[at]] = i
            for at in range(other_indptr[i], other_indptr[i + 1]):
                j = other_indices[at]
                if (rows[i] or columns[j]) and seen[j] != i:
                    found_rows[count], found_columns[count] = i, <int32_t>j
                    count += 1
    return found[0][:count], found[1][:count]


def links(const int64_t[::1] indptr, const int32_t[::1] indices, const double[::1] costs,
          const int64_t[::1] support_indptr, const int32_t[::1] support, const double[::1] f,
          const double[::1] g, const double[::1] u, const double[::1] v,
          const double[::1] row_flow, const double[::1] col_flow, const double[::1] row_degree):
    """An edge between two columns for each listed pair of negative slack, by way of its row.

    The pair's weight is the slope of its secant, up to where it has the lesser `flow` of its ends.
    That is in series with the row's support, for which its heaviest column stands.
    """
    cdef Py_ssize_t size = costs.shape[0], i, j, at, home, count = 0
    cdef double gap, flow
    require(indptr.shape[0] == support_indptr.shape[0] == f.shape[0] + 1)
    require(f.shape[0] == u.shape[0] == row_flow.shape[0] == row_degree.shape[0])
    require(g.shape[0] == v.shape[0] == col_flow.shape[0] and indices.shape[0] == size)
    found = np.empty(size, dtype=np.int32), np.empty(size, dtype=np.int32), np.empty(size)
    cdef int32_t[::1] tails = found[0], heads = found[1]
    cdef double[::1] weights = found[2]
    with nogil:
        for i in range(f.shape[0]):
            if indptr[i] == indptr[i + 1] or support_indptr[i] == support_indptr[i + 1]:
                continue
            home = support[support_indptr[i]]
            for at in range(support_indptr[i], support_indptr[i + 1]):
                home = support[at] if v[support[at]] > v[home] else home
            for at in range(indptr[i], indptr[i + 1]):
                j = indices[at]
                gap, flow = (costs[at] - g[j]) - f[i], min(row_flow[i], col_flow[j])
                tails[count], heads[count] = <int32_t>home, <int32_t>j
                weights[count] = 1 / (gap / flow + (1 / v[j] + 1 / row_degree[i]) / u[i])
                count += gap > 0 and j != home and weights[count] > 0
    return found[0][:count], found[1][:count], found[2][:count]


def joined(const int64_t[::1] indptr, const int32_t[::1] indices, const double[::1] costs,
           const int64_t[::1] rows, const int32_t[::1] columns, const double[::1] more):
    """The CSR arrays with some pairs added at the ends of their rows. `rows` is sorted."""
    cdef Py_ssize_t n = indptr.shape[0] - 1, count = rows.shape[0], i, at, end = 0, k = 0
    require(indices.shape[0] == costs.shape[0] == indptr[n])
    require(columns.shape[0] == more.shape[0] == count)
    size = indptr[n] + count
    arrays = np.zeros(n + 1, dtype=np.int64), np.empty(size, dtype=np.int32), np.empty(size)
    cdef int64_t[::1] new_indptr = arrays[0]
    cdef int32_t[::1] new_indices = arrays[1]
    cdef double[::1] new_costs = arrays[2]
    with nogil:
        for i in range(n):
            at = indptr[i + 1] - indptr[i]
            if at:
                memcpy(&new_indices[end], &indices[indptr[i]], at * sizeof(int32_t))
                memcpy(&new_costs[end], &costs[indptr[i]], at * sizeof(double))
                end += at
            while k < count and rows[k] == i:
                new_indices[end], new_costs[end] = columns[k], more[k]
                end, k = end + 1, k + 1
            new_indptr[i + 1] = end
    require(k == count)
    return arrays


def costs_from_slack(const int64_t[::1] indptr, const int32_t[::1] indices, double[::1] slack,
                     const double[::1] f, const double[::1] g):
    """Replace each pair's slack by its cost, which then has the rounding error of f and g."""
    cdef Py_ssize_t i, at
    require(indptr.shape[0] == f.shape[0] + 1 and indices.shape[0] == slack.shape[0])
    with nogil:
        for i in range(f.shape[0]):
            for at in range(indptr[i], indptr[i + 1]):
                slack[at] = g[indices[at]] - (slack[at] - f[i])


def count_risen(const int64_t[::1] indptr, const int32_t[::1] indices, const double[::1] rows,
                const double[::1] columns):
    """On how many of the pairs rows_i + columns_j is positive, and its greatest value there."""
    cdef Py_ssize_t i, at, count = 0
    cdef double worst = 0, floor
    require(indptr.shape[0] == rows.shape[0] + 1)
    with nogil:
        for i in range(rows.shape[0]):
            floor = -rows[i]
            for at in range(indptr[i], indptr[i + 1]):
                count += columns[indices[at]] > floor
                if columns[indices[at]] - floor > worst:
                    worst = columns[indices[at]] - floor
    return count, worst


cdef Py_ssize_t sweep(Pieces* out, const double* a, const double* b, double* left, Py_ssize_t i,
                      Py_ssize_t stop, Py_ssize_t j, Py_ssize_t last,
                      Py_ssize_t step) noexcept nogil:
    """Fill the rows from i up to `stop` out of the columns from j to `last`. Returns the next j."""
    cdef double lack, amount
    while i != stop:
        lack = a[i]
        while not is_rounding(lack, a[i]):
            amount = lack if j == last else min(lack, left[j])
            out.first[out.count], out.second[out.count], out.amounts[out.count] = i, j, amount
            out.count += step
            lack -= amount
            left[j] -= amount
            if j != last and is_rounding(left[j], b[j]):
                j += step
        i += step
    return j


def north_west(const double[::1] a, const int64_t[::1] a_starts, const double[::1] b,
               const int64_t[::1] b_starts):
    """Couple each run of `a` with that of `b` in order, by the north-west corner rule.

    The weights are positive, and two runs have the same total but for rounding. The heaviest entry
    of `a` takes that up, so the rule is applied from both ends. Returns the pieces in order: their
    places in `a` and in `b`, and their amounts.
    """
    cdef Py_ssize_t size = a.shape[0] + b.shape[0], run, i, j, heaviest, stop, end, count = 0
    cdef Py_ssize_t runs = a_starts.shape[0] - 1
    require(b_starts.shape[0] == runs + 1 and a_starts[0] == b_starts[0] == 0)
    require(a_starts[runs] == a.shape[0] and b_starts[runs] == b.shape[0])
    for run in range(runs):
        require(a_starts[run] < a_starts[run + 1] and b_starts[run] <= b_starts[run + 1])
    places, amounts = np.empty((2, size), dtype=np.int64), np.empty(size)
    cdef int64_t[:, ::1] place_view = places
    cdef double[::1] amount_view = amounts, left = np.array(b)
    cdef Pieces out = Pieces(&place_view[0, 0], &place_view[1, 0], &amount_view[0], 0)
    with nogil:
        for run in range(runs):
            if b_starts[run] == b_starts[run + 1]:
                continue
            heaviest, end = a_starts[run], a_starts[run + 1] + b_starts[run + 1]
            for i in range(a_starts[run], a_starts[run + 1]):
                heaviest = i if a[i] > a[heaviest] else heaviest
            out.count = count
            j = sweep(&out, &a[0], &b[0], &left[0], a_starts[run], heaviest, b_starts[run],
                      b_starts[run + 1] - 1, 1)
            count, out.count = out.count, end - 1
            stop = sweep(&out, &a[0], &b[0], &left[0], a_starts[run + 1] - 1, heaviest,
                         b_starts[run + 1] - 1, j, -1)
            for j in range(j, stop + 1):
                if not is_rounding(left[j], b[j]):
                    out.first[count], out.second[count], out.amounts[count] = heaviest, j, left[j]
                    count += 1
            for i in range(out.count + 1, end):
                out.first[count], out.second[count] = out.first[i], out.second[i]
                out.amounts[count] = out.amounts[i]
                count += 1
    return places[0, :count], places[1, :count], amounts[:count]


cdef inline uint64_t mix(uint64_t state, uint64_t word) noexcept nogil:
    state = (state ^ word) * 0x9e3779b97f4a7c15ULL
    return state << 29 | state >> 35


def fingerprint(const unsigned char[::1] data):
    """A hash that accidents change. It is several times as fast as zlib's checksums."""
    cdef Py_ssize_t at = 0, size = data.shape[0], k
    cdef uint64_t words[8]
    cdef uint64_t states[8]
    cdef uint64_t result = size
    with nogil:
        for k in range(8):
            states[k] = k
        while at + 64 <= size:
            memcpy(words, &data[at], 64)
            for k in range(8):
                states[k] = mix(states[k], words[k])
            at += 64
        for k in range(8):
            result = mix(result, states[k])
        for k in range(at, size):
            result = mix(result, data[k])
    return result
