"""Polynomials through evenly spaced steps."""


cdef inline double lagrange_weight(double x, Py_ssize_t node, Py_ssize_t count) noexcept nogil:
    """At x, of the value at `node`, among those at 0, 1, ..., count - 1."""
    cdef double above = 1, below = 1
    cdef Py_ssize_t other
    for other in range(count):
        if other != node:
            above *= x - other
            below *= node - other
    return above / below


cdef inline Py_ssize_t newest_lag(Py_ssize_t whole) noexcept nogil:
    """Of the four steps around a delay of so many whole steps. Two lie on either side, unless that
    would take in the step that is being computed."""
    return whole - 1 if whole > 1 else whole
