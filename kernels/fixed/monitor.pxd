"""Ends the cells that have left their bounds, and writes out a single trajectory."""

from libc.math cimport NAN

from run cimport (EARLY_SUSPECT_GAP, GAP_ROUNDING, GAP_ROW, RUNNING, SUSPECT_GAP, TOO_LARGE,
                  UNDEFINED, Run)
from simd cimport (GROUP, LANES, any_less, if_less, lane, lane_abs, lane_of, vec, vec_abs,
                   vec_any_less, vec_if_less, vec_max, vec_min, vec_of)
from tiles cimport is_spare, tile_of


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
    # Before `watch_from` a larger gap is expected, as at the start, where y moves like t^order.
    cdef bint is_early = run.step < min(run.watch_from, run.n_steps)
    cdef double allowed = EARLY_SUSPECT_GAP if is_early else SUSPECT_GAP
    cdef bint is_suspect = False, lost = False
    for i in range(run.used):
        out[i * run.out_stride] = states[i]
    for v in range(count):
        y = (<vec*>states)[v]
        low[v], high[v] = vec_min(y, low[v]), vec_max(y, high[v])
        is_suspect |= vec_any_less(allowed * (high[v] - low[v]) + GAP_ROUNDING * vec_abs(y),
                                   vec_abs(tile_of(run, v)[GAP_ROW]))
        lost |= vec_any_less(zero, vec_if_less(vec_abs(y), (<vec*>run.bound)[v], zero, vec_of(1)))
    if lost:
        end_cell(run, 0)
    run.is_suspect = is_suspect
    return lost or is_suspect
