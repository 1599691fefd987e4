"""Estimates the final motion, and the error of that, from the last three equal parts of a run.

The slowest approach is that of a Mittag-Leffler function, about 1 / (1 + u) for u = (rate t)^order.
Richardson's extrapolation removes the term in 1 / u, and leaves the share `lagging` of the way,
which is 1 / u for the slowest rate. At order 1 the approach is quicker, so the same bound holds.
"""

from libc.math cimport INFINITY, NAN, expm1, fabs, log

from run cimport WINDOWS

cdef extern from *:
    const double DISTRUST "0.2"  # of an extrapolation, since a cycle has slow rates of its own
    const double FORESIGHT "100.0"  # periods, for which a change that does not slow may go on
    const double DIED_OUT "0.005"  # of its range: the size of a state that is still vanishing

cdef struct Parts:  # of one state
    double low[WINDOWS]
    double high[WINDOWS]
    double peaks[WINDOWS]
    double steps[WINDOWS]  # the sum of those at which the peaks lie

cdef struct Approach:
    int parts
    double ahead[3]  # what is left, over the change between two edges of the parts
    double lagging
    double period, earlier_period  # in steps
    double error, error_as_run, swing_error, period_error  # as shares


cdef inline void begin_approach(Approach* it, int parts, double order,
                                double lagging) noexcept nogil:
    cdef int k
    for k in range(3):
        it.ahead[k] = 1 / expm1(order * log((parts - 2.0 + k) / (parts - 3.0 + k)))
    it.parts, it.lagging, it.swing_error = parts, lagging, INFINITY
    it.period = it.earlier_period = it.error = it.error_as_run = 0


cdef inline double spacing(const Parts* parts, int k) noexcept nogil:
    """From the mean steps of the peaks in part k and the one before, which uneven gaps hardly
    move."""
    return 2 * (parts.steps[k] / parts.peaks[k] - parts.steps[k - 1] / parts.peaks[k - 1]) / (
        parts.peaks[k] + parts.peaks[k - 1])


cdef inline double extrapolate(const Approach* it, const double* values, double sign, double peaks,
                               double* limit, double* as_run) noexcept nogil:
    """Of three maxima, or with a negative `sign` minima. Returns the error of the `limit`."""
    cdef double before = values[1] - values[0], last = values[2] - values[1]
    # An extreme that recedes lies at the start of its part, and any other at the end.
    cdef double left = last * it.ahead[1 + (sign * last > 0)]
    cdef double moved = it.parts / 2.0 * fabs(last + left - before * it.ahead[sign * before > 0])
    cdef bint slows = fabs(last) < fabs(before) and before * last > 0
    # What does not slow may be the start of something new, such as a doubling of the period.
    cdef double rest = max(fabs(left), max(fabs(before), fabs(last)) * (
        1 if slows else FORESIGHT / max(peaks, 1.0)))
    as_run[0] = max(as_run[0], rest * (1 + it.lagging))
    if slows and moved < 2 * rest:
        limit[0] = values[2] + left
        return min(rest, moved + DISTRUST * rest) + rest * it.lagging
    return rest * (1 + it.lagging)


cdef inline void follow_state(Approach* it, const Parts* parts, double swing, double whole,
                              double* low, double* high) noexcept nogil:
    """`low` and `high` come as those of the last quarter, and `whole` is the state's range."""
    cdef int first = it.parts - 3, last = it.parts - 1
    cdef double as_run = 0, size = max(high[0], -low[0]), peaks = parts.peaks[last]
    cdef double error = max(extrapolate(it, parts.low + first, -1, peaks, low, &as_run),
                            extrapolate(it, parts.high + first, 1, peaks, high, &as_run))
    if error > size:
        size = max(size, DIED_OUT * whole)
    it.error, it.error_as_run = max(it.error, error / size), max(it.error_as_run, as_run / size)
    if parts.peaks[first] and parts.peaks[first + 1] and parts.peaks[last]:
        it.swing_error = min(it.swing_error, error / swing)
        # The longest of any state, since one may peak twice in a cycle.
        it.period = max(it.period, spacing(parts, last))
        it.earlier_period = max(it.earlier_period, spacing(parts, last - 1))


cdef inline double worst_error(Approach* it) noexcept nogil:
    if not it.period:
        it.period, it.period_error = NAN, INFINITY
    else:
        it.period_error = fabs(it.earlier_period / it.period - 1) * it.ahead[1] * (1 + it.lagging)
    return max(it.error, it.period_error)


cdef inline const Approach* approach(Approach* by_quarters, Approach* by_windows,
                                     double late_peaks) noexcept nogil:
    """The windows see a late arrival sooner, but each needs two peaks."""
    if worst_error(by_windows) < worst_error(by_quarters) and late_peaks >= WINDOWS:
        return by_windows
    return by_quarters
