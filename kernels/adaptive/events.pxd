"""Where an adaptive step has to end: at breakpoints, and where a switch changes sign.

A breakpoint is a time at which the solution is not smooth. Each delay carries it forward to a
new one, a generation later and smoother.
"""

from libc.math cimport INFINITY, fabs
from libc.stdlib cimport realloc

from adaptive_run cimport SAMPLES, Adaptive, Breakpoint, chebyshev, load_delays, series_of
from tape cimport run_section

cdef enum DelayEvent:
    TURNS_NEGATIVE, PASSES_NEXT, PASSES_PREVIOUS
    DELAY_EVENTS

cdef struct Event:
    Py_ssize_t which  # -1 for none
    double share      # of the step
    double roughness  # how poorly the samples resolve a switch that depends on t

cdef extern from *:
    const double DELAY_ROUNDING "1e-12"  # of t: a delay this far below zero is zero
    const double NEAR_ZERO "10.0"  # in a margin's own swings: farther off, roughness cannot matter


cdef inline void add_breakpoint(Adaptive* run, int generation) noexcept nogil:
    """At the current time. Without room for it, the error control has to find it."""
    cdef Breakpoint* last = run.breakpoints + run.n_breakpoints - 1
    cdef Breakpoint* larger
    if generation > run.generations or not run.model.n_delays:
        return
    if last.time == run.t:
        last.generation = min(last.generation, generation)
        return
    if run.n_breakpoints == run.breakpoint_room:
        larger = <Breakpoint*>realloc(run.breakpoints, 2 * run.n_breakpoints * sizeof(Breakpoint))
        if not larger:
            return
        run.breakpoints, run.breakpoint_room = larger, 2 * run.n_breakpoints
    run.breakpoints[run.n_breakpoints] = Breakpoint(run.t, generation)
    run.n_breakpoints += 1


cdef inline double next_arrival(const Adaptive* run, Py_ssize_t k) noexcept nogil:
    """When a constant delay's argument meets its next breakpoint."""
    if run.lag_varies[k] or run.piece[k] == run.n_breakpoints:
        return INFINITY
    return run.breakpoints[run.piece[k]].time + run.delay[k]


cdef inline bint pass_breakpoints(Adaptive* run, double slack) noexcept nogil:
    cdef Py_ssize_t k
    cdef bint passed = False
    for k in range(run.model.n_delays):
        while next_arrival(run, k) <= run.t + slack:
            add_breakpoint(run, run.breakpoints[run.piece[k]].generation + 1)
            run.piece[k] += 1
            passed = True
    return passed


cdef inline double* probe(Adaptive* run, double share, Py_ssize_t row) noexcept nogil:
    """The events' margins at a point of the trial step."""
    cdef double* registers = run.model.machine.registers
    cdef double* margins = run.margins + row * run.n_events
    cdef double* own
    cdef double value
    cdef Py_ssize_t i, k
    for i in range(run.model.n_states):
        registers[i] = chebyshev(series_of(run, run.steps.count, i), run.tableau.stages,
                                 2 * share - 1)
    load_delays(run, share)
    run_section(&run.model.machine, run.switches)
    for i in range(run.n_switches):
        value = registers[run.switch_at[i]]
        margins[i] = run.sign[i] * value if run.sign[i] else -fabs(value)
    for k in range(run.model.n_delays if run.any_lag_varies else 0):
        own = margins + run.n_switches + DELAY_EVENTS * k
        value = registers[run.model.first_reach + k]
        own[<int>TURNS_NEGATIVE] = run.delay[k] + DELAY_ROUNDING * registers[run.model.time]
        own[<int>PASSES_NEXT] = own[<int>PASSES_PREVIOUS] = INFINITY
        if run.lag_varies[k] and run.piece[k] < run.n_breakpoints:
            own[<int>PASSES_NEXT] = run.breakpoints[run.piece[k]].time - value
        if run.lag_varies[k] and run.piece[k] > 0:
            own[<int>PASSES_PREVIOUS] = value - run.breakpoints[run.piece[k] - 1].time
    return margins


cdef inline void take_side(Adaptive* run, Py_ssize_t switch, double value) noexcept nogil:
    run.sign[switch] = (value > 0) - (value < 0)
    if switch < run.n_held:
        run.model.machine.registers[run.model.first_reach + run.model.n_delays + switch] = (
            (1 + run.sign[switch]) / 2)


cdef inline double lowest_point(Adaptive* run, Py_ssize_t event, double low,
                                double high) noexcept nogil:
    """A point between two samples at which the margin dips below zero; or infinity."""
    cdef double left, right, at_left, at_right
    cdef int _
    for _ in range(40):
        left, right = 0.55 * low + 0.45 * high, 0.45 * low + 0.55 * high
        at_left = probe(run, left, SAMPLES + 1)[event]
        at_right = probe(run, right, SAMPLES + 1)[event]
        if at_left < 0 or at_right < 0:
            return left if at_left < 0 else right
        if at_left < at_right:
            high = right
        else:
            low = left
    return INFINITY


cdef inline Event find_event(Adaptive* run, Py_ssize_t first_muted) noexcept nogil:
    """The earliest event of the trial step. Switches from `first_muted` on are ignored."""
    cdef Event found = Event(-1, INFINITY, 0)
    cdef Py_ssize_t stride = run.n_events, event, sample, _
    cdef const double* margin
    cdef double low, high, middle, bend, least, most, sharpest, here, before
    for sample in range(SAMPLES + 1 if stride else 0):
        probe(run, <double>sample / SAMPLES, sample)
    for event in range(stride):
        if first_muted <= event < run.n_switches:
            continue
        margin = run.margins + event
        low, high, least, most, sharpest = 0, INFINITY, margin[0], margin[0], 0
        for sample in range(1, SAMPLES + 1):
            here = margin[sample * stride]
            least, most = min(least, here), max(most, here)
            before = margin[(sample - 1) * stride]
            bend = here - 2 * before + margin[(sample - 2) * stride] if sample > 1 else 0
            sharpest = max(sharpest, fabs(bend))
            if high == INFINITY and here < 0:
                low, high = (sample - 1.0) / SAMPLES, <double>sample / SAMPLES
            elif high == INFINITY and 0 < min(here, before) < bend:
                low = (sample - 2.0) / SAMPLES
                high = lowest_point(run, event, low, <double>sample / SAMPLES)
        if (event < run.n_switches and run.switch_is_timed[event]
                and least < NEAR_ZERO * (most - least)):
            found.roughness = max(found.roughness, sharpest / (most - least + 1e-300))
        if high == INFINITY or low >= found.share:
            continue
        for _ in range(64):
            middle = (low + high) / 2
            if probe(run, middle, SAMPLES + 1)[event] < 0:
                high = middle
            else:
                low = middle
        if high < found.share:
            found.which, found.share = event, high
    return found
