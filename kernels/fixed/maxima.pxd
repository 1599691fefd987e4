"""Each state's latest local maxima: the tops of the parabolas through three steps."""

from run cimport BLOCK, SUMS, Maxima, Run
from simd cimport GROUP, LANES, WIDTH, any_less, if_less, lane, lane_abs, lane_of, lesser
from tiles cimport is_spare, tile_of

cdef extern from *:
    const double FLAT_TOP "1e-14"  # of the state: a top that bends less is rounding


cdef inline void keep_maxima(Maxima* maxima, Py_ssize_t vector, const double* heights,
                             const double* is_top) noexcept nogil:
    cdef Py_ssize_t state = vector // GROUP, first = vector % GROUP * WIDTH, k, slot
    cdef double* count = maxima.count + vector * WIDTH
    for k in range(WIDTH):
        if is_top[k] > 0:
            slot = state * maxima.capacity + <Py_ssize_t>count[k] % maxima.capacity
            maxima.values[slot * LANES + first + k] = heights[k]
            count[k] += 1


cdef inline void gather_maxima(Run* run) noexcept nogil:
    """At most one a block. A step that lets two in is far too long."""
    cdef Py_ssize_t c
    cdef lane* before
    cdef const lane* y
    cdef lane last, slope, last_slope, turn, top, rise, fall, is_top, zero = lane_of(0)
    cdef int j
    for c in range(run.n_own * GROUP):
        if is_spare(run, c):
            continue
        before, y = <lane*>run.maxima.before + c + c // GROUP * GROUP, <lane*>tile_of(run, c) + SUMS
        last = before[GROUP]
        last_slope = last - before[0]
        top = rise = fall = zero
        for j in range(BLOCK):
            slope = y[j] - last
            turn = if_less(zero, slope, zero, last_slope)  # positive at a top
            top, rise = if_less(zero, turn, last, top), if_less(zero, turn, last_slope, rise)
            fall = if_less(zero, turn, slope, fall)
            last, last_slope = y[j], slope
        before[0], before[GROUP] = y[BLOCK - 2], last
        is_top = lesser(rise, rise - fall - FLAT_TOP * lane_abs(top))
        if any_less(zero, is_top):
            top = top + (rise + fall) * ((rise + fall) / (8 * (rise - fall)))
            keep_maxima(&run.maxima, c, <double*>&top, <double*>&is_top)
