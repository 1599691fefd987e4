"""The memory sum from a table of weights, vectorised over the steps ahead.

It is the whole of "direct", the window of "short", and the current page of "fft".
"""

from libc.string cimport memmove

from run cimport BLOCK, CURRENT_F, FIRST_F, SEGMENT, TABLE_PADDING, Memory, Past, Run
from simd cimport LANES, WIDTH, vec, vec_load, vec_of, vec_store
from tiles cimport in_tile

cdef enum:
    HELD = 8    # vectors of sums held in registers
    SHARED = 4  # inputs, a vector apart, that share each load of weights


cdef inline void sum_segment(const double* f, Py_ssize_t count, const double* table,
                             double* out) noexcept nogil:
    """out[j] = sum of f[i] table[count - i + j], for a count that SEGMENT divides."""
    cdef vec total[HELD]
    cdef vec value
    cdef const double* lagged
    cdef Py_ssize_t part, group, i
    cdef int within, u, q
    for part in range(SEGMENT // (HELD * WIDTH)):
        for u in range(HELD):
            total[u] = vec_of(0)
        for group in range(count // (SHARED * WIDTH)):
            for within in range(WIDTH):
                i = group * SHARED * WIDTH + within
                lagged = table + count - i + part * HELD * WIDTH
                for q in range(SHARED):  # without a branch, so that compilers unroll both loops
                    value = vec_of(f[i + q * WIDTH])
                    for u in range(HELD):
                        total[u] = total[u] + value * vec_load(lagged + (u - q) * WIDTH)
        for u in range(HELD):
            vec_store(out + (part * HELD + u) * WIDTH, total[u])


cdef inline void record_block(Run* run) noexcept nogil:
    """Appends the finished block to the past, and drops what has left a short window."""
    cdef Past* past = &run.past
    cdef Py_ssize_t c, j, keep = run.corrector.support
    cdef double* row
    for c in range(run.used):
        row = past.values + c * past.capacity + run.step - BLOCK - past.origin
        for j in range(BLOCK):
            row[j] = in_tile(run, c, CURRENT_F + j)[0]
    if run.step - past.origin == past.capacity:
        for c in range(run.used):
            row = past.values + c * past.capacity
            memmove(row, row + past.capacity - keep, keep * sizeof(double))
        past.origin = run.step - keep


cdef inline void add_table(const Run* run, Memory* memory) noexcept nogil:
    cdef Py_ssize_t into = run.step % SEGMENT, begin = run.step - into, count, c, i
    cdef int j
    cdef const double* f
    cdef const double* table
    cdef double* segment
    cdef vec total
    cdef double block[BLOCK]
    count = begin % memory.support if memory.source else min(begin, memory.support)
    for c in range(run.used):
        if run.ended_at[c % LANES]:
            continue
        f = run.past.values + c * run.past.capacity + begin - run.past.origin
        table = memory.table + run.order_of[c] * (memory.support + TABLE_PADDING)
        segment = memory.segment + c * SEGMENT
        if into == 0:
            sum_segment(f - count, count, table, segment)
            if memory.source:
                for i in range(SEGMENT):
                    segment[i] += memory.source[c * run.past.capacity + begin + i]
        for j in range(BLOCK // WIDTH):
            total = vec_load(segment + into + j * WIDTH)
            for i in range(into):
                total = total + vec_of(f[i]) * vec_load(table + into - i + j * WIDTH)
            vec_store(block + j * WIDTH, total)
        for j in range(BLOCK):
            in_tile(run, c, memory.row + j)[0] += run.scale[c] * block[j]


cdef inline const double* start_weights(const Run* run, const Memory* memory, Py_ssize_t c,
                                        Py_ssize_t which) noexcept nogil:
    return memory.start + (run.order_of[c] * memory.n_starts + which) * memory.start_steps


cdef inline void add_start(const Run* run, Memory* memory, Py_ssize_t which) noexcept nogil:
    """The term in f[-which], whose weight differs because the integral begins at 0. It goes to the
    rest of the block."""
    cdef Py_ssize_t c, j, done = run.step % BLOCK
    cdef const double* start
    cdef double first
    for c in range(run.used):
        start = start_weights(run, memory, c, which) + run.step - done
        first = run.scale[c] * in_tile(run, c, FIRST_F + which)[0]
        for j in range(done, BLOCK):
            in_tile(run, c, memory.row + j)[0] += start[j] * first
