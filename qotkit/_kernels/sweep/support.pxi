# One pass that lists each row's pairs, may solve its potential, and sums or stores what is left.

cdef enum:
    # A row is first solved on this many pairs. With no ceiling that must happen at once; under a
    # ceiling it is wasted unless the ceiling is poor.
    EARLY_TRIGGER = 8
    LATE_TRIGGER = 512
    STRETCH = 256  # columns between checks of a row's room and trigger
    GUESSED = 128  # columns that give a block with no ceiling its first; at most STRETCH
    SEARCHED = 4 * LEAF  # a search takes nodes this large, so that its first ceiling is good
    RELEASED = 2097152  # pairs whose memory a buffer gives back at a time

cdef struct Buffer:  # the lists of one part of a scan
    Row rows[CHUNK]
    Py_ssize_t count, capacity
    Py_ssize_t recent  # a column in the support of the last row
    bint overflowed
    int32_t* indices
    double* slack

cdef struct Scan:
    const Costs* costs
    const double* ceiling
    const double* g
    const double* u  # NULL asks for no sums
    const double* v
    Targets targets  # with no values, f stays at the ceiling
    const double* bounds
    const Slots* slots  # where pairs go that are not summed; NULL keeps them in the buffers
    Py_ssize_t limit  # the most pairs a buffer stores
    Py_ssize_t keep  # if not 0, a row keeps this many pairs, and stores their gains as its slack
    bint with_slack
    Buffer* buffers
    double* results  # (4, n): f, and the sums of v * slack, v and v * slack^2
    int64_t* counts
    double* columns  # (parts, 2 m): the sums of u * slack and u, interleaved

cdef struct Merger:  # of the buffers' pairs into one CSR matrix
    const Buffer* buffers
    int count
    Py_ssize_t n
    const int64_t* indptr
    int32_t* indices
    double* slack


cdef inline void open_row(Row* row, double ceiling) noexcept nogil:
    row.count = 0
    row.trigger = LATE_TRIGGER if ceiling < INFINITY else EARLY_TRIGGER


cdef void list_tiles(Origin* origin, const Scan* job, const Block* block, Row* rows,
                     Range span) noexcept nogil:
    """Append the pairs of positive slack, for which the rows have room."""
    cdef Py_ssize_t j, r, count
    cdef Costs costs = job.costs[0]
    cdef const double* g = job.g
    cdef vec gain[ROWS]
    cdef vec floor[ROWS]
    cdef int mask
    for r in range(ROWS):
        floor[r] = splat(-block.f[r])
    j = span.start
    while j < span.stop:
        if Origin is FromMetric:
            j = next_in_reach(&costs, block, g, j, span.stop)
            if j >= span.stop:
                break
        tile(origin, <Listing*>NULL, &costs, block, g, j, gain)
        mask = 0
        for r in range(ROWS):
            mask |= above(gain[r], floor[r])
        if mask:
            for r in range(ROWS):
                mask = above(gain[r], floor[r])
                count = rows[r].count
                pack(mask, gain[r], rows[r].gain + count)
                pack_columns(mask, LANES, <int32_t>j, rows[r].column + count)
                rows[r].count = count + count_lanes_in(mask)
        j += WIDTH


cdef int64_t list_range(Origin* origin, const Scan* job, Block* block, Row* rows,
                        Range span) noexcept nogil:
    """List a range of columns. A row solved on some of its pairs is a ceiling on its root."""
    cdef Py_ssize_t r
    cdef Range stretch = Range(span.start, span.start)
    cdef Row* row
    while stretch.stop < span.stop:
        stretch = Range(stretch.stop, min(stretch.stop + STRETCH, span.stop))
        list_tiles(origin, job, block, rows, stretch)
        for r in range(block.size):
            row = &rows[r]
            if row.count >= row.trigger and job.targets.values != NULL:
                weigh(row, job.v)
                block.f[r] = solve_row(row, block.f[r], job.targets, block.first + r)
                block.searching = True
                thin(row, -block.f[r])
                row.trigger = 2 * row.count + EARLY_TRIGGER
            elif job.keep and row.count >= min(row.trigger, 2 * job.keep) and row.count >= job.keep:
                # One step above the worst gain's root, so that its ties still arrive.
                block.f[r] = nextafter(-keep_best(row, block.first + r, job.keep), INFINITY)
                block.searching = True
                row.trigger = job.keep + job.keep // 2 + 1
            if not reserve(row, STRETCH):
                return -1
    return (span.stop - span.start) * ROWS * job.costs.d


cdef void guess_ceilings(Origin* origin, const Scan* job, Block* block, Row* rows,
                         Py_ssize_t column) noexcept nogil:
    """Take the ceilings from the columns around one that a nearby row has, without a search."""
    cdef Py_ssize_t r, start = column // GUESSED * GUESSED
    list_tiles(origin, job, block, rows, Range(start, min(start + GUESSED, job.costs.padded)))
    block.searching = False
    for r in range(block.size):
        if job.keep:
            block.f[r] = min(block.f[r], nextafter(-reached_by(&rows[r], job.keep), INFINITY))
        else:
            weigh(&rows[r], job.v)
            block.f[r] = solve_row(&rows[r], block.f[r], job.targets, block.first + r)
        open_row(&rows[r], block.f[r])


cdef int64_t list_tree(Origin* origin, const Scan* job, Block* block, Row* rows) noexcept nogil:
    """Under a ceiling, list runs of leaves in order. With none, search for the best pairs first."""
    cdef Walk walk
    cdef Pending* top
    cdef Range span = Range(0, 0)
    cdef int64_t work = 0, done = 0
    cdef int depth
    start_walk(origin, job.costs, job.bounds, block, block.f, &walk)
    while walk.depth:
        walk.depth -= 1
        depth = walk.depth
        top = &walk.stack[depth]
        if block.searching and not reaches(top.high, block.f):
            continue
        if top.size > (SEARCHED if block.searching else LEAF):
            split(origin, job.costs, job.bounds, &walk, block.f,
                  2 if block.searching else fan_out(top.size, LEAF))
            if block.searching and walk.depth == depth + 2:
                best_first(&walk, block.f)
            continue
        if top.start != span.stop:
            done = list_range(origin, job, block, rows, span)
            span.start = top.start
        span.stop = min(top.start + top.size, job.costs.padded)
        if done >= 0 and (block.searching or span.stop - span.start >= STRETCH):
            work += done
            done = list_range(origin, job, block, rows, span)
            span.start = span.stop
        if done < 0:
            return -1
        work, done = work + done, 0
    done = list_range(origin, job, block, rows, span)
    return -1 if done < 0 else 8 * (work + done)


cdef bint list_sparse(const Scan* job, Py_ssize_t i, Row* row) noexcept nogil:
    cdef const Costs* costs = job.costs
    cdef Py_ssize_t at, count = 0
    cdef double gain, floor = -job.ceiling[i]
    row.count = 0
    if not reserve(row, costs.indptr[i + 1] - costs.indptr[i]):
        return False
    for at in range(costs.indptr[i], costs.indptr[i + 1]):
        gain = job.g[costs.indices[at]] - costs.entries[at]
        row.gain[count] = gain
        row.column[count] = costs.indices[at]
        count += gain > floor
    row.count = count
    return True


cdef bint store_row(const Scan* job, Buffer* buffer, const Row* row, double f) noexcept nogil:
    cdef Py_ssize_t at, count = row.count, needed = buffer.count + count
    buffer.overflowed = buffer.overflowed or needed > job.limit
    if buffer.overflowed or count == 0:
        return True
    if needed > buffer.capacity:
        buffer.capacity = min(4 * needed + 65536, job.limit)
        if not resize(<void**>&buffer.indices, buffer.capacity * sizeof(int32_t)):
            return False
        if job.with_slack and not resize(<void**>&buffer.slack,
                                         (buffer.capacity + WIDTH) * sizeof(double)):
            return False
    memcpy(buffer.indices + buffer.count, row.column, count * sizeof(int32_t))
    if job.with_slack:
        at = 0
        while at < count:
            store(buffer.slack + buffer.count + at, add(load(row.gain + at), splat(f)))
            at += WIDTH
    buffer.count = needed
    return True


cdef double sum_row(const Scan* job, int part, Py_ssize_t i, Row* row, double f) noexcept nogil:
    """Add a row to the sums, first solving it if that is asked for. Returns its potential."""
    cdef Py_ssize_t at, j, n = job.costs.n
    cdef double* columns = job.columns + 2 * part * job.costs.m
    cdef const double* gain = row.gain
    cdef const int32_t* column = row.column
    cdef double slack_sum, degree_sum, u = job.u[i]
    cdef vec slack, weight, mass = splat(0), degree = splat(0), square = splat(0)
    weigh(row, job.v)
    if job.targets.values != NULL:
        f = solve_row(row, f, job.targets, i)
    at = 0
    while at < row.count:
        slack = larger(add(load(row.gain + at), splat(f)), splat(0))
        weight = if_above(slack, splat(0), load(row.weight + at))
        degree = add(degree, weight)
        mass = add_product(mass, weight, slack)
        square = add_product(square, mul(weight, slack), slack)
        at += WIDTH
    thin(row, -f)
    for at in range(row.count):
        j = column[at]
        slack_sum, degree_sum = columns[2 * j] + u * (f + gain[at]), columns[2 * j + 1] + u
        columns[2 * j], columns[2 * j + 1] = slack_sum, degree_sum
    job.results[i] = f
    job.results[n + i] = lane_sum(mass)
    job.results[2 * n + i] = lane_sum(degree)
    job.results[3 * n + i] = lane_sum(square)
    return f


cdef bint close_row(const Scan* job, int part, Py_ssize_t i, Row* row, double f) noexcept nogil:
    if job.u != NULL:
        f = sum_row(job, part, i, row, f)
    if job.keep:
        f = 0
        if row.count > job.keep:
            keep_best(row, i, job.keep)
    if row.count:
        job.buffers[part].recent = row.column[row.count // 2]
    job.counts[i] = row.count
    if job.slots != NULL:
        place_row(job.slots, i, row, f)
        return True
    return store_row(job, &job.buffers[part], row, f)


cdef int64_t scan_blocks(Origin* origin, const Scan* job, int part,
                         Py_ssize_t first) noexcept nogil:
    cdef const Costs* costs = job.costs
    cdef Row* rows = job.buffers[part].rows
    cdef Py_ssize_t last = min(first + CHUNK, costs.n), i, k, size
    cdef Block blocks[BLOCKS]
    cdef Range span
    cdef int64_t work = 0, done
    # Blocks that share no columns go one at a time, so that their lists stay in cache.
    cdef Py_ssize_t together = CHUNK
    if costs.boxes != NULL or range_length(costs) >= costs.padded:
        together = ROWS
    while first < last:
        size = min(together, last - first)
        for i in range((size + ROWS - 1) // ROWS * ROWS):
            if i % ROWS == 0:
                open_block(origin, costs, job.ceiling, first + i, &blocks[i // ROWS])
            open_row(&rows[i], blocks[i // ROWS].f[i % ROWS])
            if not reserve(&rows[i], STRETCH):
                return -1
        span = Range(0, 0)
        while span.stop < costs.padded:
            span = Range(span.stop, min(span.stop + range_length(costs), costs.padded))
            for k in range((size + ROWS - 1) // ROWS):
                if costs.boxes != NULL:
                    if blocks[k].searching and (job.keep or job.targets.values != NULL):
                        guess_ceilings(origin, job, &blocks[k], rows, job.buffers[part].recent)
                    done = list_tree(origin, job, &blocks[k], rows)
                    span.stop = costs.padded
                else:
                    done = list_range(origin, job, &blocks[k], rows + k * ROWS, span)
                if done < 0:
                    return -1
                work += done
        for i in range(size):
            work += 16 * rows[i].count
            if not close_row(job, part, first + i, &rows[i], blocks[i // ROWS].f[i % ROWS]):
                return -1
        first += size
    return work


cdef int64_t scan_chunk(void* context, int part, Py_ssize_t first) noexcept nogil:
    cdef const Scan* job = <const Scan*>context
    cdef Row* row = job.buffers[part].rows
    cdef Py_ssize_t i, last = min(first + CHUNK, job.costs.n)
    if job.costs.kind == SPARSE:
        for i in range(first, last):
            if not (list_sparse(job, i, row) and close_row(job, part, i, row, job.ceiling[i])):
                return -1
        return 16 * (job.costs.indptr[last] - job.costs.indptr[first])
    if job.costs.kind == MATRIX:
        return scan_blocks(<FromMatrix*>NULL, job, part, first)
    if job.costs.profile.ground != HALF_SQUARE:
        return scan_blocks(<FromMetric*>NULL, job, part, first)
    if job.costs.d == 2:
        return scan_blocks(<FromPlane*>NULL, job, part, first)
    if job.costs.d == 3:
        return scan_blocks(<FromSpace*>NULL, job, part, first)
    return scan_blocks(<FromPoints*>NULL, job, part, first)


cdef void merge_buffer(void* context, Py_ssize_t part) noexcept nogil:
    """Copy from the end, and shrink the buffer on the way, so that few pairs are held twice."""
    cdef const Merger* job = <const Merger*>context
    cdef Buffer* buffer = <Buffer*>&job.buffers[part]
    cdef Py_ssize_t stride = job.count * CHUNK, at = buffer.count, held = buffer.count, start, size
    cdef Py_ssize_t first = part * CHUNK + job.n // stride * stride
    while at:
        if first < job.n:
            start = job.indptr[first]
            size = job.indptr[min(first + CHUNK, job.n)] - start
            at -= size
            memcpy(job.indices + start, buffer.indices + at, size * sizeof(int32_t))
            if job.slack != NULL:
                memcpy(job.slack + start, buffer.slack + at, size * sizeof(double))
        if at and held - at > RELEASED:
            held = at
            resize(<void**>&buffer.indices, at * sizeof(int32_t))
            if job.slack != NULL:
                resize(<void**>&buffer.slack, at * sizeof(double))
        first -= stride


cdef tuple merge_buffers(const Scan* job, int parts, const int64_t[::1] indptr):
    """The stored pairs as CSR indices and slack; None for what was not stored."""
    cdef Py_ssize_t total = indptr[job.costs.n]
    cdef int part
    for part in range(parts):
        if job.buffers[part].overflowed or total > job.limit:
            return None, None
    indices = np.empty(total, dtype=np.int32)
    slack = np.empty(total) if job.with_slack else None
    cdef int32_t[::1] index_view = indices
    cdef double[::1] slack_view = slack
    cdef double* values = &slack_view[0] if job.with_slack and total else NULL
    cdef Merger merger
    if total:
        merger = Merger(job.buffers, parts, job.costs.n, &indptr[0], &index_view[0], values)
        with nogil:
            run_parts(merge_buffer, &merger, parts, parts)
    return indices, slack


cdef object open_scan(Scan* job, const Costs* costs, const double[::1] f, const double[::1] g,
                      int parts):
    """Set up a scan that only lists. Returns the arrays it points into; `free_buffers` ends it."""
    require(f.shape[0] == costs.n and g.shape[0] == costs.m)
    cdef double[::1] padded_g = pad(g, costs.padded, -INFINITY)
    cdef double[::1] bounds = fit_bounds(costs, g, parts)
    arrays = [padded_g, bounds]
    memset(job, 0, sizeof(Scan))
    job.costs, job.ceiling, job.g = costs, &f[0], &padded_g[0]
    job.bounds = NULL if bounds is None else &bounds[0]
    job.buffers = <Buffer*>calloc(parts, sizeof(Buffer))
    if job.buffers == NULL:
        raise MemoryError("out of memory while listing the support")
    return arrays


cdef void free_buffers(Buffer* buffers, int count) noexcept:
    cdef int part, r
    for part in range(count):
        for r in range(CHUNK):
            free(buffers[part].rows[r].gain)
            free(buffers[part].rows[r].weight)
            free(buffers[part].rows[r].column)
        free(buffers[part].indices)
        free(buffers[part].slack)
    free(buffers)


def support(Source source not None, const double[::1] f, const double[::1] g,
            const double[::1] u, const double[::1] v, target,
            Py_ssize_t limit, bint with_slack, int threads):
    """The fields of `qotkit._costs.Support`, which describes them.

    With None for `u`, `v` and `target`, the pairs are only listed, and all sums are 0.
    """
    cdef const Costs* costs = &source.costs
    cdef int parts = count_parts(costs, threads)
    cdef Py_ssize_t i
    cdef Scan job
    require(u is None or (u.shape[0] == costs.n and v is not None and v.shape[0] == costs.m))
    require(target is None or (u is not None and target.shape in ((costs.n,), (costs.n, 2))))
    cdef const double[::1] targets = None if target is None else target.ravel()
    results = np.zeros((4, costs.n))
    indptr = np.zeros(costs.n + 1, dtype=np.int64)
    cdef double[:, ::1] result_view = results, columns = np.zeros((parts, 2 * costs.m))
    cdef int64_t[::1] offsets = indptr
    _arrays = open_scan(&job, costs, f, g, parts)
    try:
        if u is not None:
            job.u, job.v = &u[0], &v[0]
        if target is not None:
            job.targets = Targets(&targets[0], target.ndim == 2)
        job.limit, job.with_slack = limit, with_slack
        job.results, job.counts, job.columns = &result_view[0, 0], &offsets[1], &columns[0, 0]
        run_chunks(scan_chunk, &job, parts, costs.n)
        for i in range(costs.n):
            offsets[i + 1] += offsets[i]
        indices, slack = merge_buffers(&job, parts, offsets)
    finally:
        free_buffers(job.buffers, parts)
    return (results[0], results[1], results[2], results[3], add_parts(columns, costs.m, 0, 2),
            add_parts(columns, costs.m, 1, 2), indptr, indices, slack)


def best(Source source not None, const double[::1] f, const double[::1] g, Py_ssize_t count,
         int threads):
    """Each row's `count` pairs of greatest gain among those of positive slack, in CSR form."""
    cdef const Costs* costs = &source.costs
    cdef int parts = count_parts(costs, threads)
    cdef Scan job
    require(count > 0)
    indptr = np.zeros(costs.n + 1, dtype=np.int64)
    cdef int64_t[::1] offsets = indptr
    _arrays = open_scan(&job, costs, f, g, parts)
    try:
        job.keep, job.with_slack, job.counts = min(count, costs.m), True, &offsets[1]
        job.limit = job.keep * costs.n
        run_chunks(scan_chunk, &job, parts, costs.n)
        np.cumsum(indptr, out=indptr)
        return indptr, *merge_buffers(&job, parts, offsets)
    finally:
        free_buffers(job.buffers, parts)


def place(Source source not None, const double[::1] f, const double[::1] g, const double[::1] p,
          const double[::1] q, const int64_t[::1] starts, const int64_t[::1] sizes, indices,
          double[::1] values, int threads):
    """Write each row that has its expected size to its start. Returns the rows' true sizes."""
    cdef const Costs* costs = &source.costs
    cdef int parts = count_parts(costs, threads)
    cdef Py_ssize_t i
    cdef Scan job
    cdef Slots slots
    require(p.shape[0] == starts.shape[0] == sizes.shape[0] == costs.n and q.shape[0] == costs.m)
    require(len(indices) == values.shape[0] > 0)
    for i in range(costs.n):
        require(0 <= starts[i] <= starts[i] + sizes[i] <= values.shape[0])
    cdef int32_t[::1] narrow = indices if indices.itemsize == 4 else None
    cdef int64_t[::1] wide = indices if narrow is None else None
    slots.p, slots.q, slots.starts, slots.sizes = &p[0], &q[0], &starts[0], &sizes[0]
    slots.indices = NULL if narrow is None else &narrow[0]
    slots.wide_indices = NULL if wide is None else &wide[0]
    slots.values = &values[0]
    counts = np.empty(costs.n, dtype=np.int64)
    cdef int64_t[::1] count_view = counts
    _arrays = open_scan(&job, costs, f, g, parts)
    try:
        job.slots, job.counts = &slots, &count_view[0]
        run_chunks(scan_chunk, &job, parts, costs.n)
    finally:
        free_buffers(job.buffers, parts)
    return counts
