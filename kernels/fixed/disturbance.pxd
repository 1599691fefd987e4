"""Follows the size of a disturbance, and keeps it within floating point.

To rescale it is to rescale all that it remembers. The factors are powers of two, which is exact.
"""

from libc.math cimport NAN, fabs, frexp, isfinite, ldexp, log

from run cimport BLOCK, STRETCHES, SUMS, TILE_ROWS, Disturbance, Memory, Run
from simd cimport GROUP, LANES, WIDTH, any_less, greater, if_less, lane, lane_abs, lane_of
from tiles cimport in_tile, is_spare, lane_in_tile

cdef extern from *:
    const double FAR_FROM_ONE "1e20"


cdef inline int stretch_at(const Run* run, Py_ssize_t step) noexcept nogil:
    """That of the block which ends at `step`."""
    return <int>((step // BLOCK - 0.5) * STRETCHES / (run.n_steps // BLOCK))


cdef inline void scale_memory(Run* run, Py_ssize_t c, double factor) noexcept nogil:
    """A mode without weight, as at order 1 beside lower orders, would outgrow floating point."""
    cdef Memory* memory = &run.corrector
    cdef Py_ssize_t k, first = c // WIDTH * memory.n_modes
    cdef const double* rates = memory.rates + c % run.period // WIDTH * memory.n_modes * 2 * WIDTH
    memory.initial[c] *= factor
    for k in range(memory.n_modes):
        memory.modes[(first + k) * WIDTH + c % WIDTH] *= (
            factor if rates[(2 * k + 1) * WIDTH + c % WIDTH] else 0)


cdef inline void scale_state(Run* run, Py_ssize_t state, Py_ssize_t cell,
                             double factor) noexcept nogil:
    cdef Py_ssize_t c = state * LANES + cell, k, slot
    run.model.machine.registers[c] *= factor
    for k in range(TILE_ROWS):
        in_tile(run, c, k)[0] *= factor
    scale_memory(run, c, factor)
    for k in range(run.model.n_terms):
        if run.model.term_state[k] == state:
            for slot in range(run.ring.depth):
                run.ring.newer[(slot * run.model.n_terms + k) * LANES + cell] *= factor
    for k in range(run.ring.n_rows):
        if run.ring.row_state[k] == state:
            for slot in range(k * run.ring.size, (k + 1) * run.ring.size):
                run.ring.values[slot * LANES + cell] *= factor


cdef inline void note_size(Disturbance* it, Py_ssize_t cell, int stretch) noexcept nogil:
    cdef double* noted = it.sizes + stretch * LANES + cell
    noted[0] = max(noted[0], log(it.unnoted[cell]) + it.shrunk[cell])
    it.unnoted[cell] = 0


cdef inline void rescale(Run* run, Py_ssize_t cell, int stretch) noexcept nogil:
    """A state without weight is dropped, or it could outgrow the others."""
    cdef Disturbance* it = &run.disturbance
    cdef Py_ssize_t state
    cdef int power
    frexp(it.largest[cell], &power)
    cdef double factor = ldexp(1, -power)
    note_size(it, cell, stretch)
    it.shrunk[cell] -= log(factor)
    for state in range(run.n_own, run.model.n_states):
        scale_state(run, state, cell,
                    factor if it.weight[(state - run.n_own) * LANES + cell] else 0)


cdef inline void end_stretch(Run* run, Py_ssize_t cell, int stretch) noexcept nogil:
    cdef Disturbance* it = &run.disturbance
    cdef Py_ssize_t state
    cdef double size = 0, bend = 0, weight, first, middle, last
    note_size(it, cell, stretch)
    for state in range(run.n_own, run.model.n_states):
        weight = it.weight[(state - run.n_own) * LANES + cell]
        first = in_tile(run, state * LANES + cell, SUMS + BLOCK - 3)[0]
        middle = in_tile(run, state * LANES + cell, SUMS + BLOCK - 2)[0]
        last = in_tile(run, state * LANES + cell, SUMS + BLOCK - 1)[0]
        if weight:
            size += weight * (fabs(first) + fabs(middle) + fabs(last)) / 3
            bend += weight * fabs(first - 2 * middle + last)
    it.bends[stretch * LANES + cell] = bend / size if size else 0
    if not isfinite(size):
        it.sizes[stretch * LANES + cell] = NAN


cdef inline void follow_disturbance(Run* run) noexcept nogil:
    """A small one is raised only once all that a delay can still read is small."""
    cdef Disturbance* it = &run.disturbance
    cdef int stretch = stretch_at(run, run.step), g
    cdef Py_ssize_t state, cell
    cdef lane size, largest, is_due, zero = lane_of(0), one = lane_of(1), now = lane_of(run.step)
    cdef lane is_far[GROUP]
    cdef const lane* v
    for g in range(GROUP):
        if is_spare(run, g):
            continue
        size = zero
        for state in range(run.n_own, run.model.n_states):
            v = lane_in_tile(run, state, g, SUMS)
            size = greater((<lane*>it.weight)[(state - run.n_own) * GROUP + g]
                           * greater(lane_abs(v[BLOCK // 2 - 1]), lane_abs(v[BLOCK - 1])), size)
        (<lane*>it.unnoted)[g] = greater(size, (<lane*>it.unnoted)[g])
        (<lane*>it.largest)[g] = largest = greater(size, (<lane*>it.largest)[g])
        is_due = if_less((<lane*>it.since)[g] + (<lane*>it.reach)[g], now, one, zero)
        is_far[g] = if_less(lane_of(FAR_FROM_ONE), largest, one,
                            if_less(FAR_FROM_ONE * largest, one, is_due, zero))
        is_far[g] = if_less(zero, largest, is_far[g], zero)
        if any_less(zero, is_far[g]):
            for cell in range(g * WIDTH, (g + 1) * WIDTH):
                if (<double*>is_far)[cell]:
                    rescale(run, cell, stretch)
        is_due = greater(is_due, is_far[g])
        (<lane*>it.largest)[g] = if_less(zero, is_due, zero, largest)
        (<lane*>it.since)[g] = if_less(zero, is_due, now, (<lane*>it.since)[g])
    if stretch_at(run, run.step + BLOCK) > stretch:
        for cell in range(run.n_lanes):
            end_stretch(run, cell, stretch)
