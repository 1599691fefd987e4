"""The fixed-step loop. It is compiled once per instruction set, for one cell and for a batch."""

from cpython.pycapsule cimport PyCapsule_New

from cubic_start cimport extend_back, finish_start, guessed_f
from delay_ring cimport begin_step, evaluate_again, evaluate_rhs, read_history, remember_states
from direct cimport add_start, add_table, record_block
from disturbance cimport follow_disturbance
from monitor cimport end_cells, write_state
from newton cimport solve_step, solve_with_pivots
from output cimport gather_output
from run cimport (ABM, ADAMS4, BLOCK, CURRENT_F, EXPLICIT, FIRST_F, GAP_ROW, IMPLICIT, STARTS, SUMS,
                  Advance, Memory, Run)
from simd cimport LANES, WIDTH, flush_subnormals, vec
from soe cimport sum_exponentials
from statistics cimport gather_statistics
from tape cimport apply, run_section
from tiles cimport count_vectors, in_tile, own_weight_of, tile_of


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
    cdef Py_ssize_t which
    sum_exponentials(run, memory)
    if memory.support:
        add_table(run, memory)
    if run.step < memory.start_steps:
        for which in range(memory.n_starts if run.step else 1):
            add_start(run, memory, which)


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
            if predict and run.method == ADAMS4:
                guess = 4 * ((now - 1)[0] + (now - 3)[0]) - (6 * (now - 2)[0] + (now - 4)[0])
                y[v] = total + near[0] * guess
            elif predict:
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


cdef void take_first_cubic_step(Run* run) noexcept nogil:
    """One of the four whose predictor needs f[0]."""
    cdef Py_ssize_t count = count_vectors(run), row = run.step, n = row + 1, c
    cdef double* y = run.model.machine.registers
    cdef double guess
    sum_short_lags(run, count, &run.corrector, False)
    for c in range(run.used):
        guess = guessed_f(run, c)
        y[c] = in_tile(run, c, SUMS + row)[0] + own_weight_of(run, c)[0] * guess
        if n <= STARTS:
            y[c] += extend_back(run, c, guess)
    begin_step(run, n)
    evaluate_rhs(run, n)
    for c in range(run.used if n <= STARTS else 0):
        in_tile(run, c, SUMS + row)[0] += extend_back(run, c, (<double*>current_f(run))[c])
    correct(run, count)
    evaluate_again(run, n)
    store_f(run, count, CURRENT_F + row)
    remember_states(run, n)
    run.step = n
    if n == STARTS:
        finish_start(run)


cdef inline void take_step(Run* run, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t n = run.step + 1, row = run.step & (BLOCK - 1)
    if run.method == ADAMS4 and run.step <= STARTS:
        take_first_cubic_step(run)
        return
    if run.method == EXPLICIT or run.method == ADAMS4:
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
            if run.n_own < run.model.n_states:
                follow_disturbance(run)
            if end_cells(run):
                return


cdef void note_given(Run* run, Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t channels = run.n_own * LANES, c, j
    cdef const double* values = run.given
    run.step = max(run.step, 0)
    while run.step + BLOCK <= stop:
        for j in range(BLOCK):
            for c in range(channels):
                in_tile(run, c, SUMS + j)[0] = values[j * channels + c]
                if c >= run.n_integrated * LANES:
                    in_tile(run, c, CURRENT_F + j)[0] = values[j * channels + c]
        values += BLOCK * channels
        run.step += BLOCK
        gather_statistics(run)


cdef void advance_run(Run* run, Py_ssize_t stop) noexcept nogil:
    if LANES > 1 and run.given:
        note_given(run, stop)
        return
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
