"""Newton's method for an equilibrium, in the states and in their logarithms.

Steps are damped by Deuflhard's natural monotonicity test, which the rows' scales cannot sway.
"""

from libc.math cimport INFINITY, exp, fabs
from libc.string cimport memcpy

from rest_system cimport (Rest, decompose, differentiate, evaluate, hold_absent, is_two_sided,
                          log_ratio, misfit, solve)

cdef extern from *:
    # Misfits, which are relative to a row's size:
    const double EXACT "1e-15"  # rounding in the sum itself
    const double HOLDS "1e-12"  # the most that an equilibrium may have
    const double NOISY "1e-10"  # or this, if steps are short and no longer help, as in log(1 + x)
    # Steps, relative to the states:
    const double SHORT_STEP "1e-6"  # needs no damping; the error left is about its square
    const double DRIFT "5e-3"  # longer ones, with the misfit all but gone, lead to an asymptote
    const double LONGEST_STEP "10.0"
    const double LONGEST_LOG_STEP "6.0"
    const double LOG_CONVERGED "1e-3"  # near enough for plain Newton
    const double LANDED "1e-10"  # a step that leaves this share of a state has cancelled it
    const double LEAK "1e-13"  # of the longest step: what rounding can add to a zero state
    const double FLOOR "1e-8"  # of its scale: a smaller state does not count in a step's length
    const double VANISHED "1e-3"  # of its start: a state that has fallen so far is tried at zero
    const double NEARLY_ZERO "1e-4"  # of its scale: likewise, once an equilibrium is found
    const double FAR_OUT "1e60"  # times its scale: no run comes back from there

cdef enum:
    MAX_STEPS = 150  # a root of multiplicity m takes about 35 m
    MAX_LOG_STEPS = 40
    MAX_HALVINGS = 7
    PATIENCE = 3  # steps that drift, or that are short and do not help
    # The vectors of `Work`:
    N_VECTORS = 11


cdef struct Work:
    Rest* rest
    const int* held     # states that keep their values; or NULL
    Py_ssize_t scanned  # a state that is held while its row is ignored; or -1
    double* right
    double* step
    double* check
    double* trial
    double* unit
    double* frozen
    double* start
    double* here
    double* behind
    double* ahead
    double* middle


cdef inline void copy(const Work* w, double* target, const double* source) noexcept nogil:
    memcpy(target, source, w.rest.n * sizeof(double))


cdef inline void choose_unknowns(Work* w) noexcept nogil:
    cdef Rest* r = w.rest
    cdef Py_ssize_t i
    for i in range(r.n):
        r.counts[i] = r.live[i] and i != w.scanned and r.row_weight[i] > 0
        r.solves_for[i] = r.live[i] and i != w.scanned and not (w.held and w.held[i])


cdef inline double length(const Work* w, const double* step) noexcept nogil:
    cdef double longest = 0, share
    cdef Py_ssize_t i
    for i in range(w.rest.n):
        share = fabs(step[i]) / w.unit[i]
        longest = max(longest, share) if share < INFINITY else INFINITY
    return longest


cdef inline void newton_step(Work* w, double* step) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(w.rest.n):
        w.right[i] = w.rest.loss[i] - w.rest.gain[i]
    solve(w.rest, w.right, step)


cdef inline void move(Work* w, const double* y, double share, double reach) noexcept nogil:
    """trial = y + share * step, with exact zeros where only rounding would be left."""
    cdef Py_ssize_t i
    for i in range(w.rest.n):
        w.trial[i] = y[i] + share * w.step[i]
        if fabs(w.trial[i]) <= (LANDED * fabs(y[i]) if y[i] else LEAK * reach * w.rest.scale[i]):
            w.trial[i] = 0


cdef inline bint newton(Work* w, double* y) noexcept nogil:
    """Whether it has brought y to an equilibrium."""
    cdef Rest* r = w.rest
    cdef Py_ssize_t i, drifts = 0, shorts = 0, _
    cdef double error, reach, share, before = INFINITY
    if not evaluate(r, y):
        return False
    for _ in range(MAX_STEPS):
        differentiate(r, False)
        error = misfit(r, w.scanned)
        if error == 0:
            return True
        choose_unknowns(w)
        hold_absent(r, y)
        decompose(r)
        newton_step(w, w.step)
        share = 1
        for i in range(r.n):
            w.unit[i] = fabs(y[i]) + fabs(w.step[i]) + FLOOR * r.scale[i]
            share = min(share, LONGEST_STEP * (fabs(y[i]) + r.scale[i]) / fabs(w.step[i]))
            if fabs(y[i]) > FAR_OUT * r.scale[i]:
                return False
        reach = length(w, w.step)
        if reach == INFINITY:
            return False
        move(w, y, share, reach)
        if error <= EXACT:
            if reach < SHORT_STEP:
                copy(w, y, w.trial)
            return True
        drifts += error < HOLDS and reach > DRIFT
        shorts += reach < SHORT_STEP and error > before / 1.1
        if drifts == PATIENCE or shorts == PATIENCE:
            return shorts == PATIENCE and error < NOISY
        before = error
        for i in range(MAX_HALVINGS):
            if evaluate(r, w.trial):
                if reach < SHORT_STEP:
                    break
                newton_step(w, w.check)
                if length(w, w.check) < reach:
                    break
            share /= 2
            move(w, y, share, reach)
        else:
            return error < HOLDS and not drifts
        copy(w, y, w.trial)
    return False


cdef inline void log_step(Work* w, double* step) noexcept nogil:
    """A row whose terms all had one sign has no ratio, and counts against its `frozen` size."""
    cdef Rest* r = w.rest
    cdef Py_ssize_t i
    for i in range(r.n):
        w.right[i] = (r.loss[i] - r.gain[i]) / w.frozen[i] if w.frozen[i] else -log_ratio(r, i)
    solve(r, w.right, step)


cdef inline bint log_newton(Work* w, double* y) noexcept nogil:
    """Whether it has come to rest, near an equilibrium or not. Signs and zeros are kept."""
    cdef Rest* r = w.rest
    cdef Py_ssize_t i, _, __
    cdef double reach, share
    if not evaluate(r, y):
        return False
    for _ in range(MAX_LOG_STEPS):
        differentiate(r, True)
        choose_unknowns(w)
        for i in range(r.n):
            r.counts[i] &= r.size[i] > 0
            w.frozen[i], w.unit[i] = 0 if is_two_sided(r, i) else r.gain[i] + r.loss[i] or 1, 1
            if y[i] and not 1 / FAR_OUT < fabs(y[i]) / r.scale[i] < FAR_OUT:
                return False
        decompose(r)
        log_step(w, w.step)
        reach = length(w, w.step)
        if not LOG_CONVERGED < reach < INFINITY:
            return reach < INFINITY
        share = min(1, LONGEST_LOG_STEP / reach)
        for __ in range(MAX_HALVINGS):
            for i in range(r.n):
                w.trial[i] = y[i] * exp(share * w.step[i])
            if evaluate(r, w.trial):
                log_step(w, w.check)
                if length(w, w.check) < reach * (1 + HOLDS):
                    break
            share /= 2
        else:
            return False
        copy(w, y, w.trial)
    return False


cdef inline bint holds(Rest* r, const double* y) noexcept nogil:
    if not evaluate(r, y):
        return False
    differentiate(r, False)
    return misfit(r, -1) <= HOLDS


cdef inline void round_to_zero(Work* w, double* y) noexcept nogil:
    """If the equations cannot tell the smallest states from half of them, or from nothing."""
    cdef Rest* r = w.rest
    cdef Py_ssize_t i, attempt
    cdef double smallness = NEARLY_ZERO
    cdef bint any_small
    for attempt in range(3):
        any_small = False
        for i in range(r.n):
            w.trial[i] = y[i] if fabs(y[i]) > smallness * r.scale[i] or not r.live[i] else 0
            w.check[i] = (y[i] + w.trial[i]) / 2
            any_small |= w.trial[i] != y[i]
        if not any_small:
            return
        if holds(r, w.trial) and holds(r, w.check):
            copy(w, y, w.trial)
            return
        smallness *= NEARLY_ZERO


cdef inline bint polish(Work* w, double* y, bint logarithmic) noexcept nogil:
    """Newton's method never reaches a multiple root at zero, so vanishing states are put there."""
    cdef Py_ssize_t i
    cdef bint vanished = False
    copy(w, w.start, y)
    if not ((not logarithmic or log_newton(w, y)) and newton(w, y)):
        for i in range(w.rest.n):
            if 0 < fabs(y[i]) < VANISHED * fabs(w.start[i]):
                y[i], vanished = 0, True
        if not (vanished and newton(w, y)):
            return False
    round_to_zero(w, y)
    return True
