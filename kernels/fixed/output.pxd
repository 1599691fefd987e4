"""A batch's states at given times, linear between steps."""

from run cimport BLOCK, SUMS, Output, Run
from simd cimport GROUP, LANES, lane
from tiles cimport in_tile, tile_of


cdef inline void gather_output(Run* run) noexcept nogil:
    """After a block, or after the last step."""
    cdef Output* it = &run.output
    cdef Py_ssize_t first = (run.step - 1) // BLOCK * BLOCK, cell, state, k, row, c
    cdef const double* places
    cdef double* out
    cdef double share, earlier
    for cell in range(run.n_lanes):
        places, k = it.places + cell * it.stride, <Py_ssize_t>it.taken[cell]
        out = it.values + cell * run.n_own * it.count
        while k < it.count and places[k] <= run.step:
            row = <Py_ssize_t>places[k] - first
            share = places[k] - (first + row)
            for state in range(run.n_own):
                c = state * LANES + cell
                earlier = in_tile(run, c, SUMS + row - 1)[0] if row else it.before[c]
                out[state * it.count + k] = (
                    earlier + share * (in_tile(run, c, SUMS + row)[0] - earlier) if share
                    else earlier)
            k += 1
        it.taken[cell] = k
    for c in range(run.n_own * GROUP):
        (<lane*>it.before)[c] = (<lane*>tile_of(run, c))[SUMS + BLOCK - 1]
