"""The memory sum by exponentials: constant work and storage per step."""

from run cimport BLOCK, CURRENT_F, EARLIER_F, FIRST_F, Memory, Run
from simd cimport (GROUP, LANES, WIDTH, vec, vec_add_spans, vec_first, vec_if_less, vec_of,
                   vec_repeat)
from tiles cimport count_vectors, is_spare, tile_of

cdef enum:
    MOST_ABREAST = 4  # modes that advance in turn, since each step of one waits for its last


cdef inline void add_modes(vec* total, const vec* f, vec* modes, const vec* rates,
                           int count) noexcept nogil:
    """`rates` holds each mode's decay and weight."""
    cdef vec mode[MOST_ABREAST]
    cdef int j, k
    for k in range(count):
        mode[k] = modes[k]
    for j in range(BLOCK):
        for k in range(count):
            mode[k] = rates[2 * k] * mode[k] + f[j]
            total[j] = total[j] + rates[2 * k + 1] * mode[k]
    for k in range(count):
        modes[k] = mode[k]


cdef inline void fold(vec* total, Py_ssize_t span) noexcept nogil:
    """Adds up what the modes in all parts of each vector have given."""
    cdef Py_ssize_t part = WIDTH
    cdef int j
    while part > span:
        part //= 2
        for j in range(BLOCK):
            total[j] = vec_first(vec_add_spans(total[j], part), part)


cdef inline void seed_modes(const Run* run, Memory* memory, Py_ssize_t v,
                            Py_ssize_t column) noexcept nogil:
    """At order 1 the running sum takes over y[0]. Added afterwards, y[0] would leave a state in a
    deep trough nothing but rounding error."""
    cdef Py_ssize_t n_modes = memory.n_modes, k, own, i
    cdef vec mode, zero = vec_of(0)
    cdef vec start = vec_repeat((<vec*>memory.initial)[v], memory.span)
    cdef vec weight
    cdef vec kept[BLOCK]  # only the first counts; `fold` takes a block
    for k in range(BLOCK):
        kept[k] = zero
    for k in range(n_modes):
        own = column * n_modes + k
        kept[0] = kept[0] + (<vec*>memory.keeps)[own]
        weight = (<vec*>memory.keeps)[own] * (<vec*>memory.rates)[2 * own + 1]
        mode = vec_if_less(zero, weight, start / weight, zero)
        for i in range(memory.n_starts):
            mode = mode + (<vec*>memory.seed)[own * memory.n_starts + i] * vec_repeat(
                tile_of(run, v)[FIRST_F + i], memory.span)
        (<vec*>memory.modes)[v * n_modes + k] = mode
    fold(kept, memory.span)
    (<vec*>memory.initial)[v] = (<vec*>memory.initial)[v] * (1 - kept[0])


cdef inline void sum_exponentials(const Run* run, Memory* memory) noexcept nogil:
    """Starts a block's sums. A mode takes f in a block late, so all its inputs are known."""
    cdef Py_ssize_t period = run.period // WIDTH, span = memory.span
    cdef bint is_folded = LANES == 1 and span < WIDTH
    cdef Py_ssize_t n_modes = memory.n_modes, v, k, column
    cdef int j, abreast = MOST_ABREAST if WIDTH == 8 else 2  # as the registers allow
    cdef vec total[BLOCK]
    cdef vec f[BLOCK]
    cdef vec initial
    cdef vec* tile
    cdef vec* modes
    cdef const vec* rates
    for v in range(count_vectors(run)):
        if is_spare(run, v):
            continue
        column = <size_t>v % GROUP if LANES > 1 and period == GROUP else v
        modes = <vec*>memory.modes + v * n_modes
        tile, rates = tile_of(run, v), <vec*>memory.rates + 2 * column * n_modes
        if run.step == BLOCK:
            seed_modes(run, memory, v, column)
        for j in range(BLOCK):
            f[j] = tile[CURRENT_F + j]
            tile[EARLIER_F + j], total[j] = f[j], vec_of(0)
        if is_folded:
            for j in range(BLOCK):
                f[j] = vec_repeat(f[j], span)
        k = 0
        while k + abreast <= n_modes:
            add_modes(total, f, modes + k, rates + 2 * k, abreast)
            k += abreast
        if n_modes - k == 3:
            add_modes(total, f, modes + k, rates + 2 * k, 3)
        elif n_modes - k == 2:
            add_modes(total, f, modes + k, rates + 2 * k, 2)
        elif n_modes - k == 1:
            add_modes(total, f, modes + k, rates + 2 * k, 1)
        if is_folded:
            fold(total, span)
        initial, tile = (<vec*>memory.initial)[v], tile + memory.row
        for j in range(BLOCK):
            tile[j] = total[j] + initial
