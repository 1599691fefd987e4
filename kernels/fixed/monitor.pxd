"""What a run notes as it goes: a batch's verdict statistics, a single trajectory's values."""

from libc.math cimport NAN

from run cimport (BEND, BLOCK, CURVATURE, GAP, GAP_ROUNDING, GAP_ROW, HIGH, LOW, PEAK_STEPS, PEAKS,
                  ROUGH, RUNNING, STATISTICS, STRIDE, SUMS, TOO_LARGE, UNDEFINED, VERY_ROUGH,
                  WINDOWS, Run)
from simd cimport (GROUP, LANES, any_less, greater, if_less, lane, lane_abs, lane_of, lesser, vec,
                   vec_abs, vec_any_less, vec_if_less, vec_max, vec_min, vec_of)
from tiles cimport is_spare, tile_of

cdef extern from *:
    const double RIPPLE "1e-6"  # of the sharpest recent bend: a flatter top is no peak


cdef inline double place_among(const Run* run, Py_ssize_t step, int parts) noexcept nogil:
    """Where the block that ends at `step` lies, in so many equal parts of the run."""
    return (step // BLOCK - 0.5) * parts / (run.n_steps // BLOCK)


cdef inline void gather_statistics(Run* run) noexcept nogil:
    """Adds the finished block to its window.

    Second differences remove the slow drift. The taper keeps their sum from depending on where
    in a period the window ends.
    """
    cdef Py_ssize_t stride = run.model.n_states * GROUP, c
    cdef double position = place_among(run, run.step, WINDOWS)
    cdef int window = <int>position, j
    cdef double taper = (position - window) * (1 - position + window)
    cdef lane* sample = <lane*>run.sample
    cdef lane* noted
    cdef const lane* earlier
    cdef const lane* tile
    cdef lane y, low, high, slope, last, last_slope, bend, bends, sharpest, least_bend, peak
    cdef lane zero = lane_of(0)
    taper = 30 * taper * taper  # with mean 1
    for c in range(run.n_own * GROUP):
        if is_spare(run, c):
            continue
        noted = <lane*>run.statistics + window * STATISTICS * stride + c
        tile = <lane*>tile_of(run, c)
        low, high = noted[LOW * stride], noted[HIGH * stride]
        for j in range(BLOCK):
            y = tile[SUMS + j]
            low, high = lesser(y, low), greater(y, high)
        noted[LOW * stride], noted[HIGH * stride] = low, high
        (<lane*>run.low)[c] = lesser(low, (<lane*>run.low)[c])
        (<lane*>run.high)[c] = greater(high, (<lane*>run.high)[c])
        last, last_slope, bends, peak = sample[c], sample[stride + c], zero, zero
        sharpest = noted[BEND * stride]
        earlier = noted - STATISTICS * stride if window else noted
        least_bend = RIPPLE * greater(earlier[BEND * stride], sharpest)
        for j in range(1, 1 + BLOCK // STRIDE):
            y = tile[SUMS + j * STRIDE - 1]
            slope = y - last
            bend = slope - last_slope
            bends, sharpest = bends + bend * bend, greater(lane_abs(bend), sharpest)
            peak = if_less(zero, lesser(lesser(last_slope, -slope), -bend - least_bend),
                           lane_of(run.step + j * STRIDE), peak)
            last, last_slope = y, slope
        sample[c], sample[stride + c] = last, last_slope
        noted[CURVATURE * stride] = noted[CURVATURE * stride] + taper * bends
        noted[BEND * stride] = sharpest
        noted[GAP * stride] = greater(lane_abs(tile[GAP_ROW]), noted[GAP * stride])
        noted[PEAKS * stride] = noted[PEAKS * stride] + if_less(zero, peak, lane_of(1), zero)
        noted[PEAK_STEPS * stride] = noted[PEAK_STEPS * stride] + peak


cdef inline void end_cell(Run* run, Py_ssize_t cell) noexcept nogil:
    """From here on the cell is NaN, which the statistics ignore."""
    cdef Py_ssize_t i, c
    cdef bint too_large = False
    for i in range(run.n_own):
        c = i * LANES + cell
        too_large |= max(run.high[c], -run.low[c]) >= run.bound[c]
        run.corrector.initial[c] = NAN
    if run.ending[cell] == <int>RUNNING:
        run.ending[cell] = <int>(TOO_LARGE if too_large else UNDEFINED)
    run.ended_at[cell] = run.step


cdef inline bint end_cells(Run* run) noexcept nogil:
    """Ends the cells that have left their bounds. True once all have ended."""
    cdef const lane* y = <lane*>run.model.machine.registers
    cdef lane lost[GROUP]
    cdef lane zero = lane_of(0), one = lane_of(1)
    cdef Py_ssize_t i, cell
    cdef int g
    cdef bint news = False, running = False
    for g in range(GROUP):
        lost[g] = zero
        for i in range(run.n_own):
            lost[g] = if_less(lane_abs(y[i * GROUP + g]), (<lane*>run.bound)[i * GROUP + g],
                              lost[g], one)
        news |= not is_spare(run, g) and any_less((<lane*>run.ended_at)[g], lost[g])
    if not news:
        return False
    for cell in range(run.n_lanes):
        if run.ended_at[cell] < (<double*>lost)[cell]:
            end_cell(run, cell)
        running |= run.ended_at[cell] == 0
    return not running


cdef inline bint write_state(Run* run, Py_ssize_t count) noexcept nogil:
    """True if the run has ended, or predictor and corrector differ enough to need a look."""
    cdef const double* states = run.model.machine.registers
    cdef double* out = run.out + run.step - run.out_origin
    cdef vec* low = <vec*>run.low
    cdef vec* high = <vec*>run.high
    cdef vec y, zero = vec_of(0)
    cdef Py_ssize_t i, v
    # Before `watch_from` some roughness is expected, as at the start, where y moves like t^order.
    cdef double allowed = ROUGH if run.step >= min(run.watch_from, run.n_steps) else VERY_ROUGH
    cdef bint rough = False, lost = False
    for i in range(run.used):
        out[i * run.out_stride] = states[i]
    for v in range(count):
        y = (<vec*>states)[v]
        low[v], high[v] = vec_min(y, low[v]), vec_max(y, high[v])
        rough |= vec_any_less(allowed * (high[v] - low[v]) + GAP_ROUNDING * vec_abs(y),
                              vec_abs(tile_of(run, v)[GAP_ROW]))
        lost |= vec_any_less(zero, vec_if_less(vec_abs(y), (<vec*>run.bound)[v], zero, vec_of(1)))
    if lost:
        end_cell(run, 0)
    run.rough = rough
    return lost or rough
