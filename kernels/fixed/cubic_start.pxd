"""The first steps of "adams4". Its cubics reach back to f[-1] and f[-2], which are extrapolated
from the steps so far: linearly in the first, and for good after the third."""

from direct cimport add_start, start_weights
from run cimport CUBIC, CURRENT_F, FIRST_F, STARTS, Run
from tiles cimport in_tile


cdef inline double first_f(const Run* run, Py_ssize_t c, Py_ssize_t n) noexcept nogil:
    return in_tile(run, c, CURRENT_F + n - 1 if n else FIRST_F)[0]


cdef inline double next_value(const double* last, Py_ssize_t count) noexcept nogil:
    """Of the polynomial through `count` evenly spaced values, of which last[0] is the nearest."""
    cdef double total = 0, binomial = -1
    cdef Py_ssize_t k
    for k in range(count):
        binomial *= (k - count) / (k + 1.0)
        total += binomial * last[k]
    return total


cdef inline double guessed_f(const Run* run, Py_ssize_t c) noexcept nogil:
    cdef double last[CUBIC]
    cdef Py_ssize_t k
    for k in range(run.step + 1):
        last[k] = first_f(run, c, run.step - k)
    return next_value(last, run.step + 1)


cdef inline double extend_back(Run* run, Py_ssize_t c, double newest) noexcept nogil:
    """Sets f[-1] and f[-2] for this value of f at the new step, and returns what they add to y."""
    cdef double f[STARTS - 1 + CUBIC]  # from f[-2] on
    cdef Py_ssize_t n = run.step + 1, k
    cdef double total = 0
    for k in range(n + 1):
        f[2 + k] = first_f(run, c, k) if k < n else newest
    for k in range(1, STARTS):
        f[2 - k] = in_tile(run, c, FIRST_F + k)[0] = next_value(f + 3 - k, n + 1)
        total += start_weights(run, &run.corrector, c, k)[run.step] * f[2 - k]
    return run.scale[c] * total


cdef inline void finish_start(Run* run) noexcept nogil:
    """After the third step, whose last evaluation gives the final f[-1] and f[-2]."""
    cdef Py_ssize_t c, which
    run.step -= 1
    for c in range(run.used):
        extend_back(run, c, first_f(run, c, STARTS))
    run.step += 1
    for which in range(1, STARTS):
        add_start(run, &run.corrector, which)
