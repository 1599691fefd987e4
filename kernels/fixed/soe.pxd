"""The memory sum by exponentials: constant work and storage per step."""

from run cimport BLOCK, CURRENT_F, EARLIER_F, FIRST_F, Memory, Run
from simd cimport WIDTH, vec, vec_of
from tiles cimport count_vectors, tile_of


cdef inline void sum_exponentials(const Run* run, Memory* memory) noexcept nogil:
    """Starts a block's sums. A mode takes f in a block late, so all its inputs are known."""
    cdef Py_ssize_t period = run.period // WIDTH
    cdef Py_ssize_t n_modes = memory.n_modes, v, k, column = 0
    cdef int j
    cdef vec total[BLOCK]
    cdef vec f[BLOCK]
    cdef vec mode, decay, weight
    cdef vec* tile
    cdef vec* modes = <vec*>memory.modes
    cdef const vec* decays = <vec*>memory.decay
    cdef const vec* weights = <vec*>memory.weight
    for v in range(count_vectors(run)):
        tile = tile_of(run, v)
        if run.step == BLOCK:
            for k in range(n_modes):
                modes[k] = (<vec*>memory.seed)[k * period + column] * tile[FIRST_F]
        for j in range(BLOCK):
            f[j] = tile[CURRENT_F + j]
            tile[EARLIER_F + j] = f[j]
            total[j] = vec_of(0)
        for k in range(n_modes):
            mode = modes[k]
            decay, weight = decays[k * period + column], weights[k * period + column]
            for j in range(BLOCK):
                mode = decay * mode + f[j]
                total[j] = total[j] + weight * mode
            modes[k] = mode
        for j in range(BLOCK):
            tile[memory.row + j] = total[j] + (<vec*>run.initial)[v]
        modes += n_modes
        column = column + 1 if column + 1 < period else 0
