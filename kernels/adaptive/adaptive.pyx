"""The adaptive solver's loop: it chooses steps, and accepts or rejects them."""

from libc.math cimport INFINITY, fabs, log, pow
from libc.stdlib cimport calloc, free

from adaptive_run cimport MAX_STAGES, SAMPLES, Adaptive, Breakpoint
from binding cimport bind_equations, borrow, copied, indices, scratch, section_of
from events cimport (DELAY_EVENTS, PASSES_NEXT, TURNS_NEGATIVE, Event, add_breakpoint, find_event,
                     next_arrival, pass_breakpoints, probe, take_side)
from radau cimport advance_modes, estimate_error, hold_state, linearise, solve_stages
from simd cimport WIDTH, flush_subnormals
from tape cimport run_section

cpdef enum Status:
    RUNNING, FINISHED, TOO_LARGE, UNDEFINED, STEP_TOO_SMALL, NEGATIVE_DELAY, SLIDING

cdef double EPSILON = 2.0 ** -52
# The first step as a share of the run. A fast switch, or the t^order of a fractional start, needs
# the rough one.
cdef double FIRST_ROUGH_STEP = 1e-6, FIRST_SMOOTH_STEP = 1e-2
# The error, in tolerances, that the next step aims at. Below 1, so that few are rejected.
cdef double AIM_AFTER_ACCEPTING = 0.4, AIM_AFTER_REJECTING = 0.5
# Bounds on the change of step, since the error estimate holds only near the step that gave it.
cdef double MOST_GROWTH = 4, LEAST_GROWTH = 0.5, MOST_SHRINKING = 1e-4, LEAST_SHRINKING = 0.8
cdef double LOWEST_ORDER = 0.1  # that two rejections may show, so that the next step is finite
cdef double FEW_LEAST_STEPS = 1e3  # a span of this many is too short for t to resolve well
cdef double HARMLESS_ERROR = 1e-4  # relative, of a step that is accepted by force
cdef double EVENT_SLACK = 0.01  # of rtol: an event this near a step's end counts as on it
# A switch's roughness at which its samples may miss a sign change, and at which steps stop growing.
cdef double UNRESOLVED_ROUGHNESS = 0.5, NOTABLE_ROUGHNESS = 0.1
cdef double FINEST_RESOLVED = 1e-9  # of t: roughness on a shorter step is rounding

cdef enum:
    MAX_FORCED = 300  # steps in a row; more is a real singularity
    MAX_AIMS = 12  # at one event; each gains digits
    MAX_NESTED_SWITCHES = 40  # the parser's limit on nesting


cdef inline double complex* complex_copy(list held, array, Py_ssize_t size) except NULL:
    return <double complex*>copied(held, array.astype(complex, order="C").view(float), 2 * size)


cdef class Integrator:
    """One run. Its steps go to the buffers given to `advance`."""

    cdef Adaptive run
    cdef list held
    cdef readonly object caller
    cdef readonly Status status
    cdef readonly Py_ssize_t accepted, rejected
    cdef double t_end, max_step, min_step, bound, proposal, last_break
    cdef double failed_h, failed_error  # of the last rejection at this time, if failed_h > 0
    cdef Py_ssize_t flips, forced
    cdef bint smooth, linearised

    def __cinit__(self, program, registers, tableau, initial, delays, varies, rates, weights,
                  order_of, atol, double rtol, double t_end, double max_step, double min_step,
                  double bound, int generations, bint constant_history):
        cdef Adaptive* run = &self.run
        self.held = held = []
        self.caller = bind_equations(&run.model, held, program, registers, 1, constant_history)
        cdef Py_ssize_t n = run.model.n_states, s = len(tableau.nodes), pairs = (s + 1) // 2
        run.n_orders, run.n_modes = rates.shape
        if not 2 < s <= MAX_STAGES or run.n_modes % WIDTH:
            raise ValueError("the stages or the modes do not fit the kernel")
        run.tableau.stages, run.tableau.pairs = s, pairs
        run.tableau.nodes = copied(held, tableau.nodes, s)
        run.tableau.eigenvalues = complex_copy(held, tableau.eigenvalues, pairs)
        run.tableau.to_eigen = complex_copy(held, tableau.to_eigen, pairs * s)
        run.tableau.from_eigen = complex_copy(held, tableau.from_eigen, pairs * s)
        run.tableau.ones = complex_copy(held, tableau.ones, pairs)
        run.tableau.to_series = copied(held, tableau.to_series, (s + 1) * s)
        run.tableau.to_start = copied(held, tableau.to_start, s)
        run.y, run.atol, run.rtol = copied(held, initial, n), copied(held, atol, n), rtol
        run.order_of = indices(held, order_of, n, run.n_orders)
        run.rates = copied(held, rates, rates.size)
        run.weights = copied(held, weights, rates.size)
        run.modes = scratch(held, n * run.n_modes)
        run.resolvents = scratch(held, 2 * pairs * rates.size)
        run.stiffness = <double complex*>scratch(held, 2 * pairs * run.n_orders)
        run.drag = <double complex*>scratch(held, 2 * pairs * n)
        run.increments = <double complex*>scratch(held, 2 * pairs * n)
        run.factors = <double complex*>scratch(held, 2 * pairs * n * n)
        run.residual = <double complex*>scratch(held, 2 * n)
        run.pivots = <Py_ssize_t*>scratch(held, pairs * n)
        run.stage_y, run.stage_f = scratch(held, s * n), scratch(held, s * n)
        run.start_f, run.slopes = scratch(held, n), scratch(held, run.model.n_entries)
        self.bind_events(program, delays, varies)
        run.generations = generations
        self.t_end, self.max_step, self.min_step, self.bound = t_end, max_step, min_step, bound
        first = FIRST_ROUGH_STEP if run.n_events or run.n_modes > WIDTH else FIRST_SMOOTH_STEP
        run.h = self.proposal = max(first * min(t_end, 1), min_step)

    cdef bind_events(self, program, delays, varies):
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t m = run.model.n_delays
        held, tape = self.held, program.tape
        run.lags, run.switches = section_of(held, tape, "lags", 1), section_of(held, tape,
                                                                               "switches", 1)
        run.lag_at = indices(held, tape.outputs["lags"], m, len(tape.registers))
        run.lag_varies, run.any_lag_varies = indices(held, varies, m, 2), varies.any()
        run.delay, run.start_delay = copied(held, delays, m), scratch(held, m)
        run.piece, run.hint = <Py_ssize_t*>scratch(held, m), <Py_ssize_t*>scratch(held, m)
        run.position = scratch(held, m)
        run.n_switches, run.n_held = len(program.switch_is_timed), program.n_held
        run.n_events = run.n_switches + (DELAY_EVENTS * m if run.any_lag_varies else 0)
        run.switch_at = indices(held, tape.outputs["switches"], run.n_switches, len(tape.registers))
        run.switch_is_timed = indices(held, program.switch_is_timed, run.n_switches, 2)
        run.sign = scratch(held, run.n_switches)
        run.margins = scratch(held, (SAMPLES + 2) * run.n_events)
        run.breakpoints = <Breakpoint*>calloc(1, sizeof(Breakpoint))  # t = 0
        if not run.breakpoints:
            raise MemoryError()
        run.n_breakpoints = run.breakpoint_room = 1

    def __dealloc__(self):
        free(self.run.breakpoints)

    @property
    def t(self):
        return self.run.t

    @property
    def evaluations(self):
        return self.run.evaluations

    cdef double least_step(self) noexcept nogil:
        return max(self.min_step, 4 * EPSILON * self.run.t)

    cdef void begin(self) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t switch, _
        run_section(&run.model.machine, run.model.setup)
        hold_state(run)
        pass_breakpoints(run, self.min_step)
        # One switch may sit inside another.
        for _ in range(min(run.n_held, MAX_NESTED_SWITCHES) + 1):
            probe(run, 0, 0)
            for switch in range(run.n_switches):
                take_side(run, switch, run.model.machine.registers[run.switch_at[switch]])

    cdef void restart(self) noexcept nogil:
        self.last_break, self.smooth, self.linearised = self.run.t, False, False

    cdef void apply_event(self, Py_ssize_t event, double value) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t k = (event - run.n_switches) // DELAY_EVENTS
        cdef Py_ssize_t kind = (event - run.n_switches) % DELAY_EVENTS
        self.restart()
        if event < run.n_switches:
            take_side(run, event, value)
            add_breakpoint(run, 0)
        elif kind == TURNS_NEGATIVE:
            self.status = NEGATIVE_DELAY
        elif kind == PASSES_NEXT:
            run.piece[k] += 1
            add_breakpoint(run, run.breakpoints[run.piece[k] - 1].generation + 1)
        else:
            run.piece[k] -= 1
            add_breakpoint(run, run.breakpoints[run.piece[k]].generation + 1)

    cdef void accept(self, double reached) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t n = run.model.n_states, i
        advance_modes(run)
        for i in range(n):
            run.y[i] += run.stage_y[(run.tableau.stages - 1) * n + i]
            if not fabs(run.y[i]) < self.bound:
                self.status = TOO_LARGE
        run.t = reached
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
        self.proposal = h * min(max(pow(AIM_AFTER_REJECTING / error, 1 / order), MOST_SHRINKING),
                                LEAST_SHRINKING)
        self.rejected += 1

    cdef bint may_force(self, double error) noexcept nogil:
        """At a breakpoint or a cusp, no step that t can resolve may meet the tolerance. A few
        such steps are too short to matter."""
        self.forced += 1
        return self.forced < MAX_FORCED and (
            self.run.t - self.last_break < FEW_LEAST_STEPS * self.least_step()
            or error * self.run.rtol < HARMLESS_ERROR)

    cdef double step_end(self, double wanted) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef double stop = self.t_end, h = min(max(wanted, self.least_step()), self.max_step)
        cdef Py_ssize_t k
        for k in range(run.model.n_delays):
            stop = min(stop, next_arrival(run, k))
        if stop - run.t <= max(h, 1.9 * self.least_step()):
            return stop
        return run.t + min(h, (stop - run.t) / 2)

    cdef void attempt(self) noexcept nogil:
        cdef Adaptive* run = &self.run
        cdef double wanted = self.proposal, reached, error, value = 0, growth
        cdef bint shortest
        cdef Event event
        cdef int aims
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
                self.proposal, self.smooth = run.h / 3, False
                self.rejected += 1
                return
            # A switch that only rounding error moves is muted, unless it is a heaviside.
            event = find_event(run, run.n_held if self.flips > 2 * run.n_events else run.n_switches)
            if event.which < 0:
                break
            if event.which < run.n_switches:
                probe(run, event.share, 0)
                value = run.model.machine.registers[run.switch_at[event.which]]
            if event.share * run.h <= self.least_step():
                self.flips += 1
                self.apply_event(event.which, value)
                if self.flips > 4 * run.n_events + 2 * run.n_breakpoints * run.any_lag_varies + 4:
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

    def advance(self, starts, widths, series, Py_ssize_t count, Py_ssize_t attempts):
        """Appends to the `count` steps in the buffers while there is room; returns the count."""
        cdef Adaptive* run = &self.run
        cdef Py_ssize_t capacity = len(starts), _
        cdef list held = []
        cdef bint flushing
        if not 0 <= count < capacity:
            raise ValueError("the buffers are full")
        run.steps.starts, run.steps.widths = borrow(held, starts, capacity), borrow(held, widths,
                                                                                    capacity)
        run.steps.series = borrow(held, series,
                                  capacity * run.model.n_states * (run.tableau.stages + 1))
        run.steps.count = count
        self.linearised = False
        with nogil:
            flushing = flush_subnormals(True)
            if not run.evaluations:
                self.begin()
            for _ in range(attempts):
                if self.status != RUNNING or run.steps.count == capacity:
                    break
                self.attempt()
            flush_subnormals(flushing)
        self.caller.raise_error()
        return run.steps.count
