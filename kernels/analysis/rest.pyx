"""The Python face of the search for equilibria. Point k belongs to the cell cells[k]."""

import numpy as np

from libc.math cimport NAN, fabs

from binding cimport copied, indices, scratch, section_of, start_machine
from rest_newton cimport HOLDS, N_VECTORS, Work, polish
from rest_paths cimport flow, scan
from rest_system cimport Rest, differentiate, evaluate
from tape cimport Section, run_section

TOLERANCE = HOLDS


cdef inline int* integers(list held, Py_ssize_t size) except NULL:
    return <int*>scratch(held, size)


cdef class RestSolver:
    """The conditions of several cells. One thread may use it at a time.

    Total j of a cell, given by its coefficients of the monomials, takes the place of the row
    replaced[cell, j] - 1.
    """

    cdef Rest r
    cdef Work w
    cdef list held
    cdef Section setup
    cdef Py_ssize_t n_cells, n_params, n_entries, n_monomials, n_totals, loaded
    cdef const int* entry_start
    cdef const int* entry_monomial
    cdef const int* replaced
    cdef const int* live
    cdef const double* params
    cdef const double* coefficients
    cdef const double* totals
    cdef const double* scales

    def __cinit__(self, program, params, coefficients, totals, replaced, live, scales):
        cdef Rest* r = &self.r
        cdef Py_ssize_t n = live.shape[1], cells = len(live), n_slopes = len(program.slope_state)
        self.held = held = []
        tape = program.tape
        cdef Py_ssize_t size = len(tape.registers), m = len(tape.outputs["values"])
        r.n, self.n_cells, self.n_params, self.n_monomials = n, cells, params.shape[1], m
        self.n_entries, self.n_totals = coefficients.shape[1], totals.shape[1]
        if n + self.n_params > size:
            raise ValueError("the tape has too few registers for its inputs")
        start_machine(&r.machine, held, tape, tape.registers, 1)
        self.setup = section_of(held, tape, "setup", 1)
        r.values = section_of(held, tape, "values", 1)
        r.slopes = section_of(held, tape, "slopes", 1)
        r.monomial_at = indices(held, tape.outputs["values"], m, size)
        r.slope_at = indices(held, tape.outputs["slopes"], n_slopes, size)
        r.slope_start = indices(held, program.slope_start, m + 1, n_slopes + 1)
        r.slope_state = indices(held, program.slope_state, n_slopes, n)
        self.entry_start = indices(held, program.entry_start, n + 1, self.n_entries + 1)
        self.entry_monomial = indices(held, program.entry_monomial, self.n_entries, m)
        self.replaced = indices(held, np.ravel(replaced).astype(np.intc), cells * self.n_totals,
                                n + 1)
        self.live = indices(held, np.ravel(live).astype(np.intc), cells * n, 2)
        self.params = copied(held, params, cells * self.n_params)
        self.coefficients = copied(held, coefficients, cells * self.n_entries)
        self.totals = copied(held, totals, cells * self.n_totals * m)
        self.scales = copied(held, scales, cells * n)
        self.allocate(self.n_entries + self.n_totals * m)

    cdef allocate(self, Py_ssize_t most_terms):
        cdef Rest* r = &self.r
        cdef Work* w = &self.w
        cdef Py_ssize_t n = r.n
        held = self.held
        r.row_start, r.monomial = integers(held, n + 1), integers(held, most_terms)
        r.coefficient = scratch(held, most_terms)
        r.gain, r.loss, r.size = scratch(held, n), scratch(held, n), scratch(held, n)
        r.matrix, r.parts = scratch(held, n * n), scratch(held, n * n)
        r.solves_for, r.counts = integers(held, n), integers(held, n)
        r.rows, r.pivot_column = integers(held, n), integers(held, n)
        r.row_weight, r.work = scratch(held, n), scratch(held, n)
        cdef double* v = scratch(held, N_VECTORS * n)
        w.right, w.step, w.check, w.trial = v, v + n, v + 2 * n, v + 3 * n
        w.unit, w.frozen, w.start, w.here = v + 4 * n, v + 5 * n, v + 6 * n, v + 7 * n
        w.behind, w.ahead, w.middle = v + 8 * n, v + 9 * n, v + 10 * n
        w.rest, w.scanned = r, -1

    cdef void load(self, Py_ssize_t cell, bint with_totals) noexcept nogil:
        cdef Rest* r = &self.r
        cdef Py_ssize_t i, j, k, count = 0
        cdef const double* total
        if cell == self.loaded:
            return
        self.loaded = cell
        for k in range(self.n_params):
            r.machine.registers[r.n + k] = self.params[cell * self.n_params + k]
        run_section(&r.machine, self.setup)
        r.live, r.scale = self.live + cell * r.n, self.scales + cell * r.n
        for i in range(r.n):
            total = NULL
            for j in range(self.n_totals if with_totals else 0):
                if self.replaced[cell * self.n_totals + j] == i + 1:
                    total = self.totals + (cell * self.n_totals + j) * self.n_monomials
            for k in range(self.n_monomials if total else 0):
                if total[k] != 0:
                    r.monomial[count], r.coefficient[count] = k, total[k]
                    count += 1
            for k in range(self.entry_start[i], 0 if total else self.entry_start[i + 1]):
                if self.coefficients[cell * self.n_entries + k] != 0:
                    r.monomial[count] = self.entry_monomial[k]
                    r.coefficient[count] = self.coefficients[cell * self.n_entries + k]
                    count += 1
            r.row_start[i + 1] = count

    cdef object begin(self, const Py_ssize_t[::1] cells, points):
        """Checks the arguments, and returns a copy of the points to work in."""
        cdef Py_ssize_t k
        if points.shape != (cells.shape[0], self.r.n):
            raise ValueError("each point needs a cell, and a value for each state")
        for k in range(cells.shape[0]):
            if not 0 <= cells[k] < self.n_cells:
                raise ValueError("a point names a cell that is not there")
        self.loaded, self.w.held = -1, NULL
        return np.array(points, float, order="C")

    def polish(self, const Py_ssize_t[::1] cells, points, bint logarithmic, held):
        """The equilibria that Newton's method reaches, or NaN. `held` marks states to keep."""
        result = self.begin(cells, points)
        cdef double[:, ::1] y = result
        cdef list kept = []
        cdef const int* holding = NULL
        cdef Py_ssize_t k
        if held is not None:
            holding = indices(kept, held.ravel().astype(np.intc), result.size, 2)
        with nogil:
            for k in range(y.shape[0]):
                self.load(cells[k], True)
                self.w.held = holding + k * self.r.n if holding else NULL
                if not polish(&self.w, &y[k, 0], logarithmic):
                    y[k, :] = NAN
        return result

    def flow(self, const Py_ssize_t[::1] cells, points, double most_change, bint positive,
             Py_ssize_t attempts):
        """Where the flow without delays leads."""
        result = self.begin(cells, points)
        cdef double[:, ::1] y = result
        cdef Py_ssize_t k
        with nogil:
            for k in range(y.shape[0]):
                self.load(cells[k], False)
                flow(&self.w, &y[k, 0], most_change, positive, attempts)
        return result

    def scan(self, const Py_ssize_t[::1] cells, points, states, bint positive, Py_ssize_t room):
        """Up to `room` equilibria along the given state from each point, padded with NaN."""
        cdef double[:, ::1] y = self.begin(cells, points)
        cdef list kept = []
        cdef const int* along = indices(kept, states.astype(np.intc), y.shape[0], self.r.n)
        result = np.empty((y.shape[0], max(room, 0) + 1, self.r.n))
        cdef double[:, :, ::1] found = result
        cdef Py_ssize_t k, count
        with nogil:
            for k in range(y.shape[0]):
                self.load(cells[k], True)
                count = scan(&self.w, &y[k, 0], along[k], positive, &found[k, 0, 0],
                             found.shape[1] - 1)
                found[k, count:, :] = NAN
        return result[:, :room]

    def linearise(self, const Py_ssize_t[::1] cells, points, bint with_totals):
        """The fields of `Linearisation`."""
        cdef double[:, ::1] y = self.begin(cells, points)
        cdef Rest* r = &self.r
        cdef Py_ssize_t n = r.n, k, i, j
        by_row, matrices = np.empty((3, y.shape[0], n)), np.empty((2, y.shape[0], n, n))
        cdef double[:, :, ::1] rows = by_row, slopes = matrices[0], parts = matrices[1]
        with nogil:
            for k in range(y.shape[0]):
                self.load(cells[k], with_totals)
                evaluate(r, &y[k, 0])
                differentiate(r, False)
                for i in range(n):
                    rows[0, k, i], rows[1, k, i] = r.gain[i] - r.loss[i], r.size[i]
                    rows[2, k, i] = r.row_weight[i]
                    for j in range(n):
                        slopes[k, i, j], parts[k, i, j] = r.matrix[i * n + j], r.parts[i * n + j]
        return (*by_row, *matrices)


def first_alike(const Py_ssize_t[::1] cells, const double[:, ::1] points, double tolerance):
    """For each point, the first of its cell that is within a relative tolerance. Cells ascend."""
    if points.shape[0] != cells.shape[0]:
        raise ValueError("each point needs a cell")
    result = np.empty(cells.shape[0], np.intp)
    cdef Py_ssize_t[::1] first = result
    cdef Py_ssize_t k, other, i, start = 0
    with nogil:
        for k in range(cells.shape[0]):
            first[k], start = k, start if cells[start] == cells[k] else k
            for other in range(start, k):
                if first[other] != other:
                    continue
                for i in range(points.shape[1]):
                    if fabs(points[k, i] - points[other, i]) > tolerance * fabs(points[k, i]):
                        break
                else:
                    first[k] = other
                    break
    return result
