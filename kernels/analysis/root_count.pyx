"""The Python face of `winding.pxd`. A count of -1 means that the walk gave up."""

import numpy as np

from fracdde._kernels.walks import AxisWalk, RangeCounts

from libc.math cimport fabs

from binding cimport borrow, scratch
from winding cimport COUNTED, MAX_POINTS, ON_AXIS, Outcome, Walk, walk

# The angle by which a contour steps aside from a root on the axis.
cdef double TILT = 1e-8, DEFECTIVE_TILT = 1e-5
CONTOUR_TILT = TILT


cdef class RootCounter:
    """For linear systems with matrices (systems, 1 + delays, n, n) and orders (systems, n)."""

    cdef Walk w
    cdef list held
    cdef Py_ssize_t n_systems, block
    cdef const double* matrices
    cdef const double* orders
    cdef double* spread
    cdef double complex* saved
    cdef bint on_axis

    def __cinit__(self, matrices, orders):
        cdef Walk* w = &self.w
        self.held = held = []
        self.n_systems, w.n = orders.shape
        w.n_delays = matrices.shape[1] - 1
        cdef Py_ssize_t n = w.n, m = w.n_delays
        if not (np.isfinite(matrices).all() and ((orders > 0) & (orders <= 1)).all()):
            raise ValueError("matrices must be finite, and orders in (0, 1]")
        self.block = (1 + m) * n * n
        self.matrices = borrow(held, np.array(matrices, order="C"), self.n_systems * self.block)
        self.orders = borrow(held, np.array(orders, order="C"), self.n_systems * n)
        self.spread = scratch(held, m)
        self.saved = <double complex*>scratch(held, 4 * (n + m))
        w.powers, w.turns = <double complex*>scratch(held, 2 * n), <double complex*>scratch(held,
                                                                                            2 * n)
        w.phasors = <double complex*>scratch(held, 2 * m)
        w.traces = <double complex*>scratch(held, 2 * m)
        w.inverse = <double complex*>scratch(held, 2 * n * n)
        w.factors = <double complex*>scratch(held, 2 * n * n)
        w.sizes, w.pivots = scratch(held, n), <Py_ssize_t*>scratch(held, n)
        w.gains, w.side_gains = scratch(held, (4 + m) * n * n), scratch(held, 4 * n * n)
        w.bound, w.total = scratch(held, n * n), scratch(held, n * n)
        w.delay_spread = self.spread

    cdef Py_ssize_t count(self, Py_ssize_t system, const double* delays,
                          bint spread) noexcept nogil:
        cdef Walk* w = &self.w
        w.matrices, w.orders = self.matrices + system * self.block, self.orders + system * w.n
        w.delays, w.covered = delays, spread
        cdef Outcome outcome = walk(w, 0, self.saved)
        self.on_axis = outcome == ON_AXIS
        if outcome != COUNTED:
            w.covered = False
        if self.on_axis:
            outcome = walk(w, DEFECTIVE_TILT if w.unproven else TILT, self.saved)
        return w.count if outcome == COUNTED else -1

    cdef void fill(self, Py_ssize_t system, const double* delays, int* counts,
                   Py_ssize_t size) noexcept nogil:
        """One walk serves the whole run of cells if it covers their delays; else each half."""
        cdef Py_ssize_t m = self.w.n_delays, middle = size // 2, cell, k
        if size == 0:
            return
        for k in range(m):
            self.spread[k] = 0
            for cell in range(size):
                self.spread[k] = max(self.spread[k],
                                     fabs(delays[cell * m + k] - delays[middle * m + k]))
        counts[middle] = self.count(system, delays + middle * m, size > 1)
        if self.w.covered:
            for cell in range(size):
                counts[cell] = counts[middle]
        else:
            self.fill(system, delays, counts, middle)
            self.fill(system, delays + (middle + 1) * m, counts + middle + 1, size - middle - 1)

    def cells(self, const Py_ssize_t[::1] system, delays):
        """The count for each cell. It is fastest if they are sorted by system, then by delays."""
        cdef Py_ssize_t size = system.shape[0], m = self.w.n_delays, first = 0, cell
        cdef const double* all_delays = borrow(self.held, np.array(delays, order="C"), size * m)
        if size and not 0 <= np.min(system) <= np.max(system) < self.n_systems:
            raise ValueError("a cell names a system that is not there")
        result = np.empty(size, np.intc)
        cdef int[::1] counts = result
        with nogil:
            for cell in range(1, size + 1):
                if cell == size or system[cell] != system[first]:
                    self.fill(system[first], all_delays + first * m, &counts[first], cell - first)
                    first = cell
        return result

    def ranges(self, delays, delay_spread, order_spread, changes):
        """By system: its count, whether that holds across the spread, and if it is marginal.
        It stops after a walk that gives up, since those are the longest."""
        cdef Py_ssize_t size = self.n_systems, n = self.w.n, m = self.w.n_delays, system, k
        cdef list held = []
        cdef const double* at = borrow(held, np.array(delays, order="C"), size * m)
        cdef const double* spread = borrow(held, np.array(delay_spread, order="C"), size * m)
        cdef const double* orders = borrow(held, np.array(order_spread, order="C"), size * n)
        cdef const double* matrices = borrow(held, np.array(changes, order="C"),
                                             size * 2 * self.block)
        cdef bint orders_move = order_spread.any(), matrices_move = changes.any()
        result = np.zeros((4, size), np.intc)
        cdef int[:, ::1] found = result
        with nogil:
            for system in range(size):
                for k in range(m):
                    self.spread[k] = spread[system * m + k]
                self.w.order_spread = orders + system * n if orders_move else NULL
                self.w.changes = matrices + system * 2 * self.block if matrices_move else NULL
                found[0, system] = self.count(system, at + system * m, True)
                found[1, system], found[2, system] = self.w.covered, self.on_axis
                found[3, system] = self.w.n_points
                if found[0, system] < 0:
                    found[0, system:] = -1
                    break
            self.w.order_spread = self.w.changes = NULL
        return RangeCounts(result[0], result[1] != 0, result[2] != 0, result[3])

    def trace(self, delays):
        """The walk of the first system."""
        cdef list held = []
        cdef const double* at = borrow(held, np.array(delays, order="C"), self.w.n_delays)
        cdef Py_ssize_t count
        path = np.empty(MAX_POINTS)
        if not self.n_systems:
            raise ValueError("there is no system to trace")
        self.w.path = borrow(held, path, MAX_POINTS)
        with nogil:
            count = self.count(0, at, False)
        self.w.path = NULL
        return AxisWalk(count, self.on_axis, self.w.zero_root, path[: self.w.n_points].copy())
