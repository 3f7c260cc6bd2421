# One problem from end to end: check, solve, certify. A problem that fails at any step is left to
# the general path, which has the care and the error messages that it needs.

cdef enum:
    # The most pairs, and points in all, up to which a whole matrix beats the general path.
    ASSIGNMENT_PAIRS = 1 << 20
    SIMPLEX_PAIRS = 1 << 18
    NEWTON_PAIRS = 1 << 16
    MOST_POINTS = 4096
    GUESS_DIMENSIONS = 32  # in more, the means of two clouds say little about their plan

cdef double WHOLE = 2.0 ** 53  # up to here, sums of whole numbers are exact

cdef struct Options:
    double eps, tol
    double totals  # how far apart, relatively, those of the weights may be
    bint l2
    bint only_value
    int threads


cdef double read_weights(const Side* side, double* out) noexcept nogil:
    """Copy the weights, and give their total; NaN if one is negative."""
    cdef Py_ssize_t k
    for k in range(side.size):
        out[k] = 1.0 / side.size if side.weights == NULL else side.weights[k]
        if not out[k] >= 0:
            return NAN
    return total_of(out, side.size)


cdef double keep_positive(const Costs* costs, const Options* options, double* weights, Dense* dense,
                          int32_t* kept) noexcept nogil:
    """List the points with weight, with equal totals. Gives the unit of their mass, or NaN.

    The unit is a power of two. It is 1 for whole numbers, so that none is taken for rounding.
    """
    cdef Py_ssize_t k, n = costs.rows.size, size = n + costs.columns.size, count = 0
    cdef double total = read_weights(&costs.rows, weights), unit = 1
    cdef double other = read_weights(&costs.columns, weights + n), ratio = total / other
    cdef bint whole = total == other and total <= WHOLE
    cdef int exponent
    if not (1e-100 < total < 1e100 and fabs(ratio - 1) <= options.totals):
        return NAN
    for k in range(size):
        whole = whole and weights[k] == <double><int64_t>weights[k]
    if not (whole or options.eps):
        frexp(0.75 * total, &exponent)
        unit = ldexp(1, exponent)
    if fabs(ratio - 1) <= 4 * UNIT_ROUNDOFF:  # so that equal weights stay equal
        ratio = 1
    for k in range(size):
        if k == n:
            dense.n = count
        if weights[k]:
            dense.mass[count] = weights[k] / unit * (1 if k < n else ratio)
            kept[count], count = <int32_t>(k if k < n else k - n), count + 1
    dense.m = count - dense.n
    return unit


cdef bint exactly(const Costs* costs, const Options* options, Dense* dense, const int32_t* kept,
                  Found* found, double* carried, Scratch* scratch) noexcept nogil:
    cdef Py_ssize_t k
    cdef double size = NAN
    cdef double* guess = NULL
    if is_assignment(dense) and by_paths(dense, &found.plan, scratch):
        size = certify(dense, found, carried)
    if size != size and dense.n * dense.m <= SIMPLEX_PAIRS:
        if costs.ground == EUCLIDEAN and costs.power == 2 and costs.stride <= GUESS_DIMENSIONS:
            guess = doubles(scratch, dense.m + 2 * costs.stride)
            if scratch.failed:
                return False
            guess_columns(costs, dense, kept, guess, guess + dense.m)
            if largest_cost(guess, dense.m, False) > HUGE_COST:
                guess = NULL
        if by_simplex(dense, guess, &found.plan):
            size = certify(dense, found, carried)
    for k in range(found.plan.count if size < TINY_COST else 0):
        if not is_free(costs, kept[found.plan.rows[k]], kept[dense.n + found.plan.columns[k]]):
            return False
    return size < INFINITY and (options.only_value or resolves_plan(dense))


cdef bint extend(const Costs* costs, const double* matrix, const Options* options,
                 const Dense* dense, const int32_t* kept, Found* found,
                 Scratch* scratch) noexcept nogil:
    """The potentials of the points of weight 0, and the gradient of the value in every weight."""
    cdef Py_ssize_t n = costs.rows.size, m = costs.columns.size, size = n + m
    cdef Py_ssize_t k, j, first, count, room = padded(max(dense.n, dense.m), WIDTH)
    cdef double* potential = found.vectors
    cdef double* gradient = potential + 2 * size
    cdef const double* weights = potential + 3 * size
    cdef double total = total_of(dense.mass, dense.n), slack, squares
    cdef bint chi2 = options.eps > 0 and not options.l2
    cdef double* line = doubles(scratch, 3 * room)
    if scratch.failed:
        return False
    for k in range(size):
        if not weights[k]:
            first, count = dense.n if k < n else 0, dense.m if k < n else dense.n
            for j in range(room):
                line[j], line[room + j], line[2 * room + j] = INFINITY, 0, 0
            for j in range(count):
                line[j] = matrix[k * m + kept[first + j] if k < n else kept[j] * m + k - n]
                line[room + j] = dense.potential[first + j]
                line[2 * room + j] = dense.mass[first + j] / total
            potential[k] = least_sum(line, line + room, room)
            if potential[k] == INFINITY:
                return False
            if chi2:
                potential[k] = solve_line(line, line + room, line + 2 * room, room, options.eps,
                                          potential[k])
            squares = 0
            for j in range(count if chi2 else 0):
                slack = max(potential[k] + (line[room + j] - line[j]), 0)
                squares += line[2 * room + j] * slack * (slack / options.eps)
            gradient[k] = -squares / 2
    # Under "chi2" the reference measure follows the weights, which gives some of the penalty back.
    for k in range(found.plan.count if chi2 else 0):
        first, j = found.plan.rows[k], n + found.plan.columns[k]
        slack = potential[first] + (potential[j] - matrix[first * m + j - n])
        gradient[first] -= found.plan.amounts[k] / weights[first] * slack / 2
        gradient[j] -= found.plan.amounts[k] / weights[j] * slack / 2
    for k in range(size):
        gradient[k] += potential[k] + (found.penalty / (2 * total) if chi2 else 0)
    for j in range(m if not chi2 and dense.n < n else 0):  # no slack between two such points
        for k in range(n if not weights[n + j] else 0):
            potential[n + j] = min(potential[n + j], matrix[k * m + j] - potential[k])
    return True


cdef void restore(Dense* dense, const int32_t* kept, const double* carried, double unit,
                  Py_ssize_t n, Py_ssize_t size, Found* found) noexcept nogil:
    """Go back to the user's points and unit of mass, in the gauge where a @ f == b @ g."""
    cdef Py_ssize_t k, at
    cdef double shift = 0, total = total_of(dense.mass, dense.n)
    cdef Plan* plan = &found.plan
    for k in range(dense.n + dense.m):
        shift += dense.mass[k] / total * dense.potential[k] * (1 if k < dense.n else -1)
    for k in range(dense.n + dense.m):
        at = kept[k] if k < dense.n else n + kept[k]
        dense.potential[k] -= shift / 2 if k < dense.n else -shift / 2
        found.vectors[at], found.vectors[size + at] = dense.potential[k], unit * carried[k]
    for k in range(plan.count):
        plan.rows[k], plan.columns[k] = kept[plan.rows[k]], kept[dense.n + plan.columns[k]]
        plan.amounts[k] *= unit


cdef bint attempt(const Costs* costs, const Options* options, Found* found,
                  Scratch* scratch) noexcept nogil:
    cdef Py_ssize_t i, j, n = costs.rows.size, m = costs.columns.size, size = n + m
    cdef Dense dense
    cdef double* compact
    if size > MOST_POINTS or n * m > (NEWTON_PAIRS if options.eps else ASSIGNMENT_PAIRS):
        return False
    cdef int32_t* kept = integers(scratch, size)
    dense.mass = doubles(scratch, 3 * size)
    found.vectors = <double*>calloc(4 * size, sizeof(double))
    if scratch.failed or found.vectors == NULL:
        return False
    dense.potential = dense.mass + size
    cdef double* carried = dense.mass + 2 * size
    cdef double unit = keep_positive(costs, options, found.vectors + 3 * size, &dense, kept)
    if unit != unit or (dense.n * dense.m > SIMPLEX_PAIRS and not is_assignment(&dense)):
        return False
    cdef const double* matrix = matrix_of(costs, scratch, options.threads)
    if matrix == NULL:
        return False
    dense.costs, dense.stride = matrix, dense.m
    if dense.n + dense.m < size:
        dense.costs = compact = doubles(scratch, dense.n * dense.m)
        if scratch.failed:
            return False
        for i in range(dense.n):
            for j in range(dense.m):
                compact[i * dense.m + j] = matrix[kept[i] * m + kept[dense.n + j]]
    if options.eps:
        if not by_newton(&dense, options.eps, options.l2, options.tol, found, carried, scratch):
            return False
    elif exactly(costs, options, &dense, kept, found, carried, scratch):
        found.value = found.transport_cost = unit * found.value
        found.gap, found.n_iter = unit * found.gap, 1
    else:
        return False
    if options.only_value:
        return True
    restore(&dense, kept, carried, unit, n, size, found)
    return fabs(found.value) < INFINITY and extend(costs, matrix, options, &dense, kept, found,
                                                   scratch)


cdef void solve_problem(const Costs* costs, const Options* options, Found* found) noexcept nogil:
    """`found` starts empty. Its value is NaN if the problem is left to the general path."""
    cdef Scratch scratch
    scratch.count, scratch.failed = 0, False
    if not attempt(costs, options, found, &scratch):
        forget(found)
    give_back(&scratch, 0)
