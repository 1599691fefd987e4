"""The fixed-step loop. It is compiled once per instruction set, for one cell and for a batch."""

from cpython.pycapsule cimport PyCapsule_New

from delay_ring cimport begin_step, evaluate_again, evaluate_rhs, read_history, remember_states
from direct cimport add_start, add_table, record_block
from disturbance cimport follow_disturbance
from maxima cimport gather_maxima
from monitor cimport end_cells, gather_statistics, write_state
from newton cimport solve_step, solve_with_pivots
from output cimport gather_output
from run cimport (ABM, BLOCK, CURRENT_F, EXPLICIT, FIRST_F, GAP_ROW, IMPLICIT, SUMS, Advance,
                  Memory, Run)
from simd cimport LANES, WIDTH, flush_subnormals, vec
from soe cimport sum_exponentials
from tape cimport apply, run_section
from tiles cimport count_vectors, tile_of


cdef inline const vec* current_f(const Run* run) noexcept nogil:
    return <vec*>(run.model.machine.registers + run.model.first_f * LANES)


cdef inline void store_f(Run* run, Py_ssize_t count, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t v
    for v in range(count):
        tile_of(run, v)[row] = current_f(run)[v]


cdef void evaluate_start(Run* run) noexcept nogil:
    cdef Py_ssize_t c
    run_section(&run.model.machine, run.model.setup)
    for c in range(run.used):
        run.model.machine.registers[c] = run.corrector.initial[c]
    remember_states(run, 0)
    begin_step(run, 0)
    evaluate_rhs(run, 0)
    store_f(run, count_vectors(run), FIRST_F)
    run.step = 0


cdef void sum_long_lags(Run* run, Memory* memory) noexcept nogil:
    sum_exponentials(run, memory)
    if memory.support:
        add_table(run, memory)
    if run.step < memory.n_start:
        add_start(run, memory)


cdef inline void sum_short_lags(Run* run, Py_ssize_t count, const Memory* memory,
                                bint predict) noexcept nogil:
    """Completes the step's sum. With `predict`, y is that sum with f extrapolated to the step."""
    cdef Py_ssize_t period = run.period // WIDTH if LANES > 1 else count, column, v
    cdef Py_ssize_t step = run.step, sums = memory.row - CURRENT_F
    cdef vec* y = <vec*>run.model.machine.registers
    cdef vec near[BLOCK]
    cdef vec total, guess
    cdef vec* now
    cdef int lag
    for column in range(period):
        for lag in range(BLOCK):
            near[lag] = (<vec*>memory.near)[column * BLOCK + lag]
        v = column
        while v < count:
            now = tile_of(run, v) + CURRENT_F + (step & (BLOCK - 1))
            total = now[sums]
            for lag in range(BLOCK - 1, 0, -1):
                total = total + near[lag] * now[-lag]
            now[sums] = total
            if predict:
                guess = 2 * (now - 1)[0] - (now - 2)[0]
                if step < 2:  # f[0] is kept apart, since its weights differ
                    guess = guess + (1.0 - 2 * step) * tile_of(run, v)[FIRST_F]
                y[v] = total + near[0] * guess
            v += period


cdef inline void correct(Run* run, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t period = run.period // WIDTH, row = run.step & (BLOCK - 1), column = 0, v
    cdef const vec* own = <vec*>run.corrector.near
    cdef const vec* f = current_f(run)
    cdef vec* y = <vec*>run.model.machine.registers
    cdef vec corrected
    for v in range(count):
        corrected = tile_of(run, v)[SUMS + row] + own[column * BLOCK] * f[v]
        if LANES == 1 or row == BLOCK - 1:
            tile_of(run, v)[GAP_ROW] = corrected - y[v]
        tile_of(run, v)[SUMS + row] = y[v] = corrected
        column = column + 1 if column + 1 < period else 0


cdef inline void take_step(Run* run, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t n = run.step + 1, row = run.step & (BLOCK - 1)
    if run.method == EXPLICIT:
        sum_short_lags(run, count, &run.corrector, True)
    else:
        sum_short_lags(run, count, &run.corrector, False)
    if run.method == ABM:  # whose predictor gives the new f no weight
        sum_short_lags(run, count, &run.predictor, True)
    begin_step(run, n)
    evaluate_rhs(run, n)
    if run.method == IMPLICIT:
        solve_step(run, n)
    else:
        correct(run, count)
        evaluate_again(run, n)
    store_f(run, count, CURRENT_F + row)
    remember_states(run, n)
    run.step = n


cdef inline void take_steps(Run* run, Py_ssize_t count, Py_ssize_t stop) noexcept nogil:
    cdef bint block_is_full
    while run.step < stop:
        if run.step & (BLOCK - 1) == 0:
            sum_long_lags(run, &run.corrector)
            if run.method == ABM:
                sum_long_lags(run, &run.predictor)
        if run.fused.take_steps and run.step >= BLOCK:  # the first steps treat f[0] apart
            (<Advance>run.fused.take_steps)(run, min(stop, (run.step | (BLOCK - 1)) + 1))
        else:
            take_step(run, count)
        block_is_full = run.step & (BLOCK - 1) == 0
        if block_is_full and run.corrector.support:
            record_block(run)
        if LANES > 1 and run.output.count and (block_is_full or run.step == run.n_steps):
            gather_output(run)
        if LANES == 1:
            if write_state(run, count):
                return
        elif block_is_full:
            gather_statistics(run)
            if run.maxima.capacity:
                gather_maxima(run)
            if run.n_own < run.model.n_states:
                follow_disturbance(run)
            if end_cells(run):
                return


cdef void advance_run(Run* run, Py_ssize_t stop) noexcept nogil:
    cdef bint flushing = flush_subnormals(True)
    if run.step < 0:
        run.fused.apply, run.fused.read_history = apply, read_history
        run.fused.solve_with_pivots = solve_with_pivots
        evaluate_start(run)
    if LANES == 1 and count_vectors(run) == 1:  # as a constant, it removes every loop over states
        take_steps(run, 1, stop)
    else:
        take_steps(run, count_vectors(run), stop)
    flush_subnormals(flushing)


cdef Advance entry = advance_run
advance = PyCapsule_New(<void*>entry, "fracdde.advance", NULL)
lanes = LANES
width = WIDTH
