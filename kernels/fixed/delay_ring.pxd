"""Delayed values: from the history before t = 0, then by interpolation in a circular buffer."""

from equations cimport Equations
from interpolation cimport lagrange_weight, newest_lag
from run cimport CUBIC, Ring, Run
from simd cimport GROUP, LANES, WIDTH, any_less, if_less, lane, lane_abs, lane_gather, lane_of
from tape cimport run_section


cdef inline void remember_states(Run* run, Py_ssize_t n) noexcept nogil:
    cdef const Ring* ring = &run.ring
    cdef const lane* y = <lane*>run.model.machine.registers
    cdef lane* slot = <lane*>ring.values + (n & (ring.size - 1)) * GROUP
    cdef Py_ssize_t row
    cdef int g
    for row in range(ring.n_rows):
        for g in range(GROUP):
            slot[row * ring.size * GROUP + g] = y[ring.row_state[row] * GROUP + g]


cdef inline void set_time(Run* run, Py_ssize_t n) noexcept nogil:
    """Sets the time, and evaluates the history while any delay still reaches into it."""
    cdef Equations* model = &run.model
    cdef lane* registers = <lane*>model.machine.registers
    cdef const lane* dt = <lane*>run.dt
    cdef Py_ssize_t k
    cdef int g
    for g in range(GROUP):
        registers[model.time * GROUP + g] = lane_of(n) * dt[g]
    if n < run.ring.in_history:
        for k in range(model.n_delays):
            for g in range(GROUP):
                registers[(model.first_reach + k) * GROUP + g] = (
                    lane_of(n) - (<lane*>run.ring.lag)[k * GROUP + g]) * dt[g]
        run_section(&model.machine, model.history)


cdef inline void begin_step(Run* run, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(run.ring.depth * run.model.n_terms * GROUP):
        (<lane*>run.ring.older)[k] = (<lane*>run.ring.newer)[k]
    set_time(run, n)


cdef inline void keep_clear_of_history(Run* run, Py_ssize_t n, Py_ssize_t term,
                                       Py_ssize_t cell) noexcept nogil:
    """The solution has a corner at t = 0, so a cubic that would reach across takes the first steps
    instead, or as many as there are."""
    cdef const Ring* ring = &run.ring
    cdef double lag = ring.lag[run.model.term_delay[term] * LANES + cell], total = 0
    cdef const double* values = ring.values + ring.term_row[term] * ring.size * LANES + cell
    cdef Py_ssize_t count = min(n + (lag < 1), CUBIC), k
    if n >= lag and n - newest_lag(<Py_ssize_t>lag) < CUBIC - 1:
        for k in range(count):
            total += lagrange_weight(n - lag, k, count) * values[k * LANES]
        run.model.machine.registers[(run.model.first_term + term) * LANES + cell] = total


cdef inline void put_history(Run* run, Py_ssize_t n) noexcept nogil:
    """Replaces the delayed values that lie before t = 0."""
    cdef const Equations* model = &run.model
    cdef lane* registers = <lane*>model.machine.registers
    cdef const lane* lag
    cdef lane* out
    cdef Py_ssize_t term, cell
    cdef int g
    for term in range(model.n_terms):
        lag = <lane*>run.ring.lag + model.term_delay[term] * GROUP
        out = registers + (model.first_term + term) * GROUP
        for g in range(GROUP):
            out[g] = if_less(lane_of(n), lag[g], registers[model.history_at[term] * GROUP + g],
                             out[g])
            if run.ring.depth > 1 and any_less(lane_abs(lane_of(n - 1) - lag[g]), lane_of(2)):
                for cell in range(g * (LANES // GROUP), (g + 1) * (LANES // GROUP)):
                    keep_clear_of_history(run, n, term, cell)


cdef inline void read_history(Run* run, Py_ssize_t n) noexcept nogil:
    set_time(run, n)
    put_history(run, n)


cdef inline void evaluate_rhs(Run* run, Py_ssize_t n) noexcept nogil:
    """Loads the delayed values first. A delay under one step reads the trial state."""
    cdef Equations* model = &run.model
    cdef const Ring* ring = &run.ring
    cdef lane* registers = <lane*>model.machine.registers
    cdef const double* values
    cdef const Py_ssize_t* offset
    cdef lane* newer
    cdef const lane* older
    cdef const lane* shares
    cdef lane* out
    cdef Py_ssize_t term, k, mask = ring.size * LANES - 1, deeper = model.n_terms * GROUP
    cdef int g, j
    if ring.has_short:
        remember_states(run, n)
    for term in range(model.n_terms):
        k = model.term_delay[term]
        values = ring.values + ring.term_row[term] * ring.size * LANES
        offset = ring.offset + k * LANES
        newer, older = <lane*>ring.newer + term * GROUP, <lane*>ring.older + term * GROUP
        out = registers + (model.first_term + term) * GROUP
        for g in range(GROUP):
            newer[g] = lane_gather(values + g * WIDTH, offset + g * WIDTH, n * LANES, mask,
                                   ring.paired)
        if ring.depth == 1:
            for g in range(GROUP):
                out[g] = newer[g] + (<lane*>ring.fraction)[k * GROUP + g] * (older[g] - newer[g])
            continue
        shares = <lane*>ring.fraction + k * CUBIC * GROUP
        for g in range(GROUP):
            out[g] = shares[g] * newer[g]
            for j in range(1, CUBIC):
                out[g] = out[g] + shares[j * GROUP + g] * older[(j - 1) * deeper + g]
            for j in range(1, CUBIC - 1):
                newer[j * deeper + g] = older[(j - 1) * deeper + g]
    if n < ring.in_history:
        put_history(run, n)
    run_section(&model.machine, model.step)


cdef inline void evaluate_again(Run* run, Py_ssize_t n) noexcept nogil:
    """The right-hand side at a new trial state of the same step."""
    if run.ring.has_short:
        evaluate_rhs(run, n)
    else:
        run_section(&run.model.machine, run.model.rhs)
