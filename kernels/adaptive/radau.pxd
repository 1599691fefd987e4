"""One Radau IIA step on the modes.

In the eigenbasis of the Runge-Kutta matrix each mode's stages follow from f in closed form. What
is left for Newton's method is one system of the model's own size per pair of eigenvalues:

    stiffness * (increment + drag) = f.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, cosh, acosh, fabs, isfinite
from libc.string cimport memcpy, memset

from adaptive_run cimport Adaptive, Tableau, chebyshev, evaluate_rhs, series_of, share_of_now
from breakpoints cimport between_stages, least_seen_arrival
from complex_lu cimport factorise, reciprocal, rectangular, scaled, substitute
from simd cimport WIDTH, vec, vec_of, vec_sum
from tape cimport run_section
from tolerances cimport (INFINITE_SLOPE, allow_undershoot, choose_atol, is_only_noise, leaves_zero,
                         measure_noise, tolerance_of)

cdef enum:
    MAX_NEWTON = 14

cdef extern from *:
    const double NEWTON_TARGET "2e-3"  # in tolerances: far below the step's own error
    const double NEWTON_ROUNDING "2e-14"  # relative: no iteration gets closer
    const double SLOW_RATE "0.3"  # of successive changes; rounding may be the cause
    const double FASTEST_RATE "1e-4"  # a faster one only shows that the iterate before was wild
    const double STALLED_RATE "0.9"  # of successive changes
    const double STALLED_BUT_CLOSE "0.1"  # in tolerances: a stall this close is rounding


cdef inline void hold_state(Adaptive* run) noexcept nogil:
    """Makes the trial step's polynomial the constant y."""
    cdef Py_ssize_t i
    run.steps.starts[run.steps.count], run.steps.widths[run.steps.count] = run.t, run.h
    for i in range(run.model.n_states):
        memset(series_of(run, run.steps.count, i), 0, (run.tableau.stages + 1) * sizeof(double))
        series_of(run, run.steps.count, i)[0] = run.y[i]


cdef inline void linearise(Adaptive* run) noexcept nogil:
    cdef Py_ssize_t k
    hold_state(run)
    evaluate_rhs(run, 0, NULL, run.start_f)
    run_section(&run.model.machine, run.model.jacobian)
    for k in range(run.model.n_entries):
        run.slopes[k] = run.model.machine.registers[run.model.entry_at[k]]
        if not fabs(run.slopes[k]) < INFINITE_SLOPE:
            run.slopes[k] = 0
    for k in range(run.model.n_delays):
        run.start_delay[k] = run.delay[k]


cdef inline vec* resolvents_of(const Adaptive* run, Py_ssize_t order,
                               Py_ssize_t pair) noexcept nogil:
    return <vec*>(run.resolvents + (order * run.tableau.pairs + pair) * 2 * run.n_modes)


cdef inline void eliminate_modes(Adaptive* run) noexcept nogil:
    cdef Py_ssize_t size = run.n_modes // WIDTH, pairs = run.tableau.pairs, order, j, k, i
    cdef double complex shift
    cdef vec real, imag, part, inverse
    cdef vec* resolvent
    cdef const vec* rates
    cdef const vec* values
    for order in range(run.n_orders):
        rates, values = <vec*>run.rates + order * size, <vec*>run.weights + order * size
        for j in range(pairs):
            shift = scaled(run.tableau.eigenvalues[j], 1 / run.h)
            resolvent = resolvents_of(run, order, j)
            real = imag = vec_of(0)
            for k in range(size):
                part = rates[k] + shift.real
                inverse = 1 / (part * part + shift.imag * shift.imag)
                resolvent[k], resolvent[size + k] = part * inverse, -shift.imag * inverse
                real, imag = real + values[k] * resolvent[k], imag + values[k] * resolvent[size + k]
            run.stiffness[order * pairs + j] = reciprocal(rectangular(vec_sum(real), vec_sum(imag)))
    for i in range(run.model.n_states):
        rates, values = <vec*>run.rates + run.order_of[i] * size, <vec*>run.modes + i * size
        for j in range(pairs):
            resolvent = resolvents_of(run, run.order_of[i], j)
            real = imag = vec_of(0)
            for k in range(size):
                part = rates[k] * values[k]
                real, imag = real + part * resolvent[k], imag + part * resolvent[size + k]
            run.drag[j * run.model.n_states + i] = run.tableau.ones[j] * rectangular(
                vec_sum(real), vec_sum(imag))


cdef inline double complex implied_f(const Adaptive* run, Py_ssize_t j,
                                     Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t at = j * run.model.n_states + i
    return run.stiffness[run.order_of[i] * run.tableau.pairs + j] * (
        run.increments[at] + run.drag[at])


cdef inline void advance_modes(Adaptive* run) noexcept nogil:
    """With the f that the increments imply, so that the modes add up to y to rounding error."""
    cdef Py_ssize_t size = run.n_modes // WIDTH, pairs = run.tableau.pairs, i, j, k
    cdef const double complex* last = run.tableau.from_eigen + (run.tableau.stages - 1) * pairs
    cdef double complex gain[4]
    cdef double complex loss[4]
    cdef vec* modes
    cdef const vec* resolvent
    cdef vec weight, decay, change
    for i in range(run.model.n_states):
        modes = <vec*>run.modes + i * size
        for j in range(pairs):
            gain[j], loss[j] = last[j] * implied_f(run, j, i), last[j] * run.tableau.ones[j]
        for k in range(size):
            weight = (<vec*>run.weights)[run.order_of[i] * size + k]
            decay = (<vec*>run.rates)[run.order_of[i] * size + k] * modes[k]
            change = vec_of(0)
            for j in range(pairs):
                resolvent = resolvents_of(run, run.order_of[i], j) + k
                change = (change + (weight * gain[j].real - decay * loss[j].real) * resolvent[0]
                          - (weight * gain[j].imag - decay * loss[j].imag) * resolvent[size])
            modes[k] = modes[k] + change


cdef inline bint factorise_systems(Adaptive* run) noexcept nogil:
    cdef Py_ssize_t n = run.model.n_states, j, i, entry, column
    cdef double complex* matrix
    cdef double share
    for j in range(run.tableau.pairs):
        matrix = run.factors + j * n * n
        memset(matrix, 0, n * n * sizeof(double complex))
        for i in range(n):
            matrix[i * n + i] = run.stiffness[run.order_of[i] * run.tableau.pairs + j]
        for entry in range(run.model.n_entries):
            column = run.model.entry_variable[entry]
            share = share_of_now(run, column)
            if column >= n:
                column = run.model.term_state[column - n]
            matrix[run.model.entry_row[entry] * n + column].real -= share * run.slopes[entry]
        if not factorise(matrix, run.pivots + j * n, n, True):
            return False
    return True


cdef inline void guess_stages(Adaptive* run, bint smooth) noexcept nogil:
    """Extends the last step's polynomial, where its highest term would not take over."""
    cdef const Tableau* tableau = &run.tableau
    cdef Py_ssize_t n = run.model.n_states, s = tableau.stages, i, j, stage
    cdef const double* series
    cdef double ratio, value, growth, highest
    memset(run.increments, 0, tableau.pairs * n * sizeof(double complex))
    if not (smooth and run.steps.count):
        return
    ratio = run.h / run.steps.widths[run.steps.count - 1]
    growth = cosh(s * acosh(1 + 2 * ratio))
    for i in range(n):
        series = series_of(run, run.steps.count - 1, i)
        highest = fabs(series[s]) + DBL_EPSILON * fabs(series[1])
        if highest * growth < 2 * ratio * (fabs(series[1]) + fabs(series[2])):
            for stage in range(s):
                value = chebyshev(series, s, 1 + 2 * ratio * tableau.nodes[stage]) - run.y[i]
                for j in range(tableau.pairs):
                    run.increments[j * n + i] += scaled(tableau.to_eigen[j * s + stage], value)


cdef inline void update_stages(Adaptive* run) noexcept nogil:
    """From `increments` to the stages and their polynomial."""
    cdef const Tableau* tableau = &run.tableau
    cdef Py_ssize_t n = run.model.n_states, s = tableau.stages, i, j, stage
    cdef double value, change
    cdef double* series
    for i in range(n):
        change = 0
        for stage in range(s):
            value = 0
            for j in range(tableau.pairs):
                value += (tableau.from_eigen[stage * tableau.pairs + j]
                          * run.increments[j * n + i]).real
            change += fabs(value - run.stage_y[stage * n + i]) / s
            run.stage_y[stage * n + i] = value
        series = series_of(run, run.steps.count, i)
        for j in range(s + 1):
            value = 0
            for stage in range(s):
                value += tableau.to_series[j * s + stage] * run.stage_y[stage * n + i]
            series[j] = value
        series[0] += run.y[i]
        run.changes[i] = change
    allow_undershoot(run)


cdef inline double largest_change(const Adaptive* run, bint* rising) noexcept nogil:
    """In tolerances. `rising` tells whether its state leaves zero, or has yet to."""
    cdef Py_ssize_t i
    cdef double change, largest = 0
    for i in range(run.model.n_states):
        if not isfinite(run.changes[i]):
            return INFINITY
        change = run.changes[i] / tolerance_of(run, i)
        if change > largest:
            largest, rising[0] = change, leaves_zero(run, i) or is_only_noise(run, i)
    return largest


cdef inline bint has_converged(const Adaptive* run, double change, double before,
                               Py_ssize_t iteration) noexcept nogil:
    cdef double rate = change / before, left = change
    if iteration > 1 and rate > STALLED_RATE and change <= STALLED_BUT_CLOSE:
        return True
    if iteration > 1 and rate < 1:
        left *= min(max(rate, FASTEST_RATE) / (1 - rate), 1)
    return left < max(NEWTON_TARGET, NEWTON_ROUNDING / run.rtol)


cdef inline double solve_stages(Adaptive* run, bint smooth) noexcept nogil:
    """The last change in tolerances: 0 on convergence, infinite if f had no value."""
    cdef const Tableau* tableau = &run.tableau
    cdef Py_ssize_t n = run.model.n_states, s = tableau.stages, iteration, i, j, stage
    cdef double change = 1, before = 1
    cdef bint rising = False
    run.steps.widths[run.steps.count] = run.h
    eliminate_modes(run)
    if not factorise_systems(run):
        return 1
    choose_atol(run)
    guess_stages(run, smooth)
    update_stages(run)
    for iteration in range(MAX_NEWTON + n):
        for j in range(s):
            stage = j if j < s // 2 else s // 2 + s - 1 - j  # the middle one last, for its noise
            evaluate_rhs(run, tableau.nodes[stage], run.stage_y + stage * n,
                         run.stage_f + stage * n)
            if run.passes_arrivals:
                memcpy(run.stage_terms + stage * run.model.n_terms,
                       run.model.machine.registers + run.model.first_term,
                       run.model.n_terms * sizeof(double))
        for j in range(tableau.pairs):
            for i in range(n):
                run.residual[i] = -implied_f(run, j, i)
                for stage in range(s):
                    run.residual[i] += scaled(tableau.to_eigen[j * s + stage],
                                              run.stage_f[stage * n + i])
            substitute(run.factors + j * n * n, run.pivots + j * n, n, run.residual, 1)
            for i in range(n):
                run.increments[j * n + i] += run.residual[i]
        update_stages(run)
        change = largest_change(run, &rising)
        # The noise of a wild iterate would excuse anything, so no verdict rests on an older one.
        if run.automatic and change < INFINITY and (
                has_converged(run, change, before, iteration)
                or iteration and change > SLOW_RATE * before):
            measure_noise(run)
            change = largest_change(run, &rising)
        if change == INFINITY:
            return change
        if has_converged(run, change, before, iteration):
            return 0
        # From zero, where a slope vanishes or rounding hides it, a chain of states gains one link
        # in each iteration.
        if not rising and (iteration > 1 and change > STALLED_RATE * before
                           or iteration >= MAX_NEWTON):
            return change
        before = change
    return change


cdef inline double defect_error(Adaptive* run, const double* f, double share) noexcept nogil:
    """In tolerances, the effect of what the stages miss of `f`, the value at this share."""
    cdef Py_ssize_t n = run.model.n_states, i, stage
    cdef double defect, largest = 0
    for i in range(n):
        defect = f[i]
        if share:
            defect -= between_stages(run, run.stage_f + i, n, share)
        for stage in range(0 if share else run.tableau.stages):
            defect -= run.tableau.to_start[stage] * run.stage_f[stage * n + i]
        run.residual[i] = rectangular(defect if isfinite(defect) else 0, 0)
    substitute(run.factors, run.pivots, n, run.residual, 1)
    for i in range(n):
        largest = max(largest, fabs(run.residual[i].real) / tolerance_of(run, i))
    return largest


cdef inline double estimate_error(Adaptive* run) noexcept nogil:
    """In tolerances, the largest of: the polynomial's highest term, which bounds the dense
    output's error; and the defects at the start and at a passed arrival, which no stage sees."""
    cdef Py_ssize_t n = run.model.n_states, s = run.tableau.stages, i
    cdef double largest = defect_error(run, run.start_f, 0), share
    for i in range(n):
        largest = max(largest, fabs(series_of(run, run.steps.count, i)[s]) / tolerance_of(run, i))
    share = least_seen_arrival(run) if run.passes_arrivals and largest <= 1 else -1
    if share <= 0:
        return largest
    for i in range(n):
        run.inner_y[i] = chebyshev(series_of(run, run.steps.count, i), s, 2 * share - 1) - run.y[i]
    evaluate_rhs(run, share, run.inner_y, run.inner_f)
    return max(largest, defect_error(run, run.inner_f, share))
