# Where costs come from, and how a tile of gains g_j - C_ij is computed from each source.

cdef enum:
    ROWS = 8  # rows in a tile: enough to hide the latency of a fused multiply-add
    GROUP = 8  # columns whose coordinates are stored together; arrays are padded to LEAF
    LEAF = 16  # columns in a leaf of the tree: smaller prunes better but tests more nodes
    TREE_DIM = 8  # most dimensions a tree may have

cdef enum Kind:
    POINTS
    MATRIX
    SPARSE

cdef struct Costs:
    Kind kind
    Py_ssize_t n, m, padded, d
    # POINTS
    const double* x  # (n, d)
    const double* y  # (padded / GROUP, d, GROUP)
    const double* boxes  # the tree over y, or NULL
    Py_ssize_t leaves
    const int64_t* excluded  # one forbidden column for each row (-1 for none), or NULL
    Profile profile
    # MATRIX: C_ij = scale * (entries[row_at[i] + col_at[j]] - (row_shift[i] + col_shift[j]))
    const double* entries
    const int64_t* row_at
    const int64_t* col_at
    const double* row_shift
    const double* col_shift
    double scale
    bint narrow  # the entries are float32
    bint contiguous  # col_at[j] == j
    # SPARSE, with entries
    const int64_t* indptr
    const int32_t* indices

cdef struct Block:
    Py_ssize_t first
    int size
    bint searching  # the potentials are poor ceilings, which the best pairs will lower
    const double* row[ROWS]  # a point; the last repeats to fill the block
    const char* line[ROWS]  # or a row of the matrix
    vec point[3 * ROWS]  # in 2 or 3 dimensions, each coordinate in every lane: it saves two loads
    double shift[ROWS]
    int64_t excluded[ROWS]
    double f[ROWS]  # -inf beyond size


cdef class Source:
    """A cost in the layout the kernels read. It keeps its arrays alive."""

    cdef Costs costs
    cdef object arrays

    cdef void hold(self, Kind kind, Py_ssize_t n, Py_ssize_t m, arrays):
        if n + m > INT32_MAX:
            raise ValueError(f"{n:,} and {m:,} points are too many for indices of 32 bits.")
        self.costs.kind = kind
        self.costs.n = n
        self.costs.m = m
        self.costs.padded = (m + LEAF - 1) // LEAF * LEAF
        self.costs.d = 1
        self.arrays = arrays


cdef void require(bint condition) except *:
    if not condition:
        raise ValueError("the arrays given to a kernel do not fit together")


cdef object aligned(Py_ssize_t size):
    """Zeros that start on a cache line, so that no vector straddles two."""
    room = np.zeros(size + 8)
    cdef double[::1] view = room
    cdef Py_ssize_t skip = (64 - <size_t>&view[0] % 64) % 64 // sizeof(double)
    return room[skip:skip + size]


def by_column(const double[:, ::1] y):
    """Points (m, d) in groups of GROUP, coordinate by coordinate, padded with the last point."""
    cdef Py_ssize_t m = y.shape[0], d = y.shape[1], padded = (m + LEAF - 1) // LEAF * LEAF, j, k
    groups = aligned(padded * d).reshape(padded // GROUP, d, GROUP)
    cdef double[:, :, ::1] out = groups
    with nogil:
        for j in range(padded):
            for k in range(d):
                out[j // GROUP, k, j % GROUP] = y[min(j, m - 1), k]
    return groups


def points(const double[:, ::1] x, const double[:, :, ::1] y, Py_ssize_t m,
           const double[:, ::1] boxes, const int64_t[::1] excluded, profile=None):
    """|x_i - y_j|^2 / 2, or factor * distance ** power for a `profile` (ground, power, factor).

    `y` is from by_column, and `boxes` from build_tree or None.
    """
    cdef Source source = Source()
    source.hold(POINTS, x.shape[0], m, (x, y, boxes, excluded))
    require(x.shape[1] == y.shape[1] and y.shape[0] * GROUP == source.costs.padded)
    source.costs.d = x.shape[1]
    source.costs.x = &x[0, 0]
    source.costs.y = &y[0, 0, 0]
    if profile is not None:
        source.costs.profile = Profile(GROUNDS[profile[0]], profile[1], profile[2])
        require(source.costs.profile.power >= 1)
    if excluded is not None:
        require(excluded.shape[0] == x.shape[0])
        source.costs.excluded = &excluded[0]
    if boxes is not None:
        source.costs.boxes = &boxes[0, 0]
        source.costs.leaves = boxes.shape[0] // 2
    return source


def matrix(entries, rows, columns, const double[::1] row_shift, col_shift, double scale):
    """scale * (entries[rows][:, columns] - shifts), read in place whatever the strides."""
    cdef Source source = Source()
    cdef const float[:, :] narrow = entries if entries.itemsize == sizeof(float) else None
    cdef const double[:, :] wide = entries if narrow is None else None
    cdef Py_ssize_t m = len(columns)
    steps = [stride // entries.itemsize for stride in entries.strides]
    cdef const int64_t[::1] row_at = np.multiply(rows, steps[0], dtype=np.int64)
    cdef const int64_t[::1] col_at = np.multiply(columns, steps[1], dtype=np.int64)
    cdef const double[::1] shift = pad(col_shift, (m + LEAF - 1) // LEAF * LEAF, 0)
    require(row_shift.shape[0] == len(rows) and len(col_shift) == m)
    source.hold(MATRIX, len(rows), m, (entries, row_at, col_at, row_shift, shift))
    source.costs.narrow = narrow is not None
    if source.costs.narrow:
        source.costs.entries = <const double*>&narrow[0, 0]
    else:
        source.costs.entries = &wide[0, 0]
    source.costs.row_at = &row_at[0]
    source.costs.col_at = &col_at[0]
    source.costs.row_shift = &row_shift[0]
    source.costs.col_shift = &shift[0]
    source.costs.scale = scale
    source.costs.contiguous = np.array_equal(col_at, np.arange(m))
    return source


def sparse(const int64_t[::1] indptr, const int32_t[::1] indices, const double[::1] entries,
           Py_ssize_t m):
    """The stored entries of a CSR matrix; every other pair is forbidden."""
    cdef Source source = Source()
    source.hold(SPARSE, indptr.shape[0] - 1, m, (indptr, indices, entries))
    require(indices.shape[0] == entries.shape[0] == indptr[source.costs.n])
    source.costs.indptr = &indptr[0]
    if entries.shape[0]:
        source.costs.indices = &indices[0]
        source.costs.entries = &entries[0]
    return source


cdef double[::1] pad(const double[::1] values, Py_ssize_t size, double fill):
    cdef double[::1] padded = aligned(size)
    cdef Py_ssize_t j
    for j in range(size):
        padded[j] = values[j] if j < values.shape[0] else fill
    return padded


cdef inline const char* matrix_row(const Costs* costs, Py_ssize_t i) noexcept nogil:
    return <const char*>costs.entries + costs.row_at[i] * (4 if costs.narrow else 8)


cdef inline double entry(const Costs* costs, const char* row, int64_t at) noexcept nogil:
    return (<const float*>row)[at] if costs.narrow else (<const double*>row)[at]


cdef inline void open_block(Origin* origin, const Costs* costs, const double* f, Py_ssize_t first,
                            Block* block) noexcept nogil:
    cdef Py_ssize_t r, i, k
    block.first = first
    block.searching = f[first] == INFINITY
    block.size = <int>min(<Py_ssize_t>ROWS, costs.n - first)
    for r in range(ROWS):
        i = min(first + r, costs.n - 1)
        block.f[r] = f[i] if r < block.size else -INFINITY
        if costs.kind == POINTS:
            block.row[r] = costs.x + i * costs.d
            block.excluded[r] = -1 if costs.excluded == NULL else costs.excluded[i]
        else:
            block.line[r] = matrix_row(costs, i)
            block.shift[r] = costs.row_shift[i]
        if Origin is FromPlane or Origin is FromSpace:
            for k in range(dimension(origin, costs)):
                block.point[k * ROWS + r] = splat(block.row[r][k])


cdef inline Py_ssize_t dimension(Origin* _origin, const Costs* costs) noexcept nogil:
    """A constant in few dimensions, which lets the compiler unroll the loops over them."""
    if Origin is FromPlane:
        return 2
    elif Origin is FromSpace:
        return 3
    else:
        return costs.d


cdef inline const double* coordinates(const double* y, Py_ssize_t d, size_t j) noexcept nogil:
    """Where the first coordinate of column j is; each later one is GROUP further."""
    return y + j // GROUP * GROUP * d + j % GROUP


cdef inline vec row_coordinate(Origin* _origin, const Block* block, Py_ssize_t r,
                               Py_ssize_t k) noexcept nogil:
    if Origin is FromPlane or Origin is FromSpace:
        return block.point[k * ROWS + r]
    else:
        return splat(block.row[r][k])


cdef inline void tile(Origin* origin, Use* _use, const Costs* costs, const Block* block,
                      const double* g, Py_ssize_t j, vec* gain) noexcept nogil:
    """g - C for a block's rows and WIDTH columns from j. One copy for each use gets it inlined."""
    cdef Py_ssize_t r, k, d = dimension(origin, costs)
    cdef int64_t at
    cdef vec column, gap, scale
    cdef const double* y
    cdef double lanes[WIDTH]
    cdef double packed[ROWS * WIDTH]
    if Origin is FromMetric:
        y = coordinates(costs.y, d, j)
        for r in range(ROWS):
            gain[r] = splat(0)
        for k in range(d):
            column = load(y + k * GROUP)
            for r in range(ROWS):
                gap = sub(column, splat(block.row[r][k]))
                gain[r] = accumulate(costs.profile.ground, gain[r], gap)
        take_step(&costs.profile, gain, ROWS)
        scale = splat(-costs.profile.factor)
    elif Origin is not FromMatrix:
        # Differences, not |x|^2 - 2 x.y + |y|^2: near pairs keep their digits wherever they are.
        y = coordinates(costs.y, d, j)
        column = load(y)
        for r in range(ROWS):
            gap = sub(column, row_coordinate(origin, block, r, 0))
            gain[r] = mul(gap, gap)
        for k in range(1, d):
            column = load(y + k * GROUP)
            for r in range(ROWS):
                gap = sub(column, row_coordinate(origin, block, r, k))
                gain[r] = add_product(gain[r], gap, gap)
        scale = splat(-0.5)
    else:
        if costs.contiguous and j + WIDTH <= costs.m and costs.narrow:
            for r in range(ROWS):
                gain[r] = widened(<const float*>block.line[r] + j)
        elif costs.contiguous and j + WIDTH <= costs.m:
            for r in range(ROWS):
                gain[r] = load(<const double*>block.line[r] + j)
        else:
            for k in range(WIDTH):
                at = costs.col_at[min(j + k, costs.m - 1)]
                for r in range(ROWS):
                    packed[r * WIDTH + k] = entry(costs, block.line[r], at)
            for r in range(ROWS):
                gain[r] = load(packed + r * WIDTH)
        column = load(costs.col_shift + j)
        for r in range(ROWS):
            gain[r] = sub(gain[r], add(column, splat(block.shift[r])))
        scale = splat(-costs.scale)
    if Origin is not FromMatrix and costs.excluded != NULL:
        for r in range(ROWS):
            if <size_t>(block.excluded[r] - j) < WIDTH:
                store(lanes, gain[r])
                lanes[block.excluded[r] - j] = INFINITY
                gain[r] = load(lanes)
    column = load(g + j)
    for r in range(ROWS):
        gain[r] = add_product(column, gain[r], scale)


cdef inline Py_ssize_t pass_over(Dimension* tag, const Costs* costs, const Block* block,
                                 const double* g, Py_ssize_t j, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t r, k, d = dimension(tag, costs)
    cdef const double* y
    cdef vec square, gap, least, scale = splat((1 + 2.0 ** -40) / costs.profile.factor)
    while j < stop:
        y, least = coordinates(costs.y, d, j), splat(INFINITY)
        for r in range(ROWS):
            square = splat(0)
            for k in range(d):
                gap = sub(load(y + k * GROUP), splat(block.row[r][k]))
                square = add_product(square, gap, gap)
            gap = larger(mul(add(load(g + j), splat(block.f[r])), scale), splat(0))
            least = smaller(least, sub(square, square_within(costs.profile.ground, gap)))
        if above(least, splat(0)) != (1 << WIDTH) - 1:
            break
        j += WIDTH
    return j


cdef inline Py_ssize_t next_in_reach(const Costs* costs, const Block* block, const double* g,
                                     Py_ssize_t j, Py_ssize_t stop) noexcept nogil:
    """The first tile from j on that may have positive slack. Squares show that without a root."""
    if costs.profile.power != 1 or costs.profile.ground == CITYBLOCK:
        return j
    if costs.d == 2:
        return pass_over(<FromPlane*>NULL, costs, block, g, j, stop)
    if costs.d == 3:
        return pass_over(<FromSpace*>NULL, costs, block, g, j, stop)
    return j
