"""The memory sum by exponentials: constant work and storage per step."""

from run cimport BLOCK, Memory, Run
from simd cimport WIDTH, vec, vec_of


cdef inline void sum_exponentials(const Run* run, Memory* memory) noexcept nogil:
    """Sets `far`. A mode takes f in BLOCK steps late, so the last block gives all its inputs."""
    cdef Py_ssize_t stride = run.channels // WIDTH, period = run.period // WIDTH
    cdef Py_ssize_t n_modes = memory.n_modes, v, k, column = 0
    cdef int j
    cdef vec total[BLOCK]
    cdef vec f[BLOCK]
    cdef vec mode, decay, weight
    cdef vec* modes = <vec*>memory.modes
    cdef const vec* decays = <vec*>memory.decay
    cdef const vec* weights = <vec*>memory.weight
    for v in range(stride):
        if run.step == BLOCK:
            for k in range(n_modes):
                modes[k] = (<vec*>memory.seed)[k * period + column] * (<vec*>run.first_f)[v]
        for j in range(BLOCK):
            f[j] = (<vec*>run.recent)[j * stride + v]
            total[j] = vec_of(0)
        for k in range(n_modes):
            mode, decay, weight = modes[k], decays[k * period + column], weights[k * period + column]
            for j in range(BLOCK):
                mode = decay * mode + f[j]
                total[j] = total[j] + weight * mode
            modes[k] = mode
        for j in range(BLOCK):
            (<vec*>memory.far)[j * stride + v] = total[j]
        modes += n_modes
        column = column + 1 if column + 1 < period else 0
