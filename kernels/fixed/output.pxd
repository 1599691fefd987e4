"""A batch's states at given times: linear between steps, or cubic if the method is."""

from interpolation cimport lagrange_weight
from run cimport ADAMS4, BLOCK, CUBIC, SUMS, Output, Run
from simd cimport GROUP, LANES, lane
from tiles cimport in_tile, tile_of


cdef inline double at_step(const Run* run, Py_ssize_t c, Py_ssize_t row) noexcept nogil:
    """So many steps after the end of the block before."""
    if row > 0:
        return in_tile(run, c, SUMS + row - 1)[0]
    return run.output.before[-row * run.channels + c]


cdef inline double linear_at(const Run* run, Py_ssize_t c, Py_ssize_t row,
                             double share) noexcept nogil:
    cdef double earlier = at_step(run, c, row)
    return earlier + share * (at_step(run, c, row + 1) - earlier) if share else earlier


cdef inline double cubic_at(const Run* run, Py_ssize_t c, Py_ssize_t first, Py_ssize_t row,
                            double share) noexcept nogil:
    """Through the next step and the three before it, or through the first four."""
    cdef Py_ssize_t oldest = max(row + 2 - CUBIC, -first), count = min(run.step + 1, CUBIC), k
    cdef double total = 0
    for k in range(count):
        total += lagrange_weight(row - oldest + share, k, count) * at_step(run, c, oldest + k)
    return total


cdef inline void gather_output(Run* run) noexcept nogil:
    """After a block, or after the last step."""
    cdef Output* it = &run.output
    cdef Py_ssize_t first = (run.step - 1) // BLOCK * BLOCK, cell, state, k, row, c
    cdef const double* places
    cdef double* out
    cdef double share
    for cell in range(run.n_lanes):
        places, k = it.places + cell * it.stride, <Py_ssize_t>it.taken[cell]
        out = it.values + cell * run.n_own * it.count
        while k < it.count and places[k] <= run.step:
            row = <Py_ssize_t>places[k] - first
            share = places[k] - (first + row)
            for state in range(run.n_own):
                c = state * LANES + cell
                out[state * it.count + k] = (
                    cubic_at(run, c, first, row, share) if share and run.method == ADAMS4
                    else linear_at(run, c, row, share))
            k += 1
        it.taken[cell] = k
    for k in range(CUBIC - 1 if run.method == ADAMS4 else 1):
        for c in range(run.n_own * GROUP):
            (<lane*>(it.before + k * run.channels))[c] = (
                <lane*>tile_of(run, c))[SUMS + BLOCK - 1 - k]
