"""Each vector of channels keeps its working values together, in rows at fixed offsets."""

from run cimport BLOCK, TILE_ROWS, Run
from simd cimport GROUP, LANES, WIDTH, lane, vec


cdef inline Py_ssize_t count_vectors(const Run* run) noexcept nogil:
    return (<size_t>run.used + WIDTH - 1) // WIDTH


cdef inline bint is_spare(const Run* run, size_t vector) noexcept nogil:
    return LANES > 1 and <Py_ssize_t>(vector % GROUP * WIDTH) >= run.n_lanes


cdef inline vec* tile_of(const Run* run, Py_ssize_t vector) noexcept nogil:
    return <vec*>run.tiles + vector * TILE_ROWS


cdef inline double* in_tile(const Run* run, size_t channel, Py_ssize_t row) noexcept nogil:
    return <double*>(tile_of(run, channel // WIDTH) + row) + channel % WIDTH


cdef inline lane* lane_in_tile(const Run* run, size_t state, size_t g,
                               Py_ssize_t row) noexcept nogil:
    return <lane*>in_tile(run, state * LANES + g * (LANES // GROUP), row)


cdef inline const double* own_weight_of(const Run* run, size_t channel) noexcept nogil:
    """That of the new step's f."""
    cdef size_t c = channel if run.period > LANES else channel % LANES
    return run.corrector.near + c // WIDTH * BLOCK * WIDTH + c % WIDTH
