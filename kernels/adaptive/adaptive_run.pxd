"""The state of an adaptive run, and the evaluation of the model within a trial step."""

from libc.float cimport DBL_EPSILON, DBL_MIN

from equations cimport Equations
from tape cimport Section, run_section

cdef enum:
    MAX_STAGES = 7
    SAMPLES = 16  # intervals at which a step is searched for events

cdef enum SwitchKind:
    HEAVISIDE_SWITCH, FLOOR_SWITCH, CORNER_SWITCH, KINK_SWITCH
    SWITCH_KINDS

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
    double* passed_noise  # [capacity][states]: the rounding error that a reader inherits
    Py_ssize_t count

cdef struct Breakpoint:
    double time
    int generation

cdef struct Adaptive:
    Equations model
    Section reaches, switches, cancellation
    Tableau tableau
    Steps steps
    double t, h, last_break
    double* y
    Py_ssize_t evaluations
    # Tolerances; see tolerances.pxd. The arrays are by state.
    double rtol
    bint automatic
    double* atol
    double* largest_atol
    double* peak
    double* ahead       # a size that it will have by the time ahead_until
    double* ahead_until
    double* ahead_from  # the time at which that was seen
    double* noise
    double* last_noise  # of the last accepted step
    double* noise_in_f
    double* feed        # the sum of |slope * variable| in its equation
    double* damping     # of that noise, by the step's length and the state's own decay
    double noisy_until  # no state has passed noise on since
    double* changes     # in the last Newton iteration
    double* noise_slopes  # by entry of the Jacobian: its largest size within the noise
    const int* cancellation_at
    const int* couplings  # `Program.couplings`
    Py_ssize_t n_couplings
    Py_ssize_t first_slack
    # y - y(0) is the sum of the modes, each with mode' = weight f - rate mode.
    Py_ssize_t n_modes, n_orders
    const double* orders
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
    double* stage_terms  # [stages][terms], if the step passes arrivals
    double* start_f
    double* inner_y     # at a point between the stages
    double* inner_f
    double* slopes      # the Jacobian's entries at the start of the step
    # Delays, and the points where the solution is not smooth.
    const int* reach_at
    const int* lag_varies
    bint any_lag_varies, jumps_at_zero, passes_arrivals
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
    const int* switch_at  # and then the slack of each delayed time
    const int* switch_kind
    const int* switch_is_timed
    double* side        # the sign of its value; for a floor or a corner, the floor
    double* taken_at    # the time at which it took that side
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


cdef inline double share_of_now(const Adaptive* run, Py_ssize_t variable) noexcept nogil:
    """How far a variable moves with the trial step: a much shorter delay acts like none."""
    if variable < run.model.n_states:
        return 1
    cdef double delay = run.start_delay[run.model.term_delay[variable - run.model.n_states]]
    return min(max(1 - 3 * delay / run.h, 0), 1)


cdef inline bint reads_history(const Adaptive* run, Py_ssize_t k) noexcept nogil:
    """A jump at t = 0 is held to one side within a step."""
    if run.jumps_at_zero:
        return run.piece[k] == 0
    return run.model.machine.registers[run.model.first_reach + k] < 0


cdef inline void load_delays(Adaptive* run, double share) noexcept nogil:
    """With the states already in their registers, sets t and the delayed terms."""
    cdef Equations* model = &run.model
    cdef double* registers = model.machine.registers
    cdef double base, offset, reach
    cdef Py_ssize_t k, term, step
    cdef bint in_history = False
    registers[model.time] = run.t + share * run.h
    if run.any_lag_varies:
        run_section(&model.machine, run.reaches)
    for k in range(model.n_delays):
        if run.lag_varies[k]:
            base, offset = registers[run.reach_at[k]], 0
            run.delay[k] = registers[model.time] - base
        else:  # in two parts, because t - delay is exact just after a breakpoint
            base, offset = run.t - run.delay[k], share * run.h
        reach = base + offset
        # Rounding must not take a step that ends on an arrival into what comes after it.
        if not (run.lag_varies[k] or run.passes_arrivals or run.piece[k] == run.n_breakpoints):
            reach = min(reach, run.breakpoints[run.piece[k]].time * (1 - DBL_EPSILON) - DBL_MIN)
        registers[model.first_reach + k] = reach
        in_history |= reads_history(run, k)
        step = run.hint[k] = find_step(&run.steps, run.hint[k], reach)
        run.position[k] = 2 * min(max(
            (base - run.steps.starts[step] + offset) / run.steps.widths[step], 0), 1) - 1
    if in_history:
        run_section(&model.machine, model.history)
    for term in range(model.n_terms):
        k = model.term_delay[term]
        registers[model.first_term + term] = 0 * run.delay[k] + (
            registers[model.history_at[term]] if reads_history(run, k) else chebyshev(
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
