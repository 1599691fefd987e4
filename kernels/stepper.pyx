"""The fixed-step loop. It is compiled once per instruction set, for one cell and for a batch."""

from cpython.pycapsule cimport PyCapsule_New

from delay_ring cimport begin_step, evaluate_again, load_delayed, remember_states
from direct cimport add_start, add_table, record_block
from monitor cimport end_cells, gather_statistics, write_state
from newton cimport solve_step
from run cimport ABM, BLOCK, EXPLICIT, IMPLICIT, Advance, Memory, Run
from simd cimport GROUP, LANES, flush_subnormals, lane
from soe cimport sum_exponentials
from tape cimport run_section


cdef void evaluate_start(Run* run) noexcept nogil:
    cdef lane* registers = <lane*>run.model.machine.registers
    cdef Py_ssize_t i
    cdef int g
    run_section(&run.model.machine, run.model.setup)
    for i in range(run.model.n_states * GROUP):
        registers[GROUP + i] = (<lane*>run.initial)[i]
    remember_states(run, 0)
    begin_step(run, 0)
    load_delayed(run, 0)
    run_section(&run.model.machine, run.model.rhs)
    for i in range(run.model.n_states):
        for g in range(GROUP):
            (<lane*>run.first_f)[i * GROUP + g] = registers[run.model.rhs_at[i] * GROUP + g]
    run.step = 0


cdef void sum_far_lags(Run* run, Memory* memory) noexcept nogil:
    sum_exponentials(run, memory)
    if memory.support:
        add_table(run, memory)
    if run.step < memory.n_start:
        add_start(run, memory)


cdef inline void sum_memory(const Run* run, const Memory* memory, lane* total) noexcept nogil:
    """All of the next y but the term in its own f."""
    cdef Py_ssize_t per_vector = LANES // GROUP, n_states = run.model.n_states, i
    cdef Py_ssize_t stride = run.channels // per_vector, period = run.period // per_vector
    cdef Py_ssize_t advance = GROUP if run.period > LANES else 0
    cdef int row = run.step & (BLOCK - 1), lag, g
    cdef const lane* far = <lane*>memory.far + row * stride
    cdef const lane* initial = <lane*>run.initial
    cdef const lane* near = <lane*>memory.near
    cdef const lane* recent = <lane*>run.recent
    cdef lane value
    for i in range(n_states):
        for g in range(GROUP):
            value = far[i * GROUP + g]
            for lag in range(BLOCK - 1, 0, -1):
                value = value + (near[lag * period + i * advance + g]
                                 * recent[((row - lag) & (BLOCK - 1)) * stride + i * GROUP + g])
            total[i * GROUP + g] = initial[i * GROUP + g] + value


cdef inline const lane* earlier_f(const Run* run, Py_ssize_t n) noexcept nogil:
    return <lane*>(run.recent + ((n - 1) & (BLOCK - 1)) * run.channels if n > 0 else run.first_f)


cdef inline void extrapolate(Run* run, lane* y) noexcept nogil:
    cdef const lane* last = earlier_f(run, run.step)
    cdef const lane* before = earlier_f(run, run.step - 1)
    cdef const lane* own = <lane*>run.corrector.near
    cdef const lane* known = <lane*>run.known
    cdef Py_ssize_t i, c, advance = GROUP if run.period > LANES else 0
    cdef int g
    for i in range(run.model.n_states):
        for g in range(GROUP):
            c = i * GROUP + g
            y[c] = known[c] + own[i * advance + g] * (2 * last[c] - before[c])


cdef inline void correct(Run* run, lane* y) noexcept nogil:
    cdef const lane* registers = y - GROUP
    cdef const lane* own = <lane*>run.corrector.near
    cdef const lane* known = <lane*>run.known
    cdef const int* rhs_at = run.model.rhs_at
    cdef lane* gap = <lane*>run.gap
    cdef lane* corrected = <lane*>(run.block_y + (run.step & (BLOCK - 1)) * run.channels)
    cdef Py_ssize_t n_states = run.model.n_states, i, c
    cdef Py_ssize_t advance = GROUP if run.period > LANES else 0
    cdef int g
    # Two passes, because a right-hand side may be another state's own register.
    for i in range(n_states):
        for g in range(GROUP):
            c = i * GROUP + g
            corrected[c] = known[c] + own[i * advance + g] * registers[rhs_at[i] * GROUP + g]
    for i in range(n_states):
        for g in range(GROUP):
            c = i * GROUP + g
            gap[c] = corrected[c] - y[c]
            y[c] = corrected[c]


cdef inline void finish_step(Run* run, const lane* y) noexcept nogil:
    cdef Py_ssize_t row = (run.step & (BLOCK - 1)) * run.channels, i
    cdef const lane* registers = y - GROUP
    cdef const int* rhs_at = run.model.rhs_at
    cdef lane* f = <lane*>(run.recent + row)
    cdef lane* block_y = <lane*>(run.block_y + row)
    cdef int g
    for i in range(run.model.n_states):
        for g in range(GROUP):
            f[i * GROUP + g] = registers[rhs_at[i] * GROUP + g]
    if run.method == IMPLICIT:
        for i in range(run.model.n_states * GROUP):
            block_y[i] = y[i]
    run.step += 1
    remember_states(run, run.step)


cdef inline void take_step(Run* run) noexcept nogil:
    cdef lane* y = <lane*>run.model.machine.registers + GROUP
    cdef Py_ssize_t n = run.step + 1
    if run.step & (BLOCK - 1) == 0:
        sum_far_lags(run, &run.corrector)
        if run.method == ABM:
            sum_far_lags(run, &run.predictor)
    sum_memory(run, &run.corrector, <lane*>run.known)
    if run.method == EXPLICIT:
        extrapolate(run, y)
    elif run.method == ABM:
        sum_memory(run, &run.predictor, y)
    begin_step(run, n)
    load_delayed(run, n)
    run_section(&run.model.machine, run.model.rhs)
    if run.method == IMPLICIT:
        solve_step(run, n)
    else:
        correct(run, y)
        evaluate_again(run, n)
    finish_step(run, y)


cdef void advance_run(Run* run, Py_ssize_t stop) noexcept nogil:
    cdef bint flushing = flush_subnormals(True), block_is_full
    if run.step < 0:
        evaluate_start(run)
    while run.step < stop:
        take_step(run)
        block_is_full = run.step & (BLOCK - 1) == 0
        if block_is_full and run.corrector.support:
            record_block(run)
        if LANES == 1:
            if write_state(run):
                break
        elif block_is_full:
            gather_statistics(run)
            if end_cells(run):
                break
    flush_subnormals(flushing)


cdef Advance entry = advance_run
advance = PyCapsule_New(<void*>entry, "fracdde.advance", NULL)
lanes = LANES
