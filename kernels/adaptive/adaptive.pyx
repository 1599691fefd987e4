"""The adaptive solver's loop: it chooses steps, and accepts or rejects them."""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, log, pow
from libc.stdlib cimport calloc, free

from adaptive_run cimport (CORNER_SWITCH, MAX_STAGES, SAMPLES, SWITCH_KINDS, Adaptive, Breakpoint,
                           evaluate_rhs)
from binding cimport bind_equations, borrow, copied, indices, scratch, section_of
from breakpoints cimport add_breakpoint, next_stop, pass_breakpoints
from events cimport DELAY_EVENTS, PASSES_NEXT, TURNS_NEGATIVE, Event, find_event, probe, take_side
from radau cimport advance_modes, estimate_error, hold_state, linearise, solve_stages
from simd cimport WIDTH, flush_subnormals
from tape cimport run_section
from tolerances cimport SMALLEST_ATOL, look_ahead, note_sizes

cpdef enum Status:
    RUNNING, FINISHED, TOO_LARGE, UNDEFINED, STEP_TOO_SMALL, NEGATIVE_DELAY, SLIDING

cdef double EPSILON = 2.0 ** -52
# The first step as a share of the time scale. A fast switch, or the t^order of a fractional start,
# needs the rough one.
cdef double FIRST_ROUGH_STEP = 1e-6, FIRST_SMOOTH_STEP = 1e-2
# The error, in tolerances, that the next step aims at. Below 1, so that few are rejected.
cdef double AIM_AFTER_ACCEPTING = 0.4, AIM_AFTER_REJECTING = 0.5
# Bounds on the change of step, since the error estimate holds only near the step that gave it.
cdef double MOST_GROWTH = 4, LEAST_GROWTH = 0.5, MOST_SHRINKING = 1e-4, LEAST_SHRINKING = 0.8
cdef double LOWEST_ORDER = 0.1  # that two rejections may show, so that the next step is finite
cdef double FEW_LEAST_STEPS = 1e3  # a span of this many is too short for t to resolve well
cdef double HARMLESS_ERROR = 1e-4  # relative, of a step that is accepted by force
cdef double LOOK_AHEAD = 1e-4  # of the longest step: the least that is tried after a breakpoint
cdef double GROSS_ERROR = 1e-2  # relative: the events of such a step mean nothing
cdef double EVENT_SLACK = 0.01  # of rtol: an event this near a step's end counts as on it
# A switch's roughness at which its samples may miss a sign change, and at which steps stop growing.
cdef double UNRESOLVED_ROUGHNESS = 0.5, NOTABLE_ROUGHNESS = 0.1
cdef double FINEST_RESOLVED = 1e-9  # of t: roughness on a shorter step is rounding

cdef enum:
    MAX_FORCED = 300  # steps in a row; more is a real singularity
    MAX_AIMS = 12  # at one event; each gains digits
    CORNER_GENERATION = 2  # samples are joined with a continuous slope


cdef inline double complex* complex_copy(list held, array, Py_ssize_t size) except NULL:
    return <double complex*>copied(held, array.astype(complex, order="C").view(float), 2 * size)


cdef class Integrator:
    """One run. It needs `start` before `advance`, whose buffers take its steps."""

    cdef Adaptive run
    cdef list held
    cdef readonly object caller
    cdef readonly Status status
    cdef readonly Py_ssize_t accepted, rejected
    cdef double t_end, max_step, min_step, proposal, longest
    cdef const double* bound  # by state
    cdef double failed_h, failed_error  # of the last rejection at this time, if failed_h > 0
    cdef Py_ssize_t flips, forced
    cdef bint smooth, linearised

    def __cinit__(self, program, registers, tableau, initial, orders, delays, varies, atol,
                  double rtol, double t_end, double max_step, bound, int generations,
                  bint constant_history):
        cdef Adaptive* run = &self.run
        self.held = held = []
        self.caller = bind_equations(&run.model, held, program, registers, 1, constant_history)
        cdef Py_ssize_t n = run.model.n_states, s = len(tableau.nodes), pairs = (s + 1) // 2
        if not 2 < s <= MAX_STAGES:
            raise ValueError("the stages do not fit the kernel")
        run.tableau.stages, run.tableau.pairs = s, pairs
        run.tableau.nodes = copied(held, tableau.nodes, s)
        run.tableau.eigenvalues = complex_copy(held, tableau.eigenvalues, pairs)
        run.tableau.to_eigen = complex_copy(held, tableau.to_eigen, pairs * s)
        run.tableau.from_eigen = complex_copy(held, tableau.from_eigen, pairs * s)
        run.tableau.ones = complex_copy(held, tableau.ones, pairs)
        run.tableau.to_series = copied(held, tableau.to_series, (s + 1) * s)
        run.tableau.to_start = copied(held, tableau.to_start, s)
        run.y, run.orders = copied(held, initial, n), copied(held, orders, n)
        run.drag = <double complex*>scratch(held, 2 * pairs * n)
        run.increments = <double complex*>scratch(held, 2 * pairs * n)
        run.factors = <double complex*>scratch(held, 2 * pairs * n * n)
        run.residual = <double complex*>scratch(held, 2 * n)
        run.pivots = <Py_ssize_t*>scratch(held, pairs * n)
        run.stage_y, run.stage_f = scratch(held, s * n), scratch(held, s * n)
        run.stage_terms = scratch(held, s * run.model.n_terms)
        run.start_f, run.inner_y, run.inner_f = scratch(held, n), scratch(held, n), scratch(held, n)
        run.slopes = scratch(held, run.model.n_entries)
        self.bind_tolerances(program, rtol, atol)
        self.bind_events(program, delays, varies)
        run.generations = generations
        self.t_end, self.max_step = t_end, max_step
        self.bound = copied(self.held, bound, self.run.model.n_states)
        run.h = t_end
        run.steps.starts, run.steps.widths = scratch(held, 1), scratch(held, 1)
        run.steps.series = scratch(held, n * (s + 1))
        self.begin()
        self.caller.raise_error()

    cdef bind_tolerances(self, program, double rtol, atol):
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t n = run.model.n_states, i
        held, tape = self.held, program.tape
        run.rtol, run.automatic = rtol, atol is None
        run.atol = scratch(held, n) if atol is None else copied(held, atol, n)
        for i in range(n):
            run.atol[i] = max(run.atol[i], SMALLEST_ATOL)
        run.largest_atol, run.peak = scratch(held, n), scratch(held, n)
        run.ahead, run.ahead_until = scratch(held, n), scratch(held, n)
        run.noise, run.noise_in_f = scratch(held, n), scratch(held, n)
        run.last_noise, run.ahead_from = scratch(held, n), scratch(held, n)
        run.damping, run.feed, run.changes = scratch(held, n), scratch(held, n), scratch(held, n)
        if run.automatic:
            run.cancellation = section_of(held, tape, "cancellation", 1)
            run.cancellation_at = indices(held, tape.outputs["cancellation"], n,
                                          len(tape.registers))
            run.noise_slopes = scratch(held, run.model.n_entries)
            run.n_couplings = len(program.couplings)
            run.couplings = indices(held, program.couplings, run.n_couplings, run.model.n_entries)
        run.first_slack = run.model.first_reach + run.model.n_delays + program.n_held

    cdef bind_events(self, program, delays, varies):
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t m = run.model.n_delays
        held, tape = self.held, program.tape
        run.reaches = section_of(held, tape, "reaches", 1)
        run.switches = section_of(held, tape, "switches", 1)
        run.reach_at = indices(held, tape.outputs["reaches"], m, len(tape.registers))
        run.lag_varies, run.any_lag_varies = indices(held, varies, m, 2), 1 in varies.tolist()
        run.delay, run.start_delay = copied(held, delays, m), scratch(held, m)
        run.piece, run.hint = <Py_ssize_t*>scratch(held, m), <Py_ssize_t*>scratch(held, m)
        run.position = scratch(held, m)
        run.n_switches, run.n_held = len(program.switch_kind), program.n_held
        if not 0 <= run.n_held <= run.n_switches:
            raise ValueError("the program holds more switches than it has")
        run.n_events = run.n_switches + (DELAY_EVENTS * m if run.any_lag_varies else 0)
        run.switch_at = indices(held, tape.outputs["switches"], run.n_switches + m,
                                len(tape.registers))
        run.switch_kind = indices(held, program.switch_kind, run.n_switches, SWITCH_KINDS)
        run.switch_is_timed = indices(held, program.switch_is_timed, run.n_switches, 2)
        run.jumps_at_zero = program.history_may_jump
        run.side, run.taken_at = scratch(held, run.n_switches), scratch(held, run.n_switches)
        run.margins = scratch(held, (SAMPLES + 2) * run.n_events)
        run.breakpoints = <Breakpoint*>calloc(1, sizeof(Breakpoint))  # t = 0
        if not run.breakpoints:
            raise MemoryError()
        run.n_breakpoints = run.breakpoint_room = 1

    def time_scale(self):
        """The time in which the quickest state changes at the start; infinite if none does."""
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t n = run.model.n_states, i, entry, variable
        cdef double rate = 0
        for i in range(n):
            if run.y[i] and fabs(run.start_f[i]) < INFINITY:
                rate = max(rate, pow(fabs(run.start_f[i] / run.y[i]), 1 / run.orders[i]))
        for entry in range(run.model.n_entries):
            i, variable = run.model.entry_row[entry], run.model.entry_variable[entry]
            if i == (variable if variable < n else run.model.term_state[variable - n]):
                rate = max(rate, pow(fabs(run.slopes[entry]), 1 / run.orders[i]))
        return 1 / rate

    def start(self, rates, weights, order_of, double time_scale, double min_step):
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t n = run.model.n_states, pairs = run.tableau.pairs, i
        held = self.held
        if run.modes != NULL or rates.shape[1] % WIDTH:
            raise ValueError("the run has started, or the modes do not fit the kernel")
        run.n_orders, run.n_modes = rates.shape
        run.order_of = indices(held, order_of, n, run.n_orders)
        run.rates = copied(held, rates, rates.size)
        run.weights = copied(held, weights, rates.size)
        run.resolvents = scratch(held, 2 * pairs * rates.size)
        run.stiffness = <double complex*>scratch(held, 2 * pairs * run.n_orders)
        run.modes = scratch(held, n * run.n_modes)
        first = FIRST_ROUGH_STEP if run.n_events or run.n_modes > WIDTH else FIRST_SMOOTH_STEP
        for i in range(n):
            if run.automatic and not run.y[i] and not run.n_events:
                first = FIRST_SMOOTH_STEP  # which shows the size that this state is about to have
        self.min_step = min_step
        run.h = self.proposal = max(first * time_scale, min_step)
        pass_breakpoints(run, min_step)

    def __dealloc__(self):
        free(self.run.breakpoints)

    @property
    def t(self):
        return self.run.t

    @property
    def evaluations(self):
        return self.run.evaluations

    @property
    def largest_atol(self):
        return [self.run.largest_atol[i] for i in range(self.run.model.n_states)]

    cdef double least_step(self) noexcept nogil:
        return max(self.min_step, 4 * EPSILON * self.run.t)

    cdef void begin(self) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef double* registers = run.model.machine.registers
        cdef Py_ssize_t switch, k, rounds
        cdef double before
        cdef bint changed
        run_section(&run.model.machine, run.model.setup)
        hold_state(run)
        note_sizes(run)
        for k in range(run.model.n_delays):
            registers[run.model.first_reach + k] = -DBL_MIN
        run_section(&run.model.machine, run.model.history)
        for k in range(run.model.n_terms):
            before = registers[run.model.history_at[k]] - run.y[run.model.term_state[k]]
            run.jumps_at_zero |= not fabs(before) < SMALLEST_ATOL
        for rounds in range(run.n_held + 2):  # one switch may sit inside another
            probe(run, 0, 0)
            changed = False
            for switch in range(run.n_switches):
                before = run.side[switch]
                take_side(run, switch, registers[run.switch_at[switch]])
                changed |= run.side[switch] != before
            if rounds and not changed:
                break
        linearise(run)

    cdef void restart(self) noexcept nogil:
        self.run.last_break, self.smooth, self.linearised = self.run.t, False, False
        if self.run.automatic:
            self.proposal = max(self.proposal, LOOK_AHEAD * self.longest)

    cdef void apply_event(self, Py_ssize_t event, double value) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t k = (event - run.n_switches) // DELAY_EVENTS
        cdef Py_ssize_t kind = (event - run.n_switches) % DELAY_EVENTS
        self.restart()
        if event < run.n_switches:
            take_side(run, event, value)
            add_breakpoint(run, run.t, min(<int>CORNER_GENERATION, run.generations)
                           if run.switch_kind[event] == CORNER_SWITCH else 0)
        elif kind == TURNS_NEGATIVE:
            self.status = NEGATIVE_DELAY
        elif kind == PASSES_NEXT:
            run.piece[k] += 1
            add_breakpoint(run, run.t, run.breakpoints[run.piece[k] - 1].generation + 1)
        else:
            run.piece[k] -= 1
            add_breakpoint(run, run.t, run.breakpoints[run.piece[k]].generation + 1)

    cdef void accept(self, double reached) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t n = run.model.n_states, i
        advance_modes(run)
        for i in range(n):
            run.last_noise[i] = run.noise[i]
            run.y[i] += run.stage_y[(run.tableau.stages - 1) * n + i]
            if not fabs(run.y[i]) < self.bound[i]:
                self.status = TOO_LARGE
        run.t, self.longest = reached, max(self.longest, run.h)
        note_sizes(run)
        run.steps.count += 1
        self.accepted += 1
        self.smooth, self.linearised, self.failed_h, self.flips = True, False, 0, 0
        if reached == self.t_end and self.status == RUNNING:
            self.status = FINISHED
        if pass_breakpoints(run, 2 * self.least_step()):
            self.restart()

    cdef void reject(self, double error) noexcept nogil:
        """Next to a singularity the error falls slowly with h; two rejections show how slowly."""
        cdef double h = self.run.h, order = self.run.tableau.stages
        if self.failed_h > h:
            order = min(max(log(self.failed_error / error) / log(self.failed_h / h), LOWEST_ORDER),
                        order)
        self.failed_h, self.failed_error = h, error
        look_ahead(&self.run)
        note_sizes(&self.run)
        self.proposal = h * min(max(pow(AIM_AFTER_REJECTING / error, 1 / order), MOST_SHRINKING),
                                LEAST_SHRINKING)
        self.rejected += 1

    cdef bint may_force(self, double error) noexcept nogil:
        """At a breakpoint or a cusp, no step that t can resolve may meet the tolerance. A few
        such steps are too short to matter."""
        self.forced += 1
        return self.forced < MAX_FORCED and (
            self.run.t - self.run.last_break < FEW_LEAST_STEPS * self.least_step()
            or error * self.run.rtol < HARMLESS_ERROR)

    cdef double step_end(self, double wanted) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef double h = min(max(wanted, self.least_step()), self.max_step)
        cdef double stop = min(self.t_end, next_stop(run, run.t + 2 * h, 2 * self.least_step()))
        if stop - run.t <= max(h, 1.9 * self.least_step()):
            return stop
        return run.t + min(h, (stop - run.t) / 2)

    cdef void attempt(self) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef double wanted = self.proposal, reached, error, value = 0, growth
        cdef bint shortest
        cdef Event event
        cdef int aims
        cdef Py_ssize_t patience = 2 * run.n_events + (
            run.n_breakpoints * run.model.n_delays if run.any_lag_varies else 0)
        if not self.linearised:
            linearise(run)
            self.linearised = True
        for aims in range(MAX_AIMS):
            reached = self.step_end(wanted) if aims == 0 else run.t + max(wanted, self.least_step())
            run.h = reached - run.t
            shortest = run.h < 2.5 * self.least_step()
            error = solve_stages(run, self.smooth)
            if error:
                if shortest:
                    self.status = UNDEFINED if error == INFINITY else STEP_TOO_SMALL
                    evaluate_rhs(run, 1, NULL, run.inner_f)  # so that the registers show why
                self.proposal, self.smooth = run.h / 3, False
                self.rejected += 1
                return
            # What keeps flipping at one time is moved by rounding, unless it is a jump.
            event = find_event(run, self.flips > patience)
            if event.which < 0:
                break
            error = estimate_error(run)
            if error > max(GROSS_ERROR / run.rtol, 1) and not shortest:
                self.reject(error)
                return
            if event.which < run.n_switches:
                probe(run, event.share, 0)
                value = run.model.machine.registers[run.switch_at[event.which]]
            if event.share * run.h <= self.least_step():
                self.flips += 1
                self.apply_event(event.which, value)
                if self.flips > 2 * patience + 4:
                    self.status = SLIDING
                return
            if (1 - event.share) * run.h <= max(EVENT_SLACK * run.rtol * run.h, self.least_step()):
                break
            wanted = event.share * run.h
        error = estimate_error(run)
        if (event.roughness > UNRESOLVED_ROUGHNESS and run.h > FINEST_RESOLVED * run.t
                and not shortest):
            error = max(error, 100)
        if not error <= 1:
            if not shortest:
                self.reject(error)
                return
            if not self.may_force(error):
                self.status = STEP_TOO_SMALL
                return
        elif run.h > FEW_LEAST_STEPS * self.least_step():
            self.forced = 0
        growth = min(pow(AIM_AFTER_ACCEPTING / error, 1.0 / run.tableau.stages), MOST_GROWTH)
        if self.failed_h or event.roughness > NOTABLE_ROUGHNESS:
            growth = min(growth, 1)
        # A step cut short by a stop says little about the next.
        if growth < 1 or run.h * growth > self.proposal:
            self.proposal = run.h * max(growth, LEAST_GROWTH)
        self.accept(reached)
        if event.which >= 0 and self.status == RUNNING:
            self.apply_event(event.which, value)

    def advance(self, starts, widths, series, passed_noise, Py_ssize_t count,
                Py_ssize_t attempts):
        """Appends to the `count` steps in the buffers while there is room; returns the count."""
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t capacity = len(starts), _
        cdef list held = []
        cdef bint flushing
        if not (run.modes != NULL and 0 <= count < capacity):
            raise ValueError("the run has not started, or the buffers are full")
        run.steps.starts, run.steps.widths = borrow(held, starts, capacity), borrow(held, widths,
                                                                                    capacity)
        run.steps.series = borrow(held, series,
                                  capacity * run.model.n_states * (run.tableau.stages + 1))
        run.steps.passed_noise = borrow(held, passed_noise, capacity * run.model.n_states)
        run.steps.count = count
        self.linearised = False
        with nogil:
            flushing = flush_subnormals(True)
            for _ in range(attempts):
                if self.status != RUNNING or run.steps.count == capacity:
                    break
                self.attempt()
            flush_subnormals(flushing)
        self.caller.raise_error()
        return run.steps.count
