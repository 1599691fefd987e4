"""The state of an adaptive run, and the evaluation of the model within a trial step."""

from equations cimport Equations
from tape cimport Section, run_section

cdef enum:
    MAX_STAGES = 7
    SAMPLES = 16  # intervals at which a step is searched for events

cdef struct Tableau:
    Py_ssize_t stages, pairs  # one real eigenvalue first, then one of each conjugate pair
    const double* nodes
    const double complex* eigenvalues  # of the inverse Runge-Kutta matrix
    const double complex* to_eigen     # [pairs][stages]
    const double complex* from_eigen   # [stages][pairs]; take the real part
    const double complex* ones         # to_eigen applied to a constant
    const double* to_series            # [stages + 1][stages]: increments to Chebyshev coefficients
    const double* to_start             # [stages]: extrapolates stage values to the step's start

cdef struct Steps:
    double* starts
    double* widths
    double* series  # [capacity][states][stages + 1]; the row `count` is the trial step's
    Py_ssize_t count

cdef struct Breakpoint:
    double time
    int generation

cdef struct Adaptive:
    Equations model
    Section lags, switches
    Tableau tableau
    Steps steps
    double t, h
    double* y
    double* atol
    double rtol
    Py_ssize_t evaluations
    # y - y(0) is the sum of the modes, each with mode' = weight f - rate mode.
    Py_ssize_t n_modes, n_orders
    const int* order_of
    double* rates       # [orders][modes]
    double* weights
    double* modes       # [states][modes]
    double* resolvents  # [orders][pairs][2][modes]: 1 / (eigenvalue / h + rate)
    double complex* stiffness  # [orders][pairs]: 1 / sum of weight * resolvent
    double complex* drag       # [pairs][states]: what the modes' decay takes off the increments
    double complex* increments  # [pairs][states]
    double complex* factors    # [pairs][states][states]
    double complex* residual
    Py_ssize_t* pivots
    double* stage_y     # [stages][states], less y
    double* stage_f
    double* start_f
    double* slopes      # the Jacobian's entries at the start of the step
    # Delays, and the points where the solution is not smooth.
    const int* lag_at
    const int* lag_varies
    bint any_lag_varies
    double* delay
    double* start_delay
    Py_ssize_t* piece   # how many breakpoints each delay's argument has passed
    Py_ssize_t* hint    # the step that it last read
    double* position    # within that step, from -1 to 1
    Breakpoint* breakpoints
    Py_ssize_t n_breakpoints, breakpoint_room
    int generations
    # An event is a switch, or one of three per delay: negative, next or previous breakpoint.
    Py_ssize_t n_switches, n_held, n_events
    const int* switch_at
    const int* switch_is_timed
    double* sign
    double* margins     # [SAMPLES + 2][events]; negative once the event has happened


cdef inline double chebyshev(const double* series, Py_ssize_t degree, double x) noexcept nogil:
    cdef double next = 0, after = 0
    cdef Py_ssize_t k
    for k in range(degree, 0, -1):
        next, after = series[k] - after + 2 * x * next, next
    return series[0] - after + x * next


cdef inline double* series_of(const Adaptive* run, Py_ssize_t step,
                              Py_ssize_t state) noexcept nogil:
    return run.steps.series + (step * run.model.n_states + state) * (run.tableau.stages + 1)


cdef inline Py_ssize_t find_step(const Steps* steps, Py_ssize_t hint, double time) noexcept nogil:
    """The last step, the trial one included, that starts by `time`; or the first."""
    cdef Py_ssize_t low = 0, high = steps.count, middle
    if hint < high and steps.starts[hint] <= time:
        low = hint
        if time < steps.starts[hint + 1]:
            return hint
    while low < high:
        middle = (low + high + 1) // 2
        if steps.starts[middle] <= time:
            low = middle
        else:
            high = middle - 1
    return low


cdef inline void load_delays(Adaptive* run, double share) noexcept nogil:
    """With the states already in their registers, sets t and the delayed terms."""
    cdef Equations* model = &run.model
    cdef double* registers = model.machine.registers
    cdef double offset = share * run.h, base
    cdef Py_ssize_t k, term, step
    cdef bint in_history = False
    registers[model.time] = run.t + offset
    if run.any_lag_varies:
        run_section(&model.machine, run.lags)
    for k in range(model.n_delays):
        if run.lag_varies[k]:
            run.delay[k] = registers[run.lag_at[k]]
        # In this order, because t - delay is exact just after a breakpoint.
        base = run.t - run.delay[k]
        registers[model.first_reach + k] = base + offset
        in_history |= run.piece[k] == 0
        step = run.hint[k] = find_step(&run.steps, run.hint[k], base + offset)
        run.position[k] = 2 * min(max(
            (base - run.steps.starts[step] + offset) / run.steps.widths[step], 0), 1) - 1
    if in_history:
        run_section(&model.machine, model.history)
    for term in range(model.n_terms):
        k = model.term_delay[term]
        registers[model.first_term + term] = 0 * run.delay[k] + (
            registers[model.history_at[term]] if run.piece[k] == 0 else chebyshev(
                series_of(run, run.hint[k], model.term_state[term]), run.tableau.stages,
                run.position[k]))


cdef inline void evaluate_rhs(Adaptive* run, double share, const double* increments,
                              double* f) noexcept nogil:
    cdef Equations* model = &run.model
    cdef double* registers = model.machine.registers
    cdef Py_ssize_t i
    for i in range(model.n_states):
        registers[i] = run.y[i] + (increments[i] if increments else 0)
    load_delays(run, share)
    run_section(&model.machine, model.step)
    for i in range(model.n_states):
        f[i] = registers[model.first_f + i]
    run.evaluations += 1
