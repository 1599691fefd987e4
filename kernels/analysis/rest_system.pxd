"""The conditions for an equilibrium, as sums of terms, and the linear algebra on their slopes.

Nothing here depends on the units: a sum is small only against its own terms, and a matrix entry
is zero only against what cancelled in it.
"""

from libc.math cimport fabs, isfinite, log
from libc.string cimport memset

from tape cimport Machine, Section, run_section

cdef extern from *:
    const double CANCELLED "1e-14"  # of an entry's parts; a few dozen roundings
    const double INFINITE_SLOPE "1e290"  # as of sqrt at 0; left out


cdef struct Rest:
    Py_ssize_t n
    Machine machine             # its first registers are the states, then the parameters
    Section values, slopes
    const int* monomial_at      # registers
    const int* slope_start      # by monomial, into the next two
    const int* slope_state
    const int* slope_at
    # The loaded cell. Row i is the sum of coefficient * monomial from row_start[i] on.
    int* row_start
    int* monomial
    double* coefficient
    const int* live             # 0 for a state that nothing reads
    const double* scale         # stands in for the size of a state that is zero
    # At the last point:
    double* gain                # the sum of a row's positive terms
    double* loss
    double* matrix
    double* parts               # what was added up in each entry, without signs
    double* size                # of a row: its terms, and their change as the states double
    # The last factorisation, in row echelon form:
    int* solves_for             # by state
    int* counts                 # by row
    int* rows
    int* pivot_column
    Py_ssize_t n_rows, rank
    double* row_weight
    double* work


cdef inline bint evaluate(Rest* r, const double* y) noexcept nogil:
    """False where a row has no value."""
    cdef double* registers = r.machine.registers
    cdef Py_ssize_t i, k
    cdef double term, gain, loss
    cdef bint defined = True
    for i in range(r.n):
        registers[i] = y[i]
    run_section(&r.machine, r.values)
    for i in range(r.n):
        gain = loss = 0
        for k in range(r.row_start[i], r.row_start[i + 1]):
            term = r.coefficient[k] * registers[r.monomial_at[r.monomial[k]]]
            if term > 0:
                gain += term
            else:
                loss -= term
        r.gain[i], r.loss[i] = gain, loss
        defined &= isfinite(gain + loss + y[i]) or not r.live[i]
    return defined


cdef inline bint is_two_sided(const Rest* r, Py_ssize_t i) noexcept nogil:
    return r.gain[i] > 0 and r.loss[i] > 0


cdef inline double log_ratio(const Rest* r, Py_ssize_t i) noexcept nogil:
    return log(r.gain[i] / r.loss[i])


cdef inline void differentiate(Rest* r, bint logarithmic) noexcept nogil:
    """The slopes at the point just evaluated: of gain - loss, or of log(gain / loss) in log|y|.

    In logarithms most rows are nearly linear, however far away the root is (Savageau's S-systems).
    """
    cdef const double* registers = r.machine.registers
    cdef Py_ssize_t n = r.n, i, j, k, m, s
    cdef double factor, slope
    run_section(&r.machine, r.slopes)
    memset(r.matrix, 0, n * n * sizeof(double))
    memset(r.parts, 0, n * n * sizeof(double))
    for i in range(n):
        r.size[i] = r.gain[i] + r.loss[i]
        r.row_weight[i] = 0
        for k in range(r.row_start[i], r.row_start[i + 1]):
            m, factor = r.monomial[k], 1
            if logarithmic and r.gain[i] + r.loss[i] > 0:
                factor = r.gain[i] + r.loss[i]
                if is_two_sided(r, i):
                    factor = (r.gain[i] if r.coefficient[k] * registers[r.monomial_at[m]] > 0
                              else r.loss[i])
            for s in range(r.slope_start[m], r.slope_start[m + 1]):
                j, slope = r.slope_state[s], r.coefficient[k] * registers[r.slope_at[s]]
                if not fabs(slope) < INFINITE_SLOPE:
                    continue
                if logarithmic:
                    slope = slope * registers[j] / factor
                elif registers[j] == 0:
                    r.row_weight[i] += fabs(slope) * r.scale[j]
                r.matrix[i * n + j] += slope
                r.parts[i * n + j] += fabs(slope)
        for j in range(0 if logarithmic else n):
            r.size[i] += fabs(r.matrix[i * n + j] * registers[j])
        r.row_weight[i] += 1 if logarithmic else r.size[i]


cdef inline double misfit(const Rest* r, Py_ssize_t skipped) noexcept nogil:
    """The largest row against its size, after `differentiate`."""
    cdef double worst = 0
    cdef Py_ssize_t i
    for i in range(r.n):
        if r.live[i] and i != skipped and r.size[i] > 0:
            worst = max(worst, fabs(r.gain[i] - r.loss[i]) / r.size[i])
    return worst


cdef inline int decompose(Rest* r) noexcept nogil:
    """Eliminates in the rows that count, and returns the determinant's sign.

    A state whose column has cancelled gets no pivot, and so stays where it is on a continuum.
    """
    cdef Py_ssize_t n = r.n, i, j, k, best, top
    cdef double largest, entry, factor
    cdef double* row
    cdef double* pivot
    cdef int sign = 1
    r.n_rows = r.rank = 0
    for i in range(n):
        if r.counts[i]:
            r.rows[r.n_rows] = i
            r.n_rows += 1
    for j in range(n):
        if not r.solves_for[j]:
            continue
        best, largest = -1, 0
        for k in range(r.rank, r.n_rows):
            i = r.rows[k]
            entry = fabs(r.matrix[i * n + j])
            if entry <= CANCELLED * r.parts[i * n + j]:
                r.matrix[i * n + j] = 0
            elif entry > largest * r.row_weight[i]:
                best, largest = k, entry / r.row_weight[i]
        if best < 0:
            sign = 0
            continue
        top = r.rows[best]
        r.rows[best], r.rows[r.rank], r.pivot_column[r.rank] = r.rows[r.rank], top, j
        pivot = r.matrix + top * n
        sign *= (1 if best == r.rank else -1) * (1 if pivot[j] > 0 else -1)
        r.rank += 1
        for k in range(r.rank, r.n_rows):
            row = r.matrix + r.rows[k] * n
            if row[j] != 0:
                factor = row[j] = row[j] / pivot[j]
                for i in range(j + 1, n):
                    row[i] -= factor * pivot[i]
                row, factor = r.parts + r.rows[k] * n, fabs(factor)
                for i in range(j + 1, n):
                    row[i] += factor * fabs(pivot[i])
    return sign


cdef inline void solve(Rest* r, const double* right, double* step) noexcept nogil:
    """matrix * step = right, in the rows that have a pivot."""
    cdef Py_ssize_t n = r.n, k, other
    cdef const double* row
    cdef double total
    for k in range(r.rank):
        row, total = r.matrix + r.rows[k] * n, right[r.rows[k]]
        for other in range(k):
            total -= row[r.pivot_column[other]] * r.work[other]
        r.work[k] = total
    memset(step, 0, n * sizeof(double))
    for k in range(r.rank - 1, -1, -1):
        row, total = r.matrix + r.rows[k] * n, r.work[k]
        for other in range(k + 1, r.rank):
            total -= row[r.pivot_column[other]] * step[r.pivot_column[other]]
        step[r.pivot_column[k]] = total / row[r.pivot_column[k]]


cdef inline void hold_absent(Rest* r, const double* y) noexcept nogil:
    """Takes out the zero states that no other state can move, so that they stay exactly zero."""
    cdef Py_ssize_t n = r.n, i, j
    cdef bint changed = False
    cdef double* absent = r.work
    for i in range(n):
        absent[i] = y[i] == 0 and r.gain[i] == r.loss[i] and r.solves_for[i] and r.counts[i]
        changed |= absent[i] != 0
    while changed:
        changed = False
        for i in range(n):
            for j in range(n if absent[i] else 0):
                if r.matrix[i * n + j] != 0 and r.solves_for[j] and not absent[j]:
                    absent[i], changed = 0, True
                    break
    for i in range(n):
        if absent[i]:
            r.solves_for[i] = r.counts[i] = False
