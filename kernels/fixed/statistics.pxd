"""What a batch notes of each block: extremes, bending, peaks, and how well the step follows."""

from libc.math cimport INFINITY, NAN

from run cimport (ADAMS4, BLOCK, CREST, CREST_STEP, CUBIC, CURRENT_F, CURVATURE, EXPLICIT, GAP,
                  GAP_ROW, HIGH, IMPLICIT, LAST_SAMPLE, LAST_SLOPE, LAST_STEPS, LOW, PEAK_STEPS,
                  PEAKS, PROMINENCE, RELATIVE_GAP, STATISTICS, STRIDE, SUMS, TROUGH, WINDOWS,
                  Maxima, Method, Run)
from simd cimport GROUP, LANES, WIDTH, any_less, greater, if_less, lane, lane_abs, lane_of, lesser
from tiles cimport is_spare, own_weight_of, tile_of

cdef extern from *:
    const double PEAK_SHARE "0.5"  # of the swing, by which a peak rises and falls
    const double FLAT_TOP "1e-14"  # of the state: a top that bends less is rounding
    const double FLUSHED "1e-290"


cdef inline lane height(const lane* near) noexcept nogil:
    """Of the quartic through five steps, at the vertex of the parabola through the middle three;
    NaN unless that lies within half a step."""
    cdef lane odd = 0.5 * (near[3] - near[1]), even = near[1] + near[3] - 2 * near[2]
    cdef lane third = (1 / 12.0) * (near[4] - near[0] - 4 * odd)
    cdef lane fourth = (1 / 24.0) * (near[0] + near[4] - 2 * near[2] - 4 * even)
    cdef lane x = -odd / even
    return if_less(lane_abs(x), lane_of(0.5 + FLAT_TOP),
                   near[2] + x * (odd + 0.5 * x * even + (x * x - 1) * (third + x * fourth)),
                   lane_of(NAN))


cdef inline lane outer(lane a, lane b, bint is_top) noexcept nogil:
    return greater(a, b) if is_top else lesser(a, b)


cdef inline void keep_outer_half(const lane* y, lane* kept, int half, bint is_top) noexcept nogil:
    """Of y[2 : 2 + 2 half], the half that holds the extreme, with two steps on either side."""
    cdef lane early = y[2], late = y[2 + half]
    cdef int j
    for j in range(1, half):
        early, late = outer(y[2 + j], early, is_top), outer(y[2 + half + j], late, is_top)
    for j in range(half + 4):
        kept[j] = (if_less(early, late, y[half + j], y[j]) if is_top
                   else if_less(late, early, y[half + j], y[j]))


cdef inline lane refined_extreme(const lane* y, bint is_top) noexcept nogil:
    """Around the highest or the lowest of y[2 : 2 + BLOCK]."""
    cdef lane near[BLOCK]
    keep_outer_half(y, near, 4, is_top)
    keep_outer_half(near, near, 2, is_top)
    keep_outer_half(near, near, 1, is_top)
    return height(near)


cdef inline lane last_top(const lane* y) noexcept nogil:
    """The height of the last local maximum among y[2 : 2 + BLOCK], or NaN."""
    cdef lane near[5]
    cdef int j, k
    for k in range(5):
        near[k] = lane_of(NAN)
    for j in range(BLOCK):
        for k in range(5):
            near[k] = if_less(y[j + 2], greater(y[j + 1], y[j + 3]), near[k], y[j + k])
    return if_less(near[1] + near[3], 2 * near[2] - FLAT_TOP * lane_abs(near[2]), height(near),
                   lane_of(NAN))


cdef inline void keep_maxima(Maxima* maxima, Py_ssize_t vector, lane tops) noexcept nogil:
    """At most one a block. A step that lets two in is far too long."""
    cdef Py_ssize_t state = vector // GROUP, first = vector % GROUP * WIDTH, k, slot
    cdef const double* heights = <double*>&tops
    cdef double* count = maxima.count + vector * WIDTH
    for k in range(WIDTH):
        if heights[k] == heights[k]:
            slot = state * maxima.capacity + <Py_ssize_t>count[k] % maxima.capacity
            maxima.values[slot * LANES + first + k] = heights[k]
            count[k] += 1


cdef inline lane prominence(const lane* noted, Py_ssize_t stride, int window) noexcept nogil:
    """From the swing of the window before, less the fall that is to be expected."""
    if window < 2:
        return lane_of(0)
    cdef const lane* last = noted - STATISTICS * stride
    cdef const lane* earlier = last - STATISTICS * stride
    cdef lane swing = last[HIGH * stride] - last[LOW * stride]
    cdef lane kept = lesser(swing / (earlier[HIGH * stride] - earlier[LOW * stride]), lane_of(1))
    return PEAK_SHARE * swing * kept * kept


cdef inline void note_waves(const lane* y, lane low, Py_ssize_t first, int apart,
                            const double* taper, lane* noted, lane* carried,
                            Py_ssize_t stride) noexcept nogil:
    """From samples that lie so many steps `apart`, after the step `first`.

    Second differences remove the slow drift. The taper keeps their sum from depending on where in a
    period the window ends. A top is a peak once it has risen and fallen by the prominence, so a
    ripple is none.
    """
    cdef lane zero = lane_of(0), none = lane_of(-INFINITY), bends = zero, top = none
    cdef lane last = carried[LAST_SAMPLE * stride], last_slope = carried[LAST_SLOPE * stride]
    cdef lane slope, turn, rise = zero, fall = zero, at = zero
    cdef int j
    for j in range(BLOCK // apart):
        slope = y[(j + 1) * apart - 1] - last
        bends = bends + taper[j] * (slope - last_slope) * (slope - last_slope)
        turn = if_less(zero, slope, zero, last_slope)  # positive at a top
        top, at = if_less(zero, turn, last, top), if_less(zero, turn, lane_of(j), at)
        rise, fall = if_less(zero, turn, last_slope, rise), if_less(zero, turn, slope, fall)
        last, last_slope = y[(j + 1) * apart - 1], slope
    carried[LAST_SAMPLE * stride], carried[LAST_SLOPE * stride] = last, last_slope
    noted[CURVATURE * stride] = noted[CURVATURE * stride] + bends

    cdef lane depth = carried[PROMINENCE * stride], trough = carried[TROUGH * stride]
    cdef lane crest = carried[CREST * stride], to_beat = greater(trough + depth, crest)
    cdef lane after = if_less(to_beat, top, last, low) + depth
    at = lane_of(first) + lane_of(apart) * (at + 0.5 * (rise + fall) / (rise - fall))
    at = if_less(to_beat, top, at, carried[CREST_STEP * stride])
    carried[CREST_STEP * stride] = at  # not read back: a load after a masked store stalls
    crest = if_less(to_beat, top, top, crest)
    noted[PEAKS * stride] = noted[PEAKS * stride] + if_less(after, crest, lane_of(1), zero)
    noted[PEAK_STEPS * stride] = noted[PEAK_STEPS * stride] + if_less(after, crest, at, zero)
    carried[TROUGH * stride] = if_less(after, crest, low, lesser(low, trough))
    carried[CREST * stride] = if_less(after, crest, none, crest)


cdef inline lane largest_gap(const Run* run, Py_ssize_t c, const lane* y,
                             Method method) noexcept nogil:
    """Between a step and its prediction. Only the block's last gap is kept, so the long cubic steps
    get the others from f, and the implicit ones, which have no predictor, from y."""
    cdef const lane* tile = <lane*>tile_of(run, c)
    cdef const lane* f
    cdef lane largest = lane_of(0)
    cdef int j
    if method == IMPLICIT:
        for j in range(1, BLOCK + 1):
            largest = greater(lane_abs(y[j + 3] - y[j] - 3 * (y[j + 2] - y[j + 1])), largest)
        return 0.5 * largest
    if method == ADAMS4:
        for j in range(1, BLOCK // 2):
            f = tile + CURRENT_F + 2 * j - 5
            largest = greater(lane_abs(f[0] + f[4] + 6 * f[2] - 4 * (f[1] + f[3])), largest)
        largest = largest * (<lane*>own_weight_of(run, c * WIDTH))[0]
    return greater(lane_abs(tile[GAP_ROW]), largest)


cdef inline void note_block(Run* run, Method method, bint joins_blocks) noexcept nogil:
    cdef Py_ssize_t stride = run.model.n_states * GROUP, first = run.step - BLOCK, c
    cdef double per_step = WINDOWS / <double>(run.n_steps & -BLOCK)
    cdef double position = (first + BLOCK // 2) * per_step, place
    cdef int window = <int>position, apart = STRIDE // 2 if method == ADAMS4 else STRIDE, j
    cdef bint is_new = first and <int>((first - BLOCK // 2) * per_step) < window
    cdef double taper[BLOCK]
    cdef lane* noted
    cdef lane* carried
    cdef const lane* block
    cdef lane y[CUBIC + BLOCK]  # the block, after the end of the one before
    cdef lane low, high, gap, top
    for j in range(BLOCK // apart):
        place = (first + (j + 0.5) * apart) * per_step - window
        place *= 1 - place
        taper[j] = 30 * place * place  # with mean 1
    for c in range(run.n_own * GROUP):
        if is_spare(run, c):
            continue
        noted = <lane*>run.statistics + window * STATISTICS * stride + c
        carried = <lane*>run.carried + c
        block = <lane*>tile_of(run, c)
        block = block + SUMS if c < run.n_integrated * GROUP else block + CURRENT_F
        for j in range(BLOCK):
            y[CUBIC + j] = block[j]
        for j in range(CUBIC if joins_blocks else 0):
            y[j] = carried[(LAST_STEPS + j) * stride]
            carried[(LAST_STEPS + j) * stride] = y[BLOCK + j]
        low, high = lane_of(INFINITY), lane_of(-INFINITY)
        for j in range(CUBIC, CUBIC + BLOCK):
            low, high = lesser(y[j], low), greater(y[j], high)
        (<lane*>run.low)[c] = lesser(low, (<lane*>run.low)[c])
        (<lane*>run.high)[c] = greater(high, (<lane*>run.high)[c])
        if is_new:
            carried[PROMINENCE * stride] = prominence(noted, stride, window)
        note_waves(y + CUBIC, low, first, apart, taper, noted, carried, stride)
        gap = largest_gap(run, c, y, method)
        noted[GAP * stride] = greater(gap, noted[GAP * stride])
        if 2 * window >= WINDOWS:  # it is only for the final motion
            noted[RELATIVE_GAP * stride] = noted[RELATIVE_GAP * stride] + gap / (
                greater(high, -low) + FLUSHED)
        if joins_blocks and run.maxima.capacity:
            top = last_top(y)
            if any_less(lane_of(-INFINITY), top):
                keep_maxima(&run.maxima, c, top)
        if joins_blocks and run.refines and first:  # the start has a corner
            low = lesser(refined_extreme(y, False), low)
            high = greater(refined_extreme(y, True), high)
        noted[LOW * stride] = lesser(low, noted[LOW * stride])
        noted[HIGH * stride] = greater(high, noted[HIGH * stride])


cdef inline void gather_statistics(Run* run) noexcept nogil:
    """Adds the finished block to its window. As constants, the choices cost nothing."""
    if run.method == ADAMS4:
        note_block(run, ADAMS4, True)
    elif run.method == IMPLICIT:
        note_block(run, IMPLICIT, True)
    elif run.refines or run.maxima.capacity:
        note_block(run, EXPLICIT, True)
    else:
        note_block(run, EXPLICIT, False)
