"""The error that each state may have in a step.

Where the user gives no atol, the tolerance is relative however small the state, so that it has no
units and follows an epidemic through its trough. The absolute part then covers only what no
relative tolerance can meet: rounding, and a state that leaves zero or reaches it like a power of t.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, isfinite
from libc.string cimport memset

from adaptive_run cimport Adaptive, find_step, series_of, share_of_now
from complex_lu cimport size_of, substitute
from equations cimport Equations
from tape cimport run_section

cdef extern from *:
    const double SMALLEST_ATOL "1e-290"  # just above what the kernel flushes to zero
    const double NOISE_MARGIN "50.0"  # over the rounding error, so that Newton's method can stop
    const double FLOOR_SHARE "1e-3"  # of rtol times a size that the state has at another time
    const double NEARLY_NOTHING "1e-6"  # of a state's size at the end of the step
    const double BRIEF_STEP "1e-9"  # of t: only a singularity needs a shorter one
    const double INFINITE_SLOPE "1e100"  # as of sqrt at 0; left out of the linearisation
    const double SLACK_TOLERANCES "10.0"  # how far the errors of a run may take a state


cdef inline double size_at_end(const Adaptive* run, Py_ssize_t i) noexcept nogil:
    return fabs(run.y[i] + run.stage_y[(run.tableau.stages - 1) * run.model.n_states + i])


cdef inline double size_in_step(const Adaptive* run, Py_ssize_t i) noexcept nogil:
    return max(fabs(run.y[i]), size_at_end(run, i))


cdef inline double tolerance_of(const Adaptive* run, Py_ssize_t i) noexcept nogil:
    return run.atol[i] + run.rtol * size_in_step(run, i)


cdef inline double negligible_noise(const Adaptive* run, Py_ssize_t i) noexcept nogil:
    """Below this rtol sets the tolerance, and covers what the noise does to other states."""
    return run.rtol / NOISE_MARGIN * size_in_step(run, i)


cdef inline void choose_atol(Adaptive* run) noexcept nogil:
    cdef Py_ssize_t i
    cdef double elsewhere
    for i in range(run.model.n_states if run.automatic else 0):
        elsewhere = run.ahead[i] if run.t < run.ahead_until[i] else 0
        if run.h < BRIEF_STEP * run.t:
            elsewhere = max(elsewhere, run.peak[i])
        run.atol[i] = (SMALLEST_ATOL + NOISE_MARGIN * run.noise[i]
                       + FLOOR_SHARE * run.rtol * elsewhere)


cdef inline double* register_of(const Equations* model, Py_ssize_t variable) noexcept nogil:
    return model.machine.registers + (
        variable if variable < model.n_states else model.first_term + variable - model.n_states)


cdef inline double* passed_noise_of(const Adaptive* run, Py_ssize_t step) noexcept nogil:
    return run.steps.passed_noise + step * run.model.n_states


cdef inline bint set_noise(Adaptive* run, Py_ssize_t i, double inherited) noexcept nogil:
    """From its own rounding and what f inherits. True if it now passes noise on, and did not."""
    cdef double* passed = passed_noise_of(run, run.steps.count) + i
    cdef double size = size_in_step(run, i), before = passed[0], own
    cdef double noise = (run.noise_in_f[i] + inherited) / run.damping[i]
    if run.orders[i] < 1:  # y is then a sum over its whole past
        noise += DBL_EPSILON * run.peak[i]
    # Rounding grows without bound towards a pole, and must not excuse a step across it. Just after
    # a breakpoint, brief steps may be those of a cascade that starts, which has to inherit it.
    if run.h < BRIEF_STEP * run.t:
        noise = min(noise, run.last_noise[i] + (
            inherited / run.damping[i] if run.t - run.last_break < BRIEF_STEP * run.t else 0))
    run.noise[i] = noise
    passed[0] = 0
    if size > SMALLEST_ATOL and noise > negligible_noise(run, i):
        # Rounding can at most lose all that feeds a state. One that falls from above the noise
        # passes on only the error that it shows, lest exact terms put a floor under its readers.
        own = size + run.feed[i] / run.damping[i]
        if size_at_end(run, i) < fabs(run.y[i]) and run.peak[i] > NOISE_MARGIN * noise:
            own = fabs(series_of(run, run.steps.count, i)[run.tableau.stages]) + run.changes[i]
        passed[0] = min(noise, own + inherited / run.damping[i])
    return passed[0] > 0 and not before


cdef inline double noise_read(const Adaptive* run, Py_ssize_t variable) noexcept nogil:
    """What a variable passes on, from the steps that the trial step reads."""
    cdef Py_ssize_t term = variable - run.model.n_states, k, step, last
    cdef double start, end, largest = 0
    if term < 0:
        return passed_noise_of(run, run.steps.count)[variable]
    k = run.model.term_delay[term]
    start = run.t - run.start_delay[k]
    end = 2 * run.model.machine.registers[run.model.first_reach + k] - start
    if max(start, end) <= 0:
        return 0
    last = find_step(&run.steps, run.hint[k], max(start, end))
    for step in range(find_step(&run.steps, run.hint[k], min(start, end)), last + 1):
        largest = max(largest, passed_noise_of(run, step)[run.model.term_state[term]])
    return largest


cdef inline void widen_slopes(Adaptive* run) noexcept nogil:
    """Where x is nothing but noise, the slope of x^4 at its value says nothing about what the
    noise does. So the slopes are also taken at the edge of the noise."""
    cdef Equations* model = &run.model
    cdef Py_ssize_t variable, entry
    cdef double* value
    cdef double noise, slope
    cdef bint moved = False
    for variable in range(model.n_states + model.n_terms):
        value, noise = register_of(model, variable), noise_read(run, variable)
        if NOISE_MARGIN * noise > fabs(value[0]):
            value[0], moved = fabs(value[0]) + noise, True
    if not moved:
        return
    run_section(&model.machine, model.step)
    run_section(&model.machine, model.jacobian)
    for entry in range(model.n_entries):
        slope = fabs(model.machine.registers[model.entry_at[entry]])
        if run.noise_slopes[entry] < slope < INFINITE_SLOPE:
            run.noise_slopes[entry] = slope


cdef inline double left_by_feedback(Adaptive* run, Py_ssize_t i) noexcept nogil:
    """The share of a disturbance in equation i that loops through other states do not undo."""
    memset(run.residual, 0, run.model.n_states * sizeof(double complex))
    run.residual[i].real = run.damping[i]
    substitute(run.factors, run.pivots, run.model.n_states, run.residual, 1)
    return min(size_of(run.residual[i]), 1)


cdef inline bint pass_noise_on(Adaptive* run) noexcept nogil:
    """One sweep down the couplings. True if it reached another state, which may pass it further.
    Each takes its largest share, since sums would multiply by the number of paths."""
    cdef const Equations* model = &run.model
    cdef Py_ssize_t k, entry, i
    cdef const double* passed = passed_noise_of(run, run.steps.count)
    cdef double inherited = 0
    cdef bint spread = False
    widen_slopes(run)
    for k in range(run.n_couplings):
        entry = run.couplings[k]
        i = model.entry_row[entry]
        inherited = max(inherited,
                        run.noise_slopes[entry] * noise_read(run, model.entry_variable[entry]))
        if k + 1 == run.n_couplings or model.entry_row[run.couplings[k + 1]] != i:
            if inherited / run.damping[i] > max(passed[i], negligible_noise(run, i)):
                spread |= set_noise(run, i, inherited * left_by_feedback(run, i))
            inherited = 0
    return spread


cdef inline void measure_noise(Adaptive* run) noexcept nogil:
    """What rounding does to the trial step, from the registers of a stage in its middle. Its end
    may be on a pole, where rounding would excuse any error."""
    cdef const double* registers = run.model.machine.registers
    cdef Py_ssize_t n = run.model.n_states, i, entry, variable
    cdef double size, slope
    cdef bint is_noisy = False
    run_section(&run.model.machine, run.cancellation)
    for i in range(n):
        size = registers[run.cancellation_at[i]]
        run.noise_in_f[i], run.feed[i] = DBL_EPSILON * size if isfinite(size) else 0, 0
        run.damping[i] = size_of(run.stiffness[run.order_of[i] * run.tableau.pairs])
    for entry in range(run.model.n_entries):
        i, variable = run.model.entry_row[entry], run.model.entry_variable[entry]
        run.noise_slopes[entry] = slope = fabs(run.slopes[entry])
        run.feed[i] += slope * fabs(register_of(&run.model, variable)[0])
        if i == (variable if variable < n else run.model.term_state[variable - n]):
            run.damping[i] += slope * share_of_now(run, variable)
    for i in range(n):
        # The rejected step was wild, if a shorter one from the same time shows no such rise.
        if run.ahead_from[i] == run.t and FLOOR_SHARE * size_at_end(run, i) < fabs(run.y[i]):
            run.ahead[i] = 0
        run.noise_in_f[i] += DBL_EPSILON * run.feed[i]
        passed_noise_of(run, run.steps.count)[i] = 0
        is_noisy |= set_noise(run, i, 0)
    if is_noisy:
        run.noisy_until = max(run.noisy_until, run.t + run.h)
    for i in range(run.model.n_delays if run.noisy_until else 0):
        is_noisy |= run.t - run.start_delay[i] < run.noisy_until
    for i in range(n if is_noisy else 0):
        if not pass_noise_on(run):
            break
        run.noisy_until = max(run.noisy_until, run.t + run.h)
    choose_atol(run)


cdef inline void look_ahead(Adaptive* run) noexcept nogil:
    """A rejected step shows the size that a state is about to rise to from nearly nothing."""
    cdef Py_ssize_t i
    cdef double size
    for i in range(run.model.n_states):
        size = size_at_end(run, i)
        if FLOOR_SHARE * size > fabs(run.y[i]) and (
                size > run.ahead[i] or run.t >= run.ahead_until[i]):
            run.ahead[i], run.ahead_from[i], run.ahead_until[i] = size, run.t, run.t + run.h


cdef inline void note_sizes(Adaptive* run) noexcept nogil:
    """Also tells the tape how far below zero each state can be through the solver's fault."""
    cdef Py_ssize_t i
    for i in range(run.model.n_states):
        run.peak[i] = max(run.peak[i], fabs(run.y[i]))
        run.largest_atol[i] = max(run.largest_atol[i], run.atol[i])
        run.model.machine.registers[run.first_slack + i] = SLACK_TOLERANCES * (
            run.largest_atol[i] + run.rtol * max(run.peak[i], run.ahead[i]))


cdef inline bint leaves_zero(const Adaptive* run, Py_ssize_t i) noexcept nogil:
    return fabs(run.y[i]) < NEARLY_NOTHING * size_at_end(run, i)


cdef inline bint is_only_noise(const Adaptive* run, Py_ssize_t i) noexcept nogil:
    return size_in_step(run, i) < NOISE_MARGIN * run.noise[i]


cdef inline void allow_undershoot(Adaptive* run) noexcept nogil:
    """A polynomial that follows a high power of t dips below zero, however short the step."""
    cdef Py_ssize_t n = run.model.n_states, i
    cdef double* slack = run.model.machine.registers + run.first_slack
    for i in range(n):
        if leaves_zero(run, i):
            slack[i] = max(slack[i], run.stage_y[(run.tableau.stages - 1) * n + i])
