"""Two paths that lead to equilibria from afar: the flow without delays, and a scan."""

from libc.math cimport INFINITY, NAN, copysign, exp, fabs, log, pow

from rest_newton cimport (FAR_OUT, HOLDS, NEARLY_ZERO, PATIENCE, SHORT_STEP, VANISHED, Work,
                          choose_unknowns, copy, length, log_newton, newton, polish)
from rest_system cimport (Rest, decompose, differentiate, evaluate, hold_absent, log_ratio, misfit,
                          solve)

cdef extern from *:
    const double SIGNED_FLOOR "0.1"  # of its peak: lets a state of either sign pass through zero
    const double DIP "0.9"  # of its neighbours: a smaller imbalance may hide two roots
    # A scan's steps, in the logarithm of its state:
    const double FIRST_SCAN_STEP "2e-3"
    const double SCAN_SPREAD "0.06"  # the step grows by this share of the distance covered
    const double SCAN_REACH "42.0"  # 18 decades beyond both the scale and the starting point
    const double SCAN_SLOPE "8.0"  # a bound on the slope of log(gain / loss), for longer steps

cdef enum:
    SCAN_BISECTIONS = 10


cdef inline void flow(Work* w, double* y, double most_change, bint positive,
                      Py_ssize_t attempts) noexcept nogil:
    """Linearly implicit Euler steps of y' = f(y), as long as they can be.

    A step may change a state by `most_change` of its size, and must not reverse a growing mode.
    """
    cdef Rest* r = w.rest
    cdef Py_ssize_t n = r.n, i, _
    cdef double rate = 0, fastest, reach
    cdef double* peak = w.frozen
    if not evaluate(r, y):
        return
    for i in range(n):
        peak[i] = fabs(y[i]) if y[i] and positive else max(fabs(y[i]), r.scale[i])
        if r.live[i]:
            rate = max(rate, (r.gain[i] + r.loss[i]) / peak[i])
    fastest = rate
    for _ in range(attempts):
        differentiate(r, False)
        if misfit(r, -1) < HOLDS or rate < HOLDS * fastest:
            return
        for i in range(n):
            w.unit[i] = most_change * max(fabs(y[i]), peak[i] * (VANISHED if positive else SIGNED_FLOOR))
            r.row_weight[i] += rate * w.unit[i]
        choose_unknowns(w)
        hold_absent(r, y)
        for i in range(n * n):
            r.matrix[i] = -r.matrix[i]
        for i in range(n):
            r.matrix[i * n + i] += rate
            w.right[i] = r.gain[i] - r.loss[i]
        reach = INFINITY
        if decompose(r) > 0:
            solve(r, w.right, w.step)
            reach = length(w, w.step)
        for i in range(n if reach <= 1 else 0):
            w.trial[i] = y[i] + w.step[i]
            if positive and w.trial[i] < 0:
                w.trial[i] = VANISHED * y[i]
                reach = reach if y[i] + w.step[i] > -SHORT_STEP * peak[i] else INFINITY
            if fabs(w.trial[i]) > FAR_OUT * r.scale[i]:
                return
        if reach <= 1 and evaluate(r, w.trial):
            copy(w, y, w.trial)
            for i in range(n):
                peak[i] = max(peak[i], fabs(y[i]))
            rate *= max(1.25 * reach, 0.25)
        else:
            evaluate(r, y)
            rate *= 3


cdef inline double imbalance(Work* w, double* y) noexcept nogil:
    """Brings the other states to rest, and returns log(gain / loss) of the scanned row; or NaN."""
    cdef Rest* r = w.rest
    copy(w, w.start, y)
    if not newton(w, y):
        copy(w, y, w.start)
        if not (log_newton(w, y) and newton(w, y)):
            return NAN
    evaluate(r, y)
    return log_ratio(r, w.scanned) if r.gain[w.scanned] != r.loss[w.scanned] else 0


cdef inline Py_ssize_t keep(Work* w, const double* guess, double* found,
                            Py_ssize_t room) noexcept nogil:
    """Polishes `guess` with every state free, and stores it if that works and there is room."""
    cdef Py_ssize_t scanned = w.scanned
    cdef bint kept = room > 0
    if kept:
        w.scanned = -1
        copy(w, found, guess)
        kept = polish(w, found, False)
        w.scanned = scanned
    return kept


cdef inline void bisect(Work* w, bint positive_behind) noexcept nogil:
    """Narrows a change of sign between `behind` and `here`; `behind` ends up beside it."""
    cdef Py_ssize_t i, _
    cdef double value
    copy(w, w.ahead, w.here)
    for _ in range(SCAN_BISECTIONS):
        for i in range(w.rest.n):
            w.middle[i] = (w.behind[i] + w.ahead[i]) / 2
        value = imbalance(w, w.middle)
        if value != value:
            return
        copy(w, w.behind if (value > 0) == positive_behind else w.ahead, w.middle)


cdef inline Py_ssize_t scan_leg(Work* w, double direction, double span, bint positive,
                                double* found, Py_ssize_t room) noexcept nogil:
    """Moves the scanned state of `here` by up to `span` in its logarithm, with the others at rest.

    An equilibrium lies wherever the scanned row changes sign, and a close pair may lie in a dip.
    """
    cdef Py_ssize_t n = w.rest.n, k = w.scanned, count = 0, failures = 0, i
    cdef double covered = 0, step = FIRST_SCAN_STEP, last_step = 1, ratio
    cdef double value, last = 0, before_last = 0
    copy(w, w.behind, w.here)
    while covered < span and failures < PATIENCE:
        for i in range(n):
            ratio = w.here[i] / w.behind[i]
            w.ahead[i] = w.here[i] * (pow(ratio, step / last_step) if 0.01 < ratio < 100 else 1)
        w.ahead[k] = w.here[k] * exp(direction * step)
        value = imbalance(w, w.ahead)
        if value != value:
            step, failures = step / 3, failures + 1
            continue
        copy(w, w.behind, w.here)
        copy(w, w.here, w.ahead)
        if value * last < 0:
            copy(w, found + room * n, w.behind)
            bisect(w, last > 0)
            count += keep(w, w.behind, found + count * n, room - count)
            copy(w, w.behind, found + room * n)
        elif fabs(last) < DIP * min(fabs(value), fabs(before_last)):
            count += keep(w, w.behind, found + count * n, room - count)
            count += keep(w, w.here, found + count * n, room - count)
        for i in range(n if positive else 0):
            if w.here[i] < 0 and w.rest.live[i]:
                return count
        covered, last_step, before_last, last = covered + step, step, last, value
        step = min(2 * step, max(SCAN_SPREAD * (1 + covered), min(fabs(value) / SCAN_SLOPE, 1)))
    return count


cdef inline Py_ssize_t scan(Work* w, const double* y, Py_ssize_t k, bint positive, double* found,
                            Py_ssize_t room) noexcept nogil:
    """The equilibria on the curve through y on which all rows but k hold. `found` has one spare."""
    cdef Py_ssize_t n = w.rest.n, count = 0, side
    cdef double scale = w.rest.scale[k], size = fabs(y[k]) or NEARLY_ZERO * scale, value
    cdef double above = max(log(scale / size), 0), below = max(log(size / scale), 0)
    w.scanned = k
    for side in range(2 if positive else 3):
        copy(w, w.here, y)
        if side < 2:
            w.here[k] = copysign(size, y[k])
        else:
            w.here[k] = -copysign(NEARLY_ZERO * min(size, scale), y[k])
        value = imbalance(w, w.here)
        if value == value:
            count += scan_leg(w, -1 if side == 1 else 1,
                              SCAN_REACH + (below if side == 1 else above), positive,
                              found + count * n, room - count)
    w.scanned = -1
    return count
