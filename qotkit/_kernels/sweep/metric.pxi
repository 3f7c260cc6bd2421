# The step from a sum over coordinates to the cost of a named metric: factor * distance ** power.

cdef enum Ground:
    HALF_SQUARE  # the default cost, which takes no step
    EUCLIDEAN  # from the sum of squares
    CITYBLOCK  # from the sum of magnitudes
    ARC  # from the sum of squares, which is that of a chord of the unit sphere

GROUNDS = {"euclidean": EUCLIDEAN, "cityblock": CITYBLOCK, "arc": ARC}

cdef enum:
    MULTIPLIED = 16  # whole powers up to this are products; others call pow in each lane

cdef double LONGEST_CHORD = 1.99  # a tangent to the arc at a longer one is too steep to prune

cdef struct Profile:
    Ground ground
    double power, factor


cdef inline vec raised(vec base, double power) noexcept nogil:
    cdef double lanes[WIDTH]
    cdef vec result = splat(1)
    cdef int k
    if power <= MULTIPLIED and power == <int>power:
        for k in range(<int>power):
            result = mul(result, base)
        return result
    store(lanes, base)
    for k in range(WIDTH):
        lanes[k] = pow(lanes[k], power)
    return load(lanes)


cdef inline vec accumulate(Ground ground, vec total, vec gap) noexcept nogil:
    if ground == CITYBLOCK:
        return add(total, magnitude(gap))
    return add_product(total, gap, gap)


cdef void take_step(const Profile* profile, vec* totals, int count) noexcept nogil:
    """Replace sums over coordinates by distance ** power."""
    cdef int r
    if profile.ground != CITYBLOCK:
        for r in range(count):
            totals[r] = root(totals[r])
    if profile.ground == ARC:
        for r in range(count):
            totals[r] = arc(totals[r])
    if profile.power != 1:
        for r in range(count):
            totals[r] = raised(totals[r], profile.power)


cdef inline vec square_within(Ground ground, vec distance) noexcept nogil:
    """At least the sum of squares of any pair within a distance."""
    cdef vec square, series
    if ground != ARC:
        return mul(distance, distance)
    # The series of 2 - 2 cos t, cut after a positive term.
    square = smaller(mul(distance, distance), splat(10))
    series = add_product(splat(-1 / 20160.0), square, splat(1 / 1814400.0))
    series = add_product(splat(1 / 360.0), square, series)
    series = add_product(splat(-1 / 12.0), square, series)
    return add_product(square, mul(square, square), series)


cdef inline vec tangent(Dimension* _tag, const Profile* profile, Py_ssize_t d, vec* gap,
                        vec* slope) noexcept nogil:
    """A plane below the cost, which is convex: C(x, c + z) >= result - gap . z.

    `gap` comes as x - c. None of its new entries is larger than `slope`.
    """
    cdef Py_ssize_t k
    cdef vec length = splat(0), zero = splat(0), touch, distance, rate = splat(1), lower
    for k in range(d):
        length = accumulate(profile.ground, length, gap[k])
    if profile.ground != CITYBLOCK:
        length = root(length)
    touch = distance = length
    if profile.ground == ARC:
        touch = smaller(length, splat(LONGEST_CHORD))
        distance = arc(touch)
        rate = divide(rate, root(add_product(rate, mul(touch, splat(-0.25)), touch)))
    lower = splat(profile.factor)
    if profile.power != 1:
        lower = mul(raised(distance, profile.power - 1), lower)
    slope[0] = mul(mul(lower, rate), splat(profile.power))
    if profile.ground == CITYBLOCK:
        for k in range(d):
            gap[k] = sub(if_above(gap[k], zero, slope[0]), if_above(zero, gap[k], slope[0]))
    else:
        # Below this length the squares have lost digits, and a flat plane will do.
        rate = if_above(length, splat(1e-140), divide(slope[0], length))
        for k in range(d):
            gap[k] = mul(gap[k], rate)
    return add_product(mul(lower, distance), slope[0], sub(length, touch))
