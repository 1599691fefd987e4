"""The implicit step: Newton's method on y = known + w f(y), in every lane at once."""

from libc.math cimport NAN
from libc.string cimport memset

from delay_ring cimport evaluate_again
from equations cimport Equations
from run cimport (BLOCK, MAX_ITERATIONS, NEWTON_FAILED, ROUNDING, SMALLEST_CHANGE, SUMS, TOLERANCE,
                  USUAL_ITERATIONS, Run)
from simd cimport GROUP, LANES, WIDTH, any_less, if_less, lane, lane_abs, lane_of
from tape cimport run_section
from tiles cimport lane_in_tile, own_weight_of

cdef extern from *:
    const double INFINITE_SLOPE "1e300"  # as of sqrt at 0; left out of the matrix


cdef inline lane own_weight(const Run* run, size_t state, size_t g) noexcept nogil:
    return (<lane*>own_weight_of(run, state * LANES + g * WIDTH))[0]


cdef inline void fill_system(Run* run, int g, Py_ssize_t row) noexcept nogil:
    """(I - w J | residual), for one vector of lanes."""
    cdef const Equations* model = &run.model
    cdef Py_ssize_t size = model.n_states, width = size + 1, i, entry, column, k
    cdef const lane* registers = <lane*>model.machine.registers + g
    cdef lane* matrix = <lane*>run.matrix
    cdef lane slope, lag, zero = lane_of(0)
    memset(matrix, 0, size * width * sizeof(lane))
    for i in range(size):
        matrix[i * width + i] = lane_of(1)
        matrix[i * width + size] = (
            lane_in_tile(run, i, g, SUMS + row)[0]
            - registers[i * GROUP] + own_weight(run, i, g) * registers[(model.first_f + i) * GROUP])
    for entry in range(model.n_entries):
        i, column = model.entry_row[entry], model.entry_variable[entry]
        slope = own_weight(run, i, g) * registers[model.entry_at[entry] * GROUP]
        if column >= size:
            if not run.ring.has_short:
                continue
            k, column = model.term_delay[column - size], model.term_state[column - size]
            lag = (<lane*>run.ring.lag)[k * GROUP + g]
            slope = if_less(lag, lane_of(1), slope * (1 - lag), zero)
        slope = if_less(lane_abs(slope), lane_of(INFINITE_SLOPE), slope, zero)
        matrix[i * width + column] = matrix[i * width + column] - slope


cdef inline lane eliminate_block(lane* matrix, Py_ssize_t first, Py_ssize_t end,
                                 Py_ssize_t size) noexcept nogil:
    """Gaussian elimination, each lane with its own pivots. Returns the determinant's sign."""
    cdef Py_ssize_t width = size + 1, k, row, column
    cdef lane sign = lane_of(1), zero = lane_of(0), here, there, upper, factor
    cdef lane* top
    cdef lane* other
    for k in range(first, end):
        top = matrix + k * width
        for row in range(k + 1, end):
            other = matrix + row * width
            here, there = lane_abs(top[k]), lane_abs(other[k])
            if any_less(here, there):
                sign = if_less(here, there, -sign, sign)
                for column in range(k, width):
                    upper = top[column]
                    top[column] = if_less(here, there, other[column], upper)
                    other[column] = if_less(here, there, upper, other[column])
        sign = if_less(top[k], zero, -sign, sign)
        top[k] = 1 / top[k]
        for row in range(k + 1, end):
            other = matrix + row * width
            if any_less(zero, lane_abs(other[k])):
                factor = other[k] * top[k]
                for column in range(k + 1, end):
                    other[column] = other[column] - factor * top[column]
                other[size] = other[size] - factor * top[size]
    for k in range(end - 1, first - 1, -1):
        top = matrix + k * width
        for column in range(k + 1, end):
            top[size] = top[size] - top[column] * matrix[column * width + size]
        top[size] = top[size] * top[k]
    return sign


cdef inline lane eliminate(Run* run) noexcept nogil:
    """A disturbance has a block of its own, so it cannot affect the model's states."""
    cdef Py_ssize_t size = run.model.n_states
    eliminate_block(<lane*>run.matrix, run.n_own, size, size)
    return eliminate_block(<lane*>run.matrix, 0, run.n_own, size)


cdef inline void solve_with_pivots(Run* run, Py_ssize_t row) noexcept nogil:
    """For generated code, which swaps no rows itself."""
    cdef Py_ssize_t size = run.model.n_states, i
    cdef lane* solved = <lane*>run.solved
    cdef int g
    for g in range(GROUP):
        fill_system(run, g, row)
        solved[size * GROUP + g] = eliminate(run)
        for i in range(size):
            solved[i * GROUP + g] = (<lane*>run.matrix)[i * (size + 1) + size]


cdef inline lane update_states(Run* run, int g, lane active, int iteration) noexcept nogil:
    """Applies the correction where `active` is 1. Returns 1 where it was not yet small. A
    disturbance's equations are linear, so it is as close as the model's states are."""
    cdef Py_ssize_t size = run.model.n_states, i, c
    cdef lane* y = <lane*>run.model.machine.registers
    cdef lane change, scale, zero = lane_of(0), unfinished = zero, floor = lane_of(SMALLEST_CHANGE)
    if iteration > USUAL_ITERATIONS:  # a state near zero may carry larger ones' rounding error
        for i in range(run.n_own):
            floor = floor + ROUNDING * lane_abs(y[i * GROUP + g])
    for i in range(size):
        c = i * GROUP + g
        change = if_less(zero, active, (<lane*>run.matrix)[i * (size + 1) + size], zero)
        y[c] = y[c] + change
        if i >= run.n_own:
            continue
        scale = lane_abs(y[c]) + lane_abs((<lane*>run.low)[c]) + lane_abs((<lane*>run.high)[c])
        unfinished = if_less(TOLERANCE * scale + floor, lane_abs(change), lane_of(1), unfinished)
    return unfinished


cdef inline void solve_step(Run* run, Py_ssize_t n) noexcept nogil:
    """From the last step's state. A converged lane stands still, so its neighbours cannot matter.

    A negative determinant marks a root on the wrong branch: growth too fast for the step.
    """
    cdef lane active[GROUP]
    cdef lane sign[GROUP]
    cdef lane zero = lane_of(0), failed
    cdef lane* y = <lane*>run.model.machine.registers
    cdef lane* ending = <lane*>run.ending
    cdef int g, iteration
    cdef Py_ssize_t i
    cdef bint unfinished
    for g in range(GROUP):
        active[g] = sign[g] = lane_of(1)
    for iteration in range(MAX_ITERATIONS):
        run_section(&run.model.machine, run.model.jacobian)
        unfinished = False
        for g in range(GROUP):
            if any_less(zero, active[g]):
                fill_system(run, g, run.step % BLOCK)
                sign[g] = if_less(zero, active[g], eliminate(run), sign[g])
                active[g] = update_states(run, g, active[g], iteration)
                unfinished |= any_less(zero, active[g])
        evaluate_again(run, n)
        run.newton_iterations += 1
        if not unfinished:
            break
    for g in range(GROUP):
        failed = if_less(sign[g], zero, lane_of(1), active[g])
        if any_less(zero, failed):
            ending[g] = if_less(ending[g], failed, lane_of(<int>NEWTON_FAILED), ending[g])
            for i in range(run.model.n_states):
                y[i * GROUP + g] = if_less(zero, failed, lane_of(NAN), y[i * GROUP + g])
        for i in range(run.model.n_states):
            lane_in_tile(run, i, g, SUMS + run.step % BLOCK)[0] = y[i * GROUP + g]
